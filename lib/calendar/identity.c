/* What identifies an item and its version (MS-OXOCAL 2.2.1.27). See item.h. */
#include <string.h>

#include "calendar/item.h"
#include "charset/charset.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/pack.h"
#include "util/text.h"

#define FOREIGN_UID_MARK "vCal-Uid\x01\0\0\0"
#define ID_CLASS_HEX "040000008200E00074C5B7101A82E008"

enum {
    ID_CLASS_SIZE = 16,
    ID_SIZE_OFFSET = 36,
    MADE_UID_SIZE = 16
};

static char *upper_hex(const void *data, size_t size)
{
    g_autofree char *hex = checksum_hex(data, size);

    return g_ascii_strup(hex, -1);
}

/* NULL if the GlobalObjectId is missing or cut short. */
static char *uid_of_object_id(GBytes *id)
{
    if (id == NULL)
        return NULL;
    Cursor cursor = cursor_over(id);

    cursor_seek(&cursor, ID_SIZE_OFFSET);
    Cursor data = cursor_sub(&cursor, cursor_u32(&cursor));

    if (cursor.failed)
        return NULL;
    if (cursor_match(&data, FOREIGN_UID_MARK, sizeof FOREIGN_UID_MARK - 1)) {
        const size_t size = cursor_left(&data);
        g_autofree char *uid = charset_decode(CODEPAGE_ASCII, cursor_take(&data, size), size);

        if (!item_is_blank(uid))
            return text_one_line(uid);
    }
    /* An instance has the UID of its series, which has no date. */
    g_autoptr(GByteArray) clean = g_byte_array_new();

    pack_bytes(clean, id);
    pack_u32_at(clean, ID_CLASS_SIZE, 0);
    return upper_hex(clean->data, clean->len);
}

/* An item that was never sent as a meeting has no UID, so it gets a repeatable hash. */
static char *make_uid(const MapiMessage *source)
{
    const MapiKey *const times[] = {PID_CREATION_TIME, PID_APPOINTMENT_START_WHOLE, PID_START_DATE,
                                    PID_TASK_DUE_DATE};
    g_autofree char *subject = mapi_message_subject(source);
    g_autoptr(GString) seed = g_string_new(subject);
    uint8_t digest[SHA256_SIZE];

    for (size_t i = 0; i < G_N_ELEMENTS(times); i++) {
        int64_t time = 0;

        clock_get(source->props, times[i], &time);
        g_string_append_printf(seed, " %" G_GINT64_FORMAT, time);
    }
    checksum_sha256(seed->str, seed->len, digest);
    return upper_hex(digest, MADE_UID_SIZE);
}

static char *find_uid(const MapiMessage *source)
{
    GBytes *task_id = mapi_get_binary(source->props, PID_TASK_GLOBAL_ID);
    char *uid = uid_of_object_id(mapi_get_binary(source->props, PID_GLOBAL_OBJECT_ID));

    if (uid == NULL)
        uid = uid_of_object_id(mapi_get_binary(source->props, PID_CLEAN_GLOBAL_OBJECT_ID));
    if (uid == NULL && task_id != NULL && g_bytes_get_size(task_id) > 0)
        uid = upper_hex(g_bytes_get_data(task_id, NULL), g_bytes_get_size(task_id));
    return uid != NULL ? uid : make_uid(source);
}

static int64_t find_stamp(const Job *job)
{
    const MapiKey *const keys[] = {
        job_is_reply(job) ? PID_ATTENDEE_CRITICAL_CHANGE : PID_OWNER_CRITICAL_CHANGE,
        PID_CLIENT_SUBMIT_TIME, PID_LAST_MODIFICATION_TIME, PID_CREATION_TIME};
    int64_t stamp = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        if (clock_get(job->message->props, keys[i], &stamp))
            break;
    }
    return stamp;
}

void item_add_identity(const Job *job, icalcomponent *component, const MapiMessage *source)
{
    g_autofree char *uid = find_uid(source);
    const int64_t sequence = mapi_get_int(source->props, PID_APPOINTMENT_SEQUENCE, 0);

    item_add_text(component, ICAL_UID_PROPERTY, uid);
    icalcomponent_add_property(component, icalproperty_new_dtstamp(clock_utc(find_stamp(job))));
    icalcomponent_add_property(component,
                               icalproperty_new_sequence((int)CLAMP(sequence, 0, INT32_MAX)));
}

bool item_instance_day(const MapiProps *props, int64_t *day)
{
    GBytes *id = mapi_get_binary(props, PID_GLOBAL_OBJECT_ID);

    if (id == NULL)
        return false;
    Cursor cursor = cursor_over(id);

    cursor_skip(&cursor, ID_CLASS_SIZE);
    const uint16_t year = cursor_u16_be(&cursor);
    const uint8_t month = cursor_u8(&cursor);
    const uint8_t month_day = cursor_u8(&cursor);

    *day = clock_from_date(year, month, month_day);
    return month != 0 && clock_is_valid(*day);
}

static void pack_hex(GByteArray *out, const char *hex)
{
    for (; text_hex_pair(hex) >= 0; hex += 2)
        pack_u8(out, (uint8_t)text_hex_pair(hex));
}

/* A UID that Outlook made is its GlobalObjectId in hex. The caller owns the result. */
static GByteArray *object_id_of_uid(const char *uid)
{
    GByteArray *id = g_byte_array_new();

    pack_hex(id, uid);
    Cursor cursor = cursor_over_memory(id->data, id->len);

    cursor_seek(&cursor, ID_SIZE_OFFSET);
    const uint32_t size = cursor_u32(&cursor);

    if (text_has_prefix(uid, ID_CLASS_HEX) && strlen(uid) == 2 * (size_t)id->len && size > 0 &&
        size <= cursor_left(&cursor))
        return id;
    g_byte_array_set_size(id, 0);
    pack_hex(id, ID_CLASS_HEX);
    pack_zeros(id, ID_SIZE_OFFSET - ID_CLASS_SIZE);
    pack_u32(id, (uint32_t)(sizeof FOREIGN_UID_MARK - 1 + strlen(uid)));
    pack_data(id, FOREIGN_UID_MARK, sizeof FOREIGN_UID_MARK - 1);
    pack_data(id, uid, strlen(uid));
    return id;
}

void item_store_uid(MapiProps *props, const char *uid, const int64_t *instance)
{
    g_autoptr(GByteArray) id = object_id_of_uid(uid);

    pack_u32_at(id, ID_CLASS_SIZE, 0);
    mapi_set_data(props, PID_CLEAN_GLOBAL_OBJECT_ID, id->data, id->len);
    if (instance != NULL) {
        const icaltimetype date = clock_date(*instance);
        const uint8_t bytes[] = {(uint8_t)(date.year >> 8), (uint8_t)date.year, (uint8_t)date.month,
                                 (uint8_t)date.day};

        memcpy(id->data + ID_CLASS_SIZE, bytes, sizeof bytes);
    }
    mapi_set_data(props, PID_GLOBAL_OBJECT_ID, id->data, id->len);
}
