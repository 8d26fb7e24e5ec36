/* Finds TNEF in one leaf of a mail. */
#ifndef CONVERT_LOCATE_H
#define CONVERT_LOCATE_H

#include "mime/part.h"

/* The decoded stream if the part is TNEF, or NULL. The caller owns the result. */
GBytes *locate_tnef_part(const MimePart *part);

typedef struct {
    size_t start; /* of the begin line, in the text that was searched */
    size_t end;   /* after the end line */
    GBytes *data;
    char *name;
} UuBlock;

/* The uuencoded files in decoded plain text, as an array of UuBlock. The caller owns it. */
GPtrArray *locate_uuencoded(GBytes *text);

/* The code page that the mail around a TNEF part gives its 8-bit strings (MS-OXTNEF 5.1.2). */
uint32_t locate_codepage(const MimePart *part);

#endif
