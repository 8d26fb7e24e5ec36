/* See log.h. */
#include "util/log.h"

#include <mailscribe.h>
#include <stdio.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "util/file.h"
#include "util/utc.h"

enum {
    /* With its prefix a line stays below PIPE_BUF, so lines of two threads never mix. */
    MAX_TEXT = 4000
};

static bool stderr_is_journal(void)
{
    const char *stream = g_getenv("JOURNAL_STREAM");
    struct stat status;

    if (stream == NULL || fstat(STDERR_FILENO, &status) != 0)
        return false;
    g_autofree char *ours =
        g_strdup_printf("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);

    return strcmp(stream, ours) == 0;
}

/* The journal keeps the time itself, and wants the priority instead. */
static void append_prefix(GString *line, int priority)
{
    if (stderr_is_journal())
        g_string_append_printf(line, "<%d>", priority);
    else
        g_string_append_printf(line, "%s ", utc_text(utc_now()).text);
    if (priority != LOG_INFO)
        g_string_append(line, priority == LOG_WARNING ? "warning: " : "error: ");
}

G_GNUC_PRINTF(2, 0) static void write_line(int priority, const char *format, va_list arguments)
{
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    g_autofree char *text = mailscribe_printable(raw);
    g_autoptr(GString) line = g_string_sized_new(256);

    append_prefix(line, priority);
    if (strlen(text) > MAX_TEXT) {
        g_string_append_len(line, text, g_utf8_find_prev_char(text, text + MAX_TEXT) - text);
        g_string_append(line, "...");
    } else {
        g_string_append(line, text);
    }
    g_string_append_c(line, '\n');
    (void)file_write(STDERR_FILENO, line->str, line->len);
}

#define DEFINE_LOGGER(name, priority)                                                              \
    void name(const char *format, ...)                                                             \
    {                                                                                              \
        va_list arguments;                                                                         \
                                                                                                   \
        va_start(arguments, format);                                                               \
        write_line(priority, format, arguments);                                                   \
        va_end(arguments);                                                                         \
    }

DEFINE_LOGGER(log_info, LOG_INFO)
DEFINE_LOGGER(log_warning, LOG_WARNING)
DEFINE_LOGGER(log_error, LOG_ERR)
