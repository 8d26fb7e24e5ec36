/* The small files under STATE_DIR/seal, which docs/evidence-formats.md describes. */
#ifndef SEAL_STATE_FILE_H
#define SEAL_STATE_FILE_H

#include "util/disk.h"

#define SEAL_FOLDER "seal"

/* Afterwards the file is whole and on stable storage, in a folder that is made if need be. */
bool state_file_write(const char *path, const void *data, size_t size, GError **error);

/* Settings for the group `kind`, with the format's version. The caller owns the result. */
GKeyFile *state_file_new(const char *kind);
bool state_file_save(GKeyFile *settings, const char *path, GError **error);
/*
 * Fails with SPOOL_ERROR_MISSING if there is no such file, and unless it has each of the
 * NULL-terminated `keys`. The caller owns the result.
 */
GKeyFile *state_file_load(const char *path, const char *kind, const char *const *keys,
                          GError **error);

/* These set `error`, and return false. */
bool state_file_damaged(const char *path, GError **error);
bool state_file_newer(const char *path, GError **error);

#endif
