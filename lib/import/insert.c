/* See insert.h. */
#include "import/insert.h"

#include <string.h>

#include "html/html.h"
#include "html/token.h"
#include "rtf/token.h"
#include "util/text.h"

/* Neither a style sheet nor dark stationery may hide a gateway's warning. */
#define BLOCK_STYLE                                                                                \
    "display:block !important;visibility:visible !important;opacity:1 !important;"                 \
    "position:static !important;height:auto !important;color:#000 !important;"                     \
    "background:#fff !important;font-size:medium !important;margin:1em 0"
#define LINES_STYLE "white-space:pre-wrap"

void body_add_to_text(Body *body, const char *above, const char *below)
{
    const char *const paragraphs[] = {above, body->text, below};
    GString *out = g_string_new(NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(paragraphs); i++) {
        if (text_is_blank(paragraphs[i]))
            continue;
        if (out->len > 0)
            g_string_append(out, out->str[out->len - 1] == '\n' ? "\n" : "\n\n");
        g_string_append(out, paragraphs[i]);
    }
    g_free(body->text);
    body->text = g_string_free(out, FALSE);
}

static char *lines_as_html(const char *text, const char *style)
{
    if (text_is_blank(text))
        return NULL;
    g_autofree char *lines = text_with_newlines(text, "\n");
    GString *out = g_string_new(NULL);

    g_string_printf(out, "<div style=\"%s\">", style);
    for (char *line = lines, *end; line != NULL; line = end) {
        end = strchr(line, '\n');
        if (end != NULL)
            *end++ = '\0';
        html_append_escaped(out, line);
        g_string_append(out, end != NULL ? "<br>" : "</div>\n");
    }
    return g_string_free(out, FALSE);
}

char *body_html_of_text(const char *text)
{
    return lines_as_html(text, LINES_STYLE);
}

char *body_html_block(const char *markup)
{
    return *markup != '\0' ? g_strconcat("<div style=\"" BLOCK_STYLE "\">", markup, "</div>", NULL)
                           : NULL;
}

void body_add_to_html(Body *body, const char *above, const char *below)
{
    if (body->html == NULL || (above == NULL && below == NULL))
        return;
    g_autofree char *html = body->html;
    g_autofree char *top = lines_as_html(above, BLOCK_STYLE ";" LINES_STYLE);
    g_autofree char *bottom = lines_as_html(below, BLOCK_STYLE ";" LINES_STYLE);

    body->html = body_html_with(html, top, bottom);
    g_free(body->html_text);
    body->html_text = body_text_of_html(body->html);
}

/* False for the frame of a page, and for a tag that never ends. */
static bool is_content(const HtmlToken *token)
{
    if (token->kind == HTML_OPEN || token->kind == HTML_CLOSE)
        return token->whole.end > token->attributes.end &&
               !html_span_in(token->name, " html head body meta link base title style script ");
    for (const char *at = token->whole.start; token->kind == HTML_TEXT && at < token->whole.end;
         at++) {
        if (!g_ascii_isspace(*at))
            return true;
    }
    return false;
}

char *body_html_with(const char *html, const char *above, const char *below)
{
    HtmlSpan rest = html_span(html);
    HtmlSpan content = {NULL, html};

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        if (!is_content(&token))
            continue;
        content.start = content.start != NULL ? content.start : token.whole.start;
        content.end = token.whole.end;
    }
    content.start = content.start != NULL ? content.start : html;
    GString *out = g_string_new_len(html, content.start - html);

    g_string_append(out, above != NULL ? above : "");
    g_string_append_len(out, content.start, content.end - content.start);
    g_string_append(out, below != NULL ? below : "");
    return g_string_free(g_string_append(out, content.end), FALSE);
}

static void append_rtf_paragraphs(GString *out, const char *start, const char *text)
{
    if (text_is_blank(text))
        return;
    g_autofree gunichar2 *units = g_utf8_to_utf16(text, -1, NULL, NULL, NULL);

    g_string_append(out, start);
    for (const gunichar2 *unit = units; *unit != 0; unit++) {
        if (*unit == '\n' || *unit == '\t')
            g_string_append(out, *unit == '\n' ? "\\par\r\n" : "\\tab ");
        else if (*unit >= 0x7F || *unit == '\\' || *unit == '{' || *unit == '}')
            g_string_append_printf(out, "\\u%d?", (int16_t)*unit);
        else if (*unit >= ' ')
            g_string_append_c(out, (char)*unit);
    }
    g_string_append(out, "\\par\\par}");
}

static bool is_table(Cursor group)
{
    static const char *const tables[] = {"*",    "fonttbl", "colortbl", "stylesheet",
                                         "info", "filetbl", NULL};
    RtfToken token;

    rtf_token_next(&group, &token);
    return token.kind == RTF_TOKEN_WORD && g_strv_contains(tables, token.word);
}

/* The words of an RTF header, which name the character set and the defaults. */
static bool is_header_word(const char *word)
{
    static const char *const prefixes[] = {"rtf", "ansi", "mac",   "pc",    "def",       "adef",
                                           "uc",  "fbid", "stshf", "theme", "nouicompat"};

    for (size_t i = 0; i < G_N_ELEMENTS(prefixes); i++) {
        if (g_str_has_prefix(word, prefixes[i]))
            return true;
    }
    return false;
}

/* The offsets at which the document's text starts, after its header, and ends. */
static void find_rtf_text(GBytes *rtf, size_t *start, size_t *end)
{
    Cursor input = cursor_over(rtf);
    RtfToken token;

    rtf_token_next(&input, &token);
    do {
        *start = input.offset;
        rtf_token_next(&input, &token);
        if (token.kind == RTF_TOKEN_OPEN && is_table(input)) {
            rtf_token_skip_group(&input);
            cursor_take(&input, MIN(cursor_left(&input), 1));
        } else if (token.kind != RTF_TOKEN_WORD || !is_header_word(token.word)) {
            break;
        }
    } while (cursor_left(&input) > 0);
    cursor_seek(&input, *start);
    rtf_token_skip_group(&input);
    *end = input.offset;
}

GBytes *body_rtf_with(GBytes *rtf, const char *above, const char *below)
{
    size_t size;
    const char *source = g_bytes_get_data(rtf, &size);
    size_t start;
    size_t end;

    find_rtf_text(rtf, &start, &end);
    GString *out = g_string_new_len(source, (gssize)start);

    append_rtf_paragraphs(out, "{\\pard\\plain\\uc1 ", above);
    g_string_append_len(out, source + start, (gssize)(end - start));
    append_rtf_paragraphs(out, "{\\par\\pard\\plain\\uc1 ", below);
    g_string_append_len(out, source + end, (gssize)(size - end));
    return g_string_free_to_bytes(out);
}
