/* Reads and writes recurrence patterns, and works out their days and their RRULE. See private.h. */
#include "calendar/private.h"
#include "charset/charset.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

enum {
    PATTERN_VERSION = 0x3004,
    APPOINTMENT_VERSION = 0x3006,
    VERSION_WITH_HIGHLIGHT = 0x3009,
    RECURS_DAILY = 0x200A,
    RECURS_WEEKLY = 0x200B,
    RECURS_MONTHLY = 0x200C,
    RECURS_YEARLY = 0x200D,
    END_BY_DATE = 0x2021,
    END_BY_COUNT = 0x2022,
    END_NEVER = 0x2023,
    OVERRIDE_TEXTS = OVERRIDE_SUBJECT | OVERRIDE_LOCATION,
    FIRST_HIJRI_TYPE = 0x0A,
    ALL_WEEKDAYS = 0x7F,
    MAX_INTERVAL = INT16_MAX, /* libical keeps it in a short */
    ENDLESS_COUNT = 10,
    ENDLESS_DATE = 0x5AE980DF, /* the last minute of the year 4500 */
    HIGHLIGHT_SIZE = 4,
    MAX_TEXT_CHARACTERS = 255,
    FEBRUARY = 2,
    /* Outlook stores the first instance itself; other writers store a day not long before it. */
    MAX_DAYS_TO_FIRST_INSTANCE = 2 * LONGEST_YEAR
};

/* What follows an exception's times, in order: each field whose flag is set. */
static const struct {
    Override flag;
    const MapiKey *key;
} exception_fields[] = {
    {OVERRIDE_SUBJECT, PID_SUBJECT},
    {OVERRIDE_MEETING_TYPE, PID_APPOINTMENT_STATE_FLAGS},
    {OVERRIDE_REMINDER_DELTA, PID_REMINDER_DELTA},
    {OVERRIDE_REMINDER_SET, PID_REMINDER_SET},
    {OVERRIDE_LOCATION, PID_LOCATION},
    {OVERRIDE_BUSY_STATUS, PID_BUSY_STATUS},
    {OVERRIDE_ATTACHMENT, PID_HAS_ATTACHMENTS},
    {OVERRIDE_ALL_DAY, PID_APPOINTMENT_SUB_TYPE},
};

static bool damaged(GError **error)
{
    return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the recurrence pattern is damaged");
}

static bool inexpressible(const char *why, GError **error)
{
    return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                        "iCalendar cannot express a series that %s", why);
}

/* The Japanese, Taiwanese, Korean and Thai calendars differ only in how they number years. */
static bool has_gregorian_months(uint16_t calendar)
{
    return calendar <= 5 || calendar == 7 || (calendar >= 9 && calendar <= 12);
}

static int64_t read_time(Cursor *cursor)
{
    return clock_from_minutes(cursor_u32(cursor));
}

static bool read_days(Cursor *cursor, Pattern *pattern)
{
    const bool by_weekday = pattern->type == PATTERN_WEEK || pattern->type == PATTERN_MONTH_NTH;

    if (by_weekday)
        pattern->weekdays = cursor_u32(cursor) & ALL_WEEKDAYS;
    if (pattern->type >= PATTERN_MONTH)
        pattern->day = cursor_u32(cursor);
    if (pattern->type == PATTERN_MONTH_END)
        pattern->day = LONGEST_MONTH;
    if (by_weekday && pattern->weekdays == 0)
        return false;
    return pattern->type < PATTERN_MONTH ||
           (pattern->day >= 1 && pattern->day <= (by_weekday ? LAST_WEEK : LONGEST_MONTH));
}

static bool read_rule(Cursor *cursor, Pattern *pattern, GError **error)
{
    const uint16_t version = cursor_u16(cursor);

    cursor_skip(cursor, sizeof(uint16_t)); /* the writer's version */
    const uint16_t frequency = cursor_u16(cursor);
    const uint16_t type = cursor_u16(cursor);
    const uint16_t calendar = cursor_u16(cursor);

    pattern->phase = read_time(cursor);
    pattern->interval = cursor_u32(cursor);
    const bool sliding = cursor_u32(cursor) != 0;

    if (cursor->failed || version != PATTERN_VERSION)
        return damaged(error);
    if (type >= FIRST_HIJRI_TYPE || (type >= PATTERN_MONTH && !has_gregorian_months(calendar)))
        return inexpressible("follows the months of another calendar than the Gregorian", error);
    if (sliding)
        return inexpressible("counts from the day on which it was last completed", error);
    if (type > PATTERN_MONTH_END || (type == PATTERN_DAY && pattern->interval % DAY_MINUTES > 0))
        return damaged(error);
    pattern->type = type;
    if (type == PATTERN_DAY)
        pattern->interval /= DAY_MINUTES;
    pattern->yearly =
        type >= PATTERN_MONTH && frequency == RECURS_YEARLY && pattern->interval % YEAR_MONTHS == 0;
    if (pattern->interval == 0 || pattern->interval > MAX_INTERVAL || !read_days(cursor, pattern))
        return damaged(error);
    return true;
}

static bool read_range(Cursor *cursor, Pattern *pattern)
{
    const uint32_t end_type = cursor_u32(cursor);
    const uint32_t count = cursor_u32(cursor);

    pattern->first_weekday = (int)(cursor_u32(cursor) % WEEK_DAYS);
    for (uint32_t left = cursor_u32(cursor); left > 0 && !cursor->failed; left--) {
        const int64_t day = clock_midnight(read_time(cursor));

        if (clock_is_valid(day))
            g_array_append_val(pattern->deleted, day);
    }
    for (uint32_t left = cursor_u32(cursor); left > 0 && !cursor->failed; left--)
        read_time(cursor); /* the changed instances' new days, which the exceptions also give */
    pattern->first_day = clock_midnight(read_time(cursor));
    pattern->last_day = clock_midnight(read_time(cursor));
    pattern->count = end_type == END_BY_COUNT ? count : 0;
    pattern->endless =
        end_type != END_BY_COUNT && (end_type != END_BY_DATE || !clock_is_valid(pattern->last_day));
    return !cursor->failed && clock_is_valid(pattern->first_day) &&
           (end_type != END_BY_COUNT || (count > 0 && count <= INT32_MAX));
}

static void read_text(Cursor *cursor, uint32_t codepage, MapiProps *props, const MapiKey *key)
{
    const size_t size = cursor_u16(cursor) * (codepage == CODEPAGE_UTF16LE ? (size_t)2 : 1);
    const uint8_t *data = cursor_take(cursor, size);

    if (data != NULL)
        mapi_take(props, key, MAPI_STRING,
                  (MapiValue){.string = charset_decode(codepage, data, size)});
}

static bool read_exception(Cursor *cursor, uint32_t codepage, PatternException *exception)
{
    exception->start = read_time(cursor);
    exception->end = read_time(cursor);
    exception->original_start = read_time(cursor);
    exception->overrides = cursor_u16(cursor);
    for (size_t i = 0; i < G_N_ELEMENTS(exception_fields); i++) {
        if ((exception->overrides & exception_fields[i].flag) == 0)
            continue;
        if ((exception_fields[i].flag & OVERRIDE_TEXTS) != 0) {
            cursor_skip(cursor, sizeof(uint16_t)); /* the length plus one */
            read_text(cursor, codepage, exception->props, exception_fields[i].key);
        } else {
            mapi_set_int(exception->props, exception_fields[i].key, (int32_t)cursor_u32(cursor));
        }
    }
    if ((exception->overrides & OVERRIDE_COLOUR) != 0)
        cursor_skip(cursor, sizeof(uint32_t));
    return !cursor->failed && clock_is_valid(exception->start) && clock_is_valid(exception->end) &&
           clock_is_valid(exception->original_start);
}

static void skip_block(Cursor *cursor)
{
    cursor_skip(cursor, cursor_u32(cursor));
}

/* Reads an exception's texts in Unicode. Old writers omit them, which leaves the 8-bit ones. */
static void read_extension(Cursor *cursor, uint32_t version, const PatternException *exception)
{
    if (version >= VERSION_WITH_HIGHLIGHT)
        skip_block(cursor);
    skip_block(cursor);
    if ((exception->overrides & OVERRIDE_TEXTS) == 0)
        return;
    cursor_skip(cursor, 3 * sizeof(uint32_t)); /* the times again */
    if ((exception->overrides & OVERRIDE_SUBJECT) != 0)
        read_text(cursor, CODEPAGE_UTF16LE, exception->props, PID_SUBJECT);
    if ((exception->overrides & OVERRIDE_LOCATION) != 0)
        read_text(cursor, CODEPAGE_UTF16LE, exception->props, PID_LOCATION);
    skip_block(cursor);
}

static bool read_instances(Cursor *cursor, uint32_t codepage, Pattern *pattern)
{
    cursor_skip(cursor, sizeof(uint32_t)); /* the reader's version */
    const uint32_t version = cursor_u32(cursor);

    pattern->start_offset = (int64_t)cursor_u32(cursor) * MINUTE;
    pattern->end_offset = (int64_t)cursor_u32(cursor) * MINUTE;
    for (uint16_t left = cursor_u16(cursor); left > 0; left--) {
        PatternException exception = {.props = mapi_props_new()};
        const bool valid = read_exception(cursor, codepage, &exception);

        g_array_append_val(pattern->exceptions, exception);
        if (!valid)
            return false;
    }
    if (cursor->failed || pattern->start_offset >= DAY ||
        pattern->end_offset < pattern->start_offset ||
        !clock_is_valid(pattern->first_day + pattern->end_offset))
        return false;
    skip_block(cursor);
    for (guint i = 0; i < pattern->exceptions->len; i++)
        read_extension(cursor, version, pattern_exception(pattern, i));
    return true;
}

static void exception_clear(gpointer exception)
{
    mapi_props_free(((PatternException *)exception)->props);
}

Pattern *pattern_new(void)
{
    Pattern *pattern = g_new0(Pattern, 1);

    pattern->deleted = g_array_new(FALSE, FALSE, sizeof(int64_t));
    pattern->exceptions = g_array_new(FALSE, FALSE, sizeof(PatternException));
    g_array_set_clear_func(pattern->exceptions, exception_clear);
    return pattern;
}

static Pattern *read_pattern(Cursor *cursor, GError **error)
{
    g_autoptr(Pattern) pattern = pattern_new();

    if (!read_rule(cursor, pattern, error))
        return NULL;
    if (!read_range(cursor, pattern)) {
        damaged(error);
        return NULL;
    }
    return g_steal_pointer(&pattern);
}

Pattern *pattern_of_task(GBytes *blob, GError **error)
{
    Cursor cursor = cursor_over(blob);

    return read_pattern(&cursor, error);
}

Pattern *pattern_of_appointment(GBytes *blob, uint32_t codepage, GError **error)
{
    Cursor cursor = cursor_over(blob);
    g_autoptr(Pattern) pattern = read_pattern(&cursor, error);

    if (pattern == NULL)
        return NULL;
    if (!read_instances(&cursor, codepage, pattern)) {
        damaged(error);
        return NULL;
    }
    return g_steal_pointer(&pattern);
}

void pattern_free(Pattern *pattern)
{
    if (pattern == NULL)
        return;
    g_array_unref(pattern->deleted);
    g_array_unref(pattern->exceptions);
    g_free(pattern);
}

static void pack_time(GByteArray *out, int64_t wall)
{
    pack_u32(out, clock_to_minutes(wall));
}

static uint16_t frequency_of(const Pattern *pattern)
{
    if (pattern->type < PATTERN_MONTH)
        return pattern->type == PATTERN_DAY ? RECURS_DAILY : RECURS_WEEKLY;
    return pattern->yearly ? RECURS_YEARLY : RECURS_MONTHLY;
}

/* FirstDateTime: the earliest day, week or month since 1601 that the interval does not skip. */
static uint32_t earliest_period(const Pattern *pattern)
{
    const icaltimetype date = clock_date(pattern->phase);
    const int64_t into_week =
        (clock_weekday(pattern->phase) - pattern->first_weekday + WEEK_DAYS) % WEEK_DAYS;
    const int months = (date.year - EPOCH_YEAR) * YEAR_MONTHS + date.month - 1;

    if (pattern->type == PATTERN_DAY)
        return clock_to_minutes(pattern->phase) % (pattern->interval * DAY_MINUTES);
    if (pattern->type == PATTERN_WEEK)
        return clock_to_minutes(pattern->phase - into_week * DAY) %
               (pattern->interval * WEEK_DAYS * DAY_MINUTES);
    return clock_to_minutes(clock_from_date(EPOCH_YEAR, 1 + months % (int)pattern->interval, 1));
}

static void pack_rule(GByteArray *out, const Pattern *pattern)
{
    pack_u16(out, PATTERN_VERSION);
    pack_u16(out, PATTERN_VERSION);
    pack_u16(out, frequency_of(pattern));
    pack_u16(out, (uint16_t)pattern->type);
    pack_u16(out, 0); /* the Gregorian calendar */
    pack_u32(out, earliest_period(pattern));
    pack_u32(out, pattern->interval * (pattern->type == PATTERN_DAY ? DAY_MINUTES : 1));
    pack_u32(out, 0); /* not sliding */
    if (pattern->weekdays != 0)
        pack_u32(out, pattern->weekdays);
    if (pattern->type >= PATTERN_MONTH)
        pack_u32(out, pattern->day);
}

static void pack_range(GByteArray *out, const Pattern *pattern)
{
    pack_u32(out, pattern->endless ? END_NEVER : pattern->count > 0 ? END_BY_COUNT : END_BY_DATE);
    pack_u32(out, pattern->endless ? ENDLESS_COUNT : pattern->instances);
    pack_u32(out, (uint32_t)pattern->first_weekday);
    pack_u32(out, pattern->deleted->len);
    for (guint i = 0; i < pattern->deleted->len; i++)
        pack_time(out, g_array_index(pattern->deleted, int64_t, i));
    pack_u32(out, pattern->exceptions->len);
    for (guint i = 0; i < pattern->exceptions->len; i++)
        pack_time(out, clock_midnight(pattern_exception(pattern, i)->start));
    pack_time(out, pattern->first_day);
    pack_u32(out, pattern->endless ? ENDLESS_DATE : clock_to_minutes(pattern->last_day));
}

/* As much of an exception's text as Outlook takes. The caller frees the result. */
static char *short_text(const PatternException *exception, const MapiKey *key)
{
    const char *text = mapi_get_string(exception->props, key);

    if (text == NULL)
        return g_strdup("");
    return g_utf8_substring(text, 0, MIN(g_utf8_strlen(text, -1), MAX_TEXT_CHARACTERS));
}

/* Only old readers use this copy, and they cannot know its code page. */
static void pack_ascii_text(GByteArray *out, const char *text)
{
    const uint16_t length = (uint16_t)g_utf8_strlen(text, -1);

    pack_u16(out, (uint16_t)(length + 1));
    pack_u16(out, length);
    for (; *text != '\0'; text = g_utf8_next_char(text))
        pack_u8(out, text_is_ascii(text, 1) ? (uint8_t)*text : '?');
}

static void pack_times(GByteArray *out, const PatternException *exception)
{
    pack_time(out, exception->start);
    pack_time(out, exception->end);
    pack_time(out, exception->original_start);
}

static void pack_exception(GByteArray *out, const PatternException *exception)
{
    pack_times(out, exception);
    pack_u16(out, exception->overrides);
    for (size_t i = 0; i < G_N_ELEMENTS(exception_fields); i++) {
        const unsigned flag = exception->overrides & exception_fields[i].flag;

        if ((flag & OVERRIDE_TEXTS) != 0) {
            g_autofree char *text = short_text(exception, exception_fields[i].key);

            pack_ascii_text(out, text);
        } else if (flag != 0) {
            pack_u32(out, (uint32_t)mapi_get_int(exception->props, exception_fields[i].key, 0));
        }
    }
}

static void pack_extension(GByteArray *out, const PatternException *exception)
{
    pack_u32(out, HIGHLIGHT_SIZE);
    pack_zeros(out, HIGHLIGHT_SIZE);
    pack_u32(out, 0); /* the size of a reserved block */
    if ((exception->overrides & OVERRIDE_TEXTS) == 0)
        return;
    pack_times(out, exception);
    for (size_t i = 0; i < G_N_ELEMENTS(exception_fields); i++) {
        if ((exception->overrides & exception_fields[i].flag & OVERRIDE_TEXTS) == 0)
            continue;
        g_autofree char *text = short_text(exception, exception_fields[i].key);
        g_autoptr(GBytes) wide = charset_encode(CODEPAGE_UTF16LE, text);

        pack_u16(out, (uint16_t)(g_bytes_get_size(wide) / sizeof(uint16_t)));
        pack_bytes(out, wide);
    }
    pack_u32(out, 0);
}

static void pack_instances(GByteArray *out, const Pattern *pattern)
{
    pack_u32(out, APPOINTMENT_VERSION);
    pack_u32(out, VERSION_WITH_HIGHLIGHT);
    pack_u32(out, (uint32_t)(pattern->start_offset / MINUTE));
    pack_u32(out, (uint32_t)(pattern->end_offset / MINUTE));
    pack_u16(out, (uint16_t)pattern->exceptions->len);
    for (guint i = 0; i < pattern->exceptions->len; i++)
        pack_exception(out, pattern_exception(pattern, i));
    pack_u32(out, 0); /* the size of a reserved block */
    for (guint i = 0; i < pattern->exceptions->len; i++)
        pack_extension(out, pattern_exception(pattern, i));
    pack_u32(out, 0);
}

uint16_t pattern_overrides(const MapiProps *series, const MapiProps *instance)
{
    uint16_t overrides = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(exception_fields); i++) {
        const MapiKey *key = exception_fields[i].key;

        if (g_strcmp0(mapi_get_text(series, key), mapi_get_text(instance, key)) != 0 ||
            mapi_get_int(series, key, 0) != mapi_get_int(instance, key, 0))
            overrides |= (uint16_t)exception_fields[i].flag;
    }
    return overrides;
}

void pattern_store(const Pattern *pattern, MapiProps *props)
{
    g_autoptr(GByteArray) out = g_byte_array_new();

    pack_rule(out, pattern);
    pack_range(out, pattern);
    pack_instances(out, pattern);
    mapi_set_data(props, PID_APPOINTMENT_RECUR, out->data, out->len);
    mapi_set_int(props, PID_RECURRENCE_TYPE, 1 + frequency_of(pattern) - RECURS_DAILY);
    mapi_set_time(props, PID_CLIP_START, pattern->first_day);
    mapi_set_time(props, PID_CLIP_END,
                  pattern->endless ? clock_from_minutes(ENDLESS_DATE) : pattern->last_day);
}

/* What a pattern means. */

static bool on_weekday(const Pattern *pattern, int64_t day)
{
    return (pattern->weekdays >> clock_weekday(day) & 1) != 0;
}

/* How many of the pattern's weekdays fall on the `days` days that start with `from`. */
static uint32_t count_weekdays(const Pattern *pattern, int64_t from, int64_t days)
{
    uint32_t count = 0;

    for (int64_t i = 0; i < days; i++)
        count += on_weekday(pattern, from + i * DAY);
    return count;
}

bool pattern_selects(const Pattern *pattern, int64_t day)
{
    if (pattern->type < PATTERN_MONTH)
        return pattern->type == PATTERN_DAY || on_weekday(pattern, day);
    const icaltimetype date = clock_date(day);
    const int month_days = clock_month_days(date.year, date.month);

    if (pattern->type != PATTERN_MONTH_NTH)
        return date.day == MIN((int)pattern->day, month_days);
    if (!on_weekday(pattern, day))
        return false;
    if (pattern->day == LAST_WEEK)
        return count_weekdays(pattern, day + DAY, month_days - date.day) == 0;
    return count_weekdays(pattern, day - (date.day - 1) * DAY, date.day) == pattern->day;
}

/* The number of the day, week or month, by the pattern's type, in which `time` falls. */
static int64_t period_of(const Pattern *pattern, int64_t time)
{
    const int64_t days = (time - clock_from_minutes(0)) / DAY;

    if (pattern->type == PATTERN_DAY)
        return days;
    /* 1601 began on a Monday. */
    if (pattern->type == PATTERN_WEEK)
        return (days + 1 + WEEK_DAYS - pattern->first_weekday) / WEEK_DAYS;
    const icaltimetype date = clock_date(time);

    return date.year * YEAR_MONTHS + date.month;
}

static bool falls_on(const Pattern *pattern, int64_t day)
{
    return (period_of(pattern, day) - period_of(pattern, pattern->phase)) % pattern->interval ==
               0 &&
           pattern_selects(pattern, day);
}

bool pattern_has_instance(const Pattern *pattern, int64_t day)
{
    return day >= pattern->first_day && (pattern->endless || day <= pattern->last_day) &&
           falls_on(pattern, day);
}

int64_t pattern_next_instance(const Pattern *pattern, int64_t day)
{
    if (pattern->type == PATTERN_DAY)
        return day + (int64_t)pattern->interval * DAY;
    if (pattern->type == PATTERN_WEEK) {
        do {
            day += DAY;
            if (clock_weekday(day) == pattern->first_weekday)
                day += (int64_t)(pattern->interval - 1) * WEEK_DAYS * DAY;
        } while (!on_weekday(pattern, day));
        return day;
    }
    const icaltimetype date = clock_date(day);

    day = clock_from_date(date.year, date.month + (int)pattern->interval, 1);
    while (!pattern_selects(pattern, day))
        day += DAY;
    return day;
}

bool pattern_first_instance(const Pattern *pattern, int64_t *day)
{
    for (int64_t i = 0; i < MAX_DAYS_TO_FIRST_INSTANCE; i++) {
        *day = pattern->first_day + i * DAY;
        if (falls_on(pattern, *day))
            return true;
    }
    return false;
}

static void append_weekdays(GString *rule, const Pattern *pattern)
{
    const char *separator = ";BYDAY=";
    const int position = pattern->day == LAST_WEEK ? -1 : (int)pattern->day;
    const bool several = (pattern->weekdays & (pattern->weekdays - 1)) != 0;

    for (int weekday = 0; weekday < WEEK_DAYS; weekday++) {
        if ((pattern->weekdays >> weekday & 1) == 0)
            continue;
        g_string_append(rule, separator);
        if (position != 0 && !several)
            g_string_append_printf(rule, "%d", position);
        g_string_append(rule, clock_weekday_name(weekday));
        separator = ",";
    }
    if (position != 0 && several)
        g_string_append_printf(rule, ";BYSETPOS=%d", position);
}

/* In a month that is too short, Outlook takes the last day; a plain BYMONTHDAY would skip it. */
static void append_month_day(GString *rule, const Pattern *pattern, icaltimetype first)
{
    const int day = (int)pattern->day;
    const int shortest = !pattern->yearly || first.month == FEBRUARY
                             ? SHORTEST_MONTH
                             : clock_month_days(first.year, first.month);

    if (day <= shortest) {
        g_string_append_printf(rule, ";BYMONTHDAY=%d", day);
    } else if (day == LONGEST_MONTH || pattern->yearly) {
        g_string_append(rule, ";BYMONTHDAY=-1");
    } else {
        for (int i = SHORTEST_MONTH; i <= day; i++)
            g_string_append_printf(rule, "%s%d", i == SHORTEST_MONTH ? ";BYMONTHDAY=" : ",", i);
        g_string_append(rule, ";BYSETPOS=-1");
    }
}

char *pattern_rule(const Pattern *pattern, int64_t day, icaltimetype until)
{
    GString *text = g_string_new(NULL);
    const icaltimetype first = clock_date(day);

    if (pattern->yearly)
        g_string_printf(text, "FREQ=YEARLY;BYMONTH=%d", first.month);
    else if (pattern->type == PATTERN_WEEK)
        g_string_printf(text, "FREQ=WEEKLY;WKST=%s", clock_weekday_name(pattern->first_weekday));
    else
        g_string_assign(text, pattern->type == PATTERN_DAY ? "FREQ=DAILY" : "FREQ=MONTHLY");
    g_string_append_printf(text, ";INTERVAL=%u",
                           pattern->yearly ? pattern->interval / YEAR_MONTHS : pattern->interval);
    if (pattern->weekdays != 0)
        append_weekdays(text, pattern);
    else if (pattern->type != PATTERN_DAY)
        append_month_day(text, pattern, first);
    if (!icaltime_is_null_time(until)) {
        g_autofree char *last = icaltime_as_ical_string_r(until);

        g_string_append_printf(text, ";UNTIL=%s", last);
    } else if (pattern->count > 0) {
        g_string_append_printf(text, ";COUNT=%u", pattern->count);
    }
    return g_string_free(text, FALSE);
}
