/* What the files that build a Content share. Functions with `error` fail only past a limit. */
#ifndef EXPORT_CONTENT_PRIVATE_H
#define EXPORT_CONTENT_PRIVATE_H

#include "export/content.h"
#include "ole/ole.h"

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
void content_trust_mail(ContentBuilder *builder);
/* Adds the iCalendar object or vCard, if any. It comes first, since it absorbs attachments. */
bool content_add_item(ContentBuilder *builder, GError **error);
/* The item, if it can stand for all of an embedded message, or NULL. The caller owns it. */
ContentFile *content_take_item(Content *content, const MapiMessage *message);
void content_add_notice(ContentBuilder *builder);

/* Gives a picture an id that depends only on its data. */
void content_invent_id(ContentFile *file);
/* Makes each picture that the HTML shows reachable by an id that a header can carry. */
void content_link_pictures(Content *content);

/* Returns whether the message is S/MIME, in which case the content is complete. */
bool content_add_smime(ContentBuilder *builder);

#endif
