/* See header-checks.h. A mail costs one run of postmap for each different list of tables. */
#include "filter/header-checks.h"

#include <netdb.h>

#include "filter/filter.h"
#include "postfix/postconf.h"
#include "postfix/postmap.h"
#include "util/text.h"
#include "util/watched.h"

static const char *const parameters[PLACE_COUNT] = {
    [PLACE_TOP] = "header_checks",
    [PLACE_PART] = "mime_header_checks",
    [PLACE_ATTACHED] = "nested_header_checks",
};

/* What one cleanup service does. */
typedef struct {
    char *tables[PLACE_COUNT];
    bool reads_mime;
} Cleanup;

struct HeaderChecks {
    PostmapCommand postmap;
    GPtrArray *cleanups;
};

/* The configuration that was read last. A daemon serves one instance. */
static struct {
    GMutex lock;
    char *folder;
    FileStamps *files;
    Postconf *expanded;
    Postconf *written;
} cache;

static bool refresh_cache(const char *folder, GError **error)
{
    if (cache.written != NULL && g_str_equal(cache.folder, folder) &&
        file_stamps_are_current(cache.files))
        return true;
    g_autofree char *main_cf = g_build_filename(folder, "main.cf", NULL);
    g_autofree char *master_cf = g_build_filename(folder, "master.cf", NULL);

    g_clear_pointer(&cache.files, g_array_unref);
    g_clear_pointer(&cache.expanded, postconf_free);
    g_clear_pointer(&cache.written, postconf_free);
    g_free(cache.folder);
    cache.folder = g_strdup(folder);
    cache.files = file_stamps_new();
    file_stamps_add(cache.files, main_cf);
    file_stamps_add(cache.files, master_cf);
    cache.expanded = postconf_read(folder, POSTCONF_EXPANDED, error);
    if (cache.expanded != NULL)
        cache.written = postconf_read(folder, POSTCONF_AS_WRITTEN, error);
    return cache.written != NULL;
}

static bool receives_mail(const PostfixService *service)
{
    return text_equal(service->command, "smtpd") || text_equal(service->command, "pickup") ||
           text_equal(service->command, "qmqpd");
}

static bool serves_port(const PostfixService *service, const char *port)
{
    if (text_equal(port, "0"))
        return text_equal(service->command, "pickup");
    if (port == NULL || !receives_mail(service) || !g_str_has_suffix(service->name, "/inet"))
        return false;
    g_autofree char *address = g_strndup(service->name, strlen(service->name) - strlen("/inet"));
    const char *colon = strrchr(address, ':');
    const struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;

    /* The port may have a name, such as "submission". */
    if (getaddrinfo(NULL, colon != NULL ? colon + 1 : address, &hints, &found) != 0)
        return false;
    const uint16_t number = ntohs(((const struct sockaddr_in *)(void *)found->ai_addr)->sin_port);

    freeaddrinfo(found);
    return number == g_ascii_strtoull(port, NULL, 10);
}

/* Mail that returns from a content filter was checked on its way in, by a service unknown to us. */
static bool may_have_come_another_way(const char *port)
{
    const Postconf *postconf = cache.expanded;
    bool served = false;

    for (guint i = 0; i < postconf->services->len; i++) {
        const PostfixService *service = postconf->services->pdata[i];

        if (postconf_overrides(postconf, service, "content_filter") ||
            *postconf_get(postconf, service, "content_filter") != '\0' ||
            *postconf_get(postconf, service, "smtpd_proxy_filter") != '\0')
            return true;
        served |= serves_port(service, port);
    }
    return !served;
}

/* postconf expands main.cf's $header_checks without regard to a service's -o header_checks. */
static char *tables_of(const PostfixService *cleanup, const char *parameter)
{
    const bool is_default = !postconf_overrides(cache.written, cleanup, parameter) &&
                            !g_hash_table_contains(cache.written->parameters, parameter);
    const char *written = postconf_get(cache.written, cleanup, parameter);
    const bool inherits = is_default || text_equal(written, "$header_checks") ||
                          text_equal(written, "${header_checks}");

    return g_strdup(postconf_get(cache.expanded, cleanup, inherits ? "header_checks" : parameter));
}

static void cleanup_free(void *data)
{
    Cleanup *cleanup = data;

    for (size_t i = 0; i < PLACE_COUNT; i++)
        g_free(cleanup->tables[i]);
    g_free(cleanup);
}

static void add_cleanup(GPtrArray *cleanups, const PostfixService *service)
{
    Cleanup *cleanup = g_new(Cleanup, 1);
    bool has_table = false;

    cleanup->reads_mime =
        !text_equal(postconf_get(cache.expanded, service, "disable_mime_input_processing"), "yes");
    for (size_t i = 0; i < PLACE_COUNT; i++) {
        cleanup->tables[i] = tables_of(service, parameters[i]);
        has_table |= cleanup->tables[i][0] != '\0';
    }
    if (has_table)
        g_ptr_array_add(cleanups, cleanup);
    else
        cleanup_free(cleanup);
}

/* The cleanup services that check the headers of mail from `port`. The caller owns the array. */
static GPtrArray *find_cleanups(const char *port)
{
    const Postconf *postconf = cache.expanded;
    const bool any_port = may_have_come_another_way(port);
    g_autoptr(GHashTable) names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    GPtrArray *cleanups = g_ptr_array_new_with_free_func(cleanup_free);

    for (guint i = 0; i < postconf->services->len; i++) {
        const PostfixService *service = postconf->services->pdata[i];
        const char *cleanup = postconf_get(postconf, service, "cleanup_service_name");

        if ((any_port ? receives_mail(service) : serves_port(service, port)) &&
            !postconf_has_item(postconf, service, "receive_override_options",
                               "no_header_body_checks"))
            g_hash_table_add(names, g_strconcat(cleanup, "/unix", NULL));
    }
    for (guint i = 0; i < postconf->services->len; i++) {
        const PostfixService *service = postconf->services->pdata[i];

        if (g_hash_table_contains(names, service->name))
            add_cleanup(cleanups, service);
    }
    return cleanups;
}

static bool unavailable(GError **error, const char *what, const GError *cause)
{
    g_set_error(error, FILTER_ERROR, FILTER_ERROR_UNAVAILABLE, "cannot read %s: %s", what,
                cause->message);
    return false;
}

bool header_checks_find(const char *folder, const char *port, HeaderChecks **checks, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&cache.lock);
    g_autoptr(GError) trouble = NULL;

    if (!refresh_cache(folder, &trouble))
        return unavailable(error, "Postfix's settings", trouble);
    g_autoptr(GPtrArray) cleanups = find_cleanups(port);

    if (cleanups->len == 0)
        return true;
    *checks = g_new(HeaderChecks, 1);
    **checks = (HeaderChecks){
        .postmap.program = g_build_filename(postconf_get(cache.expanded, NULL, "command_directory"),
                                            "postmap", NULL),
        .postmap.folder = g_strdup(folder),
        .postmap.queue = g_strdup(postconf_get(cache.expanded, NULL, "queue_directory")),
        .cleanups = g_steal_pointer(&cleanups)};
    return true;
}

void header_checks_free(HeaderChecks *checks)
{
    g_ptr_array_unref(checks->cleanups);
    g_free(checks->postmap.program);
    g_free(checks->postmap.folder);
    g_free(checks->postmap.queue);
    g_free(checks);
}

static bool is_action(const char *text, const char *const *actions)
{
    for (; *actions != NULL; actions++) {
        if (text_has_prefix(text, *actions) && g_ascii_isspace(text[strlen(*actions)]))
            return true;
    }
    return false;
}

/*
 * The first action in postmap's output that takes mail off its way, or that disarms a file by
 * changing its name or type; or NULL. A header may have tabs of its own; if one is mistaken for the
 * start of an action, the mail only stays as it came.
 */
static const char *find_objection(const char *output)
{
    static const char *const stops[] = {"REJECT", "HOLD", "DISCARD", "REDIRECT", "FILTER", NULL};
    static const char *const edits[] = {"REPLACE", "IGNORE", "STRIP", NULL};
    bool describes_file = false;

    for (const char *at = output; *at != '\0'; at++) {
        const bool starts_line = at == output || at[-1] == '\n';

        if (starts_line && !g_ascii_isspace(*at))
            describes_file =
                text_has_prefix(at, "Content-Type:") || text_has_prefix(at, "Content-Disposition:");
        if (starts_line || *at != '\t')
            continue;
        if (is_action(at + 1, stops) || (describes_file && is_action(at + 1, edits)))
            return at + 1;
    }
    return NULL;
}

static bool tables_accept(const HeaderChecks *checks, const char *tables, const char *headers,
                          GError **error)
{
    g_autoptr(GError) trouble = NULL;
    g_autofree char *output = postmap_match_headers(&checks->postmap, tables, headers, &trouble);

    if (output == NULL)
        return unavailable(error, tables, trouble);
    const char *action = find_objection(output);

    if (action != NULL)
        g_set_error(error, FILTER_ERROR, FILTER_ERROR_OBJECTS,
                    "%s answers a header of the converted mail with %.*s", tables,
                    (int)strcspn(action, "\n"), action);
    return action == NULL;
}

/* The tables that see a header, or "". MIME headers have theirs wherever they stand. */
static const char *tables_for(const Cleanup *cleanup, const PreviewHeader *header)
{
    static const char *const mime_headers[] = {
        "Content-Description:",       "Content-Disposition:", "Content-ID:",
        "Content-Transfer-Encoding:", "Content-Type:",        "MIME-Version:"};

    if (header->place != PLACE_TOP && !cleanup->reads_mime)
        return "";
    for (size_t i = 0; i < G_N_ELEMENTS(mime_headers); i++) {
        if (text_has_prefix(header->text, mime_headers[i]))
            return cleanup->tables[PLACE_PART];
    }
    return cleanup->tables[header->place];
}

static void string_free(void *string)
{
    g_string_free(string, TRUE);
}

bool header_checks_accept(const HeaderChecks *checks, const GPtrArray *headers, GError **error)
{
    g_autoptr(GHashTable) batches =
        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, string_free);
    GHashTableIter iterator;
    void *key;
    void *value;

    for (guint i = 0; i < checks->cleanups->len; i++) {
        for (guint j = 0; j < headers->len; j++) {
            const PreviewHeader *header = headers->pdata[j];
            const char *tables = tables_for(checks->cleanups->pdata[i], header);

            if (*tables == '\0')
                continue;
            if (!g_hash_table_contains(batches, tables))
                g_hash_table_insert(batches, (char *)tables, g_string_new(NULL));
            g_string_append_printf(g_hash_table_lookup(batches, tables), "%s\n", header->text);
        }
    }
    g_hash_table_iter_init(&iterator, batches);
    while (g_hash_table_iter_next(&iterator, &key, &value)) {
        if (!tables_accept(checks, key, ((GString *)value)->str, error))
            return false;
    }
    return true;
}

bool header_checks_probe(const char *folder, GError **error)
{
    g_autoptr(HeaderChecks) checks = NULL;
    g_autoptr(GError) trouble = NULL;

    if (!header_checks_find(folder, NULL, &checks, error))
        return false;
    for (guint i = 0; checks != NULL && i < checks->cleanups->len; i++) {
        const Cleanup *cleanup = checks->cleanups->pdata[i];

        for (size_t place = 0; place < PLACE_COUNT; place++) {
            const char *tables = cleanup->tables[place];
            g_autofree char *output =
                postmap_match_headers(&checks->postmap, tables, "X-Probe: 1\n", &trouble);

            if (output == NULL)
                return unavailable(error, tables, trouble);
        }
    }
    return true;
}
