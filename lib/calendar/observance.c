/* When a zone's clocks change: to convert times, and to write the VTIMEZONE. See zone.h. */
#include "calendar/item.h"
#include "calendar/zone.h"

int64_t zone_change_wall(const ZoneChange *change, int year)
{
    if (change->year != 0)
        return clock_from_date(change->year, change->month, change->day) + change->time_of_day;
    const int64_t first = clock_from_date(year, change->month, 1);
    int days = (change->weekday - clock_weekday(first) + WEEK_DAYS) % WEEK_DAYS +
               (change->day - 1) * WEEK_DAYS;

    if (days >= clock_month_days(year, change->month))
        days -= WEEK_DAYS;
    return first + (int64_t)days * DAY + change->time_of_day;
}

static int32_t offset_at(const Zone *zone, int64_t instant)
{
    if (zone->standard.month == 0)
        return zone->standard.offset;
    const int year = clock_wall(instant + zone->standard.offset).year;
    const int64_t begins = zone_change_wall(&zone->daylight, year) - zone->standard.offset;
    const int64_t ends = zone_change_wall(&zone->standard, year) - zone->daylight.offset;
    /* In the south, daylight time spans the turn of the year. */
    const bool in_summer =
        begins < ends ? instant >= begins && instant < ends : instant >= begins || instant < ends;

    return in_summer ? zone->daylight.offset : zone->standard.offset;
}

int64_t zone_to_wall(const Zone *zone, int64_t instant)
{
    return instant + offset_at(zone, instant);
}

int64_t zone_to_instant(const Zone *zone, int64_t wall)
{
    const int64_t earlier = wall - MAX(zone->standard.offset, zone->daylight.offset);

    if (zone_to_wall(zone, earlier) == wall)
        return earlier;
    return wall - MIN(zone->standard.offset, zone->daylight.offset);
}

static icalcomponent *add_observance(icalcomponent *component, icalcomponent_kind kind,
                                     int64_t wall, int32_t from, int32_t to)
{
    icalcomponent *observance = icalcomponent_new(kind);

    icalcomponent_add_property(observance, icalproperty_new_dtstart(clock_wall(wall)));
    icalcomponent_add_property(observance, icalproperty_new_tzoffsetfrom(from));
    icalcomponent_add_property(observance, icalproperty_new_tzoffsetto(to));
    icalcomponent_add_component(component, observance);
    return observance;
}

static void add_change(icalcomponent *component, icalcomponent_kind kind, const ZoneChange *change,
                       int32_t from)
{
    icalcomponent *observance =
        add_observance(component, kind, zone_change_wall(change, EPOCH_YEAR), from, change->offset);

    if (change->year != 0)
        return;
    g_autofree char *rule = g_strdup_printf("FREQ=YEARLY;BYMONTH=%d;BYDAY=%d%s", change->month,
                                            change->day == LAST_WEEK ? -1 : change->day,
                                            clock_weekday_name(change->weekday));

    item_add_rule(observance, rule);
}

icalcomponent *zone_component(const Zone *zone)
{
    icalcomponent *component = icalcomponent_new_vtimezone();
    const int64_t epoch = clock_from_minutes(0);
    const int32_t first = offset_at(zone, epoch);
    g_autofree char *location = zone_location(zone);

    icalcomponent_add_property(component, icalproperty_new_tzid(zone->name));
    if (location != NULL)
        item_add_extension(component, "X-LIC-LOCATION", location);
    if (zone->standard.month == 0 || zone->standard.year != 0)
        add_observance(component, ICAL_XSTANDARD_COMPONENT, epoch, first, first);
    if (zone->standard.month != 0) {
        add_change(component, ICAL_XSTANDARD_COMPONENT, &zone->standard, zone->daylight.offset);
        add_change(component, ICAL_XDAYLIGHT_COMPONENT, &zone->daylight, zone->standard.offset);
    }
    return component;
}
