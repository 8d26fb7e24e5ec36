/*
 * What a message shows its reader: bodies in UTF-8 and named, typed files, with Outlook's wrappers
 * taken off. It is the step between the model and both MIME and extraction. File data is shared
 * with the model, which need not outlive it.
 */
#ifndef EXPORT_CONTENT_H
#define EXPORT_CONTENT_H

#include "import/body.h"
#include "mapi/message.h"
#include "mime/part.h"

/* The state of one conversion, through all its nested messages. */
typedef struct {
    GPtrArray *warnings;   /* borrowed; may be NULL */
    GPtrArray *boundaries; /* borrowed, of the multiparts that will enclose the content; or NULL */
    bool keeps_source;     /* the caller keeps the outermost TNEF if the content is incomplete */
    uint64_t *room;        /* for the HTML that comes of RTF, as in RtfRenderOptions; or NULL */
    unsigned depth;
    size_t streams;
    size_t files;
} ContentJob;

typedef struct Content Content;

typedef struct {
    char *name;             /* safe; names may repeat */
    GPtrArray *other_names; /* of strings: all that its source calls it, not made safe; or NULL */
    char *transport_name;   /* under which it travels beside the TNEF, or NULL */
    char *type;
    const char *charset; /* static, or NULL */
    const char *method;  /* static: of an iCalendar object, else NULL */
    GBytes *data;        /* NULL for a message */
    Content *message;
    char *content_id; /* without angle brackets, or NULL */
    char *location;
    int64_t created; /* Unix time, or 0 */
    int64_t modified;
    bool cited;    /* a picture that the HTML shows in place */
    bool dataless; /* empty only because the source names it without carrying it */
} ContentFile;

struct Content {
    GPtrArray *headers; /* of MimeField, for an attached message; else NULL */
    Body body;
    char *notice;          /* what Outlook shows above the body, until it is put there; or NULL */
    bool is_report;        /* a receipt or a delivery report */
    ContentFile *calendar; /* a meeting, as an alternative to the bodies; or NULL */
    char *description;     /* the text that the calendar was given, or NULL */
    ContentFile *item;     /* borrowed: the calendar, or a task or vCard among the files; or NULL */
    GPtrArray *files;      /* of ContentFile */
    GPtrArray *nested;     /* of Content: from files that were TNEF themselves */
    MimePart *signed_mail; /* an S/MIME entity that is the whole content, or NULL */
    ContentFile *smime_object; /* or an opaque S/MIME object that is */
    bool incomplete; /* something of the source is missing here, and a warning says what */
};

/*
 * `mail` is the mail around a TNEF stream, whose headers may replace properties of `message`; or
 * NULL. With a mail, the notice is kept out of the body, which is yet to be merged. Fails only past
 * a limit. The caller owns the result.
 */
Content *content_of_message(ContentJob *job, MapiMessage *message, const MimePart *mail,
                            bool damaged, GError **error);
void content_free(Content *content);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Content, content_free)

/* tnef_read, counted against the job's limit. The caller owns the result. */
MapiMessage *content_read_tnef(ContentJob *job, GBytes *stream, uint32_t codepage, bool *damaged,
                               GError **error);

/* Moves the notice, if any, to the top of the body. */
void content_show_notice(Content *content);

bool content_is_empty(const Content *content);
void content_drop_file(Content *content, guint index);
void content_drop_calendar(Content *content);

/* How many files there are, those of nested TNEF included. */
uint32_t content_count_files(const Content *content);

/*
 * Marks as cited the pictures that `html` shows, and no others. `html` may be NULL. Returns whether
 * there are any.
 */
bool content_mark_cited(Content *content, const char *html);

/*
 * `html` with each cid: URL that is a key of `urls` replaced by its value. Keys are ids in lower
 * case. The caller frees the result.
 */
char *content_replace_cids(const char *html, GHashTable *urls);

#endif
