/* See paragraph.h. */
#include "rtf/paragraph.h"

#include <string.h>

#include "html/html.h"
#include "rtf/style.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    TWIPS_PER_PIXEL = 15
};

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
    rtf_style_colour(html, "color", format->colour);
    rtf_style_colour(html, "background-color", format->background);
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
    if (format->link != paragraph->run.link)
        close_elements(paragraph);
    if (format->link != paragraph->run.link)
        open_link(paragraph, format->link);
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
