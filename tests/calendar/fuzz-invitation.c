/* The input is iCalendar text. What is stored of it must give a sound calendar again. */
#include <libical/ical.h>
#include <string.h>

#include "calendar/calendar.h"
#include "mapi/message.h"
#include "support/fuzz.h"

#define ZONE                                                                                       \
    "BEGIN:VTIMEZONE\nTZID:Z\n"                                                                    \
    "BEGIN:STANDARD\nDTSTART:19701025T030000\nRRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU\n"           \
    "TZOFFSETFROM:+0200\nTZOFFSETTO:+0100\nRDATE:19690101T000000\nEND:STANDARD\n"                  \
    "BEGIN:DAYLIGHT\nDTSTART:19700329T020000\nTZOFFSETFROM:+0100\nTZOFFSETTO:+0200\n"              \
    "RRULE:FREQ=YEARLY;BYMONTH=3;BYMONTHDAY=8,9,10,11,12,13,14;BYDAY=SU\nEND:DAYLIGHT\n"           \
    "END:VTIMEZONE\n"
#define DETAILS                                                                                    \
    "UID:a\nDTSTAMP:20260303T090000Z\nSEQUENCE:1\nSUMMARY:b\\, c\nLOCATION:d\nDESCRIPTION:e\n f\n" \
    "ORGANIZER;CN=\"g\":mailto:h@example.com\nATTENDEE;PARTSTAT=ACCEPTED:mailto:a@example.com\n"   \
    "CATEGORIES:i,j\nCLASS:PRIVATE\nPRIORITY:1\nBEGIN:VALARM\nTRIGGER:-PT5M\nEND:VALARM\n"
#define CHANGE(original)                                                                           \
    "END:VEVENT\nBEGIN:VEVENT\nUID:a\nSUMMARY:k\nDESCRIPTION:l\nRECURRENCE-ID" original "\n"       \
    "DTSTART;TZID=Asia/Tokyo:20260311T100000\nDURATION:P1DT1H\n"
#define START "DTSTART;TZID=Z:20260310T100000\nDTEND:20260310T110000Z\n"

static const char *const methods[] = {"REQUEST", "REPLY", "CANCEL", "COUNTER"};

static const char *const times[] = {
    START,
    START "RECURRENCE-ID;TZID=Z:20260310T090000\n",
    START "RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,FR;WKST=SU;COUNT=9\nEXDATE:20260313,20260324\n",
    START "RRULE:FREQ=DAILY;UNTIL=20260401T000000Z\n" CHANGE(";TZID=Z:20260312T100000"),
    START "RRULE:FREQ=MONTHLY;BYDAY=TU;BYSETPOS=2;BYHOUR=10\n",
    "DTSTART:20260331\nRRULE:FREQ=YEARLY;BYMONTH=3;BYMONTHDAY=-1\n" CHANGE(":20270331"),
};

void fuzz_seeds(GPtrArray *seeds)
{
    for (size_t i = 0; i < G_N_ELEMENTS(methods) * G_N_ELEMENTS(times); i++) {
        char *text =
            g_strconcat("BEGIN:VCALENDAR\nMETHOD:", methods[i % G_N_ELEMENTS(methods)],
                        "\n" ZONE "BEGIN:VEVENT\n" DETAILS, times[i / G_N_ELEMENTS(methods)],
                        "END:VEVENT\nEND:VCALENDAR\n", NULL);

        g_ptr_array_add(seeds, g_bytes_new_take(text, strlen(text)));
    }
}

static char *body_text(const MapiMessage *message, void *context G_GNUC_UNUSED)
{
    return g_strdup(mapi_get_text(message->props, PID_BODY));
}

void fuzz_one(GBytes *input)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(GError) error = NULL;
    g_autofree char *text = NULL;

    mapi_party_set(message->props, MAPI_ROLE_AUTHOR, "A", "SMTP", "a@example.com");
    const size_t count = mapi_props_count(message->props);

    if (calendar_store_invitation(input, 0, message, &text, &error) == CALENDAR_NOT_STORED) {
        g_assert_cmpuint(mapi_props_count(message->props), ==, count);
        g_assert_cmpuint(message->recipients->len + message->attachments->len, ==, 0);
        return;
    }
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(CalendarItem) item = calendar_render(message, body_text, NULL, warnings, &error);

    g_assert_no_error(error);
    for (guint i = 0; i < warnings->len; i++)
        g_assert_null(strstr(warnings->pdata[i], "damaged"));
    icalcomponent *calendar = icalparser_parse_string(item->text);

    g_assert_cmpint(icalcomponent_count_errors(calendar), ==, 0);
    icalcomponent_free(calendar);
}
