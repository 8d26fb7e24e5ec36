/*
 * See table.h. A look-up borrows an idle postmap process or starts another, so a key that is slow,
 * or that kills its process, costs only the message that brought it. Each process may hold a
 * connection to a database, so their number is limited, and look-ups take turns.
 */
#include "postfix/table.h"

#include <string.h>

enum {
    /* With this many processes at work, a look-up waits a moment before it starts one more. */
    USUAL_PROCESSES = 2,
    WAIT_MICROSECONDS = 250 * 1000,
    MAX_PROCESSES = 8,
    /* With proxy: the site has asked for few connections. */
    MAX_PROXIED_PROCESSES = 4,
};

struct PostfixTable {
    const PostmapCommand *command;
    char *name;
    guint max_processes;
    GMutex lock;
    GQueue waiting;  /* the GCond of each look-up, first come first */
    GPtrArray *idle; /* of Postmap, the most recently used last */
    guint busy;
};

static const char *const pattern_types[] = {"regexp",  "pcre",      "cidr", "tcp",
                                            "randmap", "socketmap", NULL};
static const char *const fixed_types[] = {
    "btree",    "cdb",     "dbm",      "environ", "hash", "inline",  "ldap",  "lmdb",
    "memcache", "mongodb", "mysql",    "netinfo", "nis",  "nisplus", "pgsql", "sdbm",
    "sqlite",   "static",  "texthash", "unix",    "fail", NULL};
static const char *const wrapping_types[] = {"proxy", "pipemap", "unionmap", NULL};

static bool has_type(const char *name, const char *const *types)
{
    g_autofree char *type = g_strndup(name, strcspn(name, ":"));

    return name[strlen(type)] == ':' && g_strv_contains(types, type);
}

bool postfix_table_is_name(const char *text)
{
    return has_type(text, pattern_types) || has_type(text, fixed_types) ||
           has_type(text, wrapping_types);
}

/* A table of tables takes the keys that its first one takes. */
bool postfix_table_takes_parts(const char *name)
{
    while (has_type(name, wrapping_types)) {
        name = strchr(name, ':');
        name += strspn(name, ":{ \t");
    }
    return !has_type(name, pattern_types);
}

PostfixTable *postfix_table_new(const PostmapCommand *command, const char *name)
{
    PostfixTable *table = g_new0(PostfixTable, 1);

    table->command = command;
    table->name = g_strdup(name);
    table->max_processes = strstr(name, "proxy:") != NULL ? MAX_PROXIED_PROCESSES : MAX_PROCESSES;
    table->idle = g_ptr_array_new_with_free_func((GDestroyNotify)postmap_free);
    g_mutex_init(&table->lock);
    return table;
}

void postfix_table_free(PostfixTable *table)
{
    g_ptr_array_unref(table->idle);
    g_mutex_clear(&table->lock);
    g_free(table->name);
    g_free(table);
}

static void wake_next(PostfixTable *table)
{
    if (table->waiting.head != NULL)
        g_cond_signal(table->waiting.head->data);
}

/* Waits, with the lock held, until `turn` is first and may have a process. False at the time-out.
 */
static bool wait_for_turn(PostfixTable *table, GCond *turn)
{
    const int64_t start = g_get_monotonic_time();
    const int64_t grow_at = start + WAIT_MICROSECONDS;
    const int64_t give_up_at = start + (int64_t)POSTMAP_TIMEOUT_SECONDS * G_USEC_PER_SEC;

    for (int64_t now = start; now < give_up_at; now = g_get_monotonic_time()) {
        const guint allowed = now < grow_at ? USUAL_PROCESSES : table->max_processes;

        if (table->waiting.head->data == turn && (table->idle->len > 0 || table->busy < allowed))
            return true;
        g_cond_wait_until(turn, &table->lock, now < grow_at ? grow_at : give_up_at);
    }
    return false;
}

/* Sets an idle process, or NULL if the caller is to start one. give_back follows either. */
static bool borrow(PostfixTable *table, Postmap **postmap)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);
    GCond turn;

    g_cond_init(&turn);
    g_queue_push_tail(&table->waiting, &turn);

    const bool granted = wait_for_turn(table, &turn);

    g_queue_remove(&table->waiting, &turn);
    g_cond_clear(&turn);
    wake_next(table);
    if (!granted)
        return false;
    table->busy++;
    *postmap =
        table->idle->len > 0 ? g_ptr_array_steal_index(table->idle, table->idle->len - 1) : NULL;
    return true;
}

static void give_back(PostfixTable *table, Postmap *postmap)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);

    if (postmap != NULL)
        g_ptr_array_add(table->idle, postmap);
    /* This ends the processes that a burst has left behind. */
    if (table->idle->len > 1 && !postmap_is_current(table->idle->pdata[0]))
        g_ptr_array_remove_index(table->idle, 0);
    table->busy--;
    wake_next(table);
}

static bool can_be_sent(const char *key)
{
    for (const char *p = key; *p != '\0'; p++)
        if (g_ascii_iscntrl(*p))
            return false;
    return key[0] != '\0' && strlen(key) <= TABLE_MAX_KEY;
}

/* Frees the process if it fails. */
static bool ask(Postmap **postmap, const char *key, char **value, GError **error)
{
    if (*postmap != NULL && !postmap_query(*postmap, key, value, error))
        g_clear_pointer(postmap, postmap_free);
    return *postmap != NULL;
}

bool postfix_table_get(PostfixTable *table, const char *key, char **value, GError **error)
{
    *value = NULL;
    if (!can_be_sent(key))
        return true;

    Postmap *postmap;
    g_autoptr(GError) trouble = NULL;

    if (!borrow(table, &postmap)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_AGAIN,
                    "cannot look in %.200s: it has been busy for %d seconds", table->name,
                    POSTMAP_TIMEOUT_SECONDS);
        return false;
    }
    if (postmap != NULL && !postmap_is_current(postmap))
        g_clear_pointer(&postmap, postmap_free);
    /* A process that has been idle may have lost its server, so a new one has the last word. */
    if (!ask(&postmap, key, value, &trouble) &&
        !g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_AGAIN)) {
        g_clear_error(&trouble);
        postmap = postmap_start(table->command, table->name, &trouble);
        ask(&postmap, key, value, &trouble);
    }
    give_back(table, postmap);
    if (trouble == NULL)
        return true;
    g_propagate_prefixed_error(error, g_steal_pointer(&trouble),
                               "cannot look in %.200s: ", table->name);
    return false;
}
