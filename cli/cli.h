/*
 * The commands of the file tool, each a row of the table in main.c. `argv[0]` is the command's
 * name. A command prints its own errors and returns the exit status, from sysexits.h.
 */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <mailscribe.h>

#include "util/options.h"

int cli_convert(int argc, char **argv);
int cli_extract(int argc, char **argv);
int cli_inspect(int argc, char **argv);
int cli_journal(int argc, char **argv);
int cli_original(int argc, char **argv);
int cli_search(int argc, char **argv);
int cli_export(int argc, char **argv);
int cli_index(int argc, char **argv);
int cli_verify(int argc, char **argv);

/* Tables that several commands take. The context of --jobs is the unsigned that it sets. */
extern const GOptionEntry cli_quiet_option[];
extern const GOptionEntry cli_jobs_option[];

/* The only operand that options_parse has left, or NULL. Exits if there is a second. */
const char *cli_one_operand(int argc, char **argv);

#endif
