/* What every command of mailscribe-ctl prints, and how it reads its options. */
#ifndef UTIL_TERMINAL_H
#define UTIL_TERMINAL_H

#include <glib.h>
#include <stdbool.h>

#define CTL_PROGRAM "mailscribe-ctl"

/* Prints one line on standard error, made safe for a terminal, and returns `status`. */
int ctl_fail(int status, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Prints one line on standard output, made safe for a terminal. */
void ctl_print(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* As ctl_print for each line of `text`, with `prefix` before it. */
void ctl_print_lines(const char *prefix, const char *text);

/*
 * Takes `options`, which may be NULL, out of the arguments, and answers --help. `operands` names
 * the others in the help; if it is NULL there must be none. On false, return EX_USAGE.
 */
bool ctl_parse_options(const GOptionEntry *options, const char *operands, int *argc, char ***argv);

#endif
