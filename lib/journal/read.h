/* Reads journal records: ours and Exchange's. */
#ifndef JOURNAL_READ_H
#define JOURNAL_READ_H

#include <mailscribe/search.h>

#include "mime/part.h"

/* A line that the Envelope-Part lacks is NULL. Addresses are as written: SMTP, or [EX:...]. */
typedef struct {
    char *sender;
    char *on_behalf_of;
    char *subject;
    char *message_id;
    char *label;
    char *mailbox;
    char *sent;
    char *received;
    GPtrArray *recipients; /* of MailscribeRecipientLine */
    GBytes *envelope_text; /* the Envelope-Part in UTF-8 */
    GBytes *rfc822;        /* the original as mail, or NULL */
    GBytes *msg;           /* the original as a .msg file, or NULL */
    bool has_more;         /* text or parts that none of these members holds */
    /* From the outer headers of our own records; else NULL. */
    char *queue_id;
    char *client_address;
    char *host;
    char *sha256;   /* of the original, in hexadecimal */
    char *fallback; /* why there is no .msg */
    char *login;    /* or else the Mailbox line */
    GStrv sender_names;
    GStrv recipient_names;
    int64_t imported;      /* the Unix time at which earlier mail was imported; else 0 */
    char *envelope_source; /* of that: a word of format.h */
    GBytes *found_part;    /* of that, with its headers, or NULL; see journal_found_msg */
} JournalRecord;

/*
 * NULL if `mail` is no journal record. Its headers are all that need have been scanned, so the
 * original may be past any limit. Nothing is checked against `sha256`. The caller owns the result.
 */
JournalRecord *journal_read(const MimePart *mail, GPtrArray *warnings);

/* The .msg file from which the mail of `record` was imported, or NULL. The caller owns it. */
GBytes *journal_found_msg(GBytes *record);

/* An empty array that frees its MailscribeRecipientLine. The caller owns it. */
GPtrArray *journal_recipients_new(void);

/* A test of a record, of which only the headers and the Envelope-Part have been read. */
typedef bool (*JournalTest)(const JournalRecord *record, const void *context);

/* The same, but the original, which takes most of the time, may be left out unless it is needed. */
JournalRecord *journal_read_if(const MimePart *mail, JournalTest needs_original,
                               const void *context, GPtrArray *warnings);

void journal_record_free(JournalRecord *record);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(JournalRecord, journal_record_free)

#endif
