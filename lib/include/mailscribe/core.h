/* Start-up, errors, input and output. Include <mailscribe.h>, not this file. */
#ifndef MAILSCRIBE_CORE_H
#define MAILSCRIBE_CORE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

G_BEGIN_DECLS

/* The version of these headers. mailscribe_version gives that of the library that is running. */
#define MAILSCRIBE_MAJOR_VERSION 0
#define MAILSCRIBE_MINOR_VERSION 3
#define MAILSCRIBE_MICRO_VERSION 1

/* True if these headers are of the given version or a later one. It may be used in #if. */
#define MAILSCRIBE_CHECK_VERSION(major, minor, micro)                                              \
    (MAILSCRIBE_MAJOR_VERSION * 1000000 + MAILSCRIBE_MINOR_VERSION * 1000 +                        \
         MAILSCRIBE_MICRO_VERSION >=                                                               \
     (major)*1000000 + (minor)*1000 + (micro))

#define MAILSCRIBE_ERROR (mailscribe_error_quark())
GQuark mailscribe_error_quark(void);

typedef enum {
    MAILSCRIBE_ERROR_FORMAT,      /* the input is not of a format that the call takes */
    MAILSCRIBE_ERROR_DAMAGED,     /* it is of that format, but cannot be read */
    MAILSCRIBE_ERROR_LIMIT,       /* it is past a limit, which the message names */
    MAILSCRIBE_ERROR_UNSUPPORTED, /* the target format cannot express it */
    MAILSCRIBE_ERROR_NO_ORIGINAL, /* it holds no original mail */
    MAILSCRIBE_ERROR_ALTERED,     /* its original does not match the stored digest */
    MAILSCRIBE_ERROR_ARGUMENT,    /* the caller passed an unusable value */
    MAILSCRIBE_ERROR_IO,
} MailscribeError;

/*
 * Sets up GMime, libgsf and libical, which otherwise happens when a call first needs one. Further
 * calls do nothing.
 */
void mailscribe_init(void);

/* Loads all that is otherwise loaded on first use, so that no later call opens a file. */
void mailscribe_preload(void);

/* Returns a static string. */
const char *mailscribe_version(void);

/* All of a pipe or file; a very large file is mapped. The caller owns the result and may close
 * `fd`. */
GBytes *mailscribe_read_fd(int fd, GError **error);

/*
 * `text` as valid UTF-8 on one line, safe for a log or a terminal: control characters, direction
 * overrides and stray bytes are written as escapes. The caller frees the result.
 */
char *mailscribe_printable(const char *text);

/* Bytes to be written. They refer to the input instead of copying it, and keep it alive. */
typedef struct MailscribeOutput MailscribeOutput;

uint64_t mailscribe_output_size(const MailscribeOutput *output);
bool mailscribe_output_write(const MailscribeOutput *output, int fd, GError **error);
/* The output in one piece. The caller owns the result. */
GBytes *mailscribe_output_bytes(const MailscribeOutput *output);
void mailscribe_output_free(MailscribeOutput *output);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeOutput, mailscribe_output_free)

G_END_DECLS

#endif
