/*
 * Wraps HTML in RTF (MS-OXRTFEX). Markup goes into htmltag groups and text stays outside them, so
 * a reader that knows only RTF still shows the text in paragraphs. The output is ASCII.
 */
#include "rtf/rtf.h"

#include <string.h>

#include "html/token.h"

#define PREAMBLE                                                                                   \
    "{\\rtf1\\ansi\\ansicpg1252\\fromhtml1 \\deff0{\\fonttbl{\\f0\\fswiss\\fcharset0 Arial;}}"     \
    "\\uc1\\pard\\plain\\deftab360 \\f0\\fs24\r\n"
#define WHITE_SPACE " \t\r\n"
#define BLOCKS " p div tr li hr pre dt dd blockquote h1 h2 h3 h4 h5 h6 "

typedef struct {
    GString *out;
    GString *character; /* scratch space for put_reference */
    bool in_markup;     /* an htmltag group is open */
    bool line_begun;    /* an RTF reader has text on its current line */
    bool space_pending; /* white space went into markup since that text */
} Encoder;

static void append_unit(GString *out, gunichar unit)
{
    char digits[sizeof "\\u-32768?"];
    char *const end = digits + sizeof digits;
    char *start = end;
    gunichar magnitude = unit < 0x8000 ? unit : 0x10000 - unit;

    /* Formatted by hand, because printf would dominate the time for text that is not Latin. */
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

static void put_markup(Encoder *encoder, const char *start, const char *end)
{
    if (!encoder->in_markup)
        g_string_append(encoder->out, "{\\*\\htmltag0 ");
    encoder->in_markup = true;
    append_escaped(encoder->out, start, end);
}

static void leave_markup(Encoder *encoder)
{
    if (encoder->in_markup)
        g_string_append(encoder->out, "}\r\n");
    encoder->in_markup = false;
}

/* Writes RTF that is no part of the HTML. */
static void put_rtf_only(Encoder *encoder, const char *rtf)
{
    leave_markup(encoder);
    g_string_append(encoder->out, "\\htmlrtf ");
    g_string_append(encoder->out, rtf);
    g_string_append(encoder->out, "\\htmlrtf0 ");
}

static void begin_text(Encoder *encoder)
{
    leave_markup(encoder);
    if (encoder->space_pending && encoder->line_begun)
        put_rtf_only(encoder, " ");
    encoder->space_pending = false;
    encoder->line_begun = true;
}

static void put_tag(Encoder *encoder, const HtmlToken *token)
{
    const bool is_break = html_span_in(token->name, " br ");

    put_markup(encoder, token->whole.start, token->whole.end);
    if (is_break || (encoder->line_begun && html_span_in(token->name, BLOCKS))) {
        put_rtf_only(encoder, is_break ? "\\line " : "\\par ");
        encoder->line_begun = false;
    }
    encoder->space_pending |= html_span_in(token->name, " td th ");
}

/* A reference is markup, followed by its character for readers that know only RTF. */
static const char *put_reference(Encoder *encoder, const char *start, const char *end)
{
    GString *character = g_string_truncate(encoder->character, 0);

    end = html_append_reference(character, start, end);
    if (end == NULL)
        return NULL;
    put_markup(encoder, start, end);
    begin_text(encoder);
    g_string_append(encoder->out, "\\htmlrtf ");
    append_escaped(encoder->out, character->str, character->str + character->len);
    g_string_append(encoder->out, "\\htmlrtf0 ");
    return end;
}

/* Writes white space that HTML collapses, or else a run of text. Returns what follows. */
static const char *put_run(Encoder *encoder, const char *start)
{
    const size_t blank = strspn(start, WHITE_SPACE);

    if (blank > 1 || (blank == 1 && (*start != ' ' || !encoder->line_begun))) {
        put_markup(encoder, start, start + blank);
        encoder->space_pending = true;
        return start + blank;
    }
    const char *end = start + 1 + strcspn(start + 1, "<&\t\r\n");

    begin_text(encoder);
    append_escaped(encoder->out, start, end);
    return end;
}

static void put_text(Encoder *encoder, HtmlSpan text)
{
    while (text.start < text.end) {
        const char *next = put_reference(encoder, text.start, text.end);

        text.start = next != NULL ? next : put_run(encoder, text.start);
    }
}

GBytes *rtf_encapsulate_html(const char *html)
{
    g_autofree char *valid = g_utf8_validate(html, -1, NULL) ? NULL : g_utf8_make_valid(html, -1);
    g_autoptr(GString) character = g_string_new(NULL);
    HtmlSpan rest = html_span(valid != NULL ? valid : html);
    Encoder encoder = {
        .out = g_string_sized_new(sizeof PREAMBLE + (size_t)(rest.end - rest.start) * 3 / 2),
        .character = character};
    HtmlToken token = {0};

    g_string_append(encoder.out, PREAMBLE);
    while (html_next_token(&rest, &token)) {
        if (token.kind == HTML_TEXT)
            put_text(&encoder, token.whole);
        else
            put_tag(&encoder, &token);
    }
    leave_markup(&encoder);
    g_string_append_c(encoder.out, '}');
    return g_string_free_to_bytes(encoder.out);
}
