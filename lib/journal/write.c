/* Puts a record together: outer headers, the Envelope-Part and the original. */
#include "journal/write.h"

#include <inttypes.h>
#include <string.h>

#include "address/address.h"
#include "import/import.h"
#include "journal/format.h"
#include "journal/smtp-safe.h"
#include "mime/compose.h"
#include "mime/gmime.h"
#include "util/base64.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"

#define CRLF "\r\n"

enum {
    BOUNDARY_DIGEST_SIZE = 16,
    /* The most that a .msg may weigh in base64. An HTML mail takes about five times its size. */
    MAX_MSG_FACTOR = 8,
    MAX_MSG_ALLOWANCE = 512 * 1024
};

typedef struct {
    Rope *body;
    char *boundary; /* from the mail's digest, so the mail cannot hold it */
    bool eight_bit;
    SmtpRepairs repairs;
} Parts;

/* The piler archiver can lose an attached mail's body if another header follows its type. */
static void start_part(Parts *parts, const char *disposition, const char *encoding,
                       const char *type)
{
    rope_printf(parts->body, "%s--%s" CRLF, rope_size(parts->body) > 0 ? CRLF : "",
                parts->boundary);
    if (disposition != NULL)
        rope_printf(parts->body, "Content-Disposition: %s" CRLF, disposition);
    if (encoding != NULL)
        rope_printf(parts->body, "Content-Transfer-Encoding: %s" CRLF, encoding);
    rope_printf(parts->body, "Content-Type: %s" CRLF CRLF, type);
}

static bool has_long_line(const char *lines)
{
    for (size_t length; *lines != '\0'; lines += length + 1) {
        length = strcspn(lines, "\n");
        if (length > JOURNAL_MAX_LINE)
            return true;
    }
    return false;
}

/* The caller frees the result. */
static char *quoted_printable(const char *text)
{
    GMimeEncoding encoder;

    g_mime_encoding_init_encode(&encoder, GMIME_CONTENT_ENCODING_QUOTEDPRINTABLE);
    char *encoded = g_malloc(g_mime_encoding_outlen(&encoder, strlen(text)) + 1);

    encoded[g_mime_encoding_flush(&encoder, text, strlen(text), encoded)] = '\0';
    return encoded;
}

/*
 * Takes the soft breaks out of the lines of addresses, which piler would cut there. Such a line is
 * longer than RFC 2045 allows, but no longer than SMTP does.
 */
static void unfold_addresses(char *encoded)
{
    char *out = encoded;
    const char *line = out;
    bool is_free_text = false;
    bool continued = false;

    for (size_t length; *encoded != '\0'; encoded += length) {
        const size_t width = strcspn(encoded, "\n");

        length = width + (encoded[width] != '\0');
        if (!continued) {
            is_free_text = g_str_has_prefix(encoded, "Subject:") ||
                           g_str_has_prefix(encoded, "Message-Id:") ||
                           g_str_has_prefix(encoded, "Label:");
        }
        if (continued && !is_free_text && (size_t)(out - line) + width <= JOURNAL_MAX_LINE)
            out -= strlen("=\n");
        else
            line = out;
        continued = width > 0 && encoded[width - 1] == '=';
        memmove(out, encoded, length);
        out += length;
    }
    *out = '\0';
}

/*
 * An MTA that downgrades 8-bit parts breaks the record's signature, so the Envelope-Part is 8bit
 * only where the original already is. piler reads only records that are `with_mail`.
 */
static void add_envelope_part(Parts *parts, const char *lines, bool with_mail)
{
    const bool ascii = text_is_ascii(lines, strlen(lines));
    const bool needs_encoding = has_long_line(lines) || (!ascii && !parts->eight_bit);
    g_autofree char *encoded = needs_encoding ? quoted_printable(lines) : NULL;

    if (encoded != NULL && with_mail)
        unfold_addresses(encoded);
    g_autofree char *text = text_with_newlines(encoded != NULL ? encoded : lines, CRLF);
    const char *plain = ascii ? "7bit" : "8bit";

    start_part(parts, NULL, encoded != NULL ? "quoted-printable" : plain,
               ascii ? "text/plain; charset=\"us-ascii\"" : "text/plain; charset=\"utf-8\"");
    rope_append_text(parts->body, text);
}

/* mailparser, and so Open Archiver, reads an attached mail only if it is inline. */
static void add_mail_part(Parts *parts, GBytes *mail, bool is_copy)
{
    const char *disposition = is_copy ? "inline; " JOURNAL_COPY_PARAMETER "=7bit" : "inline";

    start_part(parts, disposition, parts->eight_bit ? "8bit" : NULL, "message/rfc822");
    rope_append_rope(parts->body, smtp_safe_encode(mail, &parts->repairs));
}

/* Takes over `msg`. */
static void add_msg_part(Parts *parts, Rope *msg)
{
    start_part(parts, "attachment; filename=\"original.msg\"", "base64",
               "application/vnd.ms-outlook; name=\"original.msg\"");
    rope_append_base64(parts->body, msg, BASE64_LINE_LENGTH, CRLF);
}

/* Under a type that no archiver takes for a second original. */
static void add_found_part(Parts *parts, GBytes *file)
{
    start_part(parts, "attachment; filename=\"imported.bin\"; " JOURNAL_FOUND_PARAMETER "=yes",
               "base64", "application/octet-stream");
    rope_append_base64(parts->body, rope_of_bytes(file), BASE64_LINE_LENGTH, CRLF);
}

/* The repairs stand in the epilogue, where no archiver takes them for an attachment. */
static void close_parts(Parts *parts, const GPtrArray *epilogue)
{
    rope_printf(parts->body, CRLF "--%s--" CRLF, parts->boundary);
    compose_write(parts->body, epilogue, CRLF);
    if (parts->repairs.list == NULL)
        return;
    rope_append_text(parts->body, JOURNAL_REPAIRS_LINE CRLF);
    rope_append_base64(parts->body, rope_of_bytes(parts->repairs.list), BASE64_LINE_LENGTH, CRLF);
    rope_append_text(parts->body, CRLF);
    g_clear_pointer(&parts->repairs.list, g_bytes_unref);
}

/* Takes over `msg`. Either it or `rfc822` may be NULL. The caller owns the result. */
static Rope *assemble(GPtrArray *fields, const GPtrArray *epilogue, const JournalSummary *summary,
                      const char *lines, GBytes *rfc822, bool is_copy, Rope *msg, GBytes *found_as)
{
    g_autofree char *digits = checksum_hex(summary->digest, BOUNDARY_DIGEST_SIZE);
    g_autofree char *boundary = g_strdup_printf("_journal_%s_", digits);
    Parts parts = {.body = rope_new(), .boundary = boundary};
    Rope *record = rope_new();

    parts.eight_bit =
        rfc822 != NULL && !text_is_ascii(g_bytes_get_data(rfc822, NULL), g_bytes_get_size(rfc822));
    add_envelope_part(&parts, lines, rfc822 != NULL);
    if (rfc822 != NULL)
        add_mail_part(&parts, rfc822, is_copy);
    if (msg != NULL)
        add_msg_part(&parts, msg);
    if (found_as != NULL)
        add_found_part(&parts, found_as);
    close_parts(&parts, epilogue);
    compose_ascii(fields, JOURNAL_NEWLINE_HEADER,
                  parts.repairs.bare_lf ? JOURNAL_NEWLINE_LF : NULL);
    compose_ascii(fields, "MIME-Version", "1.0");
    compose_ascii(fields, "Content-Type", "multipart/mixed");
    compose_parameter(fields, "boundary", boundary);
    compose_ascii(fields, "Content-Transfer-Encoding", parts.eight_bit ? "8bit" : NULL);
    compose_write(record, fields, CRLF);
    rope_append_text(record, CRLF);
    rope_append_rope(record, parts.body);
    return record;
}

/* The address of the envelope's recipients if they are all one mailbox, borrowed; else NULL. */
static const char *only_mailbox(const MailscribeEnvelope *envelope)
{
    const char *only = NULL;

    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];

        if (i > 0 && !address_equal(only, recipient->address))
            return NULL;
        only = recipient->address;
    }
    return only;
}

/*
 * Every part and recipient costs about 2 KB in a .msg, so a small mail could make a record that the
 * archive refuses. The caller owns the result.
 */
static Rope *proportionate_msg(GBytes *saved, GBytes *mail, ImportDelivery delivery,
                               GPtrArray *warnings, GError **error)
{
    const uint64_t size = g_bytes_get_size(saved);

    delivery.max_size = (size * MAX_MSG_FACTOR + MAX_MSG_ALLOWANCE) / 4 * 3; /* before base64 */
    g_autoptr(Rope) msg = import_mail_as_msg(saved, mail, &delivery, warnings, error);

    if (msg == NULL || rope_size(msg) <= delivery.max_size)
        return g_steal_pointer(&msg);
    report_error(error, MAILSCRIBE_ERROR_LIMIT,
                 "a .msg of %" PRIu64 " bytes is out of proportion to a mail of %" PRIu64,
                 rope_size(msg), size);
    return NULL;
}

/* The caller frees the result. */
static char *join_addresses(const GPtrArray *addresses)
{
    GString *text = g_string_new(NULL);

    for (guint i = 0; i < addresses->len; i++)
        g_string_append_printf(text, "%s\n", (const char *)addresses->pdata[i]);
    return g_string_free(text, FALSE);
}

/*
 * Of a record's options, only the Bcc rows that they leave change its .msg. So `built`, unless it
 * is NULL, keeps the GBytes of each by those rows. The caller owns the result.
 */
static Rope *shared_msg(GBytes *saved, GBytes *mail, ImportDelivery delivery, GHashTable *built,
                        GPtrArray *warnings, GError **error)
{
    if (built == NULL)
        return proportionate_msg(saved, mail, delivery, warnings, error);
    g_autofree char *rows = join_addresses(delivery.bcc);
    GBytes *bytes = g_hash_table_lookup(built, rows);

    if (bytes == NULL) {
        g_autoptr(Rope) msg = proportionate_msg(saved, mail, delivery, warnings, error);

        if (msg == NULL)
            return NULL;
        bytes = rope_flatten(msg);
        g_hash_table_insert(built, g_steal_pointer(&rows), bytes);
    }
    return rope_of_bytes(bytes);
}

/* With a `reason`, the mail is not parsed, and the record holds message/rfc822 and names it. */
static Rope *write_record(GBytes *saved, GBytes *mail, const MailscribeEnvelope *envelope,
                          const MailscribeRecordOptions *options, const char *reason,
                          GHashTable *built, GPtrArray *warnings)
{
    g_autoptr(JournalSummary) summary = journal_summary_new(saved, mail, envelope, reason == NULL);
    g_autoptr(GPtrArray) bcc = g_ptr_array_new();
    g_autofree char *lines = journal_lines(summary, envelope, options, bcc);
    const ImportDelivery delivery = {.received = envelope->received,
                                     .message_id = summary->message_id,
                                     .bcc = bcc,
                                     .mailbox = only_mailbox(envelope),
                                     .digest = summary->digest};
    g_autoptr(GError) failure = NULL;
    Rope *msg = NULL;

    reason = reason != NULL ? reason : options->fallback;
    if (reason == NULL && options->format != MAILSCRIBE_RECORD_RFC822)
        msg = shared_msg(saved, mail, delivery, built, warnings, &failure);
    if (failure != NULL) {
        reason = failure->message;
        report_warning(warnings, "the record holds message/rfc822 and no .msg: %s", reason);
    }
    g_autoptr(GPtrArray) epilogue = compose_fields_new();
    g_autoptr(GPtrArray) fields =
        journal_outer_headers(summary, envelope, options, lines, reason, epilogue);

    if (msg == NULL)
        return assemble(fields, epilogue, summary, lines, saved, false, NULL, options->found_as);
    if (options->format != MAILSCRIBE_RECORD_BOTH)
        return assemble(fields, epilogue, summary, lines, NULL, false, msg, options->found_as);
    /* The .msg holds the exact mail, so the other need not risk the signature on a 7-bit relay. */
    g_autoptr(GBytes) copy = journal_seven_bit_copy(mail);

    return assemble(fields, epilogue, summary, lines, copy != NULL ? copy : saved, copy != NULL,
                    msg, options->found_as);
}

static const MailscribeRecordOptions *or_defaults(const MailscribeRecordOptions *options)
{
    static const MailscribeRecordOptions defaults;

    return options != NULL ? options : &defaults;
}

static bool has_recipient(const MailscribeEnvelope *envelope, GError **error)
{
    if (envelope->recipients->len == 0)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "a journal record needs a recipient");
    return true;
}

Rope *journal_write(GBytes *saved, GBytes *mail, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *warnings, GError **error)
{
    if (!has_recipient(envelope, error))
        return NULL;
    return write_record(saved, mail, envelope, or_defaults(options), NULL, NULL, warnings);
}

GPtrArray *journal_write_several(GBytes *mail, const MailscribeEnvelope *envelope,
                                 const GPtrArray *options, GError **error)
{
    if (!has_recipient(envelope, error))
        return NULL;
    g_autoptr(GBytes) wire_form = mailscribe_undo_saving(mail, NULL);
    g_autoptr(GHashTable) built = NULL;
    GPtrArray *records = g_ptr_array_new_with_free_func((GDestroyNotify)rope_free);

    if (options->len > 1)
        built =
            g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_bytes_unref);
    for (guint i = 0; i < options->len; i++)
        g_ptr_array_add(
            records, write_record(mail, wire_form, envelope, options->pdata[i], NULL, built, NULL));
    return records;
}

MailscribeOutput *mailscribe_journal(GBytes *mail, const MailscribeEnvelope *envelope,
                                     const MailscribeRecordOptions *options, GPtrArray *warnings,
                                     GError **error)
{
    if (!GUARD(mail != NULL, error) || !GUARD(envelope != NULL, error) ||
        !GUARD(options == NULL || options->format <= MAILSCRIBE_RECORD_BOTH, error))
        return NULL;
    g_autoptr(GBytes) wire_form = mailscribe_undo_saving(mail, NULL);

    return journal_write(mail, wire_form, envelope, options, warnings, error);
}

MailscribeOutput *mailscribe_journal_unparsed(GBytes *mail, const MailscribeEnvelope *envelope,
                                              const MailscribeRecordOptions *options,
                                              const char *reason)
{
    g_return_val_if_fail(mail != NULL && envelope != NULL, NULL);
    return write_record(mail, mail, envelope, or_defaults(options),
                        reason != NULL ? reason : "not parsed", NULL, NULL);
}
