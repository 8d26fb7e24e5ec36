/* The room that is left for the spool and for each Maildir, so that a full disk is seen coming. */
#ifndef DAEMON_DISKS_H
#define DAEMON_DISKS_H

#include "config/config.h"

#define DISK_UNLIMITED ((uint64_t)INT64_MAX)

typedef struct {
    char *path;
    bool is_spool;
    uint64_t free_bytes; /* for the spool, what is left above min_free */
    uint64_t free_files;
    bool low;
    int write_errno; /* why the daemon, inside its sandbox, may not write there; or 0 */
} DiskRoom;

/*
 * An array of DiskRoom, which the caller must not change, and unrefs. A network file system that
 * hangs must not hang the daemon, so after a moment this gives the last figures again.
 */
GArray *disks_measure(Config *config);

#endif
