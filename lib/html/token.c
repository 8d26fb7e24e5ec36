/* See token.h. */
#include "html/token.h"

#include <string.h>

enum {
    MAX_NAME_LENGTH = 16
};

HtmlSpan html_span(const char *text)
{
    return (HtmlSpan){text, text + strlen(text)};
}

bool html_span_in(HtmlSpan span, const char *words)
{
    char word[MAX_NAME_LENGTH + 3] = " ";
    const size_t length = (size_t)(span.end - span.start);

    if (length == 0 || length > MAX_NAME_LENGTH)
        return false;
    for (size_t i = 0; i < length; i++)
        word[i + 1] = span.start[i] != '\0' ? g_ascii_tolower(span.start[i]) : '?';
    word[length + 1] = ' ';
    return strstr(words, word) != NULL;
}

static const char *skip_spaces(const char *at, const char *end)
{
    while (at < end && g_ascii_isspace(*at))
        at++;
    return at;
}

static const char *find_or_end(const char *at, const char *end, char wanted)
{
    const char *found = memchr(at, wanted, (size_t)(end - at));

    return found != NULL ? found : end;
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
