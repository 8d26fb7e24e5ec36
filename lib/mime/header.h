/*
 * Header values of a scanned part. This is the only place where untrusted headers reach GMime, and
 * it first removes what GMime would crash on or misread. Names ignore case. Where a header repeats
 * the first counts, except that address lists are joined. The caller owns every result.
 */
#ifndef MIME_HEADER_H
#define MIME_HEADER_H

#include "mime/part.h"

/*
 * For mail that may not be scanned, as in the process that talks to the MTA. These two keep no
 * structure and decode nothing.
 */

/* What follows the colon if a header of that name starts at `line`, borrowed; else NULL. */
const char *mime_header_at(const char *line, const char *end, const char *name);
/*
 * The unfolded and trimmed value of the first header of that name before the first empty line, cut
 * at `max_length` bytes, or NULL.
 */
char *mime_header_search(const char *mail, size_t size, const char *name, size_t max_length);

/* For scanned mail. */

/* Borrowed from the part, or NULL. */
const MimeHeader *mime_header_find(const MimePart *part, const char *name);
bool mime_header_is(const MimePart *part, const MimeHeader *header, const char *name);
char *mime_header_name(const MimePart *part, const MimeHeader *header);
/* Unfolded, trimmed and valid UTF-8, with encoded words left as they are. */
char *mime_header_unfold(const MimePart *part, const MimeHeader *header);

/* mime_header_unfold of the named header, or NULL. */
char *mime_header_value(const MimePart *part, const char *name);
/* The same with encoded words decoded, which may bring in control characters. */
char *mime_header_text(const MimePart *part, const char *name);
/* What precedes the parameters, in lower case ("attachment"), or NULL. */
char *mime_header_token(const MimePart *part, const char *name);
/* A decoded parameter of Content-Type or Content-Disposition, or NULL. */
char *mime_header_parameter(const MimePart *part, const char *name, const char *parameter);
/* The file name from either of those headers, not yet made safe, or NULL. */
char *mime_header_filename(const MimePart *part);
/* False if the header is missing or is no date. */
bool mime_header_date(const MimePart *part, const char *name, int64_t *unix_time);
/* The same for a date within a header. `value` may be NULL. */
bool mime_parse_date(const char *value, int64_t *unix_time);

typedef struct {
    char *name; /* NULL if there is none */
    char *address;
} MimeAddress;

/* An array of MimeAddress, perhaps empty, with groups flattened. */
GPtrArray *mime_header_addresses(const MimePart *part, const char *name);

/* The syntax inside a value. */

/* The value unfolded and trimmed, without NULs, but otherwise in its own bytes. */
char *mime_header_raw(const MimePart *part, const MimeHeader *header);
/* Like mime_header_unfold, but also undoes the breaks that a relay put in overlong lines. */
char *mime_header_rejoin(const MimePart *part, const MimeHeader *header);

/* UTF-8 `text` with its encoded words (RFC 2047) decoded. */
char *mime_decode_words(const char *text);

/* What precedes the parameters, in lower case, without comments, quotes and white space. */
char *mime_value_token(const char *value);
/* A parameter, unquoted and joined, or NULL. Only the forms of RFC 2231 are decoded. */
char *mime_value_parameter(const char *value, const char *name);

#endif
