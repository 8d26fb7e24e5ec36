/* OLE objects, bitmaps, metafiles and MacBinary. PNG is read back with libpng. */
#include <mailscribe.h>
#include <png.h>
#include <string.h>

#include "charset/charset.h"
#include "ole/ole.h"
#include "rtf/samples.h"
#include "util/limit.h"

#define SQUARE "ff0000 00ff00/0000ff ffffff"

/* Owns all the inputs that the tests make. */
static GPtrArray *kept;

static GBytes *keep(GBytes *bytes)
{
    g_ptr_array_add(kept, bytes);
    return bytes;
}

static GBytes *text(const char *content)
{
    return keep(g_bytes_new(content, strlen(content)));
}

/* `expected` is rows of RRGGBB, with the alpha added where it is not ff. */
static void assert_pixels(const OleFile *file, const char *expected)
{
    png_image image = {.version = PNG_IMAGE_VERSION};
    g_autoptr(GString) actual = g_string_new(NULL);
    uint8_t pixels[64][4];

    g_assert_true(file->is_picture);
    g_assert_cmpstr(file->extension, ==, "png");
    g_assert_true(png_image_begin_read_from_memory(&image, g_bytes_get_data(file->data, NULL),
                                                   g_bytes_get_size(file->data)));
    image.format = PNG_FORMAT_RGBA;
    g_assert_cmpuint(image.width * image.height, <=, G_N_ELEMENTS(pixels));
    g_assert_true(png_image_finish_read(&image, NULL, pixels, 0, NULL));
    for (uint32_t i = 0; i < image.width * image.height; i++) {
        if (i > 0)
            g_string_append_c(actual, i % image.width == 0 ? '/' : ' ');
        for (int channel = 0; channel < (pixels[i][3] == 0xFF ? 3 : 4); channel++)
            g_string_append_printf(actual, "%02x", pixels[i][channel]);
    }
    g_assert_cmpstr(actual->str, ==, expected);
}

static void assert_picture(GBytes *object, const char *expected)
{
    g_autoptr(OleFile) file = ole_unwrap(object, CODEPAGE_UNKNOWN, NULL, NULL);

    assert_pixels(file, expected);
}

static void assert_file(GBytes *object, GBytes *data, const char *name, const char *extension)
{
    g_autoptr(OleFile) file = ole_unwrap(object, CODEPAGE_UNKNOWN, NULL, NULL);

    g_assert_true(g_bytes_equal(file->data, data));
    g_assert_cmpstr(file->name, ==, name);
    g_assert_cmpstr(file->extension, ==, extension);
    g_assert_false(file->is_picture);
}

static void assert_whole(GBytes *object, const char *extension)
{
    assert_file(object, object, NULL, extension);
}

static void test_depths(void)
{
    static const struct {
        SampleBitmap bitmap;
        const char *expected;
    } cases[] = {
        {{0, 2, 2, 1, 0, {0}, "80000000 40000000"}, "000000 ff0000/ff0000 000000"},
        {{0, 3, 1, 2, 0, {0}, "6c000000"}, "ff0000 00ff00 0000ff"},
        {{0, 3, 1, 4, 0, {0}, "12300000"}, "ff0000 00ff00 0000ff"},
        {{0, 3, 1, 8, 0, {0}, "0302c800"}, "0000ff 00ff00 000000"},
        {{0, 2, 1, 16, 0, {0}, "007c 1042"}, "ff0000 848484"},
        {{0, 2, 1, 16, 3, {0xF800, 0x7E0, 0x1F}, "e007 1f00"}, "00ff00 0000ff"},
        {{0, 1, -2, 24, 0, {0}, "010203 00 040506"}, "030201/060504"},
        {{0, 1, 1, 32, 0, {0}, "01020380"}, "030201"},
        {{124, 2, 1, 32, 3, {0xFF, 0xFF00, 0xFF0000, 0xFF000000}, "01020380 040506ff"},
         "01020380 040506"},
        {{108, 1, 1, 32, 3, {0xFF, 0xFF00, 0xFF0000, 0xFF000000}, "01020300"}, "010203"},
        {{0, 1, 1, 32, 3, {0x3FF00000, 0xFFC00, 0x3FF}, "0002f03f"}, "ff0080"},
        {{0, 4, 2, 8, 1, {0}, "0101 0003 02030100 0000 0002 0100 0902 0001"},
         "000000 00ff00 00ff00 00ff00/ff0000 00ff00 0000ff ff0000"},
        {{0, 6, 1, 4, 2, {0}, "0312 0003 3210 0001"}, "ff0000 00ff00 ff0000 0000ff 00ff00 ff0000"},
    };
    const SampleBitmap core = {12, 2, 1, 1, 0, {0}, "40000000"};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        assert_picture(keep(sample_bmp(&cases[i].bitmap)), cases[i].expected);
        assert_picture(keep(sample_dib(&cases[i].bitmap)), cases[i].expected);
    }
    assert_picture(keep(sample_bmp(&core)), "000000 ff0000");
}

static void test_wrapped_jpeg(void)
{
    const SampleBitmap bitmap = {0, 1, 1, 0, 4, {0}, "ffd8ffe0"};
    g_autoptr(OleFile) file = ole_picture(keep(sample_bmp(&bitmap)), NULL, NULL);
    g_autoptr(OleFile) again = ole_picture(file->data, NULL, NULL);

    g_assert_true(g_bytes_equal(again->data, text("\xFF\xD8\xFF\xE0")));
    g_assert_cmpstr(again->extension, ==, "jpg");
    g_assert_true(again->is_picture);
}

static void test_damaged_bitmaps(void)
{
    static const SampleBitmap cases[] = {
        {0, 2, 2, 24, 0, {0}, "ffffff"},   {0, -1, 1, 24, 0, {0}, "ffffff00"},
        {0, 1, 1, 7, 0, {0}, "00000000"},  {0, 1, 1, 24, 9, {0}, "ffffff00"},
        {0, 4, 4, 8, 1, {0}, "0101 0005"}, {0, 8000, 8000, 8, 1, {0}, "0001"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
        GBytes *bmp = keep(sample_bmp(&cases[i]));
        g_autoptr(OleFile) file = ole_picture(bmp, warnings, NULL);

        g_assert_true(g_bytes_equal(file->data, bmp));
        g_assert_false(file->is_picture);
        g_assert_cmpuint(warnings->len, ==, 1);
    }
}

static void test_pixel_limit(void)
{
    GBytes *bmp = keep(sample_bmp(&(SampleBitmap){0, 65536, INT32_MIN, 8, 1, {0}, "0001"}));
    GBytes *storage = keep(sample_storage("CONTENTS", bmp, NULL));
    GBytes *objects[] = {bmp, storage, keep(sample_ole1("StaticDib", storage))};

    for (size_t i = 0; i < G_N_ELEMENTS(objects); i++) {
        g_autoptr(GError) error = NULL;

        g_assert_null(ole_unwrap(objects[i], CODEPAGE_UNKNOWN, NULL, &error));
        g_assert_true(limit_is_error(error));
        g_assert_nonnull(strstr(error->message, "picture_pixels"));
    }
}

static void test_metafiles(void)
{
    static const uint16_t wmf_copies[] = {0x0940, 0x0B41, 0x0D33, 0x0F43};
    static const uint32_t emf_copies[] = {76, 77, 80, 81};

    for (size_t i = 0; i < G_N_ELEMENTS(wmf_copies); i++) {
        assert_picture(keep(sample_wmf(&sample_square, wmf_copies[i], 0x020C, i % 2)), SQUARE);
        assert_picture(keep(sample_emf(&sample_square, emf_copies[i], 17)), SQUARE);
    }
    /* With text or a line, the bitmap is not the whole picture. */
    assert_whole(keep(sample_wmf(&sample_square, 0x0F43, 0x0521, false)), "wmf");
    assert_whole(keep(sample_emf(&sample_square, 81, 54)), "emf");
}

static void test_masked_bitmaps(void)
{
    enum {
        AND = 0x008800C6,
        PAINT = 0x00EE0086,
        INVERT = 0x00660046,
        MERGE_PAINT = 0x00BB0226,
        BRUSH = 0x00F00021
    };
    const SampleBitmap mask = {0, 3, 1, 24, 0, {0}, "ffffff 000000 000000 000000"};
    const SampleBitmap on_black = {0, 3, 1, 4, 0, {0}, "01000000"};
    const SampleBitmap on_white = {0, 3, 1, 24, 0, {0}, "ffffff 0000ff 000000 000000"};
    const SampleLayer masked[][4] = {
        {{&mask, AND, 0}, {&on_black, PAINT, 0}},
        {{&mask, AND, 0}, {&on_black, INVERT, 0}},
        {{&mask, MERGE_PAINT, 0}, {&on_white, AND, 0}},
        {{&on_white, INVERT, 0}, {&mask, AND, 0}, {&on_white, INVERT, 0}},
    };
    const SampleLayer others[][3] = {
        {{&mask, AND, 0}, {&on_black, PAINT, 3}},
        {{&mask, AND, 0}, {&sample_square, PAINT, 0}},
        {{&mask, AND, 0}, {&on_black, BRUSH, 0}},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(masked); i++)
        assert_picture(keep(sample_layered_wmf(masked[i])), "ffffff00 ff0000 000000");
    for (size_t i = 0; i < G_N_ELEMENTS(others); i++)
        assert_whole(keep(sample_layered_wmf(others[i])), "wmf");
}

static void test_packager(void)
{
    static const struct {
        const char *label, *path, *wide_label, *name, *extension;
    } cases[] = {
        {"caf\xE9.pdf", "C:\\Temp\\CAFE~1.PDF", NULL, "café.pdf", NULL},
        {"??.pdf", "C:\\Temp\\a.pdf", "日本.pdf", "日本.pdf", NULL},
        {"Click here", "C:\\Temp\\plan.pdf", NULL, "plan.pdf", NULL},
        {"C:\\Docs\\plan.pdf", "", NULL, "plan.pdf", NULL},
        {"Plan", "", NULL, "Plan", "pdf"},
        {"", "", "", NULL, "pdf"},
    };
    GBytes *pdf = text("%PDF-1.4");

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        GBytes *native =
            keep(sample_package(cases[i].label, cases[i].path, cases[i].wide_label, pdf));

        assert_file(keep(sample_storage("\1Ole10Native", keep(sample_counted(native)), NULL)), pdf,
                    cases[i].name, cases[i].extension);
        assert_file(keep(sample_ole1("Package", native)), pdf, cases[i].name, cases[i].extension);
    }
    assert_file(keep(sample_ole1("Package", keep(sample_package("a.txt", "", NULL, text(""))))),
                text(""), "a.txt", NULL);
}

static void test_documents(void)
{
    static const char *const zips[][3] = {
        {"word/document.xml", "word/embeddings/xl/a", "docx"},
        {"word/document.xml", "word/vbaProject.bin", "docm"},
        {"_rels/.rels", "xl/workbook.xml", "xlsx"},
        {"xl/workbook.bin", "xl/vbaProject.bin", "xlsb"},
        {"_rels/.rels", "ppt/presentation.xml", "pptx"},
        {"a", "b", "zip"},
    };
    static const char *const storages[][2] = {
        {"WordDocument", "doc"}, {"Workbook", "xls"}, {"PowerPoint Document", "ppt"}};
    GBytes *pdf = text("%PDF-1.4");

    for (size_t i = 0; i < G_N_ELEMENTS(zips); i++) {
        GBytes *zip = keep(sample_zip(zips[i][0], zips[i][1], NULL));

        assert_file(keep(sample_storage("package", zip, NULL)), zip, NULL, zips[i][2]);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(storages); i++) {
        GBytes *storage = keep(sample_storage(storages[i][0], text("data"), NULL));

        assert_whole(storage, storages[i][1]);
        assert_file(keep(sample_ole1("Office", storage)), storage, NULL, storages[i][1]);
    }
    assert_file(keep(sample_storage("CONTENTS", pdf, NULL)), pdf, NULL, "pdf");
}

static void test_pasted_pictures(void)
{
    GBytes *bmp = keep(sample_bmp(&sample_square));
    GBytes *wmf = keep(sample_wmf(&sample_square, 0x0F43, 0x020C, false));
    GBytes *emf = keep(sample_emf(&sample_square, 81, 17));
    GByteArray *pasted =
        g_bytes_unref_to_array(sample_counted(keep(g_bytes_new_from_bytes(emf, 0, 108))));

    g_byte_array_append(pasted, g_bytes_get_data(emf, NULL), (guint)g_bytes_get_size(emf));
    assert_picture(keep(sample_storage("CONTENTS", keep(g_byte_array_free_to_bytes(pasted)), NULL)),
                   SQUARE);
    assert_picture(keep(sample_storage("CONTENTS", bmp, NULL)), SQUARE);
    assert_picture(keep(sample_storage("\1Ole10Native", keep(sample_counted(bmp)), NULL)), SQUARE);
    assert_picture(keep(sample_storage("\2OlePres000", keep(sample_preview(wmf)), NULL)), SQUARE);
    assert_picture(keep(sample_ole1("PBrush", bmp)), SQUARE);
    assert_picture(keep(sample_ole1_metafile(wmf, false)), SQUARE);
    assert_picture(keep(sample_ole1_metafile(wmf, true)), SQUARE);
}

static void test_unknown_objects(void)
{
    GBytes *drawing = keep(sample_preview(keep(sample_wmf(&sample_square, 0x0F43, 0x0521, false))));
    GBytes *bitmap = keep(sample_preview(keep(sample_dib(&sample_square))));
    GBytes *storage = keep(sample_storage("Photo", text("data"), "\2OlePres000", drawing,
                                          "\2OlePres001", bitmap, NULL));
    g_autoptr(OleFile) file = ole_unwrap(storage, CODEPAGE_UNKNOWN, NULL, NULL);

    assert_whole(storage, "ole");
    assert_pixels(file->preview, SQUARE);
    assert_whole(keep(g_bytes_new_from_bytes(storage, 0, 600)), "ole");
    assert_whole(keep(sample_ole1("Equation", text("data"))), NULL);
    assert_whole(text(""), NULL);
}

static void test_macbinary(void)
{
    GBytes *first = keep(sample_macbinary("caf\x8E", "%PDF-1.4", "resources"));
    g_autoptr(OleFile) file = ole_unwrap_macbinary(first);
    uint8_t second[384];

    g_assert_true(g_bytes_equal(file->data, text("%PDF-1.4")));
    g_assert_cmpstr(file->name, ==, "café");
    g_assert_cmpstr(file->extension, ==, "pdf");

    /* Version II. The CRC is from Python's binascii.crc_hqx. */
    memcpy(second, g_bytes_get_data(first, NULL), sizeof second);
    memcpy(second + 122, (const uint8_t[]){129, 129, 0x5A, 0x5E}, 4);
    g_autoptr(OleFile) checked = ole_unwrap_macbinary(keep(g_bytes_new(second, sizeof second)));

    g_assert_true(g_bytes_equal(checked->data, file->data));
    second[2] ^= 1;
    g_assert_null(ole_unwrap_macbinary(keep(g_bytes_new(second, sizeof second))));
    g_assert_null(ole_unwrap_macbinary(keep(g_bytes_new_from_bytes(first, 0, 130))));
    g_assert_null(ole_unwrap_macbinary(keep(sample_macbinary("font", "", "resources"))));
    g_assert_null(ole_unwrap_macbinary(keep(g_bytes_new_take(g_malloc0(512), 512))));
}

int main(int argc, char **argv)
{
    g_autoptr(GPtrArray) made = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);

    kept = made;
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/ole/depths", test_depths);
    g_test_add_func("/ole/wrapped-jpeg", test_wrapped_jpeg);
    g_test_add_func("/ole/damaged-bitmaps", test_damaged_bitmaps);
    g_test_add_func("/ole/pixel-limit", test_pixel_limit);
    g_test_add_func("/ole/metafiles", test_metafiles);
    g_test_add_func("/ole/masked-bitmaps", test_masked_bitmaps);
    g_test_add_func("/ole/packager", test_packager);
    g_test_add_func("/ole/documents", test_documents);
    g_test_add_func("/ole/pasted-pictures", test_pasted_pictures);
    g_test_add_func("/ole/unknown-objects", test_unknown_objects);
    g_test_add_func("/ole/macbinary", test_macbinary);
    return g_test_run();
}
