/* A command's input: a file, or standard input. */
#ifndef CLI_INPUT_H
#define CLI_INPUT_H

#include <sys/stat.h>

#include "cli.h"

typedef struct {
    const char *name; /* for messages */
    bool is_stdin;
    struct stat status;
    GBytes *bytes;
    GBytes *as_saved;    /* the file itself if `bytes` is a mended copy, else NULL */
    GPtrArray *warnings; /* for the library to fill */
} Input;

/* What is done about mail that was saved in a form in which no mail travels. */
typedef enum {
    INPUT_MEND_ENCODING, /* UTF-16, as from PowerShell, becomes UTF-8 */
    INPUT_MEND_ALL,      /* also, lines that all end in CR alone get LF */
} InputMending;

/* NULL and "-" are standard input. Reports a failure and returns its status. */
int input_read(Input *input, const char *path, InputMending mending);
/* Prints the warnings and forgets them. Then reports `error`, if any, and returns the status. */
int input_report(Input *input, const GError *error);
void input_clear(Input *input);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Input, input_clear)

#endif
