/*
 * The body of a Content: ties the pictures that HTML shows to their files, and puts the pictures
 * and objects of RTF in their places.
 */
#include <string.h>

#include "export/private.h"
#include "html/html.h"
#include "import/body.h"
#include "tnef/tnef.h"
#include "util/checksum.h"
#include "util/text.h"

enum {
    ID_DIGEST_BYTES = 12,
    MAX_ID_LENGTH = 250,
    NOT_RENDERED = -1
};

/* Whether a header can carry it unchanged. */
static bool is_header_safe(const char *reference)
{
    size_t length = 0;

    while (reference != NULL && g_ascii_isgraph(reference[length]) &&
           strchr("<>\"", reference[length]) == NULL)
        length++;
    return length > 0 && length <= MAX_ID_LENGTH && reference[length] == '\0';
}

/* Any other file stays in the list of attachments, since no client could show it in place. */
static bool can_be_inline(const ContentFile *file)
{
    static const char *const word_files[] = {".mso",  ".wmz",         ".emz",
                                             ".thmx", "filelist.xml", "colorschememapping.xml"};
    g_autofree char *name = g_ascii_strdown(file->name, -1);
    bool fits = text_has_prefix(file->type, "image/");

    for (size_t i = 0; i < G_N_ELEMENTS(word_files); i++)
        fits |= g_str_has_suffix(name, word_files[i]);
    return fits && !file->dataless;
}

bool content_mark_cited(Content *content, const char *html)
{
    g_autoptr(GHashTable) urls =
        html != NULL && content->files->len > 0 ? html_related_urls(html) : NULL;
    bool any = false;

    for (guint i = 0; i < content->files->len; i++) {
        ContentFile *file = content->files->pdata[i];

        file->cited = false;
        if (urls == NULL || !can_be_inline(file))
            continue;
        if (is_header_safe(file->content_id))
            file->cited = import_take_cited_url(urls, "cid:", file->content_id);
        if (!file->cited && is_header_safe(file->location))
            file->cited = import_take_cited_url(urls, "", file->location);
        any |= file->cited;
    }
    return any;
}

/* Gives a picture an id that depends only on its data. */
static void invent_content_id(ContentFile *file)
{
    uint8_t digest[SHA256_SIZE];

    if (is_header_safe(file->content_id))
        return;
    checksum_sha256_bytes(file->data, digest);
    g_autofree char *digits = checksum_hex(digest, ID_DIGEST_BYTES);

    g_free(file->content_id);
    file->content_id = g_strconcat(digits, "@mailscribe.invalid", NULL);
}

/* The replacement for the id in `length` bytes at `id`, borrowed, or NULL. */
static const char *lookup_id(GHashTable *urls, const char *id, size_t length)
{
    g_autofree char *unescaped = g_uri_unescape_segment(id, id + length, NULL);
    g_autofree char *key =
        unescaped != NULL ? g_ascii_strdown(unescaped, -1) : g_ascii_strdown(id, (gssize)length);

    return g_hash_table_lookup(urls, key);
}

char *content_replace_cids(const char *html, GHashTable *urls)
{
    GString *out = g_string_sized_new(strlen(html));
    const char *copied = html;

    for (const char *at = html; *at != '\0'; at++) {
        if ((*at != 'c' && *at != 'C') || at == html || strchr("\"'(=", at[-1]) == NULL ||
            !text_has_prefix(at, "cid:"))
            continue;
        const char *id = at + strlen("cid:");
        const size_t length = strcspn(id, at[-1] == '"'    ? "\"<>"
                                          : at[-1] == '\'' ? "'<>"
                                                           : "\"'<>) \t\r\n");
        const char *url = lookup_id(urls, id, length);

        if (url != NULL) {
            g_string_append(g_string_append_len(out, copied, at - copied), url);
            copied = id + length;
        }
        at = id + length - 1;
    }
    return g_string_free(g_string_append(out, copied), FALSE);
}

/* Outlook also finds a picture by its name, and takes ids with spaces and accents. */
static void link_picture(ContentFile *file, GHashTable *urls, GHashTable *renamed)
{
    const char *id = file->content_id != NULL ? file->content_id : file->name;

    if (import_take_cited_url(urls, "cid:", id)) {
        char *key = g_ascii_strdown(id, -1);

        if (file->content_id == NULL)
            file->content_id = g_strdup(file->name);
        if (is_header_safe(file->content_id)) {
            g_free(key);
            return;
        }
        invent_content_id(file);
        g_hash_table_insert(renamed, key, g_strconcat("cid:", file->content_id, NULL));
    } else if (file->location == NULL && import_take_cited_url(urls, "", file->name)) {
        file->location = g_strdup(file->name);
    }
}

/* Thunderbird lists a part as an attachment if only a conditional comment cites it. */
static void add_link_elements(Content *content)
{
    if (strstr(content->body.html, "<!--[") == NULL)
        return;
    g_autofree char *html = content->body.html;
    g_autoptr(GHashTable) urls = html_linked_urls(html);
    g_autoptr(GString) links = g_string_new(NULL);

    for (guint i = 0; i < content->files->len; i++) {
        const ContentFile *file = content->files->pdata[i];

        if (!file->cited || !is_header_safe(file->content_id) ||
            import_take_cited_url(urls, "cid:", file->content_id) ||
            import_take_cited_url(urls, "", file->location))
            continue;
        g_string_append(links, "<link rel=\"related\" href=\"cid:");
        g_string_append_uri_escaped(links, file->content_id, "@$=+", FALSE);
        g_string_append(links, "\">");
    }
    content->body.html = import_html_insert(html, NULL, links->str);
}

void content_link_pictures(Content *content)
{
    if (content->body.html == NULL || content->files->len == 0)
        return;
    g_autoptr(GHashTable) urls = html_related_urls(content->body.html);
    g_autoptr(GHashTable) renamed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);

    if (g_hash_table_size(urls) == 0)
        return;
    for (guint i = 0; i < content->files->len; i++) {
        if (can_be_inline(content->files->pdata[i]))
            link_picture(content->files->pdata[i], urls, renamed);
    }
    if (g_hash_table_size(renamed) > 0) {
        g_autofree char *html = content->body.html;

        content->body.html = content_replace_cids(html, renamed);
    }
    if (content_mark_cited(content, content->body.html))
        add_link_elements(content);
}

typedef struct {
    ContentBuilder *builder;
    GPtrArray *marked;       /* the attachments that the RTF marks, in its order */
    GHashTable *objects;     /* from the data of an object in the RTF to its ContentFile */
    GHashTable *unpreviewed; /* the set of those files that only a preview would let anyone see */
    GError *error;
} Placer;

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

/* Only native RTF gets marks: encapsulated text and HTML stay as the sender wrote them. */
static RtfPlacement place(const Placer *placer, ContentFile *file)
{
    if (file == NULL || placer->builder->content->body.source != BODY_RTF)
        return (RtfPlacement){0};
    if (!g_hash_table_contains(placer->builder->pictures, file))
        return (RtfPlacement){.label = g_strconcat("<<", file->name, ">>", NULL),
                              .needs_preview = g_hash_table_contains(placer->unpreviewed, file)};
    invent_content_id(file);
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
    if (tnef_has_signature(object->data)) {
        content_add_tnef(placer->builder, object->data, object->name, NULL, &placer->error);
        return NULL;
    }
    ContentFile *file = content_add_object(placer->builder, object, NULL, &placer->error);

    if (ole_needs_preview(object))
        g_hash_table_add(placer->unpreviewed, file);
    return file;
}

/* A picture that repeats, such as a bullet, is attached once. */
static RtfPlacement place_object(RtfObjectKind kind, GBytes *data, void *context)
{
    Placer *placer = context;
    uint8_t digest[SHA256_SIZE];

    if (placer->error != NULL)
        return (RtfPlacement){0};
    checksum_sha256_bytes(data, digest);
    char *key = checksum_hex(digest, sizeof digest);
    ContentFile *file = g_hash_table_lookup(placer->objects, key);

    if (file == NULL)
        file = add_object(placer, kind, data);
    g_hash_table_insert(placer->objects, key, file);
    return place(placer, file);
}

bool content_add_bodies(ContentBuilder *builder, GError **error)
{
    Content *content = builder->content;
    g_autoptr(GPtrArray) marked = marked_attachments(builder->message);
    g_autoptr(GHashTable) objects = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GHashTable) unpreviewed = g_hash_table_new(NULL, NULL);
    Placer placer = {builder, marked, objects, unpreviewed, NULL};
    const RtfRenderOptions placing = {.place_attachment = place_attachment,
                                      .place_object = place_object,
                                      .context = &placer,
                                      .room = builder->job->room};
    const bool read = import_body_read(&content->body, builder->message->props, &placing,
                                       builder->job->warnings, error);

    content->incomplete |= content->body.damaged;
    if (placer.error == NULL)
        return read;
    g_clear_error(error);
    g_propagate_error(error, placer.error);
    return false;
}
