/* See mta.h. libmilter's prototypes lack const; it changes none of these strings. */
#include "daemon/mta.h"

#include <errno.h>
#include <unistd.h>

#include "util/failure.h"
#include "util/report.h"

enum {
    /* Postfix searches its queue file for each change, and some thousands crash its cleanup. */
    MAX_HEADER_CHANGES = 100
};

const char *mta_macro(const Mta *mta, const char *name)
{
    const char *value = smfi_getsymval(mta->context, (char *)name);

    return value != NULL && *value != '\0' ? value : NULL;
}

sfsistat mta_tempfail(const Mta *mta, const char *text)
{
    smfi_setreply(mta->context, (char *)"451", (char *)"4.3.0", (char *)text);
    return SMFIS_TEMPFAIL;
}

static bool edit_header(const Mta *mta, const MailscribeHeaderEdit *edit, int present)
{
    const int kept = edit->value != NULL ? 1 : 0;

    /* Deletes from the last down: Postfix renumbers the remaining headers, Sendmail does not. */
    for (int index = present; index > kept; index--) {
        if (smfi_chgheader(mta->context, edit->name, index, NULL) != MI_SUCCESS)
            return false;
    }
    if (edit->value == NULL)
        return true;
    g_autofree char *value = g_strconcat(mta->exact_headers ? " " : "", edit->value, NULL);

    return (present > 0 ? smfi_chgheader(mta->context, edit->name, 1, value)
                        : smfi_addheader(mta->context, edit->name, value)) == MI_SUCCESS;
}

/* Postfix fails the message if anything, even smfi_progress, comes between these calls. */
static bool replace_body(const Mta *mta, const WorkerRewrite *rewrite, GError **error)
{
    g_autofree unsigned char *chunk = g_malloc(MILTER_CHUNK_SIZE);
    uint64_t offset = 0;

    do {
        const size_t size = MIN(rewrite->body_size - offset, MILTER_CHUNK_SIZE);

        errno = EIO;
        if (pread(rewrite->body_fd, chunk, size, (off_t)offset) != (ssize_t)size)
            return system_failure(error, errno, "cannot read the new body");
        if (smfi_replacebody(mta->context, chunk, (int)size) != MI_SUCCESS)
            return system_failure(error, errno, "cannot give the new body to the MTA");
        offset += size;
    } while (offset < rewrite->body_size);
    return true;
}

bool mta_can_apply(const Transaction *transaction, const WorkerRewrite *rewrite, GError **error)
{
    const GPtrArray *edits = rewrite->header_edits;
    int changes = 0;

    for (guint i = 0; edits != NULL && i < edits->len && changes <= MAX_HEADER_CHANGES; i++) {
        const MailscribeHeaderEdit *edit = edits->pdata[i];
        const int present = transaction_count_headers(transaction, edit->name);

        changes += MAX(present, 1);
    }
    return changes <= MAX_HEADER_CHANGES ||
           report_error(error, MAILSCRIBE_ERROR_LIMIT, "more than %d headers would have to change",
                        MAX_HEADER_CHANGES);
}

bool mta_apply(const Mta *mta, const Transaction *transaction, const WorkerRewrite *rewrite,
               GError **error)
{
    if (!replace_body(mta, rewrite, error))
        return false;
    for (guint i = 0; i < rewrite->header_edits->len; i++) {
        const MailscribeHeaderEdit *edit = rewrite->header_edits->pdata[i];

        errno = EIO;
        if (!edit_header(mta, edit, transaction_count_headers(transaction, edit->name)))
            return system_failure(error, errno, "cannot have the MTA change %s", edit->name);
    }
    return true;
}
