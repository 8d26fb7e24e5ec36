/*
 * Bullets and numbers, from Word 97's list tables and from the older \pn groups. Most writers also
 * spell out each marker (\listtext, \pntext); that is what the sender saw, so it is used.
 */
#include "rtf/reader.h"

#include <string.h>

#include "charset/codepage.h"
#include "util/text.h"

#define BULLET "•"

enum {
    MAX_LISTS = 4096,
    MAX_PATTERN_SIZE = 48,
    MAX_NUMBER = 999999,
    MAX_ROMAN = 3999,
    MAX_LETTERS = 26 * 8
};

/* The values of \levelnfc. */
typedef enum {
    STYLE_DECIMAL,
    STYLE_UPPER_ROMAN,
    STYLE_LOWER_ROMAN,
    STYLE_UPPER_LETTER,
    STYLE_LOWER_LETTER,
    STYLE_BULLET = 23,
    STYLE_NONE = 255
} Style;

typedef struct {
    int32_t style;
    int32_t start;
    int32_t number;
    bool counting;
    const RtfFont *font;
    char pattern[MAX_PATTERN_SIZE]; /* bytes 1 to 9 stand for the numbers of those levels */
} Level;

typedef struct {
    size_t level_count;
    Level levels[RTF_LIST_LEVELS];
} List;

struct RtfLists {
    GPtrArray *lists;
    GTree *by_id;
    List **by_override; /* MAX_LISTS of them, once there is one */
    List *overridden;
    bool in_overrides;
    Level defined;    /* the level or \pn group being read */
    GString *pattern; /* of `defined`, until its font is known */
    Level numbering;
    GString *literal; /* the next paragraph's marker, as spelled out */
    GString *marker;
};

RtfLists *rtf_lists_new(void)
{
    RtfLists *lists = g_new0(RtfLists, 1);

    lists->lists = g_ptr_array_new_with_free_func(g_free);
    lists->by_id = g_tree_new_full(rtf_compare_numbers, NULL, NULL, NULL);
    lists->pattern = g_string_new(NULL);
    lists->literal = g_string_new(NULL);
    lists->marker = g_string_new(NULL);
    return lists;
}

void rtf_lists_free(RtfLists *lists)
{
    g_ptr_array_unref(lists->lists);
    g_tree_unref(lists->by_id);
    g_free(lists->by_override);
    g_string_free(lists->pattern, TRUE);
    g_string_free(lists->literal, TRUE);
    g_string_free(lists->marker, TRUE);
    g_free(lists);
}

static void append_roman(GString *out, int32_t number, bool lower)
{
    static const struct {
        int32_t value;
        const char *digits;
    } numerals[] = {{1000, "M"}, {900, "CM"}, {500, "D"}, {400, "CD"}, {100, "C"},
                    {90, "XC"},  {50, "L"},   {40, "XL"}, {10, "X"},   {9, "IX"},
                    {5, "V"},    {4, "IV"},   {1, "I"}};

    for (size_t i = 0; i < G_N_ELEMENTS(numerals); i++) {
        for (; number >= numerals[i].value; number -= numerals[i].value) {
            for (const char *digit = numerals[i].digits; *digit != '\0'; digit++)
                g_string_append_c(out, lower ? g_ascii_tolower(*digit) : *digit);
        }
    }
}

static void append_number(GString *out, const Level *level)
{
    const int32_t number = level->counting ? level->number : level->start;
    const bool roman = level->style == STYLE_UPPER_ROMAN || level->style == STYLE_LOWER_ROMAN;
    const bool letter = level->style == STYLE_UPPER_LETTER || level->style == STYLE_LOWER_LETTER;

    if (roman && number > 0 && number <= MAX_ROMAN) {
        append_roman(out, number, level->style == STYLE_LOWER_ROMAN);
    } else if (letter && number > 0 && number <= MAX_LETTERS) {
        /* Word goes on from z with aa, bb. */
        for (int32_t i = 0; i <= (number - 1) / 26; i++)
            g_string_append_c(
                out, (char)((level->style == STYLE_LOWER_LETTER ? 'a' : 'A') + (number - 1) % 26));
    } else if (level->style != STYLE_NONE) {
        g_string_append_printf(out, "%d", number);
    }
}

/* Appends a character of a marker. One from an unknown symbol font becomes a bullet. */
static void append_character(GString *out, gunichar c, const RtfFont *font)
{
    const SymbolFont symbols = font != NULL ? font->symbols : SYMBOL_FONT_NONE;

    if (symbols != SYMBOL_FONT_NONE && c > ' ' && c <= 0xFF)
        c += SYMBOL_FONT_BASE;
    c = symbol_font_to_unicode(symbols, c);
    if (g_unichar_type(c) == G_UNICODE_PRIVATE_USE)
        g_string_append(out, BULLET);
    else if (!g_unichar_iscntrl(c) && out->len < MAX_PATTERN_SIZE * 4)
        g_string_append_unichar(out, c);
}

static void compose_marker(GString *out, const Level *levels, size_t index)
{
    const Level *level = &levels[index];

    for (const char *next = level->pattern; *next != '\0'; next = g_utf8_next_char(next)) {
        const gunichar c = g_utf8_get_char(next);

        if (c > RTF_LIST_LEVELS)
            append_character(out, c, level->style == STYLE_BULLET ? level->font : NULL);
        else if (level->style != STYLE_BULLET)
            append_number(out, &levels[MIN(c - 1, index)]);
    }
    if (out->len == 0 && level->style == STYLE_BULLET)
        g_string_append(out, BULLET);
}

/* Finds the kind of HTML list that would show exactly this marker. `level` may be NULL. */
static RtfListItem classify(const char *marker, const Level *level)
{
    RtfListItem item = {RTF_ITEM_LITERAL, marker, 0};
    char *end;
    const guint64 number = g_ascii_strtoull(marker, &end, 10);

    if (*marker == '\0') {
        item.kind = RTF_ITEM_NONE;
    } else if (strcmp(marker, BULLET) == 0 || strcmp(marker, "·") == 0 ||
               strcmp(marker, "●") == 0) {
        item.kind = RTF_ITEM_DISC;
    } else if (strcmp(marker, "o") == 0 || strcmp(marker, "○") == 0 || strcmp(marker, "◦") == 0) {
        item.kind = RTF_ITEM_CIRCLE;
    } else if (strcmp(marker, "▪") == 0 || strcmp(marker, "■") == 0) {
        item.kind = RTF_ITEM_SQUARE;
    } else if (*marker >= '1' && *marker <= '9' && strcmp(end, ".") == 0 && number <= MAX_NUMBER) {
        item = (RtfListItem){RTF_ITEM_DECIMAL, marker, (int32_t)number};
    } else if (level != NULL && level->style > STYLE_DECIMAL &&
               level->style <= STYLE_LOWER_LETTER && level->number <= 26) {
        g_autoptr(GString) expected = g_string_new(NULL);

        append_number(expected, level);
        if (strcmp(g_string_append_c(expected, '.')->str, marker) == 0)
            item = (RtfListItem){RTF_ITEM_DECIMAL + (unsigned)level->style, marker, level->number};
    }
    return item;
}

static void count(Level *level)
{
    level->number = level->counting ? MIN(level->number + 1, MAX_NUMBER) : level->start;
    level->counting = true;
}

RtfListItem rtf_lists_next_item(RtfLists *lists, const RtfParagraphFormat *format, bool empty)
{
    List *list = lists->by_override != NULL && format->list > 0 && format->list < MAX_LISTS
                     ? lists->by_override[format->list]
                     : NULL;
    const size_t index =
        list != NULL ? (size_t)CLAMP(format->list_level, 0, RTF_LIST_LEVELS - 1) : 0;
    Level *levels = list != NULL ? list->levels : format->numbered ? &lists->numbering : NULL;
    /* Word 97 turns numbering off with a \pn group and a list that does not exist. */
    const bool implied = !empty && (list != NULL || format->list == 0);
    const bool is_item = levels != NULL && (lists->literal->len > 0 || implied);

    g_string_assign(lists->marker, lists->literal->str);
    g_string_truncate(lists->literal, 0);
    if (!format->numbered)
        lists->numbering.counting = false;
    if (!is_item || levels[index].style == STYLE_NONE)
        return classify(lists->marker->str, NULL);
    count(&levels[index]);
    for (size_t i = index + 1; list != NULL && i < RTF_LIST_LEVELS; i++)
        levels[i].counting = false;
    /* A marker that is spelled out without its font may not have decoded. */
    if (lists->marker->len == 0 || strstr(lists->marker->str, "\uFFFD") != NULL)
        compose_marker(g_string_truncate(lists->marker, 0), levels, index);
    return classify(lists->marker->str, &levels[index]);
}

static void end_marker(RtfReader *reader)
{
    g_autofree char *text = text_one_line(reader->collected->str);
    const RtfFont *font = reader->group->text.font;
    GString *literal = g_string_truncate(reader->lists->literal, 0);

    /* Text in every other font has already been mapped to Unicode. */
    if (font != NULL && font->symbols != SYMBOL_FONT_OTHER)
        font = NULL;
    for (const char *next = text; *next != '\0'; next = g_utf8_next_char(next))
        append_character(literal, g_utf8_get_char(next), font);
    g_string_truncate(reader->collected, 0);
}

static RTF_HANDLER(on_marker)
{
    if (rtf_text_is_visible(reader))
        rtf_text_collect(reader, RTF_TO_COLLECTED, end_marker);
    else
        rtf_skip_group(reader, keyword, number);
}

/* Decodes the bytes of a pattern in the first likely code page in which they are valid. */
static void decode_pattern_bytes(const RtfReader *reader, GString *out, const GString *bytes)
{
    const Level *level = &reader->lists->defined;
    const RtfFont *latin = reader->group->script_fonts[RTF_SCRIPT_LATIN];
    const uint32_t document = (uint32_t)reader->codepage;
    const uint32_t of_font = rtf_text_codepage(reader);
    /* The Chinese or Japanese words around a number are not in the font of its digits. */
    const bool has_words = level->style != STYLE_BULLET && of_font == CODEPAGE_WESTERN &&
                           codepage_is_double_byte(document);
    const uint32_t candidates[] = {has_words ? document : of_font, of_font,
                                   latin != NULL ? latin->codepage : of_font, CODEPAGE_WESTERN};
    const size_t start = out->len;

    if (level->style == STYLE_BULLET && level->font != NULL &&
        level->font->symbols != SYMBOL_FONT_NONE) {
        for (size_t i = 0; i < bytes->len; i++)
            g_string_append_unichar(out, (uint8_t)bytes->str[i]);
        return;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(candidates); i++) {
        if (charset_decode_append(g_string_truncate(out, start), candidates[i], bytes->str,
                                  bytes->len))
            return;
    }
}

/* Gives the level that was read its pattern, with as many whole characters as fit. */
static void finish_pattern(RtfReader *reader)
{
    char *pattern = reader->lists->defined.pattern;
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GString) bytes = g_string_new(NULL);
    const char *end;

    for (const char *next = reader->lists->pattern->str; *next != '\0';
         next = g_utf8_next_char(next)) {
        const gunichar c = g_utf8_get_char(next);

        if (c < 0x80 || c >= RTF_UNDECODED_BASE + 0x80) {
            g_string_append_c(bytes, (char)(c & 0xFF));
            continue;
        }
        decode_pattern_bytes(reader, text, bytes);
        g_string_truncate(bytes, 0);
        g_string_append_unichar(text, c);
    }
    decode_pattern_bytes(reader, text, bytes);
    g_string_truncate(reader->lists->pattern, 0);
    g_strlcpy(pattern, text->str, MAX_PATTERN_SIZE);
    g_utf8_validate(pattern, -1, &end);
    pattern[end - pattern] = '\0';
}

static void begin_level(RtfReader *reader, void (*on_close)(RtfReader *reader))
{
    reader->lists->defined = (Level){.start = 1};
    g_string_truncate(reader->lists->pattern, 0);
    rtf_text_collect(reader, RTF_TO_NOWHERE, on_close);
}

static RTF_HANDLER(set_in_level)
{
    rtf_keyword_store(keyword, &reader->lists->defined, number);
}

static List *last_list(const RtfLists *lists)
{
    return lists->lists->len > 0 ? lists->lists->pdata[lists->lists->len - 1] : NULL;
}

static RTF_HANDLER(on_table)
{
    reader->lists->in_overrides = keyword->value;
    rtf_text_collect(reader, RTF_TO_NOWHERE, NULL);
}

static RTF_HANDLER(on_list)
{
    if (reader->lists->lists->len < MAX_LISTS)
        g_ptr_array_add(reader->lists->lists, g_new0(List, 1));
    else
        rtf_skip_group(reader, keyword, number);
}

static RTF_HANDLER(on_list_id)
{
    RtfLists *lists = reader->lists;

    if (lists->in_overrides)
        lists->overridden = g_tree_lookup(lists->by_id, GINT_TO_POINTER(number));
    else if (g_tree_nnodes(lists->by_id) < MAX_LISTS)
        g_tree_insert(lists->by_id, GINT_TO_POINTER(number), last_list(lists));
}

static RTF_HANDLER(on_list_number)
{
    RtfLists *lists = reader->lists;

    reader->group->paragraph.list = number;
    if (lists->overridden == NULL || number <= 0 || number >= MAX_LISTS)
        return;
    if (lists->by_override == NULL)
        lists->by_override = g_new0(List *, MAX_LISTS);
    lists->by_override[number] = g_steal_pointer(&lists->overridden);
}

static void end_level(RtfReader *reader)
{
    List *list = last_list(reader->lists);

    reader->lists->defined.font = reader->group->text.font;
    finish_pattern(reader);
    if (list != NULL && !reader->lists->in_overrides && list->level_count < RTF_LIST_LEVELS)
        list->levels[list->level_count++] = reader->lists->defined;
}

static RTF_HANDLER(on_level)
{
    begin_level(reader, end_level);
}

/* The text is a length, the pattern and a semicolon. */
static void end_level_text(RtfReader *reader)
{
    GString *text = reader->collected;

    if (g_str_has_suffix(text->str, ";"))
        g_string_truncate(text, text->len - 1);
    if (text->len > 0)
        g_string_append(reader->lists->pattern, g_utf8_next_char(text->str));
    g_string_truncate(text, 0);
}

static RTF_HANDLER(on_level_text)
{
    rtf_text_collect(reader, RTF_TO_LEVEL_TEXT, end_level_text);
}

static void end_numbering(RtfReader *reader)
{
    Level *defined = &reader->lists->defined;
    Level *current = &reader->lists->numbering;

    if (strchr(reader->lists->pattern->str, 1) == NULL)
        g_string_append_c(reader->lists->pattern, 1);
    finish_pattern(reader);
    /* Word repeats the group in every paragraph of a list. */
    if (defined->style != STYLE_NONE && defined->style == current->style) {
        defined->counting = current->counting && defined->start == current->start;
        defined->number = current->number;
    }
    *current = *defined;
    reader->group[-1].paragraph.numbered = true;
}

static RTF_HANDLER(on_numbering)
{
    begin_level(reader, end_numbering);
}

static RTF_HANDLER(on_numbering_style)
{
    Level *defined = &reader->lists->defined;

    if (defined->style != STYLE_BULLET && defined->style != STYLE_NONE)
        defined->style = keyword->value;
}

static RTF_HANDLER(on_numbering_font)
{
    reader->lists->defined.font = rtf_font(reader, number);
    if (reader->group->destination == RTF_TO_NOWHERE)
        reader->group->text.font = reader->lists->defined.font;
}

static void end_affix(RtfReader *reader)
{
    g_string_append(reader->lists->pattern, reader->collected->str);
    g_string_truncate(reader->collected, 0);
}

static RTF_HANDLER(on_affix)
{
    if (keyword->value)
        g_string_append(reader->lists->pattern, "\1");
    rtf_text_collect(reader, RTF_TO_LEVEL_TEXT, end_affix);
}

const RtfKeyword rtf_list_keywords[] = {
    {"listtext", on_marker, 0, 0},
    {"pntext", on_marker, 0, 0},
    {"listtable", on_table, false, 0},
    {"listoverridetable", on_table, true, 0},
    {"list", on_list, 0, 0},
    {"listid", on_list_id, 0, 0},
    {"ls", on_list_number, 0, 0},
    {"listlevel", on_level, 0, 0},
    {"leveltext", on_level_text, 0, 0},
    {"levelnfc", set_in_level, RTF_PARAMETER, offsetof(Level, style)},
    {"levelstartat", set_in_level, RTF_PARAMETER, offsetof(Level, start)},
    {"pn", on_numbering, 0, 0},
    {"pnstart", set_in_level, RTF_PARAMETER, offsetof(Level, start)},
    {"pnlvlblt", on_numbering_style, STYLE_BULLET, 0},
    {"pnlvlcont", on_numbering_style, STYLE_NONE, 0},
    {"pnucrm", on_numbering_style, STYLE_UPPER_ROMAN, 0},
    {"pnlcrm", on_numbering_style, STYLE_LOWER_ROMAN, 0},
    {"pnucltr", on_numbering_style, STYLE_UPPER_LETTER, 0},
    {"pnlcltr", on_numbering_style, STYLE_LOWER_LETTER, 0},
    {"pnf", on_numbering_font, 0, 0},
    {"pntxtb", on_affix, false, 0},
    {"pntxta", on_affix, true, 0},
    {0},
};
