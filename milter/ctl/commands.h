/*
 * The commands of mailscribe-ctl, each a row of the table in main.c. `argv[0]` is the command's
 * name. A command prints its own errors and returns the exit status, from sysexits.h.
 */
#ifndef CTL_COMMANDS_H
#define CTL_COMMANDS_H

#include "config/config.h"

int ctl_status(Config *config, int argc, char **argv);
int ctl_metrics(Config *config, int argc, char **argv);
int ctl_reload(Config *config, int argc, char **argv);
int ctl_queue(Config *config, int argc, char **argv);
int ctl_flush(Config *config, int argc, char **argv);
int ctl_show(Config *config, int argc, char **argv);
int ctl_fetch(Config *config, int argc, char **argv);
int ctl_requeue(Config *config, int argc, char **argv);
int ctl_explain(Config *config, int argc, char **argv);
int ctl_key(Config *config, int argc, char **argv);
int ctl_seal(Config *config, int argc, char **argv);
int ctl_prune(Config *config, int argc, char **argv);
int ctl_erase(Config *config, int argc, char **argv);
int ctl_doctor(Config *config, int argc, char **argv);
int ctl_setup(Config *config, int argc, char **argv);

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
