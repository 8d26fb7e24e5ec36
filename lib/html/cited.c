/* The resources that a document shows in place. */
#include <string.h>

#include "html/html.h"
#include "html/token.h"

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

        if ((at = strchr(url, ')')) == NULL)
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
