/* See letters.h. Also the two functions of compare.h that prepare notes, since those are recognised
 * here. */
#include "import/letters.h"

#include <string.h>

#include "html/html.h"
#include "html/token.h"
#include "util/text.h"

enum {
    MAX_NOTE_LENGTH = 4096,
    MAX_NUMBER_LENGTH = 2,
    MAX_ROMAN_LENGTH = 5,
    FIRST_EMOJI = 0x1F000,
    REPLACEMENT_CHARACTER = 0xFFFD
};

/* Only letters and digits, since mailers wrap and escape a URL. The caller frees the result. */
static char *target_key(const char *start, const char *end)
{
    GString *key = g_string_new(NULL);

    for (const char *at = start; at < end; at++) {
        if (*at == '%' && end - at > 2 && text_hex_pair(at + 1) >= 0)
            at += 2;
        else if (g_ascii_isalnum(*at) || (uint8_t)*at >= 0x80)
            g_string_append_c(key, g_ascii_tolower(*at));
    }
    return g_string_free(key, FALSE);
}

static void add_target(GHashTable *targets, const char *target)
{
    if (target != NULL)
        g_hash_table_add(targets, target_key(target, target + strlen(target)));
}

GHashTable *compare_note_targets(const MapiMessage *message, const char *html)
{
    GHashTable *targets = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    HtmlSpan rest = html_span(html != NULL ? html : "");

    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];

        add_target(targets, mapi_attachment_name(attachment));
        add_target(targets, mapi_get_text(attachment->props, PID_DISPLAY_NAME));
    }
    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        const bool is_link = token.kind == HTML_OPEN && html_span_in(token.name, " a ");

        if (!is_link && (token.kind != HTML_OPEN || !html_span_in(token.name, " img ")))
            continue;
        g_autofree char *url = html_attribute(&token, is_link ? "href" : "src");
        g_autofree char *description = is_link ? NULL : html_attribute(&token, "alt");

        add_target(targets, url);
        add_target(targets, description);
    }
    return targets;
}

char *compare_text_with_descriptions(const char *html)
{
    g_autoptr(GString) described = g_string_new(NULL);
    HtmlSpan rest = html_span(html);
    const char *copied = html;

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        const bool is_picture = token.kind == HTML_OPEN && html_span_in(token.name, " img ");
        g_autofree char *description = is_picture ? html_attribute(&token, "alt") : NULL;

        if (text_is_blank(description))
            continue;
        g_string_append_len(described, copied, token.whole.end - copied);
        g_string_append(described, " [");
        html_append_escaped(described, g_strdelimit(description, "[]", ' '));
        g_string_append(described, "] ");
        copied = token.whole.end;
    }
    return copied != html ? html_to_text(g_string_append(described, copied)->str) : NULL;
}

static bool is_target(const Letters *letters, const char *start, const char *end)
{
    g_autofree char *key = target_key(start, end);

    return g_hash_table_contains(letters->source->targets, key);
}

/* As in "www.example.com <http://www.example.com/>". `before` is the end of the preceding word. */
static bool repeats_word(const char *text, const char *before, const char *start, const char *end)
{
    const char *host = memmem(start, (size_t)(end - start), "://", strlen("://"));

    if (host == NULL)
        return false;
    host += strlen("://");
    const size_t length = (size_t)(end - host) - (end > host && end[-1] == '/');

    return length <= (size_t)(before - text) && memcmp(before - length, host, length) == 0;
}

/* Outlook writes <<name>>, << File: name >> and <<...OLE_Obj...>> where a file stood. */
static bool is_file_label(const Letters *letters, const char *start, const char *end)
{
    const size_t length = (size_t)(end - start);
    const char *colon = memchr(start, ':', length);

    return letters->source->has_labels || is_target(letters, start, end) ||
           (colon != NULL && is_target(letters, colon, end)) ||
           memmem(start, length, "OLE_Obj", strlen("OLE_Obj")) != NULL ||
           text_has_prefix(start, " OLE Object:");
}

/* The end of the note that starts at `open`, or NULL if it is none. */
static const char *note_end(const Letters *letters, const char *open, bool follows_word)
{
    const bool is_label = open[0] == '<' && open[1] == '<';
    const char *start = open + 1 + is_label;
    const char close = *open == '<' ? '>' : ']';
    const char *end = start;

    while (*end != '\0' && *end != close && *end != *open && end - start < MAX_NOTE_LENGTH)
        end++;
    *letters->work += (size_t)(end - start);
    if (*end != close)
        return NULL;
    if (is_label)
        return end[1] == '>' && is_file_label(letters, start, end) ? end + 2 : NULL;
    const bool is_address = text_has_prefix(start, "mailto:") || text_has_prefix(start, "tel:");

    return text_has_prefix(start, "cid:") || (is_address && follows_word) ||
                   is_target(letters, start, end) ||
                   repeats_word(letters->source->text, letters->done, start, end)
               ? end + 1
               : NULL;
}

/* ASCII for the signs of copyright and trade marks, which are no letters. */
static const char *sign_end(const char *open)
{
    if (text_has_prefix(open, "(c)") || text_has_prefix(open, "(r)"))
        return open + strlen("(c)");
    return text_has_prefix(open, "(tm)") ? open + strlen("(tm)") : NULL;
}

/* The end of "12.", "b)", "iv." or a bullet in a symbol font, such as "o", at a line's start. */
static const char *marker_end(const char *at)
{
    const char *second = g_utf8_next_char(at);
    size_t length = 0;

    if (*second == '\t' || (second[0] == ' ' && (second[1] == ' ' || *at == 'o')) ||
        g_str_has_prefix(second, "\xC2\xA0\xC2\xA0"))
        return g_ascii_isdigit(*at) ? NULL : second;
    while (length < MAX_NUMBER_LENGTH && g_ascii_isdigit(at[length]))
        length++;
    while (!g_ascii_isdigit(*at) && length < MAX_ROMAN_LENGTH && at[length] != '\0' &&
           strchr("ivxIVX", at[length]) != NULL)
        length++;
    const char *end = length > 0 ? at + length : second;

    return (*end == '.' || *end == ')') && (end[1] == ' ' || end[1] == '\t') ? end + 1 : NULL;
}

/* 0 for what is no letter. The point in a number is one, so that 1.50 differs from 150. */
static gunichar letter_at(const char *text, const char *at)
{
    if (g_ascii_isalnum(*at) || *at == LETTER_LOST || *at == '$')
        return (gunichar)g_ascii_tolower(*at);
    if ((uint8_t)*at < 0x80)
        return *at == '.' && at > text && g_ascii_isdigit(at[-1]) && g_ascii_isdigit(at[1]) ? '.'
                                                                                            : 0;
    const gunichar c = g_utf8_get_char(at);

    if (c == REPLACEMENT_CHARACTER)
        return LETTER_LOST;
    return g_unichar_isalnum(c) || g_unichar_ismark(c) || c >= FIRST_EMOJI ||
                   g_unichar_type(c) == G_UNICODE_CURRENCY_SYMBOL
               ? g_unichar_tolower(c)
               : 0;
}

/* In scripts that are written without spaces, a word may start at any character. */
static bool stands_alone(gunichar c)
{
    return c == LETTER_LOST ||
           (c >= 0x80 && (g_unichar_iswide(c) || g_unichar_get_script(c) == G_UNICODE_SCRIPT_THAI));
}

static bool is_smiley(const Letters *letters)
{
    return letters->source->has_wingdings && letters->starts_word && *letters->at >= 'J' &&
           *letters->at <= 'L' && !g_ascii_isalnum(letters->at[1]);
}

static void read_from(Letters *letters, const char *from)
{
    const char *text = letters->source->text;
    const gunichar previous = letters->letter;
    const char *optional = NULL;
    bool starts_line = from == text;
    const char *at = from;

    letters->done = from;
    for (; *at != '\0' && (letters->letter = letter_at(text, at)) == 0; at = g_utf8_next_char(at)) {
        starts_line |= *at == '\n';
        if (optional != NULL && at < optional)
            continue;
        if (*at == '<' || *at == '[')
            optional = note_end(letters, at, !starts_line);
        else if (*at == '(')
            optional = sign_end(at);
    }
    *letters->work += (size_t)(at - from) + 1;
    letters->at = at;
    letters->letter = *at != '\0' ? letters->letter : 0;
    letters->starts_word =
        at > from || *at == '\0' || stands_alone(previous) || stands_alone(letters->letter);
    letters->optional = optional != NULL && at < optional ? optional : NULL;
    letters->is_marker = false;
    if (starts_line && letters->optional == NULL && *at != '\0' && letters->letter != LETTER_LOST) {
        letters->optional = marker_end(at);
        letters->is_marker = letters->optional != NULL;
    }
    if (letters->optional == NULL && is_smiley(letters))
        letters->optional = at + 1;
}

Letters letters_of(const CompareText *source, size_t *work)
{
    Letters letters = {.source = source, .letter = LETTER_LOST};

    letters.work = work;
    read_from(&letters, source->text);
    return letters;
}

void letters_next(Letters *letters)
{
    read_from(letters, g_utf8_next_char(letters->at));
}

void letters_skip_optional(Letters *letters)
{
    read_from(letters, letters->optional);
    letters->starts_word = true;
}
