/* mailscribe search: lists the records of an archive that pass the filters. */
#include <jansson.h>
#include <stdio.h>

#include "finder.h"
#include "util/utc.h"

static void append_field(GString *line, const char *text, const char *separator)
{
    g_autofree char *printable = mailscribe_printable(text != NULL ? text : "");

    g_string_append(line, printable);
    g_string_append(line, separator);
}

/* Appends "label=a,b" to the last column, which only a record with such names has. */
static void append_names(GString *column, const char *label, char *const *names)
{
    if (names == NULL || names[0] == NULL)
        return;
    g_string_append_printf(column, "%s%s=", column->len > 0 ? " " : "\t", label);
    for (; *names != NULL; names++)
        append_field(column, *names, names[1] != NULL ? "," : "");
}

/* An indented line for each hit, and for each thing that could not be read. */
static void append_details(GString *lines, const Finding *finding)
{
    for (guint i = 0; i < finding->hits->len; i++) {
        const Hit *hit = &g_array_index(finding->hits, Hit, i);

        g_string_append(lines, "\n\t");
        append_field(lines, hit->path, hit->path != NULL ? ", " : "");
        append_field(lines, match_field_name(hit->field), ": ");
        append_field(lines, hit->excerpt.before, "[");
        append_field(lines, hit->excerpt.words, "]");
        append_field(lines, hit->excerpt.after, "");
    }
    for (guint i = 0; i < finding->gaps->len; i++) {
        const Gap *gap = &g_array_index(finding->gaps, Gap, i);

        g_string_append(lines, "\n\t");
        append_field(lines, gap->path, gap->path != NULL ? ", " : "");
        g_string_append_printf(lines, "not searched: %s", match_cause_name(gap->cause));
    }
}

static char *format_line(Finder *finder, const Place *place, const Reply *reply,
                         G_GNUC_UNUSED size_t serial)
{
    const MailscribeMatch *match = reply->finding->match;
    g_autofree char *received = period_format_time_in(finder->query->zone, match->received);
    g_autofree char *imported = period_format_time_in(finder->query->zone, match->imported);
    g_autoptr(GString) others = g_string_new(NULL);
    GString *line = g_string_new(NULL);

    append_field(line, received, "\t");
    append_field(line, match->sender, "\t");
    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *recipient = match->recipients->pdata[i];

        append_field(line, recipient->address, i + 1 < match->recipients->len ? "," : "");
    }
    g_string_append_c(line, '\t');
    append_field(line, match->subject, "\t");
    append_names(others, "login", (char *[]){match->login, NULL});
    append_names(others, "sender", match->sender_names);
    append_names(others, "via", match->recipient_names);
    append_names(others, "imported", (char *[]){imported, NULL});
    append_names(others, "envelope", (char *[]){match->envelope_source, NULL});
    append_field(line, place->location, others->str);
    append_details(line, reply->finding);
    return g_string_free(line, FALSE);
}

static int append_json(const char *data, size_t size, void *text)
{
    g_string_append_len(text, data, (gssize)size);
    return 0;
}

static json_t *json_names(char *const *names)
{
    json_t *array = json_array();

    for (; names != NULL && *names != NULL; names++)
        json_array_append_new(array, json_string(*names));
    return array;
}

static void add_json_details(json_t *object, const Finding *finding)
{
    json_t *hits = json_array();
    json_t *gaps = json_array();

    for (guint i = 0; i < finding->hits->len; i++) {
        const Hit *hit = &g_array_index(finding->hits, Hit, i);

        json_array_append_new(hits,
                              json_pack("{s:s?, s:s, s:s, s:s, s:s}", "file", hit->path, "field",
                                        match_field_name(hit->field), "before", hit->excerpt.before,
                                        "words", hit->excerpt.words, "after", hit->excerpt.after));
    }
    for (guint i = 0; i < finding->gaps->len; i++) {
        const Gap *gap = &g_array_index(finding->gaps, Gap, i);

        json_array_append_new(gaps, json_pack("{s:s?, s:s}", "file", gap->path, "cause",
                                              match_cause_name(gap->cause)));
    }
    json_object_set_new(object, "hits", hits);
    json_object_set_new(object, "unsearched", gaps);
}

static char *format_json(Finder *finder, const Place *place, const Reply *reply,
                         G_GNUC_UNUSED size_t serial)
{
    const MailscribeMatch *match = reply->finding->match;
    g_autofree char *path = g_utf8_make_valid(place->file->path, -1);
    g_autofree char *received = period_format_time_in(finder->query->zone, match->received);
    g_autofree char *imported = period_format_time_in(finder->query->zone, match->imported);
    GString *text = g_string_new(NULL);
    json_t *recipients = json_array();

    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        json_array_append_new(recipients, json_pack("{s:s, s:s, s:s?, s:s?}", "type", line->type,
                                                    "address", line->address, "redirection",
                                                    line->redirection, "original", line->original));
    }
    json_t *object = json_pack(
        "{s:s, s:o, s:s?, s:s?, s:s?, s:s?, s:s?, s:s?, s:o, s:s?, s:o, s:o}", "path", path,
        "number", place->spot.number > 0 ? json_integer(place->spot.number) : json_null(),
        "received", received, "sender", match->sender, "on_behalf_of", match->on_behalf_of,
        "subject", match->subject, "message_id", match->message_id, "label", match->label,
        "recipients", recipients, "login", match->login, "sender_names",
        json_names(match->sender_names), "recipient_names", json_names(match->recipient_names));

    if (imported != NULL) {
        json_object_set_new(object, "imported", json_string(imported));
        json_object_set_new(object, "envelope_source", json_string(match->envelope_source));
    }
    if (reply->finding->kind == MESSAGE_MAIL)
        json_object_set_new(object, "plain_mail", json_true());
    if (finder->request.details)
        add_json_details(object, reply->finding);
    json_dump_callback(object, append_json, text, JSON_COMPACT | JSON_ENSURE_ASCII);
    json_decref(object);
    return g_string_free(text, FALSE);
}

static void print_found(const GPtrArray *found, bool as_json)
{
    if (as_json)
        puts("[");
    for (guint i = 0; i < found->len; i++) {
        fputs(((const Found *)found->pdata[i])->text, stdout);
        puts(as_json && i + 1 < found->len ? "," : "");
    }
    if (as_json)
        puts("]");
}

int cli_search(int argc, char **argv)
{
    gboolean as_json = FALSE;
    gboolean shows_hits = FALSE;
    const GOptionEntry options[] = {
        {"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print one JSON array, for scripts", NULL},
        {"hits", 0, 0, G_OPTION_ARG_NONE, &shows_hits,
         "Show where each term was found, and what was not searched", NULL},
        {0}};
    g_auto(Finder) finder;

    finder_init(&finder, format_line, NULL);
    finder_parse(&finder, options, "ARCHIVE...",
                 "List the matching journal records in Maildirs, mbox files and folders, oldest\n"
                 "first: time, sender, recipients, subject and place, with tabs between them. The\n"
                 "sender's login and any other names in the record follow in one more "
                 "column.\n" FILTER_SUMMARY,
                 argc, argv);
    finder.request.details = shows_hits;
    if (as_json)
        finder.take = format_json;
    int status = finder_run(&finder);

    if (status != EX_OK)
        return status;
    print_found(finder.found, as_json);
    status = terminal_flush(EX_OK);
    return status != EX_OK ? status : finder_summarize(&finder, "matched");
}
