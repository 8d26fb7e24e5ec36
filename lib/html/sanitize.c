/* The elements and attributes that a mail may keep. See sanitize.h. */
#include "html/sanitize.h"

#include <string.h>

#include "html/html.h"
#include "util/text.h"

enum {
    LONGEST_WORD = 60 /* longer than any reference */
};

/* Those that are closed for a mail that leaves them open. No other can be closed inside a table. */
static const char *const containers[] = {
    "table", "div",  "blockquote", "center", "ul",     "ol",     "dl",  "pre",  "h1",  "h2",
    "h3",    "h4",   "h5",         "h6",     "a",      "b",      "big", "code", "em",  "font",
    "i",     "nobr", "s",          "small",  "strike", "strong", "tt",  "u",    "span"};

static const char other_elements[] =
    " abbr address bdi bdo br caption cite col colgroup dd del dfn dt hr ins kbd li mark p q rp rt "
    "ruby samp sub sup tbody td tfoot th thead tr var wbr ";

/* These are written as div. Any element that no list names gives way to its content. */
static const char blocks[] = " article aside details fieldset figcaption figure footer form header "
                             "legend main marquee nav option section summary textarea ";

static const char plain_attributes[] =
    " align alt bgcolor border bordercolor cellpadding cellspacing class clear color colspan dir "
    "face height hspace id lang noshade nowrap rowspan size span start type valign value vspace "
    "width ";

typedef struct {
    GString *out;
    const Sanitizer *sanitizer;
    size_t open[G_N_ELEMENTS(containers)];
} Writer;

static void append_attribute(GString *out, const char *name, const char *value)
{
    g_string_append_printf(out, " %s=\"", name);
    html_append_escaped(out, value);
    g_string_append_c(out, '"');
}

/* SVG is no such picture: it is a document, which can run when it is opened alone. */
static bool is_inline_picture(const char *url)
{
    static const char *const starts[] = {"data:image/png;", "data:image/jpeg;", "data:image/jpg;",
                                         "data:image/gif;", "data:image/webp;", "data:image/bmp;"};

    for (size_t i = 0; i < G_N_ELEMENTS(starts); i++) {
        if (text_has_prefix(url, starts[i]))
            return true;
    }
    return false;
}

static void append_style(const Writer *writer, const char *css)
{
    g_autoptr(GString) kept = g_string_new(NULL);

    css_sanitize_declarations(kept, writer->sanitizer, html_span(css));
    append_attribute(writer->out, "style", kept->str);
}

static void append_attributes(const Writer *writer, const HtmlToken *token)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan encoded;

    while (html_next_attribute(&rest, &name, &encoded)) {
        g_autofree char *value = html_span_decode(encoded);

        if (html_span_in(name, plain_attributes)) {
            g_autofree char *lower = g_ascii_strdown(name.start, name.end - name.start);

            append_attribute(writer->out, lower, value);
        } else if (html_span_in(name, " style ")) {
            append_style(writer, value);
        } else if (html_span_in(name, " background ")) {
            const char *picture = css_picture(writer->sanitizer, value);

            if (picture != NULL)
                append_attribute(writer->out, "background", picture);
        } else if (html_span_in(name, " href ") && html_span_in(token->name, " a ")) {
            /* A browser connects to a link's host as soon as the pointer rests on it. */
            append_attribute(writer->out, "title", value);
            if (*value != '#' && *value != '\0')
                g_ptr_array_add(writer->sanitizer->withheld, g_steal_pointer(&value));
        }
    }
}

/* A picture that is left out keeps its size and its description. */
static void append_picture(const Writer *writer, const HtmlToken *token)
{
    g_autofree char *url = html_attribute(token, "src");
    const char *picture =
        url == NULL || is_inline_picture(url) ? url : css_picture(writer->sanitizer, url);

    g_string_append(writer->out, "<img");
    if (picture != NULL)
        append_attribute(writer->out, "src", picture);
    else
        append_attribute(writer->out, "title", "This picture is not shown");
    append_attributes(writer, token);
    g_string_append(writer->out, picture != NULL ? ">" : " alt=\"picture\">");
}

/* What a field or a button says is part of the mail. */
static void append_control(GString *out, const HtmlToken *token)
{
    g_autofree char *value = html_attribute(token, "value");
    g_autofree char *type = html_attribute(token, "type");

    if (value == NULL || text_equal(type, "hidden"))
        return;
    html_append_escaped(g_string_append_c(out, '['), value);
    g_string_append_c(out, ']');
}

static void append_tag(Writer *writer, const HtmlToken *token)
{
    g_autofree char *name =
        html_span_in(token->name, blocks)
            ? g_strdup("div")
            : g_ascii_strdown(token->name.start, token->name.end - token->name.start);
    size_t *open = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(containers) && open == NULL; i++)
        open = strcmp(name, containers[i]) == 0 ? &writer->open[i] : NULL;
    if (open == NULL ? !html_span_in(token->name, other_elements)
                     : token->kind == HTML_CLOSE && *open == 0)
        return;
    if (open != NULL)
        *open = token->kind == HTML_OPEN ? *open + 1 : *open - 1;
    g_string_append(g_string_append(writer->out, token->kind == HTML_OPEN ? "<" : "</"), name);
    if (token->kind == HTML_OPEN)
        append_attributes(writer, token);
    g_string_append_c(writer->out, '>');
}

/*
 * References stay as they are, since a browser knows more of them than we do. A very long word may
 * be broken, or it would push its table off the paper.
 */
static void append_text(GString *out, HtmlSpan text)
{
    size_t unbroken = 0;

    for (const char *at = text.start; at < text.end; at++) {
        unbroken = g_ascii_isgraph(*at) && *at != '&' ? unbroken + 1 : 0;
        if (*at == '<')
            g_string_append(out, "&lt;");
        else
            g_string_append_c(out, *at);
        if (unbroken > 0 && unbroken % LONGEST_WORD == 0)
            g_string_append(out, "<wbr>");
    }
}

static void append_body_colour(GString *css, const HtmlToken *body, const char *attribute,
                               const char *property)
{
    g_autofree char *colour = html_attribute(body, attribute);

    if (colour == NULL)
        return;
    const bool lacks_hash =
        *colour != '\0' && colour[strspn(colour, "0123456789abcdefABCDEF")] == 0;

    g_string_append_printf(css, "%s:%s%s;", property, lacks_hash ? "#" : "", colour);
}

/* The div that stands for the body element, with the look of the first one. */
static void open_body(const Writer *writer, HtmlSpan rest)
{
    g_autoptr(GString) css = g_string_new(NULL);
    HtmlToken body = {0};

    while (html_next_token(&rest, &body)) {
        if (body.kind == HTML_OPEN && html_span_in(body.name, " body "))
            break;
    }
    g_string_append(writer->out, "<div class=\"body\"");
    if (body.kind == HTML_OPEN && html_span_in(body.name, " body ")) {
        g_autofree char *style = html_attribute(&body, "style");

        append_body_colour(css, &body, "bgcolor", "background-color");
        append_body_colour(css, &body, "text", "color");
        append_style(writer, g_string_append(css, style != NULL ? style : "")->str);
        append_attributes(writer, &body);
    }
    g_string_append_c(writer->out, '>');
}

void html_sanitize(GString *out, const Sanitizer *sanitizer, const char *html)
{
    Writer writer = {.out = out, .sanitizer = sanitizer};
    HtmlSpan rest = html_span(html);

    open_body(&writer, rest);
    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        if (token.kind == HTML_TEXT) {
            append_text(out, token.whole);
        } else if (token.kind == HTML_RAW && html_span_in(token.name, " style ")) {
            css_sanitize_sheet(g_string_append(out, "<style>"), sanitizer, token.whole);
            g_string_append(out, "</style>");
        } else if (token.kind == HTML_OPEN && html_span_in(token.name, " img image ")) {
            append_picture(&writer, &token);
        } else if (token.kind == HTML_OPEN && html_span_in(token.name, " input ")) {
            append_control(out, &token);
        } else if (token.kind == HTML_OPEN || token.kind == HTML_CLOSE) {
            append_tag(&writer, &token);
        }
    }
    for (size_t i = 0; i < G_N_ELEMENTS(containers); i++) {
        for (; writer.open[i] > 0; writer.open[i]--)
            g_string_append_printf(out, "</%s>", containers[i]);
    }
    g_string_append(out, "</div>");
}
