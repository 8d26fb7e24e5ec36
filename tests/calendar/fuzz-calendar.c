/* The input is a byte that picks a class, then length-prefixed values for the binary properties. */
#include <libical/ical.h>
#include <string.h>

#include "calendar/calendar.h"
#include "mapi/message.h"
#include "support/fuzz.h"
#include "util/cursor.h"

static const char *const classes[] = {
    "IPM.Appointment",
    "IPM.Schedule.Meeting.Request",
    "IPM.Schedule.Meeting.Canceled",
    "IPM.Schedule.Meeting.Resp.Tent",
    "IPM.Task",
    "IPM.DistList",
};

static const MapiKey *const blobs[] = {
    PID_APPOINTMENT_RECUR,
    PID_TIME_ZONE_STRUCT,
    PID_APPOINTMENT_TIME_ZONE_DEFINITION_START_DISPLAY,
    PID_GLOBAL_OBJECT_ID,
    PID_TASK_RECURRENCE,
    PID_VERB_STREAM,
    PID_DISTRIBUTION_LIST_ONE_OFF_MEMBERS,
    PID_APPOINTMENT_TIME_ZONE_DEFINITION_RECUR,
    PID_SENT_REPRESENTING_ENTRY_ID,
};

enum {
    MONDAY = 224108640, /* 2027-02-08, in minutes since 1601 */
    ALL_DAY = 0x80
};

/* Each letter of `sizes` gives the width of the next number. */
static void pack_numbers(GByteArray *out, const char *sizes, const uint32_t *numbers)
{
    for (size_t i = 0; sizes[i] != '\0'; i++)
        pack_uint(out, numbers[i], (size_t)(sizes[i] - '0'));
}

static void pack_pattern(GByteArray *out, uint32_t type)
{
    pack_numbers(out, "22222444",
                 (const uint32_t[]){0x3004, 0x3004, 0x200B, type, 0, 0, type == 0 ? 1440 : 1, 0});
    pack_numbers(out, type == 0 ? "" : type == 3 ? "44" : "4", (const uint32_t[]){2, 2});
    pack_numbers(out, "444444444",
                 (const uint32_t[]){0x2021, 9, 0, 1, MONDAY, 1, MONDAY, MONDAY, MONDAY + 999999});
    pack_numbers(out, "44442", (const uint32_t[]){0x3006, 0x3009, 0, 1440, 1});
    pack_numbers(out, "44422214",
                 (const uint32_t[]){MONDAY, MONDAY + 9, MONDAY, 0x21, 2, 1, 'a', 1});
    pack_numbers(out, "4444442244",
                 (const uint32_t[]){0, 0, 0, MONDAY, MONDAY + 9, MONDAY, 1, 'a', 0, 0});
}

static void pack_zone_rule(GByteArray *out, size_t gap)
{
    pack_numbers(out, "444", (const uint32_t[]){300, 0, (uint32_t)-60});
    for (uint32_t month = 3; month < 12; month += 8) {
        pack_zeros(out, gap);
        pack_numbers(out, "22222222", (const uint32_t[]){0, month, 0, 2, 2, 0, 0, 0});
    }
}

static void pack_blob(GByteArray *out, const MapiKey *key, uint32_t type)
{
    g_autoptr(GBytes) entry_id = mapi_party_entry_id("Bob", "SMTP", "bob@example.com");

    if (key == PID_APPOINTMENT_RECUR || key == PID_TASK_RECURRENCE) {
        pack_pattern(out, type);
    } else if (key == PID_TIME_ZONE_STRUCT) {
        pack_zone_rule(out, 2);
    } else if (key == PID_GLOBAL_OBJECT_ID) {
        pack_zeros(out, 36);
        pack_data(out, "\x0E\0\0\0vCal-Uid\1\0\0\0id", 18);
    } else if (key == PID_VERB_STREAM) {
        pack_numbers(out, "24411", (const uint32_t[]){0x102, 1, 4, 1, 'Y'});
        pack_zeros(out, 32);
        pack_numbers(out, "21212", (const uint32_t[]){0x104, 1, 'Y', 1, 'Y'});
    } else if (key == PID_DISTRIBUTION_LIST_ONE_OFF_MEMBERS || key->set == NULL) {
        pack_bytes(out, entry_id);
    } else {
        pack_numbers(out, "222222222", (const uint32_t[]){0x102, 8, 2, 1, 'Z', 1, 0x102, 62, 2});
        pack_zeros(out, 16);
        pack_zone_rule(out, 0);
    }
}

void fuzz_seeds(GPtrArray *seeds)
{
    for (uint32_t i = 0; i < 5 * G_N_ELEMENTS(classes); i++) {
        GByteArray *seed = g_byte_array_new();

        pack_u8(seed, (uint8_t)(i % G_N_ELEMENTS(classes) | (i % 4 == 0 ? ALL_DAY : 0)));
        for (size_t j = 0; j < G_N_ELEMENTS(blobs); j++) {
            g_autoptr(GByteArray) blob = g_byte_array_new();

            pack_blob(blob, blobs[j], i % 5);
            pack_u16(seed, (uint16_t)blob->len);
            pack_data(seed, blob->data, blob->len);
        }
        g_ptr_array_add(seeds, g_byte_array_free_to_bytes(seed));
    }
}

static char *body_text(const MapiMessage *message G_GNUC_UNUSED, void *context G_GNUC_UNUSED)
{
    return g_strdup("Agenda");
}

void fuzz_one(GBytes *input)
{
    Cursor cursor = cursor_over(input);
    const uint8_t choice = cursor_u8(&cursor);
    g_autoptr(MapiMessage) message = mapi_message_new();
    const int64_t start = mapi_time_to_unix(UINT64_C(600000000) * MONDAY);

    mapi_set_string(message->props, PID_MESSAGE_CLASS,
                    classes[choice % ALL_DAY % G_N_ELEMENTS(classes)]);
    mapi_set_bool(message->props, PID_APPOINTMENT_SUB_TYPE, choice >= ALL_DAY);
    mapi_set_time(message->props, PID_APPOINTMENT_START_WHOLE, start);
    mapi_set_time(message->props, PID_APPOINTMENT_END_WHOLE, start + 86400);
    mapi_set_time(message->props, PID_TASK_DUE_DATE, start);
    for (size_t i = 0; i < G_N_ELEMENTS(blobs); i++) {
        g_autoptr(GBytes) blob = cursor_bytes(&cursor, cursor_u16(&cursor));

        mapi_set_binary(message->props, blobs[i], blob);
    }
    g_autoptr(CalendarItem) item = calendar_render(message, body_text, NULL, NULL, NULL);

    g_free(calendar_notice(message));
    if (item == NULL)
        return;
    g_assert_true(g_utf8_validate(item->text, -1, NULL));
    if (item->method != NULL) {
        icalcomponent *calendar = icalparser_parse_string(item->text);

        g_assert_cmpint(icalcomponent_count_errors(calendar), ==, 0);
        icalcomponent_free(calendar);
    }
}
