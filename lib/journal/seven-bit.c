/*
 * Copies a mail so that a relay finds nothing to downgrade to 7 bits, and no broken MIME to mend.
 * What is fit stays as it is. See write.h.
 */
#include "journal/write.h"

#include <string.h>

#include "mime/compose.h"
#include "util/base64.h"
#include "util/text.h"

#define ENCODING_HEADER "Content-Transfer-Encoding"

enum {
    /* A longer one is the rest of a line that a relay broke, and Sendmail drops it. */
    MAX_HEADER_NAME = 100
};

typedef struct {
    GBytes *mail;
    const char *text;
    const char *newline;
    Rope *out;
    size_t done; /* of the mail's bytes */
    bool changed;
} Copy;

static bool is_ascii(const Copy *copy, size_t start, size_t end)
{
    return end <= start || text_is_ascii(copy->text + start, end - start);
}

/* For a preamble, an epilogue or a boundary, which nothing can encode. */
static void put_as_ascii(Copy *copy, const char *text, size_t size)
{
    g_autofree char *ascii = g_memdup2(text, size);

    for (size_t i = 0; i < size; i++) {
        if ((uint8_t)ascii[i] > 0x7F)
            ascii[i] = '_';
    }
    rope_append(copy->out, ascii, size);
    copy->changed = true;
}

static void copy_up_to(Copy *copy, size_t end)
{
    if (end <= copy->done)
        return;
    if (is_ascii(copy, copy->done, end))
        rope_append_slice(copy->out, copy->mail, copy->done, end - copy->done);
    else
        put_as_ascii(copy, copy->text + copy->done, end - copy->done);
    copy->done = end;
}

static void leave_out(Copy *copy, size_t start, size_t end)
{
    copy_up_to(copy, start);
    copy->done = MAX(copy->done, end);
    copy->changed = true;
}

static void insert_newline(Copy *copy, size_t at)
{
    leave_out(copy, at, at);
    rope_append_text(copy->out, copy->newline);
}

static bool is_one_of(const char *word, const char *const *words)
{
    for (; *words != NULL; words++) {
        if (text_equal(word, *words))
            return true;
    }
    return false;
}

static void compose_with_parameters(GPtrArray *fields, const MimePart *part, const char *name)
{
    static const char *const parameters[] = {"charset", "format", "delsp",
                                             "method",  "name",   "filename"};
    g_autofree char *token = mime_header_token(part, name);

    compose_ascii(fields, name, token);
    for (size_t i = 0; fields->len > 0 && i < G_N_ELEMENTS(parameters); i++) {
        g_autofree char *value = mime_header_parameter(part, name, parameters[i]);

        compose_parameter(fields, parameters[i], value);
    }
}

static void encode_header(Copy *copy, const MimePart *part, const MimeHeader *header,
                          GHashTable *encoded)
{
    static const char *const of_people[] = {"From", "Sender", "Reply-To", "To", "Cc", "Bcc", NULL};
    static const char *const of_content[] = {"Content-Type", "Content-Disposition", NULL};
    g_autofree char *name = mime_header_name(part, header);
    g_autoptr(GPtrArray) fields = compose_fields_new();

    /* A boundary must change as its lines do. */
    if (part->boundary != NULL && text_equal(name, "Content-Type"))
        return;
    leave_out(copy, header->start, header->end);
    if (!is_one_of(name, of_people) && !is_one_of(name, of_content)) {
        g_autofree char *value = mime_header_unfold(part, header);
        g_autofree char *text = mime_decode_words(value);

        compose_text(fields, name, text);
    } else if (!g_hash_table_add(encoded, g_ascii_strdown(name, -1))) {
        /* These are read by name, so the first has covered this one. */
        return;
    } else if (is_one_of(name, of_people)) {
        g_autoptr(GPtrArray) addresses = mime_header_addresses(part, name);

        compose_addresses(fields, name, addresses);
    } else {
        compose_with_parameters(fields, part, name);
    }
    compose_write(copy->out, fields, copy->newline);
}

/* A relay goes by the label, and rewrites such a part even if all of it is ASCII. */
static bool claims_eight_bits(const MimePart *part, const MimeHeader *header)
{
    g_autofree char *value = mime_header_raw(part, header);
    g_autofree char *token = mime_value_token(value);

    return is_one_of(token, (const char *const[]){"8bit", "binary", NULL});
}

/*
 * Sendmail looks into a multipart or a message/rfc822 even where it has no parts, or is encoded,
 * and drops what it cannot read. The one becomes text, and the other the type that may be encoded.
 */
static bool has_wrong_type(const MimePart *part)
{
    return part->kind == MIME_PART_LEAF &&
           (g_str_has_prefix(part->type, "multipart/") || text_equal(part->type, "message/rfc822"));
}

static void replace_type(Copy *copy, const MimePart *part, const MimeHeader *header)
{
    g_autoptr(GPtrArray) fields = compose_fields_new();
    g_autofree char *name = mime_header_filename(part);

    leave_out(copy, header->start, header->end);
    compose_ascii(fields, "Content-Type",
                  mime_part_is_mail(part) ? "message/global" : "text/plain");
    compose_parameter(fields, "name", name);
    compose_write(copy->out, fields, copy->newline);
}

static void copy_headers(Copy *copy, const MimePart *part, bool gets_encoded)
{
    g_autoptr(GHashTable) encoded = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);
        const bool has_space_before_colon = header->name_end + 1 < header->value_start;
        const bool is_debris = header->name_end - header->start > MAX_HEADER_NAME;
        const bool is_stale_label = mime_header_is(part, header, ENCODING_HEADER) &&
                                    (gets_encoded || claims_eight_bits(part, header));

        if (is_debris || is_stale_label) {
            leave_out(copy, header->start, header->end);
        } else if (has_wrong_type(part) && mime_header_is(part, header, "Content-Type")) {
            replace_type(copy, part, header);
        } else if (!is_ascii(copy, header->start, header->end)) {
            encode_header(copy, part, header, encoded);
        } else if (has_space_before_colon) {
            leave_out(copy, header->name_end, header->value_start - 1);
        }
    }
}

/* Not quoted-printable, in which a soft break could bring a boundary to the start of a line. */
static void encode_body(Copy *copy, const MimePart *part)
{
    const bool is_mail = part->parent == NULL || part->parent->kind == MIME_PART_MESSAGE;
    g_autoptr(GBytes) content = mime_part_decode(part);

    leave_out(copy, part->headers_end, part->end);
    if (is_mail && mime_header_find(part, "MIME-Version") == NULL)
        rope_printf(copy->out, "MIME-Version: 1.0%s", copy->newline);
    rope_printf(copy->out, ENCODING_HEADER ": base64%s%s", copy->newline, copy->newline);
    rope_append_base64(copy->out, rope_of_bytes(content), BASE64_LINE_LENGTH, copy->newline);
}

static bool needs_encoding(const Copy *copy, const MimePart *part)
{
    if (part->kind != MIME_PART_LEAF || part->end <= part->body)
        return false;
    g_autofree char *label = mime_header_token(part, ENCODING_HEADER);

    return text_equal(label, "binary") || !is_ascii(copy, part->body, part->end);
}

/* The blank line of an empty part belongs to the next boundary. */
static bool lacks_blank_line(const Copy *copy, const MimePart *part)
{
    const size_t at = part->headers_end;

    if (at < part->body || at == g_bytes_get_size(copy->mail))
        return false;
    const bool starts_line = at == 0 || copy->text[at - 1] == '\n';

    return at < part->end || !starts_line || copy->text[at] == '-';
}

/* Leaves out the blanks at the end of the boundary line that holds `at`. */
static void trim_boundary(Copy *copy, size_t at)
{
    const size_t size = g_bytes_get_size(copy->mail);

    while (at < size && copy->text[at] != '\r' && copy->text[at] != '\n')
        at++;
    const size_t end = at;

    while (copy->text[at - 1] == ' ' || copy->text[at - 1] == '\t')
        at--;
    if (at < end)
        leave_out(copy, at, end);
}

/* Without that boundary, Sendmail takes the record's next one for it, and moves the .msg inside. */
static void close_multipart(Copy *copy, const MimePart *part)
{
    const MimePart *last = part->children->pdata[part->children->len - 1];

    if (part->closed) {
        trim_boundary(copy, last->end + strlen("\r\n"));
        return;
    }
    g_autofree char *closing = g_strconcat("--", part->boundary, "--", NULL);

    insert_newline(copy, part->end);
    put_as_ascii(copy, closing, strlen(closing));
}

/* The scanner has limited the depth. */
static void copy_part(Copy *copy, const MimePart *part)
{
    const bool gets_encoded = needs_encoding(copy, part);
    const size_t outer_body = part->parent != NULL ? part->parent->body : 0;

    if (part->delimiter < part->start)
        trim_boundary(copy, part->delimiter);
    else if (outer_body < part->start) /* a byte-order mark, or an mbox's From line */
        leave_out(copy, outer_body, part->start);
    copy_headers(copy, part, gets_encoded);
    if (gets_encoded)
        encode_body(copy, part);
    else if (lacks_blank_line(copy, part))
        insert_newline(copy, part->body);
    for (guint i = 0; i < part->children->len; i++)
        copy_part(copy, part->children->pdata[i]);
    if (part->kind == MIME_PART_MULTIPART)
        close_multipart(copy, part);
}

GBytes *journal_seven_bit_copy(GBytes *mail)
{
    g_autoptr(MimePart) root = mime_scan(mail, NULL);
    g_autoptr(Rope) out = rope_new();

    if (root == NULL)
        return NULL;
    Copy copy = {.mail = mail,
                 .text = g_bytes_get_data(mail, NULL),
                 .newline = mime_part_newline(root),
                 .out = out};

    copy_part(&copy, root);
    copy_up_to(&copy, g_bytes_get_size(mail));
    return copy.changed ? rope_flatten(out) : NULL;
}
