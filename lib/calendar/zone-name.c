/*
 * Names of zones. Many clients ignore a VTIMEZONE's rules and look its name up in a database, so a
 * zone must go by a name that such a database knows, and that has the same rules there. See zone.h.
 */
#include <string.h>

#include "calendar/zone.h"
#include "util/text.h"

#define KEY_SUFFIX " Standard Time"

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

        if (text_equal(name, windows_zones[i].key) ||
            (at != NULL && (at == places || at[-1] == ' ') &&
             (at[length] == ' ' || at[length] == '\0')))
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

const char *zone_key_name(const Zone *zone)
{
    return zone->windows != NULL ? zone->windows->key : zone->name;
}

char *zone_location(const Zone *zone)
{
    return zone->windows != NULL
               ? g_strndup(zone->windows->places, strcspn(zone->windows->places, " "))
               : NULL;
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
