/* See address.h. */
#include "address/address.h"

#include <string.h>

#include "util/text.h"

/* Mail addresses, in two forms. */

enum {
    MAX_DOMAIN_BYTES = 253,
    MAX_ADDRESS_BYTES = 320,
};

/* skip_comment, copy_quoted and copy_literal return the last character that they consumed. */
static const char *skip_comment(const char *p)
{
    size_t depth = 0;

    for (; p[1] != '\0'; p++) {
        if (*p == '\\' && p[2] != '\0')
            p++;
        else if (*p == '(')
            depth++;
        else if (*p == ')' && --depth == 0)
            break;
    }
    return p;
}

static const char *copy_quoted(GString *out, const char *p)
{
    while (p[1] != '\0' && *++p != '"') {
        if (*p == '\\' && p[1] != '\0')
            p++;
        g_string_append_c(out, *p);
    }
    return p;
}

static const char *copy_literal(GString *out, const char *p)
{
    size_t length = strcspn(p, "]>");

    length += p[length] == ']';
    g_string_append_len(out, p, (gssize)length);
    return p + length - 1;
}

/* Removes RFC 822's comments, names, groups and quotes, which Postfix accepts in an envelope. */
static GString *unquoted_address(const char *text)
{
    GString *out = g_string_new(NULL);

    for (const char *p = text; *p != '\0' && *p != '>'; p++) {
        if (*p == '(')
            p = skip_comment(p);
        else if (*p == '"')
            p = copy_quoted(out, p);
        else if (*p == '[')
            p = copy_literal(out, p);
        else if (*p == '\\' && p[1] != '\0')
            g_string_append_c(out, *++p);
        else if (*p == '<' || *p == ':')
            g_string_truncate(out, 0);
        else if (*p != ';' && !g_ascii_isspace(*p))
            g_string_append_c(out, *p);
    }
    if (out->len > 1 && out->str[out->len - 1] == '.' && strchr(out->str, '@') != NULL)
        g_string_truncate(out, out->len - 1);
    return out;
}

static bool needs_quotes(const char *local_part)
{
    for (const char *p = local_part; *p != '\0'; p++)
        if (g_ascii_iscntrl(*p) || strchr(" \"(),:;<>@[\\]", *p) != NULL)
            return true;
    return false;
}

char *address_quote(const char *unquoted)
{
    g_autofree char *local_part = address_local_part(unquoted);

    if (!needs_quotes(local_part))
        return g_strdup(unquoted);

    GString *quoted = g_string_new("\"");

    for (const char *p = local_part; *p != '\0'; p++) {
        if (*p == '"' || *p == '\\')
            g_string_append_c(quoted, '\\');
        g_string_append_c(quoted, *p);
    }
    g_string_append_printf(quoted, "\"%s", unquoted + strlen(local_part));
    return g_string_free(quoted, FALSE);
}

char *address_unquote(const char *address)
{
    GString *plain = g_string_new(NULL);

    g_string_append(plain, address[0] == '"' ? copy_quoted(plain, address) + 1 : address);
    return g_string_free(plain, FALSE);
}

char *address_clean(const char *text)
{
    g_autoptr(GString) plain = unquoted_address(text != NULL ? text : "");

    return address_quote(plain->str);
}

static char *fold_unicode(const char *address)
{
    g_autofree char *folded = g_utf8_casefold(address, -1);
    g_autofree char *composed = g_utf8_normalize(folded, -1, G_NORMALIZE_NFC);
    const char *domain = address_domain(composed);
    g_autofree char *ascii = domain != NULL ? g_hostname_to_ascii(domain) : NULL;

    if (ascii == NULL)
        return g_steal_pointer(&composed);
    return g_strdup_printf("%.*s%s", (int)(domain - composed), composed, ascii);
}

char *address_key(const char *address)
{
    g_autofree char *plain = address_unquote(address != NULL ? address : "");
    const size_t length = strlen(plain);

    /* Normalising takes more than linear time, and no real address is that long. */
    if (text_is_ascii(plain, length) || length > 4 * MAX_ADDRESS_BYTES ||
        !g_utf8_validate(plain, -1, NULL))
        return g_ascii_strdown(plain, -1);
    return fold_unicode(plain);
}

bool address_equal(const char *a, const char *b)
{
    g_autofree char *first = address_key(a);
    g_autofree char *second = address_key(b);

    return g_str_equal(first, second);
}

GHashTable *address_keys_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
}

static gint compare_keys(gconstpointer a, gconstpointer b, G_GNUC_UNUSED gpointer data)
{
    return strcmp(a, b);
}

GTree *address_tree_new(GDestroyNotify free_value)
{
    return g_tree_new_full(compare_keys, NULL, g_free, free_value);
}

const char *address_domain(const char *address)
{
    const char *at = strrchr(address, '@');

    return at != NULL ? at + 1 : NULL;
}

char *address_local_part(const char *address)
{
    const char *at = strrchr(address, '@');

    return at != NULL ? g_strndup(address, (size_t)(at - address)) : g_strdup(address);
}

/* The names that Postfix does not split when "-" is a delimiter. */
static bool is_list_role(const char *local_part)
{
    g_autofree char *lower = g_ascii_strdown(local_part, -1);

    return g_str_has_prefix(lower, "owner-") || g_str_has_suffix(lower, "-request") ||
           g_str_equal(lower, "mailer-daemon") || g_str_equal(lower, "double-bounce");
}

/* Where the extension of the local part starts, at one of `delimiters`, or NULL. */
static const char *find_extension(const char *address, const char *delimiters)
{
    if (strpbrk(address, delimiters) == NULL)
        return NULL;
    g_autofree char *local_part = address_local_part(address);
    size_t length = strcspn(local_part, delimiters);

    if (length == 0 || local_part[length] == '\0' ||
        (strchr(delimiters, '-') != NULL && is_list_role(local_part)))
        return NULL;
    return address + length;
}

char *address_without_extension(const char *address, const char *delimiters)
{
    const char *extension = find_extension(address, delimiters);
    const char *at = strrchr(address, '@');

    if (extension == NULL)
        return NULL;
    return g_strdup_printf("%.*s%s", (int)(extension - address), address, at != NULL ? at : "");
}

const char *address_login_name(const char *login)
{
    const char *backslash = strrchr(login, '\\');

    return backslash != NULL ? backslash + 1 : login;
}

bool address_is_mailbox(const char *text)
{
    const char *at = text != NULL && text[0] != '/' ? strrchr(text, '@') : NULL;

    return at != NULL && at != text && at[1] != '\0';
}

bool address_domain_is_valid(const char *domain)
{
    size_t length = strlen(domain);

    if (length == 0 || length > MAX_DOMAIN_BYTES)
        return false;
    if (domain[0] == '[')
        return strspn(domain + 1, "0123456789abcdefABCDEF.:IiPpv") == length - 2 &&
               domain[length - 1] == ']';
    for (const char *p = domain; *p != '\0'; p++)
        if (!g_ascii_isalnum(*p) && (guchar)*p < 0x80 && strchr("-_.", *p) == NULL)
            return false;
    return domain[0] != '.' && domain[length - 1] != '.' && strstr(domain, "..") == NULL;
}

char *address_domain_to_ascii(const char *domain)
{
    g_autofree char *ascii = address_domain_is_valid(domain) ? g_hostname_to_ascii(domain) : NULL;

    /* Some characters, such as an ellipsis, become punctuation. */
    return ascii != NULL && address_domain_is_valid(ascii) ? g_steal_pointer(&ascii) : NULL;
}

bool address_is_valid(const char *address)
{
    const char *domain = address_domain(address);

    for (const char *p = address; *p != '\0'; p++)
        if (g_ascii_iscntrl(*p))
            return false;
    return domain != NULL && domain > address + 1 && address_domain_is_valid(domain) &&
           strlen(address) <= MAX_ADDRESS_BYTES;
}

static bool is_atext(char c)
{
    return (guchar)c >= 0x80 || g_ascii_isalnum(c) ||
           (c != '\0' && strchr("!#$%&'*+-/=?^_`{|}~", c) != NULL);
}

/* The end of the Dot-string or Quoted-string that starts at `p`, or NULL if there is none. */
static const char *skip_local_part(const char *p)
{
    if (*p == '"') {
        for (p++; *p != '"'; p++) {
            p += *p == '\\';
            if (g_ascii_iscntrl(*p))
                return NULL;
        }
        return p + 1;
    }
    for (; is_atext(*p); p++) {
        while (is_atext(*p))
            p++;
        if (*p != '.')
            return p;
    }
    return NULL;
}

bool address_is_plain(const char *argument)
{
    const bool bracketed = argument[0] == '<' && g_str_has_suffix(argument, ">");
    g_autofree char *path =
        bracketed ? g_strndup(argument + 1, strlen(argument) - 2) : g_strdup(argument);
    const char *end = skip_local_part(path);

    if (path[0] == '\0')
        return true;
    if (end == NULL || strlen(path) > MAX_ADDRESS_BYTES || !g_utf8_validate(path, -1, NULL))
        return false;
    if (*end == '\0')
        return path[0] != '"' && (!bracketed || text_equal(path, "postmaster"));
    return *end == '@' && address_domain_is_valid(end + 1);
}

/* Who is meant by an entry such as ann@example.com, CORP\ann or *.example.com. */

static bool add_domain(GHashTable *keys, const char *domain, char mark)
{
    g_autofree char *address = g_strconcat("@", domain, NULL);

    if (g_str_has_suffix(address, "."))
        address[strlen(address) - 1] = '\0';
    if (!address_domain_is_valid(address + 1))
        return false;

    char *key = address_key(address);

    key[0] = mark;
    g_hash_table_add(keys, key);
    return true;
}

bool person_add_login(GHashTable *keys, const char *entry)
{
    const char *login = address_login_name(entry);
    g_autofree char *key = address_key(login);

    if (login[0] == '\0' || !address_is_plain(login) || strpbrk(login, "<*/=") != NULL)
        return false;
    g_hash_table_add(keys, g_strconcat(key, "@", NULL));
    return true;
}

bool person_add_address(GHashTable *keys, const char *entry)
{
    g_autofree char *address = address_clean(entry);
    bool two_run_together = strchr(entry, '"') == NULL && address[0] == '"';

    if (!address_is_valid(address) || two_run_together || strchr(address, '*') != NULL)
        return false;
    g_hash_table_add(keys, address_key(address));

    /* A word processor curls the apostrophe in o'brien@example.com. */
    g_autoptr(GString) straight = g_string_new(address);

    if (g_string_replace(straight, "\u2019", "'", 0) > 0)
        g_hash_table_add(keys, address_key(straight->str));
    return true;
}

bool person_add(GHashTable *keys, const char *entry, bool logins)
{
    if (g_str_has_prefix(entry, "*@") || g_str_has_prefix(entry, "*."))
        entry++;
    if (entry[0] == '@' || entry[0] == '.')
        return add_domain(keys, entry + 1, entry[0]);
    if (strchr(entry, '@') != NULL)
        return person_add_address(keys, entry);

    /* Nothing tells the login ann.lee from the domain example.com, so such a word is both. */
    bool is_domain = (strchr(entry, '.') != NULL || text_equal(entry, "localhost")) &&
                     add_domain(keys, entry, '@');
    bool is_login = logins && person_add_login(keys, entry);

    return is_domain || is_login;
}

static bool has_key(GHashTable *keys, const char *key)
{
    return key != NULL && g_hash_table_contains(keys, key);
}

bool person_has_address(GHashTable *keys, const char *key, const char *delimiters)
{
    const char *at = strrchr(key, '@');

    /* An address that ends in "@" must not pass for a login's key. */
    if (at == NULL || at[1] == '\0')
        return false;
    if (has_key(keys, key) || has_key(keys, at))
        return true;
    for (const char *dot = strchr(at, '.'); dot != NULL; dot = strchr(dot + 1, '.'))
        if (has_key(keys, dot))
            return true;

    g_autofree char *bare = address_without_extension(key, delimiters);

    return has_key(keys, bare);
}

bool person_has_login(GHashTable *keys, const char *key, const char *delimiters)
{
    g_autofree char *local_part = address_local_part(key);
    g_autofree char *login = g_strconcat(local_part, "@", NULL);
    g_autofree char *bare = address_without_extension(login, delimiters);

    return has_key(keys, login) || has_key(keys, bare);
}
