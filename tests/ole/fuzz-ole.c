/* Takes the input as an OLE object, a picture, MacBinary, and each stream that objects have. */
#include "charset/charset.h"
#include "ole/ole.h"
#include "rtf/samples.h"
#include "support/fuzz.h"

void fuzz_seeds(GPtrArray *seeds)
{
    static const SampleBitmap bitmaps[] = {
        {12, 2, 1, 1, 0, {0}, "40000000"},
        {0, 3, 2, 8, 1, {0}, "0003 01020300 0002 0001 0202 0001"},
        {0, 5, 1, 4, 2, {0}, "0212 0003 3210 0001"},
        {124, 1, -1, 32, 3, {0xF00, 0xF0, 0xF, 0xF000}, "12345678"},
    };
    g_autoptr(GBytes) zip = sample_zip("xl/workbook.xml", NULL);
    g_autoptr(GBytes) wmf = sample_wmf(&sample_square, 0x0F43, 0x020C, true);
    g_autoptr(GBytes) package = sample_package("a.xlsx", "C:\\a.xlsx", "ä.xlsx", zip);
    g_autoptr(GBytes) storage = sample_storage("Package", zip, NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(bitmaps); i++)
        g_ptr_array_add(seeds, sample_bmp(&bitmaps[i]));
    g_ptr_array_add(seeds, sample_emf(&sample_square, 81, 17));
    g_ptr_array_add(seeds, sample_layered_wmf((const SampleLayer[]){
                               {&bitmaps[0], 0x008800C6, 0}, {&bitmaps[0], 0x00EE0086, 0}, {0}}));
    g_ptr_array_add(seeds, sample_preview(wmf));
    g_ptr_array_add(seeds, sample_counted(package));
    g_ptr_array_add(seeds, sample_ole1("Package", package));
    g_ptr_array_add(seeds, sample_ole1("Excel.Sheet.12", storage));
    g_ptr_array_add(seeds, sample_ole1_metafile(wmf, true));
    g_ptr_array_add(seeds, sample_macbinary("a", "data", "resources"));
}

static void check(OleFile *taken)
{
    g_autoptr(OleFile) file = taken;

    if (file == NULL)
        return;
    g_assert_nonnull(file->data);
    g_assert_true(file->name == NULL || g_utf8_validate(file->name, -1, NULL));
    g_assert_true(!file->is_picture || file->extension != NULL);
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GBytes) storage =
        sample_storage("\1Ole10Native", input, "CONTENTS", input, "\2OlePres000", input, NULL);

    check(ole_unwrap(input, CODEPAGE_UNKNOWN, NULL, NULL));
    check(ole_unwrap(storage, CODEPAGE_UNKNOWN, NULL, NULL));
    check(ole_unwrap_macbinary(input));
}
