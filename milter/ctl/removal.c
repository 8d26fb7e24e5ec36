/*
 * mailscribe-ctl prune and erase, which both remove records from a rule's Maildirs. A signed notice
 * names each record, and is on stable storage before the record goes, so the archive verifies at
 * every moment. A record that is held, retained, altered or unreadable stays. The configuration and
 * the holds are read again before and after each notice, and while a hold is in doubt nothing goes.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>
#include <unistd.h>

#include "address/address.h"
#include "config/config.h"
#include "ctl/commands.h"
#include "ctl/entries.h"
#include "filter/originals.h"
#include "index/index.h"
#include "policy/site.h"
#include "retention/custody.h"
#include "retention/examine.h"
#include "retention/notice.h"
#include "retention/scan.h"
#include "search/filter.h"
#include "util/file.h"
#include "util/utc.h"

/* All members are borrowed. */
typedef struct {
    const ConfigRule *rule;
    const Query *query;
    bool takes_loose; /* see Finding */
    bool is_expiry;   /* a record then stays unless every rule has a `retain` */
    bool overrides_retention;
    bool trusts_clock;
    const char *reason;
    bool dry_run;
} Removal;

enum {
    /* This keeps a notice under a megabyte. */
    RECORDS_PER_NOTICE = 4096
};

#define TRUST_CLOCK_HELP "Go on although the time has lately leapt by over a week"

typedef struct {
    const Config *config;
    const Removal *removal;
    const NodeKey *key;
    const Site *site; /* NULL for an expiry, which names nobody */
    int64_t now;

    /* The Maildir at hand. */
    const ConfigDestination *destination;
    const char *maildir;
    GPtrArray *records; /* those that pass the filters */
    int64_t leap;       /* see dates_find_leap */

    size_t removed;
    size_t held;
    size_t retained;
    size_t misdated;
    size_t loose;
    size_t unsearched;
    uint32_t originals;
    bool originals_searched;
    bool halted;
    int status; /* of the last failure */
} Run;

/*
 * The rule of that name, borrowed, if it has a Maildir. Otherwise prints why not, and sets
 * `*status`.
 */
static const ConfigRule *find_maildir_rule(const Config *config, const char *name, int *status)
{
    const ConfigRule *rule = config_find_rule(config, name);

    if (rule == NULL) {
        *status = terminal_fail(EX_USAGE, "%s has no [journal %s]", config->path, name);
        return NULL;
    }
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR)
            return rule;
    }
    *status = terminal_fail(
        EX_CONFIG, "[journal %s] delivers to %s; records can be removed only from a Maildir",
        rule->name, rule->destination.url);
    return NULL;
}

static void halt(Run *run, int status, const char *what, const GError *error)
{
    run->halted = true;
    run->status = terminal_fail(status, "%s is removed: %s%s",
                                run->removed > 0 ? "no more" : "nothing", what, error->message);
}

static void halt_for_clock(Run *run)
{
    g_autofree char *before = period_format_time(run->leap);
    g_autofree char *now = period_format_time(run->now);

    run->halted = true;
    run->status =
        terminal_fail(EX_TEMPFAIL,
                      "nothing is removed from %s: its manifests break off at %s for over a "
                      "week, and the clock says %s. If that is right, give --trust-clock, or "
                      "let the daemon run for a week",
                      run->maildir, before, now);
}

static void halt_for_hold(Run *run, const GError *error)
{
    halt(run, error->code == MAILSCRIBE_ERROR_ARGUMENT ? EX_CONFIG : EX_TEMPFAIL, "", error);
}

static void leave(Run *run, int status, const char *path, const char *cause)
{
    terminal_fail(status, "%s stays: %s", path, cause);
    if (status != EX_OK)
        run->status = status;
}

static void skip(const char *path, Skipped why, const char *cause, void *context)
{
    Run *run = context;
    /* What lies outside is not for this rule to prune, but an erasure may have missed it. */
    const int statuses[] = {[SKIPPED_UNREADABLE] = EX_DATAERR,
                            [SKIPPED_RENAMED] = EX_TEMPFAIL,
                            [SKIPPED_OUTSIDE] = run->removal->is_expiry ? EX_OK : EX_NOPERM};

    leave(run, statuses[why], path, cause);
}

/* What else an erasure would take with it. The caller frees the result. */
static char *describe(const Record *record)
{
    return g_strdup_printf("from %s, %" PRIu32 " other part%s: %s",
                           record->sender != NULL ? record->sender : "<>", record->other_parties,
                           record->other_parties == 1 ? "y" : "ies",
                           record->subject != NULL ? record->subject : "(no subject)");
}

/* Whether only a bare word lists that address. To a rule, such a word is a login in our domains. */
static bool is_namesake(const Run *run, const Persons *people, const char *name)
{
    g_autofree char *key = query_address(name);

    return address_domain(key) != NULL && config_knows_domains(run->config) &&
           !g_hash_table_contains(people->keys, key) &&
           !person_has_address(people->keys, key, QUERY_DELIMITERS) &&
           !site_is_local(run->site, key);
}

static bool may_pass_by_namesake(const Run *run, MailscribeFilter filter, const Record *record)
{
    const Persons *people = &run->removal->query->people[filter];
    bool has_namesake = false;
    bool has_person = false;

    for (char **name = record->names; name != NULL && *name != NULL; name++) {
        if (!persons_have_address(people, *name))
            continue;
        if (is_namesake(run, people, *name))
            has_namesake = true;
        else
            has_person = true;
    }
    /* The names do not tell who of the two was the sender. */
    return has_namesake && (!has_person || filter != MAILSCRIBE_FILTER_PERSON);
}

static bool is_meant(const Run *run, const Record *record)
{
    if (run->removal->takes_loose)
        return record->verdict == RECORD_PASSES || record->verdict == RECORD_PASSES_LOOSELY;
    for (int filter = 0; run->site != NULL && filter < QUERY_PEOPLE_FILTERS; filter++) {
        if (may_pass_by_namesake(run, (MailscribeFilter)filter, record))
            return false;
    }
    return record->verdict == RECORD_PASSES;
}

static void take(Record *record, void *context)
{
    Run *run = context;

    if (is_meant(run, record)) {
        g_ptr_array_add(run->records, record);
        return;
    }
    if (record->verdict == RECORD_UNSEARCHED)
        run->unsearched++;
    else
        run->loose++;
    record_free(record);
}

static void list(Run *run, const Record *record)
{
    g_autofree char *time = period_format_time(MAX(record->time, 1));
    g_autofree char *description = describe(record);

    if (run->removal->dry_run && !run->removal->is_expiry)
        terminal_print("%s %s %s", time, record->path, description);
    else
        terminal_print("%s %s", time, record->path);
    run->removed++;
}

static bool is_retained(const Run *run, const Custody *custody, int64_t time)
{
    if (run->removal->is_expiry && !custody_lets_expire(custody))
        return true;
    return !run->removal->overrides_retention && run->now < custody_retains_until(custody, time);
}

static void count_retained(Run *run, const Custody *custody, const Record *record)
{
    run->retained++;
    if (run->removal->is_expiry)
        return;
    run->status = EX_NOPERM;
    if (!run->removal->dry_run)
        return;
    g_autofree char *end = period_format_time(custody_retains_until(custody, record->aged_from));
    g_autofree char *description = describe(record);

    terminal_fail(EX_NOPERM, "%s stays until %s; %s", record->path, end, description);
}

/* Counts a record that must stay, and says why. */
static bool may_go(Run *run, const Custody *custody, const Record *record)
{
    g_autoptr(GError) error = NULL;
    const bool held = custody_is_held(custody, record->names, &error);

    if (error != NULL) {
        halt_for_hold(run, error);
    } else if (held) {
        run->held++;
        if (!run->removal->is_expiry)
            leave(run, EX_NOPERM, record->path, "it is under legal hold");
    } else if (is_retained(run, custody, record->aged_from)) {
        run->misdated += !is_retained(run, custody, record->time);
        count_retained(run, custody, record);
    } else {
        return true;
    }
    return false;
}

/*
 * Those of the records that may go by the configuration and the holds as they are now; none once
 * the run is halted. The caller owns the array.
 */
static GPtrArray *sift(Run *run, void *const *records, size_t count)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Custody) custody = custody_read(run->config->path, run->maildir, &error);
    GPtrArray *going = g_ptr_array_new();

    if (custody == NULL)
        halt_for_hold(run, error);
    for (size_t i = 0; i < count && !run->halted; i++) {
        if (may_go(run, custody, records[i]))
            g_ptr_array_add(going, records[i]);
    }
    if (run->halted)
        g_ptr_array_set_size(going, 0);
    return going;
}

/* Without this, an erased record could be back after a power cut. */
static void sync_folder(void *path, G_GNUC_UNUSED void *value, void *context)
{
    Run *run = context;
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0 || fsync(fd) != 0)
        run->status =
            terminal_fail(EX_IOERR, "cannot sync %s: %s", (const char *)path, g_strerror(errno));
}

static void unlink_records(Run *run, const GPtrArray *records, GHashTable *folders)
{
    for (guint i = 0; i < records->len; i++) {
        const Record *record = records->pdata[i];

        if (unlink(record->path) == 0) {
            g_hash_table_add(folders, g_path_get_dirname(record->path));
            list(run, record);
        } else if (errno == ENOENT) {
            leave(run, EX_TEMPFAIL, record->path, "it was renamed meanwhile; run this again");
        } else {
            leave(run, EX_IOERR, record->path, g_strerror(errno));
        }
    }
}

/* Gives notice of the first records of `batch`, removes them, and takes them out of `batch`. */
static void remove_some(Run *run, GPtrArray *batch)
{
    const Notice notice = {run->config, run->key, run->destination, run->removal->is_expiry,
                           run->removal->reason};
    g_autoptr(GHashTable) folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GError) error = NULL;
    const Record *replaced = NULL;
    size_t named =
        notice_store(&notice, (Record *const *)batch->pdata, batch->len, &replaced, &error);

    if (named == 0) {
        halt(run, EX_IOERR, "the notice cannot be stored: ", error);
        return;
    }
    if (replaced != NULL) {
        list(run, replaced);
        g_ptr_array_remove(batch, (void *)replaced);
        named--;
    }
    /* Storing the notice took time, in which a hold may have been placed. */
    g_autoptr(GPtrArray) going = sift(run, batch->pdata, named);

    unlink_records(run, going, folders);
    g_hash_table_foreach(folders, sync_folder, run);
    g_ptr_array_remove_range(batch, 0, (guint)named);
}

/* An interrupt waits, since a record that outlives its erasure notice is a finding. */
static void remove_some_undisturbed(Run *run, GPtrArray *batch)
{
    sigset_t interrupts;
    sigset_t before;

    sigemptyset(&interrupts);
    sigaddset(&interrupts, SIGHUP);
    sigaddset(&interrupts, SIGINT);
    sigaddset(&interrupts, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &interrupts, &before);
    remove_some(run, batch);
    fflush(stdout);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void remove_records(Run *run, const GPtrArray *records)
{
    g_autoptr(GPtrArray) waiting = g_ptr_array_new();
    guint next = 0;

    while (!run->halted && (waiting->len > 0 || next < records->len)) {
        while (waiting->len < RECORDS_PER_NOTICE && next < records->len)
            g_ptr_array_add(waiting, records->pdata[next++]);
        GPtrArray *batch = sift(run, waiting->pdata, waiting->len);

        g_ptr_array_unref(waiting);
        waiting = batch;
        if (waiting->len > 0)
            remove_some_undisturbed(run, waiting);
    }
}

static int by_age(const void *first, const void *second)
{
    const Record *a = *(const Record *const *)first;
    const Record *b = *(const Record *const *)second;

    return a->time != b->time ? (a->time > b->time) - (a->time < b->time)
                              : strcmp(a->path, b->path);
}

static void find_records(Run *run)
{
    const Removal *removal = run->removal;
    g_autoptr(GPtrArray) manifests = g_ptr_array_new_with_free_func((GDestroyNotify)manifest_free);
    const Scan scan = {.question = {removal->query, run->key->verifiers},
                       .take = take,
                       .skip = skip,
                       .context = run,
                       .manifests = manifests};
    g_autoptr(GError) error = NULL;
    /* A hold that is in doubt is better told now than after hours of reading. */
    g_autoptr(Custody) custody = custody_read(run->config->path, run->maildir, &error);

    if (custody == NULL) {
        halt_for_hold(run, error);
    } else if (!scan_maildir(run->config, run->maildir, &scan, &error)) {
        halt(run, EX_OSERR, "", error);
    } else {
        dates_check(run->records, manifests, utc_now());
        run->leap = removal->trusts_clock ? 0 : dates_find_leap(manifests, run->now);
        g_ptr_array_sort(run->records, by_age);
    }
}

typedef struct {
    Run *run;
    const Custody *custody;
    Confined *workers;
} OriginalSearch;

static bool original_may_go(GBytes *mail, const MailscribeEnvelope *envelope, void *context)
{
    const OriginalSearch *search = context;
    const Removal *removal = search->run->removal;
    const Question question = {removal->query, NULL};
    g_autoptr(GError) error = NULL;
    g_autoptr(Record) record =
        examine_mail(search->workers, &question, mail, envelope, removal->rule->label, &error);
    const bool may = record != NULL && is_meant(search->run, record) &&
                     !custody_is_held(search->custody, record->names, &error);

    if (error != NULL)
        leave(search->run, EX_DATAERR, "the original of a converted mail", error->message);
    return may;
}

/* They are no records, and expire within days, so `retain` does not cover them. */
static void erase_originals(Run *run)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Custody) custody = custody_read(run->config->path, run->maildir, &error);
    g_autoptr(Confined) workers =
        confined_new(run->config->worker_memory, run->config->worker_timeout);
    OriginalSearch search = {run, custody, workers};

    run->originals_searched = true;
    if (custody == NULL)
        halt_for_hold(run, error);
    else if (!originals_erase(run->config, original_may_go, &search, run->removal->dry_run,
                              &run->originals, &error))
        run->status = entries_fail(NULL, error);
}

/* Even if nothing was removed now: an earlier run may have been cut short. */
static void clear_index(Run *run)
{
    g_autoptr(GError) error = NULL;

    if (!index_sweep(run->maildir, &error))
        run->status = terminal_fail(
            EX_IOERR, "the index may still hold words of removed records: %s", error->message);
}

static void clear_maildir(Run *run, const ConfigDestination *destination)
{
    g_autofree char *maildir = realpath(destination->path, NULL);

    /* An alternate's Maildir is made only when a record needs it. */
    if (maildir == NULL && errno == ENOENT && destination != &run->removal->rule->destination)
        return;
    if (maildir == NULL) {
        g_autoptr(GError) error = NULL;

        report_errno(&error, errno, "cannot open %s", destination->path);
        run->status = entries_fail(NULL, error);
        return;
    }
    g_autoptr(GPtrArray) records = g_ptr_array_new_with_free_func((GDestroyNotify)record_free);

    run->destination = destination;
    run->maildir = maildir;
    run->records = records;
    find_records(run);
    if (run->halted)
        return;
    g_autoptr(GPtrArray) going = sift(run, records->pdata, records->len);

    if (going->len > 0 && run->leap != 0) {
        halt_for_clock(run);
        return;
    }
    for (guint i = 0; run->removal->dry_run && i < going->len; i++)
        list(run, going->pdata[i]);
    if (!run->removal->dry_run) {
        remove_records(run, going);
        clear_index(run);
    }
    if (!run->removal->is_expiry && !run->halted && !run->originals_searched)
        erase_originals(run);
}

static void summarize(const Run *run)
{
    const Removal *removal = run->removal;
    const size_t retained = run->retained - run->misdated;

    fflush(stdout);
    fprintf(stderr, "%zu record%s %s%s", run->removed, run->removed == 1 ? "" : "s",
            removal->dry_run ? "would be " : "", removal->is_expiry ? "pruned" : "erased");
    if (run->originals > 0)
        fprintf(stderr, ", and %" PRIu32 " kept original%s of converted mail", run->originals,
                run->originals == 1 ? "" : "s");
    if (run->held > 0)
        fprintf(stderr, "; %zu kept under legal hold", run->held);
    if (retained > 0)
        fprintf(stderr, "; %zu kept %s", retained,
                removal->is_expiry ? "for another rule with the same Maildir" : "within retain");
    if (run->misdated > 0)
        fprintf(stderr, "; %zu kept since the manifests show them to be younger than their dates",
                run->misdated);
    if (run->loose > 0)
        fprintf(stderr,
                "; %zu kept since they match only by a header, a namesake in another domain, "
                "a part of a word or unread text (--loose erases them too)",
                run->loose);
    if (run->unsearched > 0)
        fprintf(stderr, "; %zu could not be searched in full (see search --unsearched)",
                run->unsearched);
    if (removal->is_expiry && removal->dry_run && run->removed > 0)
        fputs("; --delete does it", stderr);
    if (!removal->is_expiry && run->retained > 0)
        fputs("; --override-retention erases the retained ones too", stderr);
    fputs(".\n", stderr);
}

/* Prints a line for each record and a summary. Returns the exit status. */
static int removal_run(Config *config, const Removal *removal)
{
    g_autoptr(GError) error = NULL;
    /* This makes root the daemon's user, who must own the notices. */
    g_autoptr(Store) spool = entries_open(config, &error);
    g_autoptr(NodeKey) key = spool != NULL ? node_key_read(config, &error) : NULL;

    if (key == NULL)
        return entries_fail(NULL, error);
    g_autoptr(Site) site = removal->is_expiry ? NULL : site_new(config);
    Run run = {.config = config, .removal = removal, .key = key, .site = site, .now = utc_now()};

    for (const ConfigDestination *to = &removal->rule->destination; to != NULL && !run.halted;
         to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR)
            clear_maildir(&run, to);
        else if (!removal->is_expiry)
            terminal_fail(EX_OK, "warning: the records at %s are not erased", to->url);
    }
    if (!removal->is_expiry && !removal->dry_run && !entries_wipe_delivered(config, &error))
        run.status =
            terminal_fail(EX_TEMPFAIL, "the spool may still hold copies: %s", error->message);
    if (run.loose > 0 && site != NULL && site_error(site) != NULL)
        run.status = terminal_fail(EX_TEMPFAIL, "cannot tell which domains are ours: %s",
                                   site_error(site)->message);
    summarize(&run);
    return run.status;
}

/* mailscribe-ctl prune: lists the records that are past a rule's `retain`, or removes them. */

/*
 * The latest time of receipt whose retention has ended, or else 1. Months differ in length, so it
 * is found by bisection.
 */
static int64_t latest_expired(const Retention *retention, int64_t now)
{
    int64_t expired = 1;

    for (int64_t retained = now; retained - expired > 1;) {
        const int64_t middle = expired + (retained - expired) / 2;

        if (retention_end(retention, middle) <= now)
            expired = middle;
        else
            retained = middle;
    }
    return expired;
}

int ctl_prune(Config *config, int argc, char **argv)
{
    gboolean delete = FALSE;
    gboolean trusts_clock = FALSE;
    const GOptionEntry options[] = {
        {"delete", 0, 0, G_OPTION_ARG_NONE, &delete,
         "Remove the records, and leave a signed notice", NULL},
        {"trust-clock", 0, 0, G_OPTION_ARG_NONE, &trusts_clock, TRUST_CLOCK_HELP, NULL},
        {0}};
    int status = EX_OK;

    argc = options_parse(&(Usage){.operands = "RULE", .tables = {{options, NULL}}}, argc, argv);
    if (argc != 2)
        return terminal_fail(EX_USAGE, "usage: prune [--delete] [--trust-clock] RULE");
    const ConfigRule *rule = find_maildir_rule(config, argv[1], &status);

    if (rule == NULL)
        return status;
    if (!retention_is_set(&rule->destination.retention))
        return terminal_fail(
            EX_CONFIG, "[journal %s] has no \"retain\", so its records never expire", rule->name);
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();

    query->period.last = latest_expired(&rule->destination.retention, utc_now());
    g_autofree char *until = period_format_time(query->period.last);
    g_autofree char *reason =
        g_strdup_printf("rule %s retains nothing up to %s", rule->name, until);
    const Removal removal = {.rule = rule,
                             .query = query,
                             .is_expiry = true,
                             .trusts_clock = trusts_clock,
                             .reason = reason,
                             .dry_run = !delete};

    return removal_run(config, &removal);
}

/* mailscribe-ctl erase: removes the records that a search names, and leaves a signed notice. */

int ctl_erase(Config *config, int argc, char **argv)
{
    g_autoptr(GArray) filters = g_array_new(FALSE, FALSE, sizeof(Filter));
    g_autofree char *reason = g_strdup("");
    gboolean overrides_retention = FALSE;
    gboolean takes_loose = FALSE;
    gboolean trusts_clock = FALSE;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"reason", 0, 0, G_OPTION_ARG_STRING, &reason,
         "Why; it is kept for good, so name a case and not a person", "TEXT"},
        {"override-retention", 0, 0, G_OPTION_ARG_NONE, &overrides_retention,
         "Also remove records that are within retain", NULL},
        {"trust-clock", 0, 0, G_OPTION_ARG_NONE, &trusts_clock, TRUST_CLOCK_HELP, NULL},
        {"loose", 0, 0, G_OPTION_ARG_NONE, &takes_loose,
         "Also remove records that match only by a header, a namesake or a part of a word", NULL},
        {"dry-run", 'n', 0, G_OPTION_ARG_NONE, &dry_run,
         "Only list the records, with sender, subject and parties", NULL},
        {0}};
    const Usage usage = {
        .operands = "RULE",
        .summary = "Remove the records that 'mailscribe search' finds with the same filters,\n"
                   "but for those under legal hold or within the rule's retain.\n" FILTER_SUMMARY,
        .tables = {{filter_options, filters}, {options, NULL}}};
    g_autoptr(GError) error = NULL;
    int status = EX_OK;

    argc = options_parse(&usage, argc, argv);
    g_strstrip(reason);
    g_autoptr(MailscribeQuery) query = filter_query(filters, &error);

    if (query == NULL)
        options_fail("%s", error->message);
    if (argc > 2)
        options_fail("erase: unexpected argument \"%s\"", argv[2]);
    if (argc < 2)
        options_fail("usage: erase RULE FILTER... --reason=TEXT");
    if (query->wants_unsearched && query->terms->len > 0)
        options_fail("erase takes words or --unsearched, not both");
    if (query_is_empty(query))
        options_fail("erase needs a filter, such as --person or --message-id");
    if (!dry_run && *reason == '\0')
        options_fail("erase needs a --reason for its notice, or --dry-run");
    if (!g_utf8_validate(reason, -1, NULL))
        options_fail("the reason is not in UTF-8");

    g_autofree char *noted_reason =
        g_strconcat(reason, overrides_retention ? " (retention overridden)" : "", NULL);
    const Removal removal = {.rule = find_maildir_rule(config, argv[1], &status),
                             .query = query,
                             .takes_loose = takes_loose,
                             .overrides_retention = overrides_retention,
                             .trusts_clock = trusts_clock,
                             .reason = noted_reason,
                             .dry_run = dry_run};

    return removal.rule != NULL ? removal_run(config, &removal) : status;
}
