/* See <mailscribe/core.h>. */
#include <mailscribe/core.h>

#include "util/file.h"
#include "util/guard.h"
#include "util/text.h"

GQuark mailscribe_error_quark(void)
{
    return report_domain();
}

const char *mailscribe_version(void)
{
    return PACKAGE_VERSION;
}

GBytes *mailscribe_read_fd(int fd, GError **error)
{
    return file_read_message(fd, error);
}

char *mailscribe_printable(const char *text)
{
    g_return_val_if_fail(text != NULL, NULL);
    return text_printable(text);
}

uint64_t mailscribe_output_size(const MailscribeOutput *output)
{
    g_return_val_if_fail(output != NULL, 0);
    return rope_size(output);
}

bool mailscribe_output_write(const MailscribeOutput *output, int fd, GError **error)
{
    return GUARD(output != NULL, error) && file_write_rope(fd, output, error);
}

GBytes *mailscribe_output_bytes(const MailscribeOutput *output)
{
    g_return_val_if_fail(output != NULL, NULL);
    return rope_flatten(output);
}

void mailscribe_output_free(MailscribeOutput *output)
{
    rope_free(output);
}
