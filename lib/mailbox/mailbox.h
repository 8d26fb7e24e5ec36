/*
 * Lists and reads mailboxes: Maildirs with their subfolders, mbox files, plain folders and single
 * files, compressed or not (see stream.h). It changes nothing, and holds one message for each
 * thread. Left out are a Maildir's tmp/, hidden files and a mail server's indexes.
 */
#ifndef MAILBOX_MAILBOX_H
#define MAILBOX_MAILBOX_H

#include <sys/stat.h>

#include "mailbox/mbox.h"
#include "mailbox/parallel.h"
#include "util/utc.h"

typedef enum {
    MAILBOX_MAIL, /* a file that can hold messages; only mailbox_list_tree gives the others */
    MAILBOX_OTHER_FILE,
    MAILBOX_FOLDER,
    MAILBOX_LINK,   /* a symbolic link to anything but a file */
    MAILBOX_SPECIAL /* a socket, a pipe or a device */
} MailboxFileKind;

typedef struct {
    MailboxFileKind kind;
    bool in_maildir; /* it is in new/ or cur/, so it should be one message and may be renamed */
    bool is_late;    /* for the reader: an earlier listing did not have it */
    int failure;     /* errno, for a folder that cannot be listed; else 0 */
    char path[];     /* starting with the name that the caller gave */
} MailboxFile;

/*
 * The files under the NULL-terminated `paths`. A folder that is reached twice is listed once. Fails
 * only if one of `paths` does not exist. The caller owns the array of MailboxFile.
 */
GPtrArray *mailbox_list(const char *const *paths, GError **error);
/* Likewise, less the subfolders that are named for a month or day outside `period`, if given. */
GPtrArray *mailbox_list_period(const char *const *paths, const Period *period, GError **error);

typedef void (*MailboxVisitFile)(const MailboxFile *file, void *context);

/*
 * Visits the files that mailbox_list would give for `path`, as it finds them, so that their names
 * take no memory. One that does not exist is visited as a failure.
 */
void mailbox_walk(const char *path, MailboxVisitFile visit, void *context);
/* Likewise those of mailbox_list_period, and fails as that does. */
bool mailbox_walk_period(const char *const *paths, const Period *period, MailboxVisitFile visit,
                         void *context, GError **error);
/*
 * All that a copy of the folder `root` needs, each folder before its content. Links to folders are
 * not followed. Left out are only the indexes, which would be stale. The caller owns the array.
 */
GPtrArray *mailbox_list_tree(const char *root);

/* Without its directory. Borrowed. */
const char *mailbox_file_name(const MailboxFile *file);
/* With its path. */
size_t mailbox_file_size(const MailboxFile *file);
/* The same for all names that a file takes, as in new/ and cur/. The caller frees the result. */
char *mailbox_file_key(const MailboxFile *file);

/* Where a message lies within its file. */
typedef struct {
    uint64_t offset; /* these two are of its entry in an mbox, if the file has that as it is */
    uint32_t size;   /* 0 if not */
    uint32_t number; /* as in MailboxMessage */
    bool is_whole_file;
} MailboxSpot;

/* As in MailboxMessage. The caller frees the result. */
char *mailbox_location(const char *path, size_t number);

/* Everything in it is borrowed for the time of the visit. */
typedef struct {
    const char *path;     /* of the file */
    size_t number;        /* of the message within an mbox, from 1; 0 if the file is one message */
    const char *location; /* for people: the path, and the number if there is one */
    const GError *error;  /* why the file or folder at `path`, or its rest, cannot be read */
    /* The message, then NULL; see mbox_read_message for the others. Empty if there is an error. */
    GBytes *readings[MBOX_MAX_READINGS + 1];
    int64_t modified; /* the Unix time of the file, if that is one message; else 0 */
    GBytes *entry;    /* the message as it is stored, with its From line if it has one */
    bool is_late;     /* it came while the mailbox was being read */
} MailboxMessage;

/* The functions are called from several threads at once. All but `visit` may be left zero. */
typedef struct {
    /* Gets the messages in no fixed order. Returns false to end the run. */
    bool (*visit)(const MailboxMessage *message, void *context);
    /*
     * Takes over each open file instead, for another process to read; `visit` then gets only the
     * errors. Returns false to end the run.
     */
    bool (*take)(const MailboxFile *file, int fd, const struct stat *status, void *context);
    /*
     * Is shown the MailboxFile of the first listing, some at a time, and removes those that are to
     * stay unopened. Not with `wants_late`.
     */
    void (*sift)(GPtrArray *files, void *context);
    void *context;
    ParallelOptions parallel;
    const Period *period; /* see mailbox_list_period */
    /*
     * Afterwards, visit what has come meanwhile. So a file that was written before another was
     * written or removed is never overlooked while that other change is seen.
     */
    bool wants_late;
} MailboxReader;

/*
 * Visits the messages under the NULL-terminated `paths`. Fails, before any visit, only if one of
 * `paths` does not exist. A message that a mail client moves to cur/ meanwhile is still visited,
 * and one that is removed meanwhile is no error.
 */
bool mailbox_read(const char *const *paths, const MailboxReader *reader, GError **error);
/* Visits the messages of one listed file. False, without a visit, if the file has gone. */
bool mailbox_read_file(const MailboxFile *file, const MailboxReader *reader);

#endif
