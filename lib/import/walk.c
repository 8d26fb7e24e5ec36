/* Sorts the parts around a mail's TNEF into texts and attachments. Every leaf goes somewhere. */
#include <string.h>

#include "charset/charset.h"
#include "import/locate.h"
#include "import/private.h"
#include "mime/header.h"
#include "tnef/tnef.h"
#include "util/report.h"
#include "util/text.h"

enum {
    /* What the body shows of a text that is too large for it. */
    EXCERPT_SIZE = 32 * 1024,
    /* The most that is shown whole of a text that is also attached. */
    MAX_REPEATED_SIZE = 256 * 1024
};

typedef struct {
    Draft *draft;
    GPtrArray *pieces;          /* owns them */
    const MimePart *named_text; /* the first text that has a file name, yet asks to be shown */
    guint passed;               /* the merge's parts that lie behind */
} Walk;

static void walk_part(Walk *walk, const MimePart *part, View *view);

void import_view_init(View *view)
{
    *view = (View){g_ptr_array_new(), g_ptr_array_new()};
}

void import_view_clear(View *view)
{
    g_clear_pointer(&view->plain, g_ptr_array_unref);
    g_clear_pointer(&view->rich, g_ptr_array_unref);
}

static void piece_free(gpointer data)
{
    Piece *piece = data;

    g_bytes_unref(piece->data);
    g_free(piece);
}

static bool is_type(const MimePart *part, const char *type)
{
    return strcmp(part->type, type) == 0;
}

static bool is_white_space(GBytes *data)
{
    size_t size;
    const char *text = g_bytes_get_data(data, &size);

    while (size > 0 && g_ascii_isspace(text[size - 1]))
        size--;
    return size == 0;
}

/* Binary data under a text's label, of which a body would drop the zeros. */
static bool is_binary(const MimePart *part, GBytes *data)
{
    size_t size;
    const uint8_t *bytes = g_bytes_get_data(data, &size);
    const bool marked = size >= 2 && bytes[0] >= 0xFE && bytes[0] + bytes[1] == 0xFF + 0xFE;

    return size > 0 && !marked && part->codepage != CODEPAGE_UTF16LE &&
           part->codepage != CODEPAGE_UTF16BE && memchr(bytes, '\0', size) != NULL;
}

/* Returns whether the view now holds all of `data`. */
static bool show(Walk *walk, const MimePart *part, GBytes *data, View *view)
{
    ImportJob *job = walk->draft->job;
    const size_t size = g_bytes_get_size(data);
    const bool binary = is_binary(part, data);
    const bool whole = size <= job->text_left && !binary;
    const size_t wanted = whole || size <= MAX_REPEATED_SIZE ? size : EXCERPT_SIZE;
    const size_t shown = MIN(wanted, job->text_left);

    if (is_white_space(data))
        return true;
    if (!whole)
        report_warning(job->warnings, "a text is %s for the body, and is attached in full",
                       binary ? "unfit" : "too large");
    Piece *piece = g_new(Piece, 1);

    *piece = (Piece){part, g_bytes_new_from_bytes(data, 0, shown), is_type(part, "text/html"), {0}};
    job->text_left -= shown;
    g_ptr_array_add(walk->pieces, piece);
    g_ptr_array_add(view->plain, piece);
    g_ptr_array_add(view->rich, piece);
    return whole;
}

static void take_uuencoded_block(Walk *walk, const MimePart *part, GBytes *text,
                                 const UuBlock *block)
{
    g_autoptr(GBytes) encoded =
        g_bytes_new_from_bytes(text, block->start, block->end - block->start);

    decoding_log_add(walk->draft->job->log, DECODING_UUENCODE, encoded, block->data);
    const bool unpacked =
        tnef_has_signature(block->data) && import_tnef(walk->draft, part, block->data);

    if (!unpacked)
        import_attach_file(walk->draft, block->name, NULL, block->data);
}

/* Attaches the uuencoded files, and returns the text around them. The caller owns the result. */
static GBytes *take_uuencoded(Walk *walk, const MimePart *part, GBytes *text)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(text, &size);

    if (size == 0 || walk->draft->text_only || is_type(part, "text/html") ||
        memmem(data, size, "begin ", strlen("begin ")) == NULL)
        return g_bytes_ref(text);
    g_autoptr(GPtrArray) blocks = import_find_uuencoded(text);

    if (blocks->len == 0)
        return g_bytes_ref(text);
    for (guint i = 0; i < blocks->len && walk->draft->job->failure == NULL; i++)
        take_uuencoded_block(walk, part, text, blocks->pdata[i]);
    return import_text_around(text, blocks);
}

static void walk_text(Walk *walk, const MimePart *part, View *view)
{
    g_autoptr(GBytes) decoded = mime_part_decode(part);
    g_autoptr(GBytes) text = take_uuencoded(walk, part, decoded);

    import_note_decoded(walk->draft, part, decoded);
    const bool shown_whole = show(walk, part, text, view);

    if (!shown_whole && !walk->draft->text_only)
        import_attach_part(walk->draft, part, text);
}

static void embed(const Draft *draft, const MimePart *wrapper, const MimePart *root)
{
    g_autofree char *name = is_type(wrapper, "message/partial")
                                ? g_strdup("First part of a split message")
                                : mime_header_filename(wrapper);

    import_attach_message(draft, name, import_message(draft->job, root, draft->depth + 1));
}

static bool starts_message(const MimePart *part)
{
    if (!is_type(part, "message/partial"))
        return mime_part_is_mail(part);
    g_autofree char *number = mime_header_parameter(part, "Content-Type", "number");

    return text_equal(number, "1");
}

/* RFC 2046 forbids base64 for message/rfc822, but it is common. Returns whether it was embedded. */
static bool embed_encoded(const Draft *draft, const MimePart *part, GBytes *mail)
{
    const size_t size = g_bytes_get_size(mail);

    if (!starts_message(part) || size > draft->job->encoded_left)
        return false;
    g_autoptr(MimePart) root = mime_scan(mail, &draft->job->failure);

    draft->job->encoded_left -= size;
    if (root == NULL || root->headers->len == 0)
        return root == NULL;
    embed(draft, part, root);
    return true;
}

static void note_named_text(Walk *walk, const MimePart *part)
{
    if (walk->named_text != NULL || (!is_type(part, "text/plain") && !is_type(part, "text/html")))
        return;
    g_autofree char *disposition = mime_header_token(part, "Content-Disposition");

    if (!text_equal(disposition, "attachment"))
        walk->named_text = part;
}

static void walk_file(Walk *walk, const MimePart *part, View *view)
{
    g_autoptr(GBytes) data = import_decode(walk->draft, part);

    if (import_is_report_status(part))
        show(walk, part, data, view);
    note_named_text(walk, part);
    if (!embed_encoded(walk->draft, part, data))
        import_attach_part(walk->draft, part, data);
}

/* What the merge has found in the part, borrowed, or NULL. Parts come here in the merge's order. */
static GBytes *tnef_in(Walk *walk, const MimePart *part)
{
    const Merge *merge = walk->draft->merge;

    while (import_merge_part(merge, walk->passed)->part != part)
        walk->passed++;
    return import_merge_part(merge, walk->passed)->tnef;
}

static void walk_leaf(Walk *walk, const MimePart *part, View *view)
{
    Draft *draft = walk->draft;
    GBytes *stream = draft->text_only ? NULL : tnef_in(walk, part);

    if (stream != NULL) {
        import_note_decoded(draft, part, stream);
        if (!import_tnef(draft, part, stream))
            import_attach_part(draft, part, stream);
    } else if (import_is_body_text(part) || g_str_has_prefix(part->type, "multipart/")) {
        /* A multipart whose boundary never comes is shown as it stands, as mail clients do. */
        walk_text(walk, part, view);
    } else if (!draft->text_only) {
        walk_file(walk, part, view);
    }
}

static void attach_pieces(const Walk *walk, const GPtrArray *pieces, GHashTable *shown)
{
    for (guint i = 0; i < pieces->len && !walk->draft->text_only; i++) {
        Piece *piece = pieces->pdata[i];

        if (g_hash_table_add(shown, piece))
            import_attach_part(walk->draft, piece->part, piece->data);
    }
}

static void choose_pieces(GPtrArray *to, GPtrArray *chosen, GHashTable *shown)
{
    g_ptr_array_extend(to, chosen, NULL, NULL);
    for (guint i = 0; i < chosen->len; i++)
        g_hash_table_add(shown, chosen->pdata[i]);
}

/* The last form with HTML and the last without give the two bodies. Any other becomes a file. */
static void walk_alternatives(Walk *walk, const MimePart *part, View *view)
{
    const guint count = part->children->len;
    g_autofree View *forms = g_new(View, count);
    g_autoptr(GHashTable) shown = g_hash_table_new(NULL, NULL);
    const View *plain = NULL;
    const View *rich = NULL;

    for (guint i = 0; i < count; i++) {
        import_view_init(&forms[i]);
        walk_part(walk, part->children->pdata[i], &forms[i]);
        if (import_pieces_have_html(forms[i].rich))
            rich = &forms[i];
        if (forms[i].plain->len > 0 && !import_pieces_have_html(forms[i].plain))
            plain = &forms[i];
    }
    if (plain != NULL || rich != NULL) {
        choose_pieces(view->plain, (plain != NULL ? plain : rich)->plain, shown);
        choose_pieces(view->rich, (rich != NULL ? rich : plain)->rich, shown);
    }
    for (guint i = 0; i < count; i++) {
        attach_pieces(walk, forms[i].plain, shown);
        attach_pieces(walk, forms[i].rich, shown);
        import_view_clear(&forms[i]);
    }
}

/* The part that the start parameter names, or else the first (RFC 2387). */
static const MimePart *related_root(const MimePart *part)
{
    g_autofree char *start = mime_header_parameter(part, "Content-Type", "start");

    for (guint i = 0; start != NULL && i < part->children->len; i++) {
        g_autofree char *id = mime_header_value(part->children->pdata[i], "Content-ID");

        if (text_equal(id, start))
            return part->children->pdata[i];
    }
    return part->children->pdata[0];
}

/* A frame or a style sheet that the root cites, as opposed to a footer that a list has added. */
static bool is_resource(const MimePart *part)
{
    return part->kind == MIME_PART_LEAF && import_is_body_text(part) &&
           (mime_header_find(part, "Content-ID") != NULL ||
            mime_header_find(part, "Content-Location") != NULL);
}

static void walk_children(Walk *walk, const MimePart *part, View *view)
{
    const MimePart *root = is_type(part, "multipart/related") ? related_root(part) : NULL;

    for (guint i = 0; i < part->children->len && walk->draft->job->failure == NULL; i++) {
        const MimePart *child = part->children->pdata[i];

        if (root == NULL || child == root || !is_resource(child))
            walk_part(walk, child, view);
        else if (!walk->draft->text_only)
            walk_file(walk, child, view);
    }
}

static void walk_part(Walk *walk, const MimePart *part, View *view)
{
    if (walk->draft->job->failure != NULL)
        return;
    if (part->kind == MIME_PART_LEAF)
        walk_leaf(walk, part, view);
    else if (is_type(part, "multipart/alternative"))
        walk_alternatives(walk, part, view);
    else if (part->kind == MIME_PART_MULTIPART)
        walk_children(walk, part, view);
    else if (!walk->draft->text_only)
        embed(walk->draft, part, part->children->pdata[0]);
}

GPtrArray *import_walk(Draft *draft, const MimePart *part, View *view)
{
    Walk walk = {.draft = draft, .pieces = g_ptr_array_new_with_free_func(piece_free)};

    walk_part(&walk, part, view);
    /* Some mailers give the body itself a file name. */
    if (view->rich->len == 0 && draft->merge->winmails->len == 0 && walk.named_text != NULL &&
        walk.named_text->end - walk.named_text->body <= MAX_REPEATED_SIZE) {
        g_autoptr(GBytes) text = mime_part_decode(walk.named_text);

        show(&walk, walk.named_text, text, view);
    }
    return walk.pieces;
}
