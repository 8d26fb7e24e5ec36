/*
 * A workbook stores a number, and people search for what its cell shows: 46095 is 14 March 2026.
 * The formats are those of ECMA-376, 18.8.31. Where the reader's locale decides, each of the common
 * results is given.
 */
#include "document/private.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "util/text.h"

#define SHORT_DATES "m/d/yyyy\ndd/mm/yyyy\ndd.mm.yyyy\ndd-mm-yyyy\nyyyy/m/d"

/* A pattern is a format's literal text, with these in place of its codes. */
#define CODES "0#?.,%ymdhs"
enum {
    ZERO = 1,
    DIGIT,
    PADDED_DIGIT,
    POINT,
    COMMA,
    PERCENT,
    YEAR,
    MONTH,
    DAY,
    HOUR,
    SECOND,
    MERIDIEM
};
/* From here on, two units of the last place would show in the cents. */
#define NUDGE_LIMIT 1e12
#define PLACES "\1\2\3"
#define TIME_CODES "\7\10\11\12\13"

enum {
    MAX_FORMAT_SIZE = 255, /* as in Excel */
    MAX_DECIMALS = 30,
    SECONDS_PER_DAY = 24 * 60 * 60,
    UNIX_DAY_1900 = 25569,
    UNIX_DAY_1904 = 24107,
    LAST_DAY = 2957003
};

struct Workbook {
    GHashTable *formats; /* by number */
    GArray *styles;      /* of int: the number of each one's format */
    bool in_cell_styles;
    bool counts_from_1904;
};

Workbook *workbook_new(void)
{
    const Workbook workbook = {.formats = g_hash_table_new_full(NULL, NULL, NULL, g_free),
                               .styles = g_array_new(FALSE, FALSE, sizeof(int))};

    return g_memdup2(&workbook, sizeof workbook);
}

void workbook_free(Workbook *workbook)
{
    g_hash_table_unref(workbook->formats);
    g_array_unref(workbook->styles);
    g_free(workbook);
}

static int number_in(const char *text)
{
    return text != NULL ? (int)CLAMP(g_ascii_strtoll(text, NULL, 10), 0, INT_MAX) : 0;
}

void workbook_add_format(Workbook *workbook, int number, const char *code)
{
    if (strlen(code) <= MAX_FORMAT_SIZE)
        g_hash_table_insert(workbook->formats, GINT_TO_POINTER(number), g_strdup(code));
}

void workbook_add_style(Workbook *workbook, int format)
{
    g_array_append_val(workbook->styles, format);
}

void workbook_count_from_1904(Workbook *workbook)
{
    workbook->counts_from_1904 = true;
}

void workbook_note_element(Workbook *workbook, const char *element, const char **attributes)
{
    const int format = number_in(document_xml_attribute(attributes, "numFmtId"));
    const char *code = document_xml_attribute(attributes, "formatCode");
    const char *epoch = document_xml_attribute(attributes, "date1904");

    if (text_equal(epoch, "1") || text_equal(epoch, "true"))
        workbook_count_from_1904(workbook);
    /* Those of conditional formats come later, and may repeat a number. */
    if (code != NULL && workbook->styles->len == 0)
        workbook_add_format(workbook, format, code);
    if (g_str_has_suffix(element, "Xfs"))
        workbook->in_cell_styles = strcmp(element, "cellXfs") == 0;
    if (workbook->in_cell_styles && strcmp(element, "xf") == 0)
        workbook_add_style(workbook, format);
}

/* One on each line. NULL for General. */
static const char *built_in_formats(int number)
{
    static const struct {
        int first;
        int last;
        const char *formats;
    } table[] = {{1, 1, "0"},
                 {2, 2, "0.00"},
                 {3, 3, "#,##0"},
                 {4, 4, "#,##0.00"},
                 {5, 6, "$#,##0"},
                 {7, 8, "$#,##0.00"},
                 {9, 9, "0%"},
                 {10, 10, "0.00%"},
                 {14, 14, SHORT_DATES},
                 {15, 15, "d-mmm-yy"},
                 {16, 16, "d-mmm"},
                 {17, 17, "mmm-yy"},
                 {18, 19, "h:mm AM/PM\nh:mm:ss AM/PM"},
                 {20, 21, "hh:mm:ss"},
                 {22, 22, SHORT_DATES "\nhh:mm"},
                 {27, 31, "yyyy年m月d日"},
                 {37, 38, "#,##0"},
                 {39, 40, "#,##0.00"},
                 {41, 42, "#,##0"},
                 {43, 44, "#,##0.00"},
                 {50, 58, "yyyy年m月d日"}};

    for (size_t i = 0; i < G_N_ELEMENTS(table); i++) {
        if (number >= table[i].first && number <= table[i].last)
            return table[i].formats;
    }
    return NULL;
}

static void append_literal(GString *pattern, const char *text, size_t size)
{
    for (size_t i = 0; i < size; i++)
        g_string_append_c(pattern, (uint8_t)text[i] < ' ' ? ' ' : text[i]);
}

/* Appends the first code or literal of `format`, and returns what follows it. */
static const char *compile_item(GString *pattern, const char *format)
{
    const char *code = strchr(CODES, g_ascii_tolower(*format));
    const char *next = format + 1;

    if (*format == '"' || *format == '[') {
        const char *end = strchrnul(next, *format == '"' ? '"' : ']');

        /* Brackets hold a colour, a condition, or a currency and its locale: [$€-407]. */
        if (*format == '"')
            append_literal(pattern, next, (size_t)(end - next));
        else if (*next == '$')
            append_literal(pattern, next + 1, strcspn(next + 1, "-]"));
        return end + (*end != '\0');
    }
    if (strchr("\\_*", *format) != NULL && *next != '\0') {
        const char *end = g_utf8_next_char(next);

        append_literal(pattern, next, *format == '\\' ? (size_t)(end - next) : 0);
        return end;
    }
    if (text_has_prefix(format, "AM/PM")) {
        g_string_append_c(pattern, MERIDIEM);
        return format + strlen("AM/PM");
    }
    if (code != NULL)
        g_string_append_c(pattern, (char)(ZERO + strlen(CODES) - strlen(code)));
    else
        append_literal(pattern, format, 1);
    return next;
}

/* Of the first line. A second section is for negative numbers, and has its own sign. */
static void compile(GString *pattern, const char *format, bool is_negative)
{
    g_string_assign(pattern, is_negative ? "-" : "");
    while (*format != '\0' && *format != '\n' && (*format != ';' || is_negative)) {
        if (*format == ';') {
            g_string_truncate(pattern, 0);
            is_negative = false;
            format++;
        } else {
            format = compile_item(pattern, format);
        }
    }
}

/* English, in three letters for a `width` of 3. */
static void append_name(GString *out, const char *name, int width)
{
    g_string_append_len(out, name, width == 3 ? width : -1);
}

/* An m stands for minutes after an hour, and before seconds. */
static void show_time(GString *out, const char *pattern, GDateTime *time)
{
    static const char *const months[] = {"January",   "February", "March",    "April",
                                         "May",       "June",     "July",     "August",
                                         "September", "October",  "November", "December"};
    static const char *const days[] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                       "Friday", "Saturday", "Sunday"};
    const int hour = g_date_time_get_hour(time);
    int values[] = {[YEAR] = g_date_time_get_year(time),
                    [MONTH] = g_date_time_get_month(time),
                    [DAY] = g_date_time_get_day_of_month(time),
                    [HOUR] = strchr(pattern, MERIDIEM) != NULL ? (hour + 11) % 12 + 1 : hour,
                    [SECOND] = g_date_time_get_second(time)};
    uint8_t last = 0;

    for (const char *at = pattern; *at != '\0';) {
        const uint8_t code = (uint8_t)*at;

        if (code < YEAR || code > SECOND) {
            if (code == MERIDIEM)
                g_string_append(out, hour < 12 ? "AM" : "PM");
            else
                g_string_append_c(out, code < YEAR ? CODES[code - ZERO] : *at);
            at++;
            continue;
        }
        const int width = (int)strspn(at, (const char[]){*at, '\0'});

        at += width;
        if (code == MONTH && width <= 2 && (last == HOUR || at[strcspn(at, TIME_CODES)] == SECOND))
            g_string_append_printf(out, "%0*d", width, g_date_time_get_minute(time));
        else if (code == MONTH && width > 2)
            append_name(out, months[values[MONTH] - 1], width);
        else if (code == DAY && width > 2)
            append_name(out, days[g_date_time_get_day_of_week(time) - 1], width);
        else if (code == YEAR && width <= 2)
            g_string_append_printf(out, "%02d", values[YEAR] % 100);
        else
            g_string_append_printf(out, "%0*d", MIN(width, 2), values[code]);
        last = code;
    }
    g_string_append_c(out, '\n');
}

static void show_date(GString *out, const Workbook *workbook, const char *pattern, double days)
{
    if (days < 0 || days > LAST_DAY)
        return;
    const int64_t epoch = workbook->counts_from_1904 ? UNIX_DAY_1904 : UNIX_DAY_1900;
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_utc(
        (int64_t)(days * SECONDS_PER_DAY + 0.5) - epoch * SECONDS_PER_DAY);
    g_autofree char *iso = g_date_time_format(time, "%F\n");

    show_time(out, pattern, time);
    if (days >= 1 && strstr(out->str, iso) == NULL)
        g_string_append(out, iso);
}

static size_t count_of(const char *start, const char *end, const char *codes)
{
    size_t count = 0;

    for (; start < end; start++)
        count += strchr(codes, *start) != NULL;
    return count;
}

/* Fills the places before `end`, of which the first takes all the digits that are left over. */
static void show_whole_part(GString *out, const char *pattern, const char *end, const char *digits,
                            char separator)
{
    size_t places = count_of(pattern, end, PLACES);
    size_t left = strcspn(digits, ".");
    bool groups = false;

    for (const char *at = pattern; at + 1 < end; at++)
        groups |= *at == COMMA && at[1] <= PADDED_DIGIT && at[1] >= ZERO;
    for (const char *at = pattern; at < end; at++) {
        if (strchr(PLACES, *at) == NULL) {
            if (*at != COMMA)
                g_string_append_c(out, *at == PERCENT ? '%' : *at);
            continue;
        }
        if (left < places && *at == ZERO)
            g_string_append_c(out, '0');
        for (; left >= places; left--) {
            g_string_append_c(out, *digits++);
            if (groups && left > 1 && left % 3 == 1)
                g_string_append_c(out, separator);
        }
        places--;
    }
}

static void show_decimals(GString *out, const char *pattern, const char *digits)
{
    for (const char *at = pattern; *at != '\0'; at++) {
        if (strchr(PLACES, *at) == NULL) {
            if (*at != COMMA && *at != POINT)
                g_string_append_c(out, *at == PERCENT ? '%' : *at);
        } else if (*digits != '\0' && (*at == ZERO || digits[strspn(digits, "0")] != '\0')) {
            g_string_append_c(out, *digits++);
        }
    }
}

static void show_number(GString *out, const char *pattern, double value)
{
    static const char marks[][2] = {{',', '.'}, {'.', ','}, {' ', ','}};
    const char *end = pattern + strlen(pattern);
    const char *point = strchrnul(pattern, POINT);
    const char *last_place = end;
    char format[sizeof "%.30f"];
    char digits[G_ASCII_DTOSTR_BUF_SIZE + MAX_DECIMALS];

    while (last_place > pattern && strchr(PLACES, last_place[-1]) == NULL)
        last_place--;
    /* Each comma after the last place means thousands. */
    for (const char *at = last_place; *at == COMMA; at++)
        value /= 1000;
    value *= strchr(pattern, PERCENT) != NULL ? 100 : 1;
    if (last_place == pattern || value >= 1e20)
        return;
    g_snprintf(format, sizeof format, "%%.%zuf", MIN(count_of(point, end, PLACES), MAX_DECIMALS));
    /* Excel rounds a half upwards, also where the binary number falls just short of it. */
    if (value < NUDGE_LIMIT)
        value *= 1 + 2 * DBL_EPSILON;
    g_ascii_formatd(digits, sizeof digits, format, value);
    const char *decimals = strchrnul(digits, '.');
    const size_t variants = strchr(pattern, COMMA) != NULL ? 3 : *point != '\0' ? 2 : 1;

    for (size_t i = 0; i < variants; i++) {
        show_whole_part(out, pattern, point, digits, marks[i][0]);
        if (*point != '\0')
            g_string_append_c(out, marks[i][1]);
        show_decimals(out, point, decimals + (*decimals != '\0'));
        g_string_append_c(out, '\n');
    }
}

char *workbook_show(const Workbook *workbook, uint64_t style, double value)
{
    const int number =
        style < workbook->styles->len ? g_array_index(workbook->styles, int, style) : 0;
    const char *own = g_hash_table_lookup(workbook->formats, GINT_TO_POINTER(number));
    const char *format = own != NULL ? own : built_in_formats(number);

    /* An exponent or a fraction is nothing that people search for. */
    if (format == NULL || !isfinite(value) || strcasestr(format, "General") != NULL ||
        strcasestr(format, "E+") != NULL || strstr(format, "?/") != NULL)
        return NULL;
    g_autoptr(GString) pattern = g_string_new(NULL);
    GString *out = g_string_new(NULL);

    for (; format != NULL; format = strchr(format, '\n')) {
        format += *format == '\n';
        compile(pattern, format, value < 0);
        if (strpbrk(pattern->str, TIME_CODES) != NULL)
            show_date(out, workbook, pattern->str, value);
        else
            show_number(out, pattern->str, fabs(value));
    }
    return g_string_free(out, FALSE);
}
