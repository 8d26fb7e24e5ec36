/* Damaged streams and limits: what is sound is kept, and nothing is lost in silence. */
#include <string.h>

#include "tnef/stream.h"
#include "util/limit.h"

enum {
    HEADER_SIZE = 9,
    LENGTH_HIGH_BYTE = 8
};

static void assert_warned(const Reading *reading, const char *words, bool damaged)
{
    g_assert_no_error(reading->error);
    g_assert_cmpuint(reading->warnings->len, >, 0);
    g_assert_nonnull(strstr(reading->warnings->pdata[0], words));
    g_assert_cmpint(reading->damaged, ==, damaged);
}

static void assert_refused(const GByteArray *stream, MailscribeError code, const char *words)
{
    g_auto(Reading) reading = stream_read(stream, 0);

    g_assert_error(reading.error, MAILSCRIBE_ERROR, (gint)code);
    g_assert_nonnull(strstr(reading.error->message, words));
}

static GByteArray *stream_with_file(void)
{
    GByteArray *stream = stream_new();

    stream_add_file(stream, "a.txt", "first");
    return stream;
}

static void test_bad_checksum(void)
{
    g_autoptr(GByteArray) stream = stream_with_file();

    stream->data[stream->len - 1] ^= 1;
    g_auto(Reading) reading = stream_read(stream, 0);

    assert_warned(&reading, "bad checksum in attAttachData", false);
    assert_file(reading.message, 0, "a.txt", "first");
}

static void test_stray_bytes(void)
{
    const char *const tails[] = {"\r\n", "\x1A", "-- \r\nA footer that a gateway added.\r\n"};

    for (size_t i = 0; i < G_N_ELEMENTS(tails); i++) {
        g_autoptr(GByteArray) stream = stream_with_file();

        pack_data(stream, tails[i], strlen(tails[i]));
        g_auto(Reading) reading = stream_read(stream, 0);

        assert_warned(&reading, "stray bytes", false);
        assert_file(reading.message, 0, "a.txt", "first");
    }
}

static void test_every_cut(void)
{
    g_autoptr(GByteArray) stream = stream_with_file();
    const guint start = stream->len;

    stream_add_file(stream, "b.txt", "second");
    const guint content = stream->len - (guint)strlen("second") - 2;

    while (stream->len - 1 > start) {
        g_byte_array_set_size(stream, stream->len - 1);
        g_auto(Reading) reading = stream_read(stream, 0);
        const size_t kept = stream->len > content ? MIN(stream->len - content, 6) : 0;
        g_autofree char *part = g_strndup("second", kept);

        g_assert_true(reading.damaged);
        assert_file(reading.message, 0, "a.txt", "first");
        g_assert_cmpuint(reading.message->attachments->len, ==, kept > 0 ? 2 : 1);
        if (kept > 0)
            assert_file(reading.message, 1, kept < 6 ? "b (incomplete).txt" : "b.txt", part);
    }
}

static void test_cut_embedded_message(void)
{
    g_autoptr(GByteArray) stream = stream_new();
    g_autoptr(GByteArray) inner = stream_new();

    stream_add(inner, ATT_SUBJECT, RAW("inner\0"));
    stream_add_file(inner, "a.txt", "first");
    stream_add_file(inner, "b.txt", "a content long enough for the cut to fall into");
    stream_add_object(stream, 0x00020307, inner->data, inner->len);
    g_byte_array_set_size(stream, stream->len - 20);
    g_auto(Reading) reading = stream_read(stream, 0);

    assert_warned(&reading, "ends inside attAttachment", true);
    g_assert_null(mapi_find(reading.message->props, PID_SUBJECT));
    g_assert_cmpuint(reading.message->attachments->len, ==, 1);
    assert_file(attachment_at(reading.message, 0)->embedded, 0, "a.txt", "first");
}

static void test_wrong_length(void)
{
    g_autoptr(GByteArray) stream = stream_new();
    const guint subject = stream->len;

    stream_add(stream, ATT_SUBJECT, RAW("lost\0"));
    stream_add_file(stream, "a.txt", "first");
    stream->data[subject + LENGTH_HIGH_BYTE] = 0x7F;
    g_auto(Reading) reading = stream_read(stream, 0);

    assert_warned(&reading, "16 bytes cannot be read", true);
    assert_file(reading.message, 0, "a.txt", "first");
}

static void test_length_too_short(void)
{
    g_autoptr(GByteArray) stream = stream_new();
    const guint data = stream->len;

    stream_add(stream, ATT_DATA, RAW("a content of which only the start is declared"));
    stream->data[data + HEADER_SIZE - sizeof(uint32_t)] = 4;
    g_auto(Reading) reading = stream_read(stream, 0);

    g_assert_true(reading.damaged);
}

static void test_broken_lists(void)
{
#define SUBJECT "\x1E\0\x37\0\x01\0\0\0\x04\0\0\0top\0"
    const struct {
        const char *data;
        size_t size;
    } lists[] = {{RAW("\xFF\xFF\xFF\xFF" SUBJECT)},
                 {RAW("\x01\0\0\0" SUBJECT "\x03\0\x17\0\x01\0\0\0")},
                 {RAW("\x02\0\0\0" SUBJECT "\x77\0\0\x68\0\0\0\0")},
                 {RAW("\x02\0\0\0" SUBJECT "\x03\x10\0\x68\xFF\xFF\xFF\xFF")},
                 {RAW("\x02\0\0\0" SUBJECT "\x02\x01\0\x68\x01\0\0\0\xFF\xFF\xFF\xFFxyz")}};

    for (size_t i = 0; i < G_N_ELEMENTS(lists); i++) {
        g_autoptr(GByteArray) stream = stream_new();

        stream_add(stream, ATT_MESSAGE_PROPS, lists[i].data, lists[i].size);
        stream_add_file(stream, "a.txt", "first");
        g_auto(Reading) reading = stream_read(stream, 0);

        assert_warned(&reading, "attMsgProps cannot be read beyond", true);
        g_assert_cmpuint(mapi_props_count(reading.message->props), ==, 1);
        g_assert_cmpstr(mapi_get_string(reading.message->props, PID_SUBJECT), ==, "top");
        assert_file(reading.message, 0, "a.txt", "first");
    }
}

static void test_unknown_attribute(void)
{
    g_autoptr(GByteArray) stream = stream_with_file();

    stream_add(stream, 2, 0x00061234, RAW("something"));
    g_auto(Reading) reading = stream_read(stream, 0);

    assert_warned(&reading, "unknown attribute 0x00061234", true);
}

static void test_unreadable_embedded_message(void)
{
    g_autoptr(GByteArray) stream = stream_new();

    stream_add_object(stream, 0x00020307, RAW("no stream"));
    g_auto(Reading) reading = stream_read(stream, 0);

    assert_warned(&reading, "attached message is unreadable", true);
    assert_file(reading.message, 0, "object", "no stream");
}

static void test_nothing_readable(void)
{
    g_autoptr(GByteArray) stream = stream_with_file();

    stream->data[6 + HEADER_SIZE + 2] = 2;
    assert_refused(stream, MAILSCRIBE_ERROR_DAMAGED, "version 0x00020000");
    g_byte_array_set_size(stream, 10);
    assert_refused(stream, MAILSCRIBE_ERROR_DAMAGED, "nothing can be read");
    g_byte_array_set_size(stream, 4);
    assert_refused(stream, MAILSCRIBE_ERROR_DAMAGED, "nothing can be read");
    g_byte_array_set_size(stream, 0);
    assert_refused(stream, MAILSCRIBE_ERROR_FORMAT, "signature");
}

static void test_depth_limit(void)
{
    g_autoptr(GByteArray) stream = stream_with_file();

    for (uint64_t depth = 0; depth <= limit_value(LIMIT_EMBEDDING_DEPTH); depth++) {
        g_autoptr(GByteArray) inner = stream;

        mapi_message_free(stream_read_cleanly(inner));
        stream = stream_new();
        stream_add_object(stream, 0x00020307, inner->data, inner->len);
    }
    assert_refused(stream, MAILSCRIBE_ERROR_LIMIT, "embedding_depth");
}

/* Two embedded messages, each within the limit. */
static void test_attachment_limit(void)
{
    g_autoptr(GByteArray) stream = stream_new();
    g_autoptr(GByteArray) inner = stream_new();

    for (uint64_t i = 0; i < limit_value(LIMIT_ATTACHMENTS) / 2; i++)
        stream_add(inner, ATT_DATA, RAW("x"));
    stream_add_object(stream, 0x00020307, inner->data, inner->len);
    stream_add_object(stream, 0x00020307, inner->data, inner->len);
    assert_refused(stream, MAILSCRIBE_ERROR_LIMIT, "attachments");
}

/* Four zero bytes are an empty recipient, and also an integer. */
static void assert_too_many(Limit limit, const char *name, uint8_t level, uint32_t id,
                            const void *head, size_t size)
{
    g_autoptr(GByteArray) stream = stream_new();
    g_autoptr(GByteArray) data = g_byte_array_new();

    pack_data(data, head, size);
    pack_u32(data, (uint32_t)limit_value(limit) + 1);
    pack_zeros(data, (limit_value(limit) + 1) * sizeof(uint32_t));
    stream_add(stream, level, id, data->data, data->len);
    assert_refused(stream, MAILSCRIBE_ERROR_LIMIT, name);
}

static void test_count_limits(void)
{
    assert_too_many(LIMIT_RECIPIENTS, "recipients", ATT_RECIPIENTS, RAW(""));
    assert_too_many(LIMIT_PROPERTIES, "properties", ATT_MESSAGE_PROPS,
                    RAW("\x01\0\0\0\x03\x10\0\x68"));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/tnef/damage/bad-checksum", test_bad_checksum);
    g_test_add_func("/tnef/damage/stray-bytes", test_stray_bytes);
    g_test_add_func("/tnef/damage/every-cut", test_every_cut);
    g_test_add_func("/tnef/damage/cut-embedded-message", test_cut_embedded_message);
    g_test_add_func("/tnef/damage/wrong-length", test_wrong_length);
    g_test_add_func("/tnef/damage/length-too-short", test_length_too_short);
    g_test_add_func("/tnef/damage/broken-lists", test_broken_lists);
    g_test_add_func("/tnef/damage/unknown-attribute", test_unknown_attribute);
    g_test_add_func("/tnef/damage/unreadable-embedded-message", test_unreadable_embedded_message);
    g_test_add_func("/tnef/damage/nothing-readable", test_nothing_readable);
    g_test_add_func("/tnef/damage/depth-limit", test_depth_limit);
    g_test_add_func("/tnef/damage/attachment-limit", test_attachment_limit);
    g_test_add_func("/tnef/damage/count-limits", test_count_limits);
    return g_test_run();
}
