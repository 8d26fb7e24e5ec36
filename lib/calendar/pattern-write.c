/* Writes recurrence patterns. See pattern.h. */
#include "calendar/pattern-format.h"
#include "charset/charset.h"
#include "util/pack.h"
#include "util/text.h"

enum {
    ENDLESS_COUNT = 10,
    ENDLESS_DATE = 0x5AE980DF, /* the last minute of the year 4500 */
    HIGHLIGHT_SIZE = 4,
    MAX_TEXT_CHARACTERS = 255
};

static void pack_time(GByteArray *out, int64_t wall)
{
    pack_u32(out, clock_to_minutes(wall));
}

static uint16_t frequency_of(const Pattern *pattern)
{
    if (pattern->type < PATTERN_MONTH)
        return pattern->type == PATTERN_DAY ? RECUR_DAILY : RECUR_WEEKLY;
    return pattern->yearly ? RECUR_YEARLY : RECUR_MONTHLY;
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
    mapi_set_int(props, PID_RECURRENCE_TYPE, 1 + frequency_of(pattern) - RECUR_DAILY);
    mapi_set_time(props, PID_CLIP_START, pattern->first_day);
    mapi_set_time(props, PID_CLIP_END,
                  pattern->endless ? clock_from_minutes(ENDLESS_DATE) : pattern->last_day);
}
