/* See compound.h. This is the tree; compound-read.c and compound-write.c are the file. */
#include "cfb/compound-private.h"

#include <string.h>

#include "util/cursor.h"

static void key_append(CompoundKey *key, gunichar unit)
{
    if (key->length < COMPOUND_MAX_NAME)
        key->upper[key->length] = (uint16_t)unit;
    key->length++;
}

static CompoundKey key_of(const char *name)
{
    CompoundKey key = {0};

    for (const char *next = name; *next != '\0'; next = g_utf8_next_char(next)) {
        const gunichar c = (uint8_t)*next < 0x80 ? (gunichar)*next : g_utf8_get_char(next);

        if (c < 0x80) {
            key_append(&key, c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c);
        } else if (c <= 0xFFFF) {
            key_append(&key, g_unichar_toupper(c));
        } else {
            key_append(&key, 0xD800 + ((c - 0x10000) >> 10));
            key_append(&key, 0xDC00 + (c & 0x3FF));
        }
    }
    return key;
}

static int key_compare(const CompoundKey *a, const CompoundKey *b)
{
    if (a->length != b->length)
        return a->length < b->length ? -1 : 1;
    for (size_t i = 0; i < MIN(a->length, (size_t)COMPOUND_MAX_NAME); i++) {
        if (a->upper[i] != b->upper[i])
            return a->upper[i] - b->upper[i];
    }
    return 0;
}

gint compound_compare(gconstpointer a, gconstpointer b)
{
    return key_compare(&(*(const CompoundNode *const *)a)->key,
                       &(*(const CompoundNode *const *)b)->key);
}

const CompoundNode *compound_sort(GPtrArray *nodes)
{
    g_ptr_array_sort(nodes, compound_compare);
    for (guint i = 1; i < nodes->len; i++) {
        if (compound_compare(&nodes->pdata[i - 1], &nodes->pdata[i]) == 0)
            return nodes->pdata[i];
    }
    return NULL;
}

CompoundNode *compound_new(void)
{
    CompoundNode *root = g_new0(CompoundNode, 1);

    root->name = g_strdup(COMPOUND_ROOT_NAME);
    root->children = g_ptr_array_new_with_free_func((GDestroyNotify)compound_free);
    return root;
}

void compound_free(CompoundNode *root)
{
    if (root == NULL)
        return;
    if (root->children != NULL)
        g_ptr_array_unref(root->children);
    g_bytes_unref(root->data);
    g_free(root->name);
    g_free(root);
}

void compound_graft(CompoundNode *storage, const char *name, CompoundNode *root)
{
    g_free(root->name);
    root->name = g_strdup(name);
    root->key = key_of(name);
    g_ptr_array_add(storage->children, root);
    storage->sorted = false;
}

CompoundNode *compound_add_storage(CompoundNode *storage, const char *name)
{
    CompoundNode *child = compound_new();

    compound_graft(storage, name, child);
    return child;
}

void compound_add_stream(CompoundNode *storage, const char *name, GBytes *data)
{
    CompoundNode *child = g_new0(CompoundNode, 1);

    child->data = g_bytes_ref(data);
    compound_graft(storage, name, child);
}

void compound_take_stream(CompoundNode *storage, const char *name, GByteArray *data)
{
    g_autoptr(GBytes) bytes = g_byte_array_free_to_bytes(data);

    compound_add_stream(storage, name, bytes);
}

static const CompoundNode *find_child(const CompoundNode *storage, const char *name)
{
    const CompoundNode wanted = {.key = key_of(name)};
    const CompoundNode *pointer = &wanted;
    const GPtrArray *children = storage->children;

    if (storage->sorted && children->len > 0) {
        const CompoundNode *const *found =
            bsearch(&pointer, children->pdata, children->len, sizeof pointer, compound_compare);

        return found != NULL ? *found : NULL;
    }
    for (guint i = 0; i < children->len; i++) {
        if (compound_compare(&pointer, &children->pdata[i]) == 0)
            return children->pdata[i];
    }
    return NULL;
}

const CompoundNode *compound_storage(const CompoundNode *storage, const char *name)
{
    const CompoundNode *child = find_child(storage, name);

    return child != NULL && child->children != NULL ? child : NULL;
}

GBytes *compound_stream(const CompoundNode *storage, const char *name)
{
    const CompoundNode *child = find_child(storage, name);

    return child != NULL ? child->data : NULL;
}

bool compound_has_signature(GBytes *data)
{
    static const uint8_t signature[] = {0xD0, 0xCF, 0x11, 0xE0, 0xA1, 0xB1, 0x1A, 0xE1};
    Cursor cursor = cursor_over(data);

    return cursor_match(&cursor, signature, sizeof signature);
}
