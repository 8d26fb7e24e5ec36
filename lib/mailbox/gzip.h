/* Unpacks files that were compressed with gzip, as Dovecot can store mail. */
#ifndef MAILBOX_GZIP_H
#define MAILBOX_GZIP_H

#include <glib.h>
#include <stdbool.h>

bool gzip_has_signature(GBytes *file);
/* Fails for a damaged file, and past the limit on a message's size. The caller owns the result. */
GBytes *gzip_unpack(GBytes *file, GError **error);

#endif
