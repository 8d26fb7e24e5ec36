/* The exact mail inside a record or a .msg, checked against its stored SHA-256. */
#include <mailscribe/journal.h>

#include "import/import.h"
#include "journal/read.h"
#include "msg/msg.h"
#include "util/checksum.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"

/* Takes over `mail`, which may be NULL, and returns it if it is what the record says. */
static Rope *verified(Rope *mail, const JournalRecord *record, const char *form, GError **error)
{
    uint8_t digest[SHA256_SIZE];

    if (mail == NULL || record->sha256 == NULL)
        return mail;
    checksum_sha256_rope(mail, digest);
    g_autofree char *digits = checksum_hex(digest, sizeof digest);

    if (text_equal(digits, record->sha256))
        return mail;
    rope_free(mail);
    report_error(error, MAILSCRIBE_ERROR_ALTERED,
                 "the record was altered: the mail in its %s does not match its SHA-256", form);
    return NULL;
}

static Rope *from_rfc822(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    if (record->sha256 == NULL)
        report_warning(warnings, "the record has no SHA-256, so its original cannot be checked");
    return verified(rope_of_bytes(record->rfc822), record, "message/rfc822", error);
}

static Rope *from_msg(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    return verified(import_original(record->msg, warnings, error), record, ".msg", error);
}

/* One intact original is enough; a damaged second one gives a warning. */
static Rope *from_both(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    g_autoptr(GError) msg_error = NULL;
    g_autoptr(GError) rfc822_error = NULL;
    g_autoptr(Rope) in_msg = from_msg(record, warnings, &msg_error);
    g_autoptr(Rope) in_rfc822 = from_rfc822(record, warnings, &rfc822_error);

    if (in_msg == NULL && in_rfc822 == NULL) {
        g_propagate_error(error, g_steal_pointer(&rfc822_error));
        return NULL;
    }
    const GError *fault = msg_error != NULL ? msg_error : rfc822_error;

    if (fault != NULL)
        report_warning(warnings, "only one of the record's two originals is sound: %s",
                       fault->message);
    return in_msg != NULL ? g_steal_pointer(&in_msg) : g_steal_pointer(&in_rfc822);
}

MailscribeOutput *mailscribe_original(GBytes *input, GPtrArray *warnings, GError **error)
{
    if (!GUARD(input != NULL, error))
        return NULL;
    if (msg_has_signature(input))
        return import_original(input, warnings, error);
    g_autoptr(MimePart) mail = mime_scan_headers(input, error);

    if (mail == NULL)
        return NULL;
    g_autoptr(JournalRecord) record = journal_read(mail, warnings);

    if (record == NULL || (record->rfc822 == NULL && record->msg == NULL)) {
        report_error(error, MAILSCRIBE_ERROR_NO_ORIGINAL, "%s",
                     record == NULL ? "the input is neither a journal record nor a .msg file"
                                    : "the journal record holds no original");
        return NULL;
    }
    if (record->rfc822 != NULL && record->msg != NULL)
        return from_both(record, warnings, error);
    return record->msg != NULL ? from_msg(record, warnings, error)
                               : from_rfc822(record, warnings, error);
}
