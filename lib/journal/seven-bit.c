/*
 * Copies a mail so that a relay finds nothing to downgrade to 7 bits. What is fit stays as it is.
 * See write.h.
 */
#include "journal/write.h"

#include "mime/compose.h"
#include "util/base64.h"
#include "util/text.h"

#define ENCODING_HEADER "Content-Transfer-Encoding"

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

/* What is not ASCII here is a preamble, an epilogue or a boundary, which nothing can encode. */
static void copy_up_to(Copy *copy, size_t end)
{
    if (end <= copy->done)
        return;
    const size_t size = end - copy->done;

    if (is_ascii(copy, copy->done, end)) {
        rope_append_slice(copy->out, copy->mail, copy->done, size);
    } else {
        g_autofree char *text = g_memdup2(copy->text + copy->done, size);

        for (size_t i = 0; i < size; i++) {
            if ((uint8_t)text[i] > 0x7F)
                text[i] = '?';
        }
        rope_append(copy->out, text, size);
        copy->changed = true;
    }
    copy->done = end;
}

static void leave_out(Copy *copy, size_t start, size_t end)
{
    copy_up_to(copy, start);
    copy->done = MAX(copy->done, end);
    copy->changed = true;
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
    if (!compose_is_name(name) || (part->boundary != NULL && text_equal(name, "Content-Type")))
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

static void copy_headers(Copy *copy, const MimePart *part, bool gets_encoded)
{
    g_autoptr(GHashTable) encoded = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);

        if (!mime_header_is(part, header, ENCODING_HEADER)) {
            if (!is_ascii(copy, header->start, header->end))
                encode_header(copy, part, header, encoded);
        } else if (gets_encoded || claims_eight_bits(part, header)) {
            leave_out(copy, header->start, header->end);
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

/* The scanner has limited the depth. */
static void copy_part(Copy *copy, const MimePart *part)
{
    const bool gets_encoded = needs_encoding(copy, part);

    copy_headers(copy, part, gets_encoded);
    if (gets_encoded)
        encode_body(copy, part);
    for (guint i = 0; i < part->children->len; i++)
        copy_part(copy, part->children->pdata[i]);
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

    /* A byte-order mark. */
    if (!is_ascii(&copy, 0, root->start))
        leave_out(&copy, 0, root->start);
    copy_part(&copy, root);
    copy_up_to(&copy, g_bytes_get_size(mail));
    return copy.changed ? rope_flatten(out) : NULL;
}
