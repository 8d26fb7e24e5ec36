/* HTML as plain text. */
#include <string.h>

#include "html/html.h"
#include "html/token.h"
#include "util/base64.h"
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

/* A link to a shared file has the file's name with percent escapes. */
static void append_value(GString *out, HtmlSpan span)
{
    g_autofree char *value = html_span_decode(span);
    g_autofree char *plain = strchr(value, '%') != NULL ? g_uri_unescape_string(value, NULL) : NULL;

    g_string_append_c(g_string_append(g_string_append_c(out, '\n'), value), '\n');
    if (plain != NULL && g_utf8_validate(plain, -1, NULL))
        g_string_append_c(g_string_append(out, plain), '\n');
}

/* Other meta elements, such as the generator and the viewport, are meant for programs. */
static bool describes_page(const HtmlToken *meta)
{
    g_autofree char *name = html_attribute(meta, "name");
    g_autofree char *key = name != NULL ? g_steal_pointer(&name) : html_attribute(meta, "property");

    if (key == NULL)
        return false;
    const char *word = key + strcspn(key, ":.");

    return html_span_in(html_span(*word != '\0' ? word + 1 : key),
                        " description keywords author creator title subject abstract summary"
                        " copyright comment ");
}

static bool starts_with(HtmlSpan span, const char *prefix)
{
    return (size_t)(span.end - span.start) >= strlen(prefix) && text_has_prefix(span.start, prefix);
}

static bool is_link(const HtmlToken *token, HtmlSpan target)
{
    const bool is_file =
        starts_with(target, "data:") && memmem(target.start, (size_t)(target.end - target.start),
                                               ";base64,", strlen(";base64,")) != NULL;

    return !is_file && !starts_with(target, "cid:") && !html_span_in(token->name, " link base ");
}

static void append_attributes(GString *out, const HtmlToken *token)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan value;

    /* An address in angle brackets that the sender's program did not escape. */
    if (memchr(token->name.start, '@', (size_t)(token->name.end - token->name.start)) != NULL)
        append_value(out, token->name);
    while (html_next_attribute(&rest, &name, &value)) {
        if (html_span_in(name,
                         " alt title aria-label label placeholder summary value string srcdoc ") ||
            (html_span_in(name, " href ") && is_link(token, value)) ||
            (html_span_in(name, " content ") && describes_page(token)))
            append_value(out, value);
    }
}

/* Outlook shows what <!--[if mso]> holds. */
static bool is_conditional(const HtmlToken *comment)
{
    return starts_with(comment->whole, "<!--[if");
}

/* What lies between the marks. It is empty for a declaration, and for what editors leave behind. */
static HtmlSpan comment_content(const HtmlToken *comment)
{
    HtmlSpan span = comment->whole;

    if (starts_with(span, "<![CDATA["))
        return (HtmlSpan){span.start + strlen("<![CDATA["), span.end};
    if (!starts_with(span, "<!--") || starts_with(span, "<!--[endif]") ||
        starts_with(span, "<!--StartFragment-") || starts_with(span, "<!--EndFragment-"))
        return (HtmlSpan){span.end, span.end};
    const char *close = memchr(span.start, '>', (size_t)(span.end - span.start));

    span.start = is_conditional(comment) && close != NULL ? close + 1 : span.start + strlen("<!--");
    if (span.end - span.start >= 3 && memcmp(span.end - 3, "-->", 3) == 0)
        span.end -= 3;
    return span;
}

/* A comment may hold markup. Office keeps its settings there, in an xml element. */
static void append_comment(GString *out, HtmlSpan rest)
{
    g_autoptr(GString) attributes = g_string_new("\n");
    HtmlToken token = {0};

    while (html_next_token(&rest, &token)) {
        /* A "<" in prose opens a tag that never ends. */
        if (token.kind == HTML_TEXT || (token.kind == HTML_OPEN && token.whole.end[-1] != '>')) {
            html_append_decoded(out, token.whole);
        } else if (token.kind == HTML_COMMENT) {
            html_append_decoded(out, comment_content(&token));
        } else if (token.kind == HTML_OPEN && html_span_in(token.name, " xml ")) {
            skip_element(&rest, &token);
        } else if (token.kind != HTML_RAW) {
            append_attributes(attributes, &token);
            if (html_span_in(token.name, PARAGRAPHS LINES "br td th "))
                g_string_append_c(out, '\n');
        }
    }
    g_string_append(out, attributes->str);
}

void html_append_unshown(GString *out, const HtmlToken *token)
{
    if (token->kind == HTML_OPEN)
        append_attributes(out, token);
    else if (token->kind == HTML_COMMENT)
        append_comment(out, comment_content(token));
}

/* With `out` for `aside`, hidden elements stay in their place. */
static void append_words(GString *out, GString *aside, GString *comments, HtmlSpan rest)
{
    HtmlToken token = {0};

    while (html_next_token(&rest, &token)) {
        const bool has_attributes =
            token.kind == HTML_OPEN && token.attributes.start < token.attributes.end;

        if (token.kind == HTML_TEXT) {
            html_append_decoded(out, token.whole);
        } else if (has_attributes && out != aside && is_hidden(&token)) {
            const char *start = token.whole.start;

            skip_element(&rest, &token);
            append_words(aside, aside, comments, (HtmlSpan){start, rest.start});
            g_string_append_c(aside, '\n');
        } else if (token.kind == HTML_RAW) {
            if (html_span_in(token.name, " title "))
                append_value(aside, token.whole);
        } else if (token.kind == HTML_COMMENT) {
            html_append_unshown(is_conditional(&token) ? aside : comments, &token);
        } else {
            if (token.kind == HTML_OPEN)
                append_attributes(aside, &token);
            if (html_span_in(token.name, PARAGRAPHS LINES "br td th option button "))
                g_string_append_c(out, '\n');
        }
    }
}

char *html_to_words(const char *html, GString *comments)
{
    GString *out = g_string_new(NULL);
    g_autoptr(GString) aside = g_string_new("\n");

    append_words(out, aside, comments, html_span(html));
    return g_string_free(g_string_append(out, aside->str), FALSE);
}

GPtrArray *html_inline_files(const char *html)
{
    const ptrdiff_t mark = strlen(";base64");
    GPtrArray *files = NULL;

    for (const char *at = html; (at = strstr(at, "data:")) != NULL;) {
        const char *type = at + strlen("data:");

        at = type + strcspn(type, ",:\"'<> \r\n");
        if (*at != ',' || at - type < mark || !text_has_prefix(at - mark, ";base64"))
            continue;
        const bool is_font = memmem(type, (size_t)(at - type), "font", strlen("font")) != NULL;
        const HtmlSpan digits = {at + 1, at + strcspn(at, "\"')<>")};

        at = digits.end;
        if (is_font)
            continue;
        g_autofree char *text = html_span_decode(digits);
        g_autofree char *unescaped = g_uri_unescape_string(text, NULL);
        const char *base64 = unescaped != NULL ? unescaped : text;

        if (files == NULL)
            files = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
        g_ptr_array_add(files, base64_decode(base64, strlen(base64)));
    }
    return files;
}
