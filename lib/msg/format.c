/* See format.h. */
#include "msg/format.h"

#include <string.h>

#include "util/limit.h"

MsgName msg_name(const char *prefix, uint32_t number)
{
    MsgName name = {0};

    g_assert(strlen(prefix) + MSG_HEX_DIGITS < sizeof name.text);
    char *digits = g_stpcpy(name.text, prefix);

    for (size_t i = MSG_HEX_DIGITS; i-- > 0; number >>= 4)
        digits[i] = "0123456789ABCDEF"[number & 0xF];
    return name;
}

MsgName msg_element_name(uint32_t tag, uint32_t index)
{
    MsgName prefix = msg_name(MSG_VALUE_PREFIX, tag);

    g_strlcat(prefix.text, "-", sizeof prefix.text);
    return msg_name(prefix.text, index);
}

bool msg_count_rows(MsgJob *job, size_t recipients, size_t attachments)
{
    job->recipients += recipients;
    job->attachments += attachments;
    return limit_check(LIMIT_RECIPIENTS, job->recipients, job->error) &&
           limit_check(LIMIT_ATTACHMENTS, job->attachments, job->error);
}

bool msg_count_properties(MsgJob *job, size_t count)
{
    job->properties += count;
    return limit_check(LIMIT_PROPERTIES, job->properties, job->error);
}
