/* See preview.h. */
#include "worker/preview.h"

#include "mime/entity.h"
#include "mime/header.h"
#include "util/report.h"
#include "util/text.h"
#include "worker/wire.h"

enum {
    /* Leaves room in a reply for the warnings and the edits. */
    MAX_PREVIEW = WIRE_MAX_REPLY / 4 * 3
};

/*
 * The header as the site's patterns expect it, or NULL if it has nothing encoded. Our encoded words
 * and split parameters would hide "Grüße.docm" from a pattern for the extension. What is not ASCII
 * becomes "_", since some sites refuse raw 8-bit headers. The caller frees the result.
 */
static char *decoded_header(const MimePart *part, const MimeHeader *header, const char *name)
{
    const bool is_type = text_equal(name, "Content-Type");
    const char *parameter = is_type ? "name" : "filename";
    g_autofree char *value = mime_header_unfold(part, header);
    g_autofree char *text = NULL;

    if (!is_type && !text_equal(name, "Content-Disposition")) {
        g_autofree char *words = strstr(value, "=?") != NULL ? mime_decode_words(value) : NULL;

        text = words != NULL ? g_strdup_printf("%s: %s", name, words) : NULL;
    } else if (strstr(value, "=?") != NULL || strstr(value, "name*") != NULL) {
        g_autofree char *token = mime_header_token(part, name);
        g_autofree char *file = mime_header_parameter(part, name, parameter);

        if (token != NULL && file != NULL)
            text = g_strdup_printf("%s: %s; %s=\"%s\"", name, token, parameter, file);
    }
    if (text == NULL)
        return NULL;
    GString *ascii = g_string_new(NULL);

    for (const char *at = text; *at != '\0'; at = g_utf8_find_next_char(at, NULL))
        g_string_append_c(ascii, g_ascii_isprint(*at) ? *at : '_');
    return g_string_free(ascii, FALSE);
}

static void put_header(GByteArray *out, HeaderPlace place, const char *text)
{
    pack_u8(out, (uint8_t)place);
    encoding_put_text(out, text);
}

/* Appends to `out`, unless that is NULL, each header that is not yet in `seen`. */
static void put_headers(GByteArray *out, GHashTable *seen, const MimePart *part)
{
    const char *mail = g_bytes_get_data(part->source, NULL);
    HeaderPlace place = PLACE_TOP;

    if (part->parent != NULL)
        place = part->parent->kind == MIME_PART_MESSAGE ? PLACE_ATTACHED : PLACE_PART;
    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);
        g_autofree char *name = g_strndup(mail + header->start, header->name_end - header->start);
        g_autofree char *value =
            g_strndup(mail + header->value_start, header->end - header->value_start);
        g_autoptr(GString) text = g_string_new(NULL);

        g_string_printf(text, "%s:%s", name, value);
        g_string_replace(text, "\r\n", "\n", 0);
        if (g_str_has_suffix(text->str, "\n"))
            g_string_truncate(text, text->len - 1);
        const bool is_new = g_hash_table_add(seen, g_strdup_printf("%d%s", place, text->str));
        const bool is_trace = place == PLACE_TOP && text_equal(name, "X-Mailscribe-TNEF");

        if (out == NULL || !is_new || is_trace)
            continue;
        g_autofree char *decoded = decoded_header(part, header, name);

        put_header(out, place, text->str);
        if (decoded != NULL)
            put_header(out, place, decoded);
    }
    for (guint i = 0; i < part->children->len; i++)
        put_headers(out, seen, part->children->pdata[i]);
}

static bool append_chunk(const uint8_t *data, size_t size, void *context)
{
    g_string_append_len(context, (const char *)data, (gssize)size);
    return true;
}

/* A filter would blame the sender for the signatures. The caller owns the result. */
static Rope *unsigned_head(const MimePart *mail, const GPtrArray *edits)
{
    static const char *const signatures[] = {"DKIM-Signature", "ARC-Seal", "ARC-Message-Signature",
                                             "ARC-Authentication-Results"};
    g_autoptr(Change) change = change_new(rope_new());

    for (guint i = 0; i < edits->len; i++) {
        const MimeField *edit = edits->pdata[i];

        change_set_header(change, edit->name, edit->value);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(signatures); i++)
        change_set_header(change, signatures[i], NULL);
    return change_write_head(change, mail);
}

bool preview_put(GByteArray *out, GBytes *mail, const MailscribeRewrite *rewrite, GError **error)
{
    g_autoptr(MimePart) before = mime_scan(mail, error);

    if (before == NULL)
        return false;
    g_autoptr(Rope) head = unsigned_head(before, rewrite->header_edits);
    GString *whole = g_string_sized_new(rope_size(head) + rope_size(rewrite->body));

    rope_emit(head, append_chunk, whole);
    pack_u32(out, (uint32_t)whole->len);
    pack_data(out, whole->str, whole->len);
    rope_emit(rewrite->body, append_chunk, whole);
    g_autoptr(GBytes) converted = g_string_free_to_bytes(whole);
    g_autoptr(MimePart) after = mime_scan(converted, error);
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    if (after == NULL)
        return false;
    put_headers(NULL, seen, before);
    put_headers(out, seen, after);
    pack_u8(out, PLACE_COUNT);
    return out->len <= MAX_PREVIEW ||
           report_error(error, MAILSCRIBE_ERROR_LIMIT,
                        "the filters would have to see more than %d bytes of headers", MAX_PREVIEW);
}

static void header_free(void *data)
{
    PreviewHeader *header = data;

    g_free(header->text);
    g_free(header);
}

void preview_get(Cursor *in, Preview *preview)
{
    preview->head = cursor_counted(in);
    preview->new_headers = g_ptr_array_new_with_free_func(header_free);
    while (!in->failed) {
        const HeaderPlace place = encoding_get_choice(in, PLACE_COUNT);

        if (place == PLACE_COUNT)
            return;
        PreviewHeader *header = g_new(PreviewHeader, 1);

        *header = (PreviewHeader){place, encoding_get_text(in)};
        g_ptr_array_add(preview->new_headers, header);
        in->failed |= header->text == NULL;
    }
}

void preview_clear(Preview *preview)
{
    g_clear_pointer(&preview->head, g_bytes_unref);
    g_clear_pointer(&preview->new_headers, g_ptr_array_unref);
}
