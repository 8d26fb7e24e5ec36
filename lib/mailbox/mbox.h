/* The mbox format, in all its dialects: finding the messages, and quoting "From " lines. */
#ifndef MAILBOX_MBOX_H
#define MAILBOX_MBOX_H

#include <glib.h>
#include <stdbool.h>

/* Whether the first line that is not blank is a From line. */
bool mbox_has_signature(GBytes *file);
/* Whether all that looks like a later From line lies inside the first message's multipart. */
bool mbox_is_one_multipart(GBytes *file);

/* The offset of the From line that follows the entry at `start`, or the size of the file. */
size_t mbox_next_entry(GBytes *file, size_t start);

/* The message within an entry, as offsets. */
typedef struct {
    size_t start; /* after the From line */
    size_t end;   /* before the blank line that precedes the next entry */
} MboxExtent;

MboxExtent mbox_find_message(GBytes *entry);

/* Which lines get a ">" in front, so that they do not pass for a From line. */
typedef enum {
    MBOX_QUOTING_O, /* those that start with "From " */
    MBOX_QUOTING_RD /* also those that start with ">From ", ">>From " and so on */
} MboxQuoting;

void mbox_append_quoted(GString *out, GBytes *message, MboxQuoting quoting);
/* The caller owns the result, which is `message` itself if no line is quoted. */
GBytes *mbox_unquote(GBytes *message, MboxQuoting quoting);

#endif
