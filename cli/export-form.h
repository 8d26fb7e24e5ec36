/* The forms in which export writes a record. */
#ifndef CLI_EXPORT_FORM_H
#define CLI_EXPORT_FORM_H

#include "search/match.h"

typedef enum {
    EXPORT_RECORD,  /* the record as the archive has it */
    EXPORT_EML,     /* the exact original */
    EXPORT_MSG,     /* the record's .msg, or one made from its original */
    EXPORT_MBOX,    /* the original as an entry of an mbox */
    EXPORT_MAILDIR, /* the original as it was delivered: converted, and with LF line ends */
    EXPORT_HTML,    /* the mail's part of a page, and its files; see export_form_read_page */
    EXPORT_NOTHING
} ExportForm;

/*
 * For a `message` that has matched. Plain mail is its own record and original. Fails if the
 * original is missing or was altered. It parses mail, so it runs in a worker. The caller owns the
 * result.
 */
GBytes *export_form_render(ExportForm form, GBytes *message, const Finding *finding,
                           GPtrArray *warnings, GError **error);

/*
 * Takes apart what a worker made of EXPORT_HTML. Returns the PageFile, or NULL if they are
 * malformed or have a name that is not safe. The caller owns the array, and frees `*html`.
 */
GPtrArray *export_form_read_page(GBytes *rendered, char **html);

#endif
