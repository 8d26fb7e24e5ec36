/* Fields and footnotes. A field shows its last result, but Word draws some from the instruction. */
#include "rtf/reader.h"

#include <string.h>

#include "util/text.h"

enum {
    MAX_INSTRUCTION_SIZE = 16384,
    NO_CHOICE = 25 /* \ffres25: the form field has its default value */
};

/* The words of an instruction, without their quotes. The caller owns the result. */
static GPtrArray *split_instruction(const char *next)
{
    GPtrArray *words = g_ptr_array_new_with_free_func(g_free);

    while (*next != '\0') {
        if (g_ascii_isspace(*next)) {
            next++;
            continue;
        }
        const bool quoted = *next == '"';
        GString *word = g_string_new(NULL);

        for (next += quoted; *next != '\0' && *next != '"'; next++) {
            if (!quoted && g_ascii_isspace(*next))
                break;
            if (*next == '\\' && (next[1] == '\\' || next[1] == '"'))
                next++;
            g_string_append_c(word, *next);
        }
        next += quoted && *next == '"';
        g_ptr_array_add(words, g_string_free(word, FALSE));
    }
    return words;
}

/* The argument of a switch such as \l, borrowed, or NULL. */
static const char *switch_argument(const GPtrArray *words, const char *name)
{
    for (guint i = 1; i + 1 < words->len; i++) {
        if (text_equal(words->pdata[i], name))
            return words->pdata[i + 1];
    }
    return NULL;
}

/* The first word that is neither a switch nor a switch's argument, borrowed, or NULL. */
static const char *main_argument(const GPtrArray *words)
{
    for (guint i = 1; i < words->len; i++) {
        const char *word = words->pdata[i];

        if (word[0] != '\\' || strlen(word) != 2)
            return word;
        i += strchr("lot", g_ascii_tolower(word[1])) != NULL;
    }
    return NULL;
}

static void append_url_part(GString *url, const char *text)
{
    g_string_append_uri_escaped(url, text, "!#$%&'()*+,/:;=?@[]", FALSE);
}

/* Whether the target is code or data, which would mean nothing to a reader. */
static bool is_script(const char *target)
{
    return text_has_prefix(target, "javascript:") || text_has_prefix(target, "vbscript:") ||
           text_has_prefix(target, "data:");
}

static void start_link(RtfReader *reader, const GPtrArray *words)
{
    const char *argument = main_argument(words);
    const char *fragment = switch_argument(words, "\\l");
    g_autofree char *target = text_one_line(argument != NULL ? argument : "");
    g_autoptr(GString) link = g_string_new(text_has_prefix(target, "www.") ? "http://" : NULL);

    if (*target == '\0' || is_script(target))
        return;
    if (link->len > 0 || rtf_link_is_clickable(target)) {
        append_url_part(link, target);
    } else {
        /* Writers other than Word do not double the backslashes that start a network path. */
        g_string_append(link, target[0] == '\\' && target[1] != '\\' ? "\\" : "");
        g_string_append(link, target);
    }
    if (fragment != NULL)
        append_url_part(g_string_append_c(link, '#'), fragment);
    /* The result follows in the group around the instruction. */
    reader->group[-1].text.link = g_string_chunk_insert(reader->links, link->str);
}

/* Renders `text` and drops the field's stored result, which is empty or a copy of it. */
static void put_as_result(RtfReader *reader, const char *text)
{
    reader->group->destination = reader->group[-1].destination;
    rtf_text_put(reader, text);
    if (reader->groups->len > 2)
        reader->group[-1].destination = RTF_TO_NOWHERE;
}

static void put_symbol(RtfReader *reader, const GPtrArray *words)
{
    const SymbolFont symbols = symbol_font_named(switch_argument(words, "\\f"));
    const guint64 code = words->len > 1 ? g_ascii_strtoull(words->pdata[1], NULL, 0) : 0;
    char utf8[8] = {0};

    if (symbols == SYMBOL_FONT_NONE || code < ' ' || code > 0xFF)
        return;
    g_unichar_to_utf8(symbol_font_to_unicode(symbols, SYMBOL_FONT_BASE + (gunichar)code), utf8);
    put_as_result(reader, utf8);
}

/* What follows the first word of trimmed text, borrowed. */
static const char *after_word(const char *text)
{
    text += strcspn(text, " ");
    return text + strspn(text, " ");
}

/* A phonetic guide, \o\ad(\s\up 9(READING),BASE), becomes BASE(READING). Other EQ code is kept. */
static void put_equation(RtfReader *reader, const char *code)
{
    const char *overlay = strstr(code, "\\o");
    const char *raised = overlay != NULL ? strstr(overlay, "(\\s\\up") : NULL;
    const char *reading = raised != NULL ? strchr(raised + 1, '(') : NULL;
    const char *end = reading != NULL ? strchr(reading, ')') : NULL;

    /* The separator is that of the sender's locale. */
    if (end == NULL || (end[1] != ',' && end[1] != ';') || !g_str_has_suffix(end, ")")) {
        put_as_result(reader, code);
        return;
    }
    const char *base = end + 2;
    g_autofree char *text =
        g_strdup_printf("%.*s%.*s", (int)strlen(base) - 1, base, (int)(end + 1 - reading), reading);

    put_as_result(reader, text);
}

static int32_t form_choice(const RtfFormField *form)
{
    return form->choice != NO_CHOICE ? form->choice : form->default_choice;
}

static void end_instruction(RtfReader *reader)
{
    const bool usable =
        reader->origin == RTF_NATIVE && reader->collected->len <= MAX_INSTRUCTION_SIZE;
    g_autofree char *instruction = g_strstrip(g_strdup(usable ? reader->collected->str : ""));
    g_autoptr(GPtrArray) words = split_instruction(instruction);
    const char *name = words->len > 0 ? words->pdata[0] : NULL;

    g_string_truncate(reader->collected, 0);
    if (text_equal(name, "HYPERLINK"))
        start_link(reader, words);
    else if (text_equal(name, "SYMBOL"))
        put_symbol(reader, words);
    else if (text_equal(name, "EQ"))
        put_equation(reader, after_word(instruction));
    else if (words->len > 2 && (text_equal(name, "MACROBUTTON") || text_equal(name, "GOTOBUTTON")))
        put_as_result(reader, after_word(after_word(instruction)));
    else if (text_equal(name, "FORMCHECKBOX"))
        put_as_result(reader, form_choice(&reader->form) != 0 ? "☒" : "☐");
    else if (words->len > 1 && text_equal(name, "FORMDROPDOWN"))
        put_as_result(reader, after_word(instruction));
    reader->form = (RtfFormField){0};
}

static RTF_HANDLER(on_form_field)
{
    reader->form = (RtfFormField){.choice = NO_CHOICE};
    if (reader->group->destination != RTF_TO_FIELD)
        rtf_skip_group(reader, keyword, number);
}

/* The chosen entry of a drop-down list is appended to the instruction as its argument. */
static RTF_HANDLER(on_list_entry)
{
    const bool in_field = reader->group->destination == RTF_TO_FIELD;
    const bool is_chosen = in_field && reader->form.entries == form_choice(&reader->form);

    reader->form.entries += in_field;
    if (is_chosen)
        rtf_text_put(reader, " ");
    else
        rtf_skip_group(reader, keyword, number);
}

static RTF_HANDLER(on_instruction)
{
    /* Of a field within an instruction, only the result counts. */
    if (reader->group->destination == RTF_TO_FIELD)
        rtf_skip_group(reader, keyword, number);
    else
        rtf_text_collect(reader, RTF_TO_FIELD, end_instruction);
}

static void put_bracket(RtfReader *reader, const char *bracket)
{
    reader->group->text = reader->group[-1].text;
    rtf_text_put(reader, bracket);
}

static void end_footnote(RtfReader *reader)
{
    put_bracket(reader, "]");
}

static RTF_HANDLER(on_footnote)
{
    if (reader->origin != RTF_NATIVE || reader->groups->len == 1) {
        rtf_skip_group(reader, keyword, number);
        return;
    }
    put_bracket(reader, " [");
    reader->group->in_footnote = true;
    reader->group->on_close = end_footnote;
}

const RtfKeyword rtf_field_keywords[] = {
    {"fldinst", on_instruction, 0, 0},
    {"formfield", on_form_field, 0, 0},
    {"ffres", rtf_set_in_reader, RTF_PARAMETER, offsetof(RtfReader, form.choice)},
    {"ffdefres", rtf_set_in_reader, RTF_PARAMETER, offsetof(RtfReader, form.default_choice)},
    {"ffl", on_list_entry, 0, 0},
    {"footnote", on_footnote, 0, 0},
    {0},
};
