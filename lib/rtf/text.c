/* Turns bytes, escapes and the words that stand for characters into UTF-8, and routes it. */
#include "rtf/reader.h"

#include <string.h>

#include "charset/charset.h"
#include "rtf/document.h"
#include "util/text.h"

enum {
    HIGH_SURROGATES = 0xD800,
    LOW_SURROGATES = 0xDC00,
    SURROGATES_END = 0xE000,
    SOFT_HYPHEN = 0xAD,
    NO_BREAK_HYPHEN = 0x2011
};

bool rtf_text_is_visible(const RtfReader *reader)
{
    const RtfGroup *group = reader->group;

    if (group->destination != RTF_TO_BODY && group->destination != RTF_TO_HTML_TAG)
        return false;
    if (reader->origin != RTF_NATIVE)
        return !group->suppressed;
    return (group->text.effects & (RTF_HIDDEN | RTF_DELETED)) == 0;
}

/* Where what lay behind the text is dropped, a colour that would vanish becomes automatic. */
static RtfTextFormat legible_format(const RtfReader *reader)
{
    RtfTextFormat format = reader->group->text;

    if ((reader->backdrop_dropped || reader->group->in_shape) && format.background == 0 &&
        !rtf_style_contrasts(format.colour, reader->document.page.background))
        format.colour = 0;
    return format;
}

static void put_in_body(RtfReader *reader, const char *text)
{
    if (!rtf_text_is_visible(reader))
        return;
    if (reader->origin != RTF_NATIVE) {
        g_string_append(reader->recovered, text);
        return;
    }
    const RtfTextFormat format = legible_format(reader);

    rtf_paragraph_add_text(&reader->document.paragraph, text, &format, &reader->group->paragraph);
}

static void route(RtfReader *reader, const char *text)
{
    switch (reader->group->destination) {
    case RTF_TO_BODY:
    case RTF_TO_HTML_TAG:
        put_in_body(reader, text);
        break;
    case RTF_TO_FONT_TABLE:
    case RTF_TO_COLOUR_TABLE:
        rtf_fonts_read_text(reader, text);
        break;
    case RTF_TO_COLLECTED:
    case RTF_TO_FIELD:
    case RTF_TO_LEVEL_TEXT:
        g_string_append(reader->collected, text);
        break;
    case RTF_TO_NOWHERE:
    case RTF_TO_BINARY:
        break;
    }
}

void rtf_text_put(RtfReader *reader, const char *text)
{
    if (reader->high_surrogate != 0)
        route(reader, "\xEF\xBF\xBD");
    reader->high_surrogate = 0;
    route(reader, text);
}

static SymbolFont current_symbol_font(const RtfReader *reader)
{
    const RtfGroup *group = reader->group;
    const bool is_prose =
        group->destination == RTF_TO_BODY || group->destination == RTF_TO_COLLECTED;

    /* Encapsulated HTML names the symbol font in its markup, so its codes must not be mapped. */
    return reader->origin == RTF_NATIVE && is_prose && group->text.font != NULL
               ? group->text.font->symbols
               : SYMBOL_FONT_NONE;
}

static uint32_t font_codepage(const RtfFont *font)
{
    return font != NULL ? font->codepage : CODEPAGE_UNKNOWN;
}

uint32_t rtf_text_codepage(const RtfReader *reader)
{
    const RtfGroup *group = reader->group;
    const uint32_t document = (uint32_t)reader->codepage;
    const bool names_font = group->destination == RTF_TO_FONT_TABLE;
    const uint32_t own = font_codepage(names_font ? reader->defined_font : group->text.font);
    const uint32_t associated = font_codepage(group->script_fonts[group->script]);

    if (group->destination == RTF_TO_HTML_TAG)
        return document;
    if (current_symbol_font(reader) == SYMBOL_FONT_OTHER && group->script == RTF_SCRIPT_LATIN)
        return CODEPAGE_WESTERN;
    if (own != CODEPAGE_UNKNOWN && own != CODEPAGE_WESTERN)
        return own;
    if (group->script != RTF_SCRIPT_LATIN && associated != CODEPAGE_UNKNOWN)
        return associated;
    /* UTF-8 has no \fcharset value, so the fonts of a UTF-8 document claim to be Western. */
    if (document == CODEPAGE_UTF8)
        return CODEPAGE_UNKNOWN;
    return own != CODEPAGE_UNKNOWN ? own : document;
}

void rtf_text_flush(RtfReader *reader)
{
    const GString *bytes = reader->undecoded;

    if (bytes->len == 0)
        return;
    const SymbolFont symbols = current_symbol_font(reader);
    GString *text = g_string_truncate(reader->decoded, 0);

    if (symbols == SYMBOL_FONT_SYMBOL || symbols == SYMBOL_FONT_WINGDINGS) {
        for (size_t i = 0; i < bytes->len; i++) {
            const gunichar code = (uint8_t)bytes->str[i];

            g_string_append_unichar(
                text, code < ' ' ? code : symbol_font_to_unicode(symbols, SYMBOL_FONT_BASE + code));
        }
    } else if (reader->group->destination == RTF_TO_LEVEL_TEXT) {
        for (const uint8_t *byte = (const uint8_t *)bytes->str; *byte != 0; byte++)
            g_string_append_unichar(text, *byte < 0x80 ? *byte : RTF_UNDECODED_BASE + *byte);
    } else {
        charset_decode_append(text, rtf_text_codepage(reader), bytes->str, bytes->len);
    }
    g_string_truncate(reader->undecoded, 0);
    rtf_text_put(reader, text->str);
}

static void read_hexadecimal(RtfReader *reader, const uint8_t *digits, size_t size)
{
    GByteArray *binary = reader->binary;
    guint length = binary->len;

    g_byte_array_set_size(binary, length + (guint)size / 2 + 1);
    for (size_t i = 0; i < size; i++) {
        const int value = text_hex_value((char)digits[i]);

        if (!g_ascii_isxdigit(digits[i]))
            continue;
        if (reader->pending_digit >= 0)
            binary->data[length++] = (uint8_t)(reader->pending_digit << 4 | value);
        reader->pending_digit = reader->pending_digit >= 0 ? -1 : value;
    }
    g_byte_array_set_size(binary, length);
}

static void read_bytes(RtfReader *reader, const uint8_t *data, size_t size)
{
    size_t skipped = MIN(size, reader->fallback_left);

    reader->fallback_left -= skipped;
    if (reader->at_placeholder && skipped < size && data[skipped] == ' ')
        skipped++;
    reader->at_placeholder = false;
    if (reader->group->destination == RTF_TO_BINARY) {
        read_hexadecimal(reader, data + skipped, size - skipped);
        return;
    }
    if (skipped == size || *data == 0)
        return;
    g_string_append_len(reader->undecoded, (const char *)data + skipped, (gssize)(size - skipped));
}

void rtf_text_read(RtfReader *reader, const RtfToken *token)
{
    const RtfDestination destination = reader->group->destination;

    if (token->kind == RTF_TOKEN_TEXT) {
        read_bytes(reader, token->data, token->size);
    } else if (token->kind == RTF_TOKEN_BYTE) {
        const bool raised = destination == RTF_TO_LEVEL_TEXT && token->number < ' ';
        const uint8_t byte = (uint8_t)(token->number + raised);

        read_bytes(reader, &byte, 1);
    } else if (reader->fallback_left > 0) {
        reader->fallback_left--;
    } else if (destination == RTF_TO_BINARY) {
        g_byte_array_append(reader->binary, token->data, (guint)token->size);
    }
}

void rtf_text_collect(RtfReader *reader, RtfDestination destination,
                      void (*on_close)(RtfReader *reader))
{
    if (reader->groups->len == 1)
        return;
    reader->group->destination = destination;
    reader->group->on_close = on_close;
    reader->pending_digit = -1;
    if (destination == RTF_TO_BINARY)
        g_byte_array_set_size(reader->binary, 0);
    else
        g_string_truncate(reader->collected, 0);
}

static void put_character(RtfReader *reader, gunichar c)
{
    char utf8[8] = {0};

    g_unichar_to_utf8(c, utf8);
    rtf_text_put(reader, utf8);
}

static RTF_HANDLER(on_character)
{
    const bool soft = keyword->value == NO_BREAK_HYPHEN && reader->origin == RTF_FROM_HTML;

    /* In encapsulated HTML, \_ is a soft hyphen (MS-OXRTFEX). */
    put_character(reader, soft ? SOFT_HYPHEN : (gunichar)keyword->value);
}

static RTF_HANDLER(on_unicode)
{
    const gunichar high = reader->high_surrogate;
    gunichar c = number < 0 ? (uint16_t)number : (gunichar)number;

    reader->fallback_left = (size_t)MAX(reader->group->fallback_length, 0);
    if (c >= HIGH_SURROGATES && c < LOW_SURROGATES) {
        rtf_text_put(reader, "");
        reader->high_surrogate = c;
        return;
    }
    if (c >= LOW_SURROGATES && c < SURROGATES_END && high != 0) {
        c = 0x10000 + ((high - HIGH_SURROGATES) << 10) + (c - LOW_SURROGATES);
        reader->high_surrogate = 0;
    }
    put_character(reader, g_unichar_validate(c)
                              ? symbol_font_to_unicode(current_symbol_font(reader), c)
                              : 0xFFFD);
}

static RTF_HANDLER(on_line)
{
    rtf_text_put(reader, "\r\n");
}

static RTF_HANDLER(on_codepage)
{
    const int32_t codepage = keyword->value == RTF_PARAMETER ? number : keyword->value;
    const uint32_t ansi = charset_ansi_codepage((uint32_t)codepage);

    /* RTF is read byte by byte, which rules out UTF-16 and its like. */
    if (ansi != CODEPAGE_UNKNOWN || codepage == CODEPAGE_UTF8)
        reader->codepage = codepage;
}

static RTF_HANDLER(on_html_tag)
{
    if (reader->origin != RTF_FROM_HTML) {
        rtf_skip_group(reader, keyword, number);
        return;
    }
    reader->group->destination = RTF_TO_HTML_TAG;
    reader->group->suppressed = false;
}

/* {\upr{for old readers}{\*\ud{the same with \u}}} */
static RTF_HANDLER(on_ansi_and_unicode)
{
    Cursor ahead = reader->input;
    RtfToken token;

    rtf_token_next(&ahead, &token);
    if (token.kind != RTF_TOKEN_OPEN)
        return;
    rtf_token_skip_group(&ahead);
    rtf_token_next(&ahead, &token);
    reader->input = ahead;
}

#define CHARACTER(word, c) RTF_KEYWORD(word, on_character, c, 0)
#define SKIPPED(word) RTF_KEYWORD(word, rtf_skip_group, 0, 0)

const RtfKeyword rtf_text_keywords[] = {
    {"u", on_unicode, 0, 0},
    {"uc", rtf_set_in_group, RTF_PARAMETER, offsetof(RtfGroup, fallback_length)},
    {"upr", on_ansi_and_unicode, 0, 0},
    {"ud", rtf_enter_group, 0, 0},
    {"ansicpg", on_codepage, RTF_PARAMETER, 0},
    {"mac", on_codepage, 10000, 0},
    {"pc", on_codepage, 437, 0},
    {"pca", on_codepage, 850, 0},
    {"htmltag", on_html_tag, 0, 0},
    {"htmlrtf", rtf_set_in_group, RTF_PARAMETER, offsetof(RtfGroup, suppressed)},
    {"line", on_line, 0, 0},
    CHARACTER("tab", '\t'),
    CHARACTER("pmartabql", '\t'),
    CHARACTER("pmartabqc", '\t'),
    CHARACTER("pmartabqr", '\t'),
    CHARACTER("pindtabql", '\t'),
    CHARACTER("pindtabqc", '\t'),
    CHARACTER("pindtabqr", '\t'),
    CHARACTER("~", 0xA0),
    CHARACTER("-", SOFT_HYPHEN),
    CHARACTER("_", NO_BREAK_HYPHEN),
    CHARACTER("enspace", 0x2002),
    CHARACTER("emspace", 0x2003),
    CHARACTER("qmspace", 0x2005),
    CHARACTER("zwbo", 0x200B),
    CHARACTER("zwnj", 0x200C),
    CHARACTER("zwj", 0x200D),
    CHARACTER("ltrmark", 0x200E),
    CHARACTER("rtlmark", 0x200F),
    CHARACTER("endash", 0x2013),
    CHARACTER("emdash", 0x2014),
    CHARACTER("lquote", 0x2018),
    CHARACTER("rquote", 0x2019),
    CHARACTER("ldblquote", 0x201C),
    CHARACTER("rdblquote", 0x201D),
    CHARACTER("bullet", 0x2022),
    CHARACTER("zwnbo", 0x2060),
    /* Groups that are not text, although they are not always marked with \*. */
    SKIPPED("mhtmltag"),
    SKIPPED("stylesheet"),
    SKIPPED("info"),
    SKIPPED("generator"),
    SKIPPED("filetbl"),
    SKIPPED("revtbl"),
    SKIPPED("template"),
    SKIPPED("header"),
    SKIPPED("headerl"),
    SKIPPED("headerr"),
    SKIPPED("headerf"),
    SKIPPED("footer"),
    SKIPPED("footerl"),
    SKIPPED("footerr"),
    SKIPPED("footerf"),
    SKIPPED("ftnsep"),
    SKIPPED("ftnsepc"),
    SKIPPED("aftnsep"),
    SKIPPED("aftnsepc"),
    SKIPPED("bkmkstart"),
    SKIPPED("bkmkend"),
    SKIPPED("xe"),
    SKIPPED("tc"),
    SKIPPED("pnseclvl"),
    SKIPPED("nonesttables"),
    {0},
};
