/* See dkim.h. */
#include "evidence/dkim.h"

#include <locale.h>
#include <mailscribe/journal.h>
#include <string.h>
#include <time.h>

#include "evidence/canonical.h"
#include "util/report.h"

#define SIGNATURE_HEADER "DKIM-Signature"
#define FOLD "\r\n "

enum {
    FOLD_COLUMN = 76,
    MAX_MESSAGE_ID = 500,
    /* Bounds the work that a forged h= tag can ask for. */
    MAX_NAMES_BYTES = 8192
};

/* Signed even where absent, since adding one would change what a reader makes of the record. */
static const char *const reserved_names[] = {"from",
                                             "sender",
                                             "reply-to",
                                             "to",
                                             "cc",
                                             "bcc",
                                             "subject",
                                             "content-transfer-encoding",
                                             "content-disposition",
                                             "x-mailscribe-original-newline",
                                             "x-mailscribe-queue-id",
                                             "x-mailscribe-client-address",
                                             "x-mailscribe-host",
                                             "x-mailscribe-login",
                                             "x-mailscribe-sender-names",
                                             "x-mailscribe-recipient-names",
                                             "x-ms-exchange-parent-message-id",
                                             MAILSCRIBE_FALLBACK_HEADER,
                                             MAILSCRIBE_NOTE_HEADER};

/* Relays rewrite these, as Postfix does for masquerade_domains, so z= has a copy of each. */
static const char *const address_names[] = {"From", "Sender", "Reply-To", "To", "Cc"};

void signed_mail_clear(SignedMail *mail)
{
    g_clear_pointer(&mail->message_id, g_free);
}

/* The canonical value of `field`, which may be NULL. The caller frees the result. */
static char *value_of(const HeaderField *field)
{
    GString *value = g_string_new(NULL);

    if (field != NULL)
        canonical_append_value(value, field->value, field->value_length);
    return g_string_free(value, FALSE);
}

/* Reads only the form in which records are dated. */
static int64_t read_date(const char *text)
{
    const locale_t english = newlocale(LC_ALL_MASK, "C", NULL);
    struct tm fields = {0};
    const char *end = strptime_l(text, "%a, %d %b %Y %H:%M:%S %z", &fields, english);
    const long offset = fields.tm_gmtoff;

    freelocale(english);
    return end != NULL ? timegm(&fields) - offset : TIME_UNKNOWN;
}

static SignedMail identify(const HeaderBlock *block)
{
    g_autofree char *id = value_of(header_block_find(block, "Message-ID"));
    g_autofree char *date = value_of(header_block_find(block, "Date"));

    return (SignedMail){
        .message_id = *id != '\0' ? canonical_word(id, strnlen(id, MAX_MESSAGE_ID)) : g_strdup("-"),
        .time = read_date(date),
        .carries_statement = header_block_find(block, MAILSCRIBE_NOTE_HEADER) != NULL};
}

/* `tags` is the signature's value, up to and including "b=". */
static void hash_headers(SignedMail *mail, const HeaderBlock *block, const char *names,
                         const char *tags, size_t length)
{
    g_autoptr(GString) text = g_string_sized_new(block->body + length);

    canonical_append_fields(text, block, names);
    g_string_append(text, "dkim-signature:");
    canonical_append_value(text, tags, length);
    checksum_sha256(text->str, text->len, mail->header_hash);
}

static void take_fingerprint(SignedMail *mail)
{
    uint8_t both[SHA256_SIZE + SIGNATURE_SIZE];

    memcpy(both, mail->header_hash, SHA256_SIZE);
    memcpy(both + SHA256_SIZE, mail->signature, SIGNATURE_SIZE);
    checksum_sha256(both, sizeof both, mail->fingerprint);
}

/* Takes a mail in chunks: keeps its headers and hashes its body. */
typedef struct {
    GString *headers;
    bool in_body;
    BodyHash body;
} MailSplitter;

static bool split_chunk(const uint8_t *data, size_t size, void *context)
{
    MailSplitter *splitter = context;
    GString *headers = splitter->headers;
    const char *text = (const char *)data;

    while (size > 0 && !splitter->in_body) {
        const char *end = memchr(text, '\n', size);
        const size_t length = end != NULL ? (size_t)(end - text) + 1 : size;

        if (headers->len + length > MAX_HEADER_BYTES)
            return false;
        g_string_append_len(headers, text, (gssize)length);
        splitter->in_body =
            headers->len >= 3 && memcmp(headers->str + headers->len - 3, "\n\r\n", 3) == 0;
        text += length;
        size -= length;
    }
    body_hash_update(&splitter->body, text, size);
    return true;
}

static void append_name(GString *names, const char *name, size_t length)
{
    if (names->len > 0)
        g_string_append_c(names, ':');
    for (size_t i = 0; i < length; i++)
        g_string_append_c(names, g_ascii_tolower(name[i]));
}

/* Names each header once more than it occurs, so that a second one breaks the signature. */
static char *names_to_sign(const HeaderBlock *block)
{
    GString *names = g_string_new(NULL);

    for (guint i = 0; i < block->fields->len; i++) {
        const HeaderField *field = &g_array_index(block->fields, HeaderField, i);

        append_name(names, field->name, field->name_length);
        append_name(names, field->name, field->name_length);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(reserved_names); i++) {
        if (header_block_find(block, reserved_names[i]) == NULL)
            append_name(names, reserved_names[i], strlen(reserved_names[i]));
    }
    return g_string_free(names, FALSE);
}

static void append_folded(GString *out, const char *names)
{
    size_t column = strlen(" h=");

    for (size_t length; *names != '\0'; names += length) {
        length = strcspn(names, ":");
        length += names[length] == ':';
        if (column + length > FOLD_COLUMN) {
            g_string_append(out, FOLD);
            column = 1;
        }
        g_string_append_len(out, names, (gssize)length);
        column += length;
    }
}

/* In DKIM's quoted-printable (RFC 6376, section 2.11), with "|" encoded too. */
static void append_copy(GString *tags, const char *name, const char *value)
{
    size_t line_start = tags->len;

    g_string_append_printf(tags, "%s:", name);
    for (; *value != '\0'; value++) {
        if (tags->len - line_start + strlen(" z==XX") > FOLD_COLUMN)
            line_start = g_string_append(tags, FOLD)->len;
        if (g_ascii_isgraph(*value) && strchr(";=|", *value) == NULL)
            g_string_append_c(tags, *value);
        else
            g_string_append_printf(tags, "=%02X", (uint8_t)*value);
    }
}

static void append_copies(GString *tags, const HeaderBlock *block)
{
    const char *separator = ";" FOLD "z=";

    for (size_t i = 0; i < G_N_ELEMENTS(address_names); i++) {
        const HeaderField *field = header_block_find(block, address_names[i]);

        if (field == NULL)
            continue;
        g_autofree char *value = value_of(field);

        append_copy(g_string_append(tags, separator), address_names[i], value);
        separator = "|" FOLD;
    }
}

/* The signature's value up to "b=". The caller owns the result. */
static GString *write_tags(const MailscribeKey *key, const char *domain, const HeaderBlock *block,
                           const char *names, BodyHash *body)
{
    g_autofree char *selector = mailscribe_key_text(key, MAILSCRIBE_KEY_DNS_SELECTOR);
    GString *tags = g_string_new(NULL);
    uint8_t digest[SHA256_SIZE];

    g_string_printf(tags,
                    "v=1; a=ed25519-sha256; c=relaxed/simple;" FOLD "d=%s; s=%s;" FOLD "h=", domain,
                    selector);
    append_folded(tags, names);
    append_copies(tags, block);
    g_string_append(tags, ";" FOLD "bh=");
    body_hash_finish(body, digest);
    canonical_append_base64(tags, digest, sizeof digest);
    return g_string_append(tags, ";" FOLD "b=");
}

char *dkim_sign(const MailscribeKey *key, const char *domain, const Rope *mail, SignedMail *result,
                GError **error)
{
    g_autoptr(GString) headers = g_string_new(NULL);
    MailSplitter splitter = {.headers = headers};

    body_hash_init(&splitter.body);
    rope_emit(mail, split_chunk, &splitter);
    g_auto(HeaderBlock) block = header_block_split(headers->str, headers->len);
    g_autofree char *names = names_to_sign(&block);

    if (!block.sound || !splitter.in_body || strlen(names) > MAX_NAMES_BYTES / 2) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "its headers are not those of a record");
        return NULL;
    }
    g_autoptr(GString) tags = write_tags(key, domain, &block, names, &splitter.body);

    *result = identify(&block);
    result->state = DKIM_BODY_INTACT;
    result->key_id = key->public.id;
    hash_headers(result, &block, names, tags->str, tags->len);
    key_sign(key, result->header_hash, SHA256_SIZE, result->signature);
    take_fingerprint(result);
    canonical_append_base64(tags, result->signature, SIGNATURE_SIZE);
    return g_strconcat(SIGNATURE_HEADER ": ", tags->str, "\r\n", NULL);
}

/* The value of the tag that `start`, such as " h=", begins, without spaces. The caller frees it. */
static char *tag_value(const char *tags, const char *start)
{
    const char *found = strstr(tags, start);
    const char *value = found != NULL ? found + strlen(start) : "";
    char *copy = g_strndup(value, strcspn(value, ";"));
    char *next = copy;

    for (const char *at = copy; *at != '\0'; at++) {
        if (*at != ' ')
            *next++ = *at;
    }
    *next = '\0';
    return copy;
}

/* The canonical value of our signature, which lies below any that a relay has added, or NULL. */
static char *find_signature(const HeaderBlock *block)
{
    for (guint i = block->fields->len; i-- > 0;) {
        const HeaderField *field = &g_array_index(block->fields, HeaderField, i);
        g_autofree char *tags = header_field_is(field, SIGNATURE_HEADER, strlen(SIGNATURE_HEADER))
                                    ? value_of(field)
                                    : NULL;

        if (tags != NULL && strstr(tags, " s=" KEY_SELECTOR_PREFIX) != NULL)
            return g_steal_pointer(&tags);
    }
    return NULL;
}

static bool body_hashes_to(const uint8_t expected[SHA256_SIZE], const char *body, size_t size,
                           void (*update)(BodyHash *, const char *, size_t))
{
    uint8_t digest[SHA256_SIZE];
    BodyHash hash;

    body_hash_init(&hash);
    update(&hash, body, size);
    body_hash_finish(&hash, digest);
    return memcmp(digest, expected, SHA256_SIZE) == 0;
}

/* In place. Returns the length. */
static size_t decode_copy(char *text)
{
    char *next = text;

    for (const char *at = text; *at != '\0'; at++) {
        if (at[0] == '=' && g_ascii_isxdigit(at[1]) && g_ascii_isxdigit(at[2])) {
            *next++ = (char)(g_ascii_xdigit_value(at[1]) << 4 | g_ascii_xdigit_value(at[2]));
            at += 2;
        } else {
            *next++ = *at;
        }
    }
    return (size_t)(next - text);
}

/*
 * Gives the address headers the values in `copies`, a z= tag, which they then borrow. The signature
 * covers that tag, so it holds only for the values that were signed. True if any was different.
 */
static bool restore_addresses(HeaderBlock *block, char *copies)
{
    bool rewritten = false;

    for (size_t i = 0; i < G_N_ELEMENTS(address_names) && copies != NULL; i++) {
        const size_t length = strlen(address_names[i]);

        if (strncmp(copies, address_names[i], length) != 0 || copies[length] != ':')
            continue;
        char *copy = strsep(&copies, "|") + length + 1;
        HeaderField *field = header_block_find(block, address_names[i]);

        if (field == NULL)
            continue;
        g_autofree char *found = value_of(field);

        field->value = copy;
        field->value_length = decode_copy(copy);
        rewritten |=
            strlen(found) != field->value_length || memcmp(found, copy, field->value_length) != 0;
    }
    return rewritten;
}

static DkimState check(SignedMail *mail, HeaderBlock *block, const char *tags, const char *body,
                       size_t size)
{
    g_autofree char *id = tag_value(tags, " s=" KEY_SELECTOR_PREFIX);
    g_autofree char *names = tag_value(tags, " h=");
    g_autofree char *copies = tag_value(tags, " z=");
    g_autofree char *body_hash = tag_value(tags, " bh=");
    g_autofree char *signature = tag_value(tags, " b=");
    const char *last_tag = strstr(tags, " b=");
    uint8_t expected[SHA256_SIZE];
    guint64 key_id = 0;

    if (!block->sound || strlen(names) > MAX_NAMES_BYTES || last_tag == NULL ||
        strchr(last_tag, ';') != NULL ||
        !g_ascii_string_to_unsigned(id, 16, 0, UINT32_MAX, &key_id, NULL) ||
        !canonical_read_base64(body_hash, strlen(body_hash), expected, SHA256_SIZE) ||
        !canonical_read_base64(signature, strlen(signature), mail->signature, SIGNATURE_SIZE))
        return DKIM_MALFORMED;
    mail->key_id = (uint32_t)key_id;
    mail->readdressed = restore_addresses(block, copies);
    hash_headers(mail, block, names, tags, (size_t)(last_tag - tags) + strlen(" b="));
    take_fingerprint(mail);
    /* Where the headers end in CRLF, the body nearly always has it too, and needs no copy. */
    return (body[-2] == '\r' && body_hashes_to(expected, body, size, body_hash_update)) ||
                   body_hashes_to(expected, body, size, body_hash_update_lines)
               ? DKIM_BODY_INTACT
               : DKIM_BODY_CHANGED;
}

SignedMail dkim_read(GBytes *mail)
{
    size_t size = 0;
    const char *text = g_bytes_get_data(mail, &size);
    g_auto(HeaderBlock) block = header_block_split(text, size);
    g_autofree char *tags = find_signature(&block);
    SignedMail result = identify(&block);

    if (tags != NULL)
        result.state = check(&result, &block, tags, text + block.body, size - block.body);
    return result;
}
