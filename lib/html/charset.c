/* The characters of a document: the charset that it declares, and symbol fonts. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "html/token.h"
#include "util/text.h"

enum {
    MAX_SYMBOLS = 4, /* more in one element are words, whose font was chosen by accident */
    NO_BREAK_SPACE = 0xA0
};

/* Finds the charset's name in either form of meta tag. */
static bool find_charset(const HtmlToken *token, HtmlSpan *charset)
{
    static const char keyword[] = "charset";
    const size_t length = sizeof keyword - 1;
    const char *end = token->attributes.end;

    if (token->kind != HTML_OPEN || !html_span_in(token->name, " meta "))
        return false;
    for (const char *at = token->attributes.start; (size_t)(end - at) > length; at++) {
        if (g_ascii_strncasecmp(at, keyword, length) != 0)
            continue;
        const char *name = at + length;

        while (name < end && (g_ascii_isspace(*name) || strchr("=\"'", *name) != NULL))
            name++;
        if (memchr(at, '=', (size_t)(name - at)) == NULL)
            continue;
        *charset = (HtmlSpan){name, name};
        while (charset->end < end &&
               (g_ascii_isalnum(*charset->end) || *charset->end == '-' || *charset->end == '_'))
            charset->end++;
        if (charset->end > name)
            return true;
    }
    return false;
}

uint32_t html_declared_codepage(const void *data, size_t size)
{
    if (size == 0)
        return CODEPAGE_UNKNOWN;
    HtmlSpan rest = {data, (const char *)data + size};
    HtmlToken token = {0};
    HtmlSpan charset;

    while (html_next_token(&rest, &token)) {
        if (!find_charset(&token, &charset))
            continue;
        g_autofree char *name = g_strndup(charset.start, (size_t)(charset.end - charset.start));
        const uint32_t codepage = charset_codepage(name);

        /* The tag was readable as ASCII, so the document cannot be in UTF-16. */
        return codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE ? CODEPAGE_UNKNOWN
                                                                            : codepage;
    }
    return CODEPAGE_UNKNOWN;
}

char *html_decode(const void *data, size_t size, uint32_t label, uint32_t fallback)
{
    return charset_decode_markup(
        (CharsetLabels){label, html_declared_codepage(data, size), fallback}, data, size);
}

char *html_declare_utf8(const char *html)
{
    HtmlSpan rest = html_span(html);
    GString *out = g_string_sized_new((size_t)(rest.end - rest.start));
    HtmlToken token = {0};
    HtmlSpan charset;

    while (html_next_token(&rest, &token)) {
        if (!find_charset(&token, &charset))
            continue;
        g_string_append_len(out, html, charset.start - html);
        g_string_append(out, "utf-8");
        html = charset.end;
    }
    g_string_append(out, html);
    return g_string_free(out, FALSE);
}

/*
 * Word writes a smiley as "J" in the Wingdings font, and arrows, ticks and bullets likewise. Other
 * clients show the letter. Each such symbol has an element of its own, so no tree is needed.
 */

/* The first font of the list that starts `families`. */
static SymbolFont first_font(const char *families)
{
    g_autofree char *name = g_strndup(families, strcspn(families, ",;"));

    return symbol_font_named(g_strstrip(g_strdelimit(name, "\"'", ' ')));
}

static SymbolFont font_in_style(const char *style, SymbolFont inherited)
{
    g_auto(GStrv) declarations = g_strsplit(style, ";", 0);
    SymbolFont font = inherited;

    for (char **declaration = declarations; *declaration != NULL; declaration++) {
        char *colon = strchr(*declaration, ':');

        if (colon == NULL)
            continue;
        *colon = '\0';
        if (text_equal(g_strstrip(*declaration), "font-family"))
            font = first_font(colon + 1);
        else if (text_equal(*declaration, "font"))
            font = SYMBOL_FONT_NONE;
    }
    return font;
}

/* The font of the text after a start tag. */
static SymbolFont font_after(const HtmlToken *token, SymbolFont inherited)
{
    if (!html_span_in(token->name, " span font "))
        return html_span_in(token->name, " b i u ") ? inherited : SYMBOL_FONT_NONE;
    g_autofree char *face = html_attribute(token, "face");
    g_autofree char *style = html_attribute(token, "style");
    const SymbolFont font = face != NULL ? first_font(face) : inherited;

    return style != NULL ? font_in_style(style, font) : font;
}

/* Word writes a symbol's code as the character that Windows-1252 has there, or as a private one. */
static gunichar symbol_of(SymbolFont font, gunichar c)
{
    char utf8[8] = {0};

    g_unichar_to_utf8(c, utf8);
    g_autoptr(GBytes) code = charset_encode(CODEPAGE_WESTERN, utf8);

    if (code != NULL)
        c = SYMBOL_FONT_BASE + *(const uint8_t *)g_bytes_get_data(code, NULL);
    return symbol_font_to_unicode(font, c);
}

/* The text in Unicode, or NULL if it is to stay as it is. The caller frees the result. */
static char *map_text(HtmlSpan span, SymbolFont font)
{
    g_autofree char *text = html_span_decode(span);
    g_autoptr(GString) mapped = g_string_new(NULL);
    size_t count = 0;

    for (const char *at = text; *at != '\0'; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);
        const bool is_space = c <= ' ' || c == NO_BREAK_SPACE;

        if (!is_space && ++count > MAX_SYMBOLS)
            return NULL;
        g_string_append_unichar(mapped, is_space ? c : symbol_of(font, c));
    }
    return strcmp(mapped->str, text) != 0 ? g_string_free(g_steal_pointer(&mapped), FALSE) : NULL;
}

/* A quick search, which spares most documents the scan. */
static bool may_name_symbol_font(const char *html)
{
    return strstr(html, "ingdings") != NULL || strstr(html, "INGDINGS") != NULL ||
           strstr(html, "ymbol") != NULL || strstr(html, "YMBOL") != NULL;
}

char *html_map_symbol_fonts(char *taken)
{
    if (taken == NULL || !may_name_symbol_font(taken))
        return taken;
    g_autofree char *html = taken;
    HtmlSpan rest = html_span(html);
    GString *out = g_string_sized_new((size_t)(rest.end - rest.start));
    SymbolFont font = SYMBOL_FONT_NONE;

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        const bool is_symbol = token.kind == HTML_TEXT && font != SYMBOL_FONT_NONE;
        g_autofree char *symbols = is_symbol ? map_text(token.whole, font) : NULL;

        if (symbols != NULL) {
            /* Windows would draw some of the new characters from the symbol font again. */
            html_append_escaped(g_string_append(out, "<span style=\"font-family:serif\">"),
                                symbols);
            g_string_append(out, "</span>");
        } else {
            g_string_append_len(out, token.whole.start, token.whole.end - token.whole.start);
        }
        font = token.kind == HTML_OPEN ? font_after(&token, font) : SYMBOL_FONT_NONE;
    }
    return g_string_free(out, FALSE);
}
