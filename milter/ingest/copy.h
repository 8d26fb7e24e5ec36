/*
 * What one stored copy of a mail tells of its delivery, and the record that is made of it. Only
 * confined workers parse the copy. Each function is safe from any thread, and fails as confined_run
 * does, or with MAILSCRIBE_ERROR for a message that cannot be taken.
 */
#ifndef INGEST_COPY_H
#define INGEST_COPY_H

#include "ingest/feed.h"
#include "util/checksum.h"
#include "worker/confined.h"

/* What says that an address sent or got the mail, in rising order of weight. */
typedef enum {
    BASIS_HEADER, /* From, To or Cc, which all copies have */
    BASIS_BCC,    /* the Bcc header of the sender's copy */
    BASIS_DELIVERY,
    BASIS_REPORT,
} Basis;

/* What dates the mail, in rising order of weight. */
typedef enum {
    DATED_NOT,
    DATED_BY_FILE,
    DATED_BY_SENDER,
    DATED_BY_SERVER,
    DATED_BY_REPORT,
} Dating;

typedef struct {
    MailscribeRecipient recipient;
    Basis basis;
} Party;

/* An array of Party that owns their strings. The caller owns it. */
GArray *party_array_new(void);
void party_array_add(GArray *parties, const MailscribeRecipient *recipient, Basis basis);

typedef enum {
    COPY_MAIL,
    COPY_OWN_RECORD,
    COPY_MANIFEST,
    COPY_NOTICE,
} CopyKind;

typedef struct {
    CopyKind kind;
    GStrv listed; /* by a manifest or notice: the ids of imported records, or NULL */

    /* The same for all copies of a mail, whatever their delivery and their mailbox have added. */
    uint8_t identity[SHA256_SIZE];
    int64_t received;
    Dating dating;
    int64_t passed_host; /* when one of the question's hosts last received it, or 0 */
    char *sender;        /* empty if it is the null sender, or unknown */
    Basis sender_basis;
    char *login;
    GStrv sender_names;
    GStrv recipient_names;
    GArray *parties;
} Copy;

/* Call it in main, before a worker is served. */
void copy_offer_job(void);

/* All is borrowed. */
typedef struct {
    const char *verifiers; /* the node's public keys */
    GStrv hosts;           /* its names */
} CopyQuestion;

/* A Copy in packed form. The caller owns the result. */
GBytes *copy_examine(Confined *workers, const CopyQuestion *question, const FeedItem *item,
                     GError **error);
/* NULL if it is malformed. The caller owns the result. */
Copy *copy_unpack(GBytes *packed);
void copy_free(Copy *copy);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Copy, copy_free)

/*
 * The unsigned record, which the caller owns. `warnings` gets what was lost in making mail of a
 * .msg. The file that the mail was taken out of is kept too. If a recipient is withheld, that file
 * and the headers of delivery that name them are left out.
 */
GBytes *copy_render(Confined *workers, GBytes *content, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *warnings, GError **error);

/*
 * The rest is between the command (copy.c) and its workers (copy-worker.c). A request starts with
 * its task. A reply is why the message cannot be taken, or else NULL and the result.
 */

typedef enum {
    COPY_TASK_EXAMINE,
    COPY_TASK_RENDER,
} CopyTask;

/* The caller owns the result. */
Copy *copy_new(void);
void copy_pack(GByteArray *out, const Copy *copy);
/* The type of a recipient's line, by its name or from packed form. Static; NULL if it has none. */
const char *copy_line_type(const char *type);
const char *copy_get_line_type(Cursor *in);

#endif
