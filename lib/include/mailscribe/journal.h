/* Journal records (MS-XJRNL). Include <mailscribe.h>, not this file. */
#ifndef MAILSCRIBE_JOURNAL_H
#define MAILSCRIBE_JOURNAL_H

#include <mailscribe/core.h>

G_BEGIN_DECLS

/* The outer header that carries MailscribeRecordOptions.token. */
#define MAILSCRIBE_TOKEN_HEADER "X-Mailscribe-Token"
/* The outer header that says why a record holds message/rfc822 in place of a .msg. */
#define MAILSCRIBE_FALLBACK_HEADER "X-Mailscribe-Fallback"

typedef enum {
    MAILSCRIBE_REDIRECTION_NONE,
    MAILSCRIBE_REDIRECTION_EXPANDED,
    MAILSCRIBE_REDIRECTION_FORWARDED,
} MailscribeRedirection;

typedef struct {
    char *address;
    MailscribeRedirection redirection;
    char *original; /* the list or forwarding address that the sender gave, or NULL */
    /* Static: "To", "Cc", "Bcc" or "Recipient". By default NULL, and the mail's headers decide. */
    const char *type;
} MailscribeRecipient;

/*
 * What the MTA knew of a message. The envelope owns its strings, any of which may be NULL and may
 * hold any bytes. Addresses have no angle brackets.
 */
typedef struct {
    char *sender;          /* MAIL FROM; NULL or empty for the null sender */
    char *login;           /* the SASL login */
    bool sender_is_local;  /* recipients that no header names are then Bcc, not Recipient */
    GPtrArray *recipients; /* of MailscribeRecipient */
    int64_t received;      /* Unix time */
    char *queue_id;
    char *client_address;
    char *host;
    char *message_id; /* what the MTA will add to mail that has none */
    char *
        forwarder; /* who had received the mail and now sends it on; nobody is then To, Cc or Bcc */
    char **sender_names;    /* the sender's other addresses, as before or after rewriting */
    char **recipient_names; /* other addresses that the mail passes, such as a member's who forwards
                               it */
} MailscribeEnvelope;

/* The caller owns the result. */
MailscribeEnvelope *mailscribe_envelope_new(void);
void mailscribe_envelope_add_recipient(MailscribeEnvelope *envelope, const char *address,
                                       MailscribeRedirection redirection, const char *original);
void mailscribe_envelope_free(MailscribeEnvelope *envelope);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeEnvelope, mailscribe_envelope_free)

typedef enum {
    MAILSCRIBE_RECORD_MSG,
    MAILSCRIBE_RECORD_RFC822,
    MAILSCRIBE_RECORD_BOTH,
} MailscribeRecordFormat;

/* The options own their strings, any of which may be NULL. */
typedef struct {
    MailscribeRecordFormat format;
    char *id;    /* unique to the record, for its Message-ID; by default derived from the mail */
    char *from;  /* the outer From; by default the original's, as Exchange does */
    char *to;    /* the journal's address */
    char *label; /* the Label line */
    char *token; /* lets the sender recognise its own record */
    /* If set, the record holds message/rfc822 whatever `format` says, and gives this reason. */
    char *fallback;
    /* Recipients and recipient_names to leave out, unless To or Cc shows them; or NULL. */
    char **withheld;
    /* If not 0, the Unix time at which the mail was taken from a mailbox, long after its receipt.
     */
    int64_t imported;
    const char *envelope_source; /* static: a word for where its envelope then comes from */
    GBytes *found_as; /* borrowed: the file that the mail was then taken out of, or NULL */
} MailscribeRecordOptions;

/* The defaults. The caller owns the result. */
MailscribeRecordOptions *mailscribe_record_options_new(void);
void mailscribe_record_options_free(MailscribeRecordOptions *options);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeRecordOptions, mailscribe_record_options_free)

/*
 * The record of `mail`, with CRLF line ends and fit for SMTP whatever the mail holds. The same
 * arguments give the same bytes. If no .msg can be built, the record holds message/rfc822 and says
 * so. Fails only for an envelope without recipients. The caller owns the result.
 */
MailscribeOutput *mailscribe_journal(GBytes *mail, const MailscribeEnvelope *envelope,
                                     const MailscribeRecordOptions *options, GPtrArray *warnings,
                                     GError **error);

/*
 * A record with message/rfc822, made without parsing `mail`: for mail that crashed a parser.
 * `reason` goes into an outer header. The caller owns the result.
 */
MailscribeOutput *mailscribe_journal_unparsed(GBytes *mail, const MailscribeEnvelope *envelope,
                                              const MailscribeRecordOptions *options,
                                              const char *reason);

/*
 * The mail inside a record or inside a .msg that this library wrote from mail, byte for byte as it
 * was received, checked against its stored SHA-256. The caller owns the result.
 */
MailscribeOutput *mailscribe_original(GBytes *input, GPtrArray *warnings, GError **error);

G_END_DECLS

#endif
