/* The offsets of an iCalendar zone over time. See meeting.h. */
#include "calendar/meeting.h"

#include <string.h>

#include "calendar/parse.h"

enum {
    FIRST_YEAR = 1900, /* rules are expanded for these years */
    LAST_YEAR = 2299,
    MAX_ONSETS = 4000,
    MAX_OBSERVANCES = 500
};

/* One change of the offset. */
typedef struct {
    int64_t wall; /* on the clock that runs until the change */
    int32_t from;
    int32_t to;
    int32_t week; /* the N of its rule's "Nth weekday", or 0 */
} Onset;

struct Timeline {
    char *name;
    GArray *onsets; /* in order, and at least one */
    int64_t known_since;
};

static const Onset *onset_at(const Timeline *timeline, size_t index)
{
    return &g_array_index(timeline->onsets, Onset, index);
}

static Timeline *timeline_new(const char *name, int64_t known_since)
{
    Timeline *timeline = g_new(Timeline, 1);

    *timeline = (Timeline){g_strdup(name), g_array_new(FALSE, FALSE, sizeof(Onset)), known_since};
    return timeline;
}

static bool add_onset(Timeline *timeline, Onset onset)
{
    g_array_append_val(timeline->onsets, onset);
    return timeline->onsets->len <= MAX_ONSETS;
}

/* The day in `year` that a zone's rule names. `start` supplies what the rule leaves out. */
static bool find_rule_day(const Recur *rule, icaltimetype start, int year, int64_t *day)
{
    const int month = rule->month != 0 ? rule->month : start.month;
    const int64_t first = clock_from_date(year, month, 1);
    const int length = clock_month_days(year, month);
    const uint32_t unnamed = rule->weekdays != 0 ? UINT32_MAX : 1U << start.day;
    const uint32_t month_days = rule->month_days != 0 ? rule->month_days : unnamed;
    int32_t found = 0;

    for (int i = 0; i < length && (found == 0 || found != rule->position); i++) {
        const int64_t each = first + (int64_t)i * DAY;

        if ((month_days & (2U << i | (i + 1 == length ? RECUR_LAST_DAY : 0))) != 0 &&
            (rule->weekdays == 0 || (rule->weekdays >> clock_weekday(each) & 1) != 0)) {
            *day = each;
            found++;
        }
    }
    return found > 0;
}

static int32_t rule_week(const Recur *rule)
{
    /* "The Sunday among the 8th to the 14th" is the second. */
    const int first = g_bit_nth_lsf(rule->month_days, 0);

    if (rule->position != 0)
        return rule->position == RECUR_LAST ? LAST_WEEK : rule->position;
    return first % WEEK_DAYS == 1 ? first / WEEK_DAYS + 1 : 0;
}

static bool add_rule(Timeline *timeline, const char *text, Onset first)
{
    const icaltimetype start = clock_wall(first.wall);
    Recur rule;

    if (!value_recur(text, &rule) || rule.frequency != FREQUENCY_YEARLY || rule.interval != 1)
        return false;
    const int last_year = rule.count > 0 ? start.year + MIN(rule.count, LAST_YEAR) - 1 : LAST_YEAR;
    /* Writers differ on whether UNTIL is in UTC, and a day's grace suits them all. */
    const int64_t until = rule.until.form != FORM_NONE ? rule.until.wall + DAY : INT64_MAX;
    Onset onset = {0, first.from, first.to, rule_week(&rule)};

    for (int year = MAX(start.year, FIRST_YEAR); year <= MIN(last_year, LAST_YEAR); year++) {
        if (!find_rule_day(&rule, start, year, &onset.wall))
            continue;
        onset.wall += clock_time_of_day(first.wall);
        if (onset.wall > until)
            break;
        if (onset.wall > first.wall && !add_onset(timeline, onset))
            return false;
    }
    return true;
}

static bool add_dates(Timeline *timeline, const ContentLine *line, Onset onset)
{
    g_auto(GStrv) dates = line_text_list(line);

    for (char **date = dates; *date != NULL; date++) {
        TimeValue time;

        if (!value_time(*date, &time))
            return false;
        onset.wall = time.wall + (time.form == FORM_UTC ? onset.from : 0);
        if (!add_onset(timeline, onset))
            return false;
    }
    return true;
}

static bool add_observance(Timeline *timeline, const Component *observance)
{
    const char *rule = component_value(observance, "RRULE");
    const ContentLine *line;
    TimeValue start;
    Onset onset = {0};

    if (!value_time(component_value(observance, "DTSTART"), &start) ||
        !value_offset(component_value(observance, "TZOFFSETFROM"), &onset.from) ||
        !value_offset(component_value(observance, "TZOFFSETTO"), &onset.to))
        return false;
    onset.wall = start.wall;
    for (guint i = 0; (line = component_next_line(observance, "RDATE", &i)) != NULL;) {
        if (!add_dates(timeline, line, onset))
            return false;
    }
    return add_onset(timeline, onset) && (rule == NULL || add_rule(timeline, rule, onset));
}

static gint compare_onsets(gconstpointer a, gconstpointer b)
{
    return clock_compare(&((const Onset *)a)->wall, &((const Onset *)b)->wall);
}

static Timeline *timeline_of_component(const Component *vtimezone, const char *tzid)
{
    g_autoptr(Timeline) timeline = timeline_new(tzid, clock_from_date(FIRST_YEAR + 1, 1, 1));

    if (vtimezone->children->len == 0 || vtimezone->children->len > MAX_OBSERVANCES)
        return NULL;
    for (guint i = 0; i < vtimezone->children->len; i++) {
        if (!add_observance(timeline, vtimezone->children->pdata[i]))
            return NULL;
    }
    g_array_sort(timeline->onsets, compare_onsets);
    return g_steal_pointer(&timeline);
}

static Timeline *timeline_of_zone(const Zone *zone, int64_t since)
{
    Timeline *timeline = timeline_new(zone->name, since);
    const ZoneChange *changes[] = {&zone->standard, &zone->daylight};

    if (zone->standard.month == 0) {
        add_onset(timeline, (Onset){since, zone->standard.offset, zone->standard.offset, 0});
        return timeline;
    }
    for (int year = clock_wall(since).year; year <= LAST_YEAR; year++) {
        for (size_t i = 0; i < G_N_ELEMENTS(changes); i++)
            add_onset(timeline, (Onset){zone_change_wall(changes[i], year), changes[1 - i]->offset,
                                        changes[i]->offset, changes[i]->day});
    }
    g_array_sort(timeline->onsets, compare_onsets);
    return timeline;
}

Timeline *timeline_of_tzid(const Component *calendar, const char *tzid)
{
    const Component *vtimezone;
    Timeline *timeline = NULL;
    Zone zone;
    int64_t since;

    for (guint i = 0; (vtimezone = component_next_child(calendar, "VTIMEZONE", &i)) != NULL;) {
        g_autofree char *name = component_text(vtimezone, "TZID");

        if (g_strcmp0(name, tzid) == 0) {
            timeline = timeline_of_component(vtimezone, tzid);
            break;
        }
    }
    if (timeline == NULL && zone_of_name(tzid, &zone, &since))
        timeline = timeline_of_zone(&zone, since);
    return timeline;
}

Timeline *timeline_of_utc(void)
{
    return timeline_of_zone(&(Zone){.name = "UTC"}, clock_from_minutes(0));
}

void timeline_free(Timeline *timeline)
{
    if (timeline == NULL)
        return;
    g_free(timeline->name);
    g_array_unref(timeline->onsets);
    g_free(timeline);
}

/* How many onsets have taken effect at `wall`. A skipped or repeated time is before its onset. */
static size_t count_past(const Timeline *timeline, int64_t wall)
{
    size_t low = 0;

    for (size_t high = timeline->onsets->len; low < high;) {
        const size_t middle = low + (high - low) / 2;
        const Onset *onset = onset_at(timeline, middle);

        if (wall >= onset->wall + MAX(onset->to - onset->from, 0))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int32_t offset_at(const Timeline *timeline, int64_t wall)
{
    const size_t past = count_past(timeline, wall);

    return past > 0 ? onset_at(timeline, past - 1)->to : onset_at(timeline, 0)->from;
}

bool timeline_to_instant(const Timeline *timeline, int64_t wall, int64_t *instant)
{
    *instant = wall - offset_at(timeline, wall);
    return wall >= timeline->known_since &&
           (timeline->onsets->len == 1 || wall < clock_from_date(LAST_YEAR + 1, 1, 1));
}

/* Outlook's zones have no seconds. */
static int32_t whole_minutes(int32_t offset)
{
    return offset - offset % MINUTE;
}

static ZoneChange yearly_change(const Onset *onset)
{
    const icaltimetype date = clock_wall(onset->wall);
    const bool is_last = date.day + WEEK_DAYS > clock_month_days(date.year, date.month);
    const int week = is_last ? LAST_WEEK : (date.day - 1) / WEEK_DAYS + 1;

    return (ZoneChange){.month = (uint16_t)date.month,
                        .weekday = (uint16_t)clock_weekday(onset->wall),
                        .day = (uint16_t)(onset->week != 0 ? onset->week : week),
                        .time_of_day = clock_time_of_day(onset->wall),
                        .offset = whole_minutes(onset->to)};
}

/* The two onsets from `index` on as a yearly rule, if the second undoes the first within a year. */
static bool rules_from(const Timeline *timeline, size_t index, Zone *zone)
{
    if (index + 1 >= timeline->onsets->len)
        return false;
    const Onset *first = onset_at(timeline, index);
    const Onset *second = onset_at(timeline, index + 1);
    const bool to_summer = first->to > second->to;

    zone->daylight = yearly_change(to_summer ? first : second);
    zone->standard = yearly_change(to_summer ? second : first);
    return first->from == second->to && first->to != second->to &&
           zone->daylight.month != zone->standard.month &&
           second->wall - first->wall < (int64_t)LONGEST_YEAR * DAY;
}

static bool agrees(const Timeline *timeline, const int64_t *walls, size_t count, const Zone *zone)
{
    for (size_t i = 0; i < count; i++) {
        if (zone_to_instant(zone, walls[i]) != walls[i] - offset_at(timeline, walls[i]))
            return false;
    }
    return true;
}

bool timeline_as_zone(const Timeline *timeline, const int64_t *walls, size_t count, Zone *zone)
{
    const size_t next = count_past(timeline, walls[0]);
    const ZoneChange fixed = {.offset = whole_minutes(offset_at(timeline, walls[0]))};
    /* The coming changes are tried first, then those around the start, then none at all. */
    bool found = rules_from(timeline, next, zone) && agrees(timeline, walls, count, zone);

    if (!found && next > 0)
        found = rules_from(timeline, next - 1, zone) && agrees(timeline, walls, count, zone);
    if (!found) {
        zone->standard = zone->daylight = fixed;
        found = agrees(timeline, walls, count, zone);
    }
    zone_set_name(zone, timeline->name);
    return found;
}
