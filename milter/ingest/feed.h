/*
 * The messages of some mailboxes, read by a fresh start of this program. That process keeps the
 * rights of whoever ran the command, and has none of its keys or passwords.
 *
 * There are three rounds: the manifests and notices of the archive, the mailboxes, and the
 * mailboxes again. One thread at a time may use a feed.
 */
#ifndef INGEST_FEED_H
#define INGEST_FEED_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* If this process was started as a feed, reads the mailboxes and never returns. */
void feed_serve_if_asked(int argc, char **argv);

typedef struct Feed Feed;

/* `archive` is a Maildir, or NULL. The caller owns the result. */
Feed *feed_start(const char *archive, char *const *paths, GError **error);
void feed_free(Feed *feed);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Feed, feed_free)

/* Times are Unix times, or 0. */
typedef struct {
    char *location;
    int status; /* EX_OK, or from sysexits.h why there is no content */
    char *failure;
    GBytes *content;
    int64_t filed; /* by its From line or its file */
    bool in_archive;
} FeedItem;

/* NULL at the end of a round, or with an error. The caller owns the result. */
FeedItem *feed_next(Feed *feed, GError **error);
void feed_item_free(FeedItem *item);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(FeedItem, feed_item_free)

#endif
