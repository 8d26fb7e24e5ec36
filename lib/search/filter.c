/* See filter.h. */
#include "search/filter.h"

#include <string.h>

#include "charset/charset.h"
#include "util/report.h"

/* The options that are no MailscribeFilter. */
enum {
    FILTER_TEXT_FILE = MAILSCRIBE_FILTER_TEXT + 1,
    FILTER_UNSEARCHED,
    FILTER_ZONE
};

static gboolean add_filter(const char *option, const char *value, void *filters,
                           G_GNUC_UNUSED GError **error)
{
    Filter filter = {0, value};

    while (strcmp(filter_options[filter.option].long_name, option + strlen("--")) != 0)
        filter.option++;
    /* The zone applies to the dates on both sides of it. */
    g_array_insert_val(filters, filter.option == FILTER_ZONE ? 0 : ((GArray *)filters)->len,
                       filter);
    return TRUE;
}

#define FILTER(name, value, help)                                                                  \
    {                                                                                              \
        name, 0, 0, G_OPTION_ARG_CALLBACK, add_filter, help, value                                 \
    }

const GOptionEntry filter_options[] = {
    [MAILSCRIBE_FILTER_PERSON] =
        FILTER("person", "WHO", "Sent or received by an address, a name, or anyone at @DOMAIN"),
    [MAILSCRIBE_FILTER_FROM] = FILTER("from", "WHO", "Sent by WHO"),
    [MAILSCRIBE_FILTER_TO] = FILTER("to", "WHO", "Received by WHO, also as Bcc or through a list"),
    [MAILSCRIBE_FILTER_SINCE] =
        FILTER("since", "DATE", "Received on DATE or later, as in 2026-03-01"),
    [MAILSCRIBE_FILTER_UNTIL] = FILTER("until", "DATE", "Received on DATE or earlier"),
    [MAILSCRIBE_FILTER_MESSAGE_ID] = FILTER("message-id", "ID", "With that Message-ID"),
    [MAILSCRIBE_FILTER_LABEL] = FILTER("label", "TEXT", "With that label"),
    [MAILSCRIBE_FILTER_TEXT] =
        FILTER("text", "QUERY",
               "With these words: part \"whole words\" start* (a OR b) -not subject:a file:b"),
    [FILTER_TEXT_FILE] = FILTER("text-file", "FILE", "With any line of FILE, each a QUERY"),
    [FILTER_UNSEARCHED] = {"unsearched", 0, G_OPTION_FLAG_NO_ARG, G_OPTION_ARG_CALLBACK, add_filter,
                           "Not readable in full, whatever words it has", NULL},
    [FILTER_ZONE] =
        FILTER("zone", "ZONE", "Read and show dates in ZONE, as in Europe/Berlin (default: UTC)"),
    {0}};

static bool add_text_file(Query *query, const char *path, GError **error)
{
    g_autofree char *content = NULL;
    gsize size;

    if (!g_file_get_contents(path, &content, &size, error))
        return false;
    g_autofree char *lines = charset_decode_file(content, size);
    const bool added = query_add_lines(query, lines, error);

    g_prefix_error(error, "%s: ", path);
    return added;
}

static bool set_zone(Query *query, const char *name, GError **error)
{
    if (query->zone != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "--zone is given twice");
    query->zone = period_find_zone(name);
    if (query->zone == NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "'%s' is not a time zone such as Europe/Berlin or +01:00", name);
    return true;
}

static bool apply(Query *query, const Filter *filter, GError **error)
{
    switch (filter->option) {
    case FILTER_TEXT_FILE:
        return add_text_file(query, filter->value, error);
    case FILTER_UNSEARCHED:
        query->wants_unsearched = true;
        return true;
    case FILTER_ZONE:
        return set_zone(query, filter->value, error);
    default:
        return mailscribe_query_add(query, filter->option, filter->value, error);
    }
}

Query *filter_query(const GArray *filters, GError **error)
{
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();

    for (guint i = 0; i < filters->len; i++) {
        if (!apply(query, &g_array_index(filters, Filter, i), error))
            return NULL;
    }
    return g_steal_pointer(&query);
}
