/* See check.h. */
#include "worker/check.h"

#include "util/text.h"

enum {
    MAX_NAME = 76,
    MAX_LINE = 998,
    /* Sendmail refuses mail whose headers together are larger. */
    MAX_VALUE = 32 * 1024
};

static bool is_protected(const char *name)
{
    static const char *const patterns[] = {
        "from",
        "sender",
        "reply-to",
        "to",
        "cc",
        "bcc",
        "resent-*",
        "received*",
        "return-path",
        "delivered-to",
        "dkim-*",
        "arc-*",
        "authentication-results",
        "x-mailscribe-token",
    };
    g_autofree char *lower = g_ascii_strdown(name, -1);

    for (size_t i = 0; i < G_N_ELEMENTS(patterns); i++) {
        if (g_pattern_match_simple(patterns[i], lower))
            return true;
    }
    return false;
}

static bool is_name(const char *name)
{
    size_t size = 0;

    while (g_ascii_isalnum(name[size]) || name[size] == '-')
        size++;
    return name[size] == '\0' && size > 0 && size <= MAX_NAME;
}

/* Every fold leads on to more text: a blank line would end the header block for some readers. */
static bool is_value(const char *value, size_t column)
{
    for (const char *next = value; *next != '\0'; next++) {
        if (*next == '\n') {
            const size_t indent = strspn(next + 1, " \t");

            if (indent == 0 || !g_ascii_isgraph(next[1 + indent]))
                return false;
            column = 0;
        } else if (!(g_ascii_isprint(*next) || *next == '\t') || ++column > MAX_LINE) {
            return false;
        }
    }
    return strlen(value) <= MAX_VALUE;
}

bool check_header_edit(const MailscribeHeaderEdit *edit)
{
    return edit->name != NULL && is_name(edit->name) && !is_protected(edit->name) &&
           (edit->value == NULL || is_value(edit->value, strlen(edit->name) + strlen(": ")));
}

bool check_record(GBytes *record)
{
    size_t size = 0;
    const uint8_t *data = g_bytes_get_data(record, &size);

    if (size == 0 || data[0] == '\n' || data[size - 1] != '\n')
        return false;
    for (size_t at = 0;; at++) {
        at += text_plain_span(data + at, size - at);
        if (at == size - 1)
            return true;
        if (data[at] != '\n' || data[at + 1] != '.')
            return false;
    }
}
