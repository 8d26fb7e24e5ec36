/*
 * HTML as text, its charset and its references. Input is any UTF-8, however malformed; time is
 * linear in its length. The caller owns every result.
 */
#ifndef HTML_HTML_H
#define HTML_HTML_H

#include <glib.h>
#include <stdint.h>

/* What a reader would see, as plain text with LF line ends. Hidden elements are left out. */
char *html_to_text(const char *html);
/*
 * Every word, for a search. What would part a phrase of the visible text follows it: hidden
 * elements, the title, what only Outlook shows, the values of fields, the targets of links and the
 * descriptions of elements. Comments, which no reader shows, are appended to `comments`.
 */
char *html_to_words(const char *html, GString *comments);
/* The files in its data: URLs, but for fonts, as GBytes. NULL if there are none. */
GPtrArray *html_inline_files(const char *html);

/* Where the HTML has what plain text cannot hold. */
enum {
    HTML_MARK_LINK = 1, /* then its target, HTML_MARK_END, its content and HTML_MARK_LINK_END */
    HTML_MARK_LINK_END,
    HTML_MARK_PICTURE, /* then its description and HTML_MARK_END; also an object or a control */
    HTML_MARK_ITEM,    /* of a list */
    HTML_MARK_END
};
#define HTML_MARKS "\1\2\3\4\5"

/* Like html_to_text, with marks in place of the targets of links and the markers of lists. */
char *html_to_outline(const char *html);
/* The end of the URL that starts at `text` in running text, borrowed, or NULL if none does. */
const char *html_url_end(const char *text);
/*
 * The same HTML, whose links to a key of `urls` lead to its value. A key in running text becomes
 * such a link. NULL unless every key was found.
 */
char *html_redirect_links(const char *html, GHashTable *urls);
/*
 * Undecoded HTML as UTF-8, with its meta tag unchanged. `label` is the code page of its MIME part
 * or PidTagInternetCodepage, and `fallback` that of its message. Either may be CODEPAGE_UNKNOWN.
 */
char *html_decode(const void *data, size_t size, uint32_t label, uint32_t fallback);
/* The code page that a meta tag in undecoded HTML declares, or CODEPAGE_UNKNOWN. */
uint32_t html_declared_codepage(const void *data, size_t size);
/* The same HTML, with any meta tag that declares a charset now declaring UTF-8. */
char *html_declare_utf8(const char *html);
/*
 * The same HTML, with Unicode for the smileys, arrows and bullets that are letters in the Symbol or
 * Wingdings font. Takes over the HTML, which may be NULL.
 */
char *html_map_symbol_fonts(char *taken);
/*
 * The set of URLs that the HTML shows in place (src, background, CSS url), with entities and
 * percent escapes decoded, in ASCII lower case: "cid:logo@example.com", "logo.png".
 */
GHashTable *html_cited_urls(const char *html);
/* Those, and the URLs of link elements and VML, which only Outlook uses. */
GHashTable *html_linked_urls(const char *html);
/* Those, and the URLs inside Outlook's conditional comments. */
GHashTable *html_related_urls(const char *html);
/* Escaped for element content and for quoted attribute values. */
void html_append_escaped(GString *out, const char *text);

#endif
