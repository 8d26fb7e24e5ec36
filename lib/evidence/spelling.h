/* How signed text spells times, bytes and names. Each value has just one spelling. */
#ifndef EVIDENCE_SPELLING_H
#define EVIDENCE_SPELLING_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* "2027-01-31T23:59:59Z" */
typedef struct {
    char text[sizeof "YYYY-MM-DDThh:mm:ssZ"];
} TimeText;

/* A time outside the years 1970 to 9999 becomes the nearest within them. */
TimeText spelling_time(int64_t unix_time);
bool spelling_read_time(const char *text, int64_t *unix_time);

void spelling_append_base64(GString *out, const uint8_t *data, size_t size);
/* False unless the text is the padded base64 of exactly `size` bytes, at most 96. */
bool spelling_read_base64(const char *text, size_t length, uint8_t *data, size_t size);

/* Visible ASCII, with %XX for every other byte and for %. The caller frees the result. */
char *spelling_word(const char *text, size_t length);
bool spelling_is_word(const char *text);

#endif
