/* The index of one folder, as it lies on disk: its place, its lock, and who may read it. */
#ifndef INDEX_FOLDER_H
#define INDEX_FOLDER_H

#include <dirent.h>

#include "index/index.h"
#include "index/segment.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

/* What a segment must be made by. The caller frees the result. */
char *folder_maker(const char *programs);
uint64_t folder_stamp(const struct stat *status, bool in_maildir);
/* The folder whose index knows the file. The caller frees the result. */
char *folder_of(const MailboxFile *file);

/*
 * A set of stamps, or of other digests of 64 bits; or a table by them. `free_value` may be NULL.
 * The caller owns the result.
 */
GHashTable *stamps_new(GDestroyNotify free_value);
/* Whether it is new. */
bool stamps_add(GHashTable *stamps, uint64_t stamp);

/* NULL and errno on failure. The caller owns the result. */
DIR *folder_open_index(const char *folder);
/* Likewise, but makes it if need be, and locks it until it is closed. */
DIR *folder_lock_index(const char *folder, GError **error);
/* The name of the next segment, borrowed; or NULL. `index` may be NULL. */
const char *folder_next(DIR *index);
bool folder_remove_segment(DIR *index, const char *folder, const char *name, GError **error);

/* Who may read a segment: only those who may read every one of its files. */
typedef struct {
    mode_t mode;
    uid_t owner; /* -1 where the files differ */
    gid_t group;
} Access;

Access access_of(const struct stat *status);
void access_narrow(Access *access, const char *path, const struct stat *status);
/* Sets errno on failure. */
bool access_grant(int fd, Access access);

#endif
