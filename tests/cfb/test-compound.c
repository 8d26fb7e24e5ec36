/* Compound files: ours under libgsf's reader, libgsf's under ours, and damaged ones. */
#include <gsf/gsf.h>
#include <string.h>

#include "cfb/private.h"
#include "util/cursor.h"
#include "util/limit.h"

enum {
    SECTOR = 512,
    FIRST_FAT_SECTOR_AT = 76,
    COLOUR_AT = 67,
    LEFT_AT = 68,
    RIGHT_AT = 72,
    CHILD_AT = 76,
    START_AT = 116,
    SIZE_AT = 120
};

/* No two sectors of it are alike. */
static GBytes *pattern(size_t size)
{
    uint32_t *words = g_new(uint32_t, size / 4 + 1);

    for (size_t i = 0; i <= size / 4; i++)
        words[i] = (uint32_t)((i + size) * 2654435761U);
    return g_bytes_new_take(words, size);
}

static void add_pattern(CfbNode *storage, const char *name, size_t size)
{
    g_autoptr(GBytes) data = pattern(size);

    cfb_add_stream(storage, name, data);
}

static GBytes *file_of(const CfbNode *root)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) rope = cfb_write(root, &error);

    g_assert_no_error(error);
    return rope_flatten(rope);
}

static CfbNode *tree_of(GBytes *file)
{
    g_autoptr(GError) error = NULL;
    CfbNode *root = cfb_read(file, &error);

    g_assert_no_error(error);
    return root;
}

static void assert_same_tree(const CfbNode *expected, const CfbNode *actual)
{
    g_assert_nonnull(actual);
    g_assert_true(memcmp(expected->clsid, actual->clsid, CFB_CLSID_SIZE) == 0);
    g_assert_cmpuint(expected->children->len, ==, actual->children->len);
    for (guint i = 0; i < expected->children->len; i++) {
        const CfbNode *child = expected->children->pdata[i];

        if (child->data != NULL)
            g_assert_true(g_bytes_equal(child->data, cfb_stream(actual, child->name)));
        else
            assert_same_tree(child, cfb_storage(actual, child->name));
    }
}

static void assert_gsf_sees(const CfbNode *storage, GsfInfile *infile)
{
    g_assert_cmpint(gsf_infile_num_children(infile), ==, (int)storage->children->len);
    for (guint i = 0; i < storage->children->len; i++) {
        const CfbNode *child = storage->children->pdata[i];
        GsfInput *input = gsf_infile_child_by_name(infile, child->name);
        const size_t size = child->data != NULL ? g_bytes_get_size(child->data) : 0;

        g_assert_cmpint(gsf_input_size(input), ==, (gsf_off_t)size);
        if (child->data == NULL)
            assert_gsf_sees(child, (GsfInfile *)input);
        else if (size > 0)
            g_assert_true(memcmp(gsf_input_read(input, size, NULL),
                                 g_bytes_get_data(child->data, NULL), size) == 0);
        g_object_unref(input);
    }
}

static void assert_round_trip(const CfbNode *root)
{
    g_autoptr(GBytes) file = file_of(root);
    g_autoptr(CfbNode) back = tree_of(file);
    GsfInput *input = gsf_input_memory_new(g_bytes_get_data(file, NULL),
                                           (gsf_off_t)g_bytes_get_size(file), FALSE);
    GsfInfile *infile = gsf_infile_msole_new(input, NULL);

    assert_same_tree(root, back);
    assert_gsf_sees(root, infile);
    g_object_unref(infile);
    g_object_unref(input);
}

static CfbNode *varied_tree(void)
{
    static const size_t sizes[] = {0, 1, 63, 64, 65, 511, 512, 513, 4095, 4096, 4097, 70000};
    CfbNode *root = cfb_new();
    CfbNode *inner = cfb_add_storage(root, "Größe 😀");

    memset(root->clsid, 7, sizeof root->clsid);
    memset(inner->clsid, 9, sizeof inner->clsid);
    cfb_add_storage(inner, "empty");
    add_pattern(inner, "\1Ole10Native", 100);
    add_pattern(inner, "a name of thirty-one characters", 5000);
    for (size_t i = 0; i < G_N_ELEMENTS(sizes); i++) {
        g_autofree char *name = g_strdup_printf("size %zu", sizes[i]);

        add_pattern(root, name, sizes[i]);
    }
    return root;
}

static void test_round_trip(void)
{
    g_autoptr(CfbNode) empty = cfb_new();
    g_autoptr(CfbNode) root = varied_tree();
    g_autoptr(GBytes) file = file_of(root);
    g_autoptr(CfbNode) back = tree_of(file);
    g_autoptr(GBytes) again = file_of(back);

    assert_round_trip(empty);
    assert_round_trip(root);
    g_assert_true(g_bytes_equal(file, again));
    g_assert_nonnull(cfb_storage(back, "GRÖßE 😀"));
    g_assert_null(cfb_storage(back, "size 1"));
    g_assert_null(cfb_stream(back, "size 2"));
}

static bool note_reference(const uint8_t *data, G_GNUC_UNUSED size_t size, void *context)
{
    return data != g_bytes_get_data(context, NULL);
}

/* Around the end of the header's 109 table sectors and of the first further list, and past 100 MB.
 */
static void test_large(void)
{
    static const size_t sectors[] = {109 * 127 - 1, 109 * 127, 236 * 127 - 2, 236 * 127 - 1,
                                     210000};

    for (size_t i = 0; i < G_N_ELEMENTS(sectors); i++) {
        g_autoptr(CfbNode) root = cfb_new();

        add_pattern(root, "large", sectors[i] * SECTOR - 3);
        assert_round_trip(root);
        g_autoptr(Rope) rope = cfb_write(root, NULL);

        g_assert_false(rope_emit(rope, note_reference, cfb_stream(root, "large")));
    }
}

static uint32_t u32_at(const GByteArray *file, size_t offset)
{
    Cursor cursor = cursor_over_memory(file->data, file->len);

    cursor_seek(&cursor, offset);
    return cursor_u32(&cursor);
}

static size_t entry_at(const GByteArray *file, uint32_t index)
{
    return (u32_at(file, CFB_DIRECTORY_START_AT) + 1) * SECTOR + index * CFB_ENTRY_SIZE;
}

/* Asserts the red-black rules, which keep a tree's height within twice the logarithm. */
static guint black_height(const GByteArray *file, uint32_t index, bool must_be_black)
{
    if (index == CFB_NO_ENTRY)
        return 0;
    const size_t entry = entry_at(file, index);
    const bool black = file->data[entry + COLOUR_AT] == 1;
    const guint height = black_height(file, u32_at(file, entry + LEFT_AT), !black);

    g_assert_true(black || !must_be_black);
    g_assert_cmpuint(height, ==, black_height(file, u32_at(file, entry + RIGHT_AT), !black));
    return height + black;
}

static CfbNode *wide_tree(guint count)
{
    CfbNode *root = cfb_new();

    for (guint i = 0; i < count; i++) {
        g_autofree char *name = g_strdup_printf("%u", i);

        add_pattern(root, name, i % 7);
    }
    return root;
}

static void test_balance(void)
{
    static const guint counts[] = {1, 2, 3, 4, 6, 7, 8, 100, 512, 513, 1025};

    for (size_t i = 0; i < G_N_ELEMENTS(counts); i++) {
        g_autoptr(CfbNode) root = wide_tree(counts[i]);
        g_autoptr(GByteArray) file = g_bytes_unref_to_array(file_of(root));

        g_assert_cmpuint(black_height(file, u32_at(file, entry_at(file, 0) + CHILD_AT), true), >,
                         0);
        assert_round_trip(root);
    }
}

/* libgsf by itself links siblings as a list. */
static GBytes *plain_gsf_file(const CfbNode *root, guint sector_size)
{
    GsfOutput *sink = gsf_output_memory_new();
    GsfOutfile *outfile = gsf_outfile_msole_new_full(sink, sector_size, 64);

    for (guint i = root->children->len; i-- > 0;) {
        const CfbNode *child = root->children->pdata[i];
        GsfOutput *output = gsf_outfile_new_child(outfile, child->name, FALSE);

        gsf_output_write(output, g_bytes_get_size(child->data),
                         g_bytes_get_data(child->data, NULL));
        gsf_output_close(output);
        g_object_unref(output);
    }
    gsf_output_close((GsfOutput *)outfile);
    GBytes *file = g_bytes_new(gsf_output_memory_get_bytes((GsfOutputMemory *)sink),
                               (size_t)gsf_output_size(sink));

    g_object_unref(outfile);
    g_object_unref(sink);
    return file;
}

static void test_foreign(void)
{
    g_autoptr(CfbNode) root = wide_tree(3000);

    add_pattern(root, "large", 20000);
    for (guint sector_size = SECTOR; sector_size <= 4096; sector_size *= 8) {
        g_autoptr(GBytes) file = plain_gsf_file(root, sector_size);
        g_autoptr(CfbNode) back = tree_of(file);

        assert_same_tree(root, back);
    }
}

/* Entry 1 is "b" in sectors 0 to 9, and entry 2 is "a" in sectors 10 to 19. */
static GByteArray *two_streams(void)
{
    g_autoptr(CfbNode) root = cfb_new();

    add_pattern(root, "a", 10 * SECTOR);
    add_pattern(root, "b", 10 * SECTOR);
    return g_bytes_unref_to_array(file_of(root));
}

static size_t link_at(const GByteArray *file, uint32_t sector)
{
    return (u32_at(file, FIRST_FAT_SECTOR_AT) + 1) * SECTOR + sector * sizeof sector;
}

static void test_fragmented(void)
{
    g_autoptr(GByteArray) file = two_streams();
    g_autoptr(GBytes) plain = pattern(10 * SECTOR);
    const uint8_t *in_order = g_bytes_get_data(plain, NULL);

    pack_u32_at(file, link_at(file, 0), 2);
    pack_u32_at(file, link_at(file, 2), 1);
    pack_u32_at(file, link_at(file, 1), 3);
    g_autoptr(GBytes) bytes = g_bytes_new(file->data, file->len);
    g_autoptr(CfbNode) root = tree_of(bytes);
    const uint8_t *data = g_bytes_get_data(cfb_stream(root, "a"), NULL);

    g_assert_true(memcmp(data + SECTOR, in_order + 2 * SECTOR, SECTOR) == 0);
    g_assert_true(memcmp(data + 2 * SECTOR, in_order + SECTOR, SECTOR) == 0);
    g_assert_true(memcmp(data + 3 * SECTOR, in_order + 3 * SECTOR, 7 * SECTOR) == 0);
}

static void test_damage(void)
{
    g_autoptr(GByteArray) sound = two_streams();
    const struct {
        size_t offset;
        uint32_t value;
        const char *cause;
    } cases[] = {
        {30, 30, "sector size"},
        {link_at(sound, 5), 2, "used twice"},
        {link_at(sound, 5), 0xFFFFFFFE, "ends too early"},
        {link_at(sound, 5), 5000, "does not have"},
        {link_at(sound, 20), 20, "used twice"},
        {entry_at(sound, 2) + START_AT, 0, "used twice"},
        {entry_at(sound, 1) + SIZE_AT, 0xFFFFFFFF, "ends too early"},
        {entry_at(sound, 1) + LEFT_AT, 2, "linked twice"},
        {entry_at(sound, 1) + RIGHT_AT, 0, "linked twice"},
        {entry_at(sound, 1) + RIGHT_AT, 3, "neither"},
        {entry_at(sound, 1) + RIGHT_AT, 4, "does not have"},
        {entry_at(sound, 1), 'B', "same name"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        GByteArray *file = two_streams();
        g_autoptr(GError) error = NULL;

        pack_u32_at(file, cases[i].offset, cases[i].value);
        g_autoptr(GBytes) bytes = g_byte_array_free_to_bytes(file);

        g_assert_null(cfb_read(bytes, &error));
        g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_DAMAGED);
        g_assert_nonnull(strstr(error->message, cases[i].cause));
    }
}

/* The file ends with its table, whose unused end may be missing without harm. */
static void test_truncation(void)
{
    g_autoptr(CfbNode) root = varied_tree();
    g_autoptr(GBytes) file = file_of(root);

    for (size_t size = 0; size < g_bytes_get_size(file); size += 61) {
        g_autoptr(GBytes) cut = g_bytes_new_from_bytes(file, 0, size);
        g_autoptr(GError) error = NULL;
        g_autoptr(CfbNode) back = cfb_read(cut, &error);

        if (back != NULL)
            assert_same_tree(root, back);
        else
            g_assert_nonnull(error);
    }
}

static void assert_refused(const CfbNode *root, const char *cause)
{
    g_autoptr(GError) error = NULL;

    g_assert_null(cfb_write(root, &error));
    g_assert_nonnull(strstr(error->message, cause));
}

static void test_refusals(void)
{
    g_autoptr(CfbNode) repeated = cfb_new();
    g_autoptr(CfbNode) overlong = cfb_new();
    g_autoptr(CfbNode) deep = cfb_new();
    g_autoptr(CfbNode) wide = wide_tree((guint)limit_value(LIMIT_STORAGE_ENTRIES) + 1);
    CfbNode *innermost = deep;

    add_pattern(repeated, "name", 1);
    cfb_add_storage(repeated, "NAME");
    assert_refused(repeated, "twice");
    add_pattern(overlong, "thirty characters and an emoji😀", 1);
    assert_refused(overlong, "too long");
    assert_refused(wide, "storage_entries");
    for (size_t i = 0; i < limit_value(LIMIT_STORAGE_DEPTH); i++)
        innermost = cfb_add_storage(innermost, "deeper");
    assert_round_trip(deep);
    cfb_add_storage(innermost, "too deep");
    assert_refused(deep, "storage_depth");
}

/* The siblings of a wide storage, relinked each as the child of the one before. */
static void test_deep_file(void)
{
    const uint32_t count = (uint32_t)limit_value(LIMIT_STORAGE_DEPTH) + 1;
    g_autoptr(CfbNode) root = cfb_new();
    g_autoptr(GError) error = NULL;

    for (uint32_t i = 0; i < count; i++) {
        g_autofree char *name = g_strdup_printf("%u", i);

        cfb_add_storage(root, name);
    }
    GByteArray *file = g_bytes_unref_to_array(file_of(root));

    for (uint32_t i = 0; i < count; i++) {
        pack_u32_at(file, entry_at(file, i) + CHILD_AT, i + 1);
        pack_u32_at(file, entry_at(file, i + 1) + LEFT_AT, UINT32_MAX);
    }
    g_autoptr(GBytes) bytes = g_byte_array_free_to_bytes(file);

    g_assert_null(cfb_read(bytes, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_LIMIT);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/compound/round-trip", test_round_trip);
    g_test_add_func("/compound/large", test_large);
    g_test_add_func("/compound/balance", test_balance);
    g_test_add_func("/compound/foreign", test_foreign);
    g_test_add_func("/compound/fragmented", test_fragmented);
    g_test_add_func("/compound/damage", test_damage);
    g_test_add_func("/compound/truncation", test_truncation);
    g_test_add_func("/compound/refusals", test_refusals);
    g_test_add_func("/compound/deep-file", test_deep_file);
    return g_test_run();
}
