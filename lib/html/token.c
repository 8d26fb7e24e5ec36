/* The tokenizer, with the character references of HTML 4 and escaping. See token.h. */
#include "html/token.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"

#include "charset/charset.h"
#include "html/html.h"

enum {
    MAX_ENTITY_LENGTH = 8,
    LAST_CODE_POINT = 0x10FFFF,
    REPLACEMENT_CHARACTER = 0xFFFD
};

typedef struct {
    char name[MAX_ENTITY_LENGTH + 1];
    uint16_t code;
} Entity;

/* Sorted for bsearch. */
/* clang-format off */
static const Entity entities[] = {
    {"AElig", 0xC6}, {"AMP", 0x26}, {"Aacute", 0xC1}, {"Acirc", 0xC2}, {"Agrave", 0xC0},
    {"Alpha", 0x391}, {"Aring", 0xC5}, {"Atilde", 0xC3}, {"Auml", 0xC4}, {"Beta", 0x392},
    {"Ccedil", 0xC7}, {"Chi", 0x3A7}, {"Dagger", 0x2021}, {"Delta", 0x394}, {"ETH", 0xD0},
    {"Eacute", 0xC9}, {"Ecirc", 0xCA}, {"Egrave", 0xC8}, {"Epsilon", 0x395}, {"Eta", 0x397},
    {"Euml", 0xCB}, {"GT", 0x3E}, {"Gamma", 0x393}, {"Iacute", 0xCD}, {"Icirc", 0xCE},
    {"Igrave", 0xCC}, {"Iota", 0x399}, {"Iuml", 0xCF}, {"Kappa", 0x39A}, {"LT", 0x3C},
    {"Lambda", 0x39B}, {"Mu", 0x39C}, {"Ntilde", 0xD1}, {"Nu", 0x39D}, {"OElig", 0x152},
    {"Oacute", 0xD3}, {"Ocirc", 0xD4}, {"Ograve", 0xD2}, {"Omega", 0x3A9}, {"Omicron", 0x39F},
    {"Oslash", 0xD8}, {"Otilde", 0xD5}, {"Ouml", 0xD6}, {"Phi", 0x3A6}, {"Pi", 0x3A0},
    {"Prime", 0x2033}, {"Psi", 0x3A8}, {"QUOT", 0x22}, {"Rho", 0x3A1}, {"Scaron", 0x160},
    {"Sigma", 0x3A3}, {"THORN", 0xDE}, {"Tau", 0x3A4}, {"Theta", 0x398}, {"Uacute", 0xDA},
    {"Ucirc", 0xDB}, {"Ugrave", 0xD9}, {"Upsilon", 0x3A5}, {"Uuml", 0xDC}, {"Xi", 0x39E},
    {"Yacute", 0xDD}, {"Yuml", 0x178}, {"Zeta", 0x396}, {"aacute", 0xE1}, {"acirc", 0xE2},
    {"acute", 0xB4}, {"aelig", 0xE6}, {"agrave", 0xE0}, {"alefsym", 0x2135}, {"alpha", 0x3B1},
    {"amp", 0x26}, {"and", 0x2227}, {"ang", 0x2220}, {"apos", 0x27}, {"aring", 0xE5},
    {"asymp", 0x2248}, {"atilde", 0xE3}, {"auml", 0xE4}, {"bdquo", 0x201E}, {"beta", 0x3B2},
    {"brvbar", 0xA6}, {"bull", 0x2022}, {"cap", 0x2229}, {"ccedil", 0xE7}, {"cedil", 0xB8},
    {"cent", 0xA2}, {"chi", 0x3C7}, {"circ", 0x2C6}, {"clubs", 0x2663}, {"cong", 0x2245},
    {"copy", 0xA9}, {"crarr", 0x21B5}, {"cup", 0x222A}, {"curren", 0xA4}, {"dArr", 0x21D3},
    {"dagger", 0x2020}, {"darr", 0x2193}, {"deg", 0xB0}, {"delta", 0x3B4}, {"diams", 0x2666},
    {"divide", 0xF7}, {"eacute", 0xE9}, {"ecirc", 0xEA}, {"egrave", 0xE8}, {"empty", 0x2205},
    {"emsp", 0x2003}, {"ensp", 0x2002}, {"epsilon", 0x3B5}, {"equiv", 0x2261}, {"eta", 0x3B7},
    {"eth", 0xF0}, {"euml", 0xEB}, {"euro", 0x20AC}, {"exist", 0x2203}, {"fnof", 0x192},
    {"forall", 0x2200}, {"frac12", 0xBD}, {"frac14", 0xBC}, {"frac34", 0xBE}, {"frasl", 0x2044},
    {"gamma", 0x3B3}, {"ge", 0x2265}, {"gt", 0x3E}, {"hArr", 0x21D4}, {"harr", 0x2194},
    {"hearts", 0x2665}, {"hellip", 0x2026}, {"iacute", 0xED}, {"icirc", 0xEE}, {"iexcl", 0xA1},
    {"igrave", 0xEC}, {"image", 0x2111}, {"infin", 0x221E}, {"int", 0x222B}, {"iota", 0x3B9},
    {"iquest", 0xBF}, {"isin", 0x2208}, {"iuml", 0xEF}, {"kappa", 0x3BA}, {"lArr", 0x21D0},
    {"lambda", 0x3BB}, {"lang", 0x27E8}, {"laquo", 0xAB}, {"larr", 0x2190}, {"lceil", 0x2308},
    {"ldquo", 0x201C}, {"le", 0x2264}, {"lfloor", 0x230A}, {"lowast", 0x2217}, {"loz", 0x25CA},
    {"lrm", 0x200E}, {"lsaquo", 0x2039}, {"lsquo", 0x2018}, {"lt", 0x3C}, {"macr", 0xAF},
    {"mdash", 0x2014}, {"micro", 0xB5}, {"middot", 0xB7}, {"minus", 0x2212}, {"mu", 0x3BC},
    {"nabla", 0x2207}, {"nbsp", 0xA0}, {"ndash", 0x2013}, {"ne", 0x2260}, {"ni", 0x220B},
    {"not", 0xAC}, {"notin", 0x2209}, {"nsub", 0x2284}, {"ntilde", 0xF1}, {"nu", 0x3BD},
    {"oacute", 0xF3}, {"ocirc", 0xF4}, {"oelig", 0x153}, {"ograve", 0xF2}, {"oline", 0x203E},
    {"omega", 0x3C9}, {"omicron", 0x3BF}, {"oplus", 0x2295}, {"or", 0x2228}, {"ordf", 0xAA},
    {"ordm", 0xBA}, {"oslash", 0xF8}, {"otilde", 0xF5}, {"otimes", 0x2297}, {"ouml", 0xF6},
    {"para", 0xB6}, {"part", 0x2202}, {"permil", 0x2030}, {"perp", 0x22A5}, {"phi", 0x3C6},
    {"pi", 0x3C0}, {"piv", 0x3D6}, {"plusmn", 0xB1}, {"pound", 0xA3}, {"prime", 0x2032},
    {"prod", 0x220F}, {"prop", 0x221D}, {"psi", 0x3C8}, {"quot", 0x22}, {"rArr", 0x21D2},
    {"radic", 0x221A}, {"rang", 0x27E9}, {"raquo", 0xBB}, {"rarr", 0x2192}, {"rceil", 0x2309},
    {"rdquo", 0x201D}, {"real", 0x211C}, {"reg", 0xAE}, {"rfloor", 0x230B}, {"rho", 0x3C1},
    {"rlm", 0x200F}, {"rsaquo", 0x203A}, {"rsquo", 0x2019}, {"sbquo", 0x201A}, {"scaron", 0x161},
    {"sdot", 0x22C5}, {"sect", 0xA7}, {"shy", 0xAD}, {"sigma", 0x3C3}, {"sigmaf", 0x3C2},
    {"sim", 0x223C}, {"spades", 0x2660}, {"sub", 0x2282}, {"sube", 0x2286}, {"sum", 0x2211},
    {"sup", 0x2283}, {"sup1", 0xB9}, {"sup2", 0xB2}, {"sup3", 0xB3}, {"supe", 0x2287},
    {"szlig", 0xDF}, {"tau", 0x3C4}, {"there4", 0x2234}, {"theta", 0x3B8}, {"thetasym", 0x3D1},
    {"thinsp", 0x2009}, {"thorn", 0xFE}, {"tilde", 0x2DC}, {"times", 0xD7}, {"trade", 0x2122},
    {"uArr", 0x21D1}, {"uacute", 0xFA}, {"uarr", 0x2191}, {"ucirc", 0xFB}, {"ugrave", 0xF9},
    {"uml", 0xA8}, {"upsih", 0x3D2}, {"upsilon", 0x3C5}, {"uuml", 0xFC}, {"weierp", 0x2118},
    {"xi", 0x3BE}, {"yacute", 0xFD}, {"yen", 0xA5}, {"yuml", 0xFF}, {"zeta", 0x3B6},
    {"zwj", 0x200D}, {"zwnj", 0x200C},
};
/* clang-format on */

static int compare_entity(const void *name, const void *entity)
{
    return strcmp(name, ((const Entity *)entity)->name);
}

/* Both append the character and return the end of its name or number, or return NULL. */
static const char *append_named(GString *out, const char *at, const char *end)
{
    char name[MAX_ENTITY_LENGTH + 1] = "";

    for (size_t i = 0; i < MAX_ENTITY_LENGTH && at < end && g_ascii_isalnum(*at); i++)
        name[i] = *at++;
    const Entity *entity =
        bsearch(name, entities, G_N_ELEMENTS(entities), sizeof *entities, compare_entity);

    /* Only Latin-1 entities may lack the semicolon, and "&copy=1" is a URL's parameter. */
    if (entity == NULL || (at < end && *at != ';' && (entity->code > UINT8_MAX || *at == '=')))
        return NULL;
    g_string_append_unichar(out, entity->code);
    return at;
}

static const char *append_numeric(GString *out, const char *at, const char *end)
{
    const uint32_t base = at < end && g_ascii_tolower(*at) == 'x' ? 16 : 10;
    const char *digits = base == 16 ? at + 1 : at;
    uint32_t code = 0;

    for (at = digits; at < end && (uint32_t)g_ascii_xdigit_value(*at) < base; at++)
        code = MIN(code * base + (uint32_t)g_ascii_xdigit_value(*at), LAST_CODE_POINT + 1);
    if (at == digits)
        return NULL;
    if (code >= 0x80 && code < 0xA0)
        charset_decode_append(out, CODEPAGE_WESTERN, &(uint8_t){(uint8_t)code}, 1);
    else
        g_string_append_unichar(out, code > 0 && g_unichar_validate(code) ? code
                                                                          : REPLACEMENT_CHARACTER);
    return at;
}

const char *html_append_reference(GString *out, const char *at, const char *end)
{
    if (*at != '&' || at + 1 == end)
        return NULL;
    at = at[1] == '#' ? append_numeric(out, at + 2, end) : append_named(out, at + 1, end);
    return at != NULL && at < end && *at == ';' ? at + 1 : at;
}

static const char *find_or_end(const char *at, const char *end, char wanted)
{
    const char *found = memchr(at, wanted, (size_t)(end - at));

    return found != NULL ? found : end;
}

void html_append_decoded(GString *out, HtmlSpan span)
{
    for (const char *at = span.start; at < span.end;) {
        const char *next = html_append_reference(out, at, span.end);

        if (next == NULL) {
            next = find_or_end(at + 1, span.end, '&');
            g_string_append_len(out, at, next - at);
        }
        at = next;
    }
}

char *html_span_decode(HtmlSpan span)
{
    GString *out = g_string_sized_new((size_t)(span.end - span.start));

    html_append_decoded(out, span);
    return g_string_free(out, FALSE);
}

void html_append_escaped(GString *out, const char *text)
{
    static const char specials[] = "&<>\"'";
    static const char *const references[] = {"&amp;", "&lt;", "&gt;", "&quot;", "&#39;"};

    for (; *text != '\0'; text++) {
        const char *special = strchr(specials, *text);

        if (special != NULL)
            g_string_append(out, references[special - specials]);
        else
            g_string_append_c(out, *text);
    }
}

HtmlSpan html_span(const char *text)
{
    return (HtmlSpan){text, text + strlen(text)};
}

bool html_span_in(HtmlSpan span, const char *words)
{
    return span.start < span.end && g_ascii_isalpha(*span.start) &&
           text_is_listed(span.start, (size_t)(span.end - span.start), words);
}

static const char *skip_spaces(const char *at, const char *end)
{
    while (at < end && g_ascii_isspace(*at))
        at++;
    return at;
}

static const char *name_end(const char *at, const char *end)
{
    while (at < end && !g_ascii_isspace(*at) && *at != '/' && *at != '>' && *at != '=')
        at++;
    return at;
}

/* Returns what follows the value. */
static const char *read_value(const char *at, const char *end, HtmlSpan *value)
{
    if (at < end && (*at == '"' || *at == '\'')) {
        *value = (HtmlSpan){at + 1, find_or_end(at + 1, end, *at)};
        return value->end < end ? value->end + 1 : end;
    }
    value->start = at;
    while (at < end && !g_ascii_isspace(*at) && *at != '>')
        at++;
    value->end = at;
    return at;
}

bool html_next_attribute(HtmlSpan *rest, HtmlSpan *name, HtmlSpan *value)
{
    const char *at = rest->start;

    while (at < rest->end && (g_ascii_isspace(*at) || *at == '/'))
        at++;
    rest->start = at;
    if (at == rest->end || *at == '>')
        return false;
    *name = (HtmlSpan){at, name_end(at + 1, rest->end)};
    at = skip_spaces(name->end, rest->end);
    *value = (HtmlSpan){at, at};
    if (at < rest->end && *at == '=')
        at = read_value(skip_spaces(at + 1, rest->end), rest->end, value);
    rest->start = at;
    return true;
}

char *html_attribute(const HtmlToken *token, const char *name)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan found;
    HtmlSpan value;

    while (html_next_attribute(&rest, &found, &value)) {
        const size_t length = (size_t)(found.end - found.start);

        if (length == strlen(name) && g_ascii_strncasecmp(found.start, name, length) == 0)
            return html_span_decode(value);
    }
    return NULL;
}

/* These return the end of the token. */
static const char *read_tag(const char *name, const char *end, HtmlToken *token)
{
    HtmlSpan rest = {name_end(name, end), end};
    HtmlSpan attribute;
    HtmlSpan value;

    token->name = (HtmlSpan){name, rest.start};
    while (html_next_attribute(&rest, &attribute, &value))
        continue;
    token->attributes = (HtmlSpan){token->name.end, rest.start};
    return rest.start < end ? rest.start + 1 : end;
}

static const char *read_comment(const char *at, const char *end)
{
    const bool dashed = end - at >= 4 && memcmp(at, "<!--", 4) == 0;

    for (const char *close = at; (close = find_or_end(close + 1, end, '>')) < end;) {
        if (!dashed || (close[-1] == '-' && close[-2] == '-'))
            return close + 1;
    }
    return end;
}

static const char *read_raw(const char *at, const char *end, HtmlSpan name)
{
    const size_t length = (size_t)(name.end - name.start);

    for (; (at = find_or_end(at, end, '<')) < end; at++) {
        if ((size_t)(end - at) >= length + 2 && at[1] == '/' &&
            g_ascii_strncasecmp(at + 2, name.start, length) == 0)
            break;
    }
    return at;
}

static const char *read_token(const char *at, const char *end, HtmlToken *token)
{
    const bool markup = end - at >= 2 && at[0] == '<';

    if (markup && g_ascii_isalpha(at[1])) {
        token->kind = HTML_OPEN;
        return read_tag(at + 1, end, token);
    }
    if (markup && at[1] == '/' && end - at > 2 && g_ascii_isalpha(at[2])) {
        token->kind = HTML_CLOSE;
        return read_tag(at + 2, end, token);
    }
    if (markup && (at[1] == '!' || at[1] == '?' || at[1] == '/')) {
        token->kind = HTML_COMMENT;
        return read_comment(at, end);
    }
    token->kind = HTML_TEXT;
    return find_or_end(at + 1, end, '<');
}

bool html_next_token(HtmlSpan *rest, HtmlToken *token)
{
    const char *start = rest->start;

    if (start == rest->end)
        return false;
    if (token->kind == HTML_OPEN && token->attributes.end[-1] != '/' &&
        html_span_in(token->name, " script style title ")) {
        token->kind = HTML_RAW;
        rest->start = read_raw(start, rest->end, token->name);
    } else {
        *token = (HtmlToken){.name = {start, start}, .attributes = {start, start}};
        rest->start = read_token(start, rest->end, token);
    }
    token->whole = (HtmlSpan){start, rest->start};
    return true;
}
