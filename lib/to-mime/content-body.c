/* The choice of body, and RTF with its pictures and objects in place. See content-private.h. */
#include <string.h>

#include "base/charset.h"
#include "base/checksum.h"
#include "base/limit.h"
#include "base/report.h"
#include "base/text.h"
#include "html/html.h"
#include "rtf/rtf.h"
#include "tnef/tnef.h"
#include "to-mime/content-private.h"

enum {
    NATIVE_TEXT = 1,
    NATIVE_RTF = 2,
    NOT_RENDERED = -1
};

typedef struct {
    ContentBuilder *builder;
    GPtrArray *marked;   /* the attachments that the RTF marks, in its order */
    GHashTable *objects; /* from the data of an object in the RTF to its ContentFile */
    bool native;
    GError *error;
} Placer;

static uint32_t codepage_in(const MapiProps *props, const MapiKey *key)
{
    const uint32_t codepage = (uint32_t)mapi_get_int(props, key, CODEPAGE_UNKNOWN);

    return charset_name(codepage) != NULL ? codepage : CODEPAGE_UNKNOWN;
}

/* Markup in UTF-16 has zero bytes, and anything fits ASCII's lenient decoder. */
static bool may_be_in(uint32_t codepage, const char *html, size_t size)
{
    if (codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE)
        return size > 2 && memchr(html, '\0', size - 2) != NULL;
    return codepage != CODEPAGE_UNKNOWN && codepage != CODEPAGE_ASCII;
}

/* The property names the code page. A meta tag is often left over from before a re-encoding. */
static uint32_t html_codepage(const MapiProps *props, const char *html, size_t size)
{
    const uint32_t candidates[] = {codepage_in(props, PID_INTERNET_CODEPAGE),
                                   html_declared_codepage(html, size),
                                   codepage_in(props, PID_MESSAGE_CODEPAGE)};
    g_autoptr(GString) trial = g_string_new(NULL);
    uint32_t first = CODEPAGE_UNKNOWN;

    for (size_t i = 0; i < G_N_ELEMENTS(candidates); i++) {
        if (!may_be_in(candidates[i], html, size))
            continue;
        /* The last candidate is mostly a single-byte one, which any bytes would fit. */
        if (first != CODEPAGE_UNKNOWN && i == G_N_ELEMENTS(candidates) - 1)
            break;
        if (charset_decode_append(g_string_truncate(trial, 0), candidates[i], html, size))
            return candidates[i];
        if (first == CODEPAGE_UNKNOWN)
            first = candidates[i];
    }
    return first;
}

static char *html_property(const MapiProps *props)
{
    GBytes *bytes = mapi_get_binary(props, PID_HTML);
    size_t size;

    if (bytes == NULL || g_bytes_get_size(bytes) == 0)
        return g_strdup(mapi_get_text(props, PID_HTML));
    const char *html = g_bytes_get_data(bytes, &size);

    return charset_decode_lenient(html_codepage(props, html, size), html, size);
}

/* Takes over the HTML. One that shows nothing is dropped, since it would hide the text. */
static void set_html(Content *content, char *taken)
{
    g_autofree char *html = taken;

    if (html == NULL)
        return;
    g_autofree char *text = html_to_text(html);
    g_autoptr(GHashTable) urls = text_is_blank(text) ? html_cited_urls(html) : NULL;

    if (urls != NULL && g_hash_table_size(urls) == 0)
        return;
    content->html = html_declare_utf8(html);
    if (text_is_blank(content->text)) {
        g_free(content->text);
        content->text = g_steal_pointer(&text);
    }
}

static int64_t position_of(const MapiAttachment *attachment)
{
    return mapi_get_int(attachment->props, PID_RENDERING_POSITION, NOT_RENDERED);
}

static gint compare_positions(gconstpointer a, gconstpointer b)
{
    const int64_t first = position_of(*(MapiAttachment *const *)a);
    const int64_t second = position_of(*(MapiAttachment *const *)b);

    return (first > second) - (first < second);
}

static GPtrArray *marked_attachments(const MapiMessage *message)
{
    GPtrArray *marked = g_ptr_array_new();

    for (guint i = 0; i < message->attachments->len; i++) {
        if (position_of(message->attachments->pdata[i]) != NOT_RENDERED)
            g_ptr_array_add(marked, message->attachments->pdata[i]);
    }
    g_ptr_array_sort(marked, compare_positions);
    return marked;
}

/* Text that was never rich gets no marks: it should read as the sender typed it. */
static RtfPlacement place(const Placer *placer, ContentFile *file)
{
    if (file == NULL || !placer->native)
        return (RtfPlacement){0};
    if (!g_hash_table_contains(placer->builder->pictures, file))
        return (RtfPlacement){.label = g_strconcat("<<", file->name, ">>", NULL)};
    content_invent_id(file);
    return (RtfPlacement){.content_id = g_strdup(file->content_id)};
}

static RtfPlacement place_attachment(size_t index, void *context)
{
    const Placer *placer = context;

    if (index >= placer->marked->len)
        return (RtfPlacement){0};
    return place(placer,
                 g_hash_table_lookup(placer->builder->file_of, placer->marked->pdata[index]));
}

static ContentFile *add_object(Placer *placer, RtfObjectKind kind, GBytes *data)
{
    GPtrArray *warnings = placer->builder->job->warnings;
    const uint32_t codepage = mapi_ansi_codepage(placer->builder->message->props);
    g_autoptr(OleFile) object = kind == RTF_OBJECT_PICTURE
                                    ? ole_picture(data, warnings, &placer->error)
                                    : ole_unwrap(data, codepage, warnings, &placer->error);

    if (object == NULL)
        return NULL;
    if (!tnef_has_signature(object->data))
        return content_add_object(placer->builder, object, NULL, &placer->error);
    content_add_tnef(placer->builder, object->data, object->name, &placer->error);
    return NULL;
}

/* A picture that repeats, such as a bullet, is attached once. */
static RtfPlacement place_object(RtfObjectKind kind, GBytes *data, void *context)
{
    Placer *placer = context;
    uint8_t digest[SHA256_SIZE];

    if (placer->error != NULL)
        return (RtfPlacement){0};
    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), digest);
    char *key = checksum_hex(digest, sizeof digest);
    ContentFile *file = g_hash_table_lookup(placer->objects, key);

    if (file == NULL)
        file = add_object(placer, kind, data);
    g_hash_table_insert(placer->objects, key, file);
    return place(placer, file);
}

static RtfBody *render_rtf(ContentBuilder *builder, GBytes *rtf, GError **error)
{
    const MapiProps *props = builder->message->props;
    const uint32_t codepage = codepage_in(props, PID_MESSAGE_CODEPAGE);
    g_autoptr(GPtrArray) marked = marked_attachments(builder->message);
    g_autoptr(GHashTable) objects = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Placer placer = {builder, marked, objects, rtf_origin(rtf) == RTF_NATIVE, NULL};
    const RtfRenderOptions options = {
        place_attachment, place_object, &placer,
        charset_ansi_codepage(
            codepage != CODEPAGE_UNKNOWN ? codepage : codepage_in(props, PID_INTERNET_CODEPAGE))};
    g_autoptr(RtfBody) body = rtf_render(rtf, &options, builder->job->warnings, error);

    if (placer.error == NULL)
        return g_steal_pointer(&body);
    g_clear_error(error);
    g_propagate_error(error, placer.error);
    return NULL;
}

static bool add_rtf(ContentBuilder *builder, GBytes *compressed, GError **error)
{
    Content *content = builder->content;
    g_autoptr(GError) failure = NULL;
    bool damaged = false;
    g_autoptr(GBytes) rtf = rtf_decompress(compressed, &damaged, builder->job->warnings, &failure);

    content->incomplete |= damaged;
    if (rtf != NULL && g_bytes_get_size(rtf) == 0)
        return true;
    g_autoptr(RtfBody) body = rtf != NULL ? render_rtf(builder, rtf, &failure) : NULL;

    if (limit_is_error(failure)) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return false;
    }
    if (body == NULL) {
        report_warning(builder->job->warnings, "the RTF body is unreadable: %s", failure->message);
        content->incomplete = true;
        return true;
    }
    /* RTF names its code pages and has every character; the plain body may do neither. */
    if (!text_is_blank(body->text) && (!damaged || text_is_blank(content->text))) {
        g_free(content->text);
        content->text = g_steal_pointer(&body->text);
    }
    set_html(content, g_steal_pointer(&body->html));
    return true;
}

bool content_add_bodies(ContentBuilder *builder, GError **error)
{
    const MapiProps *props = builder->message->props;
    const int64_t native = mapi_get_int(props, PID_NATIVE_BODY, 0);
    GBytes *rtf = mapi_get_binary(props, PID_RTF_COMPRESSED);
    const bool has_rtf = rtf != NULL && g_bytes_get_size(rtf) > 0;
    const bool rtf_first = has_rtf && native == NATIVE_RTF;
    Content *content = builder->content;

    content->text = g_strdup(mapi_get_text(props, PID_BODY));
    if (native == NATIVE_TEXT && !text_is_blank(content->text))
        return true;
    if (rtf_first && !add_rtf(builder, rtf, error))
        return false;
    if (content->html == NULL)
        set_html(content, html_property(props));
    if (content->html == NULL && has_rtf && !rtf_first && !add_rtf(builder, rtf, error))
        return false;
    if (content->html == NULL && text_is_blank(content->text))
        g_clear_pointer(&content->text, g_free);
    return true;
}
