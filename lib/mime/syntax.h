/*
 * The syntax inside header values, for the rest of this folder. Charset names are looked up in our
 * own table, since GMime keeps every name that it sees and crashes on a long one. Time is linear.
 * The caller frees every result.
 */
#ifndef MIME_SYNTAX_H
#define MIME_SYNTAX_H

#include "mime/part.h"

/* The value unfolded and trimmed, without NULs, but otherwise in its own bytes. */
char *syntax_raw_value(const MimePart *part, const MimeHeader *header);
/* Like mime_header_unfold, but a word in which a relay has broken too long a line is whole again.
 */
char *syntax_rejoined_value(const MimePart *part, const MimeHeader *header);

/* UTF-8 `text` with its encoded words (RFC 2047) decoded. */
char *syntax_decode_words(const char *text);

/* What precedes the parameters, in lower case, without comments, quotes and white space. */
char *syntax_token(const char *value);
/* A parameter, unquoted and joined, or NULL. Only the forms of RFC 2231 are decoded. */
char *syntax_parameter(const char *value, const char *name);

#endif
