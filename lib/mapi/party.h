/* People: each role is a group of properties, any of which may hold the name or the address. */
#ifndef MAPI_PARTY_H
#define MAPI_PARTY_H

#include "mapi/props.h"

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

/* A one-off or directory entry id, or NULL for any other. The caller owns the result. */
MapiParty *mapi_party_from_entry_id(GBytes *entry_id, uint32_t codepage);
/* A one-off entry id. The caller owns the result. */
GBytes *mapi_party_entry_id(const char *name, const char *type, const char *address);

/* Reply-To, as an array of MapiParty that may be empty. The caller owns the result. */
GPtrArray *mapi_reply_to_get(const MapiProps *props);
/* Takes `name` and `smtp` of each MapiParty. */
void mapi_reply_to_set(MapiProps *props, const GPtrArray *parties);

#endif
