/* Searching journal records, ours and Exchange's. Include <mailscribe.h>, not this file. */
#ifndef MAILSCRIBE_SEARCH_H
#define MAILSCRIBE_SEARCH_H

#include <mailscribe/core.h>

G_BEGIN_DECLS

/*
 * A person is an address, "@domain", ".domain", a login, a domain or words of a display name.
 * People are looked for in the envelope and in the mail's own address headers.
 */
typedef enum {
    MAILSCRIBE_FILTER_PERSON, /* is a sender or a recipient */
    MAILSCRIBE_FILTER_FROM,   /* is the sender under any name, the author or the login */
    MAILSCRIBE_FILTER_TO,     /* is a recipient, or the list or alias that led to one */
    MAILSCRIBE_FILTER_SINCE,  /* ISO 8601, from a year to a second: received in it or later */
    MAILSCRIBE_FILTER_UNTIL,  /* likewise: received in it or earlier */
    MAILSCRIBE_FILTER_MESSAGE_ID,
    MAILSCRIBE_FILTER_LABEL,
    MAILSCRIBE_FILTER_TEXT, /* words and phrases, in the language of mailscribe(1)'s --text */
} MailscribeFilter;

typedef struct MailscribeQuery MailscribeQuery;

/* A query without filters, which every record matches. The caller owns the result. */
MailscribeQuery *mailscribe_query_new(void);
/*
 * A record must pass every kind of filter that is added. Of several persons, ids or labels one is
 * enough; times and words add up. Fails for a value that could match nothing.
 */
bool mailscribe_query_add(MailscribeQuery *query, MailscribeFilter filter, const char *value,
                          GError **error);
void mailscribe_query_free(MailscribeQuery *query);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeQuery, mailscribe_query_free)

/* One recipient line of a record's Envelope-Part. */
typedef struct {
    char *type; /* To, Cc, Bcc or Recipient */
    char *address;
    char *redirection; /* Expanded, Forwarded or NULL */
    char *original;    /* the list or forwarding address; NULL without a redirection */
} MailscribeRecipientLine;

/* What a matching record says of its mail, in UTF-8. What it does not say is NULL. */
typedef struct {
    int64_t received; /* Unix time, or 0 if unknown */
    char *sender;
    char *on_behalf_of;
    char *mailbox; /* the login of the sender */
    char *subject;
    char *message_id;
    char *label;
    GPtrArray *recipients; /* of MailscribeRecipientLine */
    GBytes *msg;           /* the .msg file that the record holds */
    char *login;         /* with which the sender had logged in, whether it is an address or not */
    char **sender_names; /* the sender's other addresses, as before or after rewriting */
    char **recipient_names; /* other addresses that the mail passed, such as a member's who forwards
                               it */
    int64_t imported;       /* the Unix time at which earlier mail was imported; else 0 */
    char *envelope_source; /* of that: journal-report, delivery-headers, partly-inferred or inferred
                            */
} MailscribeMatch;

/*
 * Sets `*match`, which the caller then owns, if the record passes the query, and else to NULL.
 * Returns false with MAILSCRIBE_ERROR_FORMAT for mail that is no record, and with another code for
 * a damaged record. `*match` may be set even then, from the part that can be read. Words are
 * not found in the documents for which the mailscribe command runs a program, such as PDF.
 */
bool mailscribe_query_match(const MailscribeQuery *query, GBytes *record, MailscribeMatch **match,
                            GError **error);
void mailscribe_match_free(MailscribeMatch *match);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeMatch, mailscribe_match_free)

G_END_DECLS

#endif
