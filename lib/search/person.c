/* See person.h. */
#include "search/person.h"

#include <string.h>

#include "util/text.h"

/* Without quoting, in lower case, with the domain in its ASCII form. The caller frees the result.
 */
static char *normalize(const char *address)
{
    const size_t length = strlen(address);
    const bool is_ascii = text_is_ascii(address, length);
    g_autofree char *text = is_ascii ? g_ascii_strdown(address, -1) : g_utf8_casefold(address, -1);
    char *end = text;

    for (const char *c = text; *c != '\0'; c++) {
        if (*c == '\\' && c[1] != '\0')
            *end++ = *++c;
        else if (*c != '"')
            *end++ = *c;
    }
    *(end > text && end[-1] == '.' ? end - 1 : end) = '\0';
    const char *at = is_ascii ? NULL : strrchr(text, '@');
    g_autofree char *domain = at != NULL ? g_hostname_to_ascii(at + 1) : NULL;

    return domain != NULL ? g_strdup_printf("%.*s@%s", (int)(at - text), text, domain)
                          : g_steal_pointer(&text);
}

static void add_person(GPtrArray *people, const char *start, const char *end)
{
    const char *open = memrchr(start, '<', (size_t)(end - start));
    const char *close = open != NULL ? memchr(open, '>', (size_t)(end - open)) : NULL;
    g_autofree char *text =
        g_strstrip(close != NULL ? g_strndup(open + 1, (size_t)(close - open - 1))
                                 : g_strndup(start, (size_t)(end - start)));
    const char *address = text_has_prefix(text, "mailto:") ? text + strlen("mailto:") : text;

    /* "*@example.com" is how people often write a whole domain. */
    address += g_str_has_prefix(address, "*@");
    if (close != NULL && *address == '\0')
        address = "<>";
    if (*address != '\0')
        g_ptr_array_add(people, normalize(address));
}

bool person_parse_list(GPtrArray *people, const char *text)
{
    const guint before = people->len;
    const char *start = text;
    bool quoted = false;
    bool has_address = false;

    /* A comma before any address belongs to a name, or to one of Exchange's directory names. */
    for (const char *c = text; *c != '\0'; c++) {
        quoted = quoted != (*c == '"');
        has_address = has_address || (!quoted && *c == '@');
        if (!quoted && (*c == ';' || *c == '\n' || (*c == ',' && has_address))) {
            add_person(people, start, c);
            start = c + 1;
            has_address = false;
        }
    }
    add_person(people, start, start + strlen(start));
    return people->len > before;
}

static bool is_local_part(const char *wanted, size_t length, const char *address, const char *at)
{
    return length <= (size_t)(at - address) && memcmp(wanted, address, length) == 0 &&
           (address + length == at || address[length] == '+');
}

static bool is_person(const char *person, const char *address)
{
    const char *at = strrchr(address, '@');
    const char *domain = strrchr(person, '@');

    if (at == NULL)
        return strcmp(person, address) == 0;
    if (domain == NULL)
        return strcmp(person, at + 1) == 0 || is_local_part(person, strlen(person), address, at);
    return (domain[1] == '\0' || strcmp(domain, at) == 0) &&
           (domain == person || is_local_part(person, (size_t)(domain - person), address, at));
}

bool person_is_among(const GPtrArray *people, const char *address)
{
    g_autofree char *normal = address != NULL ? normalize(address) : NULL;

    for (guint i = 0; normal != NULL && i < people->len; i++) {
        if (is_person(people->pdata[i], normal))
            return true;
    }
    return false;
}
