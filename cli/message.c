/* Errors, warnings and progress on standard error. See cli.h. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli.h"

#define ERASE_LINE "\r\033[K"

static bool quiet;
static bool progress_shown; /* guarded by the lock of stderr */

void cli_set_quiet(void)
{
    quiet = true;
}

bool cli_is_quiet(void)
{
    return quiet;
}

G_GNUC_PRINTF(1, 0) static void print_line(const char *format, va_list arguments)
{
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    g_autofree char *printable = mailscribe_printable(text);

    flockfile(stderr);
    fprintf(stderr, "%smailscribe: %s\n", progress_shown ? ERASE_LINE : "", printable);
    progress_shown = false;
    funlockfile(stderr);
}

void cli_note(const char *format, ...)
{
    va_list arguments;

    if (quiet)
        return;
    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
}

int cli_fail(int status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
    return status;
}

void cli_usage_error(const Command *command, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
    if (command != NULL)
        fprintf(stderr, "Try 'mailscribe %s --help'.\n", command->name);
    else
        fputs("Try 'mailscribe --help'.\n", stderr);
    exit(EX_USAGE);
}

int cli_fail_with(const char *subject, const GError *error)
{
    int status = EX_DATAERR;

    if (error->code == MAILSCRIBE_ERROR_IO)
        status = EX_IOERR;
    else if (error->code == MAILSCRIBE_ERROR_ARGUMENT)
        status = EX_USAGE;
    return cli_fail(status, "%s: %s", subject, error->message);
}

void cli_warn_of(const char *subject, const GPtrArray *warnings)
{
    for (guint i = 0; i < warnings->len; i++)
        cli_note("%s: warning: %s", subject, (const char *)warnings->pdata[i]);
}

void cli_progress(size_t done, size_t total)
{
    if (quiet || !isatty(STDERR_FILENO))
        return;
    flockfile(stderr);
    fprintf(stderr, "\r%zu of %zu (%zu%%)", done, total, done * 100 / total);
    progress_shown = true;
    funlockfile(stderr);
}

void cli_end_progress(void)
{
    if (progress_shown)
        fputs(ERASE_LINE, stderr);
    progress_shown = false;
}

int cli_flush(int status)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    return cli_fail(EX_IOERR, "standard output: cannot write: %s", g_strerror(errno));
}
