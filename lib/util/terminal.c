/* See terminal.h. */
#include "util/terminal.h"

#include <errno.h>
#include <mailscribe.h>
#include <stdio.h>
#include <unistd.h>

#define ERASE_LINE "\r\033[K"

gboolean terminal_is_quiet;
static bool progress_shown; /* guarded by the lock of stderr */

void terminal_print(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *line = mailscribe_printable(text);

    puts(line);
}

void terminal_print_lines(const char *prefix, const char *text)
{
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line != NULL; line++)
        terminal_print("%s%s", prefix, *line);
}

G_GNUC_PRINTF(1, 0) static void print_error(const char *format, va_list arguments)
{
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    g_autofree char *printable = mailscribe_printable(text);

    flockfile(stderr);
    fprintf(stderr, "%s%s: %s\n", progress_shown ? ERASE_LINE : "", g_get_prgname(), printable);
    progress_shown = false;
    funlockfile(stderr);
}

void terminal_note(const char *format, ...)
{
    va_list arguments;

    if (terminal_is_quiet)
        return;
    va_start(arguments, format);
    print_error(format, arguments);
    va_end(arguments);
}

int terminal_fail(int status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_error(format, arguments);
    va_end(arguments);
    return status;
}

int terminal_fail_with(const char *subject, const GError *error)
{
    int status = EX_DATAERR;

    if (error->code == MAILSCRIBE_ERROR_IO)
        status = EX_IOERR;
    else if (error->code == MAILSCRIBE_ERROR_ARGUMENT)
        status = EX_USAGE;
    return terminal_fail(status, "%s: %s", subject, error->message);
}

void terminal_warn_of(const char *subject, const GPtrArray *warnings)
{
    for (guint i = 0; i < warnings->len; i++)
        terminal_note("%s: warning: %s", subject, (const char *)warnings->pdata[i]);
}

void terminal_progress(size_t done, size_t total)
{
    if (terminal_is_quiet || !isatty(STDERR_FILENO))
        return;
    flockfile(stderr);
    fprintf(stderr, "\r%zu of %zu (%zu%%)", done, total, done * 100 / total);
    progress_shown = true;
    funlockfile(stderr);
}

void terminal_end_progress(void)
{
    if (progress_shown)
        fputs(ERASE_LINE, stderr);
    progress_shown = false;
}

int terminal_flush(int status)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    return terminal_fail(EX_IOERR, "standard output: cannot write: %s", g_strerror(errno));
}

GBytes *terminal_escape(GBytes *text)
{
    size_t size;
    const char *data = g_bytes_get_data(text, &size);
    GString *escaped = g_string_sized_new(size);

    for (size_t start = 0, end = 0; start < size; start = ++end) {
        while (end < size && data[end] != '\n' && data[end] != '\t' && data[end] != '\0')
            end++;
        const bool crlf = end > start && end < size && data[end] == '\n' && data[end - 1] == '\r';
        g_autofree char *run = g_strndup(data + start, end - start - crlf);
        g_autofree char *printable = mailscribe_printable(run);

        g_string_append(escaped, printable);
        if (end < size && data[end] == '\0')
            g_string_append(escaped, "\\x00");
        else if (end < size)
            g_string_append_c(escaped, data[end]);
    }
    return g_string_free_to_bytes(escaped);
}
