/* A command's input: a file, or standard input. Either may be compressed. */
#ifndef CLI_INPUT_H
#define CLI_INPUT_H

#include <sys/stat.h>

#include "cli.h"
#include "mailbox/stream.h"

typedef struct {
    const char *name; /* for messages */
    int fd;
    struct stat status;
    MailboxStream *stream;
    GBytes *bytes; /* NULL for an mbox of several messages, which `stream` gives */
    GBytes *file;  /* as it was read; `bytes` differs if it is in UTF-16 or has CR line ends */
    GPtrArray *warnings; /* for the library to fill */
} Input;

/* NULL and "-" are standard input. Reports a failure and returns its status. */
int input_open(Input *input, const char *path);
/* Likewise, for a command that takes one message: an mbox of several is a failure. */
int input_read(Input *input, const char *path);
/* Likewise, for the file of --keys. The caller owns `*audit`. */
int input_read_keys(Input *input, const char *path, MailscribeAudit **audit);
/* Reports an input that is no message at all, such as a PDF, and returns the status. */
int input_require_message(const Input *input);
/* Prints the warnings and forgets them. Then reports `error`, if any, and returns the status. */
int input_report(Input *input, const GError *error);
void input_clear(Input *input);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Input, input_clear)

#endif
