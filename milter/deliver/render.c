/* See render.h. */
#include "deliver/render.h"

#include <string.h>

#include "util/log.h"

enum {
    /* A worker can die of an unrelated cause, so the .msg is given up only after several. */
    MAX_STRIKES = 3,
    /* A time-out counts double, since it is likely to recur and costly to repeat. */
    TIMEOUT_STRIKES = 2,
    FAULT_PAUSE_MICROSECONDS = 100 * 1000
};

/* These texts go into records, so changing one changes the bytes of waiting records. */
static const char *const reasons[] = {
    [UNPARSED_TOO_LARGE] = "the message is larger than max_message_size",
    [UNPARSED_REFUSED] = "the message is past a limit",
    [UNPARSED_FAULT] = "the message made a worker fail",
};

#define REFUSED_SIZE_REASON "the record with a .msg is larger than the archive takes"

char *render_id(const Entry *entry, uint32_t index)
{
    return g_strdup_printf("%s-%u", entry->id.text, index + 1);
}

static MailscribeRecordOptions *options_for(const AttemptContext *shared, const Entry *entry,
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
        options->token = token_make(shared->key, options->id, address);
    return options;
}

static bool is_wanted(void *context)
{
    const AttemptContext *shared = context;

    return !g_atomic_int_get(&shared->abandon);
}

static GBytes *render_in_worker(AttemptContext *shared, const Config *config, const Entry *entry,
                                const MailscribeEnvelope *envelope,
                                const MailscribeRecordOptions *options, GError **error)
{
    const WorkerProgress progress = {.carry_on = is_wanted, .context = shared};
    const int64_t timeout = (int64_t)config->worker_timeout * G_USEC_PER_SEC;

    for (unsigned strikes = 0;; g_usleep(FAULT_PAUSE_MICROSECONDS)) {
        const int64_t start = g_get_monotonic_time();
        g_autoptr(GError) trouble = NULL;
        GBytes *record = worker_render(shared->workers, entry->fd, entry->mail_size, envelope,
                                       options, &progress, NULL, &trouble);

        if (record != NULL)
            return record;
        strikes += g_get_monotonic_time() - start >= timeout ? TIMEOUT_STRIKES : 1;
        if (!g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_FAULT) || strikes >= MAX_STRIKES) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return NULL;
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

void render_log_fallback(const Entry *entry, const char *reason)
{
    const char *queue_id = entry->envelope->queue_id;

    log_warning("%s: entry %s is journaled as message/rfc822: %.500s",
                queue_id != NULL ? queue_id : "NOQUEUE", entry->id.text, reason);
}

/* A worker that finds the mail past a limit makes the record without a .msg, and says so in it. */
static void report_own_fallback(const Entry *entry, GBytes *record)
{
    static const char name[] = "\r\n" MAILSCRIBE_FALLBACK_HEADER ":";
    size_t size = 0;
    const char *text = g_bytes_get_data(record, &size);
    const char *end = memmem(text, size, "\r\n\r\n", 4);
    const char *field =
        end != NULL ? memmem(text, (size_t)(end - text), name, sizeof name - 1) : NULL;

    if (field == NULL)
        return;
    field += sizeof name - 1;
    g_autofree char *reason = g_strndup(field, strcspn(field, "\r"));

    render_log_fallback(entry, g_strstrip(reason));
}

/* The record is sent even if its status cannot be stored. */
static void mark_unparsed(const AttemptContext *shared, Entry *entry, uint32_t index,
                          Unparsed unparsed, const GError *cause)
{
    g_autoptr(GError) error = NULL;

    entry->records[index].status.unparsed = unparsed;
    render_log_fallback(entry, cause->message);
    if (!store_save(spool_store(shared->spool), entry, index, true, &error))
        log_error("entry %s: %s", entry->id.text, error->message);
}

Rope *render_record(AttemptContext *shared, const Config *config, Entry *entry, uint32_t index,
                    const char *address, GError **error)
{
    g_autoptr(MailscribeRecordOptions) options = options_for(shared, entry, index, address);
    const EntryStatus *status = &entry->records[index].status;
    MailscribeEnvelope envelope = *entry->envelope;

    /* The host is the domain of the record's Sender and Message-ID, which must be qualified. */
    if (envelope.host != NULL && strchr(envelope.host, '.') == NULL)
        envelope.host = config->helo_name;
    if (status->unparsed == UNPARSED_NO) {
        g_autoptr(GError) trouble = NULL;
        g_autoptr(GBytes) record =
            render_in_worker(shared, config, entry, &envelope, options, &trouble);

        if (record != NULL && status->attempts == 0 && !status->without_msg)
            report_own_fallback(entry, record);
        if (record != NULL)
            return rope_of_bytes(record);
        const Unparsed unparsed = unparsed_for(trouble, config, entry);

        if (unparsed == UNPARSED_NO) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return NULL;
        }
        mark_unparsed(shared, entry, index, unparsed, trouble);
    }
    g_autoptr(GBytes) mail = entry_mail(entry, error);

    if (mail == NULL)
        return NULL;
    return mailscribe_journal_unparsed(mail, &envelope, options, reasons[status->unparsed]);
}
