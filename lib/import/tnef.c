/*
 * Reads a mail's TNEF into messages that a .msg can hold, and renders the result of merge.h as one
 * message, for .msg, TNEF and extraction. See private.h.
 */
#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "import/body.h"
#include "import/import.h"
#include "import/locate.h"
#include "import/merge.h"
#include "import/private.h"
#include "mime/header.h"
#include "tnef/tnef.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    /* So many bytes of files may be stored both as salvaged and in their damaged stream. */
    MAX_REPEATED_SIZE = 16 * 1024
};

static MapiMessage *read_stream(ImportJob *job, GBytes *stream, uint32_t codepage, unsigned depth,
                                bool *damaged);

static bool is_storable_object(GBytes *object)
{
    g_autoptr(CfbNode) storage = cfb_read(object, NULL);
    g_autoptr(Rope) file = storage != NULL ? cfb_write(storage, NULL) : NULL;

    return file != NULL;
}

/*
 * Turns objects into binary values, but for a sound one under the key `kept`. The .msg writer would
 * do so only after the properties digest is taken, and a sender could then make a true record look
 * altered.
 */
static void normalise_objects(MapiProps *props, const MapiKey *kept)
{
    for (size_t i = 0; i < mapi_props_count(props); i++) {
        const MapiProp *prop = mapi_props_at(props, i);

        if (prop->type == MAPI_OBJECT && !prop->multiple &&
            (kept == NULL || !mapi_key_equal(&prop->key, kept) ||
             !is_storable_object(prop->values->bytes)))
            mapi_set_binary(props, &prop->key, prop->values->bytes);
    }
}

static void normalise_attachment(ImportJob *job, MapiAttachment *attachment, unsigned depth)
{
    GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);
    GBytes *file = mapi_get_binary(attachment->props, PID_ATTACH_DATA);
    bool damaged = false;

    normalise_objects(attachment->props, PID_ATTACH_DATA);
    if (object != NULL && mapi_get_object(attachment->props, PID_ATTACH_DATA) == NULL) {
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    } else if (file != NULL && attachment->embedded == NULL && tnef_has_signature(file)) {
        /* A winmail.dat that was forwarded as a file. */
        g_autoptr(MapiMessage) inner = read_stream(job, file, CODEPAGE_UNKNOWN, depth, &damaged);

        if (inner != NULL && !damaged) {
            g_autofree char *subject = mapi_message_subject(inner);
            const bool is_mail =
                import_is_named_msg(mapi_attachment_name(attachment),
                                    mapi_get_text(attachment->props, PID_ATTACH_MIME_TAG));

            import_complete_body(job, inner->props);
            mapi_props_free(attachment->props);
            *attachment = (MapiAttachment){mapi_props_new(), g_steal_pointer(&inner)};
            mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_EMBEDDED);
            mapi_set_string(attachment->props, PID_DISPLAY_NAME,
                            text_is_blank(subject) ? IMPORT_UNNAMED_MESSAGE : subject);
            mapi_set_string(attachment->props, PID_ATTACH_MIME_TAG,
                            is_mail ? NULL : IMPORT_TNEF_TYPE);
        }
    }
    if (attachment->embedded != NULL)
        mapi_remove(attachment->props, PID_ATTACH_DATA);
}

static void normalise_message(ImportJob *job, MapiMessage *message, unsigned depth)
{
    job->attachments += message->attachments->len;
    if (job->failure != NULL || !limit_check(LIMIT_EMBEDDING_DEPTH, depth, &job->failure) ||
        !limit_check(LIMIT_ATTACHMENTS, job->attachments, &job->failure))
        return;
    mapi_remove(message->props, PID_STORED_ORIGINAL);
    normalise_objects(message->props, NULL);
    for (guint i = 0; i < message->recipients->len; i++)
        normalise_objects(message->recipients->pdata[i], NULL);
    for (guint i = 0; i < message->attachments->len; i++) {
        MapiAttachment *attachment = message->attachments->pdata[i];

        if (attachment->embedded != NULL) {
            normalise_message(job, attachment->embedded, depth + 1);
            import_complete_body(job, attachment->embedded->props);
        }
        normalise_attachment(job, attachment, depth + 1);
    }
}

/* NULL if nothing can be read. The caller owns the result. */
static MapiMessage *read_stream(ImportJob *job, GBytes *stream, uint32_t codepage, unsigned depth,
                                bool *damaged)
{
    g_autoptr(GError) error = NULL;

    if (job->failure != NULL)
        return NULL;
    MapiMessage *message = tnef_read(stream, codepage, damaged, job->warnings, &error);

    if (message != NULL)
        normalise_message(job, message, depth);
    else if (limit_is_error(error))
        job->failure = g_steal_pointer(&error);
    else
        report_warning(job->warnings, "TNEF: %s", error->message);
    return message;
}

static size_t size_of_files(const MapiMessage *message)
{
    size_t size = 0;

    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *data = mapi_attachment_data(attachment);

        size += data != NULL ? g_bytes_get_size(data) : 0;
        size += attachment->embedded != NULL ? size_of_files(attachment->embedded) : 0;
    }
    return size;
}

/* A stored original has the whole stream, so a copy beside it is only a convenience. */
static bool should_attach_stream(const ImportJob *job, GBytes *stream, const MapiMessage *salvaged)
{
    return job->log == NULL || salvaged == NULL ||
           size_of_files(salvaged) <= MAX(MAX_REPEATED_SIZE, g_bytes_get_size(stream) / 16);
}

static void attach_damage_note(const Draft *draft)
{
    static const char text[] =
        "The winmail.dat of this message is damaged, so files may be missing or incomplete.\r\n"
        "The command \"mailscribe original\" gives the mail with all of that winmail.dat.\r\n";
    g_autoptr(GBytes) note = g_bytes_new_static(text, strlen(text));

    import_attach_file(draft, "winmail-damaged.txt", "text/plain", note);
    report_warning(draft->job->warnings, "the TNEF is damaged, and is kept in the original");
}

/* Takes over `message`, which came from a winmail.dat that is not the draft's own. */
static void attach_nested_tnef(const Draft *draft, MapiMessage *message)
{
    const GPtrArray *rows = draft->message->attachments;

    import_attach_message(draft, NULL, message);
    mapi_set_string(((MapiAttachment *)rows->pdata[rows->len - 1])->props, PID_ATTACH_MIME_TAG,
                    IMPORT_TNEF_TYPE);
}

bool import_tnef(Draft *draft, const MimePart *part, GBytes *stream)
{
    g_autofree char *name = mime_header_filename(part);
    const bool is_mail = import_is_named_msg(name, part->type);
    const GPtrArray *winmails = draft->merge->winmails;
    const unsigned depth = draft->depth + (is_mail || winmails->len > 0);
    bool damaged = false;
    MapiMessage *message =
        read_stream(draft->job, stream, import_tnef_codepage(part), depth, &damaged);

    if (message != NULL && is_mail) {
        import_complete_body(draft->job, message->props);
        import_attach_message(draft, NULL, message);
    } else if (message != NULL) {
        import_merge_add(draft->merge, part, stream)->message = message;
        if (draft->job->failure == NULL)
            limit_check(LIMIT_ATTACHMENTS, winmails->len, &draft->job->failure);
    }
    if (message != NULL && !damaged)
        return true;
    if (!should_attach_stream(draft->job, stream, message)) {
        attach_damage_note(draft);
        return true;
    }
    report_warning(draft->job->warnings, "the TNEF is damaged, and is kept as a file");
    return false;
}

/* A winmail.dat after the merge. */
typedef struct {
    Winmail *winmail;
    Body body;
    MergeResult result;
    CharsetGuess charset;
    bool too_large; /* its body was not read */
} Merged;

static void merged_clear(gpointer data)
{
    Merged *merged = data;

    import_body_clear(&merged->body);
    import_merge_result_clear(&merged->result);
}

/* An array of Merged, which borrow from the merge. The caller owns it. */
static GArray *merge_winmails(const Draft *draft)
{
    Merge *merge = draft->merge;
    GArray *all = g_array_new(FALSE, FALSE, sizeof(Merged));

    g_array_set_clear_func(all, merged_clear);
    for (guint i = 0; i < merge->winmails->len; i++) {
        Winmail *winmail = merge->winmails->pdata[i];
        Merged merged = {.winmail = winmail, .result.choice = MERGE_BOTH};

        import_merge_begin(merge, winmail, draft->job->warnings);
        merged.charset = merge->charset;
        merged.too_large =
            !import_read_bounded_body(draft->job, winmail->message->props, &merged.body);
        if (!merged.too_large)
            merged.result = import_merge_body(merge, &merged.body);
        g_array_append_val(all, merged);
    }
    return all;
}

/* The one that becomes the message: that whose body took the mail's place, else the first. */
static Merged *main_winmail(GArray *all)
{
    for (guint i = 0; i < all->len; i++) {
        if (g_array_index(all, Merged, i).result.choice == MERGE_TNEF_BODY)
            return &g_array_index(all, Merged, i);
    }
    return &g_array_index(all, Merged, 0);
}

/* The mail's attachment that is the same file as `row`, or NULL. */
static MapiAttachment *find_file(FileSet *files, const MapiAttachment *row)
{
    GBytes *data = mapi_get_binary(row->props, PID_ATTACH_DATA);

    if (row->embedded != NULL ||
        mapi_get_int(row->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE) != MAPI_ATTACH_BY_VALUE ||
        mapi_get_object(row->props, PID_ATTACH_DATA) != NULL)
        return NULL;
    return import_file_set_find(files, mapi_attachment_name(row),
                                mapi_get_text(row->props, PID_ATTACH_TRANSPORT_NAME), data);
}

static void match_files(const MapiMessage *message, FileSet *files, GHashTable *matched)
{
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *row = message->attachments->pdata[i];
        MapiAttachment *file = find_file(files, row);

        if (import_is_nested_tnef(row))
            match_files(row->embedded, files, matched);
        if (file == NULL)
            continue;
        /* The row has a place in the RTF, and the stored original refers to the mail's bytes. */
        mapi_set_binary(row->props, PID_ATTACH_DATA, mapi_get_binary(file->props, PID_ATTACH_DATA));
        if (mapi_get_text(row->props, PID_ATTACH_CONTENT_ID) == NULL)
            mapi_set_string(row->props, PID_ATTACH_CONTENT_ID,
                            mapi_get_text(file->props, PID_ATTACH_CONTENT_ID));
        g_hash_table_add(matched, file);
    }
}

/* Moves the mail's attachments to `message`, but for the files that some stream has too. */
static void adopt_attachments(MapiMessage *message, MapiMessage *outer, const GArray *all)
{
    g_autoptr(FileSet) files = import_file_set_new();
    g_autoptr(GHashTable) matched = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < outer->attachments->len; i++) {
        MapiAttachment *file = outer->attachments->pdata[i];
        GBytes *data = mapi_get_binary(file->props, PID_ATTACH_DATA);

        if (data != NULL)
            import_file_set_add(files, mapi_attachment_name(file), data, file);
    }
    for (guint i = 0; i < all->len && g_hash_table_size(files) > 0; i++)
        match_files(g_array_index(all, Merged, i).winmail->message, files, matched);
    for (guint i = 0; i < outer->attachments->len; i++) {
        if (!g_hash_table_contains(matched, outer->attachments->pdata[i]))
            g_ptr_array_add(message->attachments, g_steal_pointer(&outer->attachments->pdata[i]));
    }
}

/* Pictures that only the TNEF's HTML showed would be hidden once that is gone. */
static void drop_body(const MapiMessage *message)
{
    import_remove_body(message->props);
    for (guint i = 0; i < message->attachments->len; i++) {
        MapiProps *props = ((MapiAttachment *)message->attachments->pdata[i])->props;

        if ((mapi_get_int(props, PID_ATTACH_FLAGS, 0) & MAPI_ATTACH_FLAG_IN_HTML) != 0) {
            mapi_remove(props, PID_ATTACH_FLAGS);
            mapi_remove(props, PID_ATTACHMENT_HIDDEN);
        }
    }
}

/* Sorts the texts that were not replaced into those before the TNEF's body and those after it. */
static void split(const GPtrArray *pieces, const Merged *merged, GPtrArray *above, GPtrArray *below)
{
    const MimePart *own = merged->result.own != NULL ? merged->result.own->part : NULL;
    const MimePart *place = own != NULL ? own : merged->winmail->part;

    for (guint i = 0; i < pieces->len; i++) {
        const size_t start = ((const Piece *)pieces->pdata[i])->part->start;

        if (own == NULL || start < own->start || start > own->end)
            g_ptr_array_add(start <= place->start ? above : below, pieces->pdata[i]);
    }
}

/* Native RTF stays RTF, since it holds objects and the places of attachments. */
static void add_to_rtf(MapiProps *props, const MergeResult *result, const View *above,
                       const View *below)
{
    bool damaged = false;
    g_autoptr(GBytes) rtf =
        rtf_decompress(mapi_get_binary(props, PID_RTF_COMPRESSED), &damaged, NULL, NULL);
    g_auto(Body) top = {.text = import_pieces_as_text(above->rich)};
    g_auto(Body) bottom = {.text = import_pieces_as_text(below->rich)};

    import_body_add_to_text(&top, NULL, result->above);
    import_body_add_to_text(&bottom, result->below, NULL);
    import_body_add_to_text(&bottom, result->links,
                            NULL); /* the RTF's own fields stay as they are */
    g_autoptr(GBytes) joined = import_rtf_insert(rtf, top.text, bottom.text);
    g_autoptr(GBytes) compressed = rtf_compress(joined);

    mapi_set_binary(props, PID_RTF_COMPRESSED, compressed);
}

static char *block_of(const GPtrArray *pieces)
{
    g_autofree char *markup = import_pieces_as_html(pieces, true);

    return import_html_block(markup);
}

static void add_to_html(MapiMessage *message, const Body *body, const View *above,
                        const View *below)
{
    g_autofree char *plain = body->html == NULL ? import_html_of_text(body->text) : NULL;
    g_autofree char *top = block_of(above->rich);
    g_autofree char *bottom = block_of(below->rich);
    g_autofree char *html = import_html_insert(plain != NULL ? plain : body->html, top, bottom);

    import_set_html(message->props, html);
    import_mark_inline(message, html);
}

/* Broken HTML or RTF can swallow what follows it. */
static bool shows_all(const MapiProps *props, const Body *body, const GPtrArray *below)
{
    g_auto(Body) stored = {0};
    g_auto(Body) last = {.text = import_pieces_as_text(below)};

    return import_body_read(&stored, props, NULL, NULL, NULL) &&
           import_body_contains(&stored, body) && import_body_contains(&stored, &last);
}

/* Outlook shows one body, so the mail's other texts go into that. False if they would not show. */
static bool show_with_mail(MapiMessage *message, Merged *merged, const View *view)
{
    const MergeResult *result = &merged->result;
    Body *body = &merged->body;
    g_auto(View) above = {0};
    g_auto(View) below = {0};

    import_view_init(&above);
    import_view_init(&below);
    split(view->plain, merged, above.plain, below.plain);
    split(view->rich, merged, above.rich, below.rich);
    import_store_body(message->props, body);
    const bool is_changed = above.rich->len + below.rich->len > 0 || result->above != NULL ||
                            result->below != NULL || result->links != NULL || body->damaged;

    if (is_changed && body->source == BODY_RTF)
        add_to_rtf(message->props, result, &above, &below);
    else if (is_changed && (body->html != NULL || import_pieces_have_html(view->rich)))
        add_to_html(message, body, &above, &below);
    const bool is_sound = above.rich->len + below.rich->len == 0 ||
                          (body->html == NULL && !import_pieces_have_html(view->rich)) ||
                          shows_all(message->props, body, below.rich);
    g_autofree char *top = import_pieces_as_text(above.plain);
    g_autofree char *bottom = import_pieces_as_text(below.plain);

    import_body_add_to_text(body, top, bottom);
    import_set_text(message->props, body->text);
    return is_sound;
}

static void attach_texts(const Draft *draft, const View *view)
{
    for (guint i = 0; i < view->rich->len; i++) {
        const Piece *piece = view->rich->pdata[i];

        report_warning(draft->job->warnings,
                       "the TNEF's body is too large or malformed to take in the mail's "
                       "text, which is attached");
        import_attach_part(draft, piece->part, piece->data);
    }
}

static void show_main_body(const Draft *draft, Merged *merged, const View *view)
{
    if (merged->result.choice == MERGE_MAIL_BODY) {
        drop_body(draft->message);
        import_set_body(draft, view);
        return;
    }
    const bool shown = !merged->too_large && show_with_mail(draft->message, merged, view);

    if (!shown)
        attach_texts(draft, view);
}

static void attach_winmail(const Draft *draft, const Merged *merged)
{
    if (merged->result.choice == MERGE_MAIL_BODY)
        drop_body(merged->winmail->message);
    else if (!merged->too_large)
        import_store_body(merged->winmail->message->props, &merged->body);
    attach_nested_tnef(draft, g_steal_pointer(&merged->winmail->message));
}

void import_adopt_tnef(Draft *draft, const GPtrArray *pieces, const View *view)
{
    g_autoptr(GHashTable) texts = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < pieces->len; i++) {
        const Piece *piece = pieces->pdata[i];

        g_hash_table_insert(texts, (gpointer)piece->part, piece->data);
    }
    draft->merge->texts = texts;
    g_autoptr(GArray) all = merge_winmails(draft);
    g_autoptr(MapiMessage) outer = draft->message;
    Merged *chosen = main_winmail(all);

    for (guint i = 0; i < pieces->len; i++)
        ((Piece *)pieces->pdata[i])->charset = chosen->charset;
    adopt_attachments(chosen->winmail->message, outer, all);
    draft->message = g_steal_pointer(&chosen->winmail->message);
    show_main_body(draft, chosen, view);
    for (guint i = 0; i < all->len; i++) {
        if (&g_array_index(all, Merged, i) != chosen)
            attach_winmail(draft, &g_array_index(all, Merged, i));
    }
    draft->merge->texts = NULL;
}
