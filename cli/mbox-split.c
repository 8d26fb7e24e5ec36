/* Finds the messages of an mbox, in any of its dialects. See mbox.h. */
#include <string.h>

#include "mbox.h"

#define FROM "From "
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

enum {
    MAX_HEADER_NAME = 100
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

/* The trimmed value of the header `name`, given with its colon, or NULL. The caller frees it. */
static char *copy_header(const char *message, const char *end, const char *name)
{
    end = find_body(message, end);
    for (const char *line = message; line < end; line = next_line(line, end)) {
        if ((size_t)(end - line) < strlen(name) ||
            g_ascii_strncasecmp(line, name, strlen(name)) != 0)
            continue;
        const char *value = line + strlen(name);
        const char *value_end = next_line(line, end);

        while (starts_with(value_end, end, " ") || starts_with(value_end, end, "\t"))
            value_end = next_line(value_end, end);
        return g_strstrip(g_strndup(value, (size_t)(value_end - value)));
    }
    return NULL;
}

/* A Content-Length that ends just before a separator or the end overrules the separators in it. */
static const char *find_message_end(const char *message, const char *end)
{
    const char *separator = find_separator(message, end);
    g_autofree char *length = copy_header(message, separator, "Content-Length:");
    const char *body = find_body(message, separator);
    guint64 size;

    if (length == NULL ||
        !g_ascii_string_to_unsigned(length, 10, 0, (guint64)(end - body), &size, NULL))
        return separator;
    const char *declared = skip_line_ends(body + size, end);
    const bool fits = declared == end || (declared[-1] == '\n' && is_separator(declared, end));

    return fits && declared > separator ? declared : separator;
}

/* Whether a multipart's closing boundary comes after all that looks like a separator. */
static bool is_one_multipart(const char *message, const char *end)
{
    g_autofree char *type = copy_header(message, end, "Content-Type:");
    char *boundary = type != NULL ? strcasestr(type, "boundary=") : NULL;

    if (boundary == NULL)
        return false;
    boundary += strlen("boundary=");
    const bool quoted = *boundary == '"';

    boundary += quoted;
    boundary[strcspn(boundary, quoted ? "\"" : "; \t\r\n")] = '\0';
    g_autofree char *closing = g_strconcat("\n--", boundary, "--", NULL);
    const char *found = memmem(message, (size_t)(end - message), closing, strlen(closing));

    return found != NULL && find_separator(found, end) == end;
}

static bool is_mbox(const Input *input, const char *first, const char *end)
{
    /* A filter gets one message in which nothing is escaped, not even an attached mbox. */
    return starts_with(first, end, FROM) && !(input->is_stdin && is_one_multipart(first, end));
}

GPtrArray *mbox_split(const Input *input)
{
    GPtrArray *messages = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    const size_t size = g_bytes_get_size(input->bytes);
    const char *data = size > 0 ? g_bytes_get_data(input->bytes, NULL) : "";
    const char *end = data + size;
    const char *first = skip_line_ends(
        starts_with(data, end, BYTE_ORDER_MARK) ? data + strlen(BYTE_ORDER_MARK) : data, end);

    if (!is_mbox(input, first, end)) {
        g_ptr_array_add(messages, g_bytes_ref(input->bytes));
        return messages;
    }
    for (const char *start = data; start < end; first = start) {
        const char *next = find_message_end(first, end);

        g_ptr_array_add(messages, g_bytes_new_from_bytes(input->bytes, (size_t)(start - data),
                                                         (size_t)(next - start)));
        start = next;
    }
    return messages;
}
