/* See summary.h. docs/operating.md describes the line. */
#include "daemon/summary.h"

#include <inttypes.h>

#include "util/log.h"

enum {
    MAX_VALUE = 400,
    MAX_NOTES = 3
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
    const guint notes = summary->notes != NULL ? summary->notes->len : 0;

    g_string_append_printf(line, " tnef=%s", conversion_name(summary->conversion));
    if (summary->conversion == CONVERSION_CONVERTED || summary->conversion == CONVERSION_SALVAGED ||
        summary->conversion == CONVERSION_BLOCKED)
        g_string_append_printf(line, " attachments=%" PRIu32, summary->attachments);
    if (notes == 0)
        return;
    /* Warnings may quote private file names, so after a success they are only counted. */
    if (summary->conversion == CONVERSION_CONVERTED) {
        g_string_append_printf(line, " warnings=%u", notes);
        return;
    }
    g_autoptr(GString) reason = g_string_new(summary->notes->pdata[0]);

    for (guint i = 1; i < MIN(notes, MAX_NOTES); i++)
        g_string_append_printf(reason, "; %s", (const char *)summary->notes->pdata[i]);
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

void summary_report(const Summary *summary, const Transaction *transaction)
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
