/* The CSS that a mail may keep. See sanitize.h. */
#include "html/sanitize.h"

#include <string.h>

#include "util/text.h"

enum {
    MAX_PROPERTY_LENGTH = 40
};

/*
 * Each stands for its family, as margin does for margin-top. Left out is what lifts text out of the
 * flow, cuts it off or adds to it: position, overflow, max-height, opacity, transform and content.
 */
static const char properties[] =
    " align background border box caption clear color direction display empty flex float font gap "
    "height justify letter line list margin max-width min padding table text vertical white width "
    "word ";

static const char functions[] = " rgb rgba hsl hsla calc linear-gradient radial-gradient ";

static bool is_name_char(char c)
{
    return g_ascii_isalnum(c) || c == '-' || c == '_' || (uint8_t)c >= 0x80;
}

static HtmlSpan trim(HtmlSpan span)
{
    while (span.start < span.end && g_ascii_isspace(*span.start))
        span.start++;
    while (span.start < span.end && g_ascii_isspace(span.end[-1]))
        span.end--;
    return span;
}

/* Takes from `rest` what precedes the first of `stops` outside quotes and brackets, and the stop.
 */
static HtmlSpan take_until(HtmlSpan *rest, const char *stops)
{
    HtmlSpan taken = {rest->start, rest->start};
    size_t depth = 0;
    char quote = '\0';

    for (; taken.end < rest->end; taken.end++) {
        const char c = *taken.end;

        if (quote != '\0')
            quote = c == quote || c == '\n' ? '\0' : quote;
        else if (depth == 0 && strchr(stops, c) != NULL)
            break;
        else if (c == '"' || c == '\'')
            quote = c;
        else if (c == '(' || c == '{')
            depth++;
        else if ((c == ')' || c == '}') && depth > 0)
            depth--;
    }
    rest->start = taken.end < rest->end ? taken.end + 1 : taken.end;
    return taken;
}

/* Also without the marks of an HTML comment, in which Word wraps its sheets. The caller frees it.
 */
static char *without_comments(HtmlSpan css)
{
    char *text = g_strndup(css.start, (size_t)(css.end - css.start));
    char *kept = text;

    for (const char *at = text; *at != '\0';) {
        if (at[0] == '/' && at[1] == '*') {
            const char *end = strstr(at + 2, "*/");

            at = end != NULL ? end + 2 : strchr(at, '\0');
        } else if (strncmp(at, "<!--", 4) == 0 || strncmp(at, "-->", 3) == 0) {
            at += *at == '<' ? 4 : 3;
        } else {
            *kept++ = *at++;
        }
    }
    *kept = '\0';
    return text;
}

const char *css_picture(const Sanitizer *sanitizer, const char *url)
{
    g_autofree char *line = text_one_line(url);
    g_autofree char *unescaped = g_uri_unescape_string(line, NULL);
    g_autofree char *key = g_ascii_strdown(unescaped != NULL ? unescaped : line, -1);
    const char *picture = g_hash_table_lookup(sanitizer->pictures, key);

    if (picture == NULL && *key != '\0' && !g_str_has_prefix(key, "data:"))
        g_ptr_array_add(sanitizer->withheld, g_steal_pointer(&line));
    return picture;
}

/* Without its picture a background keeps its colour, on which white text may depend. */
static void append_url(GString *out, const Sanitizer *sanitizer, HtmlSpan argument)
{
    g_autofree char *url = g_strndup(argument.start, (size_t)(argument.end - argument.start));
    const char *picture = css_picture(sanitizer, g_strdelimit(url, "\"'", ' '));

    if (picture != NULL)
        g_string_append_printf(out, "url(%s)", picture);
    else
        g_string_append(out, " none ");
}

/* `rest` starts after the opening quote. */
static bool append_string(GString *out, HtmlSpan *rest, char quote)
{
    g_string_append_c(out, '\'');
    for (; rest->start < rest->end && *rest->start != quote; rest->start++) {
        if (!is_name_char(*rest->start) && strchr(" .,()@&+", *rest->start) == NULL)
            return false;
        g_string_append_c(out, *rest->start);
    }
    g_string_append_c(out, '\'');
    return rest->start < rest->end && *rest->start++ == quote;
}

/* False if any of it is not allowed. "!important" is dropped, so that the page's own rules win. */
static bool append_value(GString *out, const Sanitizer *sanitizer, HtmlSpan rest)
{
    size_t depth = 0;

    while (rest.start < rest.end && *rest.start != '!') {
        HtmlSpan word = {rest.start, rest.start};

        while (word.end < rest.end && is_name_char(*word.end))
            word.end++;
        const bool is_call = word.end < rest.end && *word.end == '(';
        const char first = *rest.start;

        rest.start = is_call || word.end == word.start ? word.end + 1 : word.end;
        if (is_call && html_span_in(word, " url ")) {
            append_url(out, sanitizer, take_until(&rest, ")"));
        } else if (first == '"' || first == '\'') {
            if (!append_string(out, &rest, first))
                return false;
        } else if (is_call ? html_span_in(word, functions)
                           : is_name_char(first) || strchr(" \t\r\n#%.,+/", first) != NULL ||
                                 (first == ')' && depth > 0)) {
            depth = depth + is_call - (first == ')');
            g_string_append_len(out, word.start, rest.start - word.start);
        } else {
            return false;
        }
    }
    return depth == 0;
}

static bool is_allowed_property(HtmlSpan name)
{
    HtmlSpan family = {name.start, name.end};

    for (const char *at = name.end; at > name.start; at--) {
        if (at[-1] == '-')
            family.end = at - 1;
        else if (!g_ascii_isalpha(at[-1]))
            return false;
    }
    return name.end - name.start <= MAX_PROPERTY_LENGTH &&
           (html_span_in(family, properties) || html_span_in(name, properties));
}

void css_sanitize_declarations(GString *out, const Sanitizer *sanitizer, HtmlSpan css)
{
    g_autofree char *text = without_comments(css);

    for (HtmlSpan rest = html_span(text); rest.start < rest.end;) {
        HtmlSpan value = take_until(&rest, ";");
        const HtmlSpan name = trim(take_until(&value, ":"));
        const size_t length = out->len;

        if (!is_allowed_property(name))
            continue;
        g_string_append_c(g_string_append_len(out, name.start, name.end - name.start), ':');
        if (append_value(out, sanitizer, trim(value)))
            g_string_append_c(out, ';');
        else
            g_string_truncate(out, length);
    }
}

/* Takes the element's name off the start of `selector`, if it is there. */
static bool skip_element(HtmlSpan *selector, const char *name)
{
    HtmlSpan word = {selector->start, selector->start};

    while (word.end < selector->end && is_name_char(*word.end))
        word.end++;
    if (!html_span_in(word, name))
        return false;
    selector->start = word.end;
    return true;
}

/* Without "+" and "~", no selector can lead from the scope to anything beside it. */
static void append_selector(GString *list, const char *scope, HtmlSpan selector)
{
    const size_t link_length = strlen(":link");

    /* A link is left without a target, so the pseudo-class would no longer match. */
    if (selector.end - selector.start > (ptrdiff_t)link_length &&
        text_has_prefix(selector.end - link_length, ":link"))
        selector.end -= link_length;
    for (const char *at = selector.start; at < selector.end; at++) {
        if (!is_name_char(*at) && strchr(" \t\r\n.#>*:", *at) == NULL)
            return;
    }
    if (selector.start == selector.end)
        return;
    if (skip_element(&selector, " html "))
        selector = trim(selector);
    const bool is_body = skip_element(&selector, " body ");

    g_string_append_printf(list, "%s#%s %s%.*s", list->len > 0 ? "," : "", scope,
                           is_body ? ">.body" : "", (int)(selector.end - selector.start),
                           selector.start);
}

/* Paper is to show what a desktop's screen does, so those rules always hold and others never. */
static bool is_for_desktops(HtmlSpan prelude)
{
    g_autofree char *query = g_ascii_strdown(prelude.start, prelude.end - prelude.start);

    return g_str_has_prefix(query, "@media") && strstr(query, "print") == NULL &&
           strstr(query, "max-") == NULL && strstr(query, "prefers") == NULL &&
           strstr(query, "not") == NULL;
}

static void append_rules(GString *out, const Sanitizer *sanitizer, HtmlSpan rest, bool is_nested)
{
    while (rest.start < rest.end) {
        HtmlSpan prelude = trim(take_until(&rest, "{;"));

        if (rest.start[-1] != '{')
            continue;
        const HtmlSpan block = take_until(&rest, "}");

        if (*prelude.start == '@') {
            if (!is_nested && is_for_desktops(prelude))
                append_rules(out, sanitizer, block, true);
            continue;
        }
        g_autoptr(GString) selectors = g_string_new(NULL);

        while (prelude.start < prelude.end)
            append_selector(selectors, sanitizer->scope, trim(take_until(&prelude, ",")));
        if (selectors->len == 0)
            continue;
        g_string_append_c(g_string_append(out, selectors->str), '{');
        css_sanitize_declarations(out, sanitizer, block);
        g_string_append(out, "}\n");
    }
}

void css_sanitize_sheet(GString *out, const Sanitizer *sanitizer, HtmlSpan css)
{
    g_autofree char *text = without_comments(css);

    append_rules(out, sanitizer, html_span(text), false);
}
