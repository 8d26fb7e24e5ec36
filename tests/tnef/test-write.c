/* The writer: nothing is lost on the way back, and old readers get their attributes. */
#include "support/model-equal.h"
#include "support/random-message.h"
#include "tnef/private.h"
#include "tnef/stream.h"
#include "util/limit.h"

static MapiMessage *round_trip(const MapiMessage *message)
{
    g_autoptr(GByteArray) stream = stream_of_message(message);

    return stream_read_cleanly(stream);
}

static void test_random_messages(void)
{
    for (uint32_t seed = 0; seed < (g_test_thorough() ? 20000U : 300U); seed++) {
        g_autoptr(MapiMessage) message = random_message(seed, RANDOM_EVERYTHING);
        g_autoptr(MapiMessage) again = round_trip(message);

        assert_model_equal(message, again);
    }
}

static void test_comparison_sees_a_change(void)
{
    g_autoptr(MapiMessage) message = random_message(1, RANDOM_EVERYTHING);
    g_autoptr(MapiMessage) changed = random_message(1, RANDOM_EVERYTHING);

    mapi_set_string(changed->props, PID_SUBJECT, "another");
    g_autofree char *loss = model_loss(message, changed);

    g_assert_cmpstr(loss, ==, "property 0x0037 (PidTagSubject) of type 0x001F has another value");
}

static void test_empty_message(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(MapiMessage) again = round_trip(message);

    assert_model_equal(message, again);
}

static void test_more_names_than_ids(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();

    for (uint32_t id = 0; id < 0x8100; id++)
        mapi_set_int(message->props, &(MapiKey){.set = &PS_COMMON, .id = id}, (int32_t)id);
    g_autoptr(MapiMessage) again = round_trip(message);

    assert_model_equal(message, again);
}

/* What a reader gets that knows no property lists. */
static MapiMessage *read_as_old_reader(const MapiMessage *message)
{
    g_autoptr(GByteArray) whole = stream_of_message(message);
    g_autoptr(GByteArray) stripped = stream_new();
    Cursor cursor = cursor_over_memory(whole->data + 6, whole->len - 6);
    TnefFrame frame;

    while (tnef_frame_next(&cursor, &frame)) {
        if (frame.id != TNEF_ATT_MESSAGE_PROPS && frame.id != TNEF_ATT_ATTACHMENT_PROPS)
            stream_add(stripped, (uint8_t)frame.attribute->level, frame.id, frame.data.data,
                       frame.data.size);
    }
    return stream_read_cleanly(stripped);
}

static void set_attribute(MapiProps *props, const TnefAttribute *attribute)
{
    if (attribute->form == TNEF_FORM_STRING)
        mapi_set_string(props, attribute->key, "Отчёт");
    else if (attribute->form == TNEF_FORM_CLASS)
        mapi_set_string(props, attribute->key, "IPM.Schedule.Meeting.Resp.Pos");
    else if (attribute->form == TNEF_FORM_DATE)
        mapi_set_time(props, attribute->key, attribute->id);
    else if (attribute->form == TNEF_FORM_BOOLEAN)
        mapi_set_bool(props, attribute->key, true);
    else if (attribute->form == TNEF_FORM_HEX || attribute->form == TNEF_FORM_BINARY)
        mapi_set_data(props, attribute->key, RAW("\0\xAB"));
    else
        mapi_set_int(props, attribute->key, 2);
}

static void test_every_attribute(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    MapiProps *file = mapi_message_add_attachment(message)->props;

    for (size_t i = 0; i < TNEF_ATTRIBUTE_COUNT; i++) {
        if (tnef_attributes[i].key != NULL)
            set_attribute(tnef_attributes[i].level == TNEF_LEVEL_MESSAGE ? message->props : file,
                          &tnef_attributes[i]);
    }
    mapi_party_set(message->props, MAPI_ROLE_SENDER, "Анна", "SMTP", "a@example.com");
    mapi_party_set(message->props, MAPI_ROLE_AUTHOR, "Boris", "SMTP", "b@example.com");
    mapi_party_set(message->props, MAPI_ROLE_RECEIVED_REPRESENTING, "Vera", "EX", "/o=Example");
    mapi_set_int(file, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    mapi_set_int(file, PID_RENDERING_POSITION, 12);
    mapi_set_data(file, PID_ATTACH_ENCODING, mapi_macbinary_encoding,
                  sizeof mapi_macbinary_encoding);
    g_autoptr(MapiMessage) old = read_as_old_reader(message);
    int64_t sent;

    /* Attributes alone do not say that their times are in UTC. */
    g_assert_true(mapi_get_time(message->props, PID_CLIENT_SUBMIT_TIME, &sent));
    tnef_place_meeting(old->props, sent, (TnefOffset){0});
    assert_model_equal(message, old);
}

static void test_no_mangled_attribute(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();

    mapi_set_string(message->props, PID_BODY, "見積書");
    g_autoptr(MapiMessage) old = read_as_old_reader(message);

    g_assert_null(mapi_find(old->props, PID_BODY));
}

static void test_depth_limit(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(GError) error = NULL;
    MapiMessage *deepest = message;

    for (uint64_t depth = 0; depth <= limit_value(LIMIT_EMBEDDING_DEPTH); depth++)
        deepest = mapi_message_add_attachment(deepest)->embedded = mapi_message_new();
    g_assert_null(tnef_write(message, &error));
    g_assert_true(limit_is_error(error));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/tnef/write/random-messages", test_random_messages);
    g_test_add_func("/tnef/write/comparison-sees-a-change", test_comparison_sees_a_change);
    g_test_add_func("/tnef/write/empty-message", test_empty_message);
    g_test_add_func("/tnef/write/more-names-than-ids", test_more_names_than_ids);
    g_test_add_func("/tnef/write/every-attribute", test_every_attribute);
    g_test_add_func("/tnef/write/no-mangled-attribute", test_no_mangled_attribute);
    g_test_add_func("/tnef/write/depth-limit", test_depth_limit);
    return g_test_run();
}
