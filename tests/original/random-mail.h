/* Seeded random mail, for the promise that any mail comes back from its .msg. */
#ifndef ORIGINAL_RANDOM_MAIL_H
#define ORIGINAL_RANDOM_MAIL_H

#include <glib.h>
#include <stdint.h>

/*
 * Nested parts of every kind and encoding, with TNEF. Mail of an odd seed is then damaged at
 * random. The caller owns the result.
 */
GBytes *random_mail(uint32_t seed);

#endif
