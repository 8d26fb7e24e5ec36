/* See removal.h. */
#include "ctl/removal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "ctl/custody.h"
#include "ctl/entries.h"
#include "mailbox/archive.h"
#include "seal/node-key.h"
#include "transport/transport.h"
#include "util/period.h"
#include "util/utc.h"

enum {
    /* This keeps a notice under a megabyte. */
    RECORDS_PER_NOTICE = 4096
};

/* A record that is to go. */
typedef struct {
    int64_t time;
    char *path;
    char *entry;
} Target;

typedef struct {
    const Config *config;
    const Removal *removal;
    const NodeKey *key;
    const MailscribeAudit *audit;
    Custody *custody;
    int64_t now;

    GMutex lock;     /* for all below, while the Maildir is read */
    GArray *targets; /* in the Maildir at hand */
    size_t removed;
    size_t held;
    size_t retained;
    int status; /* of the last failure */
} Run;

const ConfigRule *removal_find_rule(const Config *config, const char *name, int *status)
{
    const ConfigRule *rule = config_find_rule(config, name);

    if (rule == NULL) {
        *status = ctl_fail(EX_USAGE, "%s has no [journal %s]", config->path, name);
        return NULL;
    }
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR)
            return rule;
    }
    *status = ctl_fail(EX_CONFIG,
                       "[journal %s] delivers to %s; records can be removed only from a Maildir",
                       rule->name, rule->destination.url);
    return NULL;
}

static void clear_target(void *item)
{
    Target *target = item;

    g_free(target->path);
    g_free(target->entry);
}

static int by_age(const void *first, const void *second)
{
    const Target *a = first;
    const Target *b = second;

    return a->time != b->time ? (a->time > b->time) - (a->time < b->time)
                              : strcmp(a->path, b->path);
}

static void leave(Run *run, int status, const char *location, const char *cause)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&run->lock);

    run->status = ctl_fail(status, "%s stays: %s", location, cause);
}

static void consider(Run *run, const ArchiveMessage *message, const MailscribeMatch *record)
{
    g_autoptr(GError) error = NULL;
    int64_t time = 0;
    g_autofree char *entry =
        mailscribe_audit_entry(run->audit, message->readings[0], &time, &error);

    /* An altered record is evidence, and its date and people cannot be believed. */
    if (entry == NULL || message->number != 0) {
        leave(run, EX_DATAERR, message->location,
              entry == NULL ? error->message : "it is in an mbox");
        return;
    }
    const bool held = custody_is_held(run->custody, message->path, record, &error);
    const bool retained =
        run->removal->is_expiry &&
        custody_is_retained(run->custody, message->path, run->now - MAX(time, record->received));

    if (error != NULL)
        leave(run, EX_TEMPFAIL, message->location, error->message);
    else if (held && !run->removal->is_expiry)
        leave(run, EX_NOPERM, message->location, "it is under legal hold");
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&run->lock);

    if (held)
        run->held++;
    else if (retained)
        run->retained++;
    else
        g_array_append_vals(run->targets,
                            &(Target){time, g_strdup(message->path), g_steal_pointer(&entry)}, 1);
}

static bool visit(const ArchiveMessage *message, void *context)
{
    Run *run = context;
    g_autoptr(MailscribeMatch) record = NULL;
    g_autoptr(GError) error = NULL;

    if (message->error != NULL) {
        leave(run, EX_DATAERR, message->location, message->error->message);
    } else if (mailscribe_query_match(run->removal->query, message->readings[0], &record, &error)) {
        if (record != NULL)
            consider(run, message, record);
    } else if (error->code != MAILSCRIBE_ERROR_FORMAT &&
               !mailscribe_is_note(message->readings[0])) {
        leave(run, EX_DATAERR, message->location, error->message);
    }
    return true;
}

static bool give_notice(Run *run, const ConfigDestination *maildir, const Target *targets,
                        size_t count)
{
    g_autoptr(GString) entries = g_string_new(NULL);

    for (size_t i = 0; i < count; i++)
        g_string_append(entries, targets[i].entry);
    g_autoptr(GBytes) notice = mailscribe_notice(
        run->key->key, run->removal->is_expiry, run->removal->reason, run->now, entries->str, NULL);
    const NoteMail mail = {.note = notice, .to = maildir->address};
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) content = node_key_mail_note(run->key, run->config, &mail, &error);
    g_autofree char *id = note_mail_id("notice", notice);
    const Outgoing outgoing = {.destination = maildir,
                               .hostname = run->config->hostname,
                               .id = id,
                               .time = run->now,
                               .is_manifest = true,
                               .content = content};
    g_autoptr(GString) detail = g_string_new(error != NULL ? error->message : NULL);
    const int abandon = 0;

    if (content != NULL && transport_send_once(&outgoing, &abandon, detail) == SEND_DELIVERED)
        return true;
    run->status = ctl_fail(EX_IOERR, "no more is removed, since the notice cannot be stored: %s",
                           detail->str);
    return false;
}

/* Without this, an erased record could be back after a power cut. */
static void sync_folder(void *path, G_GNUC_UNUSED void *value, void *context)
{
    Run *run = context;
    g_auto(DiskFd) fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0 || fsync(fd) != 0)
        run->status =
            ctl_fail(EX_IOERR, "cannot sync %s: %s", (const char *)path, g_strerror(errno));
}

static void list(Run *run, const Target *target)
{
    g_autofree char *time = period_format_time(MAX(target->time, 1));

    ctl_print("%s %s", time, target->path);
    run->removed++;
}

static void unlink_targets(Run *run, const Target *targets, size_t count)
{
    g_autoptr(GHashTable) folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (const Target *target = targets; target < targets + count; target++) {
        if (unlink(target->path) == 0) {
            g_hash_table_add(folders, g_path_get_dirname(target->path));
            list(run, target);
        } else if (errno == ENOENT) {
            leave(run, EX_TEMPFAIL, target->path, "it was renamed meanwhile; run this again");
        } else {
            leave(run, EX_IOERR, target->path, g_strerror(errno));
        }
    }
    g_hash_table_foreach(folders, sync_folder, run);
}

static void remove_targets(Run *run, const ConfigDestination *maildir)
{
    for (guint start = 0; start < run->targets->len; start += RECORDS_PER_NOTICE) {
        const Target *targets = &g_array_index(run->targets, Target, start);
        const size_t count = MIN(run->targets->len - start, RECORDS_PER_NOTICE);

        if (!give_notice(run, maildir, targets, count))
            return;
        unlink_targets(run, targets, count);
    }
}

static void clear_maildir(Run *run, const ConfigDestination *maildir)
{
    g_autofree char *folder = custody_folder(maildir);
    const char *const paths[] = {folder, NULL};
    g_autoptr(GError) error = NULL;

    /* An alternate's Maildir is made only when a record needs it. */
    if (folder == NULL && errno == ENOENT && maildir != &run->removal->rule->destination)
        return;
    if (folder == NULL)
        disk_fail(&error, "cannot open %s", maildir->path);
    g_array_set_size(run->targets, 0);
    if (folder == NULL || !archive_read(paths, &(ParallelOptions){0}, visit, run, &error)) {
        run->status = entries_fail(NULL, error);
        return;
    }
    g_array_sort(run->targets, by_age);
    for (guint i = 0; run->removal->dry_run && i < run->targets->len; i++)
        list(run, &g_array_index(run->targets, Target, i));
    if (!run->removal->dry_run)
        remove_targets(run, maildir);
}

static void summarize(const Run *run)
{
    const Removal *removal = run->removal;
    const char *verb = removal->is_expiry ? "pruned" : "erased";

    fflush(stdout);
    fprintf(stderr, "%zu record%s %s%s", run->removed, run->removed == 1 ? "" : "s",
            removal->dry_run ? "would be " : "", verb);
    if (run->held > 0)
        fprintf(stderr, "; %zu kept under legal hold", run->held);
    if (run->retained > 0)
        fprintf(stderr, "; %zu kept for another rule with the same Maildir", run->retained);
    fputs(removal->dry_run && removal->is_expiry && run->removed > 0 ? "; --delete does it.\n"
                                                                     : ".\n",
          stderr);
}

int removal_run(const Config *config, const Removal *removal)
{
    g_autoptr(GError) error = NULL;
    /* This makes root the daemon's user, who must own the notices. */
    g_autoptr(Store) spool = entries_open(config, &error);
    g_autoptr(NodeKey) key = spool != NULL ? node_key_read(config, &error) : NULL;
    g_autoptr(GBytes) keys =
        key != NULL ? g_bytes_new(key->verifiers, strlen(key->verifiers)) : NULL;
    g_autoptr(MailscribeAudit) audit = keys != NULL ? mailscribe_audit_new(keys, &error) : NULL;

    if (audit == NULL)
        return entries_fail(NULL, error);
    g_autoptr(Custody) custody = custody_new(config);
    g_autoptr(GArray) targets = g_array_new(FALSE, FALSE, sizeof(Target));
    Run run = {config, removal, key, audit, custody, utc_now(), .targets = targets};

    g_array_set_clear_func(targets, clear_target);
    g_mutex_init(&run.lock);
    for (const ConfigDestination *to = &removal->rule->destination; to != NULL;
         to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR)
            clear_maildir(&run, to);
        else if (!removal->is_expiry)
            ctl_fail(EX_OK, "warning: the records at %s are not erased", to->url);
    }
    g_mutex_clear(&run.lock);
    summarize(&run);
    return run.status;
}
