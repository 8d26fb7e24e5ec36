/* The forms in which export writes a record. */
#ifndef CLI_EXPORT_FORM_H
#define CLI_EXPORT_FORM_H

#include "search/match.h"

typedef enum {
    EXPORT_RECORD, /* the record as the archive has it */
    EXPORT_EML,    /* the exact original */
    EXPORT_MSG,    /* the record's .msg, or one made from its original */
    EXPORT_MBOX,   /* the original as an entry of an mbox */
    EXPORT_NOTHING
} ExportForm;

/*
 * For a `message` that has matched. Plain mail is its own record and original. Fails if the
 * original is missing or was altered. It parses mail, so it runs in a worker. The caller owns the
 * result.
 */
GBytes *export_form_render(ExportForm form, GBytes *message, const Finding *finding,
                           GPtrArray *warnings, GError **error);

#endif
