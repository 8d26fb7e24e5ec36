/* See keys.h. */
#include "config/keys.h"

#include <grp.h>
#include <string.h>
#include <sys/un.h>

#include "address/address.h"
#include "address/network.h"
#include "config/destination.h"
#include "config/tables.h"
#include "util/quantity.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

/*
 * The one table of configuration keys. A new key also goes into conf/mailscribe.conf and
 * man/mailscribe.conf.5.
 */

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define MAX_SIZE (MIB * MIB * KIB)
#define HOUR 3600
#define WEEK (7 * 24 * HOUR)
#define YEAR (365 * 24 * HOUR)

#define GLOBAL(in, key, kind, field)                                                               \
    .section = (in), .name = (key), .type = VALUE_##kind, .offset = offsetof(Config, field)
#define RULE(key, kind, field)                                                                     \
    .section = JOURNAL_SECTION, .name = (key), .type = VALUE_##kind,                               \
    .offset = offsetof(RuleDraft, field)

enum {
    MAX_COMPARED_BYTES = 40
};

static const char *const tnef_modes[] = {"replace", "add", "off", NULL};
static const char *const dkim_choices[] = {"local", "always", "never", NULL};
static const char *const formats[] = {"msg", "rfc822", "both", NULL};
static const char *const scopes[] = {"all", "internal", "external", NULL};
static const char *const bcc_choices[] = {"all", "covered", NULL};
static const char *const starttls_choices[] = {"auto", "required", "off", NULL};
static const char *const manifests_choices[] = {"auto", "yes", "no", NULL};
static const char *const starts[] = {"receipt", "year_end", NULL};
static const char *const lock_modes[] = {"compliance", "governance", NULL};
static const char *const folder_choices[] = {"none", "daily", "monthly", NULL};
static const char *const compressions[] = {"none", "gzip", "zstd", NULL};

const Key config_keys[] = {
    {GLOBAL("milter", "socket", SOCKET, socket)},
    {GLOBAL("milter", "socket_mode", MODE, socket_mode), "0660"},
    {GLOBAL("milter", "socket_group", TEXT, socket_group)},
    {GLOBAL("milter", "user", TEXT, user)},
    {GLOBAL("milter", "state_dir", PATH, state_dir), "/var/lib/mailscribe"},
    {GLOBAL("milter", "hostname", HOST, hostname)},
    {GLOBAL("milter", "helo_name", HOST, helo_name)},
    {GLOBAL("milter", "local_domains", DOMAINS, local_domains)},
    {GLOBAL("milter", "internal_clients", NETWORKS, internal_clients), "127.0.0.0/8, ::1"},
    {GLOBAL("milter", "max_concurrent_messages", COUNT, max_concurrent_messages), "500", 1, 100000},
    {GLOBAL("milter", "max_message_size", SIZE, max_message_size), "150M", 1, (KIB * MIB)},
    {GLOBAL("milter", "drain_timeout", DURATION, drain_timeout), "60s", 0, HOUR},
    {GLOBAL("milter", "log_subjects", BOOLEAN, log_subjects), "no"},
    {GLOBAL("milter", "metrics_file", PATH, metrics_file)},
    {GLOBAL("milter", "token_key_file", PATH, token_key_file)},

    {GLOBAL("workers", "count", COUNT, workers), NULL, 1, 256},
    {GLOBAL("workers", "timeout", DURATION, worker_timeout), "30s", 1, HOUR},
    {GLOBAL("workers", "memory", SIZE, worker_memory), "2G", MIB, MAX_SIZE},
    {GLOBAL("workers", "jobs", COUNT, worker_jobs), "1000", 1, 1000000000},

    {GLOBAL("spool", "max_size", SIZE, spool_max_size), "10G", 1, MAX_SIZE},
    {GLOBAL("spool", "min_free", SIZE, spool_min_free), "256M", 0, MAX_SIZE},
    {GLOBAL("spool", "retry_min", DURATION, retry_min), "30s", 1, WEEK},
    {GLOBAL("spool", "retry_max", DURATION, retry_max), "15m", 1, WEEK},

    {GLOBAL("tnef", "mode", CHOICE, tnef_mode), "replace", .choices = tnef_modes},
    /* 100K below Postfix's default message_size_limit, which also counts the envelope. */
    {GLOBAL("tnef", "max_size", SIZE, max_converted_size), "9900K", 1, MAX_SIZE},
    {GLOBAL("tnef", "dkim_signed", CHOICE, dkim_signed), "local", .choices = dkim_choices},
    {GLOBAL("tnef", "exempt_senders", PEOPLE, exempt_senders)},
    {GLOBAL("tnef", "exempt_recipients", PEOPLE, exempt_recipients)},
    {GLOBAL("tnef", "blocked_types", WORDS, blocked_types)},
    {GLOBAL("tnef", "rspamd", HTTP_URL, rspamd_url)},
    /* Longer than the five days for which Postfix keeps mail in its queue. */
    {GLOBAL("tnef", "keep_originals", DURATION, originals_lifetime), "7d", 1, YEAR},
    {GLOBAL("tnef", "originals_max_size", SIZE, originals_max_size), "2G", 1, MAX_SIZE},

    {GLOBAL("expansion", "postfix", PATH, postfix_folder)},
    {GLOBAL("expansion", "aliases", ALIAS_FILES, aliases)},
    {GLOBAL("expansion", "virtual", VIRTUAL_FILES, virtuals)},
    {GLOBAL("expansion", "alias_domains", DOMAINS, alias_domains)},
    {GLOBAL("expansion", "origin", HOST, origin)},
    {GLOBAL("expansion", "recipient_delimiter", DELIMITERS, recipient_delimiter), "+"},
    {GLOBAL("expansion", "trust_orcpt", BOOLEAN, trust_orcpt), "no"},

    {GLOBAL("evidence", "sign", BOOLEAN, sign), "yes"},
    {GLOBAL("evidence", "signing_domain", HOST, signing_domain), "mailscribe.invalid"},
    {GLOBAL("evidence", "seal_interval", DURATION, seal_interval), "5m", 1, HOUR},
    {GLOBAL("evidence", "timestamp_url", HTTP_URL, timestamp_url)},

    {RULE("deliver", URL, rule.destination.url)},
    {RULE("address", ADDRESS, rule.destination.address)},
    {RULE("format", CHOICE, rule.format), .choices = formats},
    {RULE("scope", CHOICE, rule.scope), "all", .choices = scopes},
    {RULE("people", PEOPLE, rule.people)},
    {RULE("exclude", PEOPLE, rule.exclude)},
    {RULE("bcc", CHOICE, rule.bcc), "all", .choices = bcc_choices},
    {RULE("legal_hold", PEOPLE, rule.legal_hold)},
    {RULE("manifests", CHOICE, rule.destination.manifests), "auto", .choices = manifests_choices},
    {RULE("label", TEXT, rule.label)},
    {RULE("from", MAILBOX, rule.from)},
    {RULE("envelope_sender", ADDRESS, rule.destination.envelope_sender)},
    {RULE("starttls", CHOICE, rule.destination.starttls), "auto", .choices = starttls_choices},
    {RULE("ca_file", PATH, rule.destination.ca_file)},
    {RULE("username", TEXT, rule.destination.username)},
    {RULE("password_file", PATH, rule.destination.password_file)},
    {RULE("connections", COUNT, rule.destination.connections), "4", 1, 64},
    {RULE("timeout", DURATION, rule.destination.timeout), "2m", 1, HOUR},
    {RULE("name_server", TEXT, rule.destination.name_server)},
    {RULE("endpoint", TEXT, rule.destination.endpoint)},
    {RULE("region", HOST, rule.destination.region), "us-east-1"},
    {RULE("retain", RETENTION, rule.destination.retention)},
    {RULE("retain_from", CHOICE, rule.destination.retention.from), "receipt", .choices = starts},
    {RULE("group", GROUP, rule.destination.group)},
    {RULE("lock", CHOICE, rule.destination.lock), "compliance", .choices = lock_modes},
    {RULE("folders", CHOICE, rule.destination.folders), "none", .choices = folder_choices},
    {RULE("compress", CHOICE, rule.destination.compress), "none", .choices = compressions},
    {RULE("alternate", URL, alternate_url)},
    {RULE("alternate_address", ADDRESS, alternate_address)},
    {0},
};

const Key *keys_find(const char *section, const char *name)
{
    for (const Key *key = config_keys; key->name != NULL; key++)
        if (g_str_equal(key->section, section) && g_str_equal(key->name, name))
            return key;
    return NULL;
}

/* The number of insertions, deletions, changes and swaps of neighbours between two words. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t rows = strnlen(a, MAX_COMPARED_BYTES);
    size_t columns = strnlen(b, MAX_COMPARED_BYTES);
    size_t cost[MAX_COMPARED_BYTES + 1][MAX_COMPARED_BYTES + 1] = {{0}};

    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;

            best = MIN(best, cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

/* Ranks a suggestion: typing errors come first, then substrings. SIZE_MAX if it is neither. */
static size_t unlikeness(const char *typed, const char *known)
{
    size_t distance = edit_distance(typed, known);

    if (distance <= MAX(strlen(known) / 3, 1))
        return distance;
    if (strlen(typed) >= 3 && (strstr(known, typed) != NULL || strstr(typed, known) != NULL))
        return MAX_COMPARED_BYTES + distance;
    return SIZE_MAX;
}

const char *keys_nearest_section(const char *name)
{
    const char *nearest = NULL;
    size_t best = SIZE_MAX;

    for (const Key *key = config_keys; key->name != NULL; key++) {
        size_t score = unlikeness(name, key->section);

        if (score < best) {
            best = score;
            nearest = key->section;
        }
    }
    return nearest;
}

const Key *keys_nearest(const char *section, const char *name)
{
    const Key *nearest = NULL;
    size_t best = SIZE_MAX;

    for (const Key *key = config_keys; key->name != NULL; key++) {
        size_t score = unlikeness(name, key->name);

        if (score == SIZE_MAX)
            continue;
        if (g_strcmp0(key->section, section) != 0)
            score += score < MAX_COMPARED_BYTES ? 2 : MAX_COMPARED_BYTES;
        if (score < best) {
            best = score;
            nearest = key;
        }
    }
    return nearest;
}

/* Turns the text of a setting into the field that its key names. */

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
