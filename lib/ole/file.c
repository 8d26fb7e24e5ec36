/* Tells what came out of an object, and turns pictures into those that mail clients show. */

#include <string.h>

#include "mime/filetype.h"
#include "ole/private.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

#define OPEN_DOCUMENT "mimetypeapplication/vnd.oasis.opendocument."

enum {
    ZIP_FIRST_NAME_AT = 30,
    ZIP_END_SIZE = 22,
    ZIP_MAX_COMMENT_SIZE = 0xFFFF
};

OleFile *ole_file_new(GBytes *data, const char *extension)
{
    OleFile *file = g_new0(OleFile, 1);

    file->data = g_bytes_ref(data);
    file->extension = extension;
    return file;
}

void ole_file_free(OleFile *file)
{
    if (file == NULL)
        return;
    ole_file_free(file->preview);
    g_bytes_unref(file->data);
    g_free(file->name);
    g_free(file);
}

/* A cursor at the central directory of a zip file; a failed one if there is none. */
static Cursor zip_directory(GBytes *zip)
{
    Cursor cursor = cursor_over(zip);
    const size_t reach = MIN(cursor.size, ZIP_END_SIZE + ZIP_MAX_COMMENT_SIZE);

    for (size_t back = ZIP_END_SIZE; back <= reach; back++) {
        cursor_seek(&cursor, cursor.size - back);
        if (cursor_match(&cursor, "PK\5\6", 4)) {
            cursor_skip(&cursor, 12);
            cursor_seek(&cursor, cursor_u32(&cursor));
            return cursor;
        }
    }
    cursor.failed = true;
    return cursor;
}

static bool zip_has(Cursor directory, const char *prefix)
{
    while (cursor_match(&directory, "PK\1\2", 4)) {
        cursor_skip(&directory, 24);
        const size_t name_size = cursor_u16(&directory);
        const size_t extra_size = cursor_u16(&directory);
        const size_t comment_size = cursor_u16(&directory);

        cursor_skip(&directory, 12);
        Cursor name = cursor_sub(&directory, name_size);

        if (cursor_match(&name, prefix, strlen(prefix)))
            return true;
        cursor_skip(&directory, extra_size + comment_size);
    }
    return false;
}

/* Office refuses a file with macros under the extension for one without. */
static const char *zip_extension(GBytes *zip)
{
    static const struct {
        const char *member;
        const char *extension;
    } kinds[] = {
        {"word/vbaProject.bin", "docm"},
        {"word/", "docx"},
        {"xl/workbook.bin", "xlsb"},
        {"xl/vbaProject.bin", "xlsm"},
        {"xl/", "xlsx"},
        {"ppt/vbaProject.bin", "pptm"},
        {"ppt/", "pptx"},
        {"visio/", "vsdx"},
    };
    /* OpenDocument puts its type, uncompressed, in the first member. */
    static const char *const open_documents[][2] = {
        {OPEN_DOCUMENT "text", "odt"},
        {OPEN_DOCUMENT "spreadsheet", "ods"},
        {OPEN_DOCUMENT "presentation", "odp"},
        {OPEN_DOCUMENT "graphics", "odg"},
    };
    Cursor first = cursor_over(zip);

    cursor_seek(&first, ZIP_FIRST_NAME_AT);
    for (size_t i = 0; i < G_N_ELEMENTS(open_documents); i++) {
        if (cursor_match(&first, open_documents[i][0], strlen(open_documents[i][0])))
            return open_documents[i][1];
    }
    const Cursor directory = zip_directory(zip);

    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++) {
        if (zip_has(directory, kinds[i].member))
            return kinds[i].extension;
    }
    return "zip";
}

const char *ole_extension(GBytes *data)
{
    const char *extension = filetype_sniff(data);

    if (text_equal(extension, "zip"))
        return zip_extension(data);
    if (extension != NULL)
        return extension;
    /* A DIB has no signature, but starts with the size of its header and has one plane. */
    Cursor header = cursor_over(data);
    const uint32_t size = cursor_u32(&header);

    cursor_skip(&header, 8);
    return (size == 40 || size == 108 || size == 124) && cursor_u16(&header) == 1 ? "dib" : NULL;
}

static bool clients_show(const char *extension)
{
    return text_equal(extension, "png") || text_equal(extension, "jpg") ||
           text_equal(extension, "gif");
}

bool ole_is_picture_extension(const char *extension)
{
    static const char *const others[] = {"bmp", "dib", "wmf", "emf", NULL};

    return clients_show(extension) || (extension != NULL && g_strv_contains(others, extension));
}

static bool find_bitmap(GBytes *picture, const char *extension, OleBitmap *bitmap)
{
    if (text_equal(extension, "bmp"))
        return ole_bitmap_in_bmp(picture, bitmap);
    if (text_equal(extension, "wmf"))
        return ole_bitmap_in_wmf(picture, bitmap);
    if (text_equal(extension, "emf"))
        return ole_bitmap_in_emf(picture, bitmap);
    *bitmap = ole_bitmap_of_dib(cursor_over(picture));
    return text_equal(extension, "dib");
}

OleFile *ole_picture(GBytes *picture, GPtrArray *warnings, GError **error)
{
    const char *extension = ole_extension(picture);
    g_autoptr(GBytes) converted = NULL;
    OleBitmap bitmap;

    if (find_bitmap(picture, extension, &bitmap)) {
        GError *refusal = NULL;

        converted = ole_bitmap_convert(&bitmap, &refusal);
        if (refusal != NULL) {
            g_propagate_error(error, refusal);
            return NULL;
        }
        if (converted != NULL && clients_show(ole_extension(converted)))
            picture = converted;
        else
            report_warning(warnings, "a bitmap cannot be decoded, and is left as it is");
    }
    OleFile *file = ole_file_new(picture, ole_extension(picture));

    file->is_picture = clients_show(file->extension);
    return file;
}
