/* See value.h. */
#include "calendar/value.h"

#include <string.h>

#include "util/text.h"

#define DIGITS "0123456789"

enum {
    MAX_DURATION_DIGITS = 9,
    MAX_RULE_LENGTH = 500
};

/* Reads exactly `count` digits, as a number up to `highest`, and moves past them. */
static bool take_digits(const char **text, size_t count, int highest, int *number)
{
    *number = 0;
    for (size_t i = 0; i < count; i++, (*text)++) {
        if (!g_ascii_isdigit(**text))
            return false;
        *number = *number * 10 + (**text - '0');
    }
    return *number <= highest;
}

static bool take_letter(const char **text, char letter)
{
    const bool found = g_ascii_toupper(**text) == letter;

    *text += found;
    return found;
}

/* Reads HHMM, and SS if it follows. */
static bool take_time_of_day(const char **text, int32_t *seconds)
{
    int hour;
    int minute;
    int second = 0;

    if (!take_digits(text, 2, 23, &hour) || !take_digits(text, 2, 59, &minute) ||
        (g_ascii_isdigit(**text) && !take_digits(text, 2, 59, &second)))
        return false;
    *seconds = hour * HOUR + minute * MINUTE + second;
    return true;
}

bool value_number(const char *text, int32_t lowest, int32_t highest, int32_t *number)
{
    gint64 value;

    if (text == NULL || !g_ascii_string_to_signed(text, 10, lowest, highest, &value, NULL))
        return false;
    *number = (int32_t)value;
    return true;
}

bool value_time(const char *text, TimeValue *time)
{
    int year;
    int month;
    int day;
    int32_t seconds = 0;
    TimeForm form = FORM_DATE;

    if (text == NULL || !take_digits(&text, 4, 9999, &year) ||
        !take_digits(&text, 2, YEAR_MONTHS, &month) ||
        !take_digits(&text, 2, LONGEST_MONTH, &day) ||
        !g_date_valid_dmy((GDateDay)day, (GDateMonth)month, (GDateYear)year))
        return false;
    if (take_letter(&text, 'T')) {
        if (!take_time_of_day(&text, &seconds))
            return false;
        form = take_letter(&text, 'Z') ? FORM_UTC : FORM_LOCAL;
    }
    *time = (TimeValue){form, clock_from_date(year, month, day) + seconds};
    return *text == '\0';
}

/* Reads a count that is followed by `unit`, or gives 0 and stays. */
static int64_t take_count(const char **text, char unit)
{
    const size_t length = strspn(*text, DIGITS);
    int count = 0;

    if (length > 0 && length <= MAX_DURATION_DIGITS && g_ascii_toupper((*text)[length]) == unit) {
        take_digits(text, length, INT32_MAX, &count);
        take_letter(text, unit);
    }
    return count;
}

bool value_duration(const char *text, Duration *duration)
{
    if (text == NULL)
        return false;
    const int sign = !take_letter(&text, '+') && take_letter(&text, '-') ? -1 : 1;

    if (!take_letter(&text, 'P') || *text == '\0')
        return false;
    *duration = (Duration){.days = sign * take_count(&text, 'W') * WEEK_DAYS};
    duration->days += sign * take_count(&text, 'D');
    if (take_letter(&text, 'T')) {
        duration->seconds += sign * take_count(&text, 'H') * HOUR;
        duration->seconds += sign * take_count(&text, 'M') * MINUTE;
        duration->seconds += sign * take_count(&text, 'S');
    }
    return *text == '\0';
}

bool value_offset(const char *text, int32_t *offset)
{
    if (text == NULL)
        return false;
    const bool west = !take_letter(&text, '+') && take_letter(&text, '-');

    if (!take_time_of_day(&text, offset))
        return false;
    *offset = west ? -*offset : *offset;
    return *text == '\0';
}

static bool read_weekday(const char *text, int32_t *weekday)
{
    for (*weekday = 0; *weekday < WEEK_DAYS; (*weekday)++) {
        if (text_equal(text, clock_weekday_name(*weekday)))
            return true;
    }
    return false;
}

static bool read_position(const char *text, Recur *recur)
{
    return recur->position == 0 && value_number(text, RECUR_LAST, LAST_WEEK, &recur->position) &&
           recur->position != 0;
}

static bool read_weekdays(const char *text, Recur *recur)
{
    g_auto(GStrv) items = g_strsplit(text, ",", -1);

    for (char **item = items; *item != NULL; item++) {
        const size_t length = strspn(g_strstrip(*item), "+-" DIGITS);
        g_autofree char *position = g_strndup(*item, length);
        int32_t weekday;

        if (!read_weekday(*item + length, &weekday) ||
            (length > 0 && (items[1] != NULL || !read_position(position, recur))))
            return false;
        recur->weekdays |= 1U << weekday;
    }
    return recur->weekdays != 0;
}

static bool read_month_days(const char *text, Recur *recur)
{
    g_auto(GStrv) items = g_strsplit(text, ",", -1);

    for (char **item = items; *item != NULL; item++) {
        int32_t day;

        if (!value_number(*item, RECUR_LAST, LONGEST_MONTH, &day) || day == 0)
            return false;
        recur->month_days |= day == RECUR_LAST ? RECUR_LAST_DAY : 1U << day;
    }
    return recur->month_days != 0;
}

static bool read_frequency(const char *text, Recur *recur)
{
    static const char *const names[] = {[FREQUENCY_DAILY] = "DAILY",
                                        [FREQUENCY_WEEKLY] = "WEEKLY",
                                        [FREQUENCY_MONTHLY] = "MONTHLY",
                                        [FREQUENCY_YEARLY] = "YEARLY"};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (text_equal(text, names[i])) {
            recur->frequency = (Frequency)i;
            return true;
        }
    }
    return false;
}

static bool read_rule_part(const char *name, const char *value, Recur *recur)
{
    const struct {
        const char *name;
        int32_t lowest, highest;
        int32_t *number;
    } numbers[] = {
        {"INTERVAL", 1, INT16_MAX, &recur->interval}, {"COUNT", 1, INT32_MAX, &recur->count},
        {"BYMONTH", 1, YEAR_MONTHS, &recur->month},   {"BYHOUR", 0, 23, &recur->hour},
        {"BYMINUTE", 0, 59, &recur->minute},          {"BYSECOND", 0, 59, &recur->second},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(numbers); i++) {
        if (text_equal(name, numbers[i].name))
            return value_number(value, numbers[i].lowest, numbers[i].highest, numbers[i].number);
    }
    return (text_equal(name, "FREQ") && read_frequency(value, recur)) ||
           (text_equal(name, "UNTIL") && value_time(value, &recur->until)) ||
           (text_equal(name, "WKST") && read_weekday(value, &recur->first_weekday)) ||
           (text_equal(name, "BYDAY") && read_weekdays(value, recur)) ||
           (text_equal(name, "BYMONTHDAY") && read_month_days(value, recur)) ||
           (text_equal(name, "BYSETPOS") && read_position(value, recur));
}

bool value_recur(const char *text, Recur *recur)
{
    if (text == NULL || strlen(text) > MAX_RULE_LENGTH || strcasestr(text, "FREQ=") == NULL)
        return false;
    g_auto(GStrv) parts = g_strsplit(text, ";", -1);

    *recur = (Recur){.interval = 1,
                     .first_weekday = MONDAY,
                     .hour = RECUR_UNSET,
                     .minute = RECUR_UNSET,
                     .second = RECUR_UNSET};
    for (char **part = parts; *part != NULL; part++) {
        g_auto(GStrv) pair = g_strsplit(*part, "=", 2);

        if (pair[0] != NULL && (pair[1] == NULL || !read_rule_part(pair[0], pair[1], recur)))
            return false;
    }
    return true;
}
