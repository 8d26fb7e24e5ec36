/* Reads and writes zones, converts times in them, and writes the VTIMEZONE. See private.h. */
#include <stdlib.h>
#include <string.h>

#include "calendar/item.h"
#include "calendar/private.h"
#include "charset/charset.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

#define KEY_SUFFIX " Standard Time"

enum {
    DEFINITION_VERSION = 2,
    MINOR_VERSION = 1,
    HAS_KEY_NAME = 0x0002,
    RULE_SIZE = 62,
    RULE_OF_SERIES = 0x0001,
    RULE_IN_EFFECT = 0x0002,
    RULE_RESERVED_SIZE = 16, /* with the first year, which the rule in effect does not need */
    FIRST_YEAR = 1602,
    LAST_YEAR = 2998
};

static bool read_change(Cursor *cursor, ZoneChange *change)
{
    change->year = cursor_u16(cursor);
    change->month = cursor_u16(cursor);
    change->weekday = cursor_u16(cursor);
    change->day = cursor_u16(cursor);
    const uint16_t hour = cursor_u16(cursor);
    const uint16_t minute = cursor_u16(cursor);
    const uint16_t second = cursor_u16(cursor);

    cursor_skip(cursor, sizeof(uint16_t)); /* milliseconds */
    change->time_of_day = hour * HOUR + minute * MINUTE + second;
    if (change->month == 0)
        return true;
    if (change->month > YEAR_MONTHS || change->day == 0 || change->time_of_day >= DAY)
        return false;
    if (change->year == 0)
        return change->weekday < WEEK_DAYS && change->day <= LAST_WEEK;
    return change->year >= FIRST_YEAR && change->year <= LAST_YEAR &&
           change->day <= clock_month_days(change->year, change->month);
}

/* `gap` bytes precede each of the two changes. */
static bool read_rule(Cursor *cursor, size_t gap, Zone *zone)
{
    const int64_t bias = (int32_t)cursor_u32(cursor);
    const int64_t standard = -(bias + (int32_t)cursor_u32(cursor)) * MINUTE;
    const int64_t summer = -(bias + (int32_t)cursor_u32(cursor)) * MINUTE;

    cursor_skip(cursor, gap);
    bool valid = read_change(cursor, &zone->standard);

    cursor_skip(cursor, gap);
    valid &= read_change(cursor, &zone->daylight);
    if (!valid || cursor->failed || llabs(standard) >= DAY)
        return false;
    if (zone->standard.month == 0 || zone->daylight.month == 0) {
        zone->standard = zone->daylight = (ZoneChange){.offset = (int32_t)standard};
        return true;
    }
    zone->standard.offset = (int32_t)standard;
    zone->daylight.offset = (int32_t)summer;
    return llabs(summer) < DAY && (zone->standard.year == 0) == (zone->daylight.year == 0);
}

static bool read_definition(GBytes *blob, Zone *zone)
{
    Cursor cursor = cursor_over(blob);
    const uint8_t version = cursor_u8(&cursor);

    cursor_skip(&cursor, 1); /* minor version */
    Cursor header = cursor_sub(&cursor, cursor_u16(&cursor));

    cursor_skip(&header, sizeof(uint16_t)); /* flags */
    const size_t name_size = cursor_u16(&header) * sizeof(uint16_t);
    const uint8_t *name = cursor_take(&header, name_size);
    const uint16_t count = cursor_u16(&header);
    bool valid = false;
    bool in_effect = false;

    if (header.failed || version != DEFINITION_VERSION)
        return false;
    /* The rules are in order of year, so the last serves if none is marked. */
    for (uint16_t i = 0; i < count && !in_effect && !cursor.failed; i++) {
        cursor_skip(&cursor, sizeof(uint16_t)); /* version */
        Cursor rule = cursor_sub(&cursor, cursor_u16(&cursor));

        in_effect = (cursor_u16(&rule) & RULE_IN_EFFECT) != 0;
        cursor_skip(&rule, RULE_RESERVED_SIZE);
        valid = read_rule(&rule, 0, zone);
    }
    g_autofree char *text = charset_decode(CODEPAGE_UTF16LE, name, name_size);

    if (valid)
        zone_set_name(zone, text);
    return valid;
}

static bool report_damage(const MapiKey *key, GPtrArray *warnings)
{
    report_warning(warnings, "the time zone in %s is damaged", mapi_key_label(key));
    return false;
}

bool zone_of_definition(const MapiProps *props, const MapiKey *key, Zone *zone, GPtrArray *warnings)
{
    GBytes *blob = mapi_get_binary(props, key);

    if (blob == NULL || g_bytes_get_size(blob) == 0)
        return false;
    if (!read_definition(blob, zone))
        return report_damage(key, warnings);
    return true;
}

static bool zone_of_struct(const MapiProps *props, Zone *zone, GPtrArray *warnings)
{
    GBytes *blob = mapi_get_binary(props, PID_TIME_ZONE_STRUCT);

    if (blob == NULL || g_bytes_get_size(blob) == 0)
        return false;
    Cursor cursor = cursor_over(blob);

    if (!read_rule(&cursor, sizeof(uint16_t), zone))
        return report_damage(PID_TIME_ZONE_STRUCT, warnings);
    zone_set_name(zone, mapi_get_text(props, PID_TIME_ZONE_DESCRIPTION));
    return true;
}

static bool same_change(const ZoneChange *a, const ZoneChange *b)
{
    return a->year == b->year && a->month == b->month && a->weekday == b->weekday &&
           a->day == b->day && a->time_of_day == b->time_of_day && a->offset == b->offset;
}

static bool zone_same_rules(const Zone *a, const Zone *b)
{
    return same_change(&a->standard, &b->standard) && same_change(&a->daylight, &b->daylight);
}

bool zone_of_series(const MapiProps *props, Zone *zone, GPtrArray *warnings)
{
    Zone older;
    const bool defined =
        zone_of_definition(props, PID_APPOINTMENT_TIME_ZONE_DEFINITION_RECUR, zone, warnings);

    if (!zone_of_struct(props, &older, warnings))
        return defined;
    /* Older clients update only PidLidTimeZoneStruct, so it wins where the two differ. */
    if (!defined || !zone_same_rules(zone, &older))
        *zone = older;
    return true;
}

int32_t zone_described_offset(const MapiProps *props)
{
    const char *text = mapi_get_text(props, PID_TIME_ZONE_DESCRIPTION);
    const char *sign = text != NULL ? strpbrk(text, "+-") : NULL;

    if (sign == NULL || !g_ascii_isdigit(sign[1]) || !g_ascii_isdigit(sign[2]) || sign[3] != ':')
        return 0;
    const int32_t hours = (sign[1] - '0') * 10 + (sign[2] - '0');

    return hours >= DAY / HOUR ? 0 : *sign == '-' ? -hours * HOUR : hours * HOUR;
}

static void pack_change(GByteArray *out, const ZoneChange *change)
{
    pack_u16(out, change->year);
    pack_u16(out, change->month);
    pack_u16(out, change->weekday);
    pack_u16(out, change->day);
    pack_u16(out, (uint16_t)(change->time_of_day / HOUR));
    pack_u16(out, (uint16_t)(change->time_of_day % HOUR / MINUTE));
    pack_u16(out, (uint16_t)(change->time_of_day % MINUTE));
    pack_u16(out, 0); /* milliseconds */
}

/* `gap` bytes precede each of the two changes. */
static void pack_rule(GByteArray *out, size_t gap, const Zone *zone)
{
    pack_u32(out, (uint32_t)(-zone->standard.offset / MINUTE));
    pack_u32(out, 0); /* the further bias of standard time */
    pack_u32(out, (uint32_t)((zone->standard.offset - zone->daylight.offset) / MINUTE));
    pack_zeros(out, gap);
    pack_change(out, &zone->standard);
    pack_zeros(out, gap);
    pack_change(out, &zone->daylight);
}

void zone_store_for_series(const Zone *zone, MapiProps *props)
{
    g_autoptr(GByteArray) out = g_byte_array_new();

    pack_rule(out, sizeof(uint16_t), zone);
    mapi_set_data(props, PID_TIME_ZONE_STRUCT, out->data, out->len);
    mapi_set_string(props, PID_TIME_ZONE_DESCRIPTION, zone->name);
    zone_store_definition(zone, props, PID_APPOINTMENT_TIME_ZONE_DEFINITION_RECUR);
}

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

/*
 * Names of zones. Many clients ignore a VTIMEZONE's rules and look its name up in a database, so a
 * zone must go by a name that such a database knows, and that has the same rules there.
 */

typedef enum {
    DAYLIGHT_NONE,
    DAYLIGHT_EU,
    DAYLIGHT_US,
    DAYLIGHT_AU,
    DAYLIGHT_NZ,
    DAYLIGHT_OTHER, /* a rule of its own, which is not recorded here */
} DaylightRule;

struct WindowsZone {
    const char *key;
    int32_t minutes;
    DaylightRule rule;
    int since;
    const char *places; /* IANA names, separated by spaces */
};

enum {
    FIRST_YEAR_OF_ALL_PLACES = 2020
};

#define ZONE(key, minutes, rule, since, places) {key, minutes, DAYLIGHT_##rule, since, places},
static const WindowsZone windows_zones[] = {
#include "calendar/zones.def"
};

/* All change on a Sunday. The hour is in standard time, or for the EU in UTC. */
static const struct {
    struct {
        uint16_t month, week, hour;
    } begins, ends;
} daylight_rules[] = {
    [DAYLIGHT_EU] = {{3, LAST_WEEK, 1}, {10, LAST_WEEK, 1}},
    [DAYLIGHT_US] = {{3, 2, 2}, {11, 1, 1}},
    [DAYLIGHT_AU] = {{10, 1, 2}, {4, 1, 2}},
    [DAYLIGHT_NZ] = {{9, LAST_WEEK, 2}, {4, 1, 2}},
};

static Zone rules_of(const WindowsZone *known)
{
    const int32_t offset = known->minutes * MINUTE;
    const int32_t shift = known->rule == DAYLIGHT_EU ? offset : 0;
    Zone zone = {.standard.offset = offset, .daylight.offset = offset, .windows = known};

    if (known->rule == DAYLIGHT_NONE || known->rule == DAYLIGHT_OTHER)
        return zone;
    zone.daylight.month = daylight_rules[known->rule].begins.month;
    zone.daylight.day = daylight_rules[known->rule].begins.week;
    zone.daylight.time_of_day = daylight_rules[known->rule].begins.hour * HOUR + shift;
    zone.daylight.offset += HOUR;
    zone.standard.month = daylight_rules[known->rule].ends.month;
    zone.standard.day = daylight_rules[known->rule].ends.week;
    zone.standard.time_of_day = (daylight_rules[known->rule].ends.hour + 1) * HOUR + shift;
    return zone;
}

/* The hour of a change is left out, since writers often get it wrong. */
static bool has_rules(const WindowsZone *known, const Zone *zone)
{
    Zone rules = rules_of(known);

    rules.standard.time_of_day = zone->standard.time_of_day;
    rules.daylight.time_of_day = zone->daylight.time_of_day;
    return known->rule != DAYLIGHT_OTHER && zone_same_rules(&rules, zone);
}

static const WindowsZone *find_by_name(const char *name)
{
    const size_t length = strlen(name);
    const bool is_place = strchr(name, '/') != NULL && strchr(name, ' ') == NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(windows_zones); i++) {
        const char *places = windows_zones[i].places;
        const char *at = is_place ? strstr(places, name) : NULL;
        const bool is_listed = at != NULL && (at == places || at[-1] == ' ') &&
                               (at[length] == ' ' || at[length] == '\0');

        if (is_listed || text_equal(name, windows_zones[i].key))
            return &windows_zones[i];
    }
    return NULL;
}

/* Whether a display name such as "(UTC+01:00) Brussels, Paris" has the zone's key or a city. */
static bool is_mentioned(const WindowsZone *known, const char *name)
{
    const char *words = name[0] == '(' && strchr(name, ')') != NULL ? strchr(name, ')') : name;
    const char *suffix = strstr(known->key, KEY_SUFFIX);
    g_autofree char *stem =
        g_strndup(known->key, suffix != NULL ? (size_t)(suffix - known->key) : strlen(known->key));
    g_auto(GStrv) places = g_strsplit(known->places, " ", -1);

    for (char **place = places; *place != NULL; place++) {
        if (strstr(words, g_strdelimit(strrchr(*place, '/') + 1, "_", ' ')) != NULL)
            return true;
    }
    return strstr(words, stem) != NULL;
}

/* Sets `is_named` if the name points to the result too, and not just the rules. */
static const WindowsZone *find_by_rules(const Zone *zone, bool *is_named)
{
    const WindowsZone *by_rules = NULL;
    const WindowsZone *by_mention = NULL;

    *is_named = true;
    for (size_t i = 0; i < G_N_ELEMENTS(windows_zones); i++) {
        const WindowsZone *known = &windows_zones[i];

        if (known->minutes * MINUTE != zone->standard.offset)
            continue;
        const bool mentioned = is_mentioned(known, zone->name);
        const bool same = has_rules(known, zone);

        if (mentioned && (same || known->rule == DAYLIGHT_OTHER))
            return known;
        if (same && by_rules == NULL)
            by_rules = known;
        if (mentioned && by_mention == NULL)
            by_mention = known;
    }
    /* Rules that no zone has today are former ones, which a database knows under the same name. */
    *is_named = by_rules == NULL;
    return by_rules != NULL ? by_rules : by_mention;
}

/* Quotes, carets and backslashes go, because clients differ in how they unescape a parameter. */
static void copy_name(Zone *zone, const char *name)
{
    g_autofree char *line = g_strdelimit(text_one_line(name != NULL ? name : ""), "\"^\\", ' ');
    const char *end;

    g_strlcpy(zone->name, line, sizeof zone->name);
    g_utf8_validate(zone->name, -1, &end);
    zone->name[end - zone->name] = '\0';
    g_strstrip(zone->name);
}

void zone_set_name(Zone *zone, const char *name)
{
    copy_name(zone, name);
    const WindowsZone *named = find_by_name(zone->name);
    bool is_named;

    zone->windows = named;
    if (named != NULL && (named->rule == DAYLIGHT_OTHER || has_rules(named, zone)))
        return;
    const WindowsZone *found = find_by_rules(zone, &is_named);

    if (named != NULL && is_named)
        return;
    zone->windows = found;
    /*
     * An unknown name can stay, since X-LIC-LOCATION explains it. Clients that do not unescape the
     * VTIMEZONE's own TZID would not find that for a name with a comma or a semicolon.
     */
    const bool stays =
        named == NULL && !is_named && zone->name[0] != '\0' && strpbrk(zone->name, ",;") == NULL;

    if (found != NULL && !stays)
        copy_name(zone, found->key);
    else if (zone->name[0] == '\0')
        copy_name(zone, "Organizer's time");
}

/* The Windows key name, or else the zone's own; borrowed. */
static const char *zone_key_name(const Zone *zone)
{
    return zone->windows != NULL ? zone->windows->key : zone->name;
}

void zone_store_definition(const Zone *zone, MapiProps *props, const MapiKey *key)
{
    const bool of_series = mapi_key_equal(key, PID_APPOINTMENT_TIME_ZONE_DEFINITION_RECUR);
    g_autoptr(GBytes) name = charset_encode(CODEPAGE_UTF16LE, zone_key_name(zone));
    const size_t name_size = g_bytes_get_size(name);
    g_autoptr(GByteArray) out = g_byte_array_new();

    pack_u8(out, DEFINITION_VERSION);
    pack_u8(out, MINOR_VERSION);
    pack_u16(out, (uint16_t)(3 * sizeof(uint16_t) + name_size));
    pack_u16(out, HAS_KEY_NAME);
    pack_u16(out, (uint16_t)(name_size / sizeof(uint16_t)));
    pack_bytes(out, name);
    pack_u16(out, 1); /* the count of rules */
    pack_u8(out, DEFINITION_VERSION);
    pack_u8(out, MINOR_VERSION);
    pack_u16(out, RULE_SIZE);
    pack_u16(out, RULE_IN_EFFECT | (of_series ? RULE_OF_SERIES : 0));
    pack_u16(out, EPOCH_YEAR);
    pack_zeros(out, RULE_RESERVED_SIZE - sizeof(uint16_t));
    pack_rule(out, 0, zone);
    mapi_set_data(props, key, out->data, out->len);
}

/* The IANA name, or NULL. The caller frees the result. */
static char *zone_location(const Zone *zone)
{
    return zone->windows != NULL
               ? g_strndup(zone->windows->places, strcspn(zone->windows->places, " "))
               : NULL;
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

bool zone_name_gives_time(const Zone *zone, int64_t instant)
{
    if (zone->windows == NULL || zone->windows->rule == DAYLIGHT_OTHER ||
        clock_wall(instant).year < zone->windows->since)
        return false;
    const Zone rules = rules_of(zone->windows);

    return zone_to_wall(&rules, instant) == zone_to_wall(zone, instant);
}

bool zone_of_name(const char *name, Zone *zone, int64_t *since)
{
    const WindowsZone *known = find_by_name(name);

    if (known == NULL || known->rule == DAYLIGHT_OTHER)
        return false;
    *zone = rules_of(known);
    *since = clock_from_date(MAX(known->since, FIRST_YEAR_OF_ALL_PLACES), 1, 1);
    copy_name(zone, name);
    return true;
}
