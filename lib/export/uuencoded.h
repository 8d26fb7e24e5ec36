/* Plain text with a uuencoded WINMAIL.DAT, as mail was sent before MIME. */
#ifndef EXPORT_UUENCODED_H
#define EXPORT_UUENCODED_H

#include "import/locate.h"
#include "mime/entity.h"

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

#endif
