/*
 * An index spares a search the files that cannot match, and never decides that one does. Each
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

/* Borrows the query. There is one at a time. The caller owns the result. */
IndexSearch *index_search_new(const Query *query, const char *programs);
void index_search_free(IndexSearch *search);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(IndexSearch, index_search_free)

/*
 * If the file is known not to match, its entry, borrowed, with the `causes` that match_message
 * would give. NULL if it must be read. Safe from any thread.
 */
const IndexEntry *index_search_excludes(IndexSearch *search, const MailboxFile *file);

typedef struct {
    const char *programs;
    ParallelOptions parallel;
    /*
     * Called from several threads. As tokens_of_message; or NULL to leave the file out, with
     * `*stop` if the run is to end.
     */
    char *(*describe)(const MailboxFile *file, IndexEntry *entry, bool *stop, void *context);
    void *context;

    /* Files, as index_update has counted them. */
    size_t kept;
    size_t added;
    size_t opaque;
} IndexUpdate;

/* Makes or updates the index of each folder of `archive`, which is a directory. */
bool index_update(const char *archive, IndexUpdate *update, GError **error);

/* Removes, for good, each segment within `archive` that knows of a file which is gone or changed.
 */
bool index_sweep(const char *archive, GError **error);
/* Removes every index within `archive`. */
bool index_remove(const char *archive, GError **error);

#endif
