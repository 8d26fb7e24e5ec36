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

/* A splice replaces parts of one message, and leaves every other byte of it as it is. */

/* What happens to one part or message. */
typedef struct {
    GPtrArray *edits; /* of MimeField: each replaces, or without a value removes, its namesakes */
    Rope *body;
} Change;

/* Takes over `body`. The caller owns the result. */
Change *change_new(Rope *body);
void change_free(Change *change);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Change, change_free)

/* Sets an edit, in place of any earlier one of that name. `value` may be NULL. */
void change_set_header(Change *change, const char *name, const char *value);
/* All that precedes the new body of a message. The caller owns the result. */
Rope *change_write_head(const Change *change, const MimePart *mail);
/* The whole changed message. Takes over `change`. The caller owns the result. */
Rope *change_apply(Change *change, const MimePart *mail);

typedef struct Splice Splice;

/* `mail` must outlive the splice. The caller owns the result. */
Splice *splice_new(const MimePart *mail);
void splice_free(Splice *splice);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Splice, splice_free)

/*
 * Puts `entities`, which it takes over, in the place of `part`. They become siblings where that
 * keeps their meaning, else one multipart/mixed. With none, the part goes. The top of the message
 * needs at least one, and takes no copied part by itself.
 */
void splice_replace(Splice *splice, const MimePart *part, GPtrArray *entities);
/* Takes over `change`. */
void splice_change(Splice *splice, const MimePart *part, Change *change);
/* Whether `part`, or anything in it, has been replaced or changed. */
bool splice_touches(const Splice *splice, const MimePart *part);

/* The change to the message, or NULL for none. Call it once. The caller owns the result. */
Change *splice_finish(Splice *splice);

#endif
