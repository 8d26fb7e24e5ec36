/*
 * Excel's binary workbooks (MS-XLS). xls2csv gives the cells as they are stored. This adds numbers
 * and dates as they are shown, sheet names, margins, comments, text boxes, links and choices.
 */
#include "document/private.h"

#include <math.h>
#include <string.h>

enum {
    EXCEL_FORMULA = 0x06,
    EXCEL_HEADER = 0x14,
    EXCEL_FOOTER = 0x15,
    EXCEL_DATE_1904 = 0x22,
    EXCEL_FILE_PASS = 0x2F,
    EXCEL_CONTINUE = 0x3C,
    EXCEL_SHEET = 0x85,
    EXCEL_SHORT_NUMBERS = 0xBD,
    EXCEL_STYLE = 0xE0,
    EXCEL_TEXT_OBJECT = 0x1B6,
    EXCEL_LINK = 0x1B8,
    EXCEL_VALIDATION = 0x1BE,
    EXCEL_NUMBER = 0x203,
    EXCEL_SHORT_NUMBER = 0x27E,
    EXCEL_FORMAT = 0x41E,

    CELL_PLACE_SIZE = 4,
    SHORT_CELL_SIZE = 6,
    SHORT_IN_HUNDREDTHS = 1,
    SHORT_IS_INTEGER = 2,

    /* MS-OSHARED 2.3.7 */
    LINK_FLAGS_OFFSET = 28,
    LINK_HAS_TARGET = 0x01,
    LINK_HAS_LOCATION = 0x08,
    LINK_HAS_NAME = 0x10,
    LINK_HAS_FRAME = 0x80,
    LINK_TARGET_IS_STRING = 0x100,
    CLASS_ID_SIZE = 16,

    VALIDATION_MESSAGES = 4,
    FORMULA_STRING = 0x17
};

typedef struct {
    const Document *document;
    Workbook *workbook;
    GString *text;
    bool is_unicode;
    size_t characters_due; /* of a comment or a text box */
    bool is_full;          /* the text has reached a limit */
} Reader;

static double double_of(uint64_t bits)
{
    double value;

    memcpy(&value, &bits, sizeof value);
    return value;
}

/* An RkNumber is an integer of 30 bits, or the top of a double. */
static double short_number(uint32_t bits)
{
    const uint32_t top = bits & ~(uint32_t)(SHORT_IN_HUNDREDTHS | SHORT_IS_INTEGER);
    const double value =
        (bits & SHORT_IS_INTEGER) != 0 ? (int32_t)top / 4.0 : double_of((uint64_t)top << 32);

    return (bits & SHORT_IN_HUNDREDTHS) != 0 ? value / 100 : value;
}

/* A formula whose result is no number has a NaN, which shows nothing. */
static void read_cells(Reader *reader, Cursor record, bool are_short)
{
    cursor_skip(&record, CELL_PLACE_SIZE);
    do {
        const uint16_t style = cursor_u16(&record);
        const double value =
            are_short ? short_number(cursor_u32(&record)) : double_of(cursor_u64(&record));
        g_autofree char *shown = workbook_show(reader->workbook, style, value);

        /* xls2csv gives a number of 16 digits, such as a card's, with an exponent. */
        if (fabs(value) >= 1e15 && fabs(value) < 1e20)
            g_string_append_printf(reader->text, "\n%.0f", value);
        if (shown == NULL || record.failed)
            continue;
        g_string_append(g_string_append_c(reader->text, '\n'), shown);
        reader->is_full = !document_may_unpack(reader->document, strlen(shown), reader->text->len);
    } while (are_short && cursor_left(&record) >= SHORT_CELL_SIZE && !reader->is_full);
}

/* The string that ends a record, after its length. */
static void append_string(const Reader *reader, GString *out, Cursor record)
{
    const bool wide = reader->is_unicode && (cursor_u8(&record) & 1);

    document_append_units(out, record, wide);
}

static void read_format(const Reader *reader, Cursor record)
{
    g_autoptr(GString) code = g_string_new(NULL);
    const uint16_t number = cursor_u16(&record);

    cursor_skip(&record, 1U + reader->is_unicode);
    append_string(reader, code, record);
    workbook_add_format(reader->workbook, number, code->str);
}

static void read_label(const Reader *reader, uint16_t type, Cursor record)
{
    const size_t start = g_string_append_c(reader->text, '\n')->len;

    cursor_skip(&record, type == EXCEL_SHEET ? 7 : 1U + reader->is_unicode);
    append_string(reader, reader->text, record);
    if (type != EXCEL_SHEET)
        document_blank_margin_codes(reader->text->str + start);
}

/* It may hold several, with a zero after each. */
static void append_line(GString *out, Cursor *record, size_t count, bool wide)
{
    Cursor units = cursor_sub(record, count << wide);
    size_t start = 0;

    while (cursor_left(&units) > wide) {
        const bool is_zero = cursor_uint(&units, 1U << wide) == 0;

        if (is_zero || cursor_left(&units) == 0) {
            const size_t end = units.offset - (is_zero ? 1U << wide : 0);

            document_append_units(g_string_append_c(out, '\n'),
                                  cursor_over_memory(units.data + start, end - start), wide);
            start = units.offset;
        }
    }
}

/* Of an address only the first string counts, since binary fields may follow it. */
static void read_link_target(GString *out, Cursor *record)
{
    const bool is_file = cursor_u8(record) == 0x03;
    size_t size;

    cursor_skip(record, CLASS_ID_SIZE - 1 + (is_file ? sizeof(uint16_t) : 0));
    Cursor target = cursor_sub(record, cursor_u32(record));
    const uint8_t *text = cursor_terminated(&target, is_file ? 1 : 2, &size);

    if (text != NULL)
        document_append_units(g_string_append_c(out, '\n'), cursor_over_memory(text, size),
                              !is_file);
    record->failed |= is_file;
}

static void read_link(GString *out, Cursor record)
{
    cursor_skip(&record, LINK_FLAGS_OFFSET);
    const uint32_t flags = cursor_u32(&record);

    if (flags & LINK_HAS_NAME)
        append_line(out, &record, cursor_u32(&record), true);
    if (flags & LINK_HAS_FRAME)
        append_line(out, &record, cursor_u32(&record), true);
    if (flags & LINK_TARGET_IS_STRING)
        append_line(out, &record, cursor_u32(&record), true);
    else if (flags & LINK_HAS_TARGET)
        read_link_target(out, &record);
    if (flags & LINK_HAS_LOCATION)
        append_line(out, &record, cursor_u32(&record), true);
}

/* The prompt and the complaint with their titles, and the list of choices. */
static void read_validation(GString *out, Cursor record)
{
    cursor_skip(&record, sizeof(uint32_t));
    for (int i = 0; i < VALIDATION_MESSAGES; i++) {
        const uint16_t count = cursor_u16(&record);

        append_line(out, &record, count, cursor_u8(&record) & 1);
    }
    cursor_skip(&record, 2 * sizeof(uint16_t));
    if (cursor_u8(&record) != FORMULA_STRING)
        return;
    const uint8_t count = cursor_u8(&record);

    append_line(out, &record, count, cursor_u8(&record) & 1);
}

static void read_record(Reader *reader, uint16_t type, Cursor record)
{
    if (type == EXCEL_NUMBER || type == EXCEL_FORMULA) {
        read_cells(reader, record, false);
    } else if (type == EXCEL_SHORT_NUMBER || type == EXCEL_SHORT_NUMBERS) {
        read_cells(reader, record, true);
    } else if (type == EXCEL_FORMAT) {
        read_format(reader, record);
    } else if (type == EXCEL_STYLE) {
        cursor_skip(&record, sizeof(uint16_t));
        workbook_add_style(reader->workbook, cursor_u16(&record));
    } else if (type == EXCEL_DATE_1904 && cursor_u16(&record) != 0) {
        workbook_count_from_1904(reader->workbook);
    } else if (type == EXCEL_TEXT_OBJECT && reader->is_unicode) {
        cursor_skip(&record, 10);
        reader->characters_due = cursor_u16(&record);
        g_string_append_c(reader->text, '\n');
    } else if (type == EXCEL_CONTINUE && reader->characters_due > 0) {
        const bool wide = cursor_u8(&record) & 1;

        reader->characters_due -= MIN(reader->characters_due, cursor_left(&record) >> wide);
        document_append_units(reader->text, record, wide);
    } else if (type == EXCEL_SHEET || type == EXCEL_HEADER || type == EXCEL_FOOTER) {
        read_label(reader, type, record);
    } else if (type == EXCEL_LINK) {
        read_link(reader->text, record);
    } else if (type == EXCEL_VALIDATION) {
        read_validation(reader->text, record);
    }
}

void document_read_xls(const Document *document, GBytes *file, GBytes *stream, bool is_unicode)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(Workbook) workbook = workbook_new();
    Reader reader = {document, workbook, text, .is_unicode = is_unicode};
    Cursor in = cursor_over(stream);

    while (cursor_left(&in) > 0 && !reader.is_full) {
        const uint16_t type = cursor_u16(&in);

        if (type == EXCEL_FILE_PASS) {
            document_gap(document, DOCUMENT_ENCRYPTED);
            return;
        }
        read_record(&reader, type, cursor_sub(&in, cursor_u16(&in)));
    }
    document_read_converted(document, CONVERTER_XLS, file);
    document_put(document, text->str, text->len);
}
