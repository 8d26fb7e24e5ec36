/* See entries.h. */
#include "ctl/entries.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "daemon/control.h"
#include "deliver/route.h"
#include "spool/slots.h"
#include "spool/spool.h"
#include "util/state.h"
#include "util/utc.h"

static bool become_owner(const Store *store, GError **error)
{
    struct stat folder;

    if (fstat(store->root, &folder) != 0)
        return report_errno(error, errno, "cannot examine %s", store->path);
    if (geteuid() != 0 || folder.st_uid == 0)
        return true;
    /* Its groups let it write to a Maildir that has a `group`. */
    const struct passwd *owner = getpwuid(folder.st_uid);
    const int grouped =
        owner != NULL ? initgroups(owner->pw_name, folder.st_gid) : setgroups(0, NULL);

    if (grouped != 0 || setgid(folder.st_gid) != 0 || setuid(folder.st_uid) != 0)
        return report_errno(error, errno, "cannot become the owner of %s", store->path);
#ifdef MAILSCRIBE_SANITIZED
    /* The leak checker traces the process, which a change of user forbids. */
    prctl(PR_SET_DUMPABLE, 1);
#endif
    return true;
}

Store *entries_open(const Config *config, GError **error)
{
    g_autoptr(Store) store = store_open(config->state_dir, false, error);

    return store != NULL && become_owner(store, error) ? g_steal_pointer(&store) : NULL;
}

static bool collect(const EntryId *id, void *ids)
{
    g_array_append_vals(ids, id, 1);
    return true;
}

static int by_age(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(EntryId));
}

GArray *entries_list(const Store *store, StoreDir folder, GError **error)
{
    g_autoptr(GArray) ids = g_array_new(FALSE, FALSE, sizeof(EntryId));

    if (!store_walk(store, folder, collect, ids, error))
        return NULL;
    g_array_sort(ids, by_age);
    return g_steal_pointer(&ids);
}

Entry *entries_find(const Store *store, const char *name, bool even_damaged, GError **error)
{
    g_autofree char *upper = g_ascii_strup(name, -1);
    const StoreDir last = even_damaged ? STORE_DAMAGED : STORE_QUEUE;
    /* An entry is in the queue before it leaves its slot, so the slots come first. */
    g_autoptr(GPtrArray) fresh = slots_read(store);
    EntryId id;

    for (guint i = 0; i < fresh->len; i++) {
        if (strcmp(((const Entry *)fresh->pdata[i])->id.text, upper) == 0)
            return g_ptr_array_steal_index(fresh, i);
    }
    for (StoreDir folder = STORE_QUEUE; folder <= last && entry_id_parse(upper, &id); folder++) {
        g_autoptr(GError) trouble = NULL;
        Entry *entry = store_load(store, folder, &id, &trouble);

        if (entry != NULL)
            return entry;
        if (!g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_NOENT)) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return NULL;
        }
    }
    g_set_error_literal(error, G_FILE_ERROR, G_FILE_ERROR_NOENT, "the queue has no such entry");
    return NULL;
}

bool entries_wipe_delivered(Config *config, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    g_autofree char *reply = control_request(config, "settle", &trouble);

    if (reply != NULL)
        return true;
    /* A daemon that was killed has left the slots as they were. One that runs has the lock. */
    Spool *spool = spool_open(config, NULL);

    if (spool == NULL) {
        g_propagate_error(error, g_steal_pointer(&trouble));
        return false;
    }
    const bool settled = spool_settle(spool, error);

    spool_close(spool);
    return settled;
}

static int exit_status_of(const GError *error)
{
    if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
        return EX_NOINPUT;
    if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_ACCES))
        return EX_NOPERM;
    if (g_error_matches(error, STATE_ERROR, STATE_ERROR_DAMAGED) ||
        g_error_matches(error, STATE_ERROR, STATE_ERROR_NEWER))
        return EX_DATAERR;
    return EX_IOERR;
}

int entries_fail(const char *name, const GError *error)
{
    const int status = exit_status_of(error);

    if (name == NULL)
        return terminal_fail(status, "%s", error->message);
    return terminal_fail(status, "%s: %s", name, error->message);
}

json_t *entries_text(const char *text)
{
    g_autofree char *printable = text != NULL ? mailscribe_printable(text) : NULL;

    return printable != NULL ? json_string(printable) : json_null();
}

const char *entries_get(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));

    return value != NULL ? value : "-";
}

json_t *entries_describe_record(const Config *config, const Entry *entry, uint32_t index)
{
    static const char *const states[] = {
        [ENTRY_WAITING] = "waiting", [ENTRY_DELIVERED] = "delivered", [ENTRY_FAILED] = "failed"};
    const EntryRecord *record = &entry->records[index];
    const EntryStatus *status = &record->status;
    const Route route = route_find(config, &record->rule, status->to_alternate);
    const bool tried = status->attempts > 0;
    json_t *row = json_object();

    json_object_set_new(row, "state", json_string(states[status->state]));
    json_object_set_new(row, "rule", entries_text(record->rule.name));
    json_object_set_new(row, "destination", entries_text(route.destination->url));
    json_object_set_new(row, "address", entries_text(route.destination->address));
    json_object_set_new(row, "alternate", json_boolean(status->to_alternate));
    json_object_set_new(row, "unparsed", json_boolean(status->unparsed != UNPARSED_NO));
    json_object_set_new(row, "attempts", json_integer(status->attempts));
    json_object_set_new(row, "last_attempt",
                        tried ? json_integer(status->last_attempt) : json_null());
    json_object_set_new(row, "error",
                        entries_text(status->error[0] != '\0' ? status->error : NULL));
    return row;
}

json_t *entries_describe(const Entry *entry)
{
    const int64_t now = utc_now();
    json_t *row = json_object();

    json_object_set_new(row, "id", json_string(entry->id.text));
    json_object_set_new(row, "queue_id", entries_text(entry->envelope->queue_id));
    json_object_set_new(row, "received", json_integer(entry->envelope->received));
    json_object_set_new(row, "age", json_integer(now - CLAMP(entry->envelope->received, 0, now)));
    json_object_set_new(row, "size", json_integer((json_int_t)entry->mail_size));
    return row;
}

json_int_t entries_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}
