/*
 * Signed and encrypted mail as Outlook stores it (MS-OXOSMIME): one attachment that holds all of
 * the protected content. See private.h.
 */
#include <string.h>

#include "import/private.h"
#include "mime/header.h"
#include "util/text.h"

static bool is_pkcs7(const char *type, const char *kind)
{
    g_autofree char *standard = g_strconcat("application/pkcs7-", kind, NULL);
    g_autofree char *early = g_strconcat("application/x-pkcs7-", kind, NULL);

    return text_equal(type, standard) || text_equal(type, early);
}

/* S/MIME only: Outlook cannot check OpenPGP, so such mail is stored as ordinary parts. */
static bool is_clear_signed(const MimePart *root)
{
    if (root->kind != MIME_PART_MULTIPART || strcmp(root->type, "multipart/signed") != 0)
        return false;
    /* Outlook would not show a third part. */
    return root->children->len == 2 &&
           is_pkcs7(((const MimePart *)root->children->pdata[1])->type, "signature");
}

static bool is_opaque(const MimePart *root)
{
    if (!g_str_has_prefix(root->type, "application/"))
        return false;
    g_autofree char *kind = mime_header_parameter(root, "Content-Type", "smime-type");
    g_autofree char *name = mime_header_filename(root);

    if (strcmp(root->type, "application/octet-stream") == 0)
        return text_equal(name, "smime.p7m");
    return is_pkcs7(root->type, "mime") && !text_equal(kind, "certs-only");
}

/* Restores CRLF, over which the signature was made, in mail that was stored with LF. */
static void append_lines(GString *out, const char *text, size_t size, bool add_cr)
{
    const char *end = text + size;

    for (const char *lf; add_cr && (lf = memchr(text, '\n', (size_t)(end - text))) != NULL;
         text = lf + 1) {
        g_string_append_len(out, text, lf - text);
        g_string_append(out, lf > text && lf[-1] == '\r' ? "\n" : "\r\n");
    }
    g_string_append_len(out, text, end - text);
}

static void attach_signed_entity(const Draft *draft, const MimePart *root)
{
    const char *mail = g_bytes_get_data(root->source, NULL);
    const MimeHeader *type = mime_header_find(root, "Content-Type");
    const size_t size = root->end - root->body;
    const bool add_cr = strcmp(mime_part_newline(root), "\n") == 0;
    GString *text = g_string_sized_new(size);

    append_lines(text, mail + type->start, type->end - type->start, true);
    g_string_append(text, "\r\n");
    const size_t header_size = text->len;

    append_lines(text, mail + root->body, size, add_cr);
    g_autoptr(GBytes) entity = g_string_free_to_bytes(text);
    g_autoptr(GBytes) raw = mime_part_raw(root);
    g_autoptr(GBytes) body =
        g_bytes_new_from_bytes(entity, header_size, g_bytes_get_size(entity) - header_size);

    decoding_log_add(draft->job->log, DECODING_LINE_ENDS, raw, body);
    import_attach_file(draft, "smime.p7m", "multipart/signed", entity);
}

const MimePart *import_smime(Draft *draft, const MimePart *root)
{
    MapiProps *props = draft->message->props;

    if (is_clear_signed(root)) {
        mapi_set_string(props, PID_MESSAGE_CLASS, "IPM.Note.SMIME.MultipartSigned");
        attach_signed_entity(draft, root);
        /* Outlook does not need a body, but search engines do. */
        draft->text_only = true;
        return root->children->pdata[0];
    }
    if (!is_opaque(root))
        return root;
    g_autofree char *type = mime_header_value(root, "Content-Type");
    g_autoptr(GBytes) content = import_decode(draft, root);

    mapi_set_string(props, PID_MESSAGE_CLASS, "IPM.Note.SMIME");
    mapi_set_string(props, PID_CONTENT_TYPE, type);
    import_attach_file(draft, "smime.p7m", root->type, content);
    return NULL;
}
