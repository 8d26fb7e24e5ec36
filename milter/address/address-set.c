/* See address-set.h. The tables hold keys of three shapes: user@domain, @domain and .domain. */
#include "address/address-set.h"

#include "address/address.h"
#include "base/report.h"
#include "util/textfile.h"

#include <string.h>

struct AddressSet {
    GHashTable *listed;
    GPtrArray *files; /* of Watched */
    char *first_domain;
};

AddressSet *address_set_new(void)
{
    AddressSet *set = g_new0(AddressSet, 1);

    set->listed = address_keys_new();
    set->files = g_ptr_array_new_with_free_func((GDestroyNotify)watched_free);
    return set;
}

void address_set_free(AddressSet *set)
{
    if (set == NULL)
        return;
    g_hash_table_unref(set->listed);
    g_ptr_array_unref(set->files);
    g_free(set->first_domain);
    g_free(set);
}

/* Spaces separate items too, except in "Name <address>". */
static void add_words(GStrvBuilder *items, const char *piece)
{
    const char *bracket = strchr(piece, '<');

    if (bracket != NULL && bracket == strrchr(piece, '<') && g_str_has_suffix(piece, ">") &&
        (piece[0] == '"' || strcspn(piece, "@") > (size_t)(bracket - piece))) {
        g_strv_builder_add(items, piece);
        return;
    }
    g_auto(GStrv) words = textfile_split(piece, " \t");

    for (char **word = words; *word != NULL; word++) {
        textfile_unquote(*word);
        if (**word != '\0' && **word != '(')
            g_strv_builder_add(items, *word);
    }
}

GStrv address_set_split(const char *list)
{
    g_autoptr(GStrvBuilder) items = g_strv_builder_new();
    g_autofree char *inner = g_strdup(list);

    /* Quotes around all of it enclose a list, unless they keep one path with spaces together. */
    bool one_path = textfile_unquote(inner) && strchr(inner, '/') != NULL && !strchr(inner, ',');
    g_auto(GStrv) pieces = textfile_split(one_path ? list : inner, ",;");

    for (char **piece = pieces; *piece != NULL; piece++)
        add_words(items, *piece);
    return g_strv_builder_end(items);
}

static char *domain_key(const char *domain, char mark)
{
    g_autofree char *address = g_strconcat("@", domain, NULL);

    if (g_str_has_suffix(address, "."))
        address[strlen(address) - 1] = '\0';
    if (!address_domain_is_valid(address + 1))
        return NULL;

    char *key = address_key(address);

    key[0] = mark;
    return key;
}

static char *item_key(const char *item)
{
    if (g_str_has_prefix(item, "*@") || g_str_has_prefix(item, "*."))
        item++;
    if (item[0] == '@' || item[0] == '.')
        return domain_key(item + 1, item[0]);
    /* A lone word is more likely a user name or a slip than a domain. */
    if (strchr(item, '@') == NULL)
        return strchr(item, '.') != NULL || g_ascii_strcasecmp(item, "localhost") == 0
                   ? domain_key(item, '@')
                   : NULL;

    g_autofree char *address = address_clean(item);
    bool two_run_together = strchr(item, '"') == NULL && address[0] == '"';

    if (!address_is_valid(address) || two_run_together || strchr(address, '*') != NULL)
        return NULL;
    return address_key(address);
}

bool address_set_add(AddressSet *set, const char *item)
{
    char *key = item_key(item);

    if (key == NULL)
        return false;
    if (key[0] == '@' && set->first_domain == NULL)
        set->first_domain = g_strdup(key + 1);
    g_hash_table_add(set->listed, key);
    return true;
}

GHashTable *address_set_parse(const char *path, GStrv lines, GPtrArray *problems)
{
    GHashTable *table = address_keys_new();

    for (guint i = 0; lines[i] != NULL; i++) {
        textfile_cut_comment(g_strchug(lines[i]), lines[i][0] == ';' ? ";" : "#");

        g_auto(GStrv) items = address_set_split(lines[i]);

        for (char **item = items; *item != NULL; item++) {
            char *key = item_key(*item);

            if (key != NULL)
                g_hash_table_add(table, key);
            else
                report_warning(problems, "%s:%u: expected an address or a domain, not \"%s\"", path,
                               i + 1, *item);
        }
    }
    return table;
}

bool address_set_add_file(AddressSet *set, const char *path, GError **error)
{
    Watched *file = watched_new(path, address_set_parse, error);

    if (file == NULL)
        return false;
    g_ptr_array_add(set->files, file);

    g_autoptr(GPtrArray) problems = watched_take_problems(file);

    if (problems->len > 0)
        g_set_error_literal(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_FORMAT, problems->pdata[0]);
    return problems->len == 0;
}

const GPtrArray *address_set_files(const AddressSet *set)
{
    return set != NULL ? set->files : NULL;
}

const char *address_set_first_domain(const AddressSet *set)
{
    return set != NULL ? set->first_domain : NULL;
}

AddressView *address_set_view(const AddressSet *set)
{
    AddressView *view = watched_tables(address_set_files(set));

    if (set != NULL)
        g_ptr_array_add(view, g_hash_table_ref(set->listed));
    return view;
}

static bool has_key(const AddressView *view, const char *key)
{
    for (guint i = 0; key != NULL && i < view->len; i++)
        if (g_hash_table_contains(view->pdata[i], key))
            return true;
    return false;
}

bool address_view_has(const AddressView *view, const char *key, const char *delimiters)
{
    const char *at = strrchr(key, '@');

    if (at == NULL || view->len == 0)
        return false;
    if (has_key(view, key) || has_key(view, at))
        return true;
    for (const char *dot = strchr(at, '.'); dot != NULL; dot = strchr(dot + 1, '.'))
        if (has_key(view, dot))
            return true;

    g_autofree char *bare = address_without_extension(key, delimiters);

    return has_key(view, bare);
}

void address_view_foreach_domain(const AddressView *view, GFunc visit, void *context)
{
    for (guint i = 0; i < view->len; i++) {
        GHashTableIter iterator;
        gpointer key;

        g_hash_table_iter_init(&iterator, view->pdata[i]);
        while (g_hash_table_iter_next(&iterator, &key, NULL))
            if (*(char *)key == '@')
                visit((char *)key + 1, context);
    }
}
