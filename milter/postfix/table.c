/*
 * See table.h. A look-up borrows an idle postmap process or starts another, so a key that is slow,
 * or that kills its process, costs only the message that brought it.
 */
#include "postfix/table.h"

#include "postfix/postmap.h"

#include <string.h>

enum {
    /* With this many processes at work, a look-up waits a moment before it starts one more. */
    USUAL_PROCESSES = 2,
    WAIT_MICROSECONDS = 50 * 1000,
    MAX_IDLE_PROCESSES = 8,
};

struct PostfixTable {
    char *program;
    char *folder;
    char *name;
    GMutex lock;
    GCond returned;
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

PostfixTable *postfix_table_new(const char *program, const char *folder, const char *name)
{
    PostfixTable *table = g_new0(PostfixTable, 1);

    table->program = g_strdup(program);
    table->folder = g_strdup(folder);
    table->name = g_strdup(name);
    table->idle = g_ptr_array_new_with_free_func((GDestroyNotify)postmap_free);
    g_mutex_init(&table->lock);
    g_cond_init(&table->returned);
    return table;
}

void postfix_table_free(PostfixTable *table)
{
    g_ptr_array_unref(table->idle);
    g_cond_clear(&table->returned);
    g_mutex_clear(&table->lock);
    g_free(table->program);
    g_free(table->folder);
    g_free(table->name);
    g_free(table);
}

/* An idle process, or NULL if the caller is to start one. give_back follows either. */
static Postmap *borrow(PostfixTable *table)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);
    const int64_t deadline = g_get_monotonic_time() + WAIT_MICROSECONDS;

    while (table->idle->len == 0 && table->busy >= USUAL_PROCESSES &&
           g_cond_wait_until(&table->returned, &table->lock, deadline))
        continue;
    table->busy++;
    return table->idle->len > 0 ? g_ptr_array_steal_index(table->idle, table->idle->len - 1) : NULL;
}

static void give_back(PostfixTable *table, Postmap *postmap)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);

    if (postmap != NULL)
        g_ptr_array_add(table->idle, postmap);
    /* This ends the processes that a burst has left behind. */
    if (table->idle->len > MAX_IDLE_PROCESSES ||
        (table->idle->len > 1 && !postmap_is_current(table->idle->pdata[0])))
        g_ptr_array_remove_index(table->idle, 0);
    table->busy--;
    g_cond_signal(&table->returned);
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

    Postmap *postmap = borrow(table);
    g_autoptr(GError) trouble = NULL;

    if (postmap != NULL && !postmap_is_current(postmap))
        g_clear_pointer(&postmap, postmap_free);
    /* A process that has been idle may have lost its server, so a new one has the last word. */
    if (!ask(&postmap, key, value, &trouble) &&
        !g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_AGAIN)) {
        g_clear_error(&trouble);
        postmap = postmap_start(table->program, table->folder, table->name, &trouble);
        ask(&postmap, key, value, &trouble);
    }
    give_back(table, postmap);
    if (trouble == NULL)
        return true;
    g_propagate_prefixed_error(error, g_steal_pointer(&trouble),
                               "cannot look in %.200s: ", table->name);
    return false;
}
