/*
 * The people and all the text of one mail: subject, names, bodies and attachments, and the same
 * inside winmail.dat, .msg files and attached mail. Each format is read as it is, never converted.
 */
#ifndef SEARCH_MAIL_H
#define SEARCH_MAIL_H

#include "document/document.h"
#include "mapi/message.h"
#include "mime/part.h"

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
    FIELD_NAME, /* a display name */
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

#endif
