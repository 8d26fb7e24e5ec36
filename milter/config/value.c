/* See value.h. */
#include "config/value.h"

#include "address/address.h"
#include "address/network.h"
#include "config/destination.h"
#include "config/tables.h"
#include "util/quantity.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

#include <grp.h>
#include <string.h>
#include <sys/un.h>

#define MEMBERS_PREFIX "members:"

G_STATIC_ASSERT(sizeof(TnefMode) == sizeof(uint32_t));

static const char *const expectations[] = {
    [VALUE_BOOLEAN] = "yes or no",
    [VALUE_COUNT] = "a whole number",
    [VALUE_DURATION] = "a duration like 30s or 5m",
    [VALUE_MODE] = "an octal mode like 0660",
    [VALUE_SIZE] = "a size like 500K or 25M",
    [VALUE_TEXT] = "text without control characters",
    [VALUE_PATH] = "a path",
    [VALUE_HOST] = "a host or domain name",
    [VALUE_GROUP] = "the name of a group on this machine",
    [VALUE_ADDRESS] = "one address like journal@example.com",
    [VALUE_MAILBOX] = "one address like journal@example.com or Journal <journal@example.com>",
    [VALUE_DELIMITERS] = "characters like + or +-, or none",
    [VALUE_SOCKET] = "unix:/absolute/path (at most 107 bytes), inet:port@host or inet:host:port",
    [VALUE_URL] = "maildir:/path, s3://bucket, or smtp://, smtps://, mx:// or lmtp:// servers",
    [VALUE_HTTP_URL] = "a URL that starts with http:// or https://",
    [VALUE_PEOPLE] = "an address, a login, a domain, the /path of a file, or a table",
    [VALUE_DOMAINS] = "a domain like example.com or the /path of a file",
    [VALUE_NETWORKS] = "an IP address, a network like 192.0.2.0/24, or none",
    [VALUE_ALIAS_FILES] = "the path of a source file like /etc/aliases",
    [VALUE_VIRTUAL_FILES] = "the path of a source file like /etc/postfix/virtual",
};

static char *expectation(const Key *key)
{
    if (key->type != VALUE_CHOICE)
        return g_strdup(expectations[key->type]);

    GString *text = g_string_new(key->choices[0]);

    for (const char *const *choice = key->choices + 1; *choice != NULL; choice++)
        g_string_append_printf(text, "%s%s", choice[1] != NULL ? ", " : " or ", *choice);
    return g_string_free(text, FALSE);
}

static bool unexpected(const Key *key, const char *text, GError **error)
{
    g_autofree char *expected = expectation(key);

    /* A URL with a login in it would put the password into the log. */
    if (key->type == VALUE_URL && strchr(text, '@') != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "expected %s, without \"@\": the mailbox goes in address, a login in "
                            "username and password_file",
                            expected);
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "expected %s, not \"%s\"", expected,
                        text);
}

static int find_word(const char *const *words, const char *text)
{
    for (int i = 0; words[i] != NULL; i++)
        if (text_equal(words[i], text))
            return i;
    return -1;
}

static bool parse_boolean(const char *text, bool *value)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1", NULL};
    int index = find_word(words, text);

    *value = index % 2 == 1;
    return index >= 0;
}

/* A choice that can be switched off also takes every spelling of yes and no. */
static bool parse_choice(const Key *key, const char *text, uint32_t *value)
{
    static const char *const meanings[][2] = {
        {"off", "required"}, {"off", "replace"}, {"never", "always"}, {"no", "yes"}};
    int index = find_word(key->choices, text);
    bool yes;

    for (size_t i = 0; index < 0 && i < G_N_ELEMENTS(meanings) && parse_boolean(text, &yes); i++)
        index = find_word(key->choices, meanings[i][yes]);
    *value = (uint32_t)index;
    return index >= 0;
}

static bool parse_mode(const char *text, uint32_t *value)
{
    guint64 mode = 0;
    bool valid = strlen(text) >= 3 && g_ascii_string_to_unsigned(text, 8, 0, 0777, &mode, NULL);

    *value = (uint32_t)mode;
    return valid;
}

static bool store_quantity(const Key *key, Quantity quantity, const char *text, void *field,
                           GError **error)
{
    uint64_t amount;

    if (!quantity_parse(quantity, text, &amount))
        return unexpected(key, text, error);
    if (amount < key->min || amount > key->max) {
        g_autofree char *min = quantity_format(quantity, key->min);
        g_autofree char *max = quantity_format(quantity, key->max);

        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "expected %s to %s, not \"%s\"", min,
                            max, text);
    }
    if (key->type == VALUE_SIZE)
        *(uint64_t *)field = amount;
    else
        *(uint32_t *)field = (uint32_t)amount;
    return true;
}

/* Returns the address in `text`, or with `keep_name` all of `text`; NULL unless it has just one. */
static char *parse_address(const char *text, bool keep_name)
{
    g_auto(GStrv) items = list_split(text);
    g_autofree char *address = address_clean(text);

    if (g_strv_length(items) != 1 || !address_is_valid(address))
        return NULL;
    return g_strdup(keep_name ? text : address);
}

static char *parse_socket(const char *text)
{
    g_autofree char *spec = network_socket_spec(text);

    if (!text_has_prefix(spec, "unix:"))
        return g_steal_pointer(&spec);

    const char *path = spec + strlen("unix:");
    bool usable = path[0] == '/' && strlen(path) < sizeof((struct sockaddr_un){0}).sun_path;

    return usable ? g_steal_pointer(&spec) : NULL;
}

static char *parse_delimiters(const char *text)
{
    if (text_equal(text, "none"))
        return g_strdup("");
    return text[strspn(text, "!#$%&*+-./=?^_`{|}~")] == '\0' ? g_strdup(text) : NULL;
}

static char *parse_string(ValueType type, const char *text, const char *folder)
{
    for (const char *p = text; *p != '\0'; p++)
        if (g_ascii_iscntrl(*p) && *p != '\t')
            return NULL;
    switch (type) {
    case VALUE_PATH:
        return g_canonicalize_filename(text, folder);
    case VALUE_HOST:
        return address_domain_to_ascii(text);
    case VALUE_GROUP:
        return getgrnam(text) != NULL ? g_strdup(text) : NULL;
    case VALUE_ADDRESS:
    case VALUE_MAILBOX:
        return parse_address(text, type == VALUE_MAILBOX);
    case VALUE_DELIMITERS:
        return parse_delimiters(text);
    case VALUE_SOCKET:
        return parse_socket(text);
    case VALUE_URL:
        return destination_canonical_url(text, folder);
    case VALUE_HTTP_URL:
        return text_has_prefix(text, "http://") || text_has_prefix(text, "https://")
                   ? g_strdup(text)
                   : NULL;
    default:
        return g_strdup(text);
    }
}

static bool store_scalar(const Key *key, void *field, const char *text, const char *folder,
                         GError **error)
{
    switch (key->type) {
    case VALUE_BOOLEAN:
        return parse_boolean(text, field) || unexpected(key, text, error);
    case VALUE_CHOICE:
        return parse_choice(key, text, field) || unexpected(key, text, error);
    case VALUE_MODE:
        return parse_mode(text, field) || unexpected(key, text, error);
    case VALUE_COUNT:
        return store_quantity(key, QUANTITY_COUNT, text, field, error);
    case VALUE_DURATION:
        return store_quantity(key, QUANTITY_SECONDS, text, field, error);
    case VALUE_SIZE:
        return store_quantity(key, QUANTITY_BYTES, text, field, error);
    case VALUE_RETENTION:
        return retention_parse(text, field, error);
    default:
        if (g_str_equal(key->name, "envelope_sender") && g_str_equal(text, "<>"))
            return true;
        *(char **)field = parse_string(key->type, text, folder);
        return *(char **)field != NULL || unexpected(key, text, error);
    }
}

/* TABLE, TABLE(KEY) or members:LIST. */
static bool add_group(AddressSet *set, const char *item)
{
    const char *open = g_str_has_suffix(item, ")") ? strchr(item, '(') : NULL;
    g_autofree char *table = g_strndup(item, open != NULL ? (size_t)(open - item) : strlen(item));
    g_autofree char *key = open != NULL ? g_strndup(open + 1, strlen(open) - 2) : NULL;

    if (text_has_prefix(item, MEMBERS_PREFIX) && item[strlen(MEMBERS_PREFIX)] != '\0')
        address_set_add_group(set, item, NULL, item + strlen(MEMBERS_PREFIX));
    else if (postfix_table_is_name(table))
        address_set_add_group(set, item, table, key);
    else
        return false;
    return true;
}

static bool add_address(const Key *key, AddressSet **set, const char *item, const char *folder,
                        GError **error)
{
    bool has_user = strchr(item + strspn(item, "*@"), '@') != NULL;

    if (*set == NULL)
        *set = address_set_new(key->type == VALUE_PEOPLE ? LIST_OF_PEOPLE : LIST_OF_DOMAINS);
    if (key->type == VALUE_PEOPLE && add_group(*set, item))
        return true;
    if (item[0] == '/' || (strchr(item, '/') != NULL && !has_user)) {
        g_autofree char *path = g_canonicalize_filename(item, folder);

        return address_set_add_file(*set, path, error);
    }
    /* people.txt is a valid domain name, and as one it would silently match nobody. */
    if (g_str_has_suffix(item, ".txt") || g_str_has_suffix(item, ".csv") ||
        g_str_has_suffix(item, ".list"))
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "\"%s\" is no domain; for the file of that name, write ./%s", item,
                            item);
    return (!(has_user && key->type == VALUE_DOMAINS) && address_set_add(*set, item)) ||
           unexpected(key, item, error);
}

static bool add_network(const Key *key, GArray **networks, const char *item, GError **error)
{
    Network network;

    if (*networks == NULL)
        *networks = g_array_new(FALSE, FALSE, sizeof(Network));
    if (text_equal(item, "none"))
        return true;
    if (!network_parse(item, &network))
        return unexpected(key, item, error);
    g_array_append_val(*networks, network);
    return true;
}

static bool add_table(const Key *key, GPtrArray **files, const char *item, const char *folder,
                      GError **error)
{
    const char *source = tables_source_path(item);

    if (source == NULL)
        return unexpected(key, item, error);

    g_autofree char *path = g_canonicalize_filename(source, folder);
    Watched *file = watched_new(
        path, key->type == VALUE_ALIAS_FILES ? tables_parse_aliases : tables_parse_virtual, error);

    if (file == NULL)
        return false;
    if (*files == NULL)
        *files = g_ptr_array_new_with_free_func((GDestroyNotify)watched_free);
    g_ptr_array_add(*files, file);
    return true;
}

static void add_word(GStrv *words, const char *item)
{
    const guint count = *words != NULL ? g_strv_length(*words) : 0;

    *words = g_renew(char *, *words, count + 2);
    (*words)[count] = g_ascii_strdown(item, -1);
    (*words)[count + 1] = NULL;
}

static bool store_list(const Key *key, void *field, const char *text, const char *folder,
                       GError **error)
{
    g_auto(GStrv) items = list_split(text);
    bool stored = true;

    for (char **item = items; stored && *item != NULL; item++) {
        if (key->type == VALUE_PEOPLE || key->type == VALUE_DOMAINS)
            stored = add_address(key, field, *item, folder, error);
        else if (key->type == VALUE_NETWORKS)
            stored = add_network(key, field, *item, error);
        else if (key->type == VALUE_WORDS)
            add_word(field, *item);
        else
            stored = add_table(key, field, *item, folder, error);
    }
    return stored;
}

bool value_is_list(const Key *key)
{
    return key->type >= VALUE_PEOPLE;
}

bool value_store(const Key *key, void *base, const char *text, const char *folder, GError **error)
{
    void *field = (char *)base + key->offset;
    g_autofree char *bare = g_strdup(text);

    if (strstr(text, "\uFFFD") != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "expected UTF-8, as in the rest of the file");
    if (value_is_list(key))
        return store_list(key, field, text, folder, error);
    if (!textfile_unquote(bare) && bare[0] == '"' && strchr(bare + 1, '"') == NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "expected a closing quote");
    return store_scalar(key, field, bare, folder, error);
}

void value_clear(const Key *key, void *base)
{
    void *field = (char *)base + key->offset;

    if (key->type == VALUE_PEOPLE || key->type == VALUE_DOMAINS)
        g_clear_pointer((AddressSet **)field, address_set_free);
    else if (key->type == VALUE_NETWORKS)
        g_clear_pointer((GArray **)field, g_array_unref);
    else if (key->type == VALUE_WORDS)
        g_clear_pointer((GStrv *)field, g_strfreev);
    else if (value_is_list(key))
        g_clear_pointer((GPtrArray **)field, g_ptr_array_unref);
    else if (key->type >= VALUE_TEXT)
        g_clear_pointer((char **)field, g_free);
}
