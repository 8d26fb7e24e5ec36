/* See stream.h. */
#include "tnef/stream.h"

#include <string.h>

#include "charset/charset.h"

#define PLAIN_RENDERING "\x01\0\xFF\xFF\xFF\xFF\x20\0\x20\0\0\0\0\0"

GByteArray *stream_new(void)
{
    GByteArray *stream = g_byte_array_new();

    pack_data(stream, RAW("\x78\x9F\x3E\x22\x01\0"));
    stream_add(stream, ATT_VERSION, RAW("\0\0\x01\0"));
    return stream;
}

void stream_add(GByteArray *stream, uint8_t level, uint32_t id, const void *data, size_t size)
{
    unsigned sum = 0;

    for (size_t i = 0; i < size; i++)
        sum += ((const uint8_t *)data)[i];
    pack_u8(stream, level);
    pack_u32(stream, id);
    pack_u32(stream, (uint32_t)size);
    pack_data(stream, data, size);
    pack_u16(stream, (uint16_t)sum);
}

void stream_add_file(GByteArray *stream, const char *title, const char *content)
{
    stream_add(stream, ATT_RENDERING, RAW(PLAIN_RENDERING));
    stream_add(stream, ATT_TITLE, title, strlen(title) + 1);
    stream_add(stream, ATT_DATA, content, strlen(content));
}

void stream_add_object(GByteArray *stream, uint32_t interface, const void *data, size_t size)
{
    g_autoptr(GByteArray) list = g_byte_array_new();

    pack_data(list, RAW("\x01\0\0\0\x0D\0\x01\x37\x01\0\0\0"));
    pack_u32(list, (uint32_t)size + MAPI_GUID_SIZE);
    pack_u32(list, interface);
    pack_data(list, RAW("\0\0\0\0\xC0\0\0\0\0\0\0\x46"));
    pack_data(list, data, size);
    pack_zeros(list, -size % 4);
    stream_add_file(stream, "object", "a placeholder for old readers");
    stream_add(stream, ATT_ATTACHMENT_PROPS, list->data, list->len);
}

Reading stream_read(const GByteArray *stream, uint32_t mime_codepage)
{
    g_autoptr(GBytes) bytes = g_bytes_new(stream->data, stream->len);
    Reading reading = {.warnings = g_ptr_array_new_with_free_func(g_free)};

    reading.message =
        tnef_read(bytes, mime_codepage, &reading.damaged, reading.warnings, &reading.error);
    g_assert_true((reading.message == NULL) == (reading.error != NULL));
    return reading;
}

void reading_clear(Reading *reading)
{
    mapi_message_free(reading->message);
    g_ptr_array_unref(reading->warnings);
    g_clear_error(&reading->error);
}

MapiMessage *stream_read_cleanly(const GByteArray *stream)
{
    g_auto(Reading) reading = stream_read(stream, CODEPAGE_UNKNOWN);

    g_assert_no_error(reading.error);
    g_assert_cmpstr(reading.warnings->len > 0 ? reading.warnings->pdata[0] : NULL, ==, NULL);
    g_assert_false(reading.damaged);
    return g_steal_pointer(&reading.message);
}

GByteArray *stream_of_message(const MapiMessage *message)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) rope = tnef_write(message, &error);

    g_assert_no_error(error);
    return g_bytes_unref_to_array(rope_flatten(rope));
}

MapiAttachment *attachment_at(const MapiMessage *message, guint index)
{
    g_assert_cmpuint(index, <, message->attachments->len);
    return message->attachments->pdata[index];
}

void assert_binary(const MapiProps *props, const MapiKey *key, const void *data, size_t size)
{
    GBytes *actual = mapi_get_binary(props, key);
    g_autoptr(GBytes) expected = g_bytes_new_static(data, size);

    g_assert_nonnull(actual);
    g_assert_true(g_bytes_equal(actual, expected));
}

void assert_file(const MapiMessage *message, guint index, const char *name, const char *content)
{
    const MapiAttachment *attachment = attachment_at(message, index);

    g_assert_cmpstr(mapi_attachment_name(attachment), ==, name);
    assert_binary(attachment->props, PID_ATTACH_DATA, content, strlen(content));
}
