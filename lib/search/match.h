/* Tests one message of an archive against a query, the cheap filters first. */
#ifndef SEARCH_MATCH_H
#define SEARCH_MATCH_H

#include "document/document.h"
#include "mapi/message.h"
#include "mime/part.h"
#include "search/query.h"

/*
 * The people and all the text of one mail: subject, names, bodies and attachments, and the same
 * inside winmail.dat, .msg files and attached mail. Each format is read as it is, never converted.
 */

/* One of the two is set, and borrowed. */
typedef struct {
    const MimePart *head; /* only its headers need have been scanned */
    const MapiMessage *message;
} SearchedMail;

typedef enum {
    SIDE_SENDER = 1 << 0,
    SIDE_RECIPIENTS = 1 << 1,
    SIDE_OTHER = 1 << 2, /* Reply-To */
    SIDE_ANY = SIDE_SENDER | SIDE_RECIPIENTS | SIDE_OTHER,
} Side;

/* `name` or `address` may be NULL. */
typedef void (*MailParty)(Side side, const char *name, const char *address, void *context);

/* Calls `party` for everybody in the address and delivery headers. */
void mail_parties(SearchedMail mail, MailParty party, void *context);

typedef enum {
    FIELD_SUBJECT,
    FIELD_HEADER, /* a display name, or a remark that no reader shows as the mail's text */
    FIELD_ADDRESS,
    FIELD_BODY,
    FIELD_FILE_NAME,
    FIELD_COUNT
} Field;

/* `path` is NULL in the mail itself, and else names an attachment, as in "a.zip/b.docx". */
typedef struct {
    /* If this is NULL, no body or attachment is opened. */
    void (*text)(Field field, const char *path, const char *text, void *context);
    void (*gap)(const char *path, DocumentGap cause, void *context);
    void *context;
    ConverterRun convert; /* may be NULL */
    GPtrArray *files;     /* gets a copy of the name of each attachment; may be NULL */
} MailSink;

void mail_read(SearchedMail mail, const MailSink *sink);

enum {
    GAP_CAUSES = DOCUMENT_LIMIT + 1
};

/* What the commands call a cause, such as "encrypted". Static. */
const char *match_cause_name(DocumentGap cause);
/* Likewise a field, such as "subject". */
const char *match_field_name(Field field);

typedef enum {
    MESSAGE_RECORD,    /* also one that is damaged beyond recognition */
    MESSAGE_MAIL,      /* that is no record: its headers stand for the envelope */
    MESSAGE_STATEMENT, /* a manifest or a notice, which matches nothing */
} MessageKind;

/* The first place of one term. */
typedef struct {
    Field field;
    char *path; /* see MailSink */
    Excerpt excerpt;
} Hit;

/* Something that could not be read in full. */
typedef struct {
    DocumentGap cause;
    char *path;
} Gap;

/* What a search learns of one message. It owns its members. */
typedef struct {
    MessageKind kind;
    char *fault;            /* why the message is damaged, or NULL */
    uint32_t causes;        /* a bit for each DocumentGap, if all filters but the text passed */
    MailscribeMatch *match; /* NULL unless all passed */
    bool is_loose; /* it passed only by a header, by a part of a word, or for lack of text */
    /* Only with MatchOptions.details. The arrays are never NULL. */
    GArray *hits;     /* of Hit */
    GArray *gaps;     /* of Gap */
    GPtrArray *files; /* the names of the attachments */
    char *identity;   /* the same for each delivery of one record; or NULL */
} Finding;

/* Empty. The caller owns the result. */
Finding *finding_new(void);
void finding_free(Finding *finding);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Finding, finding_free)

typedef struct {
    bool details;
    ConverterRun convert; /* may be NULL */
} MatchOptions;

/* The caller owns the result. */
Finding *match_message(const Query *query, GBytes *message, MatchOptions options);

/* Gets all that any query could compare. */
typedef struct {
    void (*address)(const char *address, void *context);
    void (*text)(const char *text, void *context);
    void *context;
} MatchTrace;

/* As match_message with a query that reads the text and that everything passes. */
Finding *match_trace(GBytes *message, ConverterRun convert, const MatchTrace *trace);

/*
 * Every address and login that a record names, perhaps more than once, borrowed from it. A login is
 * without its DOMAIN\. The caller owns the array.
 */
GPtrArray *match_names(const MailscribeMatch *match);

#endif
