/* The forms in which export writes a record. */
#ifndef CLI_EXPORT_FORM_H
#define CLI_EXPORT_FORM_H

#include "finder.h"

typedef enum {
    EXPORT_RECORD, /* the record as the archive has it */
    EXPORT_EML,    /* the exact original */
    EXPORT_MSG,    /* the record's .msg, or one made from its original */
    EXPORT_MBOX    /* the original as an entry of an mbox */
} ExportForm;

/* Fails if the original is missing or was altered. The caller owns the result. */
GBytes *export_form_render(ExportForm form, const ArchiveMessage *message,
                           const MailscribeMatch *match, GPtrArray *warnings, GError **error);

#endif
