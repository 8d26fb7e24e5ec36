/*
 * OLE objects (MS-OLEDS) and MacBinary I, II and III. Each from_ function returns NULL where its
 * wrapper is absent or holds nothing of use, and the next is tried. Only a limit sets an error, and
 * that ends the search.
 */
#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "ole/private.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    PACKAGER_SIGNATURE = 2,
    PACKAGER_EMBEDDED = 3,
    OLE1_LINKED = 1,
    OLE1_EMBEDDED = 2,
    OLE1_STATIC = 3,
    OLE1_PRESENTATION = 5,
    METAFILE_PICTURE_HEADER_SIZE = 8,
    MAX_PREVIEWS = 4
};

/* The header of MacBinary. */
enum {
    MACBINARY_BLOCK_SIZE = 128,
    MAX_NAME_SIZE = 63,
    FIRST_ZERO_OFFSET = 74,
    SECOND_ZERO_OFFSET = 82,
    EXTRA_HEADER_OFFSET = 120,
    CRC_OFFSET = 124,
    CRC_POLYNOMIAL = 0x1021,
    CODEPAGE_MAC_ROMAN = 10000
};

typedef struct {
    uint32_t codepage;
    GPtrArray *warnings;
    GError *error;
} Unwrapper;

/* The next length-prefixed field, in units of `unit` bytes. */
static Cursor read_counted(Cursor *cursor, size_t unit)
{
    const uint32_t count = cursor_u32(cursor);

    return cursor_sub(cursor, (size_t)MIN(count, G_MAXINT32) * unit);
}

static GBytes *rest_as_bytes(Cursor cursor)
{
    return cursor_bytes(&cursor, cursor_left(&cursor));
}

/* The object is delivered whole, since a preview is not its data. Takes over `preview`, or NULL. */
static OleFile *unknown_object(GBytes *object, OleFile *preview)
{
    OleFile *file = ole_file_new(object, cfb_has_signature(object) ? "ole" : NULL);

    file->is_unknown = true;
    file->preview = preview;
    return file;
}

/* Content that is a picture or a file of a kind we know. `data` may be NULL. */
static OleFile *from_content(Unwrapper *unwrapper, GBytes *data)
{
    const char *extension = data != NULL && unwrapper->error == NULL ? ole_extension(data) : NULL;

    if (ole_is_picture_extension(extension))
        return ole_picture(data, unwrapper->warnings, &unwrapper->error);
    return extension != NULL ? ole_file_new(data, extension) : NULL;
}

/* The label, unless the sender made it a caption and the path has the file's real name. */
static char *packaged_name(uint32_t codepage, Cursor label, Cursor path)
{
    g_autofree char *caption = charset_decode(codepage, label.data, label.size);
    g_autofree char *location = charset_decode(codepage, path.data, path.size);
    const char *name =
        strchr(caption, '.') == NULL && strchr(location, '.') != NULL ? location : caption;
    const char *separator = strrchr(name, '\\');

    name = separator != NULL ? separator + 1 : name;
    return *name != '\0' ? g_strdup(name) : NULL;
}

static OleFile *from_packager(const Unwrapper *unwrapper, Cursor native)
{
    size_t label_size;
    size_t icon_path_size;

    if (cursor_u16(&native) != PACKAGER_SIGNATURE)
        return NULL;
    const uint8_t *label = cursor_terminated(&native, 1, &label_size);

    cursor_terminated(&native, 1, &icon_path_size);
    cursor_skip(&native, sizeof(uint16_t));
    if (cursor_u16(&native) != PACKAGER_EMBEDDED)
        return NULL;
    const Cursor path = read_counted(&native, 1);
    g_autoptr(GBytes) data = rest_as_bytes(read_counted(&native, 1));

    if (data == NULL)
        return NULL;
    const Cursor wide_path = read_counted(&native, 2);
    const Cursor wide_label = read_counted(&native, 2);
    OleFile *file = ole_file_new(data, NULL);

    if (!native.failed)
        file->name = packaged_name(CODEPAGE_UTF16LE, wide_label, wide_path);
    if (file->name == NULL)
        file->name =
            packaged_name(unwrapper->codepage, cursor_over_memory(label, label_size), path);
    if (file->name == NULL || strchr(file->name, '.') == NULL)
        file->extension = ole_extension(data);
    return file;
}

/* The data of an OLE 1.0 server: the Packager's wrapper, or a plain file such as Paintbrush's. */
static OleFile *from_native(Unwrapper *unwrapper, Cursor native)
{
    g_autoptr(GBytes) data = rest_as_bytes(native);
    OleFile *file = from_packager(unwrapper, native);

    return file != NULL ? file : from_content(unwrapper, data);
}

static OleFile *from_preview(Unwrapper *unwrapper, GBytes *stream)
{
    Cursor cursor = cursor_over(stream);
    const uint32_t marker = cursor_u32(&cursor);

    /* A clipboard format, by number or by name; the target device; six fields of no use. */
    cursor_skip(&cursor, marker >= 0xFFFFFFFE ? sizeof(uint32_t) : marker);
    const uint32_t device_size = cursor_u32(&cursor);

    cursor_skip(&cursor, MAX(device_size, sizeof device_size) - sizeof device_size);
    cursor_skip(&cursor, 6 * sizeof(uint32_t));
    g_autoptr(GBytes) data = rest_as_bytes(read_counted(&cursor, 1));

    return from_content(unwrapper, data);
}

static OleFile *from_previews(Unwrapper *unwrapper, const CfbNode *root)
{
    OleFile *best = NULL;

    for (int i = 0; i < MAX_PREVIEWS && (best == NULL || !best->is_picture); i++) {
        g_autofree char *name = g_strdup_printf("\2OlePres%03d", i);
        GBytes *stream = cfb_stream(root, name);
        g_autoptr(OleFile) file = stream != NULL ? from_preview(unwrapper, stream) : NULL;

        if (file != NULL && (best == NULL || file->is_picture)) {
            ole_file_free(best);
            best = g_steal_pointer(&file);
        }
    }
    return best;
}

/* The extension if the storage is itself a document, or NULL. */
static const char *document_extension(const CfbNode *root)
{
    static const struct {
        const char *stream;
        const char *extension;
    } kinds[] = {{"WordDocument", "doc"},  {"Workbook", "xls"},
                 {"Book", "xls"},          {"PowerPoint Document", "ppt"},
                 {"VisioDocument", "vsd"}, {"__properties_version1.0", "msg"}};

    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++) {
        if (cfb_stream(root, kinds[i].stream) != NULL)
            return kinds[i].extension;
    }
    return NULL;
}

/* Names that start with a control character are OLE's own; the rest belong to the application. */
static bool has_own_data(const CfbNode *root)
{
    for (guint i = 0; i < root->children->len; i++) {
        const CfbNode *child = root->children->pdata[i];

        if (!g_ascii_iscntrl(child->name[0]) &&
            (child->data == NULL || g_bytes_get_size(child->data) > 0))
            return true;
    }
    return false;
}

/* A pasted enhanced metafile is stored after a copy of its header. `stream` may be NULL. */
static OleFile *from_pasted_emf(Unwrapper *unwrapper, GBytes *stream)
{
    if (stream == NULL)
        return NULL;
    Cursor cursor = cursor_over(stream);

    read_counted(&cursor, 1);
    g_autoptr(GBytes) rest = rest_as_bytes(cursor);

    return rest != NULL && text_equal(ole_extension(rest), "emf") ? from_content(unwrapper, rest)
                                                                  : NULL;
}

static OleFile *from_storage(Unwrapper *unwrapper, GBytes *object, const CfbNode *root)
{
    static const char *const contents[] = {"Package", "CONTENTS", "package_stream", "EmbeddedOdf"};
    const char *extension = document_extension(root);
    GBytes *native = cfb_stream(root, "\1Ole10Native");
    OleFile *file = extension != NULL ? ole_file_new(object, extension) : NULL;

    if (file == NULL && native != NULL) {
        Cursor cursor = cursor_over(native);

        /* The stream's size prefix is sometimes wrong, and the content states its own size. */
        cursor_skip(&cursor, sizeof(uint32_t));
        file = from_native(unwrapper, cursor);
    }
    for (size_t i = 0; file == NULL && i < G_N_ELEMENTS(contents); i++)
        file = from_content(unwrapper, cfb_stream(root, contents[i]));
    if (file == NULL)
        file = from_pasted_emf(unwrapper, cfb_stream(root, "CONTENTS"));
    if (file != NULL)
        return file;
    g_autoptr(OleFile) preview = from_previews(unwrapper, root);

    if (native == NULL && !has_own_data(root))
        return g_steal_pointer(&preview);
    return unknown_object(object, g_steal_pointer(&preview));
}

static OleFile *from_compound(Unwrapper *unwrapper, GBytes *object)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(CfbNode) root = cfb_read(object, &error);

    if (root != NULL)
        return from_storage(unwrapper, object, root);
    if (limit_is_error(error))
        unwrapper->error = g_steal_pointer(&error);
    else
        report_warning(unwrapper->warnings, "an OLE object is damaged: %s", error->message);
    return NULL;
}

/* What follows the class name in an OLE 1.0 presentation. */
static OleFile *from_ole1_picture(Unwrapper *unwrapper, Cursor *cursor, Cursor class_name)
{
    cursor_skip(cursor, 2 * sizeof(uint32_t));
    Cursor picture = read_counted(cursor, 1);

    if (cursor_match(&class_name, "METAFILEPICT", strlen("METAFILEPICT")))
        cursor_skip(&picture, METAFILE_PICTURE_HEADER_SIZE);
    g_autoptr(GBytes) data = rest_as_bytes(picture);

    return from_content(unwrapper, data);
}

static OleFile *from_ole1(Unwrapper *unwrapper, GBytes *object)
{
    Cursor cursor = cursor_over(object);

    cursor_skip(&cursor, sizeof(uint32_t)); /* the version, which may be anything */
    const uint32_t format = cursor_u32(&cursor);
    const Cursor class_name = read_counted(&cursor, 1);

    if (format == OLE1_STATIC || format == OLE1_PRESENTATION)
        return from_ole1_picture(unwrapper, &cursor, class_name);
    if (format != OLE1_EMBEDDED && format != OLE1_LINKED)
        return NULL;
    read_counted(&cursor, 1); /* topic */
    read_counted(&cursor, 1); /* item */
    const Cursor native = read_counted(&cursor, 1);

    if (format == OLE1_LINKED) {
        /* `native` was the link's network name. Skip to the class name of its presentation. */
        cursor_skip(&cursor, 4 * sizeof(uint32_t));
        return from_ole1_picture(unwrapper, &cursor, read_counted(&cursor, 1));
    }
    g_autoptr(GBytes) data = rest_as_bytes(native);
    const bool compound = data != NULL && cfb_has_signature(data);
    OleFile *file = compound ? from_compound(unwrapper, data) : from_native(unwrapper, native);

    if (file == NULL)
        file = unknown_object(compound ? data : object, NULL);
    if (ole_needs_preview(file)) {
        /* The presentation follows, with a version and a format of its own. */
        cursor_skip(&cursor, 2 * sizeof(uint32_t));
        file->preview = from_ole1_picture(unwrapper, &cursor, read_counted(&cursor, 1));
    }
    return file;
}

OleFile *ole_unwrap(GBytes *object, uint32_t codepage, GPtrArray *warnings, GError **error)
{
    Unwrapper unwrapper = {codepage, warnings, NULL};
    const bool compound = cfb_has_signature(object);
    g_autoptr(OleFile) file =
        compound ? from_compound(&unwrapper, object) : from_content(&unwrapper, object);

    if (file == NULL && !compound)
        file = from_ole1(&unwrapper, object);
    if (unwrapper.error != NULL) {
        g_propagate_error(error, unwrapper.error);
        return NULL;
    }
    return file != NULL ? g_steal_pointer(&file) : unknown_object(object, NULL);
}

static uint16_t crc16(const uint8_t *data, size_t size)
{
    unsigned crc = 0;

    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)data[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1 ^ (crc & 0x8000 ? CRC_POLYNOMIAL : 0)) & 0xFFFF;
    }
    return (uint16_t)crc;
}

OleFile *ole_unwrap_macbinary(GBytes *data)
{
    Cursor cursor = cursor_over(data);
    const uint8_t *header = cursor_take(&cursor, MACBINARY_BLOCK_SIZE);

    if (header == NULL || header[0] != 0 || header[FIRST_ZERO_OFFSET] != 0 ||
        header[SECOND_ZERO_OFFSET] != 0)
        return NULL;
    const size_t name_size = header[1];

    if (name_size == 0 || name_size > MAX_NAME_SIZE || memchr(header + 2, 0, name_size) != NULL)
        return NULL;
    cursor_seek(&cursor, SECOND_ZERO_OFFSET + 1);
    const uint32_t data_size = cursor_u32_be(&cursor);
    const uint32_t resource_size = cursor_u32_be(&cursor);

    cursor_seek(&cursor, EXTRA_HEADER_OFFSET);
    const size_t extra_size = cursor_u16_be(&cursor);
    const bool first_version = cursor_u16_be(&cursor) == 0;

    if (cursor_u16_be(&cursor) != (first_version ? 0 : crc16(header, CRC_OFFSET)))
        return NULL;
    cursor_seek(&cursor, MACBINARY_BLOCK_SIZE + (extra_size + MACBINARY_BLOCK_SIZE - 1) /
                                                    MACBINARY_BLOCK_SIZE * MACBINARY_BLOCK_SIZE);
    g_autoptr(GBytes) fork = cursor_bytes(&cursor, data_size);

    /* A file with only a resource fork stays wrapped. */
    if (fork == NULL || (data_size == 0 && resource_size > 0))
        return NULL;
    /* Version I has no CRC, so its size must fit. */
    if (first_version && cursor_left(&cursor) >= (uint64_t)resource_size + 2 * MACBINARY_BLOCK_SIZE)
        return NULL;
    OleFile *file = ole_file_new(fork, NULL);

    file->name = charset_decode(CODEPAGE_MAC_ROMAN, header + 2, name_size);
    if (strchr(file->name, '.') == NULL)
        file->extension = ole_extension(fork);
    return file;
}
