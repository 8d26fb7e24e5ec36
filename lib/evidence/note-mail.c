/* See note-mail.h. Attachments are in base64, which no relay changes. */
#include "evidence/note-mail.h"

#include <inttypes.h>
#include <mailscribe/journal.h>
#include <string.h>

#include "evidence/canonical.h"
#include "mime/compose.h"
#include "util/base64.h"

#define CRLF "\r\n"
#define BOUNDARY "_mailscribe_note_"
#define MAGIC_IN_BASE64 "bWFpbHNjcmliZS1ub3Rl"
#define STAMP_TYPE "application/timestamp-reply"

enum {
    ID_BYTES = 16
};

/* The caller frees the result. */
static char *subject_of(const Note *note)
{
    if (note->kind == NOTE_MANIFEST)
        return g_strdup_printf("Journal manifest %" PRIu64 " of %s", note->number, note->node);
    return g_strdup_printf("Journal %s notice of %s",
                           note->kind == NOTE_EXPIRY ? "expiry" : "erasure", note->node);
}

static void write_headers(Rope *mail, const Note *note, const char *to, const char *token)
{
    g_autoptr(GPtrArray) fields = compose_fields_new();
    g_autofree char *host = g_strndup(note->node, strcspn(note->node, "/"));
    g_autofree char *from = g_strconcat("mailscribe@", host, NULL);
    g_autofree char *digits = checksum_hex(note->hash, ID_BYTES);
    g_autofree char *id = g_strdup_printf("<%s@%s>", digits, host);
    g_autofree char *subject = subject_of(note);

    compose_ascii(fields, MAILSCRIBE_TOKEN_HEADER, token);
    compose_address(fields, "From", NULL, from);
    compose_address(fields, "To", NULL, to != NULL ? to : from);
    compose_ascii(fields, "Subject", subject);
    compose_ascii(fields, "Message-ID", id);
    compose_date(fields, "Date", note->time);
    compose_ascii(fields, "Auto-Submitted", "auto-generated");
    compose_ascii(fields, MAILSCRIBE_NOTE_HEADER,
                  note->kind == NOTE_MANIFEST ? "manifest" : "notice");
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

Rope *note_mail_write(const Note *note, GBytes *stamp, const char *to, const char *token)
{
    Rope *mail = rope_new();

    write_headers(mail, note, to, token);
    rope_append_text(mail,
                     CRLF "--" BOUNDARY CRLF "Content-Type: text/plain" CRLF CRLF
                          "Keep this message for as long as the journal is kept." CRLF
                          "'mailscribe verify' needs it to show that no record is missing." CRLF);
    /* Not text/plain, whose line ends a mail client may change on saving. */
    attach(mail, "application/octet-stream",
           note->kind == NOTE_MANIFEST ? "manifest.txt" : "notice.txt", note->source);
    if (stamp != NULL)
        attach(mail, STAMP_TYPE, "manifest.tsr", stamp);
    rope_append_text(mail, CRLF "--" BOUNDARY "--" CRLF);
    return mail;
}

bool note_mail_is_marked(GBytes *mail)
{
    g_auto(HeaderBlock) block =
        header_block_split(g_bytes_get_data(mail, NULL), g_bytes_get_size(mail));

    return header_block_find(&block, MAILSCRIBE_NOTE_HEADER) != NULL;
}

static bool stamp_is_of(GBytes *stamp, GBytes *note)
{
    uint8_t digest[SHA256_SIZE];
    size_t size = 0;
    const void *data = g_bytes_get_data(stamp, &size);

    checksum_sha256(g_bytes_get_data(note, NULL), g_bytes_get_size(note), digest);
    return size > 0 && memmem(data, size, digest, sizeof digest) != NULL;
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
GBytes *note_mail_read(GBytes *mail, bool *stamped)
{
    size_t size = 0;
    const char *text = g_bytes_get_data(mail, &size);
    const char *start = size > 0 ? find_text_in(text, text + size, "\n" MAGIC_IN_BASE64) : NULL;

    *stamped = false;
    if (start == NULL)
        return NULL;
    const char *end = text + size;
    GBytes *note = decode_attachment(start, end);
    /* In DER, a reply that is long enough to hold a stamp starts with 30 8x. */
    const char *reply = find_text_in(find_text_in(start, end, STAMP_TYPE), end, "\nMI");
    g_autoptr(GBytes) stamp = reply != NULL ? decode_attachment(reply, end) : NULL;

    *stamped = stamp != NULL && stamp_is_of(stamp, note);
    return note;
}
