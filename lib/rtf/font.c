/* The font and colour tables, and the words that format characters. */
#include "rtf/reader.h"

#include <string.h>

#include "charset/charset.h"
#include "util/text.h"

enum {
    MAX_FONTS = 32768,
    MAX_COLOURS = 32768,
    MAX_NAME_SIZE = 96,
    CHARSET_SYMBOL = 2
};

int rtf_compare_numbers(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    return (a > b) - (a < b);
}

static void font_free(void *font)
{
    g_free(((RtfFont *)font)->name);
    g_free(font);
}

void rtf_fonts_init(RtfReader *reader)
{
    reader->fonts = g_tree_new_full(rtf_compare_numbers, NULL, NULL, font_free);
    reader->colours = g_array_new(FALSE, FALSE, sizeof(int32_t));
    reader->default_font = rtf_font(reader, 0);
    reader->group->text.font = reader->default_font;
}

void rtf_fonts_clear(RtfReader *reader)
{
    g_tree_unref(reader->fonts);
    g_array_unref(reader->colours);
}

RtfFont *rtf_font(RtfReader *reader, int32_t number)
{
    RtfFont *font = g_tree_lookup(reader->fonts, GINT_TO_POINTER(number));

    if (font == NULL && g_tree_nnodes(reader->fonts) < MAX_FONTS) {
        font = g_new0(RtfFont, 1);
        g_tree_insert(reader->fonts, GINT_TO_POINTER(number), font);
    }
    return font;
}

int32_t rtf_colour(const RtfReader *reader, int32_t index)
{
    return (guint)index < reader->colours->len ? g_array_index(reader->colours, int32_t, index) : 0;
}

/* Drops every character that could be syntax in CSS or HTML. The caller frees the result. */
static char *safe_name(const char *text)
{
    GString *name = g_string_new(NULL);

    for (; *text != '\0' && name->len < MAX_NAME_SIZE; text = g_utf8_next_char(text)) {
        const gunichar c = g_utf8_get_char(text);

        if (g_unichar_isalnum(c) || g_unichar_ismark(c) || c == ' ' || c == '-' || c == '.')
            g_string_append_unichar(name, c);
    }
    return g_strstrip(g_string_free(name, FALSE));
}

/* "Arial Cyr" is Arial in code page 1251, and no font has that name. */
static void drop_script_suffix(RtfFont *font)
{
    static const struct {
        const char *suffix;
        uint32_t codepage;
    } scripts[] = {{" CE", 1250},     {" Cyr", 1251},    {" Greek", 1253},  {" Tur", 1254},
                   {" Hebrew", 1255}, {" Arabic", 1256}, {" Baltic", 1257}, {" Vietnamese", 1258}};
    char *suffix = strrchr(font->name, ' ');

    for (size_t i = 0; suffix != NULL && i < G_N_ELEMENTS(scripts); i++) {
        if (!text_equal(suffix, scripts[i].suffix))
            continue;
        if (font->codepage == CODEPAGE_UNKNOWN)
            font->codepage = scripts[i].codepage;
        /* "Hebrew" and "Arabic" can be part of a real name, as in "Simplified Arabic". */
        if (scripts[i].codepage != 1255 && scripts[i].codepage != 1256)
            *suffix = '\0';
    }
}

static void end_font(RtfReader *reader)
{
    RtfFont *font = g_steal_pointer(&reader->defined_font);
    char *script = strstr(reader->collected->str, " (");

    if (script != NULL)
        *script = '\0';
    if (font != NULL && font->name == NULL) {
        font->name = safe_name(reader->collected->str);
        drop_script_suffix(font);
        if (symbol_font_named(font->name) != SYMBOL_FONT_NONE)
            font->symbols = symbol_font_named(font->name);
        if (*font->name == '\0')
            g_clear_pointer(&font->name, g_free);
    }
    g_string_truncate(reader->collected, 0);
}

static void end_colour(RtfReader *reader)
{
    if (reader->colours->len < MAX_COLOURS)
        g_array_append_val(reader->colours, reader->defined_colour);
    reader->defined_colour = 0;
}

void rtf_fonts_read_text(RtfReader *reader, const char *text)
{
    const bool of_fonts = reader->group->destination == RTF_TO_FONT_TABLE;

    for (; *text != '\0'; text++) {
        if (*text == ';' && of_fonts)
            end_font(reader);
        else if (*text == ';')
            end_colour(reader);
        else if (of_fonts)
            g_string_append_c(reader->collected, *text);
    }
}

static RTF_HANDLER(on_font_table)
{
    rtf_text_collect(reader, RTF_TO_FONT_TABLE, end_font);
}

static RTF_HANDLER(on_font)
{
    if (reader->group->destination != RTF_TO_FONT_TABLE) {
        reader->group->text.font = rtf_font(reader, number);
        return;
    }
    end_font(reader);
    reader->defined_font = rtf_font(reader, number);
}

static RTF_HANDLER(on_associated_font)
{
    reader->group->script_fonts[reader->group->script] = rtf_font(reader, number);
}

static RTF_HANDLER(on_default_font)
{
    reader->default_font = rtf_font(reader, number);
    reader->group->text.font = reader->default_font;
}

static RTF_HANDLER(on_family)
{
    static const char *const generics[] = {"serif", "sans-serif", "monospace", "cursive"};

    if (reader->defined_font != NULL)
        reader->defined_font->generic = generics[keyword->value];
}

static RTF_HANDLER(on_charset)
{
    if (reader->defined_font == NULL)
        return;
    reader->defined_font->codepage = number >= 0 && number <= UINT8_MAX
                                         ? charset_font_codepage((uint8_t)number)
                                         : CODEPAGE_UNKNOWN;
    if (number == CHARSET_SYMBOL && reader->defined_font->symbols == SYMBOL_FONT_NONE)
        reader->defined_font->symbols = SYMBOL_FONT_OTHER;
}

static RTF_HANDLER(on_font_codepage)
{
    if (reader->defined_font != NULL &&
        (charset_ansi_codepage((uint32_t)number) != CODEPAGE_UNKNOWN || number == CODEPAGE_UTF8))
        reader->defined_font->codepage = (uint32_t)number;
}

static RTF_HANDLER(on_colour_component)
{
    reader->defined_colour &= ~(0xFF << keyword->value);
    reader->defined_colour |= RTF_COLOUR_SET | CLAMP(number, 0, 0xFF) << keyword->value;
}

static RTF_HANDLER(on_colour)
{
    reader->group->text.colour = rtf_colour(reader, number);
}

static RTF_HANDLER(on_background)
{
    /* Zero is "none" here, even where the table starts with black. */
    reader->group->text.background = number != 0 ? rtf_colour(reader, number) : 0;
}

static RTF_HANDLER(on_effect_off)
{
    reader->group->text.effects &= ~keyword->value;
}

static RTF_HANDLER(on_effect)
{
    const int32_t shifts = RTF_SUPERSCRIPT | RTF_SUBSCRIPT;
    int32_t *effects = &reader->group->text.effects;

    *effects &= ~(keyword->value & shifts ? shifts : keyword->value);
    if (number != 0)
        *effects |= keyword->value;
}

static RTF_HANDLER(on_plain)
{
    RtfGroup *group = reader->group;

    group->text = (RtfTextFormat){.font = reader->default_font, .link = group->text.link};
    group->script = RTF_SCRIPT_LATIN;
    memset(group->script_fonts, 0, sizeof group->script_fonts);
}

#define EFFECT(word, effect) RTF_KEYWORD(word, on_effect, effect, 0)
#define SCRIPT(word, which) RTF_KEYWORD(word, rtf_set_in_group, which, offsetof(RtfGroup, script))

const RtfKeyword rtf_font_keywords[] = {
    {"fonttbl", on_font_table, 0, 0},
    {"f", on_font, 0, 0},
    {"af", on_associated_font, 0, 0},
    {"deff", on_default_font, 0, 0},
    {"froman", on_family, 0, 0},
    {"fswiss", on_family, 1, 0},
    {"fmodern", on_family, 2, 0},
    {"fscript", on_family, 3, 0},
    {"fcharset", on_charset, 0, 0},
    {"cpg", on_font_codepage, 0, 0},
    {"colortbl", rtf_set_destination, RTF_TO_COLOUR_TABLE, 0},
    {"red", on_colour_component, 16, 0},
    {"green", on_colour_component, 8, 0},
    {"blue", on_colour_component, 0, 0},
    {"plain", on_plain, 0, 0},
    {"fs", rtf_set_in_group, RTF_PARAMETER, offsetof(RtfGroup, text.half_points)},
    {"cf", on_colour, 0, 0},
    {"highlight", on_background, 0, 0},
    {"chcbpat", on_background, 0, 0},
    {"cb", on_background, 0, 0},
    {"ulnone", on_effect_off, RTF_UNDERLINE, 0},
    {"nosupersub", on_effect_off, RTF_SUPERSCRIPT | RTF_SUBSCRIPT, 0},
    SCRIPT("loch", RTF_SCRIPT_LATIN),
    SCRIPT("hich", RTF_SCRIPT_LATIN),
    SCRIPT("ltrch", RTF_SCRIPT_LATIN),
    SCRIPT("dbch", RTF_SCRIPT_DOUBLE_BYTE),
    SCRIPT("rtlch", RTF_SCRIPT_RIGHT_TO_LEFT),
    EFFECT("b", RTF_BOLD),
    EFFECT("i", RTF_ITALIC),
    EFFECT("ul", RTF_UNDERLINE),
    EFFECT("uld", RTF_UNDERLINE),
    EFFECT("uldash", RTF_UNDERLINE),
    EFFECT("uldashd", RTF_UNDERLINE),
    EFFECT("uldashdd", RTF_UNDERLINE),
    EFFECT("uldb", RTF_UNDERLINE),
    EFFECT("ulhwave", RTF_UNDERLINE),
    EFFECT("ulldash", RTF_UNDERLINE),
    EFFECT("ulth", RTF_UNDERLINE),
    EFFECT("ulthd", RTF_UNDERLINE),
    EFFECT("ulthdash", RTF_UNDERLINE),
    EFFECT("ululdbwave", RTF_UNDERLINE),
    EFFECT("ulw", RTF_UNDERLINE),
    EFFECT("ulwave", RTF_UNDERLINE),
    EFFECT("strike", RTF_STRIKE),
    EFFECT("striked", RTF_STRIKE),
    EFFECT("super", RTF_SUPERSCRIPT),
    EFFECT("up", RTF_SUPERSCRIPT),
    EFFECT("sub", RTF_SUBSCRIPT),
    EFFECT("dn", RTF_SUBSCRIPT),
    EFFECT("caps", RTF_CAPITALS),
    EFFECT("scaps", RTF_SMALL_CAPITALS),
    EFFECT("v", RTF_HIDDEN),
    EFFECT("deleted", RTF_DELETED),
    {0},
};
