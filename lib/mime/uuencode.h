/* Reads uuencoding, whether it stands in plain text or is a part's transfer encoding. */
#ifndef MIME_UUENCODE_H
#define MIME_UUENCODE_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    const char *text;
    size_t start;
    size_t length; /* without trailing white space */
    size_t next;
} UuLine;

/* Replaces `line`, which starts zeroed, with the next one in `text`. False at the end. */
bool uuencode_next_line(const char *text, size_t size, UuLine *line);
bool uuencode_is_end(const UuLine *line);
/* Appends the line's bytes. False, appending nothing, if it is not uuencoded data. */
bool uuencode_decode_line(GByteArray *out, const UuLine *line);

/*
 * The first file in `text`, passing over lines that are no data; NULL without a begin line. The
 * caller owns the result.
 */
GBytes *uuencode_decode(const char *text, size_t size);

#endif
