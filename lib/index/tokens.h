/*
 * What the index knows of a message, and asks for a query: tokens, such that a message which
 * passes the query has those that it asks for. The reverse need not hold.
 *
 * Text gives each run of four characters within a word, so that parts of words are found too.
 * Addresses, Message-IDs and labels give digests.
 */
#ifndef INDEX_TOKENS_H
#define INDEX_TOKENS_H

#include "mailbox/mailbox.h"
#include "search/match.h"

typedef enum {
    ENTRY_MESSAGE,
    ENTRY_STATEMENT,
    ENTRY_OPAQUE, /* every search must read it, as one that is damaged */
    ENTRY_MBOX,   /* a file whose messages have entries; its number is that of the last */
} EntryKind;

/* One message, or one mbox. */
typedef struct {
    uint64_t stamp; /* of the file as it was: see index.h */
    MailboxSpot spot;
    int64_t received;
    EntryKind kind;
    uint32_t causes; /* as in Finding */
} IndexEntry;

/*
 * Of the first of the NULL-terminated `readings` that is sound. Sets all of `entry` but its stamp
 * and spot. Returns the tokens between spaces, for the caller to free.
 */
char *tokens_of_message(GBytes *const *readings, ConverterRun convert, IndexEntry *entry);

/* Expressions of FTS5, or NULL where any message may pass. The caller frees the result. */
char *tokens_for_text(const Query *query);
/* For people, Message-IDs and labels. */
char *tokens_for_envelope(const Query *query);

#endif
