/* Property sets and parties. */
#include "mapi/message.h"

static void test_many_properties_keep_their_order(void)
{
    g_autoptr(MapiProps) props = mapi_props_new();

    for (int32_t id = 1000; id > 0; id--)
        mapi_set_int(props, &(MapiKey){&PS_COMMON, (uint32_t)id, NULL}, -id);
    mapi_set_int(props, &(MapiKey){&PS_COMMON, 1000, NULL}, 7);
    mapi_remove(props, &(MapiKey){&PS_COMMON, 999, NULL});
    g_assert_cmpuint(mapi_props_count(props), ==, 999);
    g_assert_cmpuint(mapi_props_at(props, 0)->values[0].bits, ==, 7);
    g_assert_cmpuint(mapi_props_at(props, 1)->key.id, ==, 998);
    g_assert_cmpint(mapi_get_int(props, &(MapiKey){&PS_COMMON, 5, NULL}, 0), ==, -5);
    g_assert_null(mapi_find(props, &(MapiKey){&PS_COMMON, 999, NULL}));
    g_assert_null(mapi_find(props, &(MapiKey){&PS_TASK, 5, NULL}));
}

static void test_only_header_names_ignore_case(void)
{
    g_autoptr(MapiProps) props = mapi_props_new();

    mapi_set_string(props, &(MapiKey){&PS_INTERNET_HEADERS, 0, "Content-Type"}, "a");
    mapi_set_string(props, &(MapiKey){&PS_PUBLIC_STRINGS, 0, "KEYWORDS"}, "b");
    g_assert_cmpstr(mapi_get_string(props, PID_CONTENT_TYPE), ==, "a");
    g_assert_null(mapi_get_string(props, PID_KEYWORDS));
}

static void test_class_derives_at_a_dot(void)
{
    g_autoptr(MapiMessage) message = mapi_message_new();

    g_assert_true(mapi_message_is(message, "IPM.Note"));
    mapi_set_string(message->props, PID_MESSAGE_CLASS, "ipm.taskrequest.Accept");
    g_assert_true(mapi_message_is(message, "IPM.TaskRequest"));
    g_assert_false(mapi_message_is(message, "IPM.Task"));
}

static void test_party_is_found_in_its_entry_id(void)
{
    g_autoptr(MapiProps) props = mapi_props_new();
    g_autoptr(GBytes) entry_id = mapi_party_entry_id("Zoë", "SMTP", "Zoe@example.com");

    mapi_party_set(props, MAPI_ROLE_SENDER, NULL, "EX", "/o=Example/cn=zoe@home");
    g_autoptr(MapiParty) internal = mapi_party_get(props, MAPI_ROLE_SENDER);

    g_assert_null(internal->smtp);
    mapi_set_binary(props, PID_SENT_REPRESENTING_ENTRY_ID, entry_id);
    g_autoptr(MapiParty) author = mapi_party_get(props, MAPI_ROLE_AUTHOR);

    g_assert_cmpstr(author->name, ==, "Zoë");
    g_assert_cmpstr(author->smtp, ==, "Zoe@example.com");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/props/order", test_many_properties_keep_their_order);
    g_test_add_func("/props/names", test_only_header_names_ignore_case);
    g_test_add_func("/message/class", test_class_derives_at_a_dot);
    g_test_add_func("/party/entry-id", test_party_is_found_in_its_entry_id);
    return g_test_run();
}
