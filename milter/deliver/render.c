/* See render.h. */
#include "deliver/render.h"

#include <string.h>

#include "config/destination.h"
#include "deliver/route.h"
#include "mime/header.h"
#include "util/log.h"

enum {
    /* A worker can die of an unrelated cause, so the .msg is given up only after several. */
    MAX_WORKER_FAULTS = 3,
    /* A time-out counts double, since it is likely to recur and costly to repeat. */
    FAULTS_PER_TIMEOUT = 2,
    FAULT_PAUSE_MICROSECONDS = 100 * 1000,
    /* Records that wait in memory for their destinations. */
    MAX_SPARE_SIZE = 32 * 1024 * 1024,
    MAX_SPARE_MICROSECONDS = 5 * G_USEC_PER_SEC
};

/* These texts go into records, so changing one changes the bytes of waiting records. */
static const char *const reasons[] = {
    [UNPARSED_TOO_LARGE] = "the message is larger than max_message_size",
    [UNPARSED_REFUSED] = "the message is past a limit",
    [UNPARSED_FAULT] = "the message made a worker fail",
};

#define REFUSED_SIZE_REASON "the record with a .msg is larger than the archive takes"

/* A record that is made ahead for another destination. */
typedef struct {
    GBytes *record; /* NULL while it is being made */
    int64_t made;   /* monotonic */
} Spare;

struct Renderer {
    Spool *spool;
    WorkerPool *workers;
    const TokenKey *key;
    const int *abandon;

    GMutex lock; /* for all below */
    GCond made;
    GHashTable *answering; /* a set of identities */
    GHashTable *spares;    /* by spare_key */
    uint64_t spare_size;
};

/* What is asked of a worker for one Rendering. */
typedef struct {
    Rendering *rendering;
    GBytes *mail;
    MailscribeEnvelope envelope;
    GPtrArray *options; /* those of its own record, then those of spares */
    bool is_spare;      /* another thread makes the record */
} Order;

Renderer *renderer_new(Spool *spool, WorkerPool *workers, const TokenKey *key, const int *abandon)
{
    Renderer *renderer = g_new(Renderer, 1);

    *renderer =
        (Renderer){.spool = spool,
                   .workers = workers,
                   .key = key,
                   .abandon = abandon,
                   .answering = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
                   .spares = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free)};
    g_mutex_init(&renderer->lock);
    g_cond_init(&renderer->made);
    return renderer;
}

/* With the lock held. The caller owns the result. */
static GBytes *steal_record(Renderer *renderer, Spare *spare)
{
    renderer->spare_size -= g_bytes_get_size(spare->record);
    return g_steal_pointer(&spare->record);
}

static void drop_spares_before(Renderer *renderer, int64_t time)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&renderer->lock);
    GHashTableIter spares;
    void *item;

    g_hash_table_iter_init(&spares, renderer->spares);
    while (g_hash_table_iter_next(&spares, NULL, &item)) {
        Spare *spare = item;

        if (spare->record != NULL && spare->made < time) {
            g_bytes_unref(steal_record(renderer, spare));
            g_hash_table_iter_remove(&spares);
        }
    }
}

void renderer_tidy(Renderer *renderer)
{
    drop_spares_before(renderer, g_get_monotonic_time() - MAX_SPARE_MICROSECONDS);
}

void renderer_free(Renderer *renderer)
{
    drop_spares_before(renderer, G_MAXINT64);
    g_hash_table_unref(renderer->spares);
    g_hash_table_unref(renderer->answering);
    g_cond_clear(&renderer->made);
    g_mutex_clear(&renderer->lock);
    g_free(renderer);
}

void renderer_set_answering(Renderer *renderer, const char *identity, bool answering)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&renderer->lock);

    if (answering)
        g_hash_table_add(renderer->answering, g_strdup(identity));
    else
        g_hash_table_remove(renderer->answering, identity);
}

char *render_id(const Entry *entry, uint32_t index)
{
    return g_strdup_printf("%s-%u", entry->id.text, index + 1);
}

static MailscribeRecordOptions *options_for(const Renderer *renderer, const Entry *entry,
                                            uint32_t index, const char *address)
{
    const ConfigRule *rule = &entry->records[index].rule;
    MailscribeRecordOptions *options = mailscribe_record_options_new();

    options->format = rule->format;
    options->id = render_id(entry, index);
    options->from = g_strdup(rule->from);
    options->to = g_strdup(address);
    options->label = g_strdup(rule->label);
    options->withheld = g_strdupv(rule->withheld);
    if (entry->records[index].status.without_msg)
        options->fallback = g_strdup(REFUSED_SIZE_REASON);
    if (address != NULL)
        options->token = token_make(renderer->key, options->id, address);
    return options;
}

/* Spares. */

/* The caller frees the result. */
static char *spare_key(const MailscribeRecordOptions *options)
{
    return g_strconcat(options->id, " ", options->to, NULL);
}

static bool is_untried(const EntryStatus *status)
{
    return status->state == ENTRY_WAITING && status->attempts == 0 &&
           status->unparsed == UNPARSED_NO && !status->without_msg;
}

/* With the lock held. Adds the record to the order if its destination is about to ask for it. */
static void claim_spare(Renderer *renderer, const Config *config, Order *order, uint32_t index)
{
    const Entry *entry = order->rendering->entry;
    const EntryRecord *record = &entry->records[index];
    const Route route = route_find(config, &record->rule, false);
    g_autofree char *identity = destination_identity(route.destination);

    if (!is_untried(&record->status) || record->rule.format == MAILSCRIBE_RECORD_RFC822 ||
        !g_hash_table_contains(renderer->answering, identity) ||
        renderer->spare_size + order->options->len * entry->mail_size > MAX_SPARE_SIZE)
        return;
    g_autoptr(MailscribeRecordOptions) options =
        options_for(renderer, entry, index, route.destination->address);
    g_autofree char *key = spare_key(options);

    if (g_hash_table_contains(renderer->spares, key))
        return;
    g_hash_table_insert(renderer->spares, g_steal_pointer(&key), g_new0(Spare, 1));
    g_ptr_array_add(order->options, g_steal_pointer(&options));
}

/* Finds that the record is a spare, or else takes on the entry's other records as spares. */
static void share_work(Renderer *renderer, const Config *config, Order *order)
{
    const Entry *entry = order->rendering->entry;
    const uint32_t own = order->rendering->index;

    if (entry->count == 1 || !is_untried(&entry->records[own].status) ||
        entry->records[own].rule.format == MAILSCRIBE_RECORD_RFC822)
        return;
    g_autofree char *key = spare_key(order->options->pdata[0]);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&renderer->lock);

    order->is_spare = g_hash_table_contains(renderer->spares, key);
    for (uint32_t i = 0; i < entry->count && !order->is_spare; i++) {
        if (i != own)
            claim_spare(renderer, config, order, i);
    }
}

/* `records` has one for each of the order's options. With NULL, its spares are given up. */
static void finish_spares(Renderer *renderer, Order *order, void *const *records)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&renderer->lock);

    for (guint i = 1; i < order->options->len; i++) {
        g_autofree char *key = spare_key(order->options->pdata[i]);
        Spare *spare = g_hash_table_lookup(renderer->spares, key);

        if (records != NULL) {
            *spare = (Spare){g_bytes_ref(records[i]), g_get_monotonic_time()};
            renderer->spare_size += g_bytes_get_size(spare->record);
        } else {
            g_hash_table_remove(renderer->spares, key);
        }
        g_cond_broadcast(&renderer->made);
    }
    g_ptr_array_set_size(order->options, 1);
}

/* NULL if it was given up. The caller owns the result, and must have no spare unfinished. */
static GBytes *await_spare(Renderer *renderer, const Order *order)
{
    g_autofree char *key = spare_key(order->options->pdata[0]);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&renderer->lock);
    Spare *spare;

    while ((spare = g_hash_table_lookup(renderer->spares, key)) != NULL && spare->record == NULL)
        g_cond_wait(&renderer->made, &renderer->lock);
    GBytes *record = spare != NULL ? steal_record(renderer, spare) : NULL;

    g_hash_table_remove(renderer->spares, key);
    return record;
}

/* Rendering. */

void render_log_fallback(const Entry *entry, const char *reason)
{
    const char *queue_id = entry->envelope->queue_id;

    log_warning("%s: entry %s is journaled as message/rfc822: %.500s",
                queue_id != NULL ? queue_id : "NOQUEUE", entry->id.text, reason);
}

/* A worker that finds the mail past a limit makes the record without a .msg, and says so in it. */
static void report_own_fallback(const Entry *entry, GBytes *record)
{
    size_t size = 0;
    const char *text = g_bytes_get_data(record, &size);
    g_autofree char *reason = mime_header_search(text, size, MAILSCRIBE_FALLBACK_HEADER, SIZE_MAX);

    if (reason != NULL)
        render_log_fallback(entry, reason);
}

static void take_record(Rendering *rendering, GBytes *record)
{
    if (is_untried(&rendering->entry->records[rendering->index].status))
        report_own_fallback(rendering->entry, record);
    rendering->record = rope_of_bytes(record);
}

static bool is_wanted(void *context)
{
    const Renderer *renderer = context;

    return !g_atomic_int_get(renderer->abandon);
}

/* One exchange with a worker. Either way, the orders have no spares afterwards. */
static bool render_together(Renderer *renderer, Order *const *orders, size_t count, GError **error)
{
    const WorkerProgress progress = {.carry_on = is_wanted, .context = renderer};
    g_autofree RenderJob *jobs = g_new(RenderJob, count);

    for (size_t i = 0; i < count; i++) {
        jobs[i] = (RenderJob){.mail = {orders[i]->mail, orders[i]->rendering->entry->fd},
                              .envelope = &orders[i]->envelope,
                              .options = orders[i]->options};
    }
    g_autoptr(GPtrArray) records = worker_render(renderer->workers, jobs, count, &progress, error);

    for (size_t i = 0, next = 0; i < count; i++) {
        void *const *own = records != NULL ? records->pdata + next : NULL;

        next += orders[i]->options->len;
        if (own != NULL)
            take_record(orders[i]->rendering, own[0]);
        finish_spares(renderer, orders[i], own);
    }
    return records != NULL;
}

static bool render_patiently(Renderer *renderer, const Config *config, Order *order, GError **error)
{
    const int64_t timeout = (int64_t)config->worker_timeout * G_USEC_PER_SEC;

    for (unsigned faults = 0;; g_usleep(FAULT_PAUSE_MICROSECONDS)) {
        const int64_t start = g_get_monotonic_time();
        g_autoptr(GError) trouble = NULL;

        if (render_together(renderer, &order, 1, &trouble))
            return true;
        faults += g_get_monotonic_time() - start >= timeout ? FAULTS_PER_TIMEOUT : 1;
        if (!g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_FAULT) ||
            faults >= MAX_WORKER_FAULTS) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return false;
        }
    }
}

static Unparsed unparsed_for(const GError *trouble, const Config *config, const Entry *entry)
{
    if (g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_FAULT))
        return UNPARSED_FAULT;
    if (!g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_REFUSED))
        return UNPARSED_NO;
    return entry->mail_size > config->max_message_size ? UNPARSED_TOO_LARGE : UNPARSED_REFUSED;
}

static void render_unparsed(const Order *order)
{
    Rendering *rendering = order->rendering;
    const Unparsed why = rendering->entry->records[rendering->index].status.unparsed;

    rendering->record = mailscribe_journal_unparsed(order->mail, &order->envelope,
                                                    order->options->pdata[0], reasons[why]);
}

static void render_alone(Renderer *renderer, const Config *config, Order *order)
{
    Rendering *rendering = order->rendering;
    Entry *entry = rendering->entry;
    EntryStatus *status = &entry->records[rendering->index].status;
    g_autoptr(GError) error = NULL;

    if (render_patiently(renderer, config, order, &rendering->error))
        return;
    status->unparsed = unparsed_for(rendering->error, config, entry);
    if (status->unparsed == UNPARSED_NO)
        return;
    render_log_fallback(entry, rendering->error->message);
    g_clear_error(&rendering->error);
    /* The record is sent even if its status cannot be stored. */
    if (!spool_save(renderer->spool, entry, rendering->index, true, &error))
        log_error("entry %s: %s", entry->id.text, error->message);
    render_unparsed(order);
}

/* True if this thread is to take the order to a worker. */
static bool prepare(Renderer *renderer, const Config *config, Rendering *rendering, Order *order)
{
    const Entry *entry = rendering->entry;

    *order = (Order){
        .rendering = rendering,
        .mail = entry_mail(entry, &rendering->error),
        .envelope = *entry->envelope,
        .options = g_ptr_array_new_with_free_func((GDestroyNotify)mailscribe_record_options_free)};
    g_ptr_array_add(order->options,
                    options_for(renderer, entry, rendering->index, rendering->address));
    /* The host is the domain of the record's Sender and Message-ID, which must be qualified. */
    if (order->envelope.host != NULL && strchr(order->envelope.host, '.') == NULL)
        order->envelope.host = entry->helo_name != NULL ? entry->helo_name : config->helo_name;
    if (order->mail == NULL)
        return false;
    if (entry->records[rendering->index].status.unparsed != UNPARSED_NO) {
        render_unparsed(order);
        return false;
    }
    share_work(renderer, config, order);
    return !order->is_spare;
}

void renderer_run(Renderer *renderer, const Config *config, Rendering *const *renderings,
                  size_t count)
{
    g_autofree Order *orders = g_new(Order, count);
    g_autofree Order **own = g_new(Order *, count);
    size_t own_count = 0;

    for (size_t i = 0; i < count; i++) {
        if (prepare(renderer, config, renderings[i], &orders[i]))
            own[own_count++] = &orders[i];
    }
    /* Only by itself can a mail be blamed for a failure. */
    if (own_count < 2 || !render_together(renderer, own, own_count, NULL)) {
        for (size_t i = 0; i < own_count; i++)
            render_alone(renderer, config, own[i]);
    }
    for (Order *order = orders; order < orders + count; order++) {
        g_autoptr(GBytes) spare = order->is_spare ? await_spare(renderer, order) : NULL;

        if (spare != NULL)
            take_record(order->rendering, spare);
        else if (order->is_spare)
            render_alone(renderer, config, order);
        g_bytes_unref(order->mail);
        g_ptr_array_unref(order->options);
    }
}
