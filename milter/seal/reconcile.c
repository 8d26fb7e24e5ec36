/* Compares the chains with the Maildirs. See sealer-private.h. */
#include <inttypes.h>
#include <string.h>

#include "evidence/canonical.h"
#include "evidence/statement.h"
#include "mailbox/archive.h"
#include "mailbox/list.h"
#include "seal/sealer-private.h"
#include "util/log.h"

#define MANIFEST_FOLDER ".Manifests"
#define MANIFEST_MARK ".manifest-"

enum {
    RECONCILE_SECONDS = 3600,
    TAG_BYTES = 6
};

/* A regular destination's Maildir. All is borrowed. */
typedef struct {
    const char *path;
    const GPtrArray *manifests; /* of ArchiveFile */
} Maildir;

/* The search for a chain's highest manifest. */
typedef struct {
    const char *node;
    const char *destination;
    Statement *head;
} HeadSearch;

/* "-HEX-", the same for all manifests of one chain. The caller frees the result. */
static char *chain_tag(const Schedule *schedule)
{
    g_autofree char *name = g_strconcat(schedule->sealer->key->node, " ", schedule->name, NULL);
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(name, strlen(name), digest);
    g_autofree char *digits = checksum_hex(digest, TAG_BYTES);

    return g_strconcat("-", digits, "-", NULL);
}

char *reconcile_manifest_id(const Schedule *schedule, GBytes *manifest, uint64_t number)
{
    g_autofree char *start = statement_mail_id("manifest", manifest);
    g_autofree char *tag = chain_tag(schedule);

    return g_strdup_printf("%s%s%" PRIu64, start, tag, number);
}

/* Lets go of the lock. Of ArchiveFile, and empty if there is no such folder. The caller owns it. */
static GPtrArray *list_files(Sealer *sealer, const char *folder)
{
    g_mutex_unlock(&sealer->lock);
    GPtrArray *files = archive_list((const char *const[]){folder, NULL}, NULL);

    g_mutex_lock(&sealer->lock);
    return files != NULL ? files : g_ptr_array_new();
}

static const char *file_name(const GPtrArray *files, guint index)
{
    return strrchr(((const ArchiveFile *)files->pdata[index])->path, '/') + 1;
}

static bool has_name_with(const GPtrArray *files, const char *text)
{
    for (guint i = 0; i < files->len; i++) {
        if (strstr(file_name(files, i), text) != NULL)
            return true;
    }
    return false;
}

/* The signature is not checked: its key may be younger than the backup. An audit checks it. */
static bool keep_if_highest(const ArchiveMessage *message, void *context)
{
    HeadSearch *search = context;
    bool stamped = false;
    g_autoptr(GBytes) text =
        message->error == NULL ? statement_mail_read(message->readings[0], &stamped) : NULL;
    g_autoptr(Statement) statement = text != NULL ? statement_parse(text, NULL) : NULL;

    if (statement == NULL || statement->kind != STATEMENT_MANIFEST ||
        strcmp(statement->node, search->node) != 0 ||
        strcmp(statement->destination, search->destination) != 0)
        return true;
    if (search->head == NULL || statement->number > search->head->number) {
        statement_free(search->head);
        search->head = g_steal_pointer(&statement);
    }
    return true;
}

/* Whether the file may be a manifest that the chain does not know. Old names tell only the time. */
static bool may_be_later(const Schedule *schedule, const char *tag, const char *name)
{
    const char *tagged = strstr(name, tag);
    const char *digest = strstr(name, MANIFEST_MARK);

    if (tagged != NULL)
        return g_ascii_strtoull(tagged + strlen(tag), NULL, 10) > schedule->chain->last;
    if (digest == NULL || !schedule->regular)
        return false;
    digest += strlen(MANIFEST_MARK);
    return digest[strcspn(digest, "-.")] != '-' &&
           g_ascii_strtoll(name, NULL, 10) >= schedule->chain->last_time;
}

static void catch_up(Schedule *schedule, const Maildir *maildir)
{
    Sealer *sealer = schedule->sealer;
    g_autofree char *tag = chain_tag(schedule);
    g_autoptr(GPtrArray) paths = g_ptr_array_new();

    for (guint i = 0; i < maildir->manifests->len; i++) {
        if (may_be_later(schedule, tag, file_name(maildir->manifests, i)))
            g_ptr_array_add(paths, ((ArchiveFile *)maildir->manifests->pdata[i])->path);
    }
    g_ptr_array_add(paths, NULL);
    g_autoptr(NodeKey) key = node_key_ref(sealer->key);
    g_autofree char *destination = canonical_word(schedule->name, strlen(schedule->name));
    HeadSearch search = {key->node, destination, NULL};
    g_autoptr(GError) error = NULL;

    g_mutex_unlock(&sealer->lock);
    archive_read((const char *const *)paths->pdata, &(ParallelOptions){.jobs = 1}, keep_if_highest,
                 &search, &error);
    g_mutex_lock(&sealer->lock);
    if (search.head != NULL && search.head->number > schedule->chain->last)
        chain_catch_up(schedule->chain, search.head, &error);
    if (error != NULL)
        log_error("cannot compare the state with %s: %s", maildir->path, error->message);
    statement_free(search.head);
}

/* ".ID." for a record of a chain that has delivered no manifest, or NULL. The caller frees it. */
static char *first_record_name(const Chain *chain)
{
    g_autoptr(GString) lines = g_string_new(chain->ledger->lines->str);

    for (uint64_t number = 1; number <= chain->last && strchr(lines->str, '<') == NULL; number++) {
        g_autoptr(GBytes) manifest = chain_manifest(chain, number, NULL);

        if (manifest != NULL)
            g_string_append_len(lines, g_bytes_get_data(manifest, NULL),
                                (gssize)g_bytes_get_size(manifest));
    }
    const char *id = strstr(lines->str, " <");

    return id != NULL ? g_strdup_printf(".%.*s.", (int)strcspn(id + 2, "@"), id + 2) : NULL;
}

static bool has_moved_to(const Schedule *schedule, const Maildir *maildir)
{
    const Chain *chain = schedule->chain;
    g_autofree char *tag = chain_tag(schedule);

    if (has_name_with(maildir->manifests, tag))
        return true;
    if (chain->delivered > 0) {
        g_autoptr(GBytes) manifest = chain_manifest(chain, chain->delivered, NULL);
        g_autofree char *id = manifest != NULL ? statement_mail_id("manifest", manifest) : NULL;

        return id != NULL && has_name_with(maildir->manifests, id);
    }
    g_autofree char *name = first_record_name(chain);
    g_autoptr(GPtrArray) files = name != NULL ? list_files(schedule->sealer, maildir->path) : NULL;

    return files != NULL && has_name_with(files, name);
}

static void reconcile_with(Schedule *owner)
{
    Sealer *sealer = owner->sealer;
    g_autofree char *path = g_strdup(owner->destination->path);
    g_autofree char *folder = g_build_filename(path, MANIFEST_FOLDER, NULL);
    g_autoptr(GPtrArray) manifests = list_files(sealer, folder);
    const Maildir maildir = {path, manifests};

    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        if (schedule->chain == NULL)
            continue;
        if (!schedule->regular && schedule->moved_to == NULL && has_moved_to(schedule, &maildir)) {
            log_info("the archive of %s has moved to %s", schedule->name, owner->name);
            schedule->moved_to = owner;
            owner->is_urgent = true;
            schedule_retry(schedule);
            schedule_wake(owner);
        }
        if (schedule == owner || schedule->moved_to == owner)
            catch_up(schedule, &maildir);
    }
}

void reconcile_if_due(Sealer *sealer)
{
    while (sealer->reconciling)
        g_cond_wait(&sealer->changed, &sealer->lock);
    /* A reload meanwhile makes it due again. */
    while (g_get_monotonic_time() >= sealer->reconcile_due) {
        sealer->reconciling = true;
        sealer->reconcile_due = g_get_monotonic_time() + RECONCILE_SECONDS * G_TIME_SPAN_SECOND;
        for (guint i = 0; i < sealer->schedules->len; i++) {
            Schedule *schedule = sealer->schedules->pdata[i];

            if (schedule->regular && schedule->destination->transport == TRANSPORT_MAILDIR)
                reconcile_with(schedule);
        }
        sealer->reconciling = false;
        g_cond_broadcast(&sealer->changed);
    }
}
