/* What the files of this folder share. Functions with `error` fail only past a limit. */
#ifndef EXPORT_PRIVATE_H
#define EXPORT_PRIVATE_H

#include <mailscribe/convert.h>

#include "export/content.h"
#include "import/locate.h"
#include "import/merge.h"
#include "mapi/message.h"
#include "mime/compose.h"
#include "mime/entity.h"
#include "ole/ole.h"
#include "util/rope.h"

typedef struct {
    ContentJob *job;
    MapiMessage *message;
    const MimePart *mail; /* around the TNEF, or NULL */
    Content *content;
    GHashTable *file_of;  /* from MapiAttachment to the ContentFile that it became */
    GHashTable *pictures; /* the set of ContentFile that stood in the text as pictures */
    GHashTable *absorbed; /* the set of MapiAttachment that are no files */
    bool damaged;
} ContentBuilder;

/* A file with a safe name, invented from `number` if need be. The caller owns the result. */
ContentFile *content_file_new(const char *name, const char *declared_type, GBytes *data,
                              unsigned number);
void content_file_free(ContentFile *file);
/* A safe file name from a subject or caption, which may be NULL. The caller frees the result. */
char *content_titled_name(const char *title, const char *fallback, const char *extension);

/* Takes over `file`, also on failure. */
bool content_add_file(ContentBuilder *builder, ContentFile *file, GError **error);
/* Adds what came out of an object. Returns the file that stands for it in the text, borrowed. */
ContentFile *content_add_object(ContentBuilder *builder, const OleFile *object, const char *name,
                                GError **error);
/* Adds the content of a TNEF stream, or the stream as a file if that is all that can be done. */
bool content_add_tnef(ContentBuilder *builder, GBytes *stream, const char *name, const char *type,
                      GError **error);
/* Adds the content of a message that was a winmail.dat. Returns it, borrowed. */
Content *content_add_nested(ContentBuilder *builder, MapiMessage *message, bool damaged,
                            GError **error);
bool content_add_attachments(ContentBuilder *builder, GError **error);

/* Sets the bodies. The attachments come first, since RTF places them. */
bool content_add_bodies(ContentBuilder *builder, GError **error);

/* The plain body alone, or NULL. The caller frees the result. */
char *content_text_of(const ContentJob *job, const MapiMessage *message);

/* Gives an item or a notice the people and the subject of the mail around it. */
void content_take_outer_headers(ContentBuilder *builder);
/* Adds the iCalendar object or vCard, if any. It comes first, since it absorbs attachments. */
bool content_add_item(ContentBuilder *builder, GError **error);
/* The item, if it can stand for all of an embedded message, or NULL. The caller owns it. */
ContentFile *content_take_item(Content *content, const MapiMessage *message);
void content_add_notice(ContentBuilder *builder);

/* Makes each picture that the HTML shows reachable by an id that a header can carry. */
void content_link_pictures(Content *content);

/* headers.c: the headers of a mail that exists only as a MAPI message. */

typedef enum {
    HEADERS_WITH_BCC,
    HEADERS_WITHOUT_BCC, /* for a message that is passed on to others */
} HeadersAudience;

/*
 * The headers with which the message once arrived, if it has them, less those that describe the
 * old body; then whatever else its properties say. The caller owns the array of MimeField.
 */
GPtrArray *headers_of_message(const MapiMessage *message, HeadersAudience audience);

/* render.c: content as MIME, in the tree that mail clients expect. The caller owns every result. */

Entity *render_file(const ContentFile *file);
/* A winmail.dat. `charset` is the label that it had, or NULL. */
Entity *render_kept_tnef(GBytes *stream, const char *charset);

Entity *render_text(const Content *content);
/* Takes over `html`, a body of that `type`, and puts the cited pictures with it. */
Entity *render_related(const Content *content, Entity *html, const char *type);
Entity *render_calendar(const Content *content);
/* Takes over `forms`, the plainer forms of the body, and adds the HTML and the calendar. */
Entity *render_alternatives(const Content *content, GPtrArray *forms);
/* The text, which may be empty, with its alternatives. */
Entity *render_body(const Content *content);
/* Whether render_body would show anything. */
bool render_has_body(const Content *content);

/* Appends what follows the body: files that are not cited, S/MIME, and nested TNEF's content. */
void render_attachments(GPtrArray *entities, const Content *content);

/* The body and the attachments in one entity, followed by `kept`, which is taken over or NULL. */
Entity *render_content(const Content *content, Entity *kept);
/* Puts a copy of `headers`, and MIME-Version, before the entity's own. Returns `entity`. */
Entity *render_with_headers(Entity *entity, const GPtrArray *headers);
/* Takes over `mail`. Lines end in CRLF. */
Rope *render_mail(Entity *mail);

/* uuencoded.c: plain text with a uuencoded WINMAIL.DAT, as mail was sent before MIME. */

typedef struct {
    char *text;        /* what is left, still in the charset that it had */
    GPtrArray *blocks; /* of UuBlock */
} Uuencoded;

/*
 * Takes every file out of `text`, since an HTML alternative would hide them. NULL unless one of
 * them is TNEF. The caller owns the result.
 */
Uuencoded *uuencoded_split(GBytes *text);
void uuencoded_free(Uuencoded *found);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Uuencoded, uuencoded_free)

/* The same text and files as MIME parts that can replace `part`. The caller owns the array. */
GPtrArray *uuencoded_entities(const Uuencoded *found, const MimePart *part);

/* place.c: the parts that a message has already. */
typedef struct Existing Existing;

/* `merge` must outlive the result, which the caller owns. Attached messages count as files. */
Existing *existing_new(const Merge *merge);
void existing_free(Existing *existing);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Existing, existing_free)

/* One message, with all its TNEF parts. Everything is borrowed. */
typedef struct {
    Merge *merge;
    Splice *splice;
    Existing *existing;
} PlaceTarget;

/*
 * Replaces the merge's current part by what its `content` adds to the message,
 * followed by the part itself if `keep`. `content` is used up. Returns false if that would change
 * nothing.
 */
bool place_content(const PlaceTarget *target, GBytes *stream, Content *content, bool keep);

#endif
