/* See ingest.h. */
#include "ingest/ingest.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "journal/format.h"
#include "policy/site.h"
#include "transport/transport.h"
#include "util/terminal.h"
#include "util/utc.h"

enum {
    /* They mostly wait for the disk, which syncs their files together. */
    MAILDIR_THREADS = 16,
    /* No further message is read while those in progress are larger than this. */
    BYTES_IN_PROGRESS = 16 << 20,
    TICK_MICROSECONDS = 500 * 1000,
    TICKS_PER_NOTE = 20
};

typedef struct Run Run;
typedef void (*Handler)(Run *run, const FeedItem *item, TransportClient *client);

struct Run {
    const Ingest *ingest;
    CopyQuestion question;
    Confined *workers;
    GAsyncQueue *permits; /* one for each worker that may run */
    Handler handle;

    GMutex feed_lock;
    bool round_is_over;

    GMutex lock; /* for all below */
    GCond changed;
    uint64_t *tallies;
    int status;
    bool halted;
    unsigned threads;
    uint64_t bytes;
    uint64_t done;  /* messages in this round */
    uint64_t total; /* or 0 while that is unknown */
};

#define LOCK(mutex) G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(mutex)

static void count(Run *run, Tally tally, int amount)
{
    LOCK(&run->lock);

    run->tallies[tally] += (uint64_t)amount;
}

/* Only the first cause is told; `cause` is NULL if it has been. */
static void halt(Run *run, int status, const char *cause)
{
    LOCK(&run->lock);

    if (run->halted)
        return;
    if (cause != NULL)
        terminal_fail(status, "the import is not complete: %s", cause);
    run->halted = true;
    run->status = status;
}

static void refuse(Run *run, int status, const char *location, const char *cause)
{
    LOCK(&run->lock);

    terminal_fail(status, "%s is not imported: %s", location, cause);
    run->tallies[TALLY_FAILED]++;
    /* What another run can mend must not be hidden by what it cannot. */
    if (!run->halted && run->status != EX_TEMPFAIL)
        run->status = status;
}

static void refuse_for(Run *run, const FeedItem *item, const GError *error)
{
    if (g_error_matches(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE))
        halt(run, EX_OSERR, error->message);
    else
        refuse(run, EX_DATAERR, item->location, error->message);
}

static bool register_is_sound(Run *run)
{
    g_autoptr(GError) error = NULL;

    if (!register_check(run->ingest->book, &error))
        halt(run, EX_IOERR, error->message);
    return error == NULL;
}

static void digest_item(const FeedItem *item, uint8_t digest[SHA256_SIZE])
{
    checksum_sha256(g_bytes_get_data(item->content, NULL), g_bytes_get_size(item->content), digest);
}

/* The caller owns the result, and `*packed`. */
static Copy *examine(Run *run, const FeedItem *item, GBytes **packed, GError **error)
{
    void *permit = g_async_queue_pop(run->permits);

    *packed = copy_examine(run->workers, &run->question, item, error);
    g_async_queue_push(run->permits, permit);
    Copy *copy = *packed != NULL ? copy_unpack(*packed) : NULL;

    if (*packed != NULL && copy == NULL)
        report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the worker's reply is malformed");
    return copy;
}

/* A file that cannot be read may be the notice of an erasure. */
static void read_statement(Run *run, const FeedItem *item, G_GNUC_UNUSED TransportClient *client)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) packed = NULL;
    g_autoptr(Copy) copy = item->status == EX_OK ? examine(run, item, &packed, &error) : NULL;

    if (copy != NULL) {
        register_add_statement(run->ingest->book, copy);
    } else if (error == NULL || error->domain == WORKER_ERROR) {
        g_autofree char *cause =
            g_strconcat(item->location, ": ", error != NULL ? error->message : item->failure, NULL);

        halt(run, error != NULL ? EX_OSERR : item->status, cause);
    }
}

static void examine_copy(Run *run, const FeedItem *item, G_GNUC_UNUSED TransportClient *client)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) packed = NULL;
    g_autoptr(Copy) copy = item->status == EX_OK ? examine(run, item, &packed, &error) : NULL;
    uint8_t digest[SHA256_SIZE];

    if (item->status != EX_OK) {
        refuse(run, item->status, item->location, item->failure);
    } else if (copy == NULL) {
        refuse_for(run, item, error);
    } else if (copy->kind != COPY_MAIL) {
        count(run, TALLY_OWN, 1);
    } else {
        digest_item(item, digest);
        register_add_copy(run->ingest->book, copy, packed, digest, item->location);
        count(run, TALLY_COPIES, 1);
        register_is_sound(run);
    }
}

/* One mail on its way to the archive. */
typedef struct {
    const FeedItem *item;
    uint8_t identity[SHA256_SIZE];
    EarlierMail mail;
    Enrolment enrolment;
    bool is_new;
    const char *fallback; /* why the record is to have no .msg, or NULL */
} Delivery;

/* The caller owns the result. */
static Rope *render(Run *run, const Delivery *delivery, GError **error)
{
    const ConfigRule *rule = run->ingest->rule;
    char *address = rule->destination.address;
    g_autofree char *token =
        address != NULL ? token_make(run->ingest->token_key, delivery->enrolment.id, address)
                        : NULL;
    const MailscribeRecordOptions options = {.format = rule->format,
                                             .id = (char *)delivery->enrolment.id,
                                             .from = rule->from,
                                             .to = address,
                                             .label = rule->label,
                                             .token = token,
                                             .fallback = (char *)delivery->fallback,
                                             .withheld = delivery->mail.withheld,
                                             .imported = delivery->enrolment.imported,
                                             .envelope_source = delivery->mail.source};
    MailscribeEnvelope envelope = *delivery->mail.envelope;
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    void *permit = g_async_queue_pop(run->permits);

    envelope.received = delivery->enrolment.received;
    envelope.host = run->ingest->config->helo_name;
    g_autoptr(GBytes) record =
        copy_render(run->workers, delivery->item->content, &envelope, &options, warnings, error);

    g_async_queue_push(run->permits, permit);
    terminal_warn_of(delivery->item->location, warnings);
    return record != NULL ? rope_of_bytes(record) : NULL;
}

/* A worker must not get a record signed under the Message-ID of another. The caller frees it. */
static char *sign(const Ingest *ingest, const Enrolment *enrolment, Rope **record, GError **error)
{
    g_autofree char *line =
        mailscribe_sign(ingest->key->key, ingest->config->signing_domain, record, error);
    g_autofree char *id = g_strconcat(" <", enrolment->id, "@", NULL);

    if (line == NULL || strstr(line, id) != NULL)
        return g_steal_pointer(&line);
    report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the worker's record is malformed");
    return NULL;
}

/* With an error, the record could not be made. */
static SendResult try_to_store(Run *run, const Delivery *delivery, TransportClient *client,
                               GString *detail, GError **error)
{
    const Ingest *ingest = run->ingest;
    const ConfigDestination *to = &ingest->rule->destination;
    g_autoptr(Rope) record = render(run, delivery, error);
    g_autofree char *line = record != NULL && ingest->config->sign
                                ? sign(ingest, &delivery->enrolment, &record, error)
                                : NULL;

    if (*error != NULL)
        return SEND_REFUSED;
    const Outgoing outgoing = {.destination = to,
                               .sender = to->envelope_sender != NULL ? to->envelope_sender : "",
                               .address = to->address,
                               .helo_name = ingest->config->helo_name,
                               .hostname = ingest->config->hostname,
                               .id = delivery->enrolment.id,
                               .time = delivery->enrolment.received,
                               .is_new = delivery->is_new,
                               .content = record};
    const SendResult result = transport_send(client, &outgoing, detail);

    if (result == SEND_DELIVERED)
        register_finish(ingest->book, delivery->identity, &delivery->mail, &delivery->enrolment,
                        ingest->keeps_lines ? line : NULL);
    return result;
}

static void count_imported(Run *run, const Delivery *delivery)
{
    const Retention *retention = &run->ingest->rule->destination.retention;

    count(run, TALLY_IMPORTED, 1);
    count(run, TALLY_INFERRED, g_str_has_suffix(delivery->mail.source, JOURNAL_SOURCE_INFERRED));
    count(run, TALLY_EXPIRED, retention_end(retention, delivery->enrolment.received) <= utc_now());
}

static void store(Run *run, Delivery *delivery, TransportClient *client)
{
    g_autoptr(GString) detail = g_string_new(NULL);
    g_autoptr(GError) error = NULL;
    const bool may_have_msg = run->ingest->rule->format != MAILSCRIBE_RECORD_RFC822;

    if (may_have_msg &&
        g_bytes_get_size(delivery->item->content) > run->ingest->config->max_message_size)
        delivery->fallback = "the message is larger than max_message_size";
    SendResult result = try_to_store(run, delivery, client, detail, &error);

    if (may_have_msg && delivery->fallback == NULL &&
        (result == SEND_TOO_LARGE || g_error_matches(error, WORKER_ERROR, WORKER_ERROR_FAULT))) {
        delivery->fallback = error != NULL
                                 ? "the message made a worker fail"
                                 : "the record with a .msg is larger than the archive takes";
        g_clear_error(&error);
        result = try_to_store(run, delivery, client, detail, &error);
    }
    if (error != NULL)
        refuse_for(run, delivery->item, error);
    else if (result == SEND_DELIVERED)
        count_imported(run, delivery);
    else if (send_result_pauses(result))
        halt(run, result == SEND_MISCONFIGURED ? EX_CONFIG : EX_TEMPFAIL, detail->str);
    else
        refuse(run, result == SEND_DEFERRED ? EX_TEMPFAIL : EX_UNAVAILABLE,
               delivery->item->location, detail->str);
}

static void store_if_due(Run *run, Delivery *delivery, TransportClient *client)
{
    const EarlierMail *mail = &delivery->mail;

    if (!mail->matches) {
        count(run, TALLY_UNMATCHED, 1);
        return;
    }
    if (mail->passed_host != 0 && mail->passed_host >= run->ingest->journaled_since) {
        count(run, TALLY_JOURNALED, 1);
        return;
    }
    const Standing standing =
        register_begin(run->ingest->book, delivery->identity, mail, &delivery->enrolment);

    if (!register_is_sound(run))
        return;
    delivery->is_new = standing == STANDING_NEW;
    if (standing == STANDING_STORED)
        count(run, TALLY_STORED_BEFORE, 1);
    else if (standing == STANDING_REMOVED)
        count(run, TALLY_REMOVED, 1);
    else
        store(run, delivery, client);
}

static void import_copy(Run *run, const FeedItem *item, TransportClient *client)
{
    g_autoptr(Merged) merged = merged_new();
    g_autoptr(GError) error = NULL;
    Delivery delivery = {.item = item};
    uint8_t digest[SHA256_SIZE];

    digest_item(item, digest);
    if (item->status != EX_OK ||
        !register_claim(run->ingest->book, digest, merged, delivery.identity))
        return;
    count(run, TALLY_COPIES, -1);
    if (merged_judge(merged, run->ingest->config, run->ingest->rule, &delivery.mail, &error))
        store_if_due(run, &delivery, client);
    else
        halt(run, EX_TEMPFAIL, error->message);
    earlier_mail_clear(&delivery.mail);
}

/* False once the run is halted. */
static bool await_room(Run *run)
{
    LOCK(&run->lock);

    while (run->bytes > BYTES_IN_PROGRESS)
        g_cond_wait(&run->changed, &run->lock);
    return !run->halted;
}

/* NULL at the end of the round. The caller owns the result. */
static FeedItem *take_item(Run *run)
{
    LOCK(&run->feed_lock);
    g_autoptr(GError) error = NULL;
    FeedItem *item =
        !run->round_is_over && await_room(run) ? feed_next(run->ingest->feed, &error) : NULL;

    if (error != NULL)
        halt(run, EX_OSERR, error->message);
    run->round_is_over = item == NULL;
    g_mutex_lock(&run->lock);
    run->bytes += item != NULL ? g_bytes_get_size(item->content) : 0;
    g_mutex_unlock(&run->lock);
    return item;
}

static void *work(void *context)
{
    /* A record that is being sent is finished, or it might have to be sent twice. */
    static const int never = 0;
    Run *run = context;
    g_autoptr(TransportClient) client = transport_client_new(&never);

    for (FeedItem *item; (item = take_item(run)) != NULL; feed_item_free(item)) {
        run->handle(run, item, client);
        LOCK(&run->lock);

        if (run->bytes > BYTES_IN_PROGRESS)
            g_cond_broadcast(&run->changed);
        run->bytes -= g_bytes_get_size(item->content);
        run->done++;
    }
    LOCK(&run->lock);

    run->threads--;
    g_cond_broadcast(&run->changed);
    return NULL;
}

/* With the lock held. A log gets a line now and then. */
static void show_progress(const Run *run, unsigned ticks)
{
    if (run->handle == read_statement)
        return;
    if (run->total > 0 && isatty(STDERR_FILENO))
        terminal_progress(run->done, MAX(run->total, run->done));
    else if (run->total > 0 && ticks % TICKS_PER_NOTE == 0)
        terminal_note("%" PRIu64 " of %" PRIu64 " messages done", run->done, run->total);
    else if (ticks % TICKS_PER_NOTE == 0)
        terminal_note("%" PRIu64 " messages found so far", run->done);
}

/* False once the round is over. */
static bool await_tick(Run *run, unsigned ticks)
{
    const int64_t deadline = g_get_monotonic_time() + TICK_MICROSECONDS;
    LOCK(&run->lock);

    while (run->threads > 0 && g_cond_wait_until(&run->changed, &run->lock, deadline))
        continue;
    if (run->threads > 0)
        show_progress(run, ticks);
    return run->threads > 0;
}

static void run_round(Run *run, Handler handle, unsigned thread_count)
{
    g_autoptr(GPtrArray) threads = g_ptr_array_new();

    run->handle = handle;
    run->round_is_over = false;
    run->done = 0;
    run->threads = thread_count;
    for (unsigned i = 0; i < thread_count; i++)
        g_ptr_array_add(threads, g_thread_new("import", work, run));
    for (unsigned ticks = 1; await_tick(run, ticks); ticks++) {
        const int status = run->ingest->tick(run->ingest->context);

        if (status != EX_OK)
            halt(run, status, NULL);
    }
    for (guint i = 0; i < threads->len; i++)
        g_thread_join(threads->pdata[i]);
    register_is_sound(run);
}

int ingest_run(const Ingest *ingest, uint64_t tallies[TALLY_COUNT])
{
    const Config *config = ingest->config;
    const ConfigDestination *to = &ingest->rule->destination;
    const unsigned cores = g_get_num_processors();
    g_autoptr(Site) site = site_new(config);
    char *hosts[] = {config->hostname, config->helo_name,
                     (char *)site_postfix_list(site, "myhostname")[0], NULL};
    g_autoptr(Confined) workers = confined_new(config->worker_memory, config->worker_timeout);
    g_autoptr(GAsyncQueue) permits = g_async_queue_new();
    Run run = {.ingest = ingest,
               .question = {ingest->key->verifiers, hosts},
               .workers = workers,
               .permits = permits,
               .tallies = tallies};

    g_mutex_init(&run.feed_lock);
    g_mutex_init(&run.lock);
    g_cond_init(&run.changed);
    for (unsigned i = 0; i < MIN(cores, MAILDIR_THREADS); i++)
        g_async_queue_push(permits, permits);
    run_round(&run, read_statement, cores);
    run_round(&run, examine_copy, cores + 1);
    run.total = run.done;
    run_round(&run, import_copy,
              to->transport == TRANSPORT_MAILDIR ? MAILDIR_THREADS : to->connections);
    for (char *location; !run.halted && (location = register_next_unclaimed(ingest->book)) != NULL;
         g_free(location)) {
        refuse(&run, EX_TEMPFAIL, location, "it was changed or moved meanwhile; run this again");
        tallies[TALLY_COPIES]--;
    }
    /* Of those that were not reached, it is unknown which are copies. */
    if (run.halted)
        tallies[TALLY_COPIES] = 0;
    terminal_end_progress();
    g_cond_clear(&run.changed);
    g_mutex_clear(&run.lock);
    g_mutex_clear(&run.feed_lock);
    return run.status;
}
