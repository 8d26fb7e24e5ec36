/*
 * The command line of a command. Each option is declared once, as a GOptionEntry, and --help is
 * made from the same entries. The syntax is GNU's, of which GLib's own parser lacks a part: it
 * refuses -j4, takes the file after --block for its value, and reads --dry-run=no as --dry-run.
 */
#ifndef UTIL_OPTIONS_H
#define UTIL_OPTIONS_H

#include "util/terminal.h"

enum {
    OPTIONS_MAX_TABLES = 5
};

/*
 * An entry is of the kind NONE, INT, INT64, STRING, FILENAME, FILENAME_ARRAY or CALLBACK. Values
 * keep their bytes in any locale. A stored one is the caller's to free; a callback's is part of
 * argv. A callback named G_OPTION_REMAINING gets the operands, in their order among the options.
 */
typedef struct {
    const GOptionEntry *entries; /* ended by {0} */
    void *context;               /* for the callbacks */
} OptionTable;

typedef struct {
    const char *operands; /* as the help shows them; NULL if there must be none */
    const char *summary;  /* may be NULL */
    bool of_program;      /* these are the program's own options, which end at the first operand */
    OptionTable tables[OPTIONS_MAX_TABLES];
} Usage;

/*
 * Takes the options out of `argv`, which starts with the command's name, and returns the new argc.
 * Exits after --help or a mistake.
 */
int options_parse(const Usage *usage, int argc, char **argv);
/* For a callback: the long name of the latest option before its own word, or NULL. */
const char *options_previous(void);

/* Reports a mistake on the command line, points to --help, and exits with EX_USAGE. */
G_NORETURN void options_fail(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* The index of `value` in the NULL-terminated `choices`. Exits if it is none of them. */
int options_choose(const char *option, const char *value, const char *const *choices);

#endif
