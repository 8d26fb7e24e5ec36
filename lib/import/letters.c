/* The tokenizer of compare.c. It also prepares the CompareBody, whose names the notes refer to. */
#include "import/compare.h"

#include <string.h>

#include "html/html.h"
#include "util/text.h"

enum {
    MAX_NOTE_LENGTH = 4096,
    MAX_ROMAN_LENGTH = 7,
    MIDDLE_DOT = 0xB7,
    BULLET = 0x2022,
    MINUS_SIGN = 0x2212,
    OBJECT_REPLACEMENT = 0xFFFC,
    REPLACEMENT_CHARACTER = 0xFFFD
};

static gunichar char_before(const char *text, const char *at)
{
    return at > text ? g_utf8_get_char(g_utf8_prev_char(at)) : ' ';
}

static bool is_currency(gunichar c)
{
    return g_unichar_type(c) == G_UNICODE_CURRENCY_SYMBOL;
}

/* So that 1.50 differs from 150, .5 from 5, and -5, (-5) and -$5 from 5 and $5. */
static bool is_within_figure(const char *text, const char *at, gunichar c)
{
    if (c != '.' && c != ',' && c != '-')
        return false;
    const char *next = g_utf8_next_char(at);

    if (c == '-' && is_currency(g_utf8_get_char(next)))
        next = g_utf8_next_char(next);
    if (!g_ascii_isdigit(*next))
        return false;
    const gunichar before = char_before(text, at);
    const bool starts_figure =
        g_unichar_isspace(before) || before == '(' || before == '=' || before == '$';

    return starts_figure || (c != '-' && g_unichar_isdigit(before));
}

/* False for spacing, punctuation and accents. */
static bool classify_unicode(Letter *letter, gunichar c)
{
    switch (g_unichar_type(c)) {
    case G_UNICODE_CURRENCY_SYMBOL:
    case G_UNICODE_MATH_SYMBOL:
    case G_UNICODE_OTHER_SYMBOL:
    case G_UNICODE_PRIVATE_USE:
    case G_UNICODE_UNASSIGNED:
        letter->kind = c == REPLACEMENT_CHARACTER ? LETTER_LOST : LETTER_SYMBOL;
        return c != OBJECT_REPLACEMENT;
    case G_UNICODE_OTHER_PUNCTUATION:
        letter->kind = LETTER_SYMBOL;
        return c == BULLET || c == MIDDLE_DOT;
    default:
        letter->c = g_unichar_tolower(c);
        return g_unichar_isalnum(c) ||
               (g_unichar_ismark(c) && g_unichar_get_script(c) != G_UNICODE_SCRIPT_INHERITED);
    }
}

/* Sets the kind and character of the letter at `at`. False if there is none. */
static bool classify(Letter *letter, const char *at)
{
    letter->kind = LETTER_ALNUM;
    if (g_ascii_isalnum(*at)) {
        letter->c = (gunichar)(*at | ('a' - 'A'));
        return true;
    }
    if (*at == ' ')
        return false;
    const gunichar c = g_utf8_get_char(at);

    letter->c = c;
    if (c == MINUS_SIGN || (c >= 0x80 && g_unichar_type(c) == G_UNICODE_DASH_PUNCTUATION))
        letter->c = '-';
    if (letter->c >= 0x80)
        return classify_unicode(letter, c);
    if (c == '\0')
        letter->kind = LETTER_END;
    else if (c == '?')
        letter->kind = LETTER_LOST;
    else if (c < HTML_MARK_END && letter->source->has_marks)
        letter->kind = LETTER_MARK;
    else
        return c == '$' || c == '%' || is_within_figure(letter->source->text, at, letter->c);
    return true;
}

/* In scripts that are written without spaces, a word may start at any character. */
static bool stands_alone(const Letter *letter)
{
    const gunichar c = letter->c;

    return letter->kind != LETTER_ALNUM ||
           (c >= 0x80 && (g_unichar_iswide(c) || g_unichar_get_script(c) == G_UNICODE_SCRIPT_THAI));
}

static void read_from(Letter *letter, const char *from)
{
    const bool ends_word = stands_alone(letter);
    const char *at = from;

    letter->done = from;
    letter->bracket = NULL;
    letter->line_ends = from == letter->source->text;
    for (; !classify(letter, at); at = g_utf8_next_char(at)) {
        letter->line_ends += *at == '\n';
        if (*at == '<' || *at == '[')
            letter->bracket = at;
        else if (*at == '>' || *at == ']')
            letter->bracket = NULL;
    }
    letter->source->work += (size_t)(at - from) + 1;
    letter->at = at;
    letter->starts_word = at > from || ends_word || stands_alone(letter);
}

Letter letter_first(LetterSource *source)
{
    return letter_after(&(Letter){.source = source}, source->text);
}

void letter_next(Letter *letter)
{
    /* A link's target is not among its words. */
    if (letter->kind == LETTER_MARK && letter->c == HTML_MARK_LINK)
        read_from(letter, strchr(letter->at, HTML_MARK_END) + 1);
    else if (letter->kind != LETTER_END)
        read_from(letter, g_utf8_next_char(letter->at));
}

Letter letter_after(const Letter *letter, const char *from)
{
    Letter next = {.source = letter->source};

    read_from(&next, from);
    return next;
}

static Note bracketed_note(const Letter *letter)
{
    const char open = *letter->bracket;
    const char close = open == '<' ? '>' : ']';
    const char *start = letter->bracket + 1;
    const char *end = start;
    bool in_margin = false; /* where ">" quotes the line */

    for (; *end != '\0' && *end != open && end - start < MAX_NOTE_LENGTH; end++) {
        if (*end == close && !(in_margin && *end == '>'))
            break;
        in_margin = *end == '\n' || (in_margin && (*end == '>' || *end == ' '));
    }
    letter->source->work += (size_t)(end - start);
    return (Note){{start, end}, *end == close ? end + 1 : NULL, open};
}

Note letter_note(const Letter *letter)
{
    if (letter->bracket != NULL) {
        const Note note = bracketed_note(letter);

        if (note.end != NULL)
            return note;
    }
    /* A URL is scanned once, and no other starts within it: else "a://a://..." is quadratic. */
    HtmlSpan *url = &letter->source->last_url;

    if (letter->starts_word &&
        (url->end == NULL || letter->at < url->start || letter->at >= url->end)) {
        const char *end = html_url_end(letter->at);

        if (end != NULL) {
            *url = (HtmlSpan){letter->at, end};
            letter->source->work += (size_t)(end - letter->at);
        }
    }
    if (letter->at != url->start || url->end - url->start > MAX_NOTE_LENGTH)
        return (Note){{letter->at, NULL}, NULL, '\0'};
    letter->source->work += (size_t)(url->end - url->start);
    return (Note){*url, url->end, '\0'};
}

const char *letter_marker_end(const Letter *letter)
{
    const char *at = letter->at;
    const char *second = g_utf8_next_char(at);

    if (letter->kind == LETTER_END || letter->kind == LETTER_MARK)
        return NULL;
    if (!g_ascii_isdigit(*at) && *second != '\0' && g_unichar_isspace(g_utf8_get_char(second)))
        return second;
    const size_t roman = strspn(at, g_ascii_isupper(*at) ? "IVXL" : "ivxl");
    const char *end = roman > 1 && roman <= MAX_ROMAN_LENGTH ? at + roman : second;

    while (g_ascii_isdigit(*at) &&
           (g_ascii_isdigit(*end) || (*end == '.' && g_ascii_isdigit(end[1]))))
        end++;
    letter->source->work += (size_t)(end - at) + roman;
    if (*end == '.' || *end == ')')
        return end + 1;
    return *end == '\t' ? end : NULL;
}

bool letter_follows_bullet(const Letter *letter)
{
    for (const char *at = letter->at; at > letter->done && at[-1] != '\n'; at--) {
        if (strchr("*-+", at[-1]) != NULL)
            return true;
    }
    return false;
}

char *letter_key(HtmlSpan name)
{
    g_autofree char *unwrapped = g_strndup(name.start, (size_t)(name.end - name.start));
    const bool is_url = strstr(unwrapped, "://") != NULL;
    char *out = unwrapped;

    for (const char *at = unwrapped; *at != '\0'; at++) {
        if (g_ascii_isalnum(*at) || *at == '%' || ((uint8_t)*at >= 0x80 && !is_url))
            *out++ = g_ascii_tolower(*at);
    }
    *out = '\0';
    out = unwrapped;
    for (const char *at = unwrapped; *at != '\0'; at++) {
        if (*at == '%' && text_hex_pair(at + 1) >= 0)
            at += 2;
        else
            *out++ = *at;
    }
    *out = '\0';
    return g_steal_pointer(&unwrapped);
}

static void add_name(CompareBody *body, const char *name)
{
    if (name != NULL)
        g_hash_table_add(body->names, letter_key(html_span(name)));
}

HtmlSpan mark_value(const char *mark)
{
    return (HtmlSpan){mark + 1, strchr(mark, HTML_MARK_END)};
}

/* Rendered RTF has <<name>> where a file stood, which mailers treat like a picture. */
static void mark_labels(char *outline)
{
    for (char *at = outline; (at = strstr(at, "<<")) != NULL; at++) {
        char *end = at + 2 + strcspn(at + 2, "<>\n" HTML_MARKS);

        if (g_str_has_prefix(end, ">>")) {
            at[0] = HTML_MARK_PICTURE;
            end[1] = HTML_MARK_END;
        }
    }
}

static void read_outline(CompareBody *body)
{
    LetterSource source = {.text = body->outline, .has_marks = true};
    const char *description_end = body->outline;

    for (Letter letter = letter_first(&source); letter.kind != LETTER_END; letter_next(&letter)) {
        if (letter.c == HTML_MARK_PICTURE)
            description_end = mark_value(letter.at).end;
        if (letter.c == HTML_MARK_PICTURE || letter.c == HTML_MARK_LINK)
            g_hash_table_add(body->names, letter_key(mark_value(letter.at)));
        else if (letter.kind == LETTER_ALNUM && letter.at >= description_end)
            body->last_word = letter.at;
    }
}

CompareBody *compare_body_new(const Body *source, const MapiMessage *message)
{
    CompareBody *body = g_new0(CompareBody, 1);

    body->names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    if (source->html != NULL) {
        g_autofree char *html = html_map_symbol_fonts(g_strdup(source->html));
        g_autoptr(GHashTable) pictures = html_cited_urls(html);
        GHashTableIter iter;
        gpointer url;

        body->outline = html_to_outline(html);
        for (g_hash_table_iter_init(&iter, pictures); g_hash_table_iter_next(&iter, &url, NULL);)
            add_name(body, url);
    } else {
        body->outline = g_strdelimit(g_strdup(source->text), HTML_MARKS, ' ');
    }
    if (source->source == BODY_RTF)
        mark_labels(body->outline);
    read_outline(body);
    if (body->last_word == NULL && source->source != BODY_RTF)
        body->symbols =
            g_strstrip(g_strdup(source->html != NULL ? source->html_text : source->text));
    for (guint i = 0; message != NULL && i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];

        add_name(body, mapi_attachment_name(attachment));
        add_name(body, mapi_get_text(attachment->props, PID_DISPLAY_NAME));
    }
    g_hash_table_remove(body->names, "");
    return body;
}

void compare_body_free(CompareBody *body)
{
    if (body == NULL)
        return;
    g_free(body->outline);
    g_free(body->symbols);
    g_hash_table_unref(body->names);
    g_free(body);
}

bool url_is_web(HtmlSpan url)
{
    return text_has_prefix(url.start, "http://") || text_has_prefix(url.start, "https://") ||
           text_has_prefix(url.start, "www.");
}

/* The URL without its scheme and a last slash. */
static HtmlSpan from_host(HtmlSpan url)
{
    const char *slashes = memmem(url.start, (size_t)(url.end - url.start), "://", strlen("://"));

    url.start = slashes != NULL ? slashes + strlen("://") : url.start;
    url.end -= url.end > url.start && url.end[-1] == '/';
    return url;
}

bool urls_share_host(HtmlSpan a, HtmlSpan b)
{
    const char *first = from_host(a).start;
    const char *second = from_host(b).start;
    const size_t length = strcspn(first, "/?#> \t\r\n" HTML_MARKS);

    return g_ascii_strncasecmp(first, second, length) == 0 && !g_ascii_isalnum(second[length]);
}

static bool is_known(const CompareBody *body, HtmlSpan name)
{
    g_autofree char *key = letter_key(name);

    return g_hash_table_contains(body->names, key);
}

bool note_adds_nothing(const CompareBody *body, const Letter *letter, const Note *note)
{
    const HtmlSpan inside = note->inside;

    if (note->end == NULL)
        return false;
    if (is_known(body, inside) || text_has_prefix(inside.start, "cid:"))
        return true;
    if (note->bracket == '\0')
        return false;
    /* Mailers make links of the addresses and telephone numbers that they recognise. */
    if (text_has_prefix(inside.start, "mailto:") || text_has_prefix(inside.start, "tel:"))
        return letter->line_ends == 0;
    if (url_is_web(inside)) {
        const HtmlSpan words = from_host(inside);
        const ptrdiff_t length = words.end - words.start;

        return length <= letter->done - letter->source->text &&
               memcmp(letter->done - length, words.start, (size_t)length) == 0;
    }
    /* As in "<< File: plan.pdf >>", in any language. */
    const char *colon = memchr(inside.start, ':', (size_t)(inside.end - inside.start));

    return colon != NULL && is_known(body, (HtmlSpan){colon, inside.end});
}
