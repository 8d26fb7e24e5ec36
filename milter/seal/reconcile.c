/*
 * Compares the chains with the Maildirs, to catch up after a restore and to follow a move. See
 * sealer-private.h.
 */
#include <inttypes.h>
#include <string.h>

#include "evidence/canonical.h"
#include "evidence/statement.h"
#include "mailbox/mailbox.h"
#include "seal/sealer-private.h"
#include "util/log.h"
#include "util/utc.h"

#define MANIFEST_FOLDER ".Manifests"
#define MANIFEST_MARK ".manifest-"
#define NOTICE_MARK ".notice-"

enum {
    RECONCILE_SECONDS = 3600,
    TAG_BYTES = 6,
    TAG_LENGTH = 2 * TAG_BYTES + 2,
    /* Each has a thread, and whoever can write to the archive can invent them. */
    MAX_CHAINS = 256
};

/* A regular destination's Maildir. All is borrowed. */
typedef struct {
    const char *path;
    const GPtrArray *manifests; /* of MailboxFile */
} Maildir;

/* The search for a chain's highest manifest. */
typedef struct {
    const char *node;
    const char *destination; /* NULL for any */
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

/* Lets go of the lock. Of MailboxFile, and empty if there is no such folder. The caller owns it. */
static GPtrArray *list_files(Sealer *sealer, const char *folder)
{
    g_mutex_unlock(&sealer->lock);
    GPtrArray *files = mailbox_list((const char *const[]){folder, NULL}, NULL);

    g_mutex_lock(&sealer->lock);
    return files != NULL ? files : g_ptr_array_new();
}

static const char *file_name(const GPtrArray *files, guint index)
{
    return strrchr(((const MailboxFile *)files->pdata[index])->path, '/') + 1;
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
static bool keep_if_highest(const MailboxMessage *message, void *context)
{
    HeadSearch *search = context;
    bool stamped = false;
    g_autoptr(GBytes) text =
        message->error == NULL ? statement_mail_read(message->readings[0], &stamped) : NULL;
    g_autoptr(Statement) statement = text != NULL ? statement_parse(text, NULL) : NULL;

    if (statement == NULL || statement->kind != STATEMENT_MANIFEST ||
        strcmp(statement->node, search->node) != 0 ||
        (search->destination != NULL && strcmp(statement->destination, search->destination) != 0))
        return true;
    if (search->head == NULL || statement->number > search->head->number) {
        statement_free(search->head);
        search->head = g_steal_pointer(&statement);
    }
    return true;
}

/* Lets go of the lock. The highest of the node's manifests among `paths`, which the caller owns. */
static Statement *read_head(Sealer *sealer, const char *const *paths, const char *destination)
{
    g_autoptr(NodeKey) key = node_key_ref(sealer->key);
    HeadSearch search = {key->node, destination, NULL};
    g_autoptr(GError) error = NULL;

    g_mutex_unlock(&sealer->lock);
    if (!mailbox_read(
            paths,
            &(MailboxReader){.visit = keep_if_highest, .context = &search, .parallel.jobs = 1},
            &error))
        log_error("cannot compare the state with the archive: %s", error->message);
    g_mutex_lock(&sealer->lock);
    return search.head;
}

/* Where the chain's tag starts in a manifest's name. NULL for an old name, which has none. */
static const char *find_tag(const char *name)
{
    const char *at = strstr(name, MANIFEST_MARK);

    if (at == NULL)
        return NULL;
    at += strlen(MANIFEST_MARK);
    at += strcspn(at, "-.");
    return *at == '-' ? at : NULL;
}

/* A chain that was begun after the backup is in the archive, but not in the restored state. */
static void find_forgotten_chains(Sealer *sealer, const Maildir *maildir)
{
    g_autoptr(GHashTable) tags = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (guint i = 0; i < sealer->schedules->len; i++)
        g_hash_table_add(tags, chain_tag(sealer->schedules->pdata[i]));
    for (guint i = 0; i < maildir->manifests->len && sealer->schedules->len < MAX_CHAINS; i++) {
        const MailboxFile *file = maildir->manifests->pdata[i];
        const char *tag = find_tag(file_name(maildir->manifests, i));

        if (tag == NULL || !g_hash_table_add(tags, g_strndup(tag, TAG_LENGTH)))
            continue;
        g_autoptr(Statement) manifest =
            read_head(sealer, (const char *const[]){file->path, NULL}, NULL);
        g_autofree char *name =
            manifest != NULL ? g_uri_unescape_string(manifest->destination, NULL) : NULL;

        if (name != NULL)
            sealer_resume_chain(sealer, name);
    }
}

/* Whether the file may be a manifest that the chain does not know. Old names tell only the time. */
static bool may_be_later(const Schedule *schedule, const char *tag, const char *name)
{
    const char *found = find_tag(name);

    if (found != NULL)
        return g_str_has_prefix(found, tag) &&
               g_ascii_strtoull(found + TAG_LENGTH, NULL, 10) > schedule->chain->last;
    return schedule->regular && strstr(name, MANIFEST_MARK) != NULL &&
           g_ascii_strtoll(name, NULL, 10) >= schedule->chain->last_time;
}

static void catch_up(Schedule *schedule, const Maildir *maildir)
{
    g_autofree char *tag = chain_tag(schedule);
    g_autoptr(GPtrArray) paths = g_ptr_array_new();

    for (guint i = 0; i < maildir->manifests->len; i++) {
        if (may_be_later(schedule, tag, file_name(maildir->manifests, i)))
            g_ptr_array_add(paths, ((MailboxFile *)maildir->manifests->pdata[i])->path);
    }
    g_ptr_array_add(paths, NULL);
    g_autofree char *destination = canonical_word(schedule->name, strlen(schedule->name));
    g_autoptr(Statement) head =
        read_head(schedule->sealer, (const char *const *)paths->pdata, destination);
    g_autoptr(GError) error = NULL;

    if (head == NULL || head->number <= schedule->chain->last)
        return;
    if (!chain_catch_up(schedule->chain, head, &error)) {
        log_error("cannot catch up with %s: %s", maildir->path, error->message);
        return;
    }
    /* A chain that has moved makes no more manifests, so the one that took over leaves the trace.
     */
    Chain *successor = schedule->moved_to != NULL ? schedule->moved_to->chain : NULL;

    if (successor != NULL) {
        chain_mark_restored(successor);
        successor->behind = MAX(successor->behind, schedule->chain->behind);
    }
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

static void return_notice(const Chain *chain, const Schedule *owner, const char *id)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) file = chain_notice(chain, id, &error);

    if (file == NULL) {
        log_error("%s", error->message);
        return;
    }
    g_autoptr(Rope) content = rope_of_bytes(file);
    g_autoptr(GString) detail = g_string_new(NULL);
    const Outgoing mail = {.destination = owner->destination,
                           .id = id,
                           .time = utc_now(),
                           .is_manifest = true,
                           .content = content};

    if (schedule_transmit(owner, &mail, detail))
        log_warning("%s had lost an erasure notice, as after a restore, and has it again (%.500s)",
                    owner->name, detail->str);
    else
        log_error("cannot give %s a notice that it has lost: %.500s", owner->name, detail->str);
}

/* A backup brings erased records back without their notice, and they would pass for intact. */
static void return_notices(const Chain *chain, const Schedule *owner, const Maildir *maildir)
{
    g_autoptr(GPtrArray) ids = chain_notice_ids(chain);
    g_autoptr(GHashTable) present = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (guint i = 0; ids->len > 0 && i < maildir->manifests->len; i++) {
        const char *mark = strstr(file_name(maildir->manifests, i), NOTICE_MARK);

        if (mark != NULL)
            g_hash_table_add(present, g_strndup(mark + 1, strcspn(mark + 1, ".")));
    }
    for (guint i = 0; i < ids->len; i++) {
        if (!g_hash_table_contains(present, ids->pdata[i]) && !schedule_lacks_maildir(owner))
            return_notice(chain, owner, ids->pdata[i]);
    }
}

static void reconcile_with(Schedule *owner)
{
    Sealer *sealer = owner->sealer;
    g_autofree char *path = g_strdup(owner->destination->path);
    g_autofree char *folder = g_build_filename(path, MANIFEST_FOLDER, NULL);
    g_autoptr(GPtrArray) manifests = list_files(sealer, folder);
    const Maildir maildir = {path, manifests};

    find_forgotten_chains(sealer, &maildir);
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
        if (schedule == owner || schedule->moved_to == owner) {
            catch_up(schedule, &maildir);
            return_notices(schedule->chain, owner, &maildir);
        }
    }
}

void reconcile_if_due(Sealer *sealer)
{
    while (sealer->reconciling)
        g_cond_wait(&sealer->changed, &sealer->lock);
    /* A reload meanwhile makes it due again. */
    while (g_get_monotonic_time() >= sealer->reconcile_due && !g_atomic_int_get(&sealer->abandon)) {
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
