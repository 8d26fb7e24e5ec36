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
