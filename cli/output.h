/*
 * A command's output: standard output, or the file of -o. A file appears whole or not at all, and
 * is never the input. A terminal gets no control characters. Failures are reported here.
 */
#ifndef CLI_OUTPUT_H
#define CLI_OUTPUT_H

#include "input.h"
#include "util/file.h"

/* The entry of -o, which sets the string at `target`. */
#define OUTPUT_OPTION(target)                                                                      \
    {                                                                                              \
        "output", 'o', 0, G_OPTION_ARG_FILENAME, target, "Write to OUT, not to standard output",   \
            "OUT"                                                                                  \
    }

typedef struct {
    const char *name; /* for messages */
    int fd;
    bool is_terminal;
    bool replaces;   /* a file of that name exists */
    FileDraft draft; /* unused unless the output is a regular file */
} Output;

/* NULL and "-" are standard output. On EX_OK the caller must call output_finish. */
int output_open(Output *output, const char *path, const Input *input);
int output_write(const Output *output, const MailscribeOutput *content);
int output_write_bytes(const Output *output, GBytes *bytes);
/* Puts the file in place if `status` is EX_OK, and removes it if not. Returns the final status. */
int output_finish(Output *output, int status);

/* Opens, writes and finishes. */
int output_save(const char *path, const Input *input, const MailscribeOutput *content);

bool output_equals(const MailscribeOutput *content, GBytes *message);

#endif
