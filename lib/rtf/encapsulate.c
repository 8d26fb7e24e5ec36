/*
 * Wraps HTML in RTF (MS-OXRTFEX). Markup goes into htmltag groups and text stays outside them, so
 * a reader that knows only RTF still shows the text in paragraphs. The output is ASCII.
 */
#include "rtf/rtf.h"

#include <string.h>

#define PREAMBLE                                                                                   \
    "{\\rtf1\\ansi\\ansicpg1252\\fromhtml1 \\deff0{\\fonttbl{\\f0\\fswiss\\fcharset0 Arial;}}"     \
    "\\uc1\\pard\\plain\\deftab360 \\f0\\fs24\r\n"
#define WHITE_SPACE " \t\r\n"

enum {
    MAX_ENTITY_LENGTH = 32
};

typedef struct {
    GString *out;
    bool in_markup;  /* an htmltag group is open */
    bool line_begun; /* an RTF reader has text on its current line */
    bool space_owed; /* white space went into markup since that text */
} Wrapper;

static void append_unit(GString *out, gunichar unit)
{
    char digits[sizeof "\\u-32768?"];
    char *const end = digits + sizeof digits;
    char *start = end;
    gunichar magnitude = unit < 0x8000 ? unit : 0x10000 - unit;

    /* Not printf, which would take most of the time for text that is not Latin. */
    *--start = '?';
    do {
        *--start = (char)('0' + magnitude % 10);
        magnitude /= 10;
    } while (magnitude > 0);
    if (unit >= 0x8000)
        *--start = '-';
    *--start = 'u';
    *--start = '\\';
    g_string_append_len(out, start, end - start);
}

static void append_special(GString *out, gunichar c)
{
    if (c >= 0x10000) {
        append_unit(out, 0xD800 + ((c - 0x10000) >> 10));
        append_unit(out, 0xDC00 + (c & 0x3FF));
    } else if (c >= 0x80) {
        append_unit(out, c);
    } else if (c == '\t') {
        g_string_append(out, "\\tab ");
    } else if (g_ascii_iscntrl(c)) {
        g_string_append(out, "\\'");
        g_string_append_c(out, (char)('0' + (c >> 4)));
        g_string_append_c(out, "0123456789abcdef"[c & 0xF]);
    } else {
        g_string_append_c(out, '\\');
        g_string_append_c(out, (char)c);
    }
}

static void append_escaped(GString *out, const char *text, const char *end)
{
    while (text < end) {
        const char *start = text;

        while (text < end && *text >= ' ' && *text <= '~' && *text != '\\' && *text != '{' &&
               *text != '}')
            text++;
        if (text > start) {
            g_string_append_len(out, start, text - start);
        } else if (end - text >= 2 && text[0] == '\r' && text[1] == '\n') {
            g_string_append(out, "\\par\r\n");
            text += 2;
        } else {
            append_special(out, g_utf8_get_char(text));
            text = g_utf8_next_char(text);
        }
    }
}

static void put_markup(Wrapper *wrapper, const char *start, const char *end)
{
    if (!wrapper->in_markup)
        g_string_append(wrapper->out, "{\\*\\htmltag0 ");
    wrapper->in_markup = true;
    append_escaped(wrapper->out, start, end);
}

static void leave_markup(Wrapper *wrapper)
{
    if (wrapper->in_markup)
        g_string_append(wrapper->out, "}\r\n");
    wrapper->in_markup = false;
}

/* Writes RTF that is no part of the HTML. */
static void put_muted(Wrapper *wrapper, const char *rtf)
{
    leave_markup(wrapper);
    g_string_append(wrapper->out, "\\htmlrtf ");
    g_string_append(wrapper->out, rtf);
    g_string_append(wrapper->out, "\\htmlrtf0 ");
}

static void begin_text(Wrapper *wrapper)
{
    leave_markup(wrapper);
    if (wrapper->space_owed && wrapper->line_begun)
        put_muted(wrapper, " ");
    wrapper->space_owed = false;
    wrapper->line_begun = true;
}

typedef enum {
    TAG_INLINE,
    TAG_BLOCK,
    TAG_BREAK,
    TAG_CELL,
    TAG_UNSEEN, /* its content is not text */
} TagRole;

static TagRole tag_role(const char *name, size_t length)
{
    static const struct {
        char name[sizeof "blockquote"];
        TagRole role;
    } tags[] = {
        {"p", TAG_BLOCK},   {"div", TAG_BLOCK},    {"br", TAG_BREAK},         {"td", TAG_CELL},
        {"th", TAG_CELL},   {"tr", TAG_BLOCK},     {"li", TAG_BLOCK},         {"hr", TAG_BLOCK},
        {"pre", TAG_BLOCK}, {"style", TAG_UNSEEN}, {"script", TAG_UNSEEN},    {"title", TAG_UNSEEN},
        {"dt", TAG_BLOCK},  {"dd", TAG_BLOCK},     {"blockquote", TAG_BLOCK},
    };
    char lower[sizeof tags[0].name] = {0};

    if (length >= sizeof lower)
        return TAG_INLINE;
    for (size_t i = 0; i < length; i++)
        lower[i] = (char)(name[i] | 0x20);
    if (length == 2 && lower[0] == 'h' && g_ascii_isdigit(lower[1]))
        return TAG_BLOCK;
    for (size_t i = 0; i < G_N_ELEMENTS(tags); i++) {
        if (memcmp(lower, tags[i].name, sizeof lower) == 0)
            return tags[i].role;
    }
    return TAG_INLINE;
}

static const char *past(const char *text, const char *mark)
{
    const char *found = strstr(text, mark);

    return found != NULL ? found + strlen(mark) : text + strlen(text);
}

static const char *past_end_tag(const char *text, const char *name, size_t length)
{
    do
        text = past(text, "</");
    while (*text != '\0' && g_ascii_strncasecmp(text, name, length) != 0);
    return past(text, ">");
}

/* The three functions below each consume one construct and return what follows it. */
static const char *put_tag(Wrapper *wrapper, const char *start)
{
    const bool closing = start[1] == '/';
    const char *name = start + 1 + closing;
    size_t length = 0;

    while (g_ascii_isalnum(name[length]))
        length++;
    const TagRole role = tag_role(name, length);
    const char *end = role == TAG_UNSEEN && !closing
                          ? past_end_tag(name, name, length)
                          : past(name, strncmp(name, "!--", 3) == 0 ? "-->" : ">");

    put_markup(wrapper, start, end);
    if (role == TAG_BREAK || (role == TAG_BLOCK && wrapper->line_begun)) {
        put_muted(wrapper, role == TAG_BREAK ? "\\line " : "\\par ");
        wrapper->line_begun = false;
    }
    wrapper->space_owed |= role == TAG_CELL;
    return end;
}

/* The character of a reference such as "&amp;", or 0 if it is not a common one. */
static gunichar entity_character(const char *entity)
{
    static const struct {
        const char *name;
        gunichar character;
    } entities[] = {
        {"&nbsp;", 0xA0},    {"&amp;", '&'},      {"&lt;", '<'},       {"&gt;", '>'},
        {"&quot;", '"'},     {"&apos;", '\''},    {"&copy;", 0xA9},    {"&reg;", 0xAE},
        {"&ndash;", 0x2013}, {"&mdash;", 0x2014}, {"&lsquo;", 0x2018}, {"&rsquo;", 0x2019},
        {"&ldquo;", 0x201C}, {"&rdquo;", 0x201D}, {"&euro;", 0x20AC},  {"&zwnj;", 0x200C},
    };

    if (entity[1] == '#') {
        const bool hex = g_ascii_tolower(entity[2]) == 'x';
        const guint64 value = g_ascii_strtoull(entity + 2 + hex, NULL, hex ? 16 : 10);

        return value <= 0x10FFFF && g_unichar_validate((gunichar)value) ? (gunichar)value : 0;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(entities); i++) {
        if (strncmp(entity, entities[i].name, strlen(entities[i].name)) == 0)
            return entities[i].character;
    }
    return 0;
}

static const char *put_entity(Wrapper *wrapper, const char *start, gunichar character)
{
    const char *end = strchr(start, ';') + 1;
    char utf8[6];

    put_markup(wrapper, start, end);
    begin_text(wrapper);
    g_string_append(wrapper->out, "\\htmlrtf ");
    append_escaped(wrapper->out, utf8, utf8 + g_unichar_to_utf8(character, utf8));
    g_string_append(wrapper->out, "\\htmlrtf0 ");
    return end;
}

static const char *put_text(Wrapper *wrapper, const char *start)
{
    const size_t blank = strspn(start, WHITE_SPACE);

    if (blank > 1 || (blank == 1 && (*start != ' ' || !wrapper->line_begun))) {
        put_markup(wrapper, start, start + blank);
        wrapper->space_owed = true;
        return start + blank;
    }
    const char *end = start + 1 + strcspn(start + 1, "<&\t\r\n");

    begin_text(wrapper);
    append_escaped(wrapper->out, start, end);
    return end;
}

static bool is_entity(const char *text)
{
    size_t length = 1;

    if (*text != '&')
        return false;
    while (length < MAX_ENTITY_LENGTH && (g_ascii_isalnum(text[length]) || text[length] == '#'))
        length++;
    return text[length] == ';';
}

GBytes *rtf_encapsulate_html(const char *html)
{
    g_autofree char *mended = g_utf8_validate(html, -1, NULL) ? NULL : g_utf8_make_valid(html, -1);
    const char *next = mended != NULL ? mended : html;
    Wrapper wrapper = {.out = g_string_sized_new(sizeof PREAMBLE + strlen(next) * 3 / 2)};

    g_string_append(wrapper.out, PREAMBLE);
    while (*next != '\0') {
        const gunichar character = is_entity(next) ? entity_character(next) : 0;

        if (character != 0)
            next = put_entity(&wrapper, next, character);
        else if (next[0] == '<' && (g_ascii_isalpha(next[1]) || g_ascii_ispunct(next[1])))
            next = put_tag(&wrapper, next);
        else
            next = put_text(&wrapper, next);
    }
    leave_markup(&wrapper);
    g_string_append_c(wrapper.out, '}');
    return g_string_free_to_bytes(wrapper.out);
}
