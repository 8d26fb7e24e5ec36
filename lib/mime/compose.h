/*
 * Writes headers. Whatever the arguments hold, the result is printable ASCII in folded lines, so no
 * value can end its header or start another. Header and parameter names are the caller's own.
 *
 * Each function appends one header to `fields`, or none if its value is NULL or has nothing usable.
 */
#ifndef MIME_COMPOSE_H
#define MIME_COMPOSE_H

#include <mailscribe/convert.h>

#include "mime/header.h"
#include "util/rope.h"

/* Its value has no leading space, and is folded with LF. */
typedef MailscribeHeaderEdit MimeField;

/* An empty array of MimeField. The caller owns it. */
GPtrArray *compose_fields_new(void);
/* The first field of that name, borrowed, or NULL. */
const MimeField *compose_find(const GPtrArray *fields, const char *name);
/* Appends a copy of a value that is already composed. NULL gives a field without a value. */
void compose_verbatim(GPtrArray *fields, const char *name, const char *value);

/* Whether a header name from elsewhere is fit to be written. */
bool compose_is_name(const char *name);

/* Free text such as a subject, in RFC 2047 words if need be. Empty text gives an empty header. */
void compose_text(GPtrArray *fields, const char *name, const char *text);
/* A structured value, which may be empty. Bytes outside ASCII become question marks. */
void compose_ascii(GPtrArray *fields, const char *name, const char *value);
/* Adds a parameter to the last field, by RFC 2231 if need be. A NULL value adds nothing. */
void compose_parameter(GPtrArray *fields, const char *parameter, const char *value);
/* In UTC. Years before 1900 and after 9999 count as unusable. */
void compose_date(GPtrArray *fields, const char *name, int64_t unix_time);
/* The same date as text, or NULL. The caller frees the result. */
char *compose_date_text(int64_t unix_time);
/* One or more message ids, with or without their angle brackets. */
void compose_ids(GPtrArray *fields, const char *name, const char *ids);

/*
 * An array of MimeAddress, in which either member may be NULL. Someone without an address that
 * 7-bit mail can carry is written as an empty group, whose name shows what is known (RFC 6857).
 */
void compose_addresses(GPtrArray *fields, const char *name, const GPtrArray *addresses);
void compose_address(GPtrArray *fields, const char *name, const char *display_name,
                     const char *address);
/* `address` as a 7-bit addr-spec, or NULL if it cannot be one. The caller frees the result. */
char *compose_mailbox(const char *address);

/* Writes the fields that have a value, without the blank line that ends a header block. */
void compose_write(Rope *out, const GPtrArray *fields, const char *newline);

#endif
