/* mailscribe-ctl show: one spool entry's envelope and records, or its mail. */
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "ctl/entries.h"

#define LABEL "%-13s"

static json_t *describe_recipient(const MailscribeRecipient *recipient)
{
    static const char *const redirections[] = {[MAILSCRIBE_REDIRECTION_NONE] = NULL,
                                               [MAILSCRIBE_REDIRECTION_EXPANDED] = "expanded",
                                               [MAILSCRIBE_REDIRECTION_FORWARDED] = "forwarded"};

    return json_pack("{s:o, s:s?, s:o}", "address", entries_text(recipient->address), "redirection",
                     redirections[recipient->redirection], "original",
                     entries_text(recipient->original));
}

/* The caller owns the result. */
static json_t *describe(const Config *config, const Entry *entry)
{
    const MailscribeEnvelope *envelope = entry->envelope;
    json_t *all = entries_describe(entry);
    json_t *recipients = json_array();
    json_t *records = json_array();

    for (guint i = 0; i < envelope->recipients->len; i++)
        json_array_append_new(recipients, describe_recipient(envelope->recipients->pdata[i]));
    for (uint32_t i = 0; i < entry->count; i++)
        json_array_append_new(records, entries_describe_record(config, entry, i));
    json_object_set_new(all, "host", entries_text(envelope->host));
    json_object_set_new(all, "client", entries_text(envelope->client_address));
    json_object_set_new(all, "login", entries_text(envelope->login));
    json_object_set_new(all, "sender", entries_text(envelope->sender ? envelope->sender : ""));
    json_object_set_new(all, "recipients", recipients);
    json_object_set_new(all, "records", records);
    return all;
}

static void print_time(const char *label, int64_t seconds)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_utc(seconds);
    g_autofree char *text = time != NULL ? g_date_time_format_iso8601(time) : g_strdup("-");

    printf(LABEL "%s\n", label, text);
}

static void print_recipient(const json_t *recipient)
{
    printf(LABEL "<%s>", "Recipient:", entries_get(recipient, "address"));
    if (json_is_string(json_object_get(recipient, "redirection")))
        printf(", %s from <%s>", entries_get(recipient, "redirection"),
               entries_get(recipient, "original"));
    putchar('\n');
}

static void print_record(const json_t *record)
{
    printf("\n" LABEL "%s\n", "Rule:", entries_get(record, "rule"));
    printf(LABEL "%s %s%s\n", "Destination:", entries_get(record, "destination"),
           entries_get(record, "address"),
           json_is_true(json_object_get(record, "alternate")) ? " (the alternate)" : "");
    printf(LABEL "%s%s\n", "State:", entries_get(record, "state"),
           json_is_true(json_object_get(record, "unparsed")) ? ", with the mail unparsed" : "");
    printf(LABEL "%" JSON_INTEGER_FORMAT "\n", "Tries:", entries_number(record, "attempts"));
    if (entries_number(record, "attempts") > 0) {
        print_time("Last try:", entries_number(record, "last_attempt"));
        printf(LABEL "%s\n", "Last error:", entries_get(record, "error"));
    }
}

static void print_envelope(const json_t *all)
{
    const json_t *recipients = json_object_get(all, "recipients");
    const json_t *records = json_object_get(all, "records");

    printf(LABEL "%s\n", "Entry:", entries_get(all, "id"));
    printf(LABEL "%s\n", "Queue id:", entries_get(all, "queue_id"));
    print_time("Received:", entries_number(all, "received"));
    printf(LABEL "%" JSON_INTEGER_FORMAT "\n", "Size:", entries_number(all, "size"));
    printf(LABEL "%s\n", "Host:", entries_get(all, "host"));
    printf(LABEL "%s\n", "Client:", entries_get(all, "client"));
    printf(LABEL "%s\n", "Login:", entries_get(all, "login"));
    printf(LABEL "<%s>\n", "Sender:", entries_get(all, "sender"));
    for (size_t i = 0; i < json_array_size(recipients); i++)
        print_recipient(json_array_get(recipients, i));
    for (size_t i = 0; i < json_array_size(records); i++)
        print_record(json_array_get(records, i));
}

/* Damaged mail is printed too, for what can be saved of it. */
static bool print_mail(const Entry *entry, GError **error)
{
    g_autoptr(GBytes) mail = entry_mail(entry, error);
    size_t size = 0;

    if (mail == NULL)
        return false;
    g_autoptr(GBytes) shown = isatty(STDOUT_FILENO) ? terminal_escape(mail) : g_bytes_ref(mail);
    const char *data = g_bytes_get_data(shown, &size);

    if (size > 0)
        fwrite(data, 1, size, stdout);
    return entry_verify_mail(entry, error);
}

int ctl_show(Config *config, int argc, char **argv)
{
    gboolean as_json = FALSE;
    gboolean mail = FALSE;
    const GOptionEntry options[] = {
        {"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print JSON", NULL},
        {"mail", 0, 0, G_OPTION_ARG_NONE, &mail, "Print the mail as it was received", NULL},
        {0}};

    argc = options_parse(&(Usage){.operands = "ENTRY", .tables = {{options, NULL}}}, argc, argv);
    if (argc != 2 || (as_json && mail))
        return terminal_fail(EX_USAGE, "usage: show [--json | --mail] ENTRY");
    g_autoptr(GError) error = NULL;
    g_autoptr(Store) store = entries_open(config, &error);
    g_autoptr(Entry) entry = store != NULL ? entries_find(store, argv[1], true, &error) : NULL;

    if (entry == NULL)
        return entries_fail(argv[1], error);
    if (mail)
        return print_mail(entry, &error) ? EX_OK : entries_fail(argv[1], error);
    json_auto_t *all = describe(config, entry);

    if (as_json) {
        json_dumpf(all, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII);
        putchar('\n');
    } else {
        print_envelope(all);
    }
    return EX_OK;
}
