/* mailscribe-ctl queue, requeue and show. The first prints a row for each undelivered record. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "config/destination.h"
#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/control.h"
#include "deliver/route.h"
#include "spool/slots.h"
#include "util/state.h"

#define COLUMNS "%-22s  %-10s  %5s  %5s  "

typedef struct {
    const Config *config;
    const Store *store;
    bool as_json;
    uint64_t rows;
    GHashTable *outages; /* by destination: the EntryStatus of the last try that found it down */
} Listing;

static char *format_age(int64_t seconds)
{
    static const struct {
        int64_t seconds;
        char symbol;
    } units[] = {{86400, 'd'}, {3600, 'h'}, {60, 'm'}};

    for (size_t i = 0; i < G_N_ELEMENTS(units); i++) {
        if (seconds >= 2 * units[i].seconds)
            return g_strdup_printf("%" PRId64 "%c", seconds / units[i].seconds, units[i].symbol);
    }
    return g_strdup_printf("%" PRId64 "s", seconds);
}

static void print_as_text(const json_t *row)
{
    g_autofree char *age = format_age(entries_number(row, "age"));
    g_autofree char *tries =
        g_strdup_printf("%" JSON_INTEGER_FORMAT, entries_number(row, "attempts"));

    if (json_object_get(row, "destination") == NULL)
        printf(COLUMNS "-\n", entries_get(row, "id"), entries_get(row, "state"), "-", "-");
    else
        printf(COLUMNS "%s %s\n", entries_get(row, "id"), entries_get(row, "state"), age, tries,
               entries_get(row, "destination"), entries_get(row, "address"));
    if (json_is_string(json_object_get(row, "error")))
        printf("    %s\n", entries_get(row, "error"));
}

static void print_row(Listing *listing, const json_t *row)
{
    if (listing->as_json) {
        fputs(listing->rows == 0 ? "\n  " : ",\n  ", stdout);
        json_dumpf(row, stdout, JSON_ENSURE_ASCII);
    } else {
        if (listing->rows == 0)
            printf(COLUMNS "%s\n", "ENTRY", "STATE", "AGE", "TRIES", "DESTINATION");
        print_as_text(row);
    }
    listing->rows++;
}

static char *key_of(const Listing *listing, const EntryRecord *record)
{
    const Route route = route_find(listing->config, &record->rule, record->status.to_alternate);

    return destination_identity(route.destination);
}

static bool collect_outages(const EntryId *id, void *context)
{
    Listing *listing = context;
    g_autoptr(Entry) entry = store_load(listing->store, STORE_QUEUE, id, NULL);

    for (uint32_t i = 0; entry != NULL && i < entry->count; i++) {
        const EntryStatus *status = &entry->records[i].status;
        g_autofree char *key = key_of(listing, &entry->records[i]);
        const EntryStatus *known = g_hash_table_lookup(listing->outages, key);

        if (status->state == ENTRY_WAITING && status->unreachable &&
            (known == NULL || known->last_attempt < status->last_attempt))
            g_hash_table_insert(listing->outages, g_steal_pointer(&key),
                                g_memdup2(status, sizeof *status));
    }
    return true;
}

static void list_record(Listing *listing, const Entry *entry, uint32_t index)
{
    const EntryRecord *record = &entry->records[index];
    g_autofree char *key = key_of(listing, record);
    const EntryStatus *outage = g_hash_table_lookup(listing->outages, key);
    json_auto_t *row = entries_describe(entry);

    json_object_update_new(row, entries_describe_record(listing->config, entry, index));
    /* A destination that is down is tried with one record, and that error explains the rest. */
    if (record->status.state == ENTRY_WAITING && outage != NULL &&
        outage->last_attempt > record->status.last_attempt)
        json_object_set_new(row, "error", entries_text(outage->error));
    print_row(listing, row);
}

static void list_unreadable(Listing *listing, StoreDir folder, const EntryId *id,
                            const GError *error)
{
    const bool damaged =
        folder == STORE_DAMAGED || g_error_matches(error, STATE_ERROR, STATE_ERROR_DAMAGED);
    json_auto_t *row =
        json_pack("{s:s, s:s, s:o}", "id", id->text, "state", damaged ? "damaged" : "unreadable",
                  "error", entries_text(error != NULL ? error->message : "it was set aside"));

    print_row(listing, row);
}

static void list_records(Listing *listing, const Entry *entry)
{
    for (uint32_t i = 0; i < entry->count; i++) {
        if (entry->records[i].status.state != ENTRY_DELIVERED)
            list_record(listing, entry, i);
    }
}

static void list_entry(Listing *listing, StoreDir folder, const EntryId *id)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = store_load(listing->store, folder, id, &error);

    if (entry != NULL && folder == STORE_QUEUE) {
        list_records(listing, entry);
        return;
    }
    if (entry != NULL)
        entry_verify_mail(entry, &error);
    if (!g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        list_unreadable(listing, folder, id, error);
}

static bool list_folder(Listing *listing, StoreDir folder, GTree *unlisted, GError **error)
{
    g_autoptr(GArray) ids = entries_list(listing->store, folder, error);

    for (guint i = 0; ids != NULL && i < ids->len; i++) {
        const EntryId *id = &g_array_index(ids, EntryId, i);

        g_tree_remove(unlisted, id->text);
        list_entry(listing, folder, id);
    }
    return ids != NULL;
}

static gboolean list_fresh(G_GNUC_UNUSED void *id, void *entry, void *listing)
{
    list_records(listing, entry);
    return FALSE;
}

/* The slots are read first, since their entries may move to the queue meanwhile. */
static bool list_all(Listing *listing, GError **error)
{
    g_autoptr(GPtrArray) fresh = slots_read(listing->store);
    g_autoptr(GTree) unlisted = g_tree_new((GCompareFunc)strcmp);

    for (guint i = 0; i < fresh->len; i++)
        g_tree_insert(unlisted, ((Entry *)fresh->pdata[i])->id.text, fresh->pdata[i]);
    if (!store_walk(listing->store, STORE_QUEUE, collect_outages, listing, error) ||
        !list_folder(listing, STORE_QUEUE, unlisted, error))
        return false;
    g_tree_foreach(unlisted, list_fresh, listing);
    return list_folder(listing, STORE_DAMAGED, unlisted, error);
}

int ctl_queue(Config *config, int argc, char **argv)
{
    gboolean as_json = FALSE;
    const GOptionEntry options[] = {{"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print JSON", NULL},
                                    {0}};

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);
    g_autoptr(GError) error = NULL;
    g_autoptr(Store) store = entries_open(config, &error);
    g_autoptr(GHashTable) outages = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    Listing listing = {.config = config, .store = store, .as_json = as_json, .outages = outages};

    /* Until the daemon has run there is no spool, and so nothing in it. */
    if (store == NULL && !g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        return entries_fail(NULL, error);
    if (as_json)
        fputs("{\"records\": [", stdout);
    if (store != NULL && !list_all(&listing, &error))
        return entries_fail(NULL, error);
    if (as_json)
        puts(listing.rows > 0 ? "\n]}" : "]}");
    else if (listing.rows == 0)
        puts("The spool is empty.");
    return EX_OK;
}

/* mailscribe-ctl requeue: makes failed records wait again, for their first destination. */

typedef struct {
    const Store *store;
    uint64_t records;
    int status; /* of the last failure */
} Requeue;

/* The status is not synced, since a power cut at worst leaves the record failed. */
static void requeue_entry(Requeue *requeue, Entry *entry)
{
    for (uint32_t i = 0; i < entry->count; i++) {
        EntryStatus *status = &entry->records[i].status;
        g_autoptr(GError) error = NULL;

        if (status->state != ENTRY_FAILED)
            continue;
        status->state = ENTRY_WAITING;
        status->to_alternate = false;
        if (store_save(requeue->store, entry, i, false, &error))
            requeue->records++;
        else
            requeue->status = entries_fail(entry->id.text, error);
    }
}

static bool requeue_found(const EntryId *id, void *context)
{
    Requeue *requeue = context;
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = store_load(requeue->store, STORE_QUEUE, id, &error);

    if (entry != NULL)
        requeue_entry(requeue, entry);
    else if (!g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        requeue->status = entries_fail(id->text, error);
    return true;
}

static void requeue_named(Requeue *requeue, const char *name)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = entries_find(requeue->store, name, false, &error);

    if (entry != NULL)
        requeue_entry(requeue, entry);
    else
        requeue->status = entries_fail(name, error);
}

static void announce(const Config *config, uint64_t records)
{
    g_autoptr(GError) error = NULL;

    if (records > 0)
        g_free(control_request(config, "flush", &error));
    terminal_print("Requeued %" PRIu64 " failed record%s.", records, records == 1 ? "" : "s");
    if (error != NULL)
        terminal_print("Delivery follows the daemon's next start or flush: %s", error->message);
}

int ctl_requeue(Config *config, int argc, char **argv)
{
    gboolean all = FALSE;
    const GOptionEntry options[] = {
        {"all", 0, 0, G_OPTION_ARG_NONE, &all, "Requeue every failed record", NULL}, {0}};

    argc =
        options_parse(&(Usage){.operands = "[ENTRY...]", .tables = {{options, NULL}}}, argc, argv);
    if (all == (argc > 1))
        return terminal_fail(EX_USAGE, "usage: requeue ENTRY... | requeue --all");
    g_autoptr(GError) error = NULL;
    g_autoptr(Store) store = entries_open(config, &error);
    Requeue requeue = {.store = store, .status = EX_OK};

    if (store == NULL)
        return entries_fail(NULL, error);
    if (all && !store_walk(store, STORE_QUEUE, requeue_found, &requeue, &error))
        requeue.status = entries_fail(NULL, error);
    for (int i = 1; i < argc; i++)
        requeue_named(&requeue, argv[i]);
    announce(config, requeue.records);
    return requeue.status;
}

/* mailscribe-ctl show: one spool entry's envelope and records, or its mail. */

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
