/* See cfb.h. This is the tree; read.c and write.c are the file. */
#include "cfb/private.h"

#include <string.h>

#include "util/cursor.h"

static void key_append(CfbKey *key, gunichar unit)
{
    if (key->length < CFB_MAX_NAME)
        key->upper[key->length] = GUINT16_TO_BE((uint16_t)unit);
    key->length++;
}

/* Nearly every name is ASCII. The fixed count lets the compiler use vectors. */
static bool set_ascii_key(CfbKey *key, const char *name)
{
    uint8_t padded[CFB_MAX_NAME + 1] = {0};
    uint8_t all = 0;

    key->length = strnlen(name, sizeof padded);
    memcpy(padded, name, key->length);
    for (size_t i = 0; i < sizeof padded; i++) {
        const uint8_t c = padded[i];
        const uint8_t upper = (uint8_t)(c - ((uint8_t)(c - 'a') <= 'z' - 'a' ? 'a' - 'A' : 0));

        key->upper[i] = GUINT16_TO_BE(upper);
        all |= c;
    }
    return all < 0x80 && key->length <= CFB_MAX_NAME;
}

static CfbKey key_of(const char *name)
{
    CfbKey key;

    if (set_ascii_key(&key, name))
        return key;
    key = (CfbKey){0};
    for (const char *next = name; *next != '\0'; next = g_utf8_next_char(next)) {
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
    return memcmp(a->upper, b->upper, sizeof a->upper);
}

gint cfb_compare(gconstpointer a, gconstpointer b)
{
    return key_compare(&(*(const CfbNode *const *)a)->key, &(*(const CfbNode *const *)b)->key);
}

static bool is_ascending(const GPtrArray *nodes)
{
    for (guint i = 1; i < nodes->len; i++) {
        if (cfb_compare(&nodes->pdata[i - 1], &nodes->pdata[i]) >= 0)
            return false;
    }
    return true;
}

const CfbNode *cfb_sort(GPtrArray *nodes)
{
    if (is_ascending(nodes))
        return NULL;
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
    CfbNode *child = g_new(CfbNode, 1);

    *child = (CfbNode){.data = g_bytes_ref(data)};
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
