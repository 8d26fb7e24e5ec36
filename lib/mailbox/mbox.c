/* See mbox.h. */
#include "mailbox/mbox.h"

#include <stdint.h>
#include <string.h>

#include "mime/header.h"

#define FROM "From "
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

enum {
    MAX_HEADER_NAME = 100,
    /* Enough for a From line and the name of the header after it. */
    MAX_SEPARATOR_SIZE = 2048
};

static bool starts_with(const char *text, const char *end, const char *prefix)
{
    return (size_t)(end - text) >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

static const char *next_line(const char *text, const char *end)
{
    const char *newline = memchr(text, '\n', (size_t)(end - text));

    return newline != NULL ? newline + 1 : end;
}

static const char *skip_line_ends(const char *text, const char *end)
{
    for (int lines = 0; lines < 2; lines++) {
        if (starts_with(text, end, "\n") || starts_with(text, end, "\r\n"))
            text = next_line(text, end);
    }
    return text;
}

static bool is_header_line(const char *line, const char *end)
{
    const char *name_end = line;

    while (name_end < end && name_end - line < MAX_HEADER_NAME && g_ascii_isgraph(*name_end) &&
           *name_end != ':')
        name_end++;
    return (name_end > line && starts_with(name_end, end, ":")) || starts_with(line, end, ">" FROM);
}

/*
 * Not every writer escapes "From " in a body, so a separator must look like one: it has a time of
 * day or at most one word, and a header follows it.
 */
static bool is_separator(const char *line, const char *end)
{
    if (!starts_with(line, end, FROM))
        return false;
    const char *next = next_line(line, end);
    bool has_time = false;
    bool several_words = false;

    for (const char *c = line + strlen(FROM); c + 1 < next; c++) {
        has_time = has_time || (*c == ':' && g_ascii_isdigit(c[-1]) && g_ascii_isdigit(c[1]));
        several_words = several_words || (*c == ' ' && g_ascii_isgraph(c[1]));
    }
    return (has_time || !several_words) && is_header_line(next, end);
}

/* The first separator on a line after that of `text`, or `end`. */
static const char *find_separator(const char *text, const char *end)
{
    while ((text = memmem(text, (size_t)(end - text), "\n" FROM, strlen("\n" FROM))) != NULL) {
        if (is_separator(++text, end))
            return text;
    }
    return end;
}

/* The start of the body, or `end`. */
static const char *find_body(const char *message, const char *end)
{
    for (const char *line = message; line < end; line = next_line(line, end)) {
        if (starts_with(line, end, "\n") || starts_with(line, end, "\r\n"))
            return next_line(line, end);
    }
    return end;
}

/*
 * A Content-Length that ends just before a separator or the end overrules the separators in it.
 * NULL if the answer lies past `end`.
 */
static const char *find_message_end(const char *message, const char *end, bool at_end)
{
    const char *separator = find_separator(message, end);

    if (separator == end)
        return at_end ? end : NULL;
    g_autofree char *length =
        mime_header_search(message, (size_t)(separator - message), "Content-Length", SIZE_MAX);
    const char *body = find_body(message, separator);
    const size_t available = (size_t)(end - body);
    guint64 size;

    if (length == NULL ||
        !g_ascii_string_to_unsigned(length, 10, 0, MBOX_MAX_LOOKAHEAD, &size, NULL))
        return separator;
    if (!at_end && size + MAX_SEPARATOR_SIZE > available)
        return NULL;
    if (size > available)
        return separator;
    const char *declared = skip_line_ends(body + size, end);
    const bool fits = declared == end || (declared[-1] == '\n' && is_separator(declared, end));

    return fits && declared > separator ? declared : separator;
}

/* The first line that is not blank. */
static const char *first_line(const char *data, const char *end)
{
    if (starts_with(data, end, BYTE_ORDER_MARK))
        data += strlen(BYTE_ORDER_MARK);
    return skip_line_ends(data, end);
}

bool mbox_has_signature(const char *data, size_t size)
{
    return size > 0 && starts_with(first_line(data, data + size), data + size, FROM);
}

bool mbox_has_from_line(GBytes *content)
{
    return mbox_has_signature(g_bytes_get_data(content, NULL), g_bytes_get_size(content));
}

/* The closing delimiter of the first message, `end` if it lacks one, or NULL if it needs none. */
static const char *find_closing_delimiter(const char *data, const char *end)
{
    const char *message = first_line(data, end);
    g_autofree char *type =
        mime_header_search(message, (size_t)(end - message), "Content-Type", SIZE_MAX);
    char *boundary = type != NULL ? strcasestr(type, "boundary=") : NULL;

    if (boundary == NULL)
        return NULL;
    boundary += strlen("boundary=");
    const bool quoted = *boundary == '"';

    boundary += quoted;
    boundary[strcspn(boundary, quoted ? "\"" : "; \t\r\n")] = '\0';
    g_autofree char *closing = g_strconcat("\n--", boundary, "--", NULL);
    const char *found = memmem(message, (size_t)(end - message), closing, strlen(closing));

    return found != NULL ? found : end;
}

bool mbox_is_open_multipart(const char *entry, size_t size)
{
    return find_closing_delimiter(entry, entry + size) == entry + size;
}

bool mbox_is_one_multipart(const char *data, size_t size)
{
    const char *end = data + size;
    const char *closing = find_closing_delimiter(data, end);

    return closing != NULL && closing != end && find_separator(closing, end) == end;
}

size_t mbox_entry_size(const char *data, size_t size, bool at_end)
{
    if (size == 0)
        return 0;
    const char *end = find_message_end(first_line(data, data + size), data + size, at_end);

    return end != NULL ? (size_t)(end - data) : 0;
}

MboxExtent mbox_find_message(GBytes *entry)
{
    const char *data = g_bytes_get_data(entry, NULL);
    const char *end = data + g_bytes_get_size(entry);
    const char *from = first_line(data, end);
    MboxExtent extent = {(size_t)(next_line(from, end) - data), (size_t)(end - data)};
    const size_t length = extent.end - extent.start;

    if (length >= 2 && starts_with(end - 2, end, "\n\n"))
        extent.end -= 1;
    else if (length >= 3 && starts_with(end - 3, end, "\n\r\n"))
        extent.end -= 2;
    return extent;
}

/* The next line that is "From " after `least` to `most` quote marks, borrowed; or NULL. */
static const char *find_from_line(const char *line, const char *end, size_t least, size_t most)
{
    for (; line < end; line = next_line(line, end)) {
        size_t marks = 0;

        while (line + marks < end && line[marks] == '>')
            marks++;
        if (marks >= least && marks <= most && starts_with(line + marks, end, FROM))
            return line;
    }
    return NULL;
}

void mbox_append_quoted(GString *out, GBytes *message, MboxQuoting quoting)
{
    const size_t most = quoting == MBOX_QUOTING_RD ? SIZE_MAX : 0;
    const size_t size = g_bytes_get_size(message);
    const char *copied = size > 0 ? g_bytes_get_data(message, NULL) : "";
    const char *end = copied + size;

    for (const char *line = copied; (line = find_from_line(line, end, 0, most)) != NULL;
         line = next_line(line, end)) {
        g_string_append_len(out, copied, line - copied);
        g_string_append_c(out, '>');
        copied = line;
    }
    g_string_append_len(out, copied, end - copied);
}

/* The caller owns the result, which is `message` itself if no line is quoted. */
static GBytes *unquote(GBytes *message, MboxQuoting quoting)
{
    const size_t most = quoting == MBOX_QUOTING_RD ? SIZE_MAX : 1;
    const size_t size = g_bytes_get_size(message);
    const char *copied = size > 0 ? g_bytes_get_data(message, NULL) : "";
    const char *end = copied + size;
    const char *line = find_from_line(copied, end, 1, most);

    if (line == NULL)
        return g_bytes_ref(message);
    GString *out = g_string_sized_new(size);

    for (; line != NULL; line = find_from_line(next_line(line, end), end, 1, most)) {
        g_string_append_len(out, copied, line - copied);
        copied = line + 1;
    }
    g_string_append_len(out, copied, end - copied);
    return g_string_free_to_bytes(out);
}

/*
 * Mail that went from one mbox into another has its earlier From line, quoted, among its headers.
 * The caller owns the result.
 */
static GBytes *without_stray_from_lines(GBytes *message)
{
    const size_t size = g_bytes_get_size(message);
    const char *copied = size > 0 ? g_bytes_get_data(message, NULL) : "";
    const char *end = copied + size;
    const char *body = find_body(copied, end);
    const char *line = find_from_line(copied, body, 1, SIZE_MAX);

    if (line == NULL)
        return g_bytes_ref(message);
    GString *out = g_string_sized_new(size);

    for (; line != NULL; line = find_from_line(copied, body, 1, SIZE_MAX)) {
        g_string_append_len(out, copied, line - copied);
        copied = next_line(line, body);
    }
    g_string_append_len(out, copied, end - copied);
    return g_string_free_to_bytes(out);
}

GPtrArray *mbox_read_message(GBytes *entry)
{
    GPtrArray *readings = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);

    if (!mbox_has_from_line(entry)) {
        g_ptr_array_add(readings, g_bytes_ref(entry));
        return readings;
    }
    const MboxExtent extent = mbox_find_message(entry);
    g_autoptr(GBytes) slice =
        g_bytes_new_from_bytes(entry, extent.start, extent.end - extent.start);
    g_autoptr(GBytes) stored = without_stray_from_lines(slice);

    g_ptr_array_add(readings, unquote(stored, MBOX_QUOTING_RD));
    if (readings->pdata[0] != stored) {
        g_ptr_array_add(readings, g_bytes_ref(stored));
        g_ptr_array_add(readings, unquote(stored, MBOX_QUOTING_O));
    }
    return readings;
}
