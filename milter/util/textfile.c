/* See textfile.h. */
#include "util/textfile.h"

#include "charset/charset.h"
#include "util/report.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    MAX_FILE_BYTES = 256 << 20,
    READ_BYTES = 16384,
    ENCODING_PROBE_BYTES = 64,
    BYTE_ORDER_MARK = 0xfeff,
    ZERO_WIDTH_SPACE = 0x200b,
    DOS_END_OF_FILE = 0x1a,
};

/* Reads instead of mapping: an editor that truncates a mapped file would kill the process. */
static const char *read_all(int fd, GByteArray *content)
{
    struct stat status;
    guint8 buffer[READ_BYTES];

    if (fstat(fd, &status) != 0)
        return g_strerror(errno);
    if (!S_ISREG(status.st_mode))
        return "not a regular file";
    for (;;) {
        ssize_t count = read(fd, buffer, sizeof buffer);

        if (count == 0)
            return NULL;
        if (count < 0 && errno != EINTR)
            return g_strerror(errno);
        if (count > 0)
            g_byte_array_append(content, buffer, (guint)count);
        if (status.st_size > MAX_FILE_BYTES || content->len > MAX_FILE_BYTES)
            return "larger than the limit of 256M";
    }
}

GBytes *textfile_read(const char *path, GError **error)
{
    g_autoptr(GByteArray) content = g_byte_array_new();
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    const char *problem = fd < 0 ? g_strerror(errno) : read_all(fd, content);

    if (fd >= 0)
        close(fd);
    if (problem != NULL) {
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read %s: %s", path, problem);
        return NULL;
    }
    return g_byte_array_free_to_bytes(g_steal_pointer(&content));
}

/* UTF-16 without a byte-order mark shows by a zero in every other byte. */
static uint32_t guess_codepage(const guint8 *data, size_t size)
{
    size_t probed = MIN(size, ENCODING_PROBE_BYTES);
    size_t zeros[2] = {0, 0};

    if (size >= 2 && data[0] == 0xff && data[1] == 0xfe)
        return CODEPAGE_UTF16LE;
    if (size >= 2 && data[0] == 0xfe && data[1] == 0xff)
        return CODEPAGE_UTF16BE;
    for (size_t i = 0; i < probed; i++)
        zeros[i % 2] += data[i] == 0;
    if (zeros[0] == 0 && zeros[1] > probed / 4)
        return CODEPAGE_UTF16LE;
    if (zeros[1] == 0 && zeros[0] > probed / 4)
        return CODEPAGE_UTF16BE;
    return CODEPAGE_UNKNOWN;
}

static bool has_nul(const guint8 *data, size_t size, size_t unit)
{
    for (size_t i = 0; i + unit <= size; i += unit)
        if (data[i] == 0 && data[i + unit - 1] == 0)
            return true;
    return false;
}

/* Undoes what copying from a web page or a word processor does to spaces and quotes. */
static void append_plain(GString *line, gunichar c)
{
    if (c == BYTE_ORDER_MARK || c == ZERO_WIDTH_SPACE || c == DOS_END_OF_FILE)
        return;
    if (c < 0x80)
        g_string_append_c(line, (char)c);
    else if (g_unichar_isspace(c))
        g_string_append_c(line, ' ');
    else if (c >= 0x201c && c <= 0x201e)
        g_string_append_c(line, '"');
    else if (c == 0x2018 || c == 0x2019)
        g_string_append_c(line, '\'');
    else
        g_string_append_unichar(line, c);
}

/* Line by line, so that one old comment in Windows-1252 does not garble the UTF-8 around it. */
static char *decode_lines(const guint8 *data, size_t size)
{
    GString *text = g_string_sized_new(size);

    for (size_t start = 0; start < size;) {
        const guint8 *end = memchr(data + start, '\n', size - start);
        size_t length = end != NULL ? (size_t)(end - data) + 1 - start : size - start;

        charset_decode_append(text, CODEPAGE_UNKNOWN, data + start, length);
        start += length;
    }
    if (g_str_has_prefix(text->str, UTF8_BYTE_ORDER_MARK))
        g_string_erase(text, 0, strlen(UTF8_BYTE_ORDER_MARK));
    return g_string_free(text, FALSE);
}

char *textfile_decode(const char *path, GBytes *content, GError **error)
{
    size_t size;
    const guint8 *data = g_bytes_get_data(content, &size);
    uint32_t codepage = guess_codepage(data, size);

    if (has_nul(data, size, codepage == CODEPAGE_UNKNOWN ? 1 : 2)) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "%s: not a text file in UTF-8 or UTF-16",
                     path);
        return NULL;
    }
    return codepage == CODEPAGE_UNKNOWN ? decode_lines(data, size)
                                        : charset_decode_lenient(codepage, data, size);
}

GStrv textfile_lines(const char *path, GBytes *content, GError **error)
{
    g_autofree char *text = textfile_decode(path, content, error);

    if (text == NULL)
        return NULL;

    g_autoptr(GString) line = g_string_new(NULL);
    g_autoptr(GStrvBuilder) lines = g_strv_builder_new();

    for (const char *p = text; *p != '\0'; p = g_utf8_next_char(p)) {
        if (*p != '\r' && *p != '\n') {
            append_plain(line, g_utf8_get_char(p));
            continue;
        }
        /* A file that was converted to CRLF twice has CR CR LF. */
        if (p[0] == '\r' && (p[1] == '\n' || (p[1] == '\r' && p[2] == '\n')))
            continue;
        g_strv_builder_add(lines, line->str);
        g_string_truncate(line, 0);
    }
    g_strv_builder_add(lines, line->str);
    return g_strv_builder_end(lines);
}

void textfile_cut_comment(char *line, const char *marks)
{
    for (char *p = line; *p != '\0'; p++) {
        bool after_space = p == line || g_ascii_isspace(p[-1]);

        if (after_space && strchr(marks, *p) != NULL) {
            *p = '\0';
            return;
        }
        /* An apostrophe inside a word, or a quote without a partner, opens nothing. */
        if (*p == '"' || (*p == '\'' && (after_space || p[-1] == '='))) {
            char *close = strchr(p + 1, *p);

            p = close != NULL ? close : p;
        }
    }
}

bool textfile_unquote(char *text)
{
    size_t length = strlen(g_strstrip(text));

    if ((text[0] != '"' && text[0] != '\'') || strchr(text + 1, text[0]) != text + length - 1)
        return false;
    memmove(text, text + 1, length - 2);
    text[length - 2] = '\0';
    return true;
}

static void add_piece(GStrvBuilder *pieces, const char *start, const char *end)
{
    g_autofree char *piece = g_strndup(start, (size_t)(end - start));

    if (*g_strstrip(piece) != '\0')
        g_strv_builder_add(pieces, piece);
}

GStrv textfile_split(const char *text, const char *separators)
{
    g_autoptr(GStrvBuilder) pieces = g_strv_builder_new();
    const char *start = text;
    const char *p = text;
    bool quoted = false;
    size_t depth = 0;

    for (; *p != '\0'; p++) {
        if (*p == '\\' && quoted && p[1] != '\0') {
            p++;
        } else if (*p == '"' && depth == 0) {
            quoted = !quoted;
        } else if (!quoted &&
                   (*p == '(' || (*p == '{' && (depth > 0 || (p > text && p[-1] == ':'))))) {
            depth++;
        } else if ((*p == ')' || *p == '}') && depth > 0) {
            depth--;
        } else if (!quoted && depth == 0 && strchr(separators, *p) != NULL) {
            add_piece(pieces, start, p);
            start = p + 1;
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
