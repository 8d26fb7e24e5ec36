/* The body, with the pictures and objects of RTF in their places. See content-private.h. */
#include "export/content-private.h"
#include "tnef/tnef.h"
#include "util/checksum.h"

enum {
    NOT_RENDERED = -1
};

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
    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), digest);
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
    const RtfRenderOptions placing = {place_attachment, place_object, &placer, 0};
    const bool read = import_body_read(&content->body, builder->message->props, &placing,
                                       builder->job->warnings, error);

    content->incomplete |= content->body.damaged;
    if (placer.error == NULL)
        return read;
    g_clear_error(error);
    g_propagate_error(error, placer.error);
    return false;
}
