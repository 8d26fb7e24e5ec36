/* mailscribe-ctl queue: a row for each undelivered record, printed as it is read. */
#include <inttypes.h>
#include <stdio.h>
#include <sysexits.h>

#include "config/destination.h"
#include "ctl/commands.h"
#include "ctl/entries.h"
#include "deliver/route.h"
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

static void list_entry(Listing *listing, StoreDir folder, const EntryId *id)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = store_load(listing->store, folder, id, &error);

    if (entry != NULL && folder == STORE_QUEUE) {
        for (uint32_t i = 0; i < entry->count; i++) {
            if (entry->records[i].status.state != ENTRY_DELIVERED)
                list_record(listing, entry, i);
        }
        return;
    }
    if (entry != NULL)
        entry_verify_mail(entry, &error);
    if (!g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        list_unreadable(listing, folder, id, error);
}

static bool list_all(Listing *listing, GError **error)
{
    if (!store_walk(listing->store, STORE_QUEUE, collect_outages, listing, error))
        return false;
    for (StoreDir folder = STORE_QUEUE; folder <= STORE_DAMAGED; folder++) {
        g_autoptr(GArray) ids = entries_list(listing->store, folder, error);

        if (ids == NULL)
            return false;
        for (guint i = 0; i < ids->len; i++)
            list_entry(listing, folder, &g_array_index(ids, EntryId, i));
    }
    return true;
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
