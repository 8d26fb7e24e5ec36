/* Finds TNEF in one leaf of a mail. */
#ifndef IMPORT_LOCATE_H
#define IMPORT_LOCATE_H

#include <glib.h>
#include <stdbool.h>

#include "mime/part.h"

/* The decoded stream if the part is TNEF, or NULL. The caller owns the result. */
GBytes *import_find_tnef(const MimePart *part);

/* Whether broken MIME has left a TNEF part inside the part's body. */
bool import_part_hides_tnef(const MimePart *part);

/* Whether the part's type is one of TNEF's, whatever it holds. */
bool import_has_tnef_type(const MimePart *part);

/* Whether a name or a type, either of which may be NULL, is that of an Outlook message file. */
bool import_is_named_msg(const char *name, const char *type);

/* Whether the part is plain text or HTML that is shown in place: neither a file nor TNEF. */
bool import_is_body_text(const MimePart *part);
/* Its decoded `data` in UTF-8, unflowed, and still HTML if it was. The caller frees the result. */
char *import_body_text(const MimePart *part, GBytes *data);

typedef struct {
    size_t start; /* of the begin line, in the text that was searched */
    size_t end;   /* after the end line */
    GBytes *data;
    char *name;
    bool complete; /* false for TNEF whose end line is missing */
} UuBlock;

/* The uuencoded files in decoded plain text, as pointers to UuBlock. The caller owns them. */
GPtrArray *import_find_uuencoded(GBytes *text);
/* `text` without those blocks. The caller owns the result. */
GBytes *import_text_around(GBytes *text, const GPtrArray *blocks);

/* The code page that the mail around a TNEF part gives its 8-bit strings (MS-OXTNEF 5.1.2). */
uint32_t import_tnef_codepage(const MimePart *part);

#endif
