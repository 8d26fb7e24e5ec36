/*
 * What a message already shows its reader, apart from its TNEF. Conversion adds only what is not
 * there, which is why a body is not shown twice and why a second conversion changes nothing. The
 * judgement rests on the content itself: no header can claim that the work is done.
 */
#ifndef REWRITE_SHOWN_H
#define REWRITE_SHOWN_H

#include "mime/entity.h"

typedef struct Shown Shown;

/* `mail` must outlive the result, which the caller owns. Attached messages count as files. */
Shown *shown_new(const MimePart *mail);
void shown_free(Shown *shown);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Shown, shown_free)

typedef enum {
    SHOWN_PLAIN,
    SHOWN_HTML,
} ShownKind;

bool shown_has_kind(Shown *shown, ShownKind kind);
/* Whether the bodies of that kind have all the words of the plain `text`, in their order. */
bool shown_has_text(Shown *shown, ShownKind kind, const char *text);
/* Whether some part has the entity's type, name and body. */
bool shown_has_entity(Shown *shown, const Entity *entity);
/*
 * Whether some part is this iCalendar object, apart from descriptions. Those may come from the
 * mail's first text, which need not be the first after a conversion.
 */
bool shown_has_calendar(Shown *shown, GBytes *calendar);
bool shown_has_file_named(Shown *shown, const char *name);

/* The bodies of that kind in `part`, joined, as UTF-8. The caller frees the result. */
char *shown_source(const MimePart *part, ShownKind kind);

typedef struct {
    size_t words;
    size_t other_words;
    size_t shared;  /* in any order */
    size_t leading; /* with which both begin */
} ShownOverlap;

/* How many words two plain texts have, and how many of them both have. */
ShownOverlap shown_overlap(const char *text, const char *other);

#endif
