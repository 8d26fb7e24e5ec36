/* See file-set.h. The set maps each name to a table from bytes to the value. */
#include "import/file-set.h"

#include "mime/filetype.h"

static char *key_of(const char *name)
{
    g_autofree char *safe = filetype_safe_name(name);

    return g_utf8_casefold(safe != NULL ? safe : "", -1);
}

FileSet *file_set_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                 (GDestroyNotify)g_hash_table_unref);
}

void file_set_add(FileSet *set, const char *name, GBytes *data, void *value)
{
    g_autofree char *key = key_of(name);
    GHashTable *files = g_hash_table_lookup(set, key);

    if (files == NULL) {
        files =
            g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
        g_hash_table_insert(set, g_steal_pointer(&key), files);
    }
    g_hash_table_insert(files, g_bytes_ref(data), value);
}

void *file_set_find(FileSet *set, const char *name, GBytes *data)
{
    g_autofree char *key = g_hash_table_size(set) > 0 ? key_of(name) : NULL;
    GHashTable *files = key != NULL ? g_hash_table_lookup(set, key) : NULL;
    GHashTableIter any;
    void *value = NULL;

    if (files == NULL)
        return NULL;
    if (data != NULL)
        return g_hash_table_lookup(files, data);
    g_hash_table_iter_init(&any, files);
    g_hash_table_iter_next(&any, NULL, &value);
    return value;
}
