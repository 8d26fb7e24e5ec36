/* See format.h. */
#include "msg/format.h"

#include <string.h>

#include "charset/charset.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/limit.h"

enum {
    GUID_STREAM = 0x0002,
    ENTRY_STREAM = 0x0003,
    STRING_STREAM = 0x0004,
    FIRST_BUCKET = 0x1000,
    BUCKET_COUNT = 0x1F,
    NAME_ENTRY_SIZE = 8,
    SET_MAPI = 1,
    SET_PUBLIC_STRINGS = 2,
    FIRST_STORED_SET = 3,
    /* Each name may bring a set, and a set's index has 15 bits. */
    MAX_NAMES = 0x8000 - FIRST_STORED_SET,
    /* Outlook allows 255. Every use of a name copies it, so there has to be a bound. */
    MAX_NAME_CHARACTERS = 512
};

MsgName msg_name(const char *prefix, uint32_t number)
{
    MsgName name = {0};

    g_assert(strlen(prefix) + MSG_HEX_DIGITS < sizeof name.text);
    char *digits = g_stpcpy(name.text, prefix);

    for (size_t i = MSG_HEX_DIGITS; i-- > 0; number >>= 4)
        digits[i] = "0123456789ABCDEF"[number & 0xF];
    return name;
}

MsgName msg_element_name(uint32_t tag, uint32_t index)
{
    MsgName prefix = msg_name(MSG_VALUE_PREFIX, tag);

    g_strlcat(prefix.text, "-", sizeof prefix.text);
    return msg_name(prefix.text, index);
}

bool msg_count_rows(MsgJob *job, size_t recipients, size_t attachments)
{
    job->recipients += recipients;
    job->attachments += attachments;
    return limit_check(LIMIT_RECIPIENTS, job->recipients, job->error) &&
           limit_check(LIMIT_ATTACHMENTS, job->attachments, job->error);
}

bool msg_count_properties(MsgJob *job, size_t count)
{
    job->properties += count;
    return limit_check(LIMIT_PROPERTIES, job->properties, job->error);
}

/* The named property mapping (MS-OXMSG 2.2.3). */

typedef struct {
    MapiKey key; /* without a set if the entry was unreadable */
    MapiGuid set;
    uint16_t id;
} Name;

struct MsgNames {
    GPtrArray *names;   /* of Name, in the order of their ids */
    GHashTable *by_key; /* the same, as a set; filled for writing only */
};

static void name_free(gpointer data)
{
    Name *name = data;

    g_free((char *)name->key.name);
    g_free(name);
}

MsgNames *msg_names_new(void)
{
    MsgNames *names = g_new0(MsgNames, 1);

    names->names = g_ptr_array_new_with_free_func(name_free);
    names->by_key = g_hash_table_new(mapi_key_hash, mapi_key_equal);
    return names;
}

void msg_names_free(MsgNames *names)
{
    if (names == NULL)
        return;
    g_hash_table_unref(names->by_key);
    g_ptr_array_unref(names->names);
    g_free(names);
}

static Name *add_name(MsgNames *names, const MapiKey *key)
{
    Name *name = g_new0(Name, 1);

    if (key->set != NULL) {
        name->set = *key->set;
        name->key = (MapiKey){&name->set, key->id, g_strdup(key->name)};
    }
    name->id = (uint16_t)(MAPI_FIRST_NAMED_ID + names->names->len);
    g_ptr_array_add(names->names, name);
    return name;
}

static MsgName stream_name(uint32_t id)
{
    return msg_name(MSG_VALUE_PREFIX, msg_tag(id, MAPI_BINARY));
}

static Cursor open_stream(const CfbNode *storage, uint32_t id)
{
    const MsgName name = stream_name(id);
    GBytes *data = storage != NULL ? cfb_stream(storage, name.text) : NULL;

    return data != NULL ? cursor_over(data) : cursor_over_memory(NULL, 0);
}

/* Borrowed, or NULL. */
static const MapiGuid *read_set(Cursor guids, size_t index)
{
    if (index < FIRST_STORED_SET)
        return index == SET_MAPI             ? &PS_MAPI
               : index == SET_PUBLIC_STRINGS ? &PS_PUBLIC_STRINGS
                                             : NULL;
    cursor_seek(&guids, (index - FIRST_STORED_SET) * MAPI_GUID_SIZE);
    return (const MapiGuid *)cursor_take(&guids, MAPI_GUID_SIZE);
}

/* The caller frees the result, which may be NULL. */
static char *read_string(Cursor strings, uint32_t offset)
{
    cursor_seek(&strings, offset);
    const uint32_t size = cursor_u32(&strings);
    const uint8_t *text = cursor_take(&strings, size);

    if (text == NULL || size > MAX_NAME_CHARACTERS * sizeof(uint32_t))
        return NULL;
    return charset_decode(CODEPAGE_UTF16LE, text, size);
}

/* Only the entry stream is read, since some writers leave the hash buckets out. */
MsgNames *msg_names_read(const CfbNode *root)
{
    const CfbNode *storage = cfb_storage(root, MSG_NAME_STORAGE);
    const Cursor guids = open_stream(storage, GUID_STREAM);
    const Cursor strings = open_stream(storage, STRING_STREAM);
    Cursor entries = open_stream(storage, ENTRY_STREAM);
    MsgNames *names = msg_names_new();

    while (cursor_left(&entries) >= NAME_ENTRY_SIZE && names->names->len < MAPI_FIRST_NAMED_ID) {
        const uint32_t number = cursor_u32(&entries);
        const uint16_t kind = cursor_u16(&entries);
        const bool is_string = (kind & 1) != 0;
        g_autofree char *text = is_string ? read_string(strings, number) : NULL;
        const MapiKey key = {is_string && text == NULL ? NULL : read_set(guids, kind >> 1),
                             is_string ? 0 : number, text};

        cursor_skip(&entries, sizeof(uint16_t)); /* repeats its position */
        add_name(names, &key);
    }
    return names;
}

const MapiKey *msg_names_key(const MsgNames *names, uint16_t id)
{
    const guint index = (guint)id - MAPI_FIRST_NAMED_ID;
    const Name *name = index < names->names->len ? names->names->pdata[index] : NULL;

    return name != NULL && name->key.set != NULL ? &name->key : NULL;
}

bool msg_names_can_hold(const MapiKey *key)
{
    if (key->set == NULL)
        return key->id < MAPI_FIRST_NAMED_ID;
    return key->name == NULL || (g_utf8_validate(key->name, -1, NULL) &&
                                 g_utf8_strlen(key->name, -1) <= MAX_NAME_CHARACTERS);
}

bool msg_names_assign(MsgNames *names, const MapiKey *key, uint16_t *id)
{
    if (key->set == NULL) {
        *id = (uint16_t)key->id;
        return true;
    }
    Name *name = g_hash_table_lookup(names->by_key, key);

    if (name == NULL) {
        if (names->names->len == MAX_NAMES)
            return false;
        name = add_name(names, key);
        g_hash_table_add(names->by_key, name);
    }
    *id = name->id;
    return true;
}

typedef struct {
    GByteArray *guids;
    GByteArray *entries;
    GByteArray *strings;
    GByteArray *buckets[BUCKET_COUNT];
    GHashTable *set_indexes; /* keyed by a MapiKey that has only a set */
} Streams;

static guint set_index(Streams *streams, const MapiGuid *set)
{
    const MapiKey key = {.set = set};

    if (mapi_guid_equal(set, &PS_MAPI))
        return SET_MAPI;
    if (mapi_guid_equal(set, &PS_PUBLIC_STRINGS))
        return SET_PUBLIC_STRINGS;
    guint index = GPOINTER_TO_UINT(g_hash_table_lookup(streams->set_indexes, &key));

    if (index == 0) {
        index = FIRST_STORED_SET + streams->guids->len / MAPI_GUID_SIZE;
        pack_data(streams->guids, set, MAPI_GUID_SIZE);
        g_hash_table_insert(streams->set_indexes, g_memdup2(&key, sizeof key),
                            GUINT_TO_POINTER(index));
    }
    return index;
}

/* Returns the offset. */
static uint32_t pack_string(GByteArray *strings, const char *text)
{
    g_autoptr(GBytes) encoded = charset_encode(CODEPAGE_UTF16LE, text);
    const uint32_t offset = strings->len;

    pack_counted(strings, encoded);
    pack_zeros(strings, strings->len % sizeof(uint32_t));
    return offset;
}

/* Outlook uses compressed RTF's CRC here, not the X.25 one that the specification names. */
static uint32_t string_hash(const MapiKey *key)
{
    g_autofree char *lower =
        mapi_guid_equal(key->set, &PS_INTERNET_HEADERS) ? g_utf8_strdown(key->name, -1) : NULL;
    g_autoptr(GBytes) encoded = charset_encode(CODEPAGE_UTF16LE, lower != NULL ? lower : key->name);

    return checksum_crc32(g_bytes_get_data(encoded, NULL), g_bytes_get_size(encoded));
}

static void pack_entry(GByteArray *out, uint32_t number, uint16_t kind, const Name *name)
{
    pack_u32(out, number);
    pack_u16(out, kind);
    pack_u16(out, (uint16_t)(name->id - MAPI_FIRST_NAMED_ID));
}

static void pack_name(Streams *streams, const Name *name)
{
    const MapiKey *key = &name->key;
    const bool is_string = key->name != NULL;
    const uint16_t kind = (uint16_t)(set_index(streams, key->set) << 1 | is_string);
    const uint32_t hash = is_string ? string_hash(key) : key->id;
    GByteArray **bucket = &streams->buckets[(hash ^ kind) % BUCKET_COUNT];

    if (*bucket == NULL)
        *bucket = g_byte_array_new();
    pack_entry(*bucket, hash, kind, name);
    pack_entry(streams->entries, is_string ? pack_string(streams->strings, key->name) : key->id,
               kind, name);
}

static void take_stream(CfbNode *storage, uint32_t id, GByteArray *data)
{
    const MsgName name = stream_name(id);

    if (data != NULL)
        cfb_take_stream(storage, name.text, data);
}

void msg_names_write(const MsgNames *names, CfbNode *root)
{
    CfbNode *storage = cfb_add_storage(root, MSG_NAME_STORAGE);
    g_autoptr(GHashTable) set_indexes =
        g_hash_table_new_full(mapi_key_hash, mapi_key_equal, g_free, NULL);
    Streams streams = {.guids = g_byte_array_new(),
                       .entries = g_byte_array_new(),
                       .strings = g_byte_array_new(),
                       .set_indexes = set_indexes};

    for (guint i = 0; i < names->names->len; i++)
        pack_name(&streams, names->names->pdata[i]);
    take_stream(storage, GUID_STREAM, streams.guids);
    take_stream(storage, ENTRY_STREAM, streams.entries);
    take_stream(storage, STRING_STREAM, streams.strings);
    for (uint32_t i = 0; i < BUCKET_COUNT; i++)
        take_stream(storage, FIRST_BUCKET + i, streams.buckets[i]);
}
