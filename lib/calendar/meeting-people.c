/* An event's organizer and attendees (MS-OXCICAL 2.1.3.1.1.20.2 and .16). See meeting.h. */
#include <string.h>

#include "calendar/meeting.h"
#include "util/text.h"

/* NULL unless the line has a mailto URI. The caller frees the result. */
static char *address_of(const ContentLine *line)
{
    if (line == NULL || !text_has_prefix(line->value, "mailto:"))
        return NULL;
    const char *escaped = line->value + strlen("mailto:");
    g_autofree char *plain = g_uri_unescape_string(escaped, NULL);

    return strchr(escaped, '@') != NULL ? text_one_line(plain != NULL ? plain : escaped) : NULL;
}

/* NULL if there is none. The caller frees the result. */
static char *name_of(const ContentLine *line)
{
    g_autofree char *name = line_parameter(line, "CN");
    g_autofree char *clean = name != NULL ? text_one_line(name) : NULL;

    return text_is_blank(clean) ? NULL : g_steal_pointer(&clean);
}

static bool is_author(const MapiMessage *message, const char *address)
{
    return text_equal(mapi_get_text(message->props, PID_SENT_REPRESENTING_EMAIL_ADDRESS), address);
}

const ContentLine *meeting_find_author(const Component *event, const MapiMessage *message)
{
    const ContentLine *attendee;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        g_autofree char *address = address_of(attendee);

        if (is_author(message, address))
            break;
    }
    return attendee;
}

Response meeting_response(const ContentLine *attendee)
{
    g_autofree char *status = attendee != NULL ? line_parameter(attendee, "PARTSTAT") : NULL;

    if (text_equal(status, "ACCEPTED"))
        return RESPONSE_ACCEPTED;
    if (text_equal(status, "TENTATIVE"))
        return RESPONSE_TENTATIVE;
    return text_equal(status, "DECLINED") ? RESPONSE_DECLINED : RESPONSE_NONE;
}

static gint compare_addresses(gconstpointer a, gconstpointer b)
{
    return g_ascii_strcasecmp(a, b);
}

/* The recipient rows by their addresses, all borrowed. The caller owns the tree. */
static GTree *index_rows(const MapiMessage *message)
{
    GTree *rows = g_tree_new(compare_addresses);

    for (guint i = 0; i < message->recipients->len; i++) {
        const char *address = mapi_get_text(message->recipients->pdata[i], PID_EMAIL_ADDRESS);

        if (address != NULL)
            g_tree_insert(rows, (gpointer)address, message->recipients->pdata[i]);
    }
    return rows;
}

/* A row would make a recipient of an organizer whom the headers do not name: false for such a one.
 */
static bool store_organizer(const ContentLine *organizer, GTree *rows, MapiMessage *message)
{
    g_autofree char *address = address_of(organizer);

    if (address == NULL || is_author(message, address))
        return true;
    MapiProps *row = g_tree_lookup(rows, address);

    if (row != NULL) {
        mapi_set_int(row, PID_RECIPIENT_FLAGS, RECIPIENT_SENDABLE | RECIPIENT_ORGANIZER);
        return true;
    }
    g_autofree char *name = name_of(organizer);

    mapi_set_string(message->props, PID_ORGANIZER_NAME, name);
    mapi_set_string(message->props, PID_ORGANIZER_ADDRESS, address);
    return false;
}

static void mark_row(const ContentLine *attendee, GTree *rows)
{
    g_autofree char *address = address_of(attendee);
    MapiProps *row = address != NULL ? g_tree_lookup(rows, address) : NULL;

    if (row == NULL)
        return;
    mapi_set_int(row, PID_RECIPIENT_FLAGS, RECIPIENT_SENDABLE);
    mapi_set_int(row, PID_RECIPIENT_TRACK_STATUS, (int32_t)meeting_response(attendee));
}

static bool is_optional(const ContentLine *attendee)
{
    return line_parameter_is(attendee, "ROLE", "OPT-PARTICIPANT");
}

static bool is_required(const ContentLine *attendee)
{
    return !is_optional(attendee) && !line_parameter_is(attendee, "ROLE", "NON-PARTICIPANT") &&
           !line_parameter_is(attendee, "CUTYPE", "RESOURCE") &&
           !line_parameter_is(attendee, "CUTYPE", "ROOM");
}

/* Lists the attendees for whom `is_wanted` holds, or all if it is NULL. */
static void store_names(const Component *event, bool (*is_wanted)(const ContentLine *attendee),
                        MapiProps *props, const MapiKey *key)
{
    g_autoptr(GString) names = g_string_new(NULL);
    const ContentLine *attendee;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        g_autofree char *name = name_of(attendee);

        if (name == NULL)
            name = address_of(attendee);
        if (name != NULL && (is_wanted == NULL || is_wanted(attendee)))
            g_string_append_printf(names, "%s%s", names->len > 0 ? "; " : "", name);
    }
    if (names->len > 0)
        mapi_set_string(props, key, names->str);
}

bool meeting_store_people(const Component *event, MapiMessage *message)
{
    g_autoptr(GTree) rows = index_rows(message);
    const ContentLine *attendee;
    bool asks_reply = false;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        asks_reply |= line_parameter_is(attendee, "RSVP", "TRUE");
        mark_row(attendee, rows);
    }
    store_names(event, NULL, message->props, PID_ALL_ATTENDEES_STRING);
    store_names(event, is_required, message->props, PID_TO_ATTENDEES_STRING);
    store_names(event, is_optional, message->props, PID_CC_ATTENDEES_STRING);
    mapi_set_bool(message->props, PID_RESPONSE_REQUESTED, asks_reply);
    mapi_set_bool(message->props, PID_REPLY_REQUESTED, asks_reply);
    return store_organizer(component_line(event, "ORGANIZER"), rows, message);
}
