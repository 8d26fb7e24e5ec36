/* See wire-form.h. */
#include "mime/wire-form.h"

#include <string.h>

#include "charset/charset.h"
#include "util/cursor.h"
#include "util/report.h"

/* Consumes any byte-order mark. A header name is ASCII, so UTF-16 shows even without one. */
static uint32_t detect_utf16(Cursor *file)
{
    if (cursor_match(file, "\xFF\xFE", 2))
        return CODEPAGE_UTF16LE;
    if (cursor_match(file, "\xFE\xFF", 2))
        return CODEPAGE_UTF16BE;
    Cursor ahead = *file;
    const uint8_t *at = cursor_take(&ahead, 2 * sizeof(gunichar2));

    if (at == NULL)
        return CODEPAGE_UNKNOWN;
    if (g_ascii_isalpha(at[0]) && at[1] == '\0' && g_ascii_isgraph(at[2]) && at[3] == '\0')
        return CODEPAGE_UTF16LE;
    if (at[0] == '\0' && g_ascii_isalpha(at[1]) && at[2] == '\0' && g_ascii_isgraph(at[3]))
        return CODEPAGE_UTF16BE;
    return CODEPAGE_UNKNOWN;
}

static GBytes *undo_utf16(GBytes *file, GPtrArray *warnings)
{
    Cursor cursor = cursor_over(file);
    const uint32_t codepage = detect_utf16(&cursor);

    if (codepage == CODEPAGE_UNKNOWN)
        return g_bytes_ref(file);
    const size_t size = cursor_left(&cursor);
    GString *text = g_string_new(NULL);

    charset_decode_append(text, codepage, cursor_take(&cursor, size), size);
    report_warning(warnings, "the file is in UTF-16, and is read as if it were in UTF-8");
    return g_string_free_to_bytes(text);
}

GBytes *mime_to_wire_form(GBytes *file, GPtrArray *warnings)
{
    g_autoptr(GBytes) mail = undo_utf16(file, warnings);
    size_t size;
    const char *data = g_bytes_get_data(mail, &size);

    if (size == 0 || memchr(data, '\n', size) != NULL || memchr(data, '\r', size) == NULL)
        return g_steal_pointer(&mail);
    char *text = g_malloc(size);

    for (size_t i = 0; i < size; i++)
        text[i] = data[i] == '\r' ? '\n' : data[i];
    report_warning(warnings, "lines end in CR, and are read as if they ended in LF");
    return g_bytes_new_take(text, size);
}
