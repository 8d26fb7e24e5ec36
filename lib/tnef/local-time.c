/* Date attributes are in the writer's local time, whose zone the stream does not record. */
#include <stdlib.h>

#include "tnef/reader.h"
#include "tnef/tnef.h"

enum {
    FIRST_YEAR = 1601,
    ZONE_STEP = 15 * 60,
    MAX_ZONE_OFFSET = 14 * 60 * 60,
    /* Two records of one moment may differ by this many seconds, since some writers round. */
    MAX_CLOCK_ERROR = 90,
    MAX_SENDING_DELAY = 2 * ZONE_STEP
};

/* Where a meeting's local times wait until the offset is known. */
static const struct {
    const MapiKey *utc;
    const MapiKey *local;
} meeting_times[] = {{PID_START_DATE, PID_LOCAL_START}, {PID_END_DATE, PID_LOCAL_END}};

static bool parse_date(Cursor data, int64_t *local)
{
    int fields[6];

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        fields[i] = cursor_u16(&data);
    if (data.failed || fields[0] < FIRST_YEAR)
        return false;
    g_autoptr(GDateTime) date =
        g_date_time_new_utc(fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]);

    if (date != NULL)
        *local = g_date_time_to_unix(date);
    return date != NULL;
}

/* False unless the two can be one moment, in some zone and in UTC. */
static bool offset_between(int64_t local, int64_t utc, int32_t *offset)
{
    const int64_t difference = local - utc;
    const int64_t steps = (llabs(difference) + ZONE_STEP / 2) / ZONE_STEP;
    const int64_t rounded = (difference < 0 ? -steps : steps) * ZONE_STEP;

    if (llabs(rounded) > MAX_ZONE_OFFSET || llabs(difference - rounded) > MAX_CLOCK_ERROR)
        return false;
    *offset = (int32_t)rounded;
    return true;
}

TnefOffset tnef_find_offset(const Cursor attributes[TNEF_ATTRIBUTE_COUNT], const MapiProps *props)
{
    /* Each pair is what an attribute stands for, and a property that has the same moment. */
    static const MapiKey *const twins[][2] = {
        {PID_CLIENT_SUBMIT_TIME, PID_CLIENT_SUBMIT_TIME},
        {PID_MESSAGE_DELIVERY_TIME, PID_MESSAGE_DELIVERY_TIME},
        {PID_LAST_MODIFICATION_TIME, PID_LAST_MODIFICATION_TIME},
        {PID_START_DATE, PID_START_DATE},
        {PID_START_DATE, PID_APPOINTMENT_START_WHOLE},
    };
    TnefOffset offset = {0};
    int64_t local;
    int64_t utc;

    for (size_t twin = 0; twin < G_N_ELEMENTS(twins); twin++) {
        for (size_t i = 0; i < TNEF_ATTRIBUTE_COUNT && !offset.known; i++) {
            offset.known = tnef_attributes[i].key == twins[twin][0] && attributes[i].data != NULL &&
                           parse_date(attributes[i], &local) &&
                           mapi_get_time(props, twins[twin][1], &utc) &&
                           offset_between(local, utc, &offset.seconds);
        }
    }
    return offset;
}

void tnef_read_date(const MapiKey *key, Cursor data, TnefRow *row)
{
    int64_t local;

    if (!parse_date(data, &local))
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(meeting_times) && !row->offset.known; i++) {
        if (key != meeting_times[i].utc)
            continue;
        mapi_set_time(row->props, meeting_times[i].local, local);
        if (row->local_sent != 0)
            mapi_set_time(row->props, PID_LOCAL_SENT, row->local_sent);
        return;
    }
    if (key == PID_CLIENT_SUBMIT_TIME)
        row->local_sent = local;
    mapi_set_time(row->props, key, local - row->offset.seconds);
}

void tnef_place_meeting(MapiProps *props, int64_t sent, TnefOffset stated)
{
    int64_t local;
    int32_t offset = stated.seconds;

    const bool has_local_sent = mapi_get_time(props, PID_LOCAL_SENT, &local);

    /* A gateway may have rewritten the header in its own zone, so attDateSent must agree. */
    if (!(has_local_sent && offset_between(local, sent, &offset)) &&
        (!stated.known || (has_local_sent && llabs(local - offset - sent) > MAX_SENDING_DELAY)))
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(meeting_times); i++) {
        if (mapi_get_time(props, meeting_times[i].local, &local))
            mapi_set_time(props, meeting_times[i].utc, local - offset);
        mapi_remove(props, meeting_times[i].local);
    }
    mapi_remove(props, PID_LOCAL_SENT);
}
