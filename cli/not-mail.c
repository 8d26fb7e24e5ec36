/* See not-mail.h. */
#include "not-mail.h"

#include <string.h>

#include "util/text.h"

enum {
    PROBE_SIZE = 1024,
    /* Damage may leave a control character or two in mail. A binary file has dozens. */
    MIN_CONTROLS = 4,
    MIN_HEADER_NAME = 2
};

static bool has_any_prefix(const char *text, const char *const *prefixes)
{
    while (*prefixes != NULL && !text_has_prefix(text, *prefixes))
        prefixes++;
    return *prefixes != NULL;
}

static bool starts_with_header(const char *text)
{
    const size_t name = strspn(text, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_");

    return name >= MIN_HEADER_NAME && text[name] == ':';
}

bool is_not_mail(GBytes *input)
{
    /* Binary formats that can go on as text for a long time. */
    static const char *const signatures[] = {"%PDF-", "%!PS", NULL};
    static const char *const mail_lines[] = {
        "From ",        "From:",       "To:",           "Subject:",      "Date:", "Received:",
        "Return-Path:", "Message-ID:", "MIME-Version:", "Content-Type:", NULL};
    const size_t size = MIN(g_bytes_get_size(input), (size_t)PROBE_SIZE);
    char probe[PROBE_SIZE + 1] = "";
    size_t controls = 0;

    if (size > 0)
        memcpy(probe, g_bytes_get_data(input, NULL), size);
    if (has_any_prefix(probe, signatures))
        return true;
    if (starts_with_header(probe))
        return false;
    for (size_t i = 0; i < size; i++) {
        if ((i == 0 || probe[i - 1] == '\n') && has_any_prefix(probe + i, mail_lines))
            return false;
        /* ISO-2022 text is full of escapes. */
        controls += g_ascii_iscntrl(probe[i]) && !g_ascii_isspace(probe[i]) && probe[i] != '\033';
    }
    return controls >= MIN_CONTROLS;
}
