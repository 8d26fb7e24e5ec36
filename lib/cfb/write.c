/*
 * Writes a compound file through libgsf, with two changes. Its sink keeps large streams as
 * references. And the finished directory gets its links and names here: libgsf links siblings as a
 * list, on which readers overflow their stacks, and it spends a quarter of its time on sorting
 * names.
 */
#include <gsf/gsf-output-impl.h>
#include <gsf/gsf.h>
#include <string.h>

#include "cfb/private.h"
#include "charset/charset.h"
#include "util/cursor.h"
#include "util/lazy.h"
#include "util/limit.h"
#include "util/report.h"

enum {
    SECTOR_SIZE = 512,
    COLOUR_AT = 67,
    LEFT_AT = 68,
    RIGHT_AT = 72,
    CHILD_AT = 76,
    TYPE_AT = 66,
    START_AT = 116,
    RED = 0,
    BLACK = 1,
    /*
     * libgsf takes quadratic time over siblings. It gets those of a wide storage in groups of this
     * many, each under a filler storage that the relinking erases.
     */
    GROUP_SIZE = 512
};

/* libgsf is loaded at its first use (util/lazy.h). Every function that we call is listed here. */

#define gsf_outfile_msole_new LAZY(lazy_gsf, gsf_outfile_msole_new)
#define gsf_outfile_msole_set_class_id LAZY(lazy_gsf, gsf_outfile_msole_set_class_id)
#define gsf_outfile_new_child LAZY(lazy_gsf, gsf_outfile_new_child)
#define gsf_output_close LAZY(lazy_gsf, gsf_output_close)
#define gsf_output_error LAZY(lazy_gsf, gsf_output_error)
#define gsf_output_get_type LAZY(lazy_gsf, gsf_output_get_type)
#define gsf_output_set_error LAZY(lazy_gsf, gsf_output_set_error)
#define gsf_output_write LAZY(lazy_gsf, gsf_output_write)

/* A stream that stands in the file before the copied byte at `position`. */
typedef struct {
    size_t position;
    GBytes *data; /* borrowed from the tree */
} Reference;

typedef struct {
    GsfOutput parent;
    GByteArray *copied;
    GArray *references;
    uint64_t referenced_size;
    GBytes *current; /* the stream being written */
} Sink;

static gboolean sink_write(GsfOutput *output, size_t size, const guint8 *data)
{
    Sink *sink = (Sink *)output;
    const size_t offset = (size_t)output->cur_offset;

    if (output->cur_offset != output->cur_size) {
        if (offset + size > MIN(sink->copied->len, (guint)CFB_HEADER_SIZE))
            return gsf_output_set_error(output, 0, "libgsf went back to more than the header");
        memcpy(sink->copied->data + offset, data, size);
    } else if (sink->current != NULL && data == g_bytes_get_data(sink->current, NULL) &&
               size == g_bytes_get_size(sink->current)) {
        const Reference reference = {sink->copied->len, sink->current};

        g_array_append_val(sink->references, reference);
        sink->referenced_size += size;
    } else {
        pack_data(sink->copied, data, size);
    }
    return TRUE;
}

static gboolean sink_seek(G_GNUC_UNUSED GsfOutput *output, G_GNUC_UNUSED gsf_off_t offset,
                          G_GNUC_UNUSED GSeekType whence)
{
    return TRUE;
}

static gboolean sink_close(G_GNUC_UNUSED GsfOutput *output)
{
    return TRUE;
}

static void sink_class_init(gpointer class, G_GNUC_UNUSED gpointer data)
{
    GsfOutputClass *output = class;

    output->Write = sink_write;
    output->Seek = sink_seek;
    output->Close = sink_close;
}

static GType sink_type(void)
{
    static gsize type;

    if (g_once_init_enter(&type)) {
        g_once_init_leave(&type,
                          g_type_register_static_simple(GSF_OUTPUT_TYPE, "MailscribeCompoundSink",
                                                        sizeof(GsfOutputClass), sink_class_init,
                                                        sizeof(Sink), NULL, 0));
    }
    return type;
}

/* What a directory entry is to hold in place of what libgsf wrote. */
typedef struct {
    const char *name; /* borrowed; NULL if the entry is unused */
    uint32_t left;
    uint32_t right;
    uint32_t child;
    uint8_t colour;
} Links;

static const Links unused_links = {NULL, CFB_NO_ENTRY, CFB_NO_ENTRY, CFB_NO_ENTRY, RED};

typedef struct {
    Sink *sink;
    GArray *links; /* of Links; libgsf numbers entries in the order of their creation */
    GError **error;
} Writer;

static Links *links_at(const Writer *writer, uint32_t entry)
{
    return &g_array_index(writer->links, Links, entry);
}

static uint32_t add_entry(Writer *writer, const char *name)
{
    const uint32_t entry = writer->links->len;

    g_array_append_vals(writer->links, &unused_links, 1);
    links_at(writer, entry)->name = name;
    links_at(writer, entry)->colour = name != NULL ? BLACK : RED;
    return entry;
}

/* Links a balanced tree and returns its root. Only nodes below the `full_levels` are red. */
static uint32_t link_tree(Writer *writer, const uint32_t *entries, size_t count, guint full_levels)
{
    if (count == 0)
        return CFB_NO_ENTRY;
    const size_t middle = count / 2;
    Links *links = links_at(writer, entries[middle]);

    links->colour = full_levels > 0 ? BLACK : RED;
    links->left = link_tree(writer, entries, middle, full_levels - 1);
    links->right = link_tree(writer, entries + middle + 1, count - middle - 1, full_levels - 1);
    return entries[middle];
}

static bool write_failed(const Writer *writer)
{
    const GError *cause = gsf_output_error(&writer->sink->parent);

    return report_error(writer->error, MAILSCRIBE_ERROR_IO, "cannot write a compound file: %s",
                        cause != NULL ? cause->message : "libgsf failed");
}

/* Passes on an earlier failure in `ok`. */
static bool finish(const Writer *writer, GsfOutput *output, bool ok)
{
    const bool closed = gsf_output_close(output);

    g_object_unref(output);
    if (ok && !closed)
        return write_failed(writer);
    return ok;
}

static bool write_stream(Writer *writer, GBytes *data, GsfOutput *output)
{
    writer->sink->current = data;
    const bool ok = gsf_output_write(output, g_bytes_get_size(data), g_bytes_get_data(data, NULL));

    writer->sink->current = NULL;
    return ok || write_failed(writer);
}

static bool write_storage(Writer *writer, const CfbNode *storage, GsfOutput *output);

static bool write_children(Writer *writer, gpointer *children, uint32_t *entries, size_t count,
                           GsfOutput *parent)
{
    bool ok = true;

    for (size_t i = 0; ok && i < count; i++) {
        const CfbNode *child = children[i];
        GsfOutput *output = gsf_outfile_new_child((GsfOutfile *)parent, NULL, child->data == NULL);

        entries[i] = add_entry(writer, child->name);
        ok = finish(writer, output,
                    child->data != NULL ? write_stream(writer, child->data, output)
                                        : write_storage(writer, child, output));
    }
    return ok;
}

static bool write_groups(Writer *writer, GPtrArray *children, uint32_t *entries, GsfOutput *parent)
{
    bool ok = true;

    for (size_t first = 0; ok && first < children->len; first += GROUP_SIZE) {
        GsfOutput *filler = gsf_outfile_new_child((GsfOutfile *)parent, NULL, TRUE);

        add_entry(writer, NULL);
        ok = finish(writer, filler,
                    write_children(writer, children->pdata + first, entries + first,
                                   MIN(children->len - first, (size_t)GROUP_SIZE), filler));
    }
    return ok;
}

/* The storage's own entry is the one that was added last. */
static bool write_storage(Writer *writer, const CfbNode *storage, GsfOutput *output)
{
    const uint32_t entry = writer->links->len - 1;
    const guint count = storage->children->len;
    g_autoptr(GPtrArray) children = g_ptr_array_sized_new(count);
    g_autofree uint32_t *entries = g_new0(uint32_t, count + 1);

    g_ptr_array_extend(children, storage->children, NULL, NULL);
    const CfbNode *repeated = cfb_sort(children);

    if (repeated != NULL) {
        return report_error(writer->error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "a storage cannot hold the name %s twice", repeated->name);
    }
    gsf_outfile_msole_set_class_id((GsfOutfileMSOle *)output, storage->clsid);
    const bool written = count > GROUP_SIZE
                             ? write_groups(writer, children, entries, output)
                             : write_children(writer, children->pdata, entries, count, output);

    if (!written)
        return false;
    links_at(writer, entry)->child =
        link_tree(writer, entries, count, g_bit_storage(count + 1) - 1);
    return true;
}

/* The name's field is all zeros, and check_tree has seen that the name fits. */
static void write_name(uint8_t *entry, const char *name)
{
    g_autoptr(GBytes) encoded = charset_encode(CODEPAGE_UTF16LE, name);
    const size_t size = g_bytes_get_size(encoded);

    if (size > 0)
        memcpy(entry, g_bytes_get_data(encoded, NULL), size);
    entry[CFB_NAME_FIELD_SIZE] = (uint8_t)(size + sizeof(gunichar2));
}

static bool relink_directory(const Writer *writer)
{
    GByteArray *copied = writer->sink->copied;
    Cursor header = cursor_over_memory(copied->data, copied->len);
    const size_t per_sector = SECTOR_SIZE / CFB_ENTRY_SIZE;
    const size_t count = (writer->links->len + per_sector - 1) / per_sector * per_sector;

    cursor_seek(&header, CFB_DIRECTORY_START_AT);
    /* The directory is in one piece, after every referenced stream. */
    const uint64_t start =
        ((uint64_t)cursor_u32(&header) + 1) * SECTOR_SIZE - writer->sink->referenced_size;

    if (start > copied->len || count * CFB_ENTRY_SIZE > copied->len - start)
        return write_failed(writer);
    for (uint32_t i = 0; i < count; i++) {
        const Links *links = i < writer->links->len ? links_at(writer, i) : &unused_links;
        const size_t entry = start + (size_t)i * CFB_ENTRY_SIZE;

        if (links->name != NULL)
            write_name(copied->data + entry, links->name);
        else
            memset(copied->data + entry, 0, CFB_ENTRY_SIZE);
        /* libgsf writes "end of chain" here, where MS-CFB 2.6.1 and strict readers demand 0. */
        if (copied->data[entry + TYPE_AT] == CFB_TYPE_STORAGE)
            pack_u32_at(copied, entry + START_AT, 0);
        copied->data[entry + COLOUR_AT] = links->colour;
        pack_u32_at(copied, entry + LEFT_AT, links->left);
        pack_u32_at(copied, entry + RIGHT_AT, links->right);
        pack_u32_at(copied, entry + CHILD_AT, links->child);
    }
    return true;
}

/* Takes over the copied bytes. The caller owns the result. */
static Rope *sink_to_rope(Sink *sink)
{
    g_autoptr(GBytes) copied = g_byte_array_free_to_bytes(g_steal_pointer(&sink->copied));
    Rope *rope = rope_new();
    size_t done = 0;

    for (guint i = 0; i < sink->references->len; i++) {
        const Reference *reference = &g_array_index(sink->references, Reference, i);

        rope_append_slice(rope, copied, done, reference->position - done);
        rope_append_bytes(rope, reference->data);
        done = reference->position;
    }
    rope_append_slice(rope, copied, done, g_bytes_get_size(copied) - done);
    return rope;
}

typedef struct {
    uint64_t entries;
    uint64_t size;
} Totals;

/* Entries are counted beforehand, because libgsf keeps 4 KB for each until the end. */
static bool check_tree(const CfbNode *storage, size_t depth, Totals *totals, GError **error)
{
    totals->entries += storage->children->len;
    if (!limit_check(LIMIT_STORAGE_DEPTH, depth, error) ||
        !limit_check(LIMIT_STORAGE_ENTRIES, totals->entries, error))
        return false;
    for (guint i = 0; i < storage->children->len; i++) {
        const CfbNode *child = storage->children->pdata[i];

        if (child->key.length > CFB_MAX_NAME) {
            return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                                "the name %s is too long for a compound file", child->name);
        }
        if (child->data != NULL)
            totals->size += g_bytes_get_size(child->data);
        else if (!check_tree(child, depth + 1, totals, error))
            return false;
    }
    return limit_check(LIMIT_MESSAGE_SIZE, totals->size, error);
}

Rope *cfb_write(const CfbNode *storage, GError **error)
{
    Totals totals = {0};

    if (!check_tree(storage, 0, &totals, error))
        return NULL;
    g_autoptr(GArray) links = g_array_new(FALSE, FALSE, sizeof(Links));
    g_autoptr(GArray) references = g_array_new(FALSE, FALSE, sizeof(Reference));
    Sink *sink = g_object_new(sink_type(), NULL);
    Writer writer = {.sink = sink, .links = links, .error = error};

    sink->copied = g_byte_array_new();
    sink->references = references;
    GsfOutput *root = (GsfOutput *)gsf_outfile_msole_new(&sink->parent);

    add_entry(&writer, CFB_ROOT_NAME);
    bool ok = write_storage(&writer, storage, root);

    ok = finish(&writer, root, ok);
    /* libgsf reports success even when its sink has failed. */
    if (ok && gsf_output_error(&sink->parent) != NULL)
        ok = write_failed(&writer);
    if (ok)
        ok = relink_directory(&writer);
    Rope *rope = ok ? sink_to_rope(sink) : NULL;

    g_clear_pointer(&sink->copied, g_byte_array_unref);
    g_object_unref(sink);
    return rope;
}
