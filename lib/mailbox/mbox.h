/* The mbox format, in all its dialects: finding the messages, and quoting "From " lines. */
#ifndef MAILBOX_MBOX_H
#define MAILBOX_MBOX_H

#include <glib.h>
#include <stdbool.h>

enum {
    MBOX_MAX_READINGS = 3,
    /* How far a Content-Length or a multipart may reach past what looks like a From line. */
    MBOX_MAX_LOOKAHEAD = 256 << 20
};

/* Whether the first line that is not blank is a From line. */
bool mbox_has_signature(const char *data, size_t size);
/* Likewise, of all `content`. */
bool mbox_has_from_line(GBytes *content);
/* Whether the entry is a multipart that lacks its closing delimiter. */
bool mbox_is_open_multipart(const char *entry, size_t size);
/* Whether all that looks like a later From line lies inside the first message's multipart. */
bool mbox_is_one_multipart(const char *data, size_t size);

/*
 * The size of the entry that `data` starts with. Unless the file ends with `data`, 0 means that
 * more of it is needed to tell.
 */
size_t mbox_entry_size(const char *data, size_t size, bool at_end);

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

/*
 * The message in an entry, or the content itself if it has no From line. An mbox does not say how
 * it quoted "From " lines, so where that matters the other possible readings follow the likeliest.
 * The caller owns the array of GBytes.
 */
GPtrArray *mbox_read_message(GBytes *entry);

#endif
