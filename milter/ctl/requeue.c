/* mailscribe-ctl requeue: makes failed records wait again, for their first destination. */
#include <inttypes.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/client.h"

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
        g_free(ctl_request(config, "flush", &error));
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
