/*
 * New MIME parts, as a tree that is written with either line end. What is generated is 7-bit with
 * short lines, none of which a boundary could match, and the same tree gives the same bytes.
 * The caller owns every returned entity and array.
 */
#ifndef MIME_ENTITY_H
#define MIME_ENTITY_H

#include "mime/compose.h"

typedef enum {
    ENTITY_LINES,     /* `content` is the body, with line ends yet to be adapted */
    ENTITY_BASE64,    /* `content` is the data */
    ENTITY_BINARY,    /* `content` is the body, exactly */
    ENTITY_COPY,      /* `content` is a part of the mail with its headers, exactly */
    ENTITY_MULTIPART, /* has `children` and `boundary` */
    ENTITY_MESSAGE,   /* its body is its only child */
} EntityKind;

typedef struct {
    EntityKind kind;
    GPtrArray *fields; /* of MimeField; more may be added until the entity gets a parent */
    GBytes *content;
    GPtrArray *children;
    char *boundary;
    bool eight_bit; /* because of content that is not ours, in it or below it */
} Entity;

void entity_free(Entity *entity);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Entity, entity_free)
/* An empty array that owns its entities. */
GPtrArray *entity_list_new(void);

/* These take over `fields`, which hold the Content-Type, and add the transfer encoding. */
Entity *entity_of_text(GPtrArray *fields, const char *text);
Entity *entity_of_data(GPtrArray *fields, GBytes *data);
/* Takes over `fields` and `mail`, whose own fields are the message's headers. */
Entity *entity_of_message(GPtrArray *fields, Entity *mail);

/* UTF-8 text of a type such as text/plain. */
Entity *entity_of_utf8(const char *type, const char *text);
/* A part that moves within its mail, untouched. It cannot stand at the top of a message. */
Entity *entity_of_part(const MimePart *part);
/* The content headers and the body of a signed entity, in which only line ends may change. */
Entity *entity_of_signed(const MimePart *part);
/* Takes over `children`, of which there is at least one. A single child stands for itself. */
Entity *entity_of_children(const char *type, GPtrArray *children);

void entity_write(Rope *out, const Entity *entity, const char *newline);
void entity_write_body(Rope *out, const Entity *entity, const char *newline);
/* The body of an entity that ends its mail, and so must end in a line end. */
void entity_write_last_body(Rope *out, const Entity *entity, const char *newline);

#endif
