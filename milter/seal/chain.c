/* See chain.h. */
#include "seal/chain.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "address/address.h"
#include "seal/state-file.h"
#include "util/log.h"
#include "util/textfile.h"
#include "util/utc.h"

#define KIND "chain"
#define MANIFEST_SUFFIX "manifest"
#define STAMP_SUFFIX "tsr"
#define ADOPTED "adopted"
#define NOTICE_SUFFIX ".eml"
#define NANOSECONDS INT64_C(1000000000)

/* The caller frees the result. */
static char *path_of(const Chain *chain, uint64_t number, const char *suffix)
{
    return g_strdup_printf("%s/%" PRIu64 ".%s", chain->folder, number, suffix);
}

/* The caller owns the result. */
static GKeyFile *load_settings(const char *folder, GError **error)
{
    static const char *const keys[] = {"destination", "since", "delivered", NULL};
    g_autofree char *path = g_build_filename(folder, KIND, NULL);

    return state_file_load(path, KIND, keys, error);
}

/*
 * When the file of that manifest was created, in nanoseconds, or 0 if that is unknown. A backup
 * cannot bring this back, so it tells a restored state from the live one.
 */
static int64_t birth_time(const Chain *chain, uint64_t number)
{
    g_autofree char *path = path_of(chain, number, MANIFEST_SUFFIX);
    struct statx status;

    if (statx(AT_FDCWD, path, 0, STATX_BTIME, &status) != 0 || (status.stx_mask & STATX_BTIME) == 0)
        return 0;
    return status.stx_btime.tv_sec * NANOSECONDS + status.stx_btime.tv_nsec;
}

static bool save_settings(const Chain *chain, uint64_t delivered, GError **error)
{
    g_autoptr(GKeyFile) settings = state_file_new(KIND);
    g_autofree char *path = g_build_filename(chain->folder, KIND, NULL);
    g_autofree char *destination = g_uri_escape_string(chain->destination, ":/@ ,", FALSE);

    g_key_file_set_value(settings, KIND, "destination", destination);
    g_key_file_set_int64(settings, KIND, "since", chain->since);
    g_key_file_set_uint64(settings, KIND, "delivered", delivered);
    g_key_file_set_int64(settings, KIND, "birth", birth_time(chain, delivered));
    if (chain->endpoint != NULL)
        g_key_file_set_string(settings, KIND, "endpoint", chain->endpoint);
    if (chain->restored != 0) {
        g_key_file_set_int64(settings, KIND, "restored", chain->restored);
        g_key_file_set_uint64(settings, KIND, "restored_at", chain->restored_at);
        g_key_file_set_uint64(settings, KIND, "behind", chain->behind);
        g_key_file_set_boolean(settings, KIND, "owes_trace", chain->owes_trace);
    }
    return state_file_save(settings, path, error);
}

GPtrArray *chain_list(const Config *config)
{
    GPtrArray *destinations = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *parent = g_build_filename(config->state_dir, SEAL_FOLDER, NULL);
    g_autoptr(GDir) reservation = g_dir_open(parent, 0, NULL);

    for (const char *name; reservation != NULL && (name = g_dir_read_name(reservation)) != NULL;) {
        g_autofree char *folder = g_build_filename(parent, name, NULL);
        g_autoptr(GKeyFile) settings = load_settings(folder, NULL);
        g_autofree char *escaped =
            settings != NULL ? g_key_file_get_value(settings, KIND, "destination", NULL) : NULL;
        char *destination = g_uri_unescape_string(escaped, NULL);

        if (destination != NULL)
            g_ptr_array_add(destinations, destination);
    }
    return destinations;
}

GBytes *chain_manifest(const Chain *chain, uint64_t number, GError **error)
{
    g_autofree char *path = path_of(chain, number, MANIFEST_SUFFIX);
    g_autoptr(GBytes) manifest = textfile_read(path, error);

    if (manifest != NULL && mailscribe_note_time(manifest) == 0) {
        state_file_damaged(path, error);
        return NULL;
    }
    return g_steal_pointer(&manifest);
}

static bool has_manifest(const Chain *chain, uint64_t number)
{
    g_autofree char *path = path_of(chain, number, MANIFEST_SUFFIX);

    return access(path, F_OK) == 0;
}

static bool read_manifests(Chain *chain, GError **error)
{
    chain->last_time = chain->delivered_time = chain->since;
    for (chain->last = chain->delivered; has_manifest(chain, chain->last + 1);)
        chain->last++;
    if (chain->last == 0)
        return true;
    g_autoptr(GBytes) last = chain_manifest(chain, chain->last, error);
    g_autoptr(GBytes) delivered = chain_manifest(chain, chain->delivered, NULL);

    if (last == NULL)
        return false;
    chain->last_time = mailscribe_note_time(last);
    if (delivered != NULL)
        chain->delivered_time = mailscribe_note_time(delivered);
    return true;
}

void chain_mark_restored(Chain *chain)
{
    if (chain->owes_trace)
        return;
    chain->restored = utc_now();
    chain->restored_at = chain->last;
    chain->behind = 0;
    chain->owes_trace = true;
}

static bool read_settings(Chain *chain, GKeyFile *settings, GError **error)
{
    chain->since = g_key_file_get_int64(settings, KIND, "since", NULL);
    chain->delivered = g_key_file_get_uint64(settings, KIND, "delivered", NULL);
    chain->endpoint = g_key_file_get_string(settings, KIND, "endpoint", NULL);
    chain->restored = g_key_file_get_int64(settings, KIND, "restored", NULL);
    chain->restored_at = g_key_file_get_uint64(settings, KIND, "restored_at", NULL);
    chain->behind = g_key_file_get_uint64(settings, KIND, "behind", NULL);
    chain->owes_trace = g_key_file_get_boolean(settings, KIND, "owes_trace", NULL);
    if (!read_manifests(chain, error))
        return false;
    const int64_t stated = g_key_file_get_int64(settings, KIND, "birth", NULL);
    const int64_t found = birth_time(chain, chain->delivered);

    if (stated != 0 && found != 0 && stated != found) {
        log_warning("the state for %s is a copy, as from a backup; the next manifest will say so",
                    chain->destination);
        chain_mark_restored(chain);
    }
    return true;
}

static bool read_or_begin(Chain *chain, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    g_autoptr(GKeyFile) settings = load_settings(chain->folder, &trouble);

    if (settings != NULL)
        return read_settings(chain, settings, error);
    if (!g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_NOENT)) {
        g_propagate_error(error, g_steal_pointer(&trouble));
        return false;
    }
    chain->since = utc_now();
    return save_settings(chain, 0, error) && read_manifests(chain, error);
}

/* The caller frees the result. */
static char *folder_of(const Config *config, const char *destination)
{
    g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, destination, -1);

    return g_strdup_printf("%s/" SEAL_FOLDER "/%.16s", config->state_dir, digest);
}

bool chain_gets_manifests(const Config *config, const ConfigDestination *destination)
{
    return config->sign &&
           (destination->manifests == MANIFESTS_AUTO ? !config_is_mail_server(destination)
                                                     : destination->manifests == MANIFESTS_YES);
}

char *chain_name_of(const ConfigDestination *destination, bool with_endpoint)
{
    if (config_is_mail_server(destination) && destination->address != NULL) {
        g_autofree char *address = address_key(destination->address);

        return g_strconcat(destination->url, "/", address, NULL);
    }
    return with_endpoint ? g_strconcat(destination->url, "@", destination->endpoint, NULL)
                         : g_strdup(destination->url);
}

bool chain_is_wanted(const Config *config, const ConfigDestination *destination)
{
    g_autofree char *name = chain_name_of(destination, true);

    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigDestination *other =
            &((const ConfigRule *)config->rules->pdata[i])->destination;
        g_autofree char *other_name = chain_name_of(other, true);

        if (g_str_equal(name, other_name) && chain_gets_manifests(config, other))
            return true;
    }
    return false;
}

char *chain_find(const Config *config, const ConfigDestination *destination, int64_t *since)
{
    for (int with_endpoint = 0; with_endpoint <= 1; with_endpoint++) {
        g_autofree char *name = chain_name_of(destination, with_endpoint);
        g_autofree char *folder = folder_of(config, name);
        g_autoptr(GKeyFile) settings = load_settings(folder, NULL);

        if (settings == NULL)
            return NULL;
        g_autofree char *endpoint = g_key_file_get_string(settings, KIND, "endpoint", NULL);

        if (endpoint == NULL ||
            g_str_equal(endpoint, destination->endpoint != NULL ? destination->endpoint : "")) {
            *since = g_key_file_get_int64(settings, KIND, "since", NULL);
            return g_steal_pointer(&name);
        }
    }
    return NULL;
}

Chain *chain_open(const Config *config, const char *destination, GError **error)
{
    Chain *chain = g_new0(Chain, 1);

    chain->folder = folder_of(config, destination);
    chain->destination = g_strdup(destination);
    g_autofree char *ledger = g_build_filename(chain->folder, "ledger", NULL);

    if (read_or_begin(chain, error))
        chain->ledger = ledger_open(ledger, chain->last + 1, error);
    if (chain->ledger == NULL)
        g_clear_pointer(&chain, chain_free);
    return chain;
}

void chain_free(Chain *chain)
{
    if (chain == NULL)
        return;
    ledger_free(chain->ledger);
    g_free(chain->folder);
    g_free(chain->destination);
    g_free(chain->endpoint);
    g_free(chain);
}

static bool store(const Chain *chain, uint64_t number, const char *suffix, GBytes *content,
                  GError **error)
{
    g_autofree char *path = path_of(chain, number, suffix);

    if (state_file_write(path, g_bytes_get_data(content, NULL), g_bytes_get_size(content), error))
        return true;
    /* The file may be in place though its folder failed to sync. A restart must not count it. */
    unlink(path);
    return false;
}

static void remove_file(const Chain *chain, uint64_t number, const char *suffix)
{
    g_autofree char *path = path_of(chain, number, suffix);

    unlink(path);
}

/* Makes and stores manifest `number`. */
static bool make_manifest(const Chain *chain, const NodeKey *key, uint64_t number, int64_t now,
                          const char *more, GError **error)
{
    g_autoptr(GBytes) previous = chain->last > 0 ? chain_manifest(chain, chain->last, error) : NULL;

    if (chain->last > 0 && previous == NULL)
        return false;
    g_autofree char *trace =
        chain->owes_trace ? statement_restored_line(chain->restored_at, chain->last) : NULL;
    g_autofree char *lines = g_strconcat(chain->ledger->lines->str, more, trace, NULL);
    const ManifestDraft draft = {chain->destination, previous, number, chain->since, now, lines};
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GBytes) manifest = statement_write_manifest(key->key, &draft, warnings, error);

    if (manifest == NULL || !store(chain, number, MANIFEST_SUFFIX, manifest, error))
        return false;
    for (guint i = 0; i < warnings->len; i++)
        log_error("%s: %s", chain->ledger->path, (const char *)warnings->pdata[i]);
    return true;
}

/* The settings name the first manifest to send, so they must follow a skip in the numbers. */
static bool skip_to(Chain *chain, uint64_t number, GError **error)
{
    chain->owes_trace = false;
    if (!save_settings(chain, number - 1, error)) {
        chain->owes_trace = true;
        remove_file(chain, number, MANIFEST_SUFFIX);
        return false;
    }
    remove_file(chain, chain->last, MANIFEST_SUFFIX);
    chain->delivered = number - 1;
    return true;
}

/* The paths of the files that chain_adopt has left. The caller owns the array. */
static GPtrArray *list_adopted(const char *folder)
{
    GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);

    for (const char *name; listing != NULL && (name = g_dir_read_name(listing)) != NULL;) {
        if (g_str_has_prefix(name, ADOPTED))
            g_ptr_array_add(paths, g_build_filename(folder, name, NULL));
    }
    return paths;
}

/* Appends their lines. A file that cannot be read stays for a later manifest. */
static void read_adopted(GPtrArray *paths, GString *lines)
{
    for (guint i = paths->len; i-- > 0;) {
        g_autofree char *text = NULL;

        if (g_file_get_contents(paths->pdata[i], &text, NULL, NULL))
            g_string_append(lines, text);
        else
            g_ptr_array_remove_index(paths, i);
    }
}

bool chain_seal(Chain *chain, const NodeKey *key, const char *more, bool is_visible, GError **error)
{
    const int64_t now = utc_now();
    const bool skips = chain->owes_trace && !is_visible;
    /* A chain gains less than a manifest a second, so none has had the time for its number. */
    const uint64_t number = MAX(chain->last + 1, skips ? (uint64_t)MAX(now, 0) : 0);

    if (skips && chain->delivered < chain->last) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED,
                    "the manifests that came back from a backup must reach %s first",
                    chain->destination);
        return false;
    }
    g_autoptr(GPtrArray) adopted = list_adopted(chain->folder);
    g_autoptr(GString) extra = g_string_new(more);

    read_adopted(adopted, extra);
    if (!make_manifest(chain, key, number, now, extra->str, error) ||
        (skips && !skip_to(chain, number, error)))
        return false;
    for (guint i = 0; i < adopted->len; i++)
        unlink(adopted->pdata[i]);
    chain->last = number;
    chain->last_time = now;
    chain->owes_trace = false;
    ledger_advance(chain->ledger, number + 1);
    return true;
}

bool chain_catch_up(Chain *chain, const Statement *head, GError **error)
{
    /* The ledger first: at a start, lines that are meant for an earlier manifest are dropped. */
    if (!ledger_renumber(chain->ledger, head->number + 1, error) ||
        !store(chain, head->number, MANIFEST_SUFFIX, head->source, error))
        return false;
    chain_mark_restored(chain);
    chain->behind = MAX(chain->behind, head->number - chain->restored_at);
    chain->since = head->since;
    if (!chain_mark_delivered(chain, head->number, head->time, error))
        return false;
    log_warning("the state ends with manifest %" PRIu64 " for %s, but the archive has %" PRIu64
                ", as after a restore; going on from there",
                chain->last, chain->destination, head->number);
    chain->last = head->number;
    chain->last_time = head->time;
    return true;
}

bool chain_adopt(const Config *config, const char *destination, const char *lines, GError **error)
{
    g_autofree char *folder = folder_of(config, destination);
    /* A file for each call, since the daemon may be just about to remove an earlier one. */
    g_autofree char *unique = g_uuid_string_random();
    g_autofree char *path = g_strconcat(folder, "/" ADOPTED "-", unique, NULL);
    g_autoptr(GKeyFile) settings = load_settings(folder, error);

    return settings != NULL && state_file_write(path, lines, strlen(lines), error);
}

bool chain_keep_notice(const Config *config, const char *destination, const char *id, GBytes *mail,
                       GError **error)
{
    g_autofree char *folder = folder_of(config, destination);
    g_autofree char *path = g_strconcat(folder, "/", id, NOTICE_SUFFIX, NULL);

    return access(folder, F_OK) != 0 ||
           state_file_write(path, g_bytes_get_data(mail, NULL), g_bytes_get_size(mail), error);
}

GPtrArray *chain_notice_ids(const Chain *chain)
{
    GPtrArray *ids = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GDir) listing = g_dir_open(chain->folder, 0, NULL);

    for (const char *name; listing != NULL && (name = g_dir_read_name(listing)) != NULL;) {
        if (g_str_has_suffix(name, NOTICE_SUFFIX))
            g_ptr_array_add(ids, g_strndup(name, strlen(name) - strlen(NOTICE_SUFFIX)));
    }
    return ids;
}

GBytes *chain_notice(const Chain *chain, const char *id, GError **error)
{
    g_autofree char *path = g_strconcat(chain->folder, "/", id, NOTICE_SUFFIX, NULL);

    return textfile_read(path, error);
}

bool chain_has_adopted(const Config *config, const char *destination)
{
    g_autofree char *folder = folder_of(config, destination);
    g_autoptr(GPtrArray) paths = list_adopted(folder);

    return paths->len > 0;
}

GBytes *chain_stamp(const Chain *chain, uint64_t number)
{
    g_autofree char *path = path_of(chain, number, STAMP_SUFFIX);

    return textfile_read(path, NULL);
}

bool chain_store_stamp(const Chain *chain, uint64_t number, GBytes *stamp, GError **error)
{
    return store(chain, number, STAMP_SUFFIX, stamp, error);
}

bool chain_mark_delivered(Chain *chain, uint64_t number, int64_t time, GError **error)
{
    if (number <= chain->delivered)
        return true;
    if (!save_settings(chain, number, error))
        return false;
    /* The newest delivered manifest stays, since the next one names it. */
    for (uint64_t old = chain->delivered; old < number && old <= chain->last; old++) {
        remove_file(chain, old, MANIFEST_SUFFIX);
        remove_file(chain, old + 1, STAMP_SUFFIX);
    }
    chain->delivered = number;
    chain->delivered_time = time;
    return true;
}
