/* See filter.h. */
#include "search/filter.h"

#include <string.h>

static gboolean add_filter(const char *option, const char *value, void *filters,
                           G_GNUC_UNUSED GError **error)
{
    Filter filter = {0, value};

    while (strcmp(filter_options[filter.filter].long_name, option + strlen("--")) != 0)
        filter.filter++;
    g_array_append_val(filters, filter);
    return TRUE;
}

#define FILTER(name, value, help)                                                                  \
    {                                                                                              \
        name, 0, 0, G_OPTION_ARG_CALLBACK, add_filter, help, value                                 \
    }

const GOptionEntry filter_options[] = {
    [MAILSCRIBE_FILTER_PERSON] =
        FILTER("person", "ADDR", "Sent or received by ADDR, or by anyone at @DOMAIN"),
    [MAILSCRIBE_FILTER_FROM] = FILTER("from", "ADDR", "Sent by ADDR"),
    [MAILSCRIBE_FILTER_TO] =
        FILTER("to", "ADDR", "Received by ADDR, also as Bcc or through a list"),
    [MAILSCRIBE_FILTER_SINCE] =
        FILTER("since", "DATE", "Received on DATE or later, as in 2026-03-01 (UTC)"),
    [MAILSCRIBE_FILTER_UNTIL] = FILTER("until", "DATE", "Received on DATE or earlier"),
    [MAILSCRIBE_FILTER_MESSAGE_ID] = FILTER("message-id", "ID", "With that Message-ID"),
    [MAILSCRIBE_FILTER_LABEL] = FILTER("label", "TEXT", "With that label"),
    [MAILSCRIBE_FILTER_TEXT] =
        FILTER("text", "WORDS", "With all these words, or \"phrases in quotes\""),
    {0}};

MailscribeQuery *filter_query(const GArray *filters, GError **error)
{
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();

    for (guint i = 0; i < filters->len; i++) {
        const Filter *filter = &g_array_index(filters, Filter, i);

        if (!mailscribe_query_add(query, filter->filter, filter->value, error))
            return NULL;
    }
    return g_steal_pointer(&query);
}
