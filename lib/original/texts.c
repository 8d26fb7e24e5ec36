/* See texts.h. */
#include "original/texts.h"

#include <string.h>

enum {
    /* Few enough to end before the charset that an HTML page declares, which is rewritten. */
    OPENING_LETTERS = 16,
    MAX_SCANNED = 128
};

/* Letters and digits are the same whatever the line ends, and in most charsets. */
typedef struct {
    char opening[OPENING_LETTERS];
    size_t size;
} TextKey;

static TextKey text_key(const uint8_t *text, size_t size)
{
    TextKey key = {.size = size};

    for (size_t at = 0, count = 0; at < MIN(size, MAX_SCANNED) && count < OPENING_LETTERS; at++) {
        if (g_ascii_isalnum(text[at]))
            key.opening[count++] = (char)text[at];
    }
    return key;
}

static gint compare_keys(gconstpointer a, gconstpointer b, G_GNUC_UNUSED gpointer data)
{
    const TextKey *left = a;
    const TextKey *right = b;
    const int order = memcmp(left->opening, right->opening, OPENING_LETTERS);

    return order != 0 ? order : (left->size > right->size) - (left->size < right->size);
}

GTree *texts_index_new(const GArray *sources)
{
    GTree *index = g_tree_new_full(compare_keys, NULL, g_free, NULL);

    for (guint i = 0; i < sources->len; i++) {
        Source *source = &g_array_index(sources, Source, i);

        if (source->kind == SOURCE_TEXT) {
            const TextKey key = text_key(source->data, source->size);

            g_tree_insert(index, g_memdup2(&key, sizeof key), source);
        }
    }
    return index;
}

/* SIZE_MAX if there is no node, or if its text starts otherwise. */
static size_t distance(GTreeNode *node, const TextKey *wanted)
{
    const TextKey *key = node != NULL ? g_tree_node_key(node) : NULL;

    if (key == NULL || memcmp(key->opening, wanted->opening, OPENING_LETTERS) != 0)
        return SIZE_MAX;
    return MAX(key->size, wanted->size) - MIN(key->size, wanted->size);
}

const Source *texts_index_take(GTree *index, GBytes *text)
{
    const TextKey wanted = text_key(g_bytes_get_data(text, NULL), g_bytes_get_size(text));
    GTreeNode *larger = g_tree_lower_bound(index, &wanted);
    GTreeNode *smaller = larger != NULL ? g_tree_node_previous(larger) : g_tree_node_last(index);
    GTreeNode *nearest = distance(smaller, &wanted) < distance(larger, &wanted) ? smaller : larger;

    if (distance(nearest, &wanted) == SIZE_MAX)
        return NULL;
    const Source *source = g_tree_node_value(nearest);

    g_tree_remove(index, g_tree_node_key(nearest));
    return source;
}
