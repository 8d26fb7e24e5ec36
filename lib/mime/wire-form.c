/* See wire-form.h. */
#include "mime/wire-form.h"

#include <string.h>

#include "charset/charset.h"
#include "util/report.h"

static GBytes *undo_utf16(GBytes *file, GPtrArray *warnings)
{
    size_t size;
    const void *data = g_bytes_get_data(file, &size);

    if (!charset_is_wide(data, size))
        return g_bytes_ref(file);
    char *text = charset_decode_file(data, size);

    report_warning(warnings, "the file is in UTF-16, and is read as if it were in UTF-8");
    return g_bytes_new_take(text, strlen(text));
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
