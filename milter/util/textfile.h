/*
 * Text files as people save them: UTF-8, UTF-16 or Windows-1252, with any kind of line end. Curly
 * quotes quote and no-break spaces separate, but inside a value every character stays as it is.
 */
#ifndef UTIL_TEXTFILE_H
#define UTIL_TEXTFILE_H

#include <glib.h>
#include <stdbool.h>

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"

/* The bytes of a regular file. An error names the path. The caller owns the result. */
GBytes *textfile_read(const char *path, GError **error);

/* `content` in UTF-8. Fails for what is not text, naming `path`. The caller frees the result. */
char *textfile_decode(const char *path, GBytes *content, GError **error);
/* As textfile_decode, in lines without their ends. */
GStrv textfile_lines(const char *path, GBytes *content, GError **error);
/* textfile_read followed by one of those two. The caller frees the result. */
char *textfile_read_text(const char *path, GError **error);
GStrv textfile_read_lines(const char *path, GError **error);

/* The number of blanks at the start of `line`. */
size_t textfile_indent(const char *line);
/* Takes the blanks off both ends of `text`, and returns it. */
char *textfile_trim(char *text);

/* Cuts `line` at a comment: one of `marks` at the start of a word and outside quotes. */
void textfile_cut_comment(char *line, const char *marks);

/* Trims `text` in place and takes off one pair of quotes around all of it. True if it had them. */
bool textfile_unquote(char *text);

/*
 * The pieces of `text` between any of `separators` that stand outside double quotes, parentheses
 * and the braces of a type:{table}, trimmed, without the empty ones. The caller owns the result.
 */
GStrv textfile_split(const char *text, const char *separators);

#endif
