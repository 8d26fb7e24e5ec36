/* See chain.h. */
#include "seal/chain.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "seal/state-file.h"
#include "util/log.h"
#include "util/textfile.h"
#include "util/utc.h"

#define KIND "chain"
#define MANIFEST_SUFFIX "manifest"
#define STAMP_SUFFIX "tsr"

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

static bool save_settings(const Chain *chain, uint64_t delivered, GError **error)
{
    g_autoptr(GKeyFile) settings = state_file_new(KIND);
    g_autofree char *path = g_build_filename(chain->folder, KIND, NULL);
    g_autofree char *destination = g_uri_escape_string(chain->destination, ":/@ ,", FALSE);

    g_key_file_set_value(settings, KIND, "destination", destination);
    g_key_file_set_int64(settings, KIND, "since", chain->since);
    g_key_file_set_uint64(settings, KIND, "delivered", delivered);
    return state_file_save(settings, path, error);
}

GPtrArray *chain_list(const Config *config)
{
    GPtrArray *destinations = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *parent = g_build_filename(config->state_dir, SEAL_FOLDER, NULL);
    g_autoptr(GDir) listing = g_dir_open(parent, 0, NULL);

    for (const char *name; listing != NULL && (name = g_dir_read_name(listing)) != NULL;) {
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

static bool closes_chain(const Chain *chain, GBytes *manifest)
{
    g_autofree char *entry = mailscribe_closing_entry(chain->destination, chain->last);

    return memmem(g_bytes_get_data(manifest, NULL), g_bytes_get_size(manifest), entry,
                  strlen(entry)) != NULL;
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
    chain->closed = closes_chain(chain, last);
    if (delivered != NULL)
        chain->delivered_time = mailscribe_note_time(delivered);
    return true;
}

static bool read_or_begin(Chain *chain, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    g_autoptr(GKeyFile) settings = load_settings(chain->folder, &trouble);

    if (settings != NULL) {
        chain->since = g_key_file_get_int64(settings, KIND, "since", NULL);
        chain->delivered = g_key_file_get_uint64(settings, KIND, "delivered", NULL);
        return true;
    }
    if (!g_error_matches(trouble, SPOOL_ERROR, SPOOL_ERROR_MISSING)) {
        g_propagate_error(error, g_steal_pointer(&trouble));
        return false;
    }
    chain->since = utc_now();
    return save_settings(chain, 0, error);
}

Chain *chain_open(const Config *config, const char *destination, GError **error)
{
    g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, destination, -1);
    Chain *chain = g_new0(Chain, 1);

    chain->folder = g_strdup_printf("%s/" SEAL_FOLDER "/%.16s", config->state_dir, digest);
    chain->destination = g_strdup(destination);
    g_autofree char *ledger = g_build_filename(chain->folder, "ledger", NULL);

    if (read_or_begin(chain, error) && read_manifests(chain, error))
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

bool chain_seal(Chain *chain, const NodeKey *key, const char *more, bool closing, GError **error)
{
    const int64_t now = utc_now();
    g_autoptr(GBytes) previous = chain->last > 0 ? chain_manifest(chain, chain->last, error) : NULL;

    if (chain->last > 0 && previous == NULL)
        return false;
    g_autofree char *end =
        closing ? mailscribe_closing_entry(chain->destination, chain->last + 1) : NULL;
    g_autofree char *entries = g_strconcat(chain->ledger->entries->str, more, end, NULL);
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GBytes) manifest = mailscribe_manifest(key->key, chain->destination, previous,
                                                     chain->since, now, entries, warnings, error);

    if (manifest == NULL || !store(chain, chain->last + 1, MANIFEST_SUFFIX, manifest, error))
        return false;
    for (guint i = 0; i < warnings->len; i++)
        log_error("%s: %s", chain->ledger->path, (const char *)warnings->pdata[i]);
    chain->last++;
    chain->last_time = now;
    chain->closed = closing;
    ledger_advance(chain->ledger);
    return true;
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

bool chain_mark_delivered(Chain *chain, int64_t time, GError **error)
{
    g_autofree char *manifest = path_of(chain, chain->delivered, MANIFEST_SUFFIX);
    g_autofree char *stamp = path_of(chain, chain->delivered + 1, STAMP_SUFFIX);

    if (!save_settings(chain, chain->delivered + 1, error))
        return false;
    chain->delivered++;
    chain->delivered_time = time;
    /* The newest delivered manifest stays, since the next one names it. */
    unlink(manifest);
    unlink(stamp);
    return true;
}
