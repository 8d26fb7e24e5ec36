/*
 * mailscribe-ctl import: takes earlier mail into a rule's archive. It signs and stores the records
 * itself, so they never wait in the spool with live mail. Only the spool's holder makes manifests:
 * their lines are left for the daemon, and if none runs, this takes its place for a moment.
 */
#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/control.h"
#include "ingest/ingest.h"
#include "seal/chain.h"
#include "seal/sealer.h"
#include "spool/spool.h"

enum {
    NICENESS = 10,
    /* Of lines. It keeps a manifest a small mail. */
    BYTES_PER_MANIFEST = 512 * 1024,
    SEALING_MICROSECONDS = 10 * G_USEC_PER_SEC,
    POLL_MICROSECONDS = 10 * 1000
};

typedef struct {
    Config *config;
    const ConfigRule *rule;
    const Store *spool;
    const TokenKey *token_key;
    Register *book;
    char *chain;     /* NULL if the destination gets no manifests */
    size_t unsealed; /* bytes of lines that the chain has got since its last manifest */
    int status;      /* why the run had to end */
} Import;

static atomic_bool interrupted;

static void note_signal(G_GNUC_UNUSED int number)
{
    interrupted = true;
}

/* A second signal ends the process at once. */
static void catch_signals(void)
{
    const struct sigaction action = {.sa_handler = note_signal,
                                     .sa_flags = (int)(SA_RESTART | SA_RESETHAND)};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static bool is_sending(Sealer *sealer)
{
    g_autoptr(GArray) chains = sealer_status(sealer);

    for (guint i = 0; i < chains->len; i++) {
        const ChainStatus *chain = &g_array_index(chains, ChainStatus, i);

        if (chain->waiting > 0 && chain->error == NULL)
            return true;
    }
    return false;
}

/* With the spool's lock. What is not sent in time waits for the daemon. */
static int seal_without_daemon(const Import *import)
{
    const int64_t deadline = g_get_monotonic_time() + SEALING_MICROSECONDS;
    g_autoptr(GError) error = NULL;
    Sealer *sealer = sealer_start(import->config, import->token_key, &error);

    if (sealer != NULL && sealer_seal(sealer, &error)) {
        while (is_sending(sealer) && g_get_monotonic_time() < deadline)
            g_usleep(POLL_MICROSECONDS);
    }
    sealer_stop(sealer);
    return error != NULL ? entries_fail(NULL, error) : EX_OK;
}

/* Has the next manifest made. A daemon that is starting or stopping is waited for. */
static int seal(Import *import, bool is_last)
{
    const int64_t deadline = g_get_monotonic_time() + SEALING_MICROSECONDS;
    g_autoptr(GError) error = NULL;

    import->unsealed = 0;
    do {
        if (spool_borrow(import->spool)) {
            const int status = seal_without_daemon(import);

            spool_give_back(import->spool);
            return status;
        }
        g_clear_error(&error);
        g_free(control_request(import->config, is_last ? "status" : "seal", &error));
        if (error == NULL)
            return is_last ? ctl_seal(import->config, 1, (char *[]){(char *)"seal", NULL}) : EX_OK;
        g_usleep(POLL_MICROSECONDS);
    } while (error->domain != CONTROL_REFUSED && g_get_monotonic_time() < deadline);
    return terminal_fail(EX_TEMPFAIL, "the records are not listed yet: %s", error->message);
}

/* A kill between the two steps has the lines listed twice, which does no harm. */
static int hand_over_lines(Import *import)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    g_autoptr(GError) error = NULL;
    const int64_t mark = register_read_lines(import->book, lines);

    if (import->chain == NULL || lines->len == 0)
        return EX_OK;
    if (!chain_adopt(import->config, import->chain, lines->str, &error))
        return entries_fail(NULL, error);
    register_drop_lines(import->book, mark);
    import->unsealed += lines->len;
    return EX_OK;
}

/* Live mail is deferred once a disk is down to min_free, so the import stops well before. */
static int check_room(const Import *import)
{
    const ConfigDestination *to = &import->rule->destination;
    const char *const paths[] = {import->config->state_dir,
                                 to->transport == TRANSPORT_MAILDIR ? to->path : NULL, NULL};
    struct statvfs disk;

    for (const char *const *path = paths; *path != NULL; path++) {
        if (statvfs(*path, &disk) == 0 &&
            (uint64_t)disk.f_bavail * disk.f_frsize / 2 < import->config->spool_min_free)
            return terminal_fail(EX_TEMPFAIL,
                                 "the import is not complete: the disk of %s has less than twice "
                                 "min_free, which is left to live mail",
                                 *path);
    }
    return EX_OK;
}

static int tick(void *context)
{
    Import *import = context;

    if (import->status == EX_OK)
        import->status = hand_over_lines(import);
    if (import->status == EX_OK && import->unsealed >= BYTES_PER_MANIFEST)
        import->status = seal(import, false);
    if (import->status == EX_OK)
        import->status = check_room(import);
    if (import->status == EX_OK && interrupted)
        import->status =
            terminal_fail(EX_TEMPFAIL, "the import was interrupted; run it again to go on");
    return import->status;
}

/* Sets `since` to when the daemon began to journal there, if that is known. */
static int find_chain(Import *import, int64_t *since)
{
    const ConfigDestination *to = &import->rule->destination;

    if (!chain_is_wanted(import->config, to))
        return EX_OK;
    import->chain = chain_find(import->config, to, since);
    const int status = import->chain == NULL ? seal(import, false) : EX_OK;

    if (import->chain == NULL && status == EX_OK)
        import->chain = chain_find(import->config, to, since);
    if (import->chain != NULL || status != EX_OK)
        return status;
    return terminal_fail(EX_CONFIG,
                         "the daemon does not know [journal %s] yet; run 'mailscribe-ctl reload'",
                         import->rule->name);
}

static void summarize(const uint64_t tallies[TALLY_COUNT])
{
    static const char *const texts[TALLY_COUNT] = {
        [TALLY_IMPORTED] = "imported",
        [TALLY_INFERRED] = "of them with an envelope that is wholly or partly inferred",
        [TALLY_EXPIRED] = "of them already past the rule's retain",
        [TALLY_COPIES] = "further copies of the same mail",
        [TALLY_STORED_BEFORE] = "imported before",
        [TALLY_REMOVED] = "imported before, and since erased or pruned",
        [TALLY_JOURNALED] = "passed this server while it was journaling (--all takes them too)",
        [TALLY_OWN] = "records of this server or archive, manifests or notices",
        [TALLY_UNMATCHED] = "outside the rule's people or scope",
        [TALLY_FAILED] = "could not be imported"};

    for (Tally tally = 0; tally < TALLY_COUNT; tally++) {
        if (tallies[tally] > 0 || tally == TALLY_IMPORTED)
            terminal_print("%" PRIu64 " %s", tallies[tally], texts[tally]);
    }
}

static int import_and_list(Import *import, Ingest *ingest, bool takes_all)
{
    uint64_t tallies[TALLY_COUNT] = {0};
    int status = find_chain(import, &ingest->journaled_since);

    /* A run that was killed has left lines. */
    if (status == EX_OK)
        status = tick(import);
    if (status != EX_OK)
        return status;
    if (takes_all)
        ingest->journaled_since = INT64_MAX;
    ingest->keeps_lines = import->chain != NULL;
    status = ingest_run(ingest, tallies);
    summarize(tallies);
    int listed = hand_over_lines(import);

    if (listed == EX_OK && import->chain != NULL &&
        chain_has_adopted(import->config, import->chain))
        listed = seal(import, true);
    return listed != EX_OK ? listed : status;
}

static int run(Config *config, const ConfigRule *rule, char **paths, bool takes_all)
{
    const ConfigDestination *to = &rule->destination;
    g_autoptr(GError) error = NULL;
    /* It starts first, to keep root's right to read everybody's mailbox. */
    g_autoptr(Feed) feed =
        feed_start(to->transport == TRANSPORT_MAILDIR ? to->path : NULL, paths, &error);

    if (feed == NULL)
        return terminal_fail(EX_OSERR, "%s", error->message);
    g_autoptr(Store) spool = entries_open(config, &error);

    if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        g_prefix_error(&error, "start the daemon once, so that it makes its key: ");
    g_autoptr(NodeKey) key = spool != NULL ? node_key_read(config, &error) : NULL;
    g_autoptr(TokenKey) token_key =
        key != NULL ? token_key_read(config->token_key_file, &error) : NULL;
    g_autoptr(Register) book = token_key != NULL ? register_open(config, to, &error) : NULL;

    if (g_error_matches(error, STATE_ERROR, STATE_ERROR_LOCKED))
        return terminal_fail(EX_TEMPFAIL, "%s", error->message);
    if (book == NULL)
        return entries_fail(NULL, error);
    Import import = {
        .config = config, .rule = rule, .spool = spool, .token_key = token_key, .book = book};
    Ingest ingest = {.config = config,
                     .rule = rule,
                     .key = key,
                     .token_key = token_key,
                     .feed = feed,
                     .book = book,
                     .journaled_since = INT64_MAX,
                     .tick = tick,
                     .context = &import};

    catch_signals();
    const int status = import_and_list(&import, &ingest, takes_all);

    g_free(import.chain);
    return status;
}

int ctl_import(Config *config, int argc, char **argv)
{
    gboolean takes_all = FALSE;
    const GOptionEntry options[] = {
        {"all", 0, 0, G_OPTION_ARG_NONE, &takes_all,
         "Also take mail that passed this server while it was journaling", NULL},
        {"quiet", 'q', 0, G_OPTION_ARG_NONE, &terminal_is_quiet, "Show no progress or warnings",
         NULL},
        {0}};
    const Usage usage = {
        .operands = "RULE PATH...",
        .summary =
            "Make signed records of earlier mail, in the archive of a rule. A PATH is a\n"
            "Maildir, an mbox, a folder or a file of .eml, .msg or Exchange's journal\n"
            "reports, compressed or not. Give all mailboxes in one run, so that each record\n"
            "names everybody who has a copy. A second run adds only what is missing.",
        .tables = {{options, NULL}}};
    struct stat status;

    argc = options_parse(&usage, argc, argv);
    if (argc < 3)
        options_fail("usage: import RULE PATH...");
    const ConfigRule *rule = config_find_rule(config, argv[1]);
    g_autofree char **paths = g_new0(char *, (size_t)argc);

    if (rule == NULL)
        return terminal_fail(EX_USAGE, "%s has no [journal %s]", config->path, argv[1]);
    for (int i = 2; i < argc; i++) {
        if (stat(argv[i], &status) != 0)
            return terminal_fail(EX_NOINPUT, "%s: %s", argv[i], g_strerror(errno));
        if (!S_ISDIR(status.st_mode) && !S_ISREG(status.st_mode))
            return terminal_fail(EX_USAGE, "%s is read twice, so it must be a file or a folder",
                                 argv[i]);
        paths[i - 2] = argv[i];
    }
    /* Each thread's own heap would keep the most that it has ever held. */
    mallopt(M_ARENA_MAX, 1);
    /* Live mail comes first. It fails only if we are already lower. */
    (void)setpriority(PRIO_PROCESS, 0, NICENESS);
    return run(config, rule, paths, takes_all);
}
