/* The end of a message. See private.h. */
#include <inttypes.h>
#include <unistd.h>

#include "daemon/private.h"
#include "daemon/service.h"
#include "daemon/transaction.h"
#include "filter/filter.h"
#include "util/limit.h"
#include "util/log.h"
#include "util/metrics.h"
#include "util/utc.h"

/*
 * What became of one message: its log line, and its share of the counters. The man page
 * describes the line.
 */

/* The strings are borrowed, and may be NULL. */
typedef struct {
    const char *queue_id;
    Conversion conversion;
    uint32_t attachments;
    GPtrArray *reasons;  /* of strings: why the conversion ended as it did; may be NULL */
    bool signature_lost; /* the mail names an original, and does not get it back */
    bool journaled;
    const char *deferral; /* why the MTA was told to try again, or NULL if it was not */
    bool spool_failed;
    int64_t started; /* monotonic */
} Summary;

enum {
    MAX_VALUE = 400,
    MAX_REASONS = 3
};

/* Escapes the characters in `special`, so that a sender cannot forge a field of the log line. */
static void append_escaped(GString *line, const char *value, size_t size, const char *special)
{
    for (size_t i = 0; i < MIN(size, MAX_VALUE); i++) {
        if (strchr(special, value[i]) != NULL)
            g_string_append_printf(line, "\\x%02x", (unsigned)value[i]);
        else
            g_string_append_c(line, value[i]);
    }
    if (size > MAX_VALUE)
        g_string_append(line, "...");
}

static void append_sender(GString *line, const char *sender)
{
    size_t size = sender != NULL ? strlen(sender) : 0;

    if (size >= 2 && sender[0] == '<' && sender[size - 1] == '>') {
        sender++;
        size -= 2;
    }
    g_string_append(line, " from=<");
    append_escaped(line, sender, size, " \"<>");
    g_string_append_c(line, '>');
}

static void append_quoted(GString *line, const char *key, const char *text)
{
    g_string_append_printf(line, " %s=\"", key);
    append_escaped(line, text, strlen(text), "\"");
    g_string_append_c(line, '"');
}

static void append_conversion(GString *line, const Summary *summary)
{
    const guint reasons = summary->reasons != NULL ? summary->reasons->len : 0;

    g_string_append_printf(line, " tnef=%s", conversion_name(summary->conversion));
    if (summary->conversion == CONVERSION_CONVERTED || summary->conversion == CONVERSION_SALVAGED ||
        summary->conversion == CONVERSION_BLOCKED)
        g_string_append_printf(line, " attachments=%" PRIu32, summary->attachments);
    if (reasons == 0)
        return;
    /* Warnings may quote private file names, so after a success they are only counted. */
    if (summary->conversion == CONVERSION_CONVERTED) {
        g_string_append_printf(line, " warnings=%u", reasons);
        return;
    }
    g_autoptr(GString) reason = g_string_new(summary->reasons->pdata[0]);

    for (guint i = 1; i < MIN(reasons, MAX_REASONS); i++)
        g_string_append_printf(reason, "; %s", (const char *)summary->reasons->pdata[i]);
    append_quoted(line, "reason", reason->str);
}

static void append_journal(GString *line, const Summary *summary, const Transaction *transaction)
{
    if (!summary->journaled) {
        g_string_append(line, " journal=-");
        return;
    }
    for (guint i = 0; i < transaction->decision->rules->len; i++) {
        const ConfigRule *rule = transaction->decision->rules->pdata[i];

        g_string_append(line, i == 0 ? " journal=" : ",");
        append_escaped(line, rule->name, strlen(rule->name), " \",");
    }
    g_string_append_printf(line, " entry=%s", spool_draft_id(transaction->draft));
}

static bool is_failure(Conversion conversion)
{
    return conversion != CONVERSION_NONE && conversion != CONVERSION_CONVERTED &&
           conversion != CONVERSION_SIGNED && conversion != CONVERSION_SKIPPED &&
           conversion != CONVERSION_RESTORED;
}

static void summary_report(const Summary *summary, const Transaction *transaction)
{
    const int64_t delay = g_get_monotonic_time() - summary->started;
    const char *queue_id = summary->queue_id != NULL ? summary->queue_id : "NOQUEUE";
    g_autoptr(GString) line = g_string_sized_new(256);

    append_escaped(line, queue_id, strlen(queue_id), " \"");
    g_string_append(line, summary->deferral == NULL ? ": status=accepted" : ": status=deferred");
    append_sender(line, transaction->sender);
    g_string_append_printf(line, " nrcpt=%u size=%" PRIu64, transaction->recipients->len,
                           transaction->size);
    if (summary->deferral == NULL)
        append_conversion(line, summary);
    else
        append_quoted(line, "reason", summary->deferral);
    append_journal(line, summary, transaction);
    g_string_append_printf(line, " delay=%.3f", (double)delay / G_USEC_PER_SEC);
    if (transaction->subject != NULL)
        append_quoted(line, "subject", transaction->subject);

    if (summary->deferral == NULL)
        metrics_count_accepted(summary->conversion, summary->journaled, delay);
    else
        metrics_count_deferred(summary->spool_failed, delay);
    if (summary->spool_failed || transaction->lookup_error != NULL)
        log_error("%s", line->str);
    else if (summary->deferral != NULL || summary->signature_lost ||
             is_failure(summary->conversion))
        log_warning("%s", line->str);
    else
        log_info("%s", line->str);
}

/* The end of a message. */

#define STOPPING "the daemon is stopping"

typedef struct {
    const Mta *mta;
    Transaction *transaction;
    Summary summary;
    WorkerRewrite *rewrite;
    char *kept;       /* the id of the original that this conversion has kept */
    Restore *restore; /* for mail that names an original */
    GError *error;
} Finish;

/* Notes `reason` for the log line, and returns `result`. */
static Conversion because(Finish *finish, Conversion result, const char *reason)
{
    g_ptr_array_insert(finish->summary.reasons, 0, g_strdup(reason));
    return result;
}

/* Sends the MTA a progress report so that it does not time out. False to abandon the job. */
static bool carry_on(void *context)
{
    Finish *finish = context;

    if (finish->summary.deferral == NULL && inflight_phase() == PHASE_STOPPED)
        finish->summary.deferral = STOPPING;
    if (finish->summary.deferral == NULL && smfi_progress(finish->mta->context) != MI_SUCCESS)
        finish->summary.deferral = "the MTA has stopped waiting";
    return finish->summary.deferral == NULL;
}

static Conversion conversion_of_failure(const GError *error)
{
    if (g_error_matches(error, FILTER_ERROR, FILTER_ERROR_OBJECTS))
        return CONVERSION_FILTERED;
    if (g_error_matches(error, WORKER_ERROR, WORKER_ERROR_FAULT))
        return CONVERSION_FAULT;
    return g_error_matches(error, WORKER_ERROR, WORKER_ERROR_REFUSED) ? CONVERSION_LIMIT
                                                                      : CONVERSION_UNAVAILABLE;
}

/* With dkim_signed = always, the site has chosen to break signatures. */
static bool keep_if_signed(Finish *finish, GError **error)
{
    const Transaction *transaction = finish->transaction;

    if (finish->rewrite->body == NULL || transaction->config->dkim_signed != DKIM_SIGNED_LOCAL ||
        transaction_count_headers(transaction, "DKIM-Signature") == 0)
        return true;
    finish->kept = restore_prepare(transaction, finish->rewrite, error);
    g_prefix_error(error, "the signed original cannot be kept: ");
    return finish->kept != NULL;
}

static Conversion convert_in_worker(Finish *finish)
{
    static const Conversion conversions[] = {
        [MAILSCRIBE_OUTCOME_NO_TNEF] = CONVERSION_NONE,
        [MAILSCRIBE_OUTCOME_CONVERTED] = CONVERSION_CONVERTED,
        [MAILSCRIBE_OUTCOME_SALVAGED] = CONVERSION_SALVAGED,
        [MAILSCRIBE_OUTCOME_UNREADABLE] = CONVERSION_UNREADABLE,
        [MAILSCRIBE_OUTCOME_SIGNED] = CONVERSION_SIGNED,
        [MAILSCRIBE_OUTCOME_TOO_LARGE] = CONVERSION_TOO_LARGE,
        [MAILSCRIBE_OUTCOME_BLOCKED] = CONVERSION_BLOCKED,
    };
    const Transaction *transaction = finish->transaction;
    const WorkerProgress progress = {carry_on, finish};
    g_autofree MailscribeConvertOptions *options = mailscribe_convert_options_new();
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) content = spool_draft_bytes(transaction->draft, &error);
    g_auto(AutoFd) fd = spool_draft_open(transaction->draft);

    options->keep_tnef = transaction->config->tnef_mode == TNEF_MODE_ADD;
    options->skip_dkim_signed = transaction->decision->skip_dkim_signed;
    options->max_size = transaction->decision->max_converted_size;
    if (content != NULL) {
        const FilterMail mail = {.config = transaction->config,
                                 .content = {content, fd},
                                 .sender = transaction->sender,
                                 .recipients = transaction->recipients,
                                 .login = transaction->login,
                                 .client_address = transaction->client_address,
                                 .client_name = transaction->client_name,
                                 .helo = transaction->helo,
                                 .server_port = transaction->server_port};

        finish->rewrite = filter_rewrite(transaction->service->workers, &mail, options, &progress,
                                         finish->summary.reasons, &error);
    }
    if (finish->rewrite == NULL)
        return because(finish, conversion_of_failure(error), error->message);
    if (!mta_can_apply(transaction, finish->rewrite, &error) || !keep_if_signed(finish, &error)) {
        g_clear_pointer(&finish->rewrite, worker_rewrite_free);
        return because(finish, CONVERSION_LIMIT, error->message);
    }
    finish->summary.attachments = finish->rewrite->attachments;
    return conversions[finish->rewrite->outcome];
}

/* A draft that cannot be read here counts as TNEF, so that the worker reports the error. */
static bool may_hold_tnef(SpoolDraft *draft)
{
    g_autoptr(GBytes) mail = spool_draft_bytes(draft, NULL);

    return mail == NULL ||
           mailscribe_may_hold_tnef(g_bytes_get_data(mail, NULL), g_bytes_get_size(mail));
}

static Conversion convert(Finish *finish)
{
    const Transaction *transaction = finish->transaction;
    const Config *config = transaction->config;
    g_autoptr(GError) error = NULL;

    if (!transaction->decision->convert)
        return because(finish, CONVERSION_SKIPPED, transaction->decision->why_not);
    if (transaction->draft == NULL)
        return because(finish, CONVERSION_UNAVAILABLE, transaction->spool_error->message);
    if (transaction->size > config->max_message_size)
        return because(finish, CONVERSION_LIMIT, "the message is larger than max_message_size");
    if (!may_hold_tnef(transaction->draft))
        return CONVERSION_NONE;
    if (!limit_check(LIMIT_RECIPIENTS, transaction->recipients->len, &error))
        return because(finish, CONVERSION_LIMIT, error->message);
    if (!inflight_enter(STAGE_CONVERTING, config->max_concurrent_messages))
        return because(finish, CONVERSION_LIMIT, "max_concurrent_messages are being converted");
    const Conversion result = convert_in_worker(finish);

    inflight_leave(STAGE_CONVERTING);
    return result;
}

/* Mail that we have converted before is not converted again, so that it can still be put back. */
static Conversion restore_or_convert(Finish *finish)
{
    if (restore_find_id(finish->transaction->trace) == NULL)
        return convert(finish);
    finish->restore = restore_plan(finish->transaction);
    const Restore *restore = finish->restore;

    if (restore->action == RESTORE_DEFER)
        finish->summary.deferral = restore->reason;
    if (restore->reason != NULL)
        g_ptr_array_add(finish->summary.reasons, g_strdup(restore->reason));
    finish->summary.signature_lost = restore->reason != NULL;
    if (restore->action == RESTORE_UNKNOWN)
        return convert(finish);
    return restore->action == RESTORE_PUT_BACK ? CONVERSION_RESTORED : CONVERSION_NONE;
}

static bool change_message(Finish *finish)
{
    if (finish->rewrite != NULL && finish->rewrite->body != NULL)
        return mta_apply(finish->mta, finish->transaction, finish->rewrite, &finish->error);
    if (finish->restore != NULL)
        return restore_apply(finish->restore, finish->mta, finish->transaction, &finish->error);
    return true;
}

static bool commit(Finish *finish)
{
    Transaction *transaction = finish->transaction;
    MailscribeEnvelope *envelope = transaction->decision->envelope;

    if (transaction->draft == NULL)
        return false;
    envelope->queue_id = g_strdup(finish->summary.queue_id);
    envelope->host = g_strdup(transaction->config->hostname);
    envelope->message_id = g_strdup(mta_macro(finish->mta, "{msg_id}"));
    return spool_draft_commit(transaction->draft, envelope, transaction->decision->rules,
                              &transaction->spool_error);
}

static void process(Finish *finish)
{
    Transaction *transaction = finish->transaction;
    Summary *summary = &finish->summary;

    transaction_complete(transaction);
    if (transaction->headers_in_body) {
        summary->deferral = "this MTA sends the headers again as part of the body, so the mail "
                            "cannot be kept as it came; use Postfix or Sendmail";
        return;
    }
    metrics_set_lookup_error(transaction->lookup_error);
    if (transaction->lookup_error != NULL) {
        summary->deferral = transaction->lookup_error->message;
        return;
    }
    transaction->decision->envelope->received = utc_now();
    summary->conversion = restore_or_convert(finish);
    if (summary->deferral != NULL)
        return;
    if (transaction->decision->rules->len > 0) {
        summary->journaled = commit(finish);
        if (!summary->journaled) {
            summary->spool_failed = true;
            summary->deferral = transaction->spool_error->message;
            return;
        }
    }
    if (!change_message(finish))
        summary->deferral = finish->error->message;
}

sfsistat finish_message(const Mta *mta, Transaction *transaction)
{
    g_autoptr(GPtrArray) reasons = g_ptr_array_new_with_free_func(g_free);
    Finish finish = {
        .mta = mta,
        .transaction = transaction,
        .summary = {.queue_id = mta_macro(mta, "i"),
                    .reasons = reasons,
                    .started = g_get_monotonic_time()},
    };
    const bool entered = transaction->admitted && inflight_enter(STAGE_FINISHING, UINT32_MAX);

    if (entered)
        process(&finish);
    else
        finish.summary.deferral = STOPPING;
    if (finish.kept != NULL && finish.summary.deferral != NULL)
        originals_remove(&transaction->service->originals, transaction->config, finish.kept);
    summary_report(&finish.summary, transaction);
    if (entered)
        inflight_leave(STAGE_FINISHING);
    const bool accepted = finish.summary.deferral == NULL;

    worker_rewrite_free(finish.rewrite);
    restore_free(finish.restore);
    g_free(finish.kept);
    g_clear_error(&finish.error);
    /* The client is not told the cause, which may name our files. */
    return accepted ? SMFIS_CONTINUE
                    : mta_tempfail(mta, "The message cannot be processed now; try again later");
}
