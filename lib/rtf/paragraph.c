/*
 * The content of a paragraph, and its CSS. Styles are inline because mail clients discard style
 * sheets. See document.h.
 */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "html/html.h"
#include "rtf/document.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    TWIPS_PER_PIXEL = 15
};

#define ATTRIBUTE_START " style=\""

enum {
    TWIPS_PER_POINT = 20,
    THINNEST_LINE = 15, /* one pixel */
    THICKEST_LINE = 255,
    FULL_SHADE = 10000,
    WHITE = 0xFFFFFF,
    DARK = 80, /* a brightness, of 255 */
    MIN_CONTRAST = 115,
    DEFAULT_HALF_POINTS = 24,
    MAX_HALF_POINTS = 3276
};

size_t rtf_style_begin(GString *out)
{
    return g_string_append(out, ATTRIBUTE_START)->len;
}

bool rtf_style_end(GString *out, size_t start)
{
    if (out->len == start) {
        g_string_truncate(out, start - strlen(ATTRIBUTE_START));
        return false;
    }
    out->str[out->len - 1] = '"';
    return true;
}

/* Formats with integers, so that the locale cannot turn the decimal point into a comma. */
static void append_points(GString *out, int32_t twips)
{
    const int hundredths = abs(twips) % TWIPS_PER_POINT * 100 / TWIPS_PER_POINT;
    char text[sizeof "-2147483648.00"];
    int length =
        snprintf(text, sizeof text, "%s%d", twips < 0 ? "-" : "", abs(twips) / TWIPS_PER_POINT);

    if (hundredths != 0) {
        text[length++] = '.';
        text[length++] = (char)('0' + hundredths / 10);
    }
    if (hundredths % 10 != 0)
        text[length++] = (char)('0' + hundredths % 10);
    g_string_append(g_string_append_len(out, text, length), "pt");
}

void rtf_style_length(GString *out, const char *property, int32_t twips)
{
    if (twips == 0)
        return;
    g_string_append_c(g_string_append(out, property), ':');
    append_points(out, twips);
    g_string_append_c(out, ';');
}

static void append_colour(GString *out, const char *property, int32_t colour)
{
    if (colour != 0)
        g_string_append_printf(out, "%s:#%06x;", property, (unsigned)(colour - RTF_COLOUR_SET));
}

static void append_border(GString *out, const char *property, const RtfBorder *border)
{
    static const char *const lines[] = {"none", "solid", "double", "dotted", "dashed"};
    const int32_t width = CLAMP(border->width, THINNEST_LINE, THICKEST_LINE);

    if (border->line == RTF_LINE_NONE)
        return;
    g_string_append_c(g_string_append(out, property), ':');
    /* RTF gives the width of each stroke, and CSS that of both and the gap. */
    append_points(out, border->line == RTF_LINE_DOUBLE ? 3 * width : width);
    g_string_append(g_string_append_c(out, ' '), lines[border->line]);
    if (border->colour != 0)
        g_string_append_printf(out, " #%06x", (unsigned)(border->colour - RTF_COLOUR_SET));
    g_string_append_c(out, ';');
}

/* From 0 to 255, as the eye weighs red, green and blue. */
static int32_t brightness(int32_t colour)
{
    return (299 * (colour >> 16 & 0xFF) + 587 * (colour >> 8 & 0xFF) + 114 * (colour & 0xFF)) /
           1000;
}

bool rtf_style_contrasts(int32_t colour, int32_t background)
{
    return abs(brightness(colour) - brightness(background != 0 ? background : WHITE)) >=
           MIN_CONTRAST;
}

static void append_background(GString *out, const RtfBox *box)
{
    const int32_t paper = box->background != 0 ? box->background : WHITE;
    const int32_t shade = CLAMP(box->shade, 0, FULL_SHADE);
    int32_t colour = RTF_COLOUR_SET;

    if (box->background == 0 && shade == 0)
        return;
    for (int i = 0; i < 3; i++) {
        const int32_t under = paper >> 8 * i & 0xFF;
        const int32_t over = box->shade_colour >> 8 * i & 0xFF;
        const int32_t mixed = under + (over - under) * shade / FULL_SHADE;

        colour |= mixed << 8 * i;
    }
    append_colour(out, "background-color", colour);
    /* As in Word, the automatic colour of text is the one that can be read. */
    g_string_append(out, brightness(colour) < DARK ? "color:#ffffff;" : "color:#000000;");
}

void rtf_style_box(GString *out, const RtfBox *box)
{
    static const char *const sides[] = {"border-top", "border-right", "border-bottom",
                                        "border-left"};
    const RtfBorder *borders = box->borders;

    if (memcmp(borders, borders + 1, (RTF_SIDES - 1) * sizeof *borders) == 0) {
        append_border(out, "border", borders);
    } else {
        for (int side = 0; side < RTF_SIDES; side++)
            append_border(out, sides[side], &borders[side]);
    }
    append_background(out, box);
}

void rtf_style_alignment(GString *out, int32_t alignment)
{
    static const char *const declarations[] = {"", "text-align:left;", "text-align:center;",
                                               "text-align:right;", "text-align:justify;"};

    g_string_append(out, declarations[alignment]);
}

/* Symbol and Wingdings are not named in CSS, because their text has been mapped to Unicode. */
static const RtfFont *css_font(const RtfTextFormat *format)
{
    const RtfFont *font = format != NULL ? format->font : NULL;

    if (font == NULL || font->symbols == SYMBOL_FONT_SYMBOL ||
        font->symbols == SYMBOL_FONT_WINGDINGS)
        return NULL;
    return font->name != NULL || font->generic != NULL ? font : NULL;
}

static int32_t font_twips(const RtfTextFormat *format)
{
    const int32_t half_points = format->half_points > 0 ? format->half_points : DEFAULT_HALF_POINTS;

    return MIN(half_points, MAX_HALF_POINTS) * (TWIPS_PER_POINT / 2);
}

void rtf_style_font(GString *out, const RtfTextFormat *format, const RtfTextFormat *inherited)
{
    const RtfFont *font = css_font(format);
    const RtfFont *outer = css_font(inherited);

    /* One font is often listed several times, once for each script. */
    if (font != NULL && font != outer &&
        (outer == NULL || font->name == NULL || g_strcmp0(font->name, outer->name) != 0)) {
        g_string_append(out, "font-family:");
        if (font->name != NULL) {
            g_string_append(g_string_append_c(out, '\''), font->name);
            g_string_append(out, font->generic != NULL ? "'," : "'");
        }
        if (font->generic != NULL)
            g_string_append(out, font->generic);
        g_string_append_c(out, ';');
    }
    if (inherited == NULL || font_twips(format) != font_twips(inherited))
        rtf_style_length(out, "font-size", font_twips(format));
}

static const struct {
    RtfEffect effect;
    const char *open;
    const char *close;
} elements[] = {
    {RTF_BOLD, "<b>", "</b>"},
    {RTF_ITALIC, "<i>", "</i>"},
    {RTF_UNDERLINE, "<u>", "</u>"},
    {RTF_STRIKE, "<s>", "</s>"},
    {RTF_SUPERSCRIPT, "<sup>", "</sup>"},
    {RTF_SUBSCRIPT, "<sub>", "</sub>"},
};

static void begin_line(RtfParagraph *paragraph)
{
    paragraph->line_empty = true;
    paragraph->space_collapses = true;
    paragraph->column_start = paragraph->html->len;
    paragraph->column_position = 0;
    paragraph->past_tab_stops = false;
}

void rtf_paragraph_reset(RtfParagraph *paragraph)
{
    *paragraph = (RtfParagraph){.html = g_string_truncate(paragraph->html, 0),
                                .text = g_string_truncate(paragraph->text, 0),
                                .url_budget = paragraph->url_budget,
                                .first_line = true};
    begin_line(paragraph);
}

void rtf_paragraph_init(RtfParagraph *paragraph, uint64_t url_budget)
{
    paragraph->url_budget = url_budget;
    paragraph->html = g_string_new(NULL);
    paragraph->text = g_string_new(NULL);
    rtf_paragraph_reset(paragraph);
}

void rtf_paragraph_clear(RtfParagraph *paragraph)
{
    g_string_free(paragraph->html, TRUE);
    g_string_free(paragraph->text, TRUE);
}

static void close_run(RtfParagraph *paragraph)
{
    if (!paragraph->run_open)
        return;
    for (size_t i = G_N_ELEMENTS(elements); i-- > 0;) {
        if (paragraph->run.effects & (int32_t)elements[i].effect)
            g_string_append(paragraph->html, elements[i].close);
    }
    if (paragraph->span_open)
        g_string_append(paragraph->html, "</span>");
    paragraph->run_open = false;
}

bool rtf_link_is_clickable(const char *target)
{
    static const char *const schemes[] = {"http://", "https://", "ftp://", "ftps://", "mailto:",
                                          "tel:",    "sip:",     "sips:",  "callto:", "news:"};

    for (size_t i = 0; i < G_N_ELEMENTS(schemes); i++) {
        if (text_has_prefix(target, schemes[i]))
            return true;
    }
    return false;
}

/* Whether the text of a link already contains its address, with or without percent escapes. */
static bool contains_address(const char *words, const char *target)
{
    const bool has_scheme = rtf_link_is_clickable(target) || text_has_prefix(target, "file:");
    const char *address = has_scheme ? strchr(target, ':') + 1 : target;
    g_autofree char *bare = g_strdup(address + strspn(address, "/"));

    if (g_str_has_suffix(bare, "/"))
        bare[strlen(bare) - 1] = '\0';
    g_autofree char *unescaped = g_uri_unescape_string(bare, NULL);

    return strstr(words, bare) != NULL || (unescaped != NULL && strstr(words, unescaped) != NULL);
}

static void close_elements(RtfParagraph *paragraph)
{
    const char *link = g_steal_pointer(&paragraph->run.link);
    const size_t words_end = paragraph->text->len;

    close_run(paragraph);
    if (link == NULL)
        return;
    if (!contains_address(paragraph->text->str + paragraph->link_start, link))
        g_string_append_printf(paragraph->text, " <%s>", link);
    if (rtf_link_is_clickable(link))
        g_string_append(paragraph->html, "</a>");
    else
        html_append_escaped(paragraph->html, paragraph->text->str + words_end);
}

static void open_link(RtfParagraph *paragraph, const char *link)
{
    if (rtf_link_is_clickable(link)) {
        html_append_escaped(g_string_append(paragraph->html, "<a href=\""), link);
        g_string_append(paragraph->html, "\">");
    }
    paragraph->link_start = paragraph->text->len;
    paragraph->url_budget -= MIN(paragraph->url_budget, strlen(link));
}

static void open_run(RtfParagraph *paragraph, const RtfTextFormat *format)
{
    GString *html = paragraph->html;
    const size_t before = html->len;
    const size_t style = rtf_style_begin(g_string_append(html, "<span"));

    rtf_style_font(html, format, &paragraph->base);
    append_colour(html, "color", format->colour);
    append_colour(html, "background-color", format->background);
    if (format->effects & RTF_CAPITALS)
        g_string_append(html, "text-transform:uppercase;");
    if (format->effects & RTF_SMALL_CAPITALS)
        g_string_append(html, "font-variant:small-caps;");
    paragraph->span_open = rtf_style_end(html, style);
    if (paragraph->span_open)
        g_string_append_c(html, '>');
    else
        g_string_truncate(html, before);
    for (size_t i = 0; i < G_N_ELEMENTS(elements); i++) {
        if (format->effects & (int32_t)elements[i].effect)
            g_string_append(html, elements[i].open);
    }
    paragraph->run = *format;
    paragraph->run_open = true;
}

static void begin(RtfParagraph *paragraph, const RtfTextFormat *format)
{
    if (!paragraph->begun)
        paragraph->base = *format;
    paragraph->begun = true;
}

static void use_format(RtfParagraph *paragraph, const RtfTextFormat *wanted)
{
    RtfTextFormat effective = *wanted;
    const RtfTextFormat *format = &effective;

    if (paragraph->url_budget == 0 && effective.link != paragraph->run.link)
        effective.link = NULL;
    begin(paragraph, format);
    paragraph->line_empty = false;
    if (paragraph->run_open && memcmp(format, &paragraph->run, sizeof *format) == 0)
        return;
    close_run(paragraph);
    if (format->link != paragraph->run.link) {
        close_elements(paragraph);
        if (format->link != NULL)
            open_link(paragraph, format->link);
    }
    open_run(paragraph, format);
}

void rtf_paragraph_open_column(GString *out, int32_t width)
{
    g_string_append(out, "<span style=\"display:inline-block;");
    rtf_style_length(out, "min-width", width);
    g_string_append(out, "text-indent:0\">");
}

/* The distance from the line's start to the next tab stop that the paragraph sets, or 0. */
static int32_t next_tab_stop(const RtfParagraph *paragraph, const RtfParagraphFormat *layout)
{
    const bool is_item = layout->list != 0 || layout->numbered;
    const int32_t first_indent = paragraph->first_line && !is_item ? layout->first_indent : 0;
    const int32_t origin = rtf_leading_indent(layout) + first_indent;
    /* A hanging indent is a tab stop too. */
    int32_t nearest = -first_indent > paragraph->column_position ? -first_indent : 0;

    for (int32_t i = 0; i < layout->tab_stop_count; i++) {
        const int32_t stop = layout->tab_stops[i] - origin;

        if (stop > paragraph->column_position && (nearest == 0 || stop < nearest))
            nearest = stop;
    }
    return nearest;
}

static void add_tab(RtfParagraph *paragraph, const RtfTextFormat *format,
                    const RtfParagraphFormat *layout)
{
    const int32_t stop = paragraph->past_tab_stops ? 0 : next_tab_stop(paragraph, layout);

    if (stop == 0) {
        use_format(paragraph, format);
        g_string_append(paragraph->html, "<span style=\"white-space:pre\">\t</span>");
        paragraph->past_tab_stops = true;
    } else {
        g_autoptr(GString) column = g_string_new(NULL);

        begin(paragraph, format);
        close_elements(paragraph);
        rtf_paragraph_open_column(column, stop - paragraph->column_position);
        g_string_insert(paragraph->html, (gssize)paragraph->column_start, column->str);
        g_string_append(paragraph->html, "&nbsp;</span>");
        paragraph->column_start = paragraph->html->len;
        paragraph->column_position = stop;
        paragraph->line_empty = false;
    }
    g_string_append_c(paragraph->text, '\t');
    paragraph->space_collapses = true;
}

static void add_line_break(RtfParagraph *paragraph, const RtfTextFormat *format)
{
    begin(paragraph, format);
    close_elements(paragraph);
    g_string_append(paragraph->html, "<br>\n");
    g_string_append_c(paragraph->text, '\n');
    paragraph->first_line = false;
    begin_line(paragraph);
}

/* Adds characters up to the next control character, and returns that. */
static const char *add_printable(RtfParagraph *paragraph, const char *start)
{
    const char *next = start;

    for (; !g_ascii_iscntrl(*next); next++) {
        if (*next == ' ' && paragraph->space_collapses) {
            g_string_append(paragraph->html, "&nbsp;");
            paragraph->space_collapses = false;
            continue;
        }
        paragraph->space_collapses = *next == ' ';
        if (*next == '&' || *next == '<' || *next == '>')
            html_append_escaped(paragraph->html, (const char[]){*next, '\0'});
        else
            g_string_append_c(paragraph->html, *next);
    }
    g_string_append_len(paragraph->text, start, next - start);
    return next;
}

void rtf_paragraph_add_text(RtfParagraph *paragraph, const char *text, const RtfTextFormat *format,
                            const RtfParagraphFormat *layout)
{
    while (*text != '\0' && paragraph->html->len <= limit_value(LIMIT_RTF_SIZE)) {
        if (!g_ascii_iscntrl(*text)) {
            use_format(paragraph, format);
            text = add_printable(paragraph, text);
            continue;
        }
        if (*text == '\t')
            add_tab(paragraph, format, layout);
        else if (*text == '\n' || *text == '\v' || (*text == '\r' && text[1] != '\n'))
            add_line_break(paragraph, format);
        text++;
    }
}

void rtf_paragraph_add_image(RtfParagraph *paragraph, const char *content_id, const char *label,
                             int32_t width, int32_t height, const RtfTextFormat *format)
{
    g_autofree char *address = g_uri_escape_string(content_id, "@$=+", FALSE);
    GString *html = paragraph->html;

    use_format(paragraph, format);
    g_string_append_printf(html, "<img src=\"cid:%s\" alt=\"", address);
    if (label != NULL) {
        html_append_escaped(html, label);
        g_string_append(paragraph->text, label);
    }
    g_string_append_c(html, '"');
    if (width >= TWIPS_PER_PIXEL && height >= TWIPS_PER_PIXEL)
        g_string_append_printf(html, " width=\"%d\" height=\"%d\"", width / TWIPS_PER_PIXEL,
                               height / TWIPS_PER_PIXEL);
    g_string_append_c(html, '>');
    paragraph->space_collapses = false;
}

void rtf_paragraph_close(RtfParagraph *paragraph, const RtfTextFormat *format)
{
    begin(paragraph, format);
    close_elements(paragraph);
    /* A browser gives no height to an empty last line. */
    if (paragraph->line_empty)
        g_string_append(paragraph->html, "<br>");
}
