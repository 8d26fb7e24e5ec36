/* Property lists, byte for byte as MS-OXTNEF 2.4 lays them out. */
#include "tnef/stream.h"

#define PUBLIC_STRINGS "\x29\x03\x02\0\0\0\0\0\xC0\0\0\0\0\0\0\x46"

static MapiMessage *read_list(const void *list, size_t size)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add(stream, ATT_MESSAGE_PROPS, list, size);
    return stream_read_cleanly(stream);
}

static void test_scalars(void)
{
    const struct {
        MapiType type;
        size_t stored_size;
        uint64_t bits;
    } cases[] = {{MAPI_INT16, 4, 0x0201},
                 {MAPI_BOOLEAN, 4, 1},
                 {MAPI_INT32, 4, 0x04030201},
                 {MAPI_FLOAT, 4, 0x04030201},
                 {MAPI_ERROR, 4, 0x04030201},
                 {MAPI_DOUBLE, 8, 0x0807060504030201},
                 {MAPI_CURRENCY, 8, 0x0807060504030201},
                 {MAPI_APPTIME, 8, 0x0807060504030201},
                 {MAPI_INT64, 8, 0x0807060504030201},
                 {MAPI_TIME, 8, 0x0807060504030201}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GByteArray) list = g_byte_array_new();

        pack_u32(list, 2);
        pack_u32(list, 0x68000000U | cases[i].type);
        pack_uint(list, 0x0807060504030201, cases[i].stored_size);
        pack_u32(list, 0x68011000U | cases[i].type);
        pack_u32(list, 2);
        pack_zeros(list, cases[i].stored_size);
        pack_uint(list, 0x0807060504030201, cases[i].stored_size);
        g_autoptr(MapiMessage) message = read_list(list->data, list->len);
        const MapiProp *single = mapi_find(message->props, &(MapiKey){.id = 0x6800});
        const MapiProp *multiple = mapi_find(message->props, &(MapiKey){.id = 0x6801});

        g_assert_true(single->type == cases[i].type && !single->multiple);
        g_assert_cmphex(single->values[0].bits, ==, cases[i].bits);
        g_assert_true(multiple->type == cases[i].type && multiple->count == 2);
        g_assert_cmphex(multiple->values[1].bits, ==, cases[i].bits);
    }
}

static void test_named(void)
{
    g_autoptr(MapiMessage) message = read_list(RAW(
        "\x02\0\0\0"
        "\x1E\x10\0\x80" PUBLIC_STRINGS "\x01\0\0\0\x12\0\0\0K\0e\0y\0w\0o\0r\0d\0s\0\0\0\xFF\xFF"
        "\x02\0\0\0\x04\0\0\0red\0\x05\0\0\0gr\xFCn\0\xFF\xFF\xFF"
        "\x48\0\x01\x80" PUBLIC_STRINGS "\0\0\0\0\x34\x12\0\0" PUBLIC_STRINGS));
    const MapiProp *keywords = mapi_find(message->props, PID_KEYWORDS);
    const MapiProp *guid = mapi_find(message->props, &(MapiKey){&PS_PUBLIC_STRINGS, 0x1234, NULL});

    g_assert_cmpuint(keywords->count, ==, 2);
    g_assert_cmpstr(keywords->values[0].string, ==, "red");
    g_assert_cmpstr(keywords->values[1].string, ==, "grün");
    g_assert_true(mapi_guid_equal(g_bytes_get_data(guid->values->bytes, NULL), &PS_PUBLIC_STRINGS));
}

/* A null, a value that an error code follows, a NUL in the body, and no padding at the end. */
static void test_oddities(void)
{
    g_autoptr(MapiMessage) message =
        read_list(RAW("\x04\0\0\0"
                      "\x01\0\0\x68"
                      "\x1F\0\x37\0\x01\0\0\0\x08\0\0\0\x3D\xD8\0\xDE\0\0x\0"
                      "\x0A\0\x37\0\x0F\x01\x04\x80"
                      "\x1E\0\0\x10\x01\0\0\0\x05\0\0\0x\0yz\0"));

    g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, "😀");
    g_assert_cmpstr(mapi_get_string(message->props, PID_BODY), ==, "xyz");
}

static void test_properties_win(void)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add(stream, ATT_MESSAGE_PROPS, RAW("\x01\0\0\0\x1E\0\x37\0\x01\0\0\0\x04\0\0\0new\0"));
    stream_add(stream, ATT_SUBJECT, RAW("old\0"));
    stream_add_file(stream, "LONGNA~1", "content");
    stream_add(stream, ATT_ATTACHMENT_PROPS,
               RAW("\x02\0\0\0\x1E\0\x07\x37\x01\0\0\0\x0C\0\0\0long name.x\0"
                   "\x02\x01\x01\x37\x01\0\0\0\0\0\0\0"));
    g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

    g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, "new");
    assert_file(message, 0, "long name.x", "content"); /* an empty property does not win */
}

static void test_recipients(void)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add(stream, ATT_RECIPIENTS,
               RAW("\x02\0\0\0"
                   "\x01\0\0\0\x1E\0\x01\x30\x01\0\0\0\x04\0\0\0Joy\0"
                   "\x01\0\0\0\x03\0\x15\x0C\x02\0\0\0"));
    g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

    g_assert_cmpuint(message->recipients->len, ==, 2);
    g_assert_cmpstr(mapi_get_string(message->recipients->pdata[0], PID_DISPLAY_NAME), ==, "Joy");
    g_assert_cmpint(mapi_recipient_type(message->recipients->pdata[1]), ==, MAPI_RECIPIENT_CC);
}

static void test_objects(void)
{
    g_autoptr(GByteArray) stream = stream_new();
    g_autoptr(GByteArray) inner = stream_new();

    stream_add_file(inner, "inner.txt", "deep");
    stream_add_object(stream, 0x0000000B, RAW("storage"));
    stream_add_object(stream, 0x0000000C, RAW("stream"));
    stream_add_object(stream, 0x00020307, inner->data, inner->len);
    g_autoptr(MapiMessage) message = stream_read_cleanly(stream);
    GBytes *storage = mapi_get_object(attachment_at(message, 0)->props, PID_ATTACH_DATA);
    g_autoptr(GBytes) expected = g_bytes_new_static(RAW("storage"));
    const MapiAttachment *attached = attachment_at(message, 2);

    g_assert_true(g_bytes_equal(storage, expected));
    assert_file(message, 1, "object", "stream");
    assert_file(attached->embedded, 0, "inner.txt", "deep");
    g_assert_null(mapi_find(attached->props, PID_ATTACH_DATA));
    g_assert_cmpint(mapi_get_int(attached->props, PID_ATTACH_METHOD, 0), ==, MAPI_ATTACH_EMBEDDED);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/tnef/properties/scalars", test_scalars);
    g_test_add_func("/tnef/properties/named", test_named);
    g_test_add_func("/tnef/properties/oddities", test_oddities);
    g_test_add_func("/tnef/properties/properties-win", test_properties_win);
    g_test_add_func("/tnef/properties/recipients", test_recipients);
    g_test_add_func("/tnef/properties/objects", test_objects);
    return g_test_run();
}
