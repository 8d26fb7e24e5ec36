/* Attributes and the properties that they become, and the choice of a code page. */
#include <string.h>

#include "charset/charset.h"
#include "mapi/message.h"
#include "tnef/stream.h"

/* Monday, 2024-01-15 10:30:05 */
#define DATE "\xE8\x07\x01\0\x0F\0\x0A\0\x1E\0\x05\0\x01\0"
#define DATE_AS_UNIX_TIME 1705314605

static MapiMessage *read_one(uint8_t level, uint32_t id, const void *data, size_t size)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add(stream, level, id, data, size);
    if (level == 2)
        stream_add(stream, ATT_ATTACHMENT_PROPS, RAW("\0\0\0\0"));
    return stream_read_cleanly(stream);
}

static const MapiProps *props_at_level(const MapiMessage *message, uint8_t level)
{
    return level == 1 ? message->props : attachment_at(message, 0)->props;
}

typedef struct {
    uint8_t level;
    uint32_t id;
    const MapiKey *key;
} Mapping;

static void test_strings(void)
{
    const Mapping cases[] = {{ATT_SUBJECT, PID_SUBJECT},
                             {1, 0x0002800C, PID_BODY},
                             {1, 0x00070006, PID_ORIGINAL_MESSAGE_CLASS},
                             {1, 0x00070600, PID_ORIGINAL_MESSAGE_CLASS},
                             {1, 0x00008004, PID_SUBJECT}, /* without its type */
                             {ATT_TITLE, PID_ATTACH_LONG_FILENAME},
                             {2, 0x00069001, PID_ATTACH_TRANSPORT_NAME}};

    for (const Mapping *c = cases; c < cases + G_N_ELEMENTS(cases); c++) {
        g_autoptr(MapiMessage) message = read_one(c->level, c->id, RAW("K\xF6ln\0"));

        g_assert_cmpstr(mapi_get_string(props_at_level(message, c->level), c->key), ==, "Köln");
    }
}

static void test_dates(void)
{
    const Mapping cases[] = {{1, 0x00038005, PID_CLIENT_SUBMIT_TIME},
                             {1, 0x00038006, PID_MESSAGE_DELIVERY_TIME},
                             {1, 0x00038020, PID_LAST_MODIFICATION_TIME},
                             {1, 0x00030006, PID_LOCAL_START},
                             {1, 0x00030007, PID_LOCAL_END},
                             {2, 0x00038012, PID_CREATION_TIME},
                             {2, 0x00038013, PID_LAST_MODIFICATION_TIME}};

    for (const Mapping *c = cases; c < cases + G_N_ELEMENTS(cases); c++) {
        g_autoptr(MapiMessage) sound = read_one(c->level, c->id, RAW(DATE));
        g_autoptr(MapiMessage) impossible =
            read_one(c->level, c->id, RAW("\xE8\x07\x0D\0\x20\0\0\0\0\0\0\0\0\0"));
        int64_t when = 0;

        g_assert_true(mapi_get_time(props_at_level(sound, c->level), c->key, &when));
        g_assert_cmpint(when, ==, DATE_AS_UNIX_TIME);
        g_assert_null(mapi_find(props_at_level(impossible, c->level), c->key));
    }
}

static void test_binaries(void)
{
    const struct {
        Mapping mapping;
        const char *stored;
    } cases[] = {{{1, 0x00018009, PID_SEARCH_KEY}, "012dFF"},
                 {{1, 0x0001800A, PID_PARENT_KEY}, "012DFF"},
                 {{1, 0x0001800B, PID_CONVERSATION_KEY}, "012DFF"},
                 {{1, 0x00060002, PID_RECEIVED_REPRESENTING_ENTRY_ID}, "\x01\x2D\xFF"},
                 {{1, 0x00060200, PID_RECEIVED_REPRESENTING_ENTRY_ID}, "\x01\x2D\xFF"},
                 {{2, 0x00068011, PID_ATTACH_RENDERING}, "\x01\x2D\xFF"},
                 {{ATT_DATA, PID_ATTACH_DATA}, "\x01\x2D\xFF"}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        const Mapping *c = &cases[i].mapping;
        g_autoptr(MapiMessage) message =
            read_one(c->level, c->id, cases[i].stored, strlen(cases[i].stored));

        assert_binary(props_at_level(message, c->level), c->key, RAW("\x01\x2D\xFF"));
    }
}

static void test_numbers(void)
{
    const struct {
        uint32_t id;
        const MapiKey *key;
        const char *data;
        size_t size;
        int64_t expected;
    } cases[] = {{0x0004800D, PID_IMPORTANCE, RAW("\x01\0"), 2},
                 {0x0004800D, PID_IMPORTANCE, RAW("\x02\0"), 1},
                 {0x0004800D, PID_IMPORTANCE, RAW("\x03\0"), 0},
                 {0x0004800D, PID_IMPORTANCE, RAW("\x09\0"), -1},
                 {0x00068007, PID_MESSAGE_FLAGS, RAW("\x21"), 0x01},
                 {0x00068007, PID_MESSAGE_FLAGS, RAW("\x86\0\0\0"), 0x1E},
                 {0x00050008, PID_OWNER_APPOINTMENT_ID, RAW("\xFE\xFF\xFF\xFF"), -2},
                 {0x00040009, PID_RESPONSE_REQUESTED, RAW("\xFF\xFF"), 1}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message = read_one(1, cases[i].id, cases[i].data, cases[i].size);

        g_assert_cmpint(mapi_get_int(message->props, cases[i].key, -1), ==, cases[i].expected);
    }
}

static void test_classes(void)
{
    const char *const cases[][2] = {
        {"IPM.Microsoft Mail.Note", "IPM.Note"},
        {"Microsoft Mail v3.0 IPM.Microsoft Mail.Note", "IPM.Note"},
        {"IPM.Microsoft Mail.read receipt", "Report.IPM.Note.IPNRN"},
        {"IPM.Microsoft Mail.Read Receipt", "Report.IPM.Note.IPNRN"},
        {"IPM.Microsoft Mail.Non-Delivery", "Report.IPM.Note.NDR"},
        {"IPM.Microsoft Schedule.MtgRespP", "IPM.Schedule.Meeting.Resp.Pos"},
        {"IPM.Microsoft Schedule.MtgRespN", "IPM.Schedule.Meeting.Resp.Neg"},
        {"IPM.Microsoft Schedule.MtgRespA", "IPM.Schedule.Meeting.Resp.Tent"},
        {"IPM.Microsoft Schedule.MtgReq", "IPM.Schedule.Meeting.Request"},
        {"IPM.Microsoft Schedule.MtgCncl", "IPM.Schedule.Meeting.Canceled"},
        {"IPM.Contact", "IPM.Contact"}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GByteArray) stream = stream_new();

        stream_add(stream, ATT_CLASS, cases[i][0], strlen(cases[i][0]) + 1);
        stream->data[stream->len - 1] ^= 1; /* this checksum does not count */
        g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

        g_assert_cmpstr(mapi_get_string(message->props, PID_MESSAGE_CLASS), ==, cases[i][1]);
    }
}

static void assert_is_anna(const MapiMessage *message, MapiRole role)
{
    g_autoptr(MapiParty) party = mapi_party_get(message->props, role);

    g_assert_nonnull(party);
    g_assert_cmpstr(party->name, ==, "Anna");
    g_assert_cmpstr(party->type, ==, "SMTP");
    g_assert_cmpstr(party->address, ==, "a@example.com");
}

static void test_sender(void)
{
    g_autoptr(MapiMessage) message = read_one(
        1, 0x00008000, RAW("\x04\0\x29\0\x06\0\x13\0Anna\0\0SMTP:a@example.com\0\0\0\0\0\0\0\0\0"));

    assert_is_anna(message, MAPI_ROLE_SENDER);
    g_assert_nonnull(mapi_get_binary(message->props, PID_SENDER_ENTRY_ID));
}

static void test_meeting_parties(void)
{
    const struct {
        uint32_t id;
        const char *class;
        MapiRole role;
    } cases[] = {{0x00060000, "IPM.Microsoft Schedule.MtgReq", MAPI_ROLE_AUTHOR},
                 {0x00060000, "IPM.Microsoft Schedule.MtgRespN", MAPI_ROLE_RECEIVED_REPRESENTING},
                 {0x00060001, "IPM.Microsoft Schedule.MtgRespN", MAPI_ROLE_AUTHOR}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GByteArray) stream = stream_new();

        stream_add(stream, 1, cases[i].id, RAW("\x05\0Anna\0\x13\0SMTP:a@example.com\0"));
        stream_add(stream, ATT_CLASS, cases[i].class, strlen(cases[i].class) + 1);
        g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

        assert_is_anna(message, cases[i].role);
    }
}

static void test_rendering(void)
{
    g_autoptr(MapiMessage) message =
        read_one(ATT_RENDERING, RAW("\x02\0\x07\0\0\0\x20\0\x20\0\x01\0\0\0"));
    const MapiProps *props = attachment_at(message, 0)->props;

    g_assert_cmpint(mapi_get_int(props, PID_RENDERING_POSITION, -1), ==, 7);
    g_assert_cmpint(mapi_get_int(props, PID_ATTACH_METHOD, -1), ==, MAPI_ATTACH_OLE);
    assert_binary(props, PID_ATTACH_TAG, RAW("\x2A\x86\x48\x86\xF7\x14\x03\x0A\x03\x01\x01"));
    assert_binary(props, PID_ATTACH_ENCODING, RAW("\x2A\x86\x48\x86\xF7\x14\x03\x0B\x01"));
}

static void test_attachments_without_rendering(void)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add(stream, ATT_TITLE, RAW("one\0rubbish"));
    stream_add(stream, ATT_DATA, RAW("1"));
    stream_add(stream, ATT_TITLE, RAW("two\0"));
    stream_add(stream, ATT_DATA, RAW(""));
    stream_add(stream, ATT_DATA, RAW("3"));
    g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

    assert_file(message, 0, "one", "1");
    assert_file(message, 1, "two", "");
    assert_file(message, 2, NULL, "3");
}

static void add_codepage(GByteArray *stream, uint32_t codepage)
{
    const uint64_t data = GUINT64_TO_LE(codepage);

    stream_add(stream, ATT_CODEPAGE, &data, sizeof data);
}

static void test_scripts(void)
{
    const struct {
        uint32_t codepage;
        const char *stored;
        const char *text;
    } cases[] = {{932, "\x95\x5C\x8E\xA6\x87\x40.txt", "表示①.txt"},
                 {949, "\xBA\xB8\xB0\xED\xBC\xAD\x8C\x63.txt", "보고서똠.txt"},
                 {936, "\xB1\xA8\xB8\xE6.txt", "报告.txt"},
                 {1255, "\xF9\xEC\xE5\xED", "שלום"},
                 {1256, "\xCA\xDE\xD1\xED\xD1.txt", "تقرير.txt"},
                 {874, "\xC3\xD2\xC2\xA7\xD2\xB9.txt", "รายงาน.txt"},
                 {65001, "Köln.txt", "Köln.txt"}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GByteArray) stream = stream_new();

        stream_add(stream, ATT_SUBJECT, cases[i].stored, strlen(cases[i].stored) + 1);
        add_codepage(stream, cases[i].codepage);
        stream_add_file(stream, cases[i].stored, "x");
        g_autoptr(MapiMessage) message = stream_read_cleanly(stream);

        g_assert_cmpstr(mapi_get_string(message->props, PID_SUBJECT), ==, cases[i].text);
        assert_file(message, 0, cases[i].text, "x");
    }
}

static void test_codepage_order(void)
{
    const struct {
        uint32_t mime, declared, internet;
        const char *text;
    } cases[] = {{28597, 1251, 1255, "α"},
                 {20866, 1252, 0, "б"},
                 {CODEPAGE_ASCII, 1251, 1255, "б"},
                 {CODEPAGE_UTF8, 1251, 1255, "б"},
                 {0, 0, 28598, "ב"},
                 {0, CODEPAGE_UTF16LE, 1255, "ב"},
                 {0, 12345, 1255, "ב"},
                 {0, 0, 0, "á"}};

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GByteArray) stream = stream_new();
        g_autoptr(GByteArray) list = g_byte_array_new();

        pack_data(list, RAW("\x02\0\0\0\x1E\0\x37\0\x01\0\0\0\x02\0\0\0\xE1\0\0\0\x03\0\xDE\x3F"));
        pack_u32(list, cases[i].internet);
        add_codepage(stream, cases[i].declared);
        stream_add(stream, ATT_MESSAGE_PROPS, list->data, list->len);
        g_auto(Reading) reading = stream_read(stream, cases[i].mime);

        g_assert_cmpstr(mapi_get_string(reading.message->props, PID_SUBJECT), ==, cases[i].text);
    }
}

static void test_embedded_codepage(void)
{
    g_autoptr(GByteArray) outer = stream_new();
    g_autoptr(GByteArray) inner = stream_new();

    stream_add(inner, ATT_SUBJECT, RAW("\xE1\0"));
    stream_add_object(outer, 0x00020307, inner->data, inner->len);
    add_codepage(inner, 1253);
    stream_add_object(outer, 0x00020307, inner->data, inner->len);
    g_auto(Reading) reading = stream_read(outer, 1251);
    const MapiProps *inheriting = attachment_at(reading.message, 0)->embedded->props;
    const MapiProps *declaring = attachment_at(reading.message, 1)->embedded->props;

    g_assert_cmpstr(mapi_get_string(inheriting, PID_SUBJECT), ==, "б");
    g_assert_cmpstr(mapi_get_string(declaring, PID_SUBJECT), ==, "α");
    g_assert_cmpint(mapi_get_int(declaring, PID_MESSAGE_CODEPAGE, 0), ==, 1253);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/tnef/attributes/strings", test_strings);
    g_test_add_func("/tnef/attributes/dates", test_dates);
    g_test_add_func("/tnef/attributes/binaries", test_binaries);
    g_test_add_func("/tnef/attributes/numbers", test_numbers);
    g_test_add_func("/tnef/attributes/classes", test_classes);
    g_test_add_func("/tnef/attributes/sender", test_sender);
    g_test_add_func("/tnef/attributes/meeting-parties", test_meeting_parties);
    g_test_add_func("/tnef/attributes/rendering", test_rendering);
    g_test_add_func("/tnef/attributes/attachments-without-rendering",
                    test_attachments_without_rendering);
    g_test_add_func("/tnef/attributes/scripts", test_scripts);
    g_test_add_func("/tnef/attributes/codepage-order", test_codepage_order);
    g_test_add_func("/tnef/attributes/embedded-codepage", test_embedded_codepage);
    return g_test_run();
}
