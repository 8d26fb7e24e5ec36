/* Model to .msg and back, and the bytes that Outlook depends on. */
#include <string.h>

#include "msg/format.h"
#include "msg/msg.h"
#include "support/model-equal.h"
#include "support/random-message.h"
#include "util/limit.h"

static GBytes *file_of(const MapiMessage *message, GPtrArray *warnings)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) rope = msg_write(message, warnings, &error);

    g_assert_no_error(error);
    return rope_flatten(rope);
}

static MapiMessage *through_file(const MapiMessage *message, GPtrArray *warnings)
{
    g_autoptr(GBytes) file = file_of(message, warnings);
    g_autoptr(GError) error = NULL;
    MapiMessage *back = msg_read(file, warnings, &error);

    g_assert_no_error(error);
    return back;
}

static CfbNode *tree_of(const MapiMessage *message)
{
    g_autoptr(GBytes) file = file_of(message, NULL);

    return cfb_read(file, NULL);
}

/* The one property that the writer adds. */
static void mark_unicode(MapiMessage *message)
{
    mapi_set_int(message->props, PID_STORE_SUPPORT_MASK, 0x40000);
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];

        if (attachment->embedded != NULL)
            mark_unicode(attachment->embedded);
    }
}

static void test_random(void)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);

    for (uint32_t seed = 0; seed < (g_test_slow() ? 20000 : 150); seed++) {
        g_autoptr(MapiMessage) message = random_message(seed, RANDOM_PLAIN);
        g_autoptr(MapiMessage) back = through_file(message, warnings);
        g_autoptr(GBytes) first = file_of(message, warnings);
        g_autoptr(GBytes) second = file_of(message, warnings);

        mark_unicode(message);
        assert_model_equal(message, back);
        g_assert_true(g_bytes_equal(first, second));
    }
    g_assert_cmpuint(warnings->len, ==, 0);
}

/* What the format cannot hold changes once, and never again. */
static void test_random_oddities(void)
{
    for (uint32_t seed = 0; seed < 50; seed++) {
        g_autoptr(MapiMessage) message = random_message(seed, RANDOM_EVERYTHING);
        g_autoptr(MapiMessage) once = through_file(message, NULL);
        g_autoptr(MapiMessage) twice = through_file(once, NULL);

        assert_model_equal(once, twice);
    }
}

static void test_empty_values(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    const MapiValue words[] = {{.string = g_strdup("")}, {.string = g_strdup("b")}};

    mapi_set_data(message->props, PID_CONVERSATION_INDEX, "", 0);
    mapi_take_multiple(message->props, PID_KEYWORDS, MAPI_STRING, words, G_N_ELEMENTS(words));
    mapi_take_multiple(message->props, PID_DISTRIBUTION_LIST_MEMBERS, MAPI_BINARY, NULL, 0);
    mapi_set_string(message->props, PID_SUBJECT, "");
    g_autoptr(MapiMessage) back = through_file(message, NULL);

    mapi_remove(message->props, PID_SUBJECT);
    mark_unicode(message);
    assert_model_equal(message, back);
}

static void assert_stream(const CfbNode *storage, const char *name, const char *data, size_t size)
{
    GBytes *stream = cfb_stream(storage, name);
    g_autoptr(GBytes) expected = g_bytes_new_static(data, size);

    g_assert_nonnull(stream);
    g_assert_true(g_bytes_equal(stream, expected));
}

/* The two hashes are those in files that Outlook wrote. */
static void test_buckets(void)
{
    const MapiKey header = {.set = &PS_INTERNET_HEADERS, .name = "Content-Type"};
    g_autoptr(MapiMessage) message = mapi_message_new();

    mapi_set_string(message->props, PID_KEYWORDS, "a");
    mapi_set_string(message->props, &header, "b");
    mapi_set_int(message->props, PID_BUSY_STATUS, 2);
    g_autoptr(CfbNode) root = tree_of(message);
    const CfbNode *names = cfb_storage(root, MSG_NAME_STORAGE);

    assert_stream(names, "__substg1.0_10150102", "\x3B\x4D\xDA\x2E\5\0\0\0", 8);
    assert_stream(names,
                  msg_name(MSG_VALUE_PREFIX, 0x10000102 + ((0x0450B859 ^ 7) % 31 << 16)).text,
                  "\x59\xB8\x50\x04\7\0\1\0", 8);
    assert_stream(names, msg_name(MSG_VALUE_PREFIX, 0x10000102 + ((0x8205 ^ 8) % 31 << 16)).text,
                  "\x05\x82\0\0\x08\0\2\0", 8);
}

static void test_ole_storage(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(CfbNode) object = cfb_new();
    g_autoptr(GBytes) contents = g_bytes_new_static("picture", 7);
    MapiProps *row = mapi_message_add_attachment(message)->props;

    object->clsid[0] = 0x16;
    cfb_add_stream(cfb_add_storage(object, "Pool"), "CONTENTS", contents);
    g_autoptr(Rope) rope = cfb_write(object, NULL);

    mapi_take(row, PID_ATTACH_DATA, MAPI_OBJECT, (MapiValue){.bytes = rope_flatten(rope)});
    g_autoptr(CfbNode) root = tree_of(message);
    g_autoptr(MapiMessage) back = through_file(message, NULL);
    const CfbNode *stored =
        cfb_storage(cfb_storage(root, MSG_ATTACHMENT_PREFIX "00000000"), MSG_OBJECT_STORAGE);

    g_assert_cmpuint(stored->clsid[0], ==, 0x16);
    assert_stream(cfb_storage(stored, "Pool"), "CONTENTS", "picture", 7);
    mapi_set_int(row, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
    assert_model_kept(message, back);
}

static void test_unsound_object(void)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(MapiMessage) message = mapi_message_new();
    MapiProps *row = mapi_message_add_attachment(message)->props;

    mapi_take(row, PID_ATTACH_DATA, MAPI_OBJECT, (MapiValue){.bytes = g_bytes_new("raw", 3)});
    g_autoptr(MapiMessage) back = through_file(message, warnings);

    mapi_set_data(row, PID_ATTACH_DATA, "raw", 3);
    assert_model_kept(message, back);
    g_assert_cmpuint(warnings->len, ==, 1);
}

static void test_ole_stream_goes_by_value(void)
{
    static const uint8_t by_value[] = {3, 0, 0x05, 0x37, 6, 0, 0, 0, MAPI_ATTACH_BY_VALUE};
    g_autoptr(MapiMessage) message = mapi_message_new();
    MapiProps *row = mapi_message_add_attachment(message)->props;

    mapi_set_int(row, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
    mapi_set_data(row, PID_ATTACH_DATA, "raw", 3);
    g_autoptr(CfbNode) root = tree_of(message);
    g_autoptr(MapiMessage) back = through_file(message, NULL);
    GBytes *entries =
        cfb_stream(cfb_storage(root, MSG_ATTACHMENT_PREFIX "00000000"), "__properties_version1.0");

    g_assert_nonnull(memmem(g_bytes_get_data(entries, NULL), g_bytes_get_size(entries), by_value,
                            sizeof by_value));
    mapi_set_data(row, PID_ATTACH_TAG, mapi_ole1_tag, sizeof mapi_ole1_tag);
    assert_model_kept(message, back);
}

static MapiMessage *crowded_message(guint recipients, guint attachments)
{
    MapiMessage *message = mapi_message_new();

    for (guint i = 0; i < recipients; i++)
        mapi_set_int(mapi_message_add_recipient(message), PID_ROWID, (int32_t)i);
    for (guint i = 0; i < attachments; i++) {
        MapiProps *row = mapi_message_add_attachment(message)->props;

        mapi_set_int(row, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
        mapi_set_int(row, PID_BUSY_STATUS, (int32_t)i);
    }
    mark_unicode(message);
    return message;
}

static guint count_storages(const CfbNode *root, const char *prefix)
{
    guint count = 0;

    while (cfb_storage(root, msg_name(prefix, count).text) != NULL)
        count++;
    return count;
}

static void test_full_tables(void)
{
    static const struct {
        guint recipients, attachments, attachment_rows, continuations;
    } cases[] = {{2048, 2048, 2048, 0}, {2049, 0, 1, 1},    {0, 2049, 2048, 1},
                 {4097, 2047, 2048, 3}, {0, 4095, 2048, 1}, {0, 4096, 2048, 2}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
        g_autoptr(MapiMessage) message = crowded_message(cases[i].recipients, cases[i].attachments);
        g_autoptr(GBytes) file = file_of(message, warnings);
        g_autoptr(CfbNode) root = cfb_read(file, NULL);
        g_autoptr(MapiMessage) back = msg_read(file, NULL, NULL);

        g_assert_cmpuint(count_storages(root, MSG_RECIPIENT_PREFIX), ==,
                         MIN(cases[i].recipients, 2048));
        g_assert_cmpuint(count_storages(root, MSG_ATTACHMENT_PREFIX), ==, cases[i].attachment_rows);
        g_assert_cmpuint(warnings->len, ==, cases[i].continuations);
        assert_model_equal(message, back);
    }
}

static void test_full_embedded_table(void)
{
    g_autoptr(MapiMessage) message = crowded_message(0, 0);
    MapiAttachment *attachment = mapi_message_add_attachment(message);

    attachment->embedded = crowded_message(2050, 2);
    g_autoptr(MapiMessage) back = through_file(message, NULL);

    assert_model_kept(message, back);
}

/* A sender can put any property into a winmail.dat. */
static void test_forged_continuation(void)
{
    g_autoptr(MapiMessage) inner = crowded_message(3, 3);
    g_autoptr(GBytes) file = file_of(inner, NULL);
    g_autoptr(MapiMessage) message = mapi_message_new();

    mapi_set_binary(mapi_message_add_attachment(message)->props, PID_ATTACH_DATA, file);
    mapi_set_int(message->props, PID_CONTINUATIONS, 1);
    g_autoptr(MapiMessage) back = through_file(message, NULL);

    mapi_remove(message->props, PID_CONTINUATIONS);
    assert_model_kept(message, back);
}

static void assert_refused(const MapiMessage *message, const char *cause)
{
    g_autoptr(GError) error = NULL;

    g_assert_null(msg_write(message, NULL, &error));
    g_assert_nonnull(strstr(error->message, cause));
}

static void test_limits(void)
{
    g_autoptr(MapiMessage) crowded = crowded_message((guint)limit_value(LIMIT_RECIPIENTS) + 1, 0);
    g_autoptr(MapiMessage) named = mapi_message_new();
    g_autoptr(MapiMessage) deep = mapi_message_new();
    MapiMessage *innermost = deep;

    assert_refused(crowded, "recipients");
    for (uint32_t id = 0; id < 0x8000; id++)
        mapi_set_int(named->props, &(MapiKey){.set = &PS_COMMON, .id = id}, 1);
    assert_refused(named, "named properties");
    for (size_t i = 0; i < limit_value(LIMIT_EMBEDDING_DEPTH); i++)
        innermost = mapi_message_add_attachment(innermost)->embedded = mapi_message_new();
    g_autoptr(MapiMessage) back = through_file(deep, NULL);

    assert_model_kept(deep, back);
    mapi_message_add_attachment(innermost)->embedded = mapi_message_new();
    assert_refused(deep, "embedding_depth");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/msg/write/random", test_random);
    g_test_add_func("/msg/write/random-oddities", test_random_oddities);
    g_test_add_func("/msg/write/empty-values", test_empty_values);
    g_test_add_func("/msg/write/buckets", test_buckets);
    g_test_add_func("/msg/write/ole-storage", test_ole_storage);
    g_test_add_func("/msg/write/ole-stream", test_ole_stream_goes_by_value);
    g_test_add_func("/msg/write/unsound-object", test_unsound_object);
    g_test_add_func("/msg/write/full-tables", test_full_tables);
    g_test_add_func("/msg/write/full-embedded-table", test_full_embedded_table);
    g_test_add_func("/msg/write/forged-continuation", test_forged_continuation);
    g_test_add_func("/msg/write/limits", test_limits);
    return g_test_run();
}
