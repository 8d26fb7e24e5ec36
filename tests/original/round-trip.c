/* See round-trip.h. */
#include "original/round-trip.h"

#include <string.h>

#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/limit.h"

GBytes *trip_file(GBytes *mail, const ImportDelivery *receipt)
{
    static const ImportDelivery plain = {.received = TRIP_RECEIVED};
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) wire_form = mailscribe_undo_saving(mail, NULL);
    g_autoptr(Rope) written =
        import_mail_as_msg(mail, wire_form, receipt ? receipt : &plain, NULL, &error);

    if (limit_is_error(error))
        return NULL;
    g_assert_no_error(error);
    GBytes *file = rope_flatten(written);
    g_autoptr(Rope) original = import_original(file, NULL, &error);

    g_assert_no_error(error);
    g_autoptr(GBytes) bytes = rope_flatten(original);

    g_assert_true(g_bytes_equal(bytes, mail));
    return file;
}

MapiMessage *trip(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autoptr(GBytes) mail = g_bytes_new_take(text, strlen(text));
    g_autoptr(GBytes) file = trip_file(mail, NULL);

    g_assert_nonnull(file);
    return msg_read(file, NULL, NULL);
}

MapiAttachment *trip_attachment(const MapiMessage *message, guint index)
{
    g_assert_cmpuint(index, <, message->attachments->len);
    return message->attachments->pdata[index];
}

void expect_text(const MapiProps *props, const MapiKey *key, const char *expected)
{
    g_assert_cmpstr(mapi_get_text(props, key), ==, expected);
}

void expect_binary(const MapiProps *props, const MapiKey *key, const char *expected)
{
    GBytes *value = mapi_get_binary(props, key);

    g_assert_nonnull(value);
    g_autofree char *text = g_strndup(g_bytes_get_data(value, NULL), g_bytes_get_size(value));

    g_assert_cmpstr(text, ==, expected);
    g_assert_cmpuint(g_bytes_get_size(value), ==, strlen(expected));
}

void expect_file(const MapiMessage *message, guint index, const char *name, const char *content)
{
    const MapiAttachment *attachment = trip_attachment(message, index);

    g_assert_cmpstr(mapi_attachment_name(attachment), ==, name);
    expect_binary(attachment->props, PID_ATTACH_DATA, content);
}

char *trip_tnef_part(const MapiMessage *message, size_t cut)
{
    g_autoptr(Rope) rope = tnef_write(message, NULL);
    g_autoptr(GBytes) stream = rope_flatten(rope);
    g_autofree char *text =
        g_base64_encode(g_bytes_get_data(stream, NULL), g_bytes_get_size(stream) - cut);

    return g_strconcat("Content-Type: application/ms-tnef; name=winmail.dat\n"
                       "Content-Transfer-Encoding: base64\n\n",
                       text, NULL);
}
