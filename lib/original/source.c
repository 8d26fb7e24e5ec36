/*
 * Finds the bytes of a message that a stored original can refer to, and pairs the texts of a mail
 * with the header and body properties that were made from them.
 */
#include <string.h>

#include "cfb/cfb.h"
#include "original/private.h"
#include "util/cursor.h"

enum {
    /* A shorter value is smaller as a literal than as a COPY instruction. */
    MIN_SOURCE_SIZE = 64,
    SECTOR_SIZE = 512,
    /* Few enough to end before the charset that an HTML page declares, which is rewritten. */
    OPENING_LETTERS = 16,
    MAX_SCANNED = 128
};

typedef struct {
    GArray *sources;
    GArray *rows;     /* of guint: the attachments that lead to the properties in hand */
    GPtrArray *names; /* borrowed: the storages and the stream within an OLE object */
} Search;

/* The sectors of an OLE object, by their checksums. A collision costs only space. */
typedef struct {
    const uint8_t *data;
    size_t size;
    const uint8_t **slots;
    size_t slot_count;
} Sectors;

static void source_clear(gpointer source)
{
    g_bytes_unref(((Source *)source)->address);
}

static GBytes *address_of(const Search *search, uint32_t id)
{
    GByteArray *address = g_byte_array_new();

    program_pack_number(address, search->rows->len);
    for (guint i = 0; i < search->rows->len; i++)
        program_pack_number(address, g_array_index(search->rows, guint, i));
    program_pack_number(address, id);
    program_pack_number(address, search->names->len);
    for (guint i = 0; i < search->names->len; i++) {
        program_pack_number(address, strlen(search->names->pdata[i]));
        pack_data(address, search->names->pdata[i], strlen(search->names->pdata[i]));
    }
    return g_byte_array_free_to_bytes(address);
}

static void add_source(Search *search, SourceKind kind, uint32_t id, const uint8_t *data,
                       size_t size, size_t offset)
{
    if (size < MIN_SOURCE_SIZE)
        return;
    const Source source = {kind, data, size, address_of(search, id), offset};

    g_array_append_val(search->sources, source);
}

static const uint8_t **sector_slot(const Sectors *sectors, const uint8_t *content)
{
    return &sectors->slots[checksum_crc32(content, SECTOR_SIZE) % sectors->slot_count];
}

static const uint8_t *find_sector(Sectors *sectors, const uint8_t *content)
{
    if (sectors->slots == NULL) {
        sectors->slot_count = sectors->size / SECTOR_SIZE * 4 + 1;
        sectors->slots = g_new0(const uint8_t *, sectors->slot_count);
        for (size_t at = 0; at + SECTOR_SIZE <= sectors->size; at += SECTOR_SIZE)
            *sector_slot(sectors, sectors->data + at) = sectors->data + at;
    }
    return *sector_slot(sectors, content);
}

/* A stream that is not in one piece was copied out of the object: find its runs of sectors. */
static void add_stream(Search *search, Sectors *sectors, GBytes *stream)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(stream, &size);

    if ((uintptr_t)data - (uintptr_t)sectors->data < sectors->size) {
        add_source(search, SOURCE_STREAM, PID_ATTACH_DATA->id, data, size, 0);
        return;
    }
    for (size_t at = 0; at + SECTOR_SIZE <= size;) {
        const uint8_t *found = find_sector(sectors, data + at);
        const size_t most =
            found != NULL ? MIN(size - at, sectors->size - (size_t)(found - sectors->data)) : 0;
        size_t run = 0;

        while (run + SECTOR_SIZE <= most && memcmp(found + run, data + at + run, SECTOR_SIZE) == 0)
            run += SECTOR_SIZE;
        add_source(search, SOURCE_STREAM, PID_ATTACH_DATA->id, found, run, at);
        at += MAX(run, (size_t)SECTOR_SIZE);
    }
}

static void search_storage(Search *search, Sectors *sectors, const CfbNode *storage)
{
    for (guint i = 0; i < storage->children->len; i++) {
        const CfbNode *child = storage->children->pdata[i];

        g_ptr_array_add(search->names, child->name);
        if (child->data != NULL)
            add_stream(search, sectors, child->data);
        else
            search_storage(search, sectors, child);
        g_ptr_array_set_size(search->names, (gint)search->names->len - 1);
    }
}

/* A .msg stores an OLE object stream by stream, so only the streams can be referred to. */
static void search_object(Search *search, GBytes *object)
{
    g_autoptr(CfbNode) root = cfb_read(object, NULL);
    Sectors sectors = {.data = g_bytes_get_data(object, NULL), .size = g_bytes_get_size(object)};

    if (root != NULL)
        search_storage(search, &sectors, root);
    g_free(sectors.slots);
}

Cursor source_value(const MapiProp *prop)
{
    if (prop == NULL || prop->multiple || (prop->type != MAPI_BINARY && prop->type != MAPI_STRING))
        return (Cursor){.failed = true};
    if (prop->type == MAPI_BINARY)
        return cursor_over(prop->values->bytes);
    return cursor_over_memory(prop->values->string, strlen(prop->values->string));
}

static void search_value(Search *search, SourceKind kind, const MapiProps *props,
                         const MapiKey *key)
{
    const Cursor value = source_value(mapi_find(props, key));

    add_source(search, kind, key->id, value.data, value.size, 0);
}

static void search_message(Search *search, const MapiMessage *message)
{
    search_value(search, SOURCE_TEXT, message->props, PID_TRANSPORT_MESSAGE_HEADERS);
    search_value(search, SOURCE_TEXT, message->props, PID_BODY);
    search_value(search, SOURCE_TEXT, message->props, PID_HTML);
    search_value(search, SOURCE_BINARY, message->props, PID_RTF_COMPRESSED);
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);

        g_array_append_val(search->rows, i);
        search_value(search, SOURCE_BINARY, attachment->props, PID_ATTACH_DATA);
        search_value(search, SOURCE_BINARY, attachment->props, PID_ATTACH_RENDERING);
        if (attachment->embedded != NULL)
            search_message(search, attachment->embedded);
        else if (object != NULL)
            search_object(search, object);
        g_array_set_size(search->rows, search->rows->len - 1);
    }
}

GArray *sources_find(const MapiMessage *message)
{
    g_autoptr(GArray) rows = g_array_new(FALSE, FALSE, sizeof(guint));
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    Search search = {g_array_new(FALSE, FALSE, sizeof(Source)), rows, names};

    g_array_set_clear_func(search.sources, source_clear);
    search_message(&search, message);
    return search.sources;
}

/* Letters and digits are the same whatever the line ends, and in most charsets. */
typedef struct {
    char opening[OPENING_LETTERS];
    size_t size;
} TextKey;

static TextKey text_key(const uint8_t *text, size_t size)
{
    TextKey key = {.size = size};

    for (size_t at = 0, count = 0; at < MIN(size, MAX_SCANNED) && count < OPENING_LETTERS; at++) {
        if (g_ascii_isalnum(text[at]))
            key.opening[count++] = (char)text[at];
    }
    return key;
}

static gint compare_keys(gconstpointer a, gconstpointer b, G_GNUC_UNUSED gpointer data)
{
    const TextKey *left = a;
    const TextKey *right = b;
    const int order = memcmp(left->opening, right->opening, OPENING_LETTERS);

    return order != 0 ? order : (left->size > right->size) - (left->size < right->size);
}

GTree *texts_index_new(const GArray *sources)
{
    GTree *index = g_tree_new_full(compare_keys, NULL, g_free, NULL);

    for (guint i = 0; i < sources->len; i++) {
        Source *source = &g_array_index(sources, Source, i);

        if (source->kind == SOURCE_TEXT) {
            const TextKey key = text_key(source->data, source->size);

            g_tree_insert(index, g_memdup2(&key, sizeof key), source);
        }
    }
    return index;
}

/* SIZE_MAX if there is no node, or if its text starts otherwise. */
static size_t distance(GTreeNode *node, const TextKey *wanted)
{
    const TextKey *key = node != NULL ? g_tree_node_key(node) : NULL;

    if (key == NULL || memcmp(key->opening, wanted->opening, OPENING_LETTERS) != 0)
        return SIZE_MAX;
    return MAX(key->size, wanted->size) - MIN(key->size, wanted->size);
}

const Source *texts_index_take(GTree *index, GBytes *text)
{
    const TextKey wanted = text_key(g_bytes_get_data(text, NULL), g_bytes_get_size(text));
    GTreeNode *larger = g_tree_lower_bound(index, &wanted);
    GTreeNode *smaller = larger != NULL ? g_tree_node_previous(larger) : g_tree_node_last(index);
    GTreeNode *nearest = distance(smaller, &wanted) < distance(larger, &wanted) ? smaller : larger;

    if (distance(nearest, &wanted) == SIZE_MAX)
        return NULL;
    const Source *source = g_tree_node_value(nearest);

    g_tree_remove(index, g_tree_node_key(nearest));
    return source;
}
