/* The messages of RFC 3161, by which an authority certifies that a manifest existed at a time. */
#ifndef SEAL_STAMP_H
#define SEAL_STAMP_H

#include <glib.h>
#include <stdbool.h>

/* The TimeStampReq for the SHA-256 of `data`. The caller owns the result. */
GBytes *stamp_query(GBytes *data);

/* Whether `reply` grants a stamp of `data`. Its signature is for the auditor to check. */
bool stamp_is_granted(GBytes *reply, GBytes *data);

#endif
