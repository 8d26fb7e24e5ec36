/*
 * Finds each winmail.dat of a message with its neighbours, and joins its body to the mail around
 * it. This is the only place that decides how. Its two consumers render the result: export/place.c
 * as MIME, and tnef.c as one message for the .msg, TNEF and extraction.
 *
 * The TNEF's body replaces one of the mail only if every word of it was found there, or has been
 * added there. The TNEF's body is left out only if every word of it was found in the mail's.
 * A link that a relay has rewritten in the mail's text leads to the relay's URL, which is the one
 * that the site checks. In every other case both are shown. No header can overrule that.
 */
#ifndef IMPORT_MERGE_H
#define IMPORT_MERGE_H

#include <glib.h>

#include "charset/charset.h"
#include "import/body.h"
#include "mapi/message.h"
#include "mime/part.h"

/* One of the bodies that a mail shows one after the other: a text, or a multipart of its forms. */
typedef struct {
    const MimePart *part;
    char *text;      /* of its plain forms; else of its HTML */
    char *html;      /* NULL if it has none */
    char *html_text; /* NULL without HTML */
    bool is_simple;  /* one plain text, and nothing else */
    bool unlabelled; /* 8-bit text without a charset, read in the TNEF's code page */
    bool claimed;    /* it stands for the body of an earlier winmail.dat */
    bool replaced;   /* one has replaced it */
} MailBody;

/* A part of the message. An attached mail is one part, and has a merge of its own. */
typedef struct {
    const MimePart *part;
    GBytes *tnef;   /* its decoded content if that is TNEF, else NULL */
    bool is_signed; /* it lies within multipart/signed or multipart/encrypted */
} MailPart;

/* A winmail.dat that is merged. */
typedef struct {
    const MimePart *part; /* the TNEF part, or the text in which it is uuencoded */
    GBytes *stream;
    MapiMessage *message; /* owned; the consumer reads it from `stream`, and may take it back */
} Winmail;

typedef struct {
    const MimePart *mail;
    GArray *parts;       /* of MailPart: all, multiparts too, in the order in which they start */
    GPtrArray *winmails; /* of Winmail */
    GPtrArray *bodies;   /* of MailBody, in order; NULL until a winmail.dat is begun */
    GHashTable *texts;   /* borrowed, or NULL: from text parts to what the consumer shows of them */
    size_t work_left;    /* for comparisons; once it is spent, both bodies are shown */
    bool has_replaced;   /* a message has one formatted body, so only one of `bodies` is replaced */
    /* Of the winmail.dat at hand: */
    const MimePart *part;
    const MapiMessage *message;
    CharsetGuess charset; /* for the mail's unlabelled text */
} Merge;

/* Walks `mail`, which must outlive the result. The caller owns that. */
Merge *import_merge_new(const MimePart *mail);
void import_merge_free(Merge *merge);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Merge, import_merge_free)

static inline const MailPart *import_merge_part(const Merge *merge, guint index)
{
    return &g_array_index(merge->parts, MailPart, index);
}

/* Includes a stream in the merge. All are added before the first is begun. The merge owns it. */
Winmail *import_merge_add(Merge *merge, const MimePart *part, GBytes *stream);
/* Makes `winmail`, whose message has been read, the one at hand. */
void import_merge_begin(Merge *merge, const Winmail *winmail, GPtrArray *warnings);

typedef enum {
    MERGE_MAIL_BODY, /* the TNEF's body adds nothing, or there is none */
    MERGE_TNEF_BODY, /* it takes the place of `own` */
    MERGE_BOTH,      /* it is shown where the winmail.dat stood */
} MergeChoice;

typedef struct {
    MergeChoice choice;
    MailBody *own; /* borrowed; NULL for MERGE_BOTH, and if the mail has no body */
    /* For MERGE_TNEF_BODY: */
    char *above; /* the words of `own` that were added to the body, such as a banner; or NULL */
    char *below; /* such as a footer */
    char *links; /* the URLs that a relay wrote in `own` for the body's, a line each; or NULL */
    bool own_is_whole; /* `own` will do as the body's plain form */
} MergeResult;

/* Makes `body` what the result shows of the TNEF's: empty for MERGE_MAIL_BODY. */
MergeResult import_merge_body(Merge *merge, Body *body);
void import_merge_result_clear(MergeResult *result);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(MergeResult, import_merge_result_clear)

/* Whether some body of the mail has all the words of the plain `text`. */
bool import_merge_mail_has(Merge *merge, const char *text);
/* Whether `body` has all the words of `other`, and has HTML if that has. */
bool import_body_contains(const Body *body, const Body *other);
/* Replaces the text of `body` with that of its HTML, if it has letters where that has symbols. */
void import_body_restore_symbols(Body *body);

/* Recognises a file that is both in a mail and in its TNEF: by its name and its bytes. */

typedef GHashTable FileSet;

/* The caller owns the result. */
FileSet *import_file_set_new(void);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(FileSet, g_hash_table_unref)

/* Refers to `data`, and borrows `value`, which is not NULL. Names ignore case, and may be NULL. */
void import_file_set_add(FileSet *set, const char *name, GBytes *data, void *value);
/*
 * The value of that file, or NULL. Mailers that uuencode send each file by itself under its
 * `transport_name`, which may be NULL, and only its description in the TNEF. So without `data`, any
 * file of either name will do.
 */
void *import_file_set_find(FileSet *set, const char *name, const char *transport_name,
                           GBytes *data);

#endif
