/*
 * How the commands of mailscribe and mailscribe-ctl talk to their user. Text from mail and file
 * names could steer a terminal, so all of it is escaped. Any thread may print. Statuses are those
 * of sysexits.h. Only the programs call this; the library's own functions never print.
 */
#ifndef UTIL_TERMINAL_H
#define UTIL_TERMINAL_H

#include <glib.h>
#include <stdbool.h>
#include <sysexits.h>

/* Set by --quiet: notes, warnings and progress are left out. */
extern gboolean terminal_is_quiet;

/* One line on standard output. */
void terminal_print(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* Each line of `text` on standard output, after `prefix`. */
void terminal_print_lines(const char *prefix, const char *text);
/* Flushes standard output, and returns `status` unless that fails. */
int terminal_flush(int status);

/* These write one line on standard error, after the name that g_set_prgname was given. */
void terminal_note(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* Returns `status`. */
int terminal_fail(int status, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Reports an error of the library about `subject`, and returns the status for it. */
int terminal_fail_with(const char *subject, const GError *error);
void terminal_warn_of(const char *subject, const GPtrArray *warnings);

/* Shows a line on standard error that the next one overwrites, if that is a terminal. */
void terminal_progress(size_t done, size_t total);
/* Erases that line, before something is written on standard output. */
void terminal_end_progress(void);

/* Keeps lines and tabs, and escapes every other control character. The caller owns the result. */
GBytes *terminal_escape(GBytes *text);

#endif
