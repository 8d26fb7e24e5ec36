/* See address-set.h. */
#include "address/address-set.h"

#include "address/address.h"
#include "address/person.h"
#include "util/report.h"
#include "util/textfile.h"

#include <string.h>

static void group_free(gpointer data)
{
    AddressGroup *group = data;

    g_free(group->text);
    g_free(group->table);
    g_free(group->key);
    g_free(group);
}

AddressSet *address_set_new(ListKind kind)
{
    AddressSet *set = g_new(AddressSet, 1);

    *set = (AddressSet){.kind = kind,
                        .listed = address_keys_new(),
                        .files = g_ptr_array_new_with_free_func((GDestroyNotify)watched_free),
                        .groups = g_ptr_array_new_with_free_func(group_free)};
    return set;
}

void address_set_free(AddressSet *set)
{
    g_hash_table_unref(set->listed);
    g_ptr_array_unref(set->files);
    g_ptr_array_unref(set->groups);
    g_free(set->first_domain);
    g_free(set);
}

static gboolean is_domain_key(gpointer key, G_GNUC_UNUSED gpointer value,
                              G_GNUC_UNUSED gpointer context)
{
    return *(const char *)key == '@';
}

bool address_set_add(AddressSet *set, const char *item)
{
    if (!list_add_item(set->listed, set->kind, item))
        return false;
    if (set->kind == LIST_OF_DOMAINS && set->first_domain == NULL) {
        const char *key = g_hash_table_find(set->listed, is_domain_key, NULL);

        set->first_domain = key != NULL ? g_strdup(key + 1) : NULL;
    }
    return true;
}

static GHashTable *parse_people(const char *path, GStrv lines, GPtrArray *problems)
{
    return list_parse(LIST_OF_PEOPLE, path, lines, problems, problems);
}

static GHashTable *parse_domains(const char *path, GStrv lines, GPtrArray *problems)
{
    return list_parse(LIST_OF_DOMAINS, path, lines, problems, problems);
}

/* A bad line is an error only now. If it turns up later, it is logged and skipped. */
static bool check_lines(ListKind kind, const char *path, GError **error)
{
    g_auto(GStrv) lines = textfile_read_lines(path, error);
    g_autoptr(GPtrArray) errors = g_ptr_array_new_with_free_func(g_free);

    if (lines == NULL)
        return false;
    g_hash_table_unref(list_parse(kind, path, lines, errors, NULL));
    if (errors->len > 0)
        g_set_error_literal(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_FORMAT, errors->pdata[0]);
    return errors->len == 0;
}

bool address_set_add_file(AddressSet *set, const char *path, GError **error)
{
    const WatchedParser parse = set->kind == LIST_OF_PEOPLE ? parse_people : parse_domains;
    Watched *file = check_lines(set->kind, path, error) ? watched_new(path, parse, error) : NULL;

    if (file != NULL)
        g_ptr_array_add(set->files, file);
    return file != NULL;
}

void address_set_add_group(AddressSet *set, const char *text, const char *table, const char *key)
{
    AddressGroup *group = g_new(AddressGroup, 1);

    *group = (AddressGroup){g_strdup(text), g_strdup(table), g_strdup(key), 0};
    g_ptr_array_add(set->groups, group);
}

AddressView *address_set_view(const AddressSet *set)
{
    AddressView *view = watched_tables(set != NULL ? set->files : NULL);

    if (set != NULL)
        g_ptr_array_add(view, g_hash_table_ref(set->listed));
    return view;
}

bool address_view_has(const AddressView *view, const char *key, const char *delimiters)
{
    for (guint i = 0; i < view->len; i++)
        if (person_has_address(view->pdata[i], key, delimiters))
            return true;
    return false;
}

bool address_view_has_login(const AddressView *view, const char *key, const char *delimiters)
{
    for (guint i = 0; i < view->len; i++)
        if (person_has_login(view->pdata[i], key, delimiters))
            return true;
    return false;
}

GPtrArray *address_view_keys(const AddressView *view)
{
    GPtrArray *keys = g_ptr_array_new();

    for (guint i = 0; i < view->len; i++) {
        GHashTableIter iterator;
        gpointer key;

        g_hash_table_iter_init(&iterator, view->pdata[i]);
        while (g_hash_table_iter_next(&iterator, &key, NULL))
            g_ptr_array_add(keys, key);
    }
    return keys;
}
