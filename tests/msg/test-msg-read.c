/* Files that our writer never makes: ANSI ones, and those of careless writers. */
#include <string.h>

#include "msg/format.h"
#include "msg/msg.h"
#include "util/cursor.h"

/* A storage being built. */
typedef struct {
    CfbNode *storage;
    GByteArray *entries;
} Draft;

static Draft draft_in(CfbNode *storage, size_t header_size)
{
    const Draft draft = {storage, g_byte_array_new()};

    pack_zeros(draft.entries, header_size);
    return draft;
}

static void list(Draft draft, uint32_t tag, uint64_t value)
{
    pack_u64(draft.entries, tag);
    pack_u64(draft.entries, value);
}

static void store(Draft draft, const char *name, const char *data, size_t size)
{
    g_autoptr(GBytes) bytes = g_bytes_new(data, size);

    cfb_add_stream(draft.storage, name, bytes);
}

static void put(Draft draft, uint32_t tag, const char *data, size_t size)
{
    list(draft, tag, size);
    store(draft, msg_name(MSG_VALUE_PREFIX, tag).text, data, size);
}

static void close_draft(Draft draft)
{
    cfb_take_stream(draft.storage, MSG_PROPERTY_STREAM, draft.entries);
}

/* Takes over the tree. */
static MapiMessage *read_tree(CfbNode *tree, GPtrArray *warnings, GError **error)
{
    g_autoptr(CfbNode) root = tree;
    g_autoptr(Rope) rope = cfb_write(root, NULL);
    g_autoptr(GBytes) file = rope_flatten(rope);

    return msg_read(file, warnings, error);
}

static MapiMessage *read_draft(Draft draft, guint expected_warnings)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;

    close_draft(draft);
    MapiMessage *message = read_tree(draft.storage, warnings, &error);

    g_assert_no_error(error);
    g_assert_cmpuint(warnings->len, ==, expected_warnings);
    return message;
}

static void test_codepages(void)
{
    static const struct {
        uint32_t stated, locale, internet;
        const char *stored, *text;
    } cases[] = {
        {1251, 0x0409, 28591, "\xC4\xE0", "Да"},
        {0, 0x0419, 20127, "\xC4\xE0", "Да"},
        {0, 0x0409, 20866, "\xC4\xE0", "Да"},
        {0, 0x0407, 1251, "K\xF6ln", "Köln"},
        {0, 0x0804, 52936, "~{;a~}", "会"},
        {0, 0x0411, 0, "\x1B$BF|\x1B(B", "日"},
        {0, 0x0411, 50220, "\x93\xFA", "日"},
        {0, 0x0404, 0, "\xA4\xA4", "中"},
        {0, 0x0804, 0, "\xD6\xD0", "中"},
        {0, 0x0C1A, 0, "\xE6", "ж"},
        {0, 0x041A, 0, "\xE6", "ć"},
        {1200, 0x0407, 65001, "\xFC", "ü"},
        {0, 0, 0, "\xC3\xBC", "ü"},
        {12345, 0, 0, "\x80 and\0", "€ and"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);

        put(top, 0x0037001E, cases[i].stored, strlen(cases[i].stored) + 1);
        list(top, 0x3FFD0003, cases[i].stated);
        list(top, 0x3FF10003, cases[i].locale);
        list(top, 0x3FDE0003, cases[i].internet);
        g_autoptr(MapiMessage) message = read_draft(top, 0);

        g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, cases[i].text);
    }
}

static void test_inherited_codepage(void)
{
    const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);
    const Draft row = draft_in(cfb_add_storage(top.storage, MSG_ATTACHMENT_PREFIX "00000007"),
                               MSG_ROW_HEADER_SIZE);
    const Draft inner =
        draft_in(cfb_add_storage(row.storage, MSG_OBJECT_STORAGE), MSG_TOP_HEADER_SIZE);

    list(top, 0x3FFD0003, 1251);
    list(top, 0x3FDE0003, 20866);
    put(top, 0x1013001E, "\xE4\xC1", 2);
    put(row, 0x3001001E, "\xC4\xE0", 2);
    put(inner, 0x0037001E, "\xC4\xE0", 2);
    close_draft(inner);
    close_draft(row);
    g_autoptr(MapiMessage) message = read_draft(top, 0);
    const MapiAttachment *attachment = message->attachments->pdata[0];

    g_assert_cmpstr(mapi_get_string(message->props, PID_HTML), ==, "Да");
    g_assert_cmpstr(mapi_get_string(attachment->props, PID_DISPLAY_NAME), ==, "Да");
    g_assert_cmpstr(mapi_get_string(attachment->embedded->props, PID_SUBJECT), ==, "Да");
}

static void test_careless_writers(void)
{
    const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);

    store(top, "__substg1.0_1000001f", "u\0n\0", 4);
    put(top, 0x0037001E, "narrow", 6);
    put(top, 0x0037001F, "w\0\0\0", 4);
    list(top, 0x0037001F, 4);
    put(top, 0x003D001F, "", 0);
    list(top, 0x0070001F, 2);
    list(top, 0x0E1B000B, 0xDEADBEEF00);
    list(top, 0x00170003, 0xDEADBEEF00000002);
    list(top, 0x00360001, 0);
    g_autoptr(MapiMessage) message = read_draft(top, 0);

    g_assert_cmpuint(mapi_props_count(message->props), ==, 5);
    g_assert_cmpstr(mapi_get_string(message->props, PID_BODY), ==, "un");
    g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, "w");
    g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT_PREFIX), ==, "");
    g_assert_false(mapi_get_bool(message->props, PID_HAS_ATTACHMENTS));
    g_assert_cmpuint(mapi_find(message->props, PID_IMPORTANCE)->values->bits, ==, 2);
}

static void test_empty_twin_hides_nothing(void)
{
    const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);
    const Draft row = draft_in(cfb_add_storage(top.storage, MSG_ATTACHMENT_PREFIX "00000000"),
                               MSG_ROW_HEADER_SIZE);
    const Draft object = {cfb_add_storage(row.storage, MSG_OBJECT_STORAGE), NULL};

    put(top, 0x0037001E, "narrow", 6);
    put(top, 0x0037001F, "\0", 2);
    put(row, 0x37010102, "", 0);
    store(object, "CONTENTS", "data", 4);
    close_draft(row);
    g_autoptr(MapiMessage) message = read_draft(top, 0);
    const MapiAttachment *attachment = message->attachments->pdata[0];

    g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, "narrow");
    g_assert_nonnull(mapi_get_object(attachment->props, PID_ATTACH_DATA));
}

static void test_narrow_html_is_never_utf16(void)
{
    const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);

    list(top, 0x3FFD0003, 1251);
    list(top, 0x3FDE0003, 1200);
    put(top, 0x1013001E, "<p>\xC4\xE0", 5);
    g_autoptr(MapiMessage) message = read_draft(top, 0);

    g_assert_cmpstr(mapi_get_string(message->props, PID_HTML), ==, "<p>Да");
}

static void test_salvage(void)
{
    const Draft top = draft_in(cfb_new(), MSG_TOP_HEADER_SIZE);
    const Draft row = {cfb_add_storage(top.storage, MSG_RECIPIENT_PREFIX "00000000"), NULL};

    list(top, 0x1000001F, 100);
    list(top, 0x80000003, 1);
    put(top, 0x680000FB, "server id", 9);
    put(top, 0x6801101E, "\2\0\0\0\2\0\0\0", 8);
    store(top, msg_element_name(0x6801101E, 1).text, "b", 2);
    store(row, "__substg1.0_3001001E", "Ann", 3);
    g_autoptr(MapiMessage) message = read_draft(top, 5);
    const MapiProp *list = mapi_find(message->props, &(MapiKey){.id = 0x6801});

    g_assert_nonnull(mapi_get_binary(message->props, &(MapiKey){.id = 0x6800}));
    g_assert_cmpuint(list->count, ==, 2);
    g_assert_cmpstr(list->values[1].string, ==, "b");
    g_assert_cmpstr(mapi_get_string(message->recipients->pdata[0], PID_DISPLAY_NAME), ==, "Ann");
}

static void test_other_compound_file(void)
{
    const Draft document = {cfb_new(), NULL};
    g_autoptr(GError) error = NULL;

    store(document, "WordDocument", "text", 4);
    g_assert_null(read_tree(document.storage, NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_FORMAT);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/msg/read/codepages", test_codepages);
    g_test_add_func("/msg/read/inherited-codepage", test_inherited_codepage);
    g_test_add_func("/msg/read/careless-writers", test_careless_writers);
    g_test_add_func("/msg/read/empty-twin", test_empty_twin_hides_nothing);
    g_test_add_func("/msg/read/narrow-html", test_narrow_html_is_never_utf16);
    g_test_add_func("/msg/read/salvage", test_salvage);
    g_test_add_func("/msg/read/other-compound-file", test_other_compound_file);
    return g_test_run();
}
