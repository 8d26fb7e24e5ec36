/* Compound files: the binary formats of Word, Excel and PowerPoint, .msg files and OLE objects. */
#include "document/private.h"

#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "ole/ole.h"
#include "util/limit.h"

enum {
    /* MS-DOC */
    WORD_FLAGS_OFFSET = 10,
    WORD_ENCRYPTED = 0x100,
    WORD_SECOND_TABLE = 0x200,
    WORD_PIECES_OFFSET = 0x1A2,
    WORD_PIECE_SIZE = 8,
    WORD_NARROW_PIECE = 1 << 30,
    WORD_FIELD_START = 0x13,
    WORD_FIELD_RESULT = 0x14,
    WORD_FIELD_END = 0x15,
    WORD_HYPHEN = 0x1E,
    WORD_SOFT_HYPHEN = 0x1F,

    /* Records of MS-PPT */
    SLIDES_CONTAINER = 0xF, /* as a version */
    SLIDES_WIDE_TEXT = 0xFA0,
    SLIDES_NARROW_TEXT = 0xFA8,
    SLIDES_STRING = 0xFBA,
    SLIDES_OBJECT = 0x1011,
    SLIDES_COMPRESSED = 1, /* as an object's instance */

    /* MS-OLEPS */
    PROPERTIES_COUNT_OFFSET = 24,
    PROPERTY_CODEPAGE = 1,
    PROPERTY_NARROW_TEXT = 30,
    PROPERTY_WIDE_TEXT = 31,
    SUMMARY_FOR_PROGRAMS = 1 << 7 | 1 << 9 | 1 << 18, /* template, revision and application */

    CODEPAGE_LATIN1 = 28591
};

void document_append_units(GString *out, Cursor in, bool wide)
{
    const size_t size = cursor_left(&in);

    if (size > 0)
        charset_decode_append(out, wide ? CODEPAGE_UTF16LE : CODEPAGE_LATIN1,
                              cursor_take(&in, size), size);
}

void document_read_converted(const Document *document, Converter converter, GBytes *file)
{
    g_autoptr(GBytes) text = NULL;

    document_report_status(document, document_convert(document, converter, file, &text));
}

static uint16_t word_flags(GBytes *stream)
{
    Cursor in = cursor_over(stream);

    cursor_skip(&in, WORD_FLAGS_OFFSET);
    return cursor_u16(&in);
}

/* The instructions of fields stand between the words, so they are given afterwards. */
static void put_word_text(const Document *document, const char *characters)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GString) instructions = g_string_new(NULL);
    GString *out = text;

    for (const char *c = characters; *c != '\0'; c++) {
        if (*c == WORD_FIELD_START)
            out = g_string_append_c(instructions, '\n');
        else if (*c == WORD_FIELD_RESULT || *c == WORD_FIELD_END)
            out = text;
        else if (*c == WORD_HYPHEN)
            g_string_append_c(out, '-');
        else if (*c != WORD_SOFT_HYPHEN)
            g_string_append_c(out, g_ascii_iscntrl(*c) ? '\n' : *c);
    }
    document_put(document, text->str, text->len);
    document_put(document, instructions->str, instructions->len);
}

/* The table that says where each piece of the text lies. It has failed if there is none. */
static Cursor find_pieces(GBytes *stream, GBytes *table)
{
    Cursor header = cursor_over(stream);
    Cursor in = cursor_over(table);

    cursor_seek(&header, WORD_PIECES_OFFSET);
    cursor_seek(&in, cursor_u32(&header));
    while (cursor_match(&in, "\1", 1))
        cursor_skip(&in, cursor_u16(&in));
    in.failed |= !cursor_match(&in, "\2", 1);
    return cursor_sub(&in, cursor_u32(&in));
}

/* catdoc drops a paragraph that holds a drawing, so it gets only files from before Word 97. */
static void read_word(const Document *document, GBytes *file, const CfbNode *root)
{
    GBytes *stream = cfb_stream(root, "WordDocument");
    GBytes *table = cfb_stream(root, word_flags(stream) & WORD_SECOND_TABLE ? "1Table" : "0Table");

    if (table == NULL) {
        document_read_converted(document, CONVERTER_DOC, file);
        return;
    }
    g_autoptr(GString) text = g_string_new(NULL);
    Cursor pieces = find_pieces(stream, table);
    const size_t count = cursor_left(&pieces) / (sizeof(uint32_t) + WORD_PIECE_SIZE);
    Cursor positions = cursor_sub(&pieces, (count + 1) * sizeof(uint32_t));
    uint32_t start = cursor_u32(&positions);

    while (cursor_left(&positions) > 0 && !pieces.failed) {
        const uint32_t end = cursor_u32(&positions);
        const uint32_t place = (uint32_t)(cursor_u64(&pieces) >> 16);
        const bool narrow = (place & WORD_NARROW_PIECE) != 0;
        const size_t size = (size_t)(end - start) * (narrow ? 1 : 2);
        Cursor in = cursor_over(stream);

        cursor_seek(&in, narrow ? (place - WORD_NARROW_PIECE) / 2 : place);
        const uint8_t *data = cursor_take(&in, size);

        pieces.failed |= data == NULL;
        if (data == NULL || !document_may_unpack(document, size, text->len + size))
            break;
        charset_decode_append(text, narrow ? CODEPAGE_WESTERN : CODEPAGE_UTF16LE, data, size);
        start = end;
    }
    put_word_text(document, text->str);
    if (pieces.failed)
        document_gap(document, DOCUMENT_DAMAGED);
}

static bool slides_are_encrypted(const CfbNode *root)
{
    GBytes *user = cfb_stream(root, "Current User");

    return user != NULL && BYTES_HAVE_AT(user, 12, "\xDF\xC4\xD1\xF3");
}

static void read_slide_object(const Document *document, Cursor record, bool compressed)
{
    cursor_skip(&record, compressed ? sizeof(uint32_t) : 0);
    g_autoptr(GBytes) stored = cursor_bytes(&record, cursor_left(&record));

    if (stored == NULL || !document_may_open(document))
        return;
    g_autoptr(GBytes) object =
        compressed ? document_inflate(document, stored) : g_bytes_ref(stored);

    document_read_inner(document, NULL, object);
}

/* Not catppt, which passes over the text inside drawings: that is all of it in some files. */
static void read_slides(const Document *document, GBytes *stream)
{
    g_autoptr(GString) text = g_string_new(NULL);
    Cursor in = cursor_over(stream);

    while (cursor_left(&in) > 0) {
        const uint16_t version_and_instance = cursor_u16(&in);
        const uint16_t type = cursor_u16(&in);
        const uint32_t size = cursor_u32(&in);

        /* A container's records follow its header. */
        if ((version_and_instance & 0xF) == SLIDES_CONTAINER)
            continue;
        const Cursor record = cursor_sub(&in, size);

        if (type == SLIDES_WIDE_TEXT || type == SLIDES_NARROW_TEXT || type == SLIDES_STRING) {
            document_append_units(text, record, type != SLIDES_NARROW_TEXT);
            g_string_append_c(text, '\n');
        } else if (type == SLIDES_OBJECT) {
            read_slide_object(document, record, version_and_instance >> 4 == SLIDES_COMPRESSED);
        }
    }
    document_put(document, g_strdelimit(text->str, "\r\v", '\n'), text->len);
    if (in.failed)
        document_gap(document, DOCUMENT_DAMAGED);
}

/* Word keeps each embedded object in a storage under ObjectPool, and Excel in one named MBD... */
static void read_embedded(const Document *document, const CfbNode *storage, const char *prefix)
{
    for (guint i = 0; storage != NULL && i < storage->children->len; i++) {
        const CfbNode *child = storage->children->pdata[i];

        if (child->children == NULL || !g_str_has_prefix(child->name, prefix))
            continue;
        g_autoptr(Rope) rope = cfb_write(child, NULL);

        if (rope == NULL) {
            document_gap(document, DOCUMENT_DAMAGED);
            continue;
        }
        g_autoptr(GBytes) object = rope_flatten(rope);

        if (!document_may_open(document) ||
            !document_may_unpack(document, g_bytes_get_size(object), 0))
            return;
        document_read_inner(document, NULL, object);
    }
}

/* `unwanted` has a bit for each of the first numbers. */
static void read_property_set(const Document *document, Cursor set, uint32_t unwanted)
{
    g_autoptr(GString) text = g_string_new(NULL);
    uint32_t codepage = CODEPAGE_UNKNOWN;
    Cursor list = set;

    cursor_skip(&list, sizeof(uint32_t));
    for (uint32_t count = cursor_u32(&list); count > 0 && !list.failed; count--) {
        const uint32_t id = cursor_u32(&list);
        Cursor value = set;

        cursor_skip(&value, cursor_u32(&list));
        const uint32_t type = cursor_u32(&value);
        const size_t number = cursor_u32(&value);
        const bool wide = type == PROPERTY_WIDE_TEXT;

        if (id == PROPERTY_CODEPAGE)
            codepage = (uint16_t)number;
        if ((!wide && type != PROPERTY_NARROW_TEXT) || (id < 32 && (unwanted >> id & 1) != 0))
            continue;
        const size_t size = number << wide;
        const uint8_t *data = cursor_take(&value, size);

        if (data == NULL || !document_may_unpack(document, size, text->len + size))
            break;
        charset_decode_append(text, wide ? CODEPAGE_UTF16LE : codepage, data, size);
        g_string_append_c(text, '\n');
    }
    document_put(document, text->str, text->len);
}

/* The title, the author, keywords and the like. `stream` may be NULL. */
static void read_properties(const Document *document, GBytes *stream, uint32_t unwanted)
{
    if (stream == NULL)
        return;
    Cursor in = cursor_over(stream);

    cursor_skip(&in, PROPERTIES_COUNT_OFFSET);
    const uint32_t sets = cursor_u32(&in);

    for (uint32_t i = 0; i < MIN(sets, 2); i++) {
        Cursor set = cursor_over(stream);

        cursor_skip(&in, 16);
        cursor_skip(&set, cursor_u32(&in));
        read_property_set(document, set, unwanted);
    }
}

static void find_pictures(const Document *document, const CfbNode *root)
{
    for (guint i = 0; i < root->children->len; i++) {
        const CfbNode *child = root->children->pdata[i];

        if (child->data != NULL)
            document_find_pictures(document, child->data);
    }
}

void document_read_object(const Document *document, GBytes *object)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(OleFile) file = ole_unwrap(object, CODEPAGE_UNKNOWN, NULL, &error);

    if (file == NULL || file->is_unknown || g_bytes_equal(file->data, object)) {
        document_gap(document, file == NULL ? DOCUMENT_LIMIT : DOCUMENT_UNKNOWN);
        return;
    }
    if (file->name != NULL)
        document->sink->name(document->path, file->name, document->sink->context);
    document_read_inner(document, file->name, file->data);
}

static bool is_encrypted(const CfbNode *root)
{
    GBytes *word = cfb_stream(root, "WordDocument");

    /* The second is a document under rights management, whose own text only says so. */
    return cfb_stream(root, "EncryptedPackage") != NULL ||
           cfb_stream(root, "\tDRMContent") != NULL || slides_are_encrypted(root) ||
           (word != NULL && (word_flags(word) & WORD_ENCRYPTED) != 0);
}

void document_read_compound(const Document *document, GBytes *file)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(CfbNode) root = cfb_read(file, &error);

    if (root == NULL) {
        document_gap(document, limit_is_error(error) ? DOCUMENT_LIMIT : DOCUMENT_DAMAGED);
        return;
    }
    if (cfb_stream(root, "__properties_version1.0") != NULL) {
        document->sink->mail(document->path, file, document->sink->context);
        return;
    }
    if (is_encrypted(root)) {
        document_gap(document, DOCUMENT_ENCRYPTED);
        return;
    }
    if (cfb_stream(root, "WordDocument") != NULL) {
        read_word(document, file, root);
    } else if (cfb_stream(root, "Workbook") != NULL) {
        document_read_xls(document, file, cfb_stream(root, "Workbook"), true);
    } else if (cfb_stream(root, "Book") != NULL) {
        document_read_xls(document, file, cfb_stream(root, "Book"), false);
    } else if (cfb_stream(root, "PowerPoint Document") != NULL) {
        read_slides(document, cfb_stream(root, "PowerPoint Document"));
    } else {
        document_read_object(document, file);
        return;
    }
    read_properties(document, cfb_stream(root, "\5SummaryInformation"), SUMMARY_FOR_PROGRAMS);
    read_properties(document, cfb_stream(root, "\5DocumentSummaryInformation"), 0);
    read_embedded(document, cfb_storage(root, "ObjectPool"), "");
    read_embedded(document, root, "MBD");
    find_pictures(document, root);
}
