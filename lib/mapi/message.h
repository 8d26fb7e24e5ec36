/*
 * The model in which all formats meet: a MAPI message. Large values are slices of the input.
 *
 * An attachment holds its content in one of three ways: PID_ATTACH_DATA as binary (a file),
 * PID_ATTACH_DATA as an object (an OLE storage), or `embedded` with no PID_ATTACH_DATA.
 */
#ifndef MAPI_MESSAGE_H
#define MAPI_MESSAGE_H

#include "mapi/props.h"

typedef enum {
    MAPI_ATTACH_BY_VALUE = 1,
    MAPI_ATTACH_BY_REFERENCE = 2,
    MAPI_ATTACH_BY_REFERENCE_RESOLVE = 3,
    MAPI_ATTACH_BY_REFERENCE_ONLY = 4,
    MAPI_ATTACH_EMBEDDED = 5,
    MAPI_ATTACH_OLE = 6,
    MAPI_ATTACH_BY_WEB_REFERENCE = 7,
} MapiAttachMethod;

enum {
    MAPI_ATTACH_FLAG_IN_HTML = 4 /* in PID_ATTACH_FLAGS */
};

typedef enum {
    MAPI_RECIPIENT_ORIGINATOR = 0,
    MAPI_RECIPIENT_TO = 1,
    MAPI_RECIPIENT_CC = 2,
    MAPI_RECIPIENT_BCC = 3,
} MapiRecipientType;

typedef struct MapiMessage {
    MapiProps *props;
    GPtrArray *recipients;  /* of MapiProps */
    GPtrArray *attachments; /* of MapiAttachment */
} MapiMessage;

typedef struct {
    MapiProps *props;
    MapiMessage *embedded; /* owned, or NULL */
} MapiAttachment;

/* The caller owns the result. */
MapiMessage *mapi_message_new(void);
void mapi_message_free(MapiMessage *message);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MapiMessage, mapi_message_free)

/* Both append an empty row, which the message owns. */
MapiProps *mapi_message_add_recipient(MapiMessage *message);
MapiAttachment *mapi_message_add_attachment(MapiMessage *message);

/* The class, borrowed; IPM.Note if there is none. */
const char *mapi_message_class(const MapiMessage *message);
/* Whether the class is `base` or derives from it, as IPM.Note.SMIME does from IPM.Note. */
bool mapi_message_is(const MapiMessage *message, const char *base);
/* The subject, put together from its parts if need be; empty if none. The caller frees it. */
char *mapi_message_subject(const MapiMessage *message);

/* Without the resend flags. A row that has no type is To. */
MapiRecipientType mapi_recipient_type(const MapiProps *recipient);
/* The PID_ATTACH_TAG of an OLE object that is a stream, and no storage. */
extern const uint8_t mapi_ole1_tag[11];
/* The PID_ATTACH_ENCODING of a file in MacBinary. */
extern const uint8_t mapi_macbinary_encoding[9];
bool mapi_is_macbinary(const MapiProps *attachment);

/* The content of a file or of an OLE object, borrowed, or NULL. */
GBytes *mapi_attachment_data(const MapiAttachment *attachment);
/* The best name that the attachment has, borrowed and not yet made safe, or NULL. */
const char *mapi_attachment_name(const MapiAttachment *attachment);

/* People: each role is a group of properties, any of which may hold the name or the address. */

typedef enum {
    MAPI_ROLE_AUTHOR, /* sent-representing: From */
    MAPI_ROLE_SENDER,
    MAPI_ROLE_RECIPIENT, /* a row of the recipient table */
    MAPI_ROLE_RECEIVED_BY,
    MAPI_ROLE_RECEIVED_REPRESENTING,
} MapiRole;

/* Any field may be NULL; none is empty. The text is untrusted. */
typedef struct {
    char *name;
    char *type;    /* SMTP, EX, ... */
    char *address; /* of that type */
    char *smtp;    /* the Internet address, from wherever the properties have one */
} MapiParty;

void mapi_party_free(MapiParty *party);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MapiParty, mapi_party_free)

/* NULL if the role has neither name nor address. The caller owns the result. */
MapiParty *mapi_party_get(const MapiProps *props, MapiRole role);
/*
 * Replaces the whole group, entry id and search key included. A missing name becomes the address,
 * since Outlook shows nothing otherwise.
 */
void mapi_party_set(MapiProps *props, MapiRole role, const char *name, const char *type,
                    const char *address);

/* How much of the group is written. Each property is a stream in a .msg, and streams are slow. */
typedef enum {
    MAPI_PARTY_FOR_DISPLAY, /* name, address and its type */
    MAPI_PARTY_FOR_REPLY,   /* also the entry id and the SMTP address */
    MAPI_PARTY_COMPLETE,    /* also the search key, which is the address in capitals */
} MapiPartyDetail;

/* As mapi_party_set. What is not written of the group is removed. */
void mapi_party_write(MapiProps *props, MapiRole role, MapiPartyDetail detail, const char *name,
                      const char *type, const char *address);

/* A one-off or directory entry id, or NULL for any other. The caller owns the result. */
MapiParty *mapi_party_from_entry_id(GBytes *entry_id, uint32_t codepage);
/* A one-off entry id. The caller owns the result. */
GBytes *mapi_party_entry_id(const char *name, const char *type, const char *address);

/* Reply-To, as an array of MapiParty that may be empty. The caller owns the result. */
GPtrArray *mapi_reply_to_get(const MapiProps *props);
/* Takes `name` and `smtp` of each MapiParty. */
void mapi_reply_to_set(MapiProps *props, const GPtrArray *parties);

#endif
