/* Parses iCalendar: its components and content lines, then their values. See parse.h. */
#include <string.h>

#include "calendar/parse.h"
#include "charset/charset.h"
#include "util/report.h"
#include "util/text.h"

#define DIGITS "0123456789"

enum {
    MAX_SIZE = 4 * 1024 * 1024,
    MAX_LINES = 50000,
    MAX_DEPTH = 8,
    MAX_DURATION_DIGITS = 9,
    MAX_RULE_LENGTH = 500
};

typedef struct {
    Component *open[MAX_DEPTH + 1]; /* the first stands for the file */
    size_t depth;
} Parser;

static GString *unfold(const char *text, size_t size)
{
    GString *out = g_string_sized_new(size);

    for (size_t i = 0; i < size; i++) {
        if (text[i] == '\r')
            continue;
        if (text[i] == '\n' && i + 1 < size && (text[i + 1] == ' ' || text[i + 1] == '\t'))
            i++;
        else
            g_string_append_c(out, text[i]);
    }
    return out;
}

/* A fold may split a character, so lines are joined before they are decoded, except in UTF-16. */
static char *unfolded_text(GBytes *data, uint32_t codepage)
{
    size_t size;
    const char *bytes = g_bytes_get_data(data, &size);

    if (size > 0 && memchr(bytes, '\0', size) != NULL) {
        g_autofree char *text = charset_decode_lenient(codepage, bytes, size);

        return g_string_free(unfold(text, strlen(text)), FALSE);
    }
    g_autoptr(GString) joined = unfold(bytes, size);

    return charset_decode_lenient(codepage, joined->str, joined->len);
}

/* The offset of the first `wanted` that is not within quotes, or else of the end. */
static size_t unquoted_span(const char *text, char wanted)
{
    size_t offset = 0;

    for (bool quoted = false; text[offset] != '\0' && (quoted || text[offset] != wanted); offset++)
        quoted ^= text[offset] == '"';
    return offset;
}

/* Cuts `text` in place. False if it is no content line. */
static bool split_line(char *text, ContentLine *line)
{
    char *colon = text + unquoted_span(text, ':');

    if (*colon == '\0')
        return false;
    /* Writers forget to quote a TZID such as "(GMT+01:00) Paris", and a time has no colon. */
    if (g_strstr_len(text, colon - text, ";TZID=") != NULL)
        colon = strrchr(colon, ':');
    *colon = '\0';
    char *semicolon = strchrnul(text, ';');

    *line = (ContentLine){text, semicolon + (*semicolon == ';'), colon + 1};
    *semicolon = '\0';
    return true;
}

static void line_clear(gpointer line)
{
    g_free(((ContentLine *)line)->name);
}

static Component *component_new(const char *name)
{
    Component *component = g_new(Component, 1);

    component->name = g_strdup(name);
    component->lines = g_array_new(FALSE, FALSE, sizeof(ContentLine));
    component->children = g_ptr_array_new_with_free_func((GDestroyNotify)component_free);
    g_array_set_clear_func(component->lines, line_clear);
    return component;
}

/* False if the line breaks the nesting. Clients pass over what is no content line, and so do we. */
static bool take_line(Parser *parser, const char *start, size_t length)
{
    Component *current = parser->open[parser->depth];
    g_autofree char *text = g_strchomp(g_strndup(start, length));
    ContentLine line;

    if (!split_line(text, &line))
        return true;
    if (text_equal(line.name, "END")) {
        if (parser->depth == 0)
            return false;
        parser->depth--;
        return text_equal(line.value, current->name);
    }
    if (!text_equal(line.name, "BEGIN")) {
        line.name = g_steal_pointer(&text);
        g_array_append_val(current->lines, line);
        return true;
    }
    if (parser->depth == MAX_DEPTH)
        return false;
    parser->open[++parser->depth] = component_new(line.value);
    g_ptr_array_add(current->children, parser->open[parser->depth]);
    return true;
}

static bool take_lines(Component *file, const char *text, GError **error)
{
    Parser parser = {.open = {file}};
    bool nested = true;

    for (size_t count = 0; *text != '\0' && nested; count++) {
        const size_t length = strcspn(text, "\n");

        if (count == MAX_LINES)
            return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it has more than %d lines",
                                MAX_LINES);
        nested = take_line(&parser, text, length);
        text += length + (text[length] == '\n');
    }
    if (!nested || parser.depth != 0 || file->children->len != 1 ||
        component_next_child(file, "VCALENDAR", &(guint){0}) == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it is not one whole VCALENDAR");
    return true;
}

Component *component_parse(GBytes *data, uint32_t codepage, GError **error)
{
    if (g_bytes_get_size(data) > MAX_SIZE) {
        report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it has more than %d bytes", MAX_SIZE);
        return NULL;
    }
    g_autofree char *text = unfolded_text(data, codepage);
    g_autoptr(Component) file = component_new("");

    return take_lines(file, text, error) ? g_ptr_array_steal_index(file->children, 0) : NULL;
}

void component_free(Component *component)
{
    if (component == NULL)
        return;
    g_free(component->name);
    g_array_unref(component->lines);
    g_ptr_array_unref(component->children);
    g_free(component);
}

const Component *component_next_child(const Component *component, const char *name, guint *position)
{
    while (*position < component->children->len) {
        const Component *child = component->children->pdata[(*position)++];

        if (text_equal(child->name, name))
            return child;
    }
    return NULL;
}

const ContentLine *component_next_line(const Component *component, const char *name,
                                       guint *position)
{
    while (*position < component->lines->len) {
        const ContentLine *line = &g_array_index(component->lines, ContentLine, (*position)++);

        if (text_equal(line->name, name))
            return line;
    }
    return NULL;
}

const ContentLine *component_line(const Component *component, const char *name)
{
    return component_next_line(component, name, &(guint){0});
}

const char *component_value(const Component *component, const char *name)
{
    const ContentLine *line = component_line(component, name);

    return line != NULL ? line->value : NULL;
}

/* Reads TEXT up to the end or an unescaped `separator`, and moves past it. The caller frees it. */
static char *take_text(const char **text, char separator)
{
    GString *out = g_string_new(NULL);
    const char *at = *text;

    for (; *at != '\0' && *at != separator; at++) {
        const bool escaped = *at == '\\' && at[1] != '\0' && strchr("\\;,:\"nN", at[1]) != NULL;

        at += escaped;
        g_string_append_c(out, escaped && g_ascii_tolower(*at) == 'n' ? '\n' : *at);
    }
    *text = at + (*at != '\0');
    return g_string_free(out, FALSE);
}

char *component_text(const Component *component, const char *name)
{
    const char *value = component_value(component, name);
    g_autofree char *text = value != NULL ? take_text(&value, '\0') : NULL;

    return text_is_blank(text) ? NULL : g_steal_pointer(&text);
}

char **line_text_list(const ContentLine *line)
{
    GPtrArray *items = g_ptr_array_new();

    for (const char *at = line->value; *at != '\0';)
        g_ptr_array_add(items, take_text(&at, ','));
    g_ptr_array_add(items, NULL);
    return (char **)g_ptr_array_free(items, FALSE);
}

char *line_parameter(const ContentLine *line, const char *name)
{
    const size_t skip = strlen(name) + strlen("=");

    for (const char *at = line->parameters; *at != '\0';) {
        const size_t length = unquoted_span(at, ';');

        if (text_has_prefix(at, name) && at[skip - 1] == '=') {
            const size_t quote = length - skip >= 2 && at[skip] == '"' && at[length - 1] == '"';

            return g_strndup(at + skip + quote, length - skip - 2 * quote);
        }
        at += length + (at[length] == ';');
    }
    return NULL;
}

bool line_parameter_is(const ContentLine *line, const char *name, const char *value)
{
    g_autofree char *found = line_parameter(line, name);

    return text_equal(found, value);
}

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

/* Reads a sign if there is one, and returns 1 or -1. */
static int take_sign(const char **text)
{
    if (take_letter(text, '-'))
        return -1;
    take_letter(text, '+');
    return 1;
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
    const int sign = take_sign(&text);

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
    const int sign = take_sign(&text);

    if (!take_time_of_day(&text, offset))
        return false;
    *offset *= sign;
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
    if (text_equal(name, "FREQ"))
        return read_frequency(value, recur);
    if (text_equal(name, "UNTIL"))
        return value_time(value, &recur->until);
    if (text_equal(name, "WKST"))
        return read_weekday(value, &recur->first_weekday);
    if (text_equal(name, "BYDAY"))
        return read_weekdays(value, recur);
    if (text_equal(name, "BYMONTHDAY"))
        return read_month_days(value, recur);
    if (text_equal(name, "BYSETPOS"))
        return read_position(value, recur);
    return false;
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
