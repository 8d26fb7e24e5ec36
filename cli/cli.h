/* The commands of the file tool, and how they talk to the user. Statuses are those of sysexits.h.
 */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <getopt.h>
#include <mailscribe.h>
#include <sysexits.h>

typedef struct {
    const char *name;
    const char *summary;
    const char *help;
    int (*run)(int argc, char **argv); /* argv[0] is the command's name */
} Command;

extern const Command convert_command, extract_command, inspect_command, journal_command,
    original_command, search_command, export_command, verify_command;

enum {
    OPTION_END = -1,
    OPTION_OPERAND = 1,
    OPTION_FIRST_LONG = 256 /* the first value for an option that has no letter */
};

/* Every command takes these. */
#define COMMON_OPTIONS                                                                             \
    {"help", no_argument, NULL, 'h'}, {"quiet", no_argument, NULL, 'q'},                           \
    {                                                                                              \
        NULL, 0, NULL, 0                                                                           \
    }
#define COMMON_HELP                                                                                \
    "  -q, --quiet             print only errors\n"                                                \
    "  -h, --help              print this help\n"

#define JOBS_OPTION                                                                                \
    {                                                                                              \
        "jobs", required_argument, NULL, 'j'                                                       \
    }
#define JOBS_HELP "  -j, --jobs=N            work on N messages at a time (default: one a core)\n"

/*
 * The next option as from getopt_long, or OPTION_OPERAND; `optarg` is its value. Deals with the
 * common options itself, and exits after help or a bad option.
 */
int cli_next_option(const Command *command, int argc, char **argv, const char *letters,
                    const struct option *options);
/* Stores the command's one operand, and exits at a second. */
void cli_take_operand(const Command *command, const char **operand, const char *value);
/* The index of `value` in the NULL-terminated `choices`. Exits if it is none of them. */
int cli_choose(const Command *command, const char *option, const char *value,
               const char *const *choices);
/* The value of --jobs. Exits if it is no such number. */
unsigned cli_parse_jobs(const Command *command, const char *value);
/* Exits with EX_USAGE. `command` may be NULL. */
G_NORETURN void cli_usage_error(const Command *command, const char *format, ...)
    G_GNUC_PRINTF(2, 3);

/* These write a printable line on standard error, from any thread. */
void cli_note(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* Returns `status`. */
int cli_fail(int status, const char *format, ...) G_GNUC_PRINTF(2, 3);
/* Reports an error of the library about `subject`, and returns the status for it. */
int cli_fail_with(const char *subject, const GError *error);
void cli_warn_of(const char *subject, const GPtrArray *warnings);

/* Shows a line on standard error that the next one overwrites, if that is a terminal. */
void cli_progress(size_t done, size_t total);
/* Erases that line, before something is written on standard output. */
void cli_end_progress(void);

void cli_set_quiet(void);
bool cli_is_quiet(void);

/* Flushes standard output, and returns `status` unless that fails. */
int cli_flush(int status);

#endif
