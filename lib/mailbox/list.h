/* Finds the files of an archive that can hold messages. */
#ifndef MAILBOX_LIST_H
#define MAILBOX_LIST_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    bool in_maildir; /* it is in new/ or cur/, so it is one message and may be renamed */
    bool is_late;    /* for the reader: an earlier listing did not have it */
    int failure;     /* errno, for a folder that cannot be listed; else 0 */
    char path[];
} ArchiveFile;

/*
 * The files under the NULL-terminated `paths`. A folder that is reached twice is listed once. Fails
 * only if one of `paths` does not exist. The caller owns the array of ArchiveFile.
 */
GPtrArray *archive_list(const char *const *paths, GError **error);

/* The same for all names that a file takes, as in new/ and cur/. The caller frees the result. */
char *archive_file_key(const ArchiveFile *file);

#endif
