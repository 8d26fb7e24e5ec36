/*
 * An index spares a search the messages that cannot match, and never decides that one does. Each
 * folder has its own, in a subfolder INDEX_FOLDER of segments. They know a file by its stamp: a
 * digest of its inode, size and times, which any change of the file changes. What is not known is
 * read, so an index that is stale, damaged or missing costs only time.
 *
 * `programs` names the outside programs that read documents. Segments that were made with others,
 * or by another version, are not used.
 */
#ifndef INDEX_INDEX_H
#define INDEX_INDEX_H

#include "index/tokens.h"
#include "mailbox/mailbox.h"

#define INDEX_FOLDER "mailscribe-index"

/* The indexes of all folders, for one query. */
typedef struct IndexSearch IndexSearch;

/* Is told of a message that need not be read, if match_message would give it `causes`. */
typedef void (*IndexSpared)(const char *path, size_t number, uint32_t causes, void *context);

/* Borrows the query. The caller owns the result. */
IndexSearch *index_search_new(const Query *query, const char *programs, IndexSpared spared,
                              void *context);
void index_search_free(IndexSearch *search);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(IndexSearch, index_search_free)

/* These two are safe from any thread. */

/* Removes the MailboxFile that are one message which is known not to match. */
void index_search_sift(IndexSearch *search, GPtrArray *files);
/*
 * For a file that was left, and is now open. If it is an mbox that the index knows in full, the
 * MailboxSpot of its messages that must be read, in order; else NULL. The caller owns the result.
 */
GArray *index_search_spots(IndexSearch *search, const MailboxFile *file, const struct stat *status);

/* How many messages need not be read. Manifests and notices do not count. */
size_t index_search_spared(const IndexSearch *search);

/* Makes the segments of one folder. */
typedef struct IndexWriter IndexWriter;

/* Call it with the status of an open file before that is read, so that any change will show. */
void index_await_stamp(const struct stat *status);
/*
 * Adds a message, or the end of an mbox; `entry` needs no stamp. False if the index cannot be
 * written. Safe from any thread.
 */
bool index_writer_add(IndexWriter *writer, const MailboxFile *file, const struct stat *status,
                      IndexEntry entry, const char *tokens);

typedef struct {
    const char *programs;
    /* Reads the MailboxFile, about in their order, for `writer`. A failure ends the update. */
    bool (*read)(const GPtrArray *files, IndexWriter *writer, void *context, GError **error);
    void *context;

    /* As index_update has counted them so far. */
    size_t files;
    size_t kept;
    size_t added;
    size_t opaque; /* messages, and files that cannot be split into such */
} IndexUpdate;

/* The `archive` of these three is a directory with all its subfolders, or a file in its folder. */

bool index_update(const char *archive, IndexUpdate *update, GError **error);
/* Removes, for good, each segment that knows of a file which is gone or changed. */
bool index_sweep(const char *archive, GError **error);
bool index_remove(const char *archive, GError **error);

#endif
