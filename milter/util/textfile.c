/* See textfile.h. */
#include "util/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "charset/charset.h"
#include "util/file.h"
#include "util/report.h"

enum {
    MAX_FILE_BYTES = 256 << 20,
    BYTE_ORDER_MARK = 0xfeff,
    ZERO_WIDTH_SPACE = 0x200b,
    DOS_END_OF_FILE = 0x1a,
};

static GBytes *unreadable(const char *path, const char *why, GError **error)
{
    report_error(error, MAILSCRIBE_ERROR_IO, "cannot read %s: %s", path, why);
    return NULL;
}

/* Reads instead of mapping: an editor that truncates a mapped file would kill the process. */
GBytes *textfile_read(const char *path, GError **error)
{
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) != 0)
        return unreadable(path, g_strerror(errno), error);
    if (!S_ISREG(status.st_mode))
        return unreadable(path, "not a regular file", error);
    if (status.st_size > MAX_FILE_BYTES)
        return unreadable(path, "larger than the limit of 256M", error);
    GBytes *content = file_read_to_end(fd, MAX_FILE_BYTES);

    return content != NULL ? content : unreadable(path, g_strerror(errno), error);
}

char *textfile_decode(const char *path, GBytes *content, GError **error)
{
    size_t size;
    const char *data = g_bytes_get_data(content, &size);

    if (size > 0 && !charset_is_wide(data, size) && memchr(data, '\0', size) != NULL) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "%s: not a text file in UTF-8 or UTF-16",
                     path);
        return NULL;
    }
    return charset_decode_file(data, size);
}

GStrv textfile_lines(const char *path, GBytes *content, GError **error)
{
    g_autofree char *text = textfile_decode(path, content, error);

    if (text == NULL)
        return NULL;
    g_autoptr(GStrvBuilder) lines = g_strv_builder_new();

    for (const char *line = text;;) {
        const char *end = line + strcspn(line, "\r\n");
        g_autofree char *copy = g_strndup(line, (size_t)(end - line));
        /* A file that was converted to CRLF twice has CR CR LF. */
        const size_t returns = strspn(end, "\r");

        g_strv_builder_add(lines, copy);
        if (*end == '\0')
            return g_strv_builder_end(lines);
        line = end + (returns <= 2 && end[returns] == '\n' ? returns + 1 : 1);
    }
}

/* Postfix's output need not be UTF-8, and this stops at the end of any string. */
static const char *next_char(const char *at)
{
    return g_utf8_find_next_char(at, NULL);
}

/* White space, and the invisible characters that come with text from a web page or from DOS. */
static bool is_blank(const char *at)
{
    const gunichar c = g_utf8_get_char_validated(at, -1);

    return g_unichar_isspace(c) || c == '\v' || c == BYTE_ORDER_MARK || c == ZERO_WIDTH_SPACE ||
           c == DOS_END_OF_FILE;
}

/* A word processor curls quotes, in a way that depends on the language. */
static bool is_double_quote(const char *at)
{
    const gunichar c = g_utf8_get_char_validated(at, -1);

    return c == '"' || (c >= 0x201c && c <= 0x201e);
}

static bool is_single_quote(const char *at)
{
    const gunichar c = g_utf8_get_char_validated(at, -1);

    return c == '\'' || c == 0x2018 || c == 0x2019;
}

/* The partner of the quote at `open`; NULL if it has none, or is no quote. */
static const char *closing_quote(const char *open)
{
    bool (*const is_quote)(const char *) =
        is_double_quote(open) ? is_double_quote : is_single_quote;

    if (!is_quote(open))
        return NULL;
    /* Between straight quotes, a curly one is text. */
    if ((uint8_t)*open < 0x80 && strchr(open + 1, *open) != NULL)
        return strchr(open + 1, *open);
    for (const char *at = next_char(open); *at != '\0'; at = next_char(at)) {
        if (is_quote(at))
            return at;
    }
    return NULL;
}

size_t textfile_indent(const char *line)
{
    size_t count = 0;

    for (; is_blank(line); line = next_char(line))
        count++;
    return count;
}

char *textfile_trim(char *text)
{
    const char *start = g_utf8_offset_to_pointer(text, (glong)textfile_indent(text));
    const char *end = start;

    for (const char *at = start; *at != '\0'; at = next_char(at)) {
        if (!is_blank(at))
            end = next_char(at);
    }
    memmove(text, start, (size_t)(end - start));
    text[end - start] = '\0';
    return text;
}

void textfile_cut_comment(char *line, const char *marks)
{
    bool after_space = true;

    for (const char *at = line; *at != '\0'; at = next_char(at)) {
        if (after_space && strchr(marks, *at) != NULL) {
            line[at - line] = '\0';
            return;
        }
        /* An apostrophe inside a word, or a quote without a partner, opens nothing. */
        const bool may_open = is_double_quote(at) || after_space || at[-1] == '=';
        const char *close = may_open ? closing_quote(at) : NULL;

        if (close != NULL)
            at = close;
        after_space = is_blank(at);
    }
}

bool textfile_unquote(char *text)
{
    const char *close = closing_quote(textfile_trim(text));

    if (close == NULL || *next_char(close) != '\0')
        return false;
    const char *start = next_char(text);

    memmove(text, start, (size_t)(close - start));
    text[close - start] = '\0';
    return true;
}

static void add_piece(GStrvBuilder *pieces, const char *start, const char *end)
{
    g_autofree char *piece = g_strndup(start, (size_t)(end - start));

    if (*textfile_trim(piece) != '\0')
        g_strv_builder_add(pieces, piece);
}

GStrv textfile_split(const char *text, const char *separators)
{
    g_autoptr(GStrvBuilder) pieces = g_strv_builder_new();
    const char *start = text;
    const char *p = text;
    bool quoted = false;
    size_t depth = 0;

    for (; *p != '\0'; p = next_char(p)) {
        const bool opens_table = *p == '{' && (depth > 0 || (p > text && p[-1] == ':'));

        if (*p == '\\' && quoted && p[1] != '\0') {
            p++;
        } else if (is_double_quote(p) && depth == 0) {
            quoted = !quoted;
        } else if (!quoted && (*p == '(' || opens_table)) {
            depth++;
        } else if ((*p == ')' || *p == '}') && depth > 0) {
            depth--;
        } else if (!quoted && depth == 0 && strchr(separators, is_blank(p) ? ' ' : *p) != NULL) {
            add_piece(pieces, start, p);
            start = next_char(p);
        }
    }
    add_piece(pieces, start, p);
    return g_strv_builder_end(pieces);
}

char *textfile_read_text(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);

    return content != NULL ? textfile_decode(path, content, error) : NULL;
}

GStrv textfile_read_lines(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);

    return content != NULL ? textfile_lines(path, content, error) : NULL;
}
