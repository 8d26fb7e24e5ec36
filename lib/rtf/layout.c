/* The words that format and end paragraphs, cells and rows. */
#include "rtf/reader.h"

#include <string.h>

enum {
    MAX_CELL_FORMATS = 1024, /* in one row; Word allows 63 */
    ALL_SIDES = (1 << RTF_SIDES) - 1
};

static int32_t depth_within(const RtfGroup *group, int32_t depth)
{
    return MIN(group->outer_depth + depth, RTF_MAX_TABLE_DEPTH);
}

int32_t rtf_layout_depth(const RtfGroup *group)
{
    return depth_within(group, MAX(group->paragraph.table_depth, group->paragraph.in_table));
}

static void end_paragraph(RtfReader *reader, int32_t depth)
{
    const RtfGroup *group = reader->group;
    const RtfListItem item =
        rtf_lists_next_item(reader->lists, &group->paragraph, !reader->document.paragraph.begun);

    rtf_document_end_paragraph(&reader->document, depth, &group->text, &group->paragraph, &item);
}

void rtf_layout_finish(RtfReader *reader)
{
    if (reader->document.paragraph.begun)
        end_paragraph(reader, rtf_layout_depth(reader->group));
}

static bool builds_layout(const RtfReader *reader)
{
    return reader->origin == RTF_NATIVE && reader->group->destination == RTF_TO_BODY &&
           !reader->group->in_footnote;
}

static RTF_HANDLER(on_paragraph)
{
    if (!builds_layout(reader))
        rtf_text_put(reader, reader->group->in_footnote ? " " : "\r\n");
    else if (rtf_text_is_visible(reader))
        end_paragraph(reader, rtf_layout_depth(reader->group));
}

static RTF_HANDLER(on_page)
{
    if (builds_layout(reader))
        rtf_layout_finish(reader);
}

/* The keyword's value says whether the word is for nested tables. */
static int32_t depth_of_word(const RtfReader *reader, const RtfKeyword *keyword)
{
    return depth_within(reader->group,
                        keyword->value ? MAX(reader->group->paragraph.table_depth, 2) : 1);
}

static RTF_HANDLER(on_cell)
{
    const int32_t depth = depth_of_word(reader, keyword);

    if (!builds_layout(reader)) {
        if (reader->origin != RTF_FROM_HTML)
            rtf_text_put(reader, "\t");
        return;
    }
    /* The empty paragraph that must follow a nested table is not shown. */
    if (reader->document.paragraph.begun || reader->document.depth <= depth)
        end_paragraph(reader, depth);
    rtf_document_end_cell(&reader->document, depth);
}

static RtfRowDefinition *current_row(RtfReader *reader)
{
    const RtfGroup *group = reader->group;

    return group->in_nested_row || group->outer_depth > 0 ? &reader->nested_row : &reader->row;
}

static RTF_HANDLER(on_row)
{
    const RtfRowDefinition *row = current_row(reader);
    const int32_t depth = depth_of_word(reader, keyword);

    if (!builds_layout(reader)) {
        if (reader->origin != RTF_FROM_HTML)
            rtf_text_put(reader, "\n");
        return;
    }
    /* Writers leave a space between the last cell and the end of the row. */
    RtfParagraph *rest = &reader->document.paragraph;

    if (strcmp(rest->text->str, " ") == 0 && strstr(rest->html->str, "<img ") == NULL)
        rtf_paragraph_reset(rest);
    if (rest->begun)
        end_paragraph(reader, depth);
    rtf_document_end_row(&reader->document, depth, &row->format, row->cells);
}

static RTF_HANDLER(on_paragraph_defaults)
{
    reader->group->paragraph = (RtfParagraphFormat){0};
    reader->border_sides = 0;
}

static RTF_HANDLER(on_tab_stop)
{
    RtfParagraphFormat *format = &reader->group->paragraph;

    if (format->tab_stop_count < RTF_MAX_TAB_STOPS)
        format->tab_stops[format->tab_stop_count++] = CLAMP(number, 0, RTF_MAX_LENGTH);
}

static RTF_HANDLER(on_nested_row)
{
    reader->group->in_nested_row = true;
}

static RTF_HANDLER(on_row_defaults)
{
    RtfRowDefinition *row = current_row(reader);

    row->format = (RtfRowFormat){0};
    g_array_set_size(row->cells, 0);
    reader->cell = (RtfCellFormat){0};
}

static RTF_HANDLER(set_in_row)
{
    rtf_keyword_store(keyword, &current_row(reader)->format, number);
}

static RTF_HANDLER(on_cell_edge)
{
    GArray *cells = current_row(reader)->cells;

    reader->cell.right_edge = CLAMP(number, -RTF_MAX_LENGTH, RTF_MAX_LENGTH);
    if (cells->len < MAX_CELL_FORMATS)
        g_array_append_val(cells, reader->cell);
    reader->cell = (RtfCellFormat){0};
    reader->border_sides = 0;
}

static RtfBox *box_of(RtfReader *reader, bool cell)
{
    return cell ? &reader->cell.box : &reader->group->paragraph.box;
}

/* The keyword's value says whether the word is for cells. */
static RTF_HANDLER(on_box_colour)
{
    G_STRUCT_MEMBER(int32_t, box_of(reader, keyword->value), keyword->offset) =
        number != 0 ? rtf_colour(reader, number) : 0;
}

static RTF_HANDLER(on_paragraph_border)
{
    reader->border_of_cell = false;
    reader->border_sides = (unsigned)keyword->value;
}

static RTF_HANDLER(on_cell_border)
{
    reader->border_of_cell = true;
    reader->border_sides = (unsigned)keyword->value;
}

static RTF_HANDLER(set_in_border)
{
    RtfBorder *borders = box_of(reader, reader->border_of_cell)->borders;

    for (unsigned side = 0; side < RTF_SIDES; side++) {
        if ((reader->border_sides & 1U << side) == 0)
            continue;
        if (keyword->offset == offsetof(RtfBorder, colour))
            borders[side].colour = rtf_colour(reader, number);
        else
            rtf_keyword_store(keyword, &borders[side], number);
    }
}

#define PARAGRAPH(word, field, value)                                                              \
    RTF_KEYWORD(word, rtf_set_in_group, value, offsetof(RtfGroup, paragraph.field))
#define ROW(word, field, value) RTF_KEYWORD(word, set_in_row, value, offsetof(RtfRowFormat, field))
#define CELL(word, field, value)                                                                   \
    RTF_KEYWORD(word, rtf_set_in_reader, value, offsetof(RtfReader, cell.field))
#define BORDER(word, field, value)                                                                 \
    RTF_KEYWORD(word, set_in_border, value, offsetof(RtfBorder, field))
#define UNUSED_BORDER(word) RTF_KEYWORD(word, on_cell_border, 0, 0)

const RtfKeyword rtf_layout_keywords[] = {
    {"par", on_paragraph, 0, 0},
    {"\n", on_paragraph, 0, 0},
    {"\r", on_paragraph, 0, 0},
    {"sect", on_paragraph, 0, 0},
    {"page", on_page, 0, 0},
    {"column", on_page, 0, 0},
    {"pard", on_paragraph_defaults, 0, 0},
    {"tx", on_tab_stop, 0, 0},
    {"cbpat", on_box_colour, false, offsetof(RtfBox, background)},
    {"cfpat", on_box_colour, false, offsetof(RtfBox, shade_colour)},
    PARAGRAPH("shading", box.shade, RTF_PARAMETER),
    PARAGRAPH("contextualspace", contextual_spacing, true),
    PARAGRAPH("ql", alignment, RTF_ALIGN_LEFT),
    PARAGRAPH("qc", alignment, RTF_ALIGN_CENTRE),
    PARAGRAPH("qr", alignment, RTF_ALIGN_RIGHT),
    PARAGRAPH("qj", alignment, RTF_ALIGN_JUSTIFY),
    PARAGRAPH("qd", alignment, RTF_ALIGN_JUSTIFY),
    PARAGRAPH("rtlpar", right_to_left, true),
    PARAGRAPH("ltrpar", right_to_left, false),
    PARAGRAPH("sb", margins[RTF_TOP], RTF_PARAMETER),
    PARAGRAPH("ri", margins[RTF_RIGHT], RTF_PARAMETER),
    PARAGRAPH("sa", margins[RTF_BOTTOM], RTF_PARAMETER),
    PARAGRAPH("li", margins[RTF_LEFT], RTF_PARAMETER),
    PARAGRAPH("fi", first_indent, RTF_PARAMETER),
    PARAGRAPH("intbl", in_table, true),
    PARAGRAPH("itap", table_depth, RTF_PARAMETER),
    PARAGRAPH("ilvl", list_level, RTF_PARAMETER),

    {"cell", on_cell, false, 0},
    {"nestcell", on_cell, true, 0},
    {"row", on_row, false, 0},
    {"nestrow", on_row, true, 0},
    {"nesttableprops", on_nested_row, 0, 0},
    {"trowd", on_row_defaults, 0, 0},
    {"cellx", on_cell_edge, 0, 0},
    {"clcbpat", on_box_colour, true, offsetof(RtfBox, background)},
    {"clcfpat", on_box_colour, true, offsetof(RtfBox, shade_colour)},
    CELL("clshdng", box.shade, RTF_PARAMETER),
    ROW("trleft", left_edge, RTF_PARAMETER),
    ROW("trgaph", padding, RTF_PARAMETER),
    ROW("trrh", height, RTF_PARAMETER),
    ROW("trqc", alignment, RTF_ALIGN_CENTRE),
    ROW("trqr", alignment, RTF_ALIGN_RIGHT),
    ROW("rtlrow", right_to_left, true),
    ROW("taprtl", right_to_left, true),
    CELL("clmrg", joins_left, true),
    CELL("clvmrg", joins_above, true),
    CELL("clvertalc", alignment, RTF_CELL_MIDDLE),
    CELL("clvertalb", alignment, RTF_CELL_BOTTOM),

    {"brdrt", on_paragraph_border, 1 << RTF_TOP, 0},
    {"brdrr", on_paragraph_border, 1 << RTF_RIGHT, 0},
    {"brdrb", on_paragraph_border, 1 << RTF_BOTTOM, 0},
    {"brdrl", on_paragraph_border, 1 << RTF_LEFT, 0},
    {"box", on_paragraph_border, ALL_SIDES, 0},
    {"clbrdrt", on_cell_border, 1 << RTF_TOP, 0},
    {"clbrdrr", on_cell_border, 1 << RTF_RIGHT, 0},
    {"clbrdrb", on_cell_border, 1 << RTF_BOTTOM, 0},
    {"clbrdrl", on_cell_border, 1 << RTF_LEFT, 0},
    /* These borders are not rendered, but their width and style must not apply to the last one. */
    UNUSED_BORDER("trbrdrt"),
    UNUSED_BORDER("trbrdrr"),
    UNUSED_BORDER("trbrdrb"),
    UNUSED_BORDER("trbrdrl"),
    UNUSED_BORDER("trbrdrh"),
    UNUSED_BORDER("trbrdrv"),
    UNUSED_BORDER("cldglu"),
    UNUSED_BORDER("cldgll"),
    UNUSED_BORDER("brdrbtw"),
    UNUSED_BORDER("brdrbar"),
    UNUSED_BORDER("chbrdr"),
    BORDER("brdrw", width, RTF_PARAMETER),
    BORDER("brdrcf", colour, RTF_PARAMETER),
    BORDER("brdrnone", line, RTF_LINE_NONE),
    BORDER("brdrnil", line, RTF_LINE_NONE),
    BORDER("brdrs", line, RTF_LINE_SOLID),
    BORDER("brdrth", line, RTF_LINE_SOLID),
    BORDER("brdrhair", line, RTF_LINE_SOLID),
    BORDER("brdrinset", line, RTF_LINE_SOLID),
    BORDER("brdroutset", line, RTF_LINE_SOLID),
    BORDER("brdremboss", line, RTF_LINE_SOLID),
    BORDER("brdrengrave", line, RTF_LINE_SOLID),
    BORDER("brdrwavy", line, RTF_LINE_SOLID),
    BORDER("brdrdb", line, RTF_LINE_DOUBLE),
    BORDER("brdrtriple", line, RTF_LINE_DOUBLE),
    BORDER("brdrtnthsg", line, RTF_LINE_DOUBLE),
    BORDER("brdrthtnsg", line, RTF_LINE_DOUBLE),
    BORDER("brdrdot", line, RTF_LINE_DOTTED),
    BORDER("brdrdash", line, RTF_LINE_DASHED),
    BORDER("brdrdashsm", line, RTF_LINE_DASHED),
    BORDER("brdrdashd", line, RTF_LINE_DASHED),
    BORDER("brdrdashdd", line, RTF_LINE_DASHED),
    {0},
};
