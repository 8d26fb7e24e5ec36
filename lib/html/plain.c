/* HTML as plain text. */
#include <string.h>

#include "html/html.h"
#include "html/token.h"
#include "util/text.h"

#define NO_BREAK_SPACE "\xC2\xA0"
#define PARAGRAPHS " p h1 h2 h3 h4 h5 h6 blockquote pre table ul ol dl "
#define LINES " div tr li dt dd hr address center caption form section article header footer "
#define REPLACED_ELEMENTS " img svg object embed iframe video audio input "
#define VOID_ELEMENTS " area base br col embed hr img input link meta param source track wbr "

enum {
    MAX_LIST_DEPTH = 8 /* deeper lists look like the last */
};

typedef struct {
    GString *out;
    size_t line_ends; /* wanted before the next text */
    char separator;   /* wanted before the next text on this line, or NUL */
    bool outline;     /* with the marks of html_to_outline */
    bool preformatted;
    bool tight; /* in one of Word's paragraphs, which have no margin */
    char *link;
    size_t link_mark; /* the offsets of its mark and its content */
    size_t link_start;
    size_t list_depth;
    uint32_t next_item[MAX_LIST_DEPTH + 1]; /* 0 in a list without numbers */
} Writer;

static size_t trailing_line_ends(const GString *out)
{
    size_t count = 0;

    while (count < 2 && count < out->len && out->str[out->len - 1 - count] == '\n')
        count++;
    return count;
}

static void flush_spacing(Writer *writer)
{
    GString *out = writer->out;

    if (writer->line_ends == 0 && writer->separator == '\0')
        return;
    if (out->len > 0) {
        for (size_t count = trailing_line_ends(out); count < writer->line_ends; count++)
            g_string_append_c(out, '\n');
        if (writer->separator != '\0' && !g_ascii_isspace(out->str[out->len - 1]))
            g_string_append_c(out, writer->separator);
    }
    writer->line_ends = 0;
    writer->separator = '\0';
}

static void write_text(Writer *writer, HtmlSpan span)
{
    g_autofree char *text = html_span_decode(span);

    if (writer->outline)
        g_strdelimit(text, HTML_MARKS, ' ');
    for (const char *at = text; *at != '\0'; at++) {
        if (g_ascii_isspace(*at) && !writer->preformatted) {
            writer->separator = writer->separator != '\0' ? writer->separator : ' ';
            continue;
        }
        flush_spacing(writer);
        if (at[0] == NO_BREAK_SPACE[0] && at[1] == NO_BREAK_SPACE[1]) {
            g_string_append_c(writer->out, ' ');
            at++;
        } else if (*at != '\r') {
            g_string_append_c(writer->out, *at);
        }
    }
}

/* `value` may be NULL. */
static void write_mark(Writer *writer, char mark, const char *value)
{
    g_autofree char *line = text_one_line(value != NULL ? value : "");

    flush_spacing(writer);
    g_string_append_printf(writer->out, "%c%s%c", mark, line, HTML_MARK_END);
}

/* Shows where a link leads, unless its text already does. */
static void end_link(Writer *writer)
{
    g_autofree char *link = g_steal_pointer(&writer->link);

    if (link == NULL)
        return;
    if (writer->out->len == writer->link_start) {
        if (writer->outline)
            g_string_truncate(writer->out, writer->link_mark);
        return;
    }
    if (writer->outline) {
        g_string_append_c(writer->out, HTML_MARK_LINK_END);
        return;
    }
    g_autofree char *words = g_strstrip(g_strdup(writer->out->str + writer->link_start));
    g_autofree char *target = text_one_line(link);
    const char *found = strstr(target, words);

    if (found == NULL || strspn(found + strlen(words), "/") != strlen(found + strlen(words)))
        g_string_append_printf(writer->out, " <%s>", target);
}

static void start_link(Writer *writer, const HtmlToken *token)
{
    g_autofree char *link = html_attribute(token, "href");

    if (writer->outline && link != NULL) {
        flush_spacing(writer);
        writer->link_mark = writer->out->len;
        write_mark(writer, HTML_MARK_LINK, link);
    } else if (!text_has_prefix(link, "http") && !text_has_prefix(link, "ftp:") &&
               !text_has_prefix(link, "mailto:")) {
        return;
    }
    writer->link = g_steal_pointer(&link);
    writer->link_start = writer->out->len;
}

/* Word continues an interrupted list with a start or value attribute. */
static uint32_t item_number(const HtmlToken *token, const char *attribute, uint32_t otherwise)
{
    g_autofree char *text = html_attribute(token, attribute);
    guint64 number;

    return text != NULL && g_ascii_string_to_unsigned(text, 10, 1, INT32_MAX, &number, NULL)
               ? (uint32_t)number
               : otherwise;
}

static void start_item(Writer *writer, const HtmlToken *token)
{
    const size_t depth = MIN(writer->list_depth, MAX_LIST_DEPTH);

    flush_spacing(writer);
    if (writer->outline) {
        g_string_append_c(writer->out, HTML_MARK_ITEM);
        return;
    }
    for (size_t i = 1; i < depth; i++)
        g_string_append(writer->out, "  ");
    if (writer->next_item[depth] == 0) {
        g_string_append(writer->out, "* ");
        return;
    }
    writer->next_item[depth] = item_number(token, "value", writer->next_item[depth]);
    g_string_append_printf(writer->out, "%u. ", writer->next_item[depth]++);
}

static void write_block_edge(Writer *writer, const HtmlToken *token)
{
    const bool is_list = html_span_in(token->name, " ul ol ");
    const bool is_paragraph = html_span_in(token->name, " p ");

    if (is_paragraph && token->kind == HTML_OPEN) {
        g_autofree char *style = html_attribute(token, "class");

        writer->tight = text_has_prefix(style, "Mso");
    }
    if (is_list && token->kind == HTML_CLOSE && writer->list_depth > 0)
        writer->list_depth--;
    const bool tight = (is_paragraph && writer->tight) || writer->list_depth > 0;

    if (html_span_in(token->name, PARAGRAPHS))
        writer->line_ends = MAX(writer->line_ends, tight ? 1 : 2);
    else if (html_span_in(token->name, LINES))
        writer->line_ends = MAX(writer->line_ends, 1);
    if (is_list && token->kind == HTML_OPEN) {
        writer->list_depth++;
        writer->next_item[MIN(writer->list_depth, MAX_LIST_DEPTH)] =
            html_span_in(token->name, " ol ") ? item_number(token, "start", 1) : 0;
    }
}

static void write_tag(Writer *writer, const HtmlToken *token)
{
    const bool opens = token->kind == HTML_OPEN;

    /* Most of Word's tags, which need none of the tests below. */
    if (html_span_in(token->name, " span o:p "))
        return;
    write_block_edge(writer, token);
    if (html_span_in(token->name, " pre ")) {
        writer->preformatted = opens;
    } else if (html_span_in(token->name, " a ")) {
        end_link(writer);
        if (opens)
            start_link(writer, token);
    } else if (html_span_in(token->name, " br ")) {
        writer->separator = '\0';
        flush_spacing(writer);
        g_string_append_c(writer->out, '\n');
    } else if (opens && html_span_in(token->name, " td th ")) {
        writer->separator = '\t';
    } else if (opens && html_span_in(token->name, " li ")) {
        start_item(writer, token);
    } else if (opens && writer->outline && html_span_in(token->name, REPLACED_ELEMENTS)) {
        g_autofree char *description = html_attribute(token, "alt");

        write_mark(writer, HTML_MARK_PICTURE, description);
    }
}

static bool is_hidden(const HtmlToken *token)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan value;

    while (html_next_attribute(&rest, &name, &value)) {
        if (html_span_in(name, " hidden "))
            return true;
        if (!html_span_in(name, " style "))
            continue;
        g_autofree char *style = html_span_decode(value);
        g_autoptr(GString) compact = g_string_new(";");

        for (const char *at = style; *at != '\0'; at++) {
            if (!g_ascii_isspace(*at))
                g_string_append_c(compact, g_ascii_tolower(*at));
        }
        if (strstr(compact->str, ";display:none") != NULL)
            return true;
    }
    return false;
}

static bool same_name(HtmlSpan a, HtmlSpan b)
{
    return a.end - a.start == b.end - b.start &&
           g_ascii_strncasecmp(a.start, b.start, (size_t)(a.end - a.start)) == 0;
}

/* Advances past the element that `token` opens. The next block also ends a paragraph. */
static void skip_element(HtmlSpan *rest, HtmlToken *token)
{
    const HtmlSpan name = token->name;
    const bool is_paragraph = html_span_in(name, " p ");

    for (size_t depth = !html_span_in(name, VOID_ELEMENTS); depth > 0;) {
        const HtmlSpan before = *rest;

        if (!html_next_token(rest, token))
            return;
        if (token->kind != HTML_OPEN && token->kind != HTML_CLOSE)
            continue;
        if (is_paragraph && html_span_in(token->name, PARAGRAPHS LINES "td th ")) {
            *rest = before;
            return;
        }
        if (same_name(token->name, name))
            depth = token->kind == HTML_OPEN ? depth + 1 : depth - 1;
    }
}

static char *render(const char *html, bool outline)
{
    Writer writer = {.out = g_string_new(NULL), .outline = outline};
    HtmlSpan rest = html_span(html);
    HtmlToken token = {0};

    while (html_next_token(&rest, &token)) {
        if (token.kind == HTML_TEXT)
            write_text(&writer, token.whole);
        else if (token.kind == HTML_OPEN && is_hidden(&token))
            skip_element(&rest, &token);
        else if (token.kind == HTML_OPEN || token.kind == HTML_CLOSE)
            write_tag(&writer, &token);
    }
    end_link(&writer);
    g_string_truncate(writer.out, strlen(g_strchomp(writer.out->str)));
    if (writer.out->len > 0)
        g_string_append_c(writer.out, '\n');
    return g_string_free(writer.out, FALSE);
}

char *html_to_text(const char *html)
{
    return render(html, false);
}

char *html_to_outline(const char *html)
{
    return render(html, true);
}

static void append_attribute(GString *out, const HtmlToken *token, const char *name)
{
    g_autofree char *value = html_attribute(token, name);

    if (value != NULL && !text_has_prefix(value, "cid:"))
        g_string_append_printf(out, "\n%s\n", value);
}

/* Outlook shows what <!--[if mso]> holds, but for Office's settings in an xml element. */
static void append_conditional(GString *out, HtmlSpan comment)
{
    HtmlToken token = {0};

    comment.start = memchr(comment.start, '>', (size_t)(comment.end - comment.start));
    if (comment.start == NULL)
        return;
    comment.start++;
    while (html_next_token(&comment, &token)) {
        g_autofree char *text = token.kind == HTML_TEXT ? html_span_decode(token.whole) : NULL;

        if (text != NULL)
            g_string_append(out, text);
        else if (token.kind == HTML_OPEN && html_span_in(token.name, " xml "))
            skip_element(&comment, &token);
        else if (html_span_in(token.name, PARAGRAPHS LINES "br td th "))
            g_string_append_c(out, '\n');
    }
    g_string_append_c(out, '\n');
}

/* With `out` for `aside`, hidden elements stay in their place. */
static void append_words(GString *out, GString *aside, HtmlSpan rest)
{
    HtmlToken token = {0};

    while (html_next_token(&rest, &token)) {
        const bool opens = token.kind == HTML_OPEN;

        if (token.kind == HTML_TEXT) {
            g_autofree char *text = html_span_decode(token.whole);

            g_string_append(out, text);
        } else if (opens && out != aside && is_hidden(&token)) {
            const char *start = token.whole.start;

            skip_element(&rest, &token);
            append_words(aside, aside, (HtmlSpan){start, rest.start});
            g_string_append_c(aside, '\n');
        } else if (opens && html_span_in(token.name, " a area ")) {
            append_attribute(aside, &token, "href");
        } else if (opens && html_span_in(token.name, " img ")) {
            append_attribute(aside, &token, "alt");
        } else if (opens && html_span_in(token.name, " input ")) {
            append_attribute(aside, &token, "value");
        } else if (token.kind == HTML_RAW && html_span_in(token.name, " title ")) {
            g_autofree char *title = html_span_decode(token.whole);

            g_string_append_printf(aside, "\n%s\n", title);
        } else if (token.kind == HTML_COMMENT && text_has_prefix(token.whole.start, "<!--[if")) {
            append_conditional(aside, token.whole);
        } else if ((opens || token.kind == HTML_CLOSE) &&
                   html_span_in(token.name, PARAGRAPHS LINES "br td th option button ")) {
            g_string_append_c(out, '\n');
        }
    }
}

char *html_to_words(const char *html)
{
    GString *out = g_string_new(NULL);
    g_autoptr(GString) aside = g_string_new("\n");

    append_words(out, aside, html_span(html));
    return g_string_free(g_string_append(out, aside->str), FALSE);
}
