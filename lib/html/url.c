/* The URLs in a document: the resources that it shows in place, and its links. */
#include <string.h>

#include "html/html.h"
#include "html/token.h"
#include "util/text.h"

#define CONDITION "<!--[if"

static void add_url(GHashTable *urls, char *url)
{
    g_autofree char *unescaped = g_uri_unescape_string(g_strstrip(url), NULL);

    g_hash_table_add(urls, g_ascii_strdown(unescaped != NULL ? unescaped : url, -1));
}

static void add_style_urls(GHashTable *urls, HtmlSpan style)
{
    g_autofree char *css = html_span_decode(style);

    for (char *at = css; *at != '\0'; at++) {
        if (g_ascii_tolower(*at) != 'u' || g_ascii_strncasecmp(at, "url(", 4) != 0)
            continue;
        char *url = at + 4;

        at = strchr(url, ')');
        if (at == NULL)
            return;
        *at = '\0';
        add_url(urls, g_strdelimit(url, "\"'", ' '));
    }
}

static void add_tag_urls(GHashTable *urls, const HtmlToken *token)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan value;

    while (html_next_attribute(&rest, &name, &value)) {
        if (html_span_in(name, " src background poster ")) {
            g_autofree char *url = html_span_decode(value);

            add_url(urls, url);
        } else if (html_span_in(name, " style ")) {
            add_style_urls(urls, value);
        }
    }
}

typedef enum {
    SCAN_SHOWN,
    SCAN_LINKED,  /* also link elements and VML */
    SCAN_RELATED, /* also the inside of conditional comments */
} Scan;

/* VML has its own attributes for a picture's other formats. */
static void add_office_urls(GHashTable *urls, const HtmlToken *token)
{
    const bool is_link = html_span_in(token->name, " link ");
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan value;

    while (html_next_attribute(&rest, &name, &value)) {
        if (html_span_in(name, is_link ? " href " : " o:href o:althref ")) {
            g_autofree char *url = html_span_decode(value);

            add_url(urls, url);
        }
    }
}

static bool is_conditional(const HtmlToken *token)
{
    return token->kind == HTML_COMMENT &&
           token->whole.end - token->whole.start > (ptrdiff_t)strlen(CONDITION) &&
           g_ascii_strncasecmp(token->whole.start, CONDITION, strlen(CONDITION)) == 0;
}

static GHashTable *add_urls(GHashTable *urls, HtmlSpan rest, Scan scan)
{
    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        if (token.kind == HTML_OPEN && scan != SCAN_SHOWN)
            add_office_urls(urls, &token);
        if (token.kind == HTML_OPEN)
            add_tag_urls(urls, &token);
        else if (token.kind == HTML_RAW && html_span_in(token.name, " style "))
            add_style_urls(urls, token.whole);
        else if (scan == SCAN_RELATED && is_conditional(&token))
            add_urls(urls, (HtmlSpan){token.whole.start + strlen(CONDITION), token.whole.end},
                     SCAN_LINKED);
    }
    return urls;
}

static GHashTable *find_urls(const char *html, Scan scan)
{
    return add_urls(g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL), html_span(html),
                    scan);
}

GHashTable *html_cited_urls(const char *html)
{
    return find_urls(html, SCAN_SHOWN);
}

GHashTable *html_linked_urls(const char *html)
{
    return find_urls(html, SCAN_LINKED);
}

GHashTable *html_related_urls(const char *html)
{
    return find_urls(html, SCAN_RELATED);
}

const char *html_url_end(const char *text)
{
    const char *end = text;

    while (g_ascii_isalpha(*end))
        end++;
    const bool has_scheme = *end == ':' && end > text &&
                            (g_str_has_prefix(end, "://") || text_has_prefix(text, "cid:"));

    if (!has_scheme && !(*end == '.' && text_has_prefix(text, "www.")))
        return NULL;
    const char *rest = ++end;

    while ((uint8_t)*end > ' ' && strchr("<>\"", *end) == NULL &&
           !g_str_has_prefix(end, "\xC2\xA0"))
        end++;
    /* These belong to the sentence. */
    while (end > rest && strchr(".,;:!?)]'", end[-1]) != NULL)
        end--;
    return end > rest ? end : NULL;
}

typedef struct {
    GString *out;
    GHashTable *urls;
    GHashTable *used; /* the set of their values that were written */
} Redirector;

/* Writes the start of a tag, up to the end of its href. False if `url` is to stay. */
static bool open_redirected(Redirector *redirector, const char *url)
{
    char *target = g_hash_table_lookup(redirector->urls, url);

    if (target == NULL)
        return false;
    g_hash_table_add(redirector->used, target);
    html_append_escaped(g_string_append(redirector->out, "<a href=\""), target);
    g_string_append_c(redirector->out, '"');
    return true;
}

static bool redirect_tag(Redirector *redirector, const HtmlToken *token)
{
    g_autofree char *href = html_attribute(token, "href");
    g_autofree char *url = href != NULL ? text_one_line(href) : NULL;
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan value;

    if (url == NULL || !open_redirected(redirector, url))
        return false;
    while (html_next_attribute(&rest, &name, &value)) {
        if (html_span_in(name, " href "))
            continue;
        g_autofree char *decoded = html_span_decode(value);

        g_string_append_printf(redirector->out, " %.*s=\"", (int)(name.end - name.start),
                               name.start);
        html_append_escaped(redirector->out, decoded);
        g_string_append_c(redirector->out, '"');
    }
    g_string_append_c(redirector->out, '>');
    return true;
}

static bool redirect_text(Redirector *redirector, HtmlSpan span)
{
    g_autofree char *text = html_span_decode(span);
    const char *copied = text;

    for (const char *at = text; *at != '\0'; at++) {
        const char *end = at == text || !g_ascii_isalnum(at[-1]) ? html_url_end(at) : NULL;

        if (end == NULL)
            continue;
        g_autofree char *url = g_strndup(at, (size_t)(end - at));

        if (g_hash_table_contains(redirector->urls, url)) {
            g_autofree char *before = g_strndup(copied, (size_t)(at - copied));

            html_append_escaped(redirector->out, before);
            open_redirected(redirector, url);
            html_append_escaped(g_string_append_c(redirector->out, '>'), url);
            g_string_append(redirector->out, "</a>");
            copied = end;
        }
        at = end - 1;
    }
    if (copied != text)
        html_append_escaped(redirector->out, copied);
    return copied != text;
}

char *html_redirect_links(const char *html, GHashTable *urls)
{
    g_autoptr(GHashTable) used = g_hash_table_new(NULL, NULL);
    Redirector redirector = {g_string_new(NULL), urls, used};
    HtmlSpan rest = html_span(html);
    bool in_link = false;

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        bool is_written = false;

        if (token.kind == HTML_TEXT && !in_link) {
            is_written = redirect_text(&redirector, token.whole);
        } else if ((token.kind == HTML_OPEN || token.kind == HTML_CLOSE) &&
                   html_span_in(token.name, " a ")) {
            in_link = token.kind == HTML_OPEN;
            is_written = in_link && redirect_tag(&redirector, &token);
        }
        if (!is_written)
            g_string_append_len(redirector.out, token.whole.start,
                                token.whole.end - token.whole.start);
    }
    return g_string_free(redirector.out, g_hash_table_size(used) < g_hash_table_size(urls));
}
