/* Text whose words are folded, escaped or encoded: iCalendar, vCard, JSON, and blocks in any text.
 */
#include "document/private.h"

#include <string.h>

#include "charset/charset.h"
#include "util/base64.h"
#include "util/text.h"

#define BASE64_DIGITS G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "+/"

enum {
    MAX_QUOTED_HEADERS = 50,
    MIN_BASE64_LINE = 40,
    UNIT_SIZE = sizeof "\\u0000" - 1
};

/* The UTF-16 unit of a \u escape at `text`, or -1. */
static int escaped_unit(const char *text)
{
    const int high = text[0] == '\\' && text[1] == 'u' ? text_hex_pair(text + 2) : -1;
    const int low = high >= 0 ? text_hex_pair(text + 4) : -1;

    return low >= 0 ? high << 8 | low : -1;
}

/* A letter of `spaces` after a backslash stands for white space. */
static void append_unescaped(GString *out, const char *text, const char *spaces)
{
    g_autoptr(GByteArray) units = g_byte_array_new();

    while (*text != '\0') {
        for (; escaped_unit(text) >= 0; text += UNIT_SIZE)
            pack_u16(units, (uint16_t)escaped_unit(text));
        if (units->len > 0) {
            charset_decode_append(out, CODEPAGE_UTF16LE, units->data, units->len);
            g_byte_array_set_size(units, 0);
        } else if (text[0] == '\\' && text[1] != '\0') {
            g_string_append_c(out, strchr(spaces, text[1]) != NULL ? '\n' : text[1]);
            text += 2;
        } else {
            g_string_append_c(out, *text++);
        }
    }
}

void document_read_escapes(const Document *document, const char *text)
{
    const bool is_json = *text == '{' || *text == '[';

    /* Logs, source code and Java's properties have the same \u. */
    if (strstr(text, is_json ? "\\" : "\\u") == NULL)
        return;
    g_autoptr(GString) out = g_string_new(NULL);

    append_unescaped(out, text, "bfnrt");
    document_put(document, out->str, out->len);
}

/* Takes the next line and those that continue it. `head` gets its name and parameters. */
static const char *read_property(const char *at, GString *head, GString *value)
{
    GString *out = g_string_truncate(head, 0);
    bool is_quoted_printable = false;
    bool in_quotes = false;

    g_string_truncate(value, 0);
    for (; *at != '\0'; at++) {
        const bool is_fold = at[0] == '\n' && (at[1] == ' ' || at[1] == '\t');
        const int byte = is_quoted_printable && *at == '=' ? text_hex_pair(at + 1) : -1;

        if (is_fold || (is_quoted_printable && at[0] == '=' && at[1] == '\n')) {
            at++;
        } else if (*at == '\n') {
            return at + 1;
        } else if (byte >= 0) {
            g_string_append_c(out, (char)byte);
            at += 2;
        } else if (*at == ':' && out == head && !in_quotes) {
            is_quoted_printable = strcasestr(head->str, "QUOTED-PRINTABLE") != NULL;
            out = value;
        } else {
            in_quotes ^= *at == '"';
            g_string_append_c(out, *at);
        }
    }
    return at;
}

/* vCard 2.1 names the charset of each value. */
static uint32_t value_codepage(const char *head)
{
    const char *key = strcasestr(head, ";CHARSET=");

    if (key == NULL || strcasestr(head, "QUOTED-PRINTABLE") == NULL)
        return CODEPAGE_UNKNOWN;
    key += strlen(";CHARSET=");
    g_autofree char *name = g_strndup(key, strcspn(key, ";"));

    return charset_codepage(name);
}

/* Where the base64 of an attachment or a photo starts in `value`, or NULL. */
static const char *embedded_file(const char *head, const char *value)
{
    const char *mark = text_has_prefix(value, "data:") ? strstr(value, ";base64") : NULL;

    if (mark != NULL)
        return mark + strlen(";base64");
    return strcasestr(head, ";ENCODING=B") != NULL || strcasestr(head, ";BASE64") != NULL ? value
                                                                                          : NULL;
}

void document_read_card(const Document *document, const char *text)
{
    g_autofree char *lines = text_with_newlines(text, "\n");
    g_autoptr(GString) out = g_string_new(NULL);
    g_autoptr(GString) head = g_string_new(NULL);
    g_autoptr(GString) value = g_string_new(NULL);

    for (const char *at = lines; *at != '\0'; g_string_append_c(out, '\n')) {
        at = read_property(at, head, value);
        const char *base64 = embedded_file(head->str, value->str);

        g_string_append_c(g_string_append(out, head->str), ':');
        if (base64 != NULL) {
            g_autoptr(GBytes) file = base64_decode(base64, strlen(base64));

            if (!document_may_open(document))
                break;
            document_read_inner(document, NULL, file);
            continue;
        }
        g_autofree char *decoded =
            charset_decode_lenient(value_codepage(head->str), value->str, value->len);
        const size_t start = out->len;

        append_unescaped(out, decoded, "nN");
        if (strcasestr(head->str, "text/html") != NULL) {
            document_read_markup(document, out->str + start);
            g_string_truncate(out, start);
        }
    }
    document_put(document, out->str, out->len);
}

/* Whether base64 follows these headers, as in the source of a mail that a bounce or a user quotes.
 */
static bool precedes_base64(const char *line)
{
    for (unsigned count = 0; count < MAX_QUOTED_HEADERS; count++) {
        line = strchr(line, '\n');
        if (line == NULL)
            break;
        line += 1 + strspn(line + 1, "> \r");
        if (*line == '\n')
            return strspn(line + strspn(line, "\r\n> "), BASE64_DIGITS) >= MIN_BASE64_LINE;
    }
    return false;
}

/* Whether a file starts here, in an encoding that we do not read. */
static bool starts_foreign_block(const char *line)
{
    switch (*line) {
    case '=':
        return g_str_has_prefix(line, "=ybegin ");
    case '(':
        return g_str_has_prefix(line, "(This file must be converted with BinHex");
    case 'b':
        return g_str_has_prefix(line, "begin-base64 ");
    case 'C':
        return text_has_prefix(line, "Content-Transfer-Encoding: base64") && precedes_base64(line);
    default:
        return false;
    }
}

DocumentBlocks document_find_blocks(const char *text)
{
    DocumentBlocks blocks = {.encrypted = strstr(text, "-----BEGIN PGP MESSAGE-----") != NULL};

    for (const char *line = text; line != NULL; line = strchr(line, '\n')) {
        while (*line == '\n' || *line == '>' || *line == ' ')
            line++;
        blocks.foreign |= starts_foreign_block(line);
        blocks.uuencoded |= *line == 'b' && g_str_has_prefix(line, "begin ");
    }
    return blocks;
}
