/* See cfb.h. This is the tree; read.c and write.c are the file. */
#include "cfb/private.h"

#include <string.h>

#include "util/cursor.h"

static void key_append(CfbKey *key, gunichar unit)
{
    if (key->length < CFB_MAX_NAME)
        key->upper[key->length] = (uint16_t)unit;
    key->length++;
}

static CfbKey key_of(const char *name)
{
    CfbKey key = {0};
    size_t ascii = 0;

    /* Nearly every name is ASCII, and each value of a .msg is looked up by one. */
    for (; ascii < CFB_MAX_NAME && (int8_t)name[ascii] > 0; ascii++) {
        const uint8_t c = (uint8_t)name[ascii];

        key.upper[ascii] = (uint16_t)(c - ((uint8_t)(c - 'a') <= 'z' - 'a') * ('a' - 'A'));
    }
    key.length = ascii;
    for (const char *next = name + ascii; *next != '\0'; next = g_utf8_next_char(next)) {
        const gunichar c = g_utf8_get_char(next);

        if (c <= 0xFFFF) {
            key_append(&key, g_unichar_toupper(c));
        } else {
            key_append(&key, 0xD800 + ((c - 0x10000) >> 10));
            key_append(&key, 0xDC00 + (c & 0x3FF));
        }
    }
    return key;
}

static int key_compare(const CfbKey *a, const CfbKey *b)
{
    if (a->length != b->length)
        return a->length < b->length ? -1 : 1;
    for (size_t i = 0; i < MIN(a->length, (size_t)CFB_MAX_NAME); i++) {
        if (a->upper[i] != b->upper[i])
            return a->upper[i] - b->upper[i];
    }
    return 0;
}

gint cfb_compare(gconstpointer a, gconstpointer b)
{
    return key_compare(&(*(const CfbNode *const *)a)->key, &(*(const CfbNode *const *)b)->key);
}

const CfbNode *cfb_sort(GPtrArray *nodes)
{
    g_ptr_array_sort(nodes, cfb_compare);
    for (guint i = 1; i < nodes->len; i++) {
        if (cfb_compare(&nodes->pdata[i - 1], &nodes->pdata[i]) == 0)
            return nodes->pdata[i];
    }
    return NULL;
}

CfbNode *cfb_new(void)
{
    CfbNode *root = g_new0(CfbNode, 1);

    root->name = g_strdup(CFB_ROOT_NAME);
    root->children = g_ptr_array_new_with_free_func((GDestroyNotify)cfb_free);
    return root;
}

void cfb_free(CfbNode *root)
{
    if (root == NULL)
        return;
    if (root->children != NULL)
        g_ptr_array_unref(root->children);
    g_bytes_unref(root->data);
    g_free(root->name);
    g_free(root);
}

void cfb_graft(CfbNode *storage, const char *name, CfbNode *root)
{
    g_free(root->name);
    root->name = g_strdup(name);
    root->key = key_of(name);
    g_ptr_array_add(storage->children, root);
    storage->sorted = false;
}

CfbNode *cfb_add_storage(CfbNode *storage, const char *name)
{
    CfbNode *child = cfb_new();

    cfb_graft(storage, name, child);
    return child;
}

void cfb_add_stream(CfbNode *storage, const char *name, GBytes *data)
{
    CfbNode *child = g_new0(CfbNode, 1);

    child->data = g_bytes_ref(data);
    cfb_graft(storage, name, child);
}

void cfb_take_stream(CfbNode *storage, const char *name, GByteArray *data)
{
    g_autoptr(GBytes) bytes = g_byte_array_free_to_bytes(data);

    cfb_add_stream(storage, name, bytes);
}

static const CfbNode *find_child(const CfbNode *storage, const char *name)
{
    const CfbNode wanted = {.key = key_of(name)};
    const CfbNode *pointer = &wanted;
    const GPtrArray *children = storage->children;

    if (storage->sorted && children->len > 0) {
        const CfbNode *const *found =
            bsearch(&pointer, children->pdata, children->len, sizeof pointer, cfb_compare);

        return found != NULL ? *found : NULL;
    }
    for (guint i = 0; i < children->len; i++) {
        if (cfb_compare(&pointer, &children->pdata[i]) == 0)
            return children->pdata[i];
    }
    return NULL;
}

const CfbNode *cfb_storage(const CfbNode *storage, const char *name)
{
    const CfbNode *child = find_child(storage, name);

    return child != NULL && child->children != NULL ? child : NULL;
}

GBytes *cfb_stream(const CfbNode *storage, const char *name)
{
    const CfbNode *child = find_child(storage, name);

    return child != NULL ? child->data : NULL;
}

bool cfb_has_signature(GBytes *data)
{
    static const uint8_t signature[] = {0xD0, 0xCF, 0x11, 0xE0, 0xA1, 0xB1, 0x1A, 0xE1};
    Cursor cursor = cursor_over(data);

    return cursor_match(&cursor, signature, sizeof signature);
}
