/* What a draft needs of its spool. */
#ifndef SPOOL_SPOOL_PRIVATE_H
#define SPOOL_SPOOL_PRIVATE_H

#include "spool/spool.h"

/* Fails if writing `size` more bytes would take the disk below min_free. */
bool spool_check_floor(Spool *spool, uint64_t size, GError **error);
bool spool_check_cap(Spool *spool, GError **error);
bool spool_is_too_large_to_parse(Spool *spool, uint64_t mail_size);

/* Moves a complete, synced draft into the queue durably. */
bool spool_admit(Spool *spool, const EntryId *id, uint64_t file_size, GError **error);
/* Tells the listener of such an entry. */
void spool_announce(Spool *spool, const EntryId *id, int64_t received, const GPtrArray *rules);

#endif
