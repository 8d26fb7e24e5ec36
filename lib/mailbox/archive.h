/*
 * Reads every message of an archive: Maildirs with their subfolders, mbox files, plain folders and
 * single files, each of which may be compressed with gzip. It changes nothing, and holds one
 * message for each thread. Left out are a Maildir's tmp/, hidden files and a mail server's indexes.
 */
#ifndef MAILBOX_ARCHIVE_H
#define MAILBOX_ARCHIVE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "mailbox/parallel.h"

enum {
    ARCHIVE_MAX_READINGS = 3
};

/* Everything in it is borrowed for the time of the visit. */
typedef struct {
    const char *path;     /* of the file, starting with the name that the caller gave */
    size_t number;        /* of the message within an mbox, from 1; 0 if the file is one message */
    const char *location; /* for people: the path, and the number if there is one */
    const GError *error;  /* why the file or folder at `path` cannot be read; else NULL */
    /*
     * The message, then NULL. An mbox does not say how it quoted "From " lines, so where that
     * matters the other possible readings follow the likeliest. Empty if there is an error.
     */
    GBytes *readings[ARCHIVE_MAX_READINGS + 1];
    int64_t modified; /* the Unix time of the file, if that is one message; else 0 */
    bool is_late;     /* it came while archive_read_live was reading */
} ArchiveMessage;

/* Called from several threads at once, in no fixed order. Returns false to end the run. */
typedef bool (*ArchiveVisit)(const ArchiveMessage *message, void *context);

/*
 * Visits the messages under the NULL-terminated `paths`. Fails, before any visit, only if one of
 * `paths` does not exist. A message that a mail client moves to cur/ meanwhile is still visited,
 * and one that is removed meanwhile is no error.
 */
bool archive_read(const char *const *paths, const ParallelOptions *options, ArchiveVisit visit,
                  void *context, GError **error);
/*
 * As archive_read, and then visits what has come meanwhile. So a file that was written before
 * another was written or removed is never overlooked while that other change is seen.
 */
bool archive_read_live(const char *const *paths, const ParallelOptions *options, ArchiveVisit visit,
                       void *context, GError **error);

#endif
