/* A statement's mail and time stamp. Attachments are in base64, which no relay changes. */
#include "evidence/statement.h"

#include <inttypes.h>
#include <mailscribe/journal.h>
#include <nettle/asn1.h>
#include <string.h>

#include "evidence/canonical.h"
#include "mime/compose.h"
#include "util/base64.h"
#include "util/guard.h"

#define CRLF "\r\n"
#define BOUNDARY "_mailscribe_note_"
#define MAGIC_IN_BASE64 "bWFpbHNjcmliZS1ub3Rl"
#define STAMP_TYPE "application/timestamp-reply"

enum {
    ID_BYTES = 16,
    STATUS_GRANTED_WITH_CHANGES = 1
};

/* The caller frees the result. */
static char *subject_of(const Statement *statement)
{
    if (statement->kind == STATEMENT_MANIFEST)
        return g_strdup_printf("Journal manifest %" PRIu64 " of %s", statement->number,
                               statement->node);
    return g_strdup_printf("Journal %s notice of %s",
                           statement->kind == STATEMENT_EXPIRY ? "expiry" : "erasure",
                           statement->node);
}

static void write_headers(Rope *mail, const Statement *statement, const char *to, const char *token)
{
    g_autoptr(GPtrArray) fields = compose_fields_new();
    g_autofree char *host = g_strndup(statement->node, strcspn(statement->node, "/"));
    g_autofree char *from = g_strconcat("mailscribe@", host, NULL);
    g_autofree char *digits = checksum_hex(statement->hash, ID_BYTES);
    g_autofree char *id = g_strdup_printf("<%s@%s>", digits, host);
    g_autofree char *subject = subject_of(statement);

    compose_ascii(fields, MAILSCRIBE_TOKEN_HEADER, token);
    compose_address(fields, "From", NULL, from);
    compose_address(fields, "To", NULL, to != NULL ? to : from);
    compose_ascii(fields, "Subject", subject);
    compose_ascii(fields, "Message-ID", id);
    compose_date(fields, "Date", statement->time);
    compose_ascii(fields, "Auto-Submitted", "auto-generated");
    compose_ascii(fields, MAILSCRIBE_NOTE_HEADER,
                  statement->kind == STATEMENT_MANIFEST ? "manifest" : "notice");
    compose_ascii(fields, "MIME-Version", "1.0");
    compose_ascii(fields, "Content-Type", "multipart/mixed; boundary=\"" BOUNDARY "\"");
    compose_write(mail, fields, CRLF);
}

static void attach(Rope *mail, const char *type, const char *name, GBytes *content)
{
    rope_printf(mail,
                CRLF "--" BOUNDARY CRLF "Content-Type: %s" CRLF
                     "Content-Disposition: attachment; filename=\"%s\"" CRLF
                     "Content-Transfer-Encoding: base64" CRLF CRLF,
                type, name);
    rope_append_base64(mail, rope_of_bytes(content), BASE64_LINE_LENGTH, CRLF);
}

MailscribeOutput *mailscribe_note_mail(GBytes *text, GBytes *stamp, const char *to,
                                       const char *token, GError **error)
{
    g_autoptr(Statement) statement =
        GUARD(text != NULL, error) ? statement_parse(text, error) : NULL;

    if (statement == NULL)
        return NULL;
    Rope *mail = rope_new();

    write_headers(mail, statement, to, token);
    rope_append_text(mail,
                     CRLF "--" BOUNDARY CRLF "Content-Type: text/plain" CRLF CRLF
                          "Keep this message for as long as the journal is kept." CRLF
                          "'mailscribe verify' needs it to show that no record is missing." CRLF);
    /* Not text/plain, whose line ends a mail client may change on saving. */
    attach(mail, "application/octet-stream",
           statement->kind == STATEMENT_MANIFEST ? "manifest.txt" : "notice.txt",
           statement->source);
    if (stamp != NULL)
        attach(mail, STAMP_TYPE, "manifest.tsr", stamp);
    rope_append_text(mail, CRLF "--" BOUNDARY "--" CRLF);
    return mail;
}

bool mailscribe_is_note(GBytes *message)
{
    g_return_val_if_fail(message != NULL, false);
    if (statement_is_bare(message))
        return true;
    g_auto(HeaderBlock) block =
        header_block_split(g_bytes_get_data(message, NULL), g_bytes_get_size(message));

    return header_block_find(&block, MAILSCRIBE_NOTE_HEADER) != NULL;
}

GBytes *stamp_query(GBytes *data)
{
    /* In DER: version 1 and a SHA-256 imprint; then the wish for the authority's certificate. */
    static const uint8_t start[] = {0x30, 0x39, 0x02, 0x01, 0x01, 0x30, 0x31, 0x30,
                                    0x0d, 0x06, 0x09, 0x60, 0x86, 0x48, 0x01, 0x65,
                                    0x03, 0x04, 0x02, 0x01, 0x05, 0x00, 0x04, 0x20};
    static const uint8_t end[] = {0x01, 0x01, 0xff};
    uint8_t query[sizeof start + SHA256_SIZE + sizeof end];

    memcpy(query, start, sizeof start);
    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), query + sizeof start);
    memcpy(query + sizeof start + SHA256_SIZE, end, sizeof end);
    return g_bytes_new(query, sizeof query);
}

bool stamp_is_granted(GBytes *reply, GBytes *data)
{
    size_t size = 0;
    const uint8_t *der = g_bytes_get_data(reply, &size);
    struct asn1_der_iterator response;
    struct asn1_der_iterator status;
    uint8_t digest[SHA256_SIZE];
    uint32_t code = 0;

    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), digest);
    return asn1_der_iterator_first(&response, size, der) == ASN1_ITERATOR_CONSTRUCTED &&
           asn1_der_decode_constructed_last(&response) == ASN1_ITERATOR_CONSTRUCTED &&
           asn1_der_decode_constructed(&response, &status) == ASN1_ITERATOR_PRIMITIVE &&
           status.type == ASN1_INTEGER && asn1_der_get_uint32(&status, &code) &&
           code <= STATUS_GRANTED_WITH_CHANGES &&
           asn1_der_iterator_next(&response) == ASN1_ITERATOR_CONSTRUCTED &&
           memmem(response.data, response.length, digest, sizeof digest) != NULL;
}

/* Decodes up to the next boundary. The caller owns the result. */
static GBytes *decode_attachment(const char *start, const char *end)
{
    const char *boundary = memchr(start, '-', (size_t)(end - start));
    const size_t length = (size_t)((boundary != NULL ? boundary : end) - start);
    uint8_t *data = g_malloc(length / 4 * 3 + 3);
    int state = 0;
    guint saved = 0;

    return g_bytes_new_take(data, g_base64_decode_step(start, length, data, &state, &saved));
}

static const char *find_text_in(const char *start, const char *end, const char *text)
{
    return start != NULL ? memmem(start, (size_t)(end - start), text, strlen(text)) : NULL;
}

/* The daemon calls this too, and holds a key. So it knows our layout, and parses no MIME. */
GBytes *statement_mail_read(GBytes *mail, bool *stamped)
{
    size_t size = 0;
    const char *text = g_bytes_get_data(mail, &size);
    const char *start = size > 0 ? find_text_in(text, text + size, "\n" MAGIC_IN_BASE64) : NULL;

    *stamped = false;
    if (start == NULL)
        return NULL;
    const char *end = text + size;
    GBytes *statement = decode_attachment(start, end);
    /* In DER, a reply that is long enough to hold a stamp starts with 30 8x. */
    const char *reply = find_text_in(find_text_in(start, end, STAMP_TYPE), end, "\nMI");
    g_autoptr(GBytes) stamp = reply != NULL ? decode_attachment(reply, end) : NULL;

    *stamped = stamp != NULL && stamp_is_granted(stamp, statement);
    return statement;
}
