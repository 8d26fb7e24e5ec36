/* See msg.h. Reads the properties of each storage (MS-OXMSG 2.1, 2.4), then walks the storages. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "msg/format.h"
#include "msg/msg.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    TYPE_NULL = 0x0001,
    TYPE_MASK = 0xFFFF,
    TAG_PLACES = 509,      /* a prime */
    EMPTY_STRING_SIZE = 2, /* as an entry gives it */
};

/* A storage that is being read. */
typedef struct {
    MsgJob *job;
    const MsgNames *names;
    const CfbNode *storage;
    size_t header_size;
    CharsetGuess charset; /* of 8-bit strings, which the format does not record */
} MsgSource;

typedef struct {
    uint32_t tag;
    uint64_t value; /* or, in the low half, the size of its stream */
} Entry;

static Cursor open_entries(const MsgSource *source)
{
    GBytes *stream = cfb_stream(source->storage, MSG_PROPERTY_STREAM);
    Cursor entries = stream != NULL ? cursor_over(stream) : cursor_over_memory(NULL, 0);

    /* Some writers give an embedded message the longer header of the top level. */
    if (source->header_size == MSG_EMBEDDED_HEADER_SIZE && entries.size % MSG_ENTRY_SIZE == 0)
        cursor_skip(&entries, MSG_TOP_HEADER_SIZE);
    else
        cursor_skip(&entries, source->header_size);
    return entries;
}

static bool next_entry(Cursor *entries, Entry *entry)
{
    if (cursor_left(entries) < MSG_ENTRY_SIZE)
        return false;
    entry->tag = cursor_u32(entries);
    cursor_skip(entries, sizeof(uint32_t)); /* flags */
    entry->value = cursor_u64(entries);
    return true;
}

/* A tagged 32-bit integer, ahead of the other properties; 0 if there is none. */
static uint32_t peek_int(const MsgSource *source, const MapiKey *key)
{
    Cursor entries = open_entries(source);
    Entry entry;

    while (next_entry(&entries, &entry)) {
        if (entry.tag == msg_tag(key->id, MAPI_INT32))
            return (uint32_t)entry.value;
    }
    return 0;
}

/* Whether the storage is an attachment that holds a message, which is the caller's to read. */
static bool holds_message(const MsgSource *source)
{
    const CfbNode *object = cfb_storage(source->storage, MSG_OBJECT_STORAGE);

    return object != NULL && cfb_stream(object, MSG_PROPERTY_STREAM) != NULL &&
           peek_int(source, PID_ATTACH_METHOD) != MAPI_ATTACH_OLE;
}

static MapiValue scalar_value(MapiType type, uint64_t bits)
{
    const size_t size = mapi_scalar_size(type);

    /* Outlook leaves stale bytes beside a short value, even in a boolean's second byte. */
    if (type == MAPI_BOOLEAN)
        return (MapiValue){.bits = (uint8_t)bits != 0};
    return (MapiValue){.bits = size < sizeof bits ? bits & ((UINT64_C(1) << size * 8) - 1) : bits};
}

/* The caller owns the result. */
static MapiValue stream_value(const MsgSource *source, uint32_t tag, MapiType type, GBytes *data)
{
    size_t size;
    const void *text = g_bytes_get_data(data, &size);
    const CharsetGuess charset = source->charset;

    if (type == MAPI_STRING)
        return (MapiValue){.string = charset_decode(CODEPAGE_UTF16LE, text, size)};
    if (type != MAPI_STRING8)
        return (MapiValue){.bytes = g_bytes_ref(data)};
    if (tag == msg_tag(PID_HTML->id, MAPI_STRING8))
        return (MapiValue){.string = html_decode(text, size, charset.internet, charset.likely)};
    return (MapiValue){.string = charset_decode_guessed(charset, text, size)};
}

static void warn_of(const MsgSource *source, uint32_t tag, const char *fault)
{
    report_warning(source->job->warnings, "property %08X of the .msg %s", tag, fault);
}

/* The caller owns the result. */
static MapiValue read_element(const MsgSource *source, uint32_t tag, MapiType type, uint32_t index)
{
    const MsgName name = msg_element_name(tag, index);
    GBytes *data = cfb_stream(source->storage, name.text);

    if (data != NULL)
        return stream_value(source, tag, type, data);
    g_autoptr(GBytes) nothing = g_bytes_new(NULL, 0);

    warn_of(source, tag, "lacks one of its values");
    return stream_value(source, tag, type, nothing);
}

static bool is_variable(MapiType type)
{
    return type == MAPI_STRING || type == MAPI_STRING8 || type == MAPI_BINARY;
}

static bool read_multiple(const MsgSource *source, uint32_t tag, GBytes *data, const MapiKey *key,
                          MapiProps *props)
{
    const MapiType type = (MapiType)(tag & TYPE_MASK & ~(uint32_t)MAPI_MULTIPLE);
    const size_t size = is_variable(type)   ? msg_length_entry_size(type)
                        : type == MAPI_GUID ? MAPI_GUID_SIZE
                                            : mapi_scalar_size(type);
    Cursor array = cursor_over(data);

    if (size == 0) {
        warn_of(source, tag, "has an unknown type, and is kept as binary");
        mapi_set_binary(props, key, data);
        return true;
    }
    const size_t count = array.size / size;

    if (!msg_count_properties(source->job, count))
        return false;
    g_autofree MapiValue *values = g_new(MapiValue, count + 1);

    for (uint32_t i = 0; i < count; i++) {
        if (is_variable(type))
            values[i] = read_element(source, tag, type, i);
        else if (type == MAPI_GUID)
            values[i].bytes = cursor_bytes(&array, size);
        else
            values[i] = scalar_value(type, cursor_uint(&array, size));
    }
    mapi_take_multiple(props, key, type, values, count);
    return true;
}

static bool read_object(const MsgSource *source, const CfbNode *storage, const MapiKey *key,
                        MapiProps *props)
{
    if (mapi_key_equal(key, PID_ATTACH_DATA) && source->header_size == MSG_ROW_HEADER_SIZE &&
        holds_message(source))
        return true;
    g_autoptr(Rope) file = cfb_write(storage, source->job->error);

    if (file != NULL)
        mapi_take(props, key, MAPI_OBJECT, (MapiValue){.bytes = rope_flatten(file)});
    return file != NULL;
}

static bool is_empty(MapiType type, const MapiValue *value)
{
    if (type == MAPI_STRING || type == MAPI_STRING8)
        return *value->string == '\0';
    return type == MAPI_BINARY && g_bytes_get_size(value->bytes) == 0;
}

/* Takes over the value. An empty one does not displace what came under another type. */
static void take_stored(MapiProps *props, const MapiKey *key, MapiType type, MapiValue value)
{
    const MapiProp *held = mapi_find(props, key);

    if (held != NULL && held->type != MAPI_ERROR && is_empty(type, &value))
        mapi_value_clear(type, &value);
    else
        mapi_take(props, key, type, value);
}

static bool read_stored(const MsgSource *source, const Entry *entry, const MapiKey *key,
                        MapiProps *props)
{
    const MapiType type = (MapiType)(entry->tag & TYPE_MASK);
    const MsgName name = msg_name(MSG_VALUE_PREFIX, entry->tag);
    const CfbNode *storage = type == MAPI_OBJECT ? cfb_storage(source->storage, name.text) : NULL;
    GBytes *data = cfb_stream(source->storage, name.text);

    if (storage != NULL)
        return read_object(source, storage, key, props);
    if (data == NULL) {
        if ((uint32_t)entry->value > EMPTY_STRING_SIZE)
            warn_of(source, entry->tag, "has no value");
    } else if (is_variable(type) ||
               (type == MAPI_GUID && g_bytes_get_size(data) == MAPI_GUID_SIZE)) {
        take_stored(props, key, type, stream_value(source, entry->tag, type, data));
    } else if ((type & MAPI_MULTIPLE) != 0) {
        return read_multiple(source, entry->tag, data, key, props);
    } else {
        warn_of(source, entry->tag, "has an unknown type or size, and is kept as binary");
        mapi_set_binary(props, key, data);
    }
    return true;
}

/* Of an id that comes with several types, a value beats an error code or an empty value. */
static bool is_replaced_by(const MapiProp *held, MapiType type)
{
    if (held == NULL || held->type == MAPI_ERROR)
        return true;
    if (held->multiple || type == MAPI_ERROR)
        return false;
    return is_empty(held->type, held->values) || (held->type == MAPI_STRING && type == MAPI_STRING);
}

static gint compare_tags(gconstpointer a, gconstpointer b)
{
    return (GPOINTER_TO_UINT(a) > GPOINTER_TO_UINT(b)) -
           (GPOINTER_TO_UINT(a) < GPOINTER_TO_UINT(b));
}

/*
 * A set of tags. One whose place in the table is taken goes to the tree, since a file could choose
 * tags that all collide.
 */
typedef struct {
    uint32_t table[TAG_PLACES]; /* 0 is no tag */
    GTree *others;
} Tags;

static void tags_clear(Tags *tags)
{
    g_clear_pointer(&tags->others, g_tree_unref);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Tags, tags_clear)

static bool is_new(Tags *seen, uint32_t tag)
{
    uint32_t *place = &seen->table[tag % TAG_PLACES];

    if (*place == tag)
        return false;
    if (*place == 0) {
        *place = tag;
        return true;
    }
    if (seen->others == NULL)
        seen->others = g_tree_new(compare_tags);
    const gint before = g_tree_nnodes(seen->others);

    g_tree_insert(seen->others, GUINT_TO_POINTER(tag), NULL);
    return g_tree_nnodes(seen->others) > before;
}

/* `seen` holds the tags already read, so that many entries cannot multiply one stream. */
static bool read_property(const MsgSource *source, const Entry *entry, Tags *seen, MapiProps *props)
{
    const uint16_t id = (uint16_t)(entry->tag >> 16);
    const MapiType type = (MapiType)(entry->tag & TYPE_MASK);
    const MapiKey tagged = {.id = id};
    const MapiKey *key = id < MAPI_FIRST_NAMED_ID ? &tagged : msg_names_key(source->names, id);

    if (type <= (MapiType)TYPE_NULL || !is_new(seen, entry->tag))
        return true;
    if (!msg_count_properties(source->job, 1))
        return false;
    if (key == NULL) {
        warn_of(source, entry->tag, "has no name, and is left out");
        return true;
    }
    if (!is_replaced_by(mapi_find(props, key), type))
        return true;
    if (mapi_scalar_size(type) == 0)
        return read_stored(source, entry, key, props);
    mapi_take(props, key, type, scalar_value(type, entry->value));
    return true;
}

/* The tag that a stream or storage is named for, or 0. */
static uint32_t tag_of(const CfbNode *node)
{
    const size_t prefix = strlen(MSG_VALUE_PREFIX);
    uint32_t tag = 0;

    if (strlen(node->name) != prefix + MSG_HEX_DIGITS ||
        (memcmp(node->name, MSG_VALUE_PREFIX, prefix) != 0 &&
         !text_has_prefix(node->name, MSG_VALUE_PREFIX)))
        return 0;
    for (const char *digits = node->name + prefix; *digits != '\0'; digits += 2) {
        const int pair = text_hex_pair(digits);

        if (pair < 0)
            return 0;
        tag = tag << CHAR_BIT | (uint32_t)pair;
    }
    return mapi_scalar_size((MapiType)(tag & TYPE_MASK)) == 0 ? tag : 0;
}

/* Skips, with a warning, what it cannot make sense of. Fails only past a limit. */
static bool read_properties(const MsgSource *source, MapiProps *props)
{
    g_auto(Tags) seen = {0};
    const GPtrArray *children = source->storage->children;
    Cursor entries = open_entries(source);
    Entry entry;

    while (next_entry(&entries, &entry)) {
        if (!read_property(source, &entry, &seen, props))
            return false;
    }
    if (entries.failed || cursor_left(&entries) > 0) {
        report_warning(source->job->warnings, "the properties of %s are missing or cut short",
                       source->storage->name);
    }
    /* Careless writers store values that they do not list. */
    for (guint i = 0; i < children->len; i++) {
        entry = (Entry){.tag = tag_of(children->pdata[i])};
        if (!read_property(source, &entry, &seen, props))
            return false;
    }
    return true;
}

static MapiMessage *read_message(MsgSource source, size_t depth, bool is_continuation);
static MapiMessage *read_file(MsgJob *job, GBytes *file, size_t depth, bool is_continuation);

bool msg_has_signature(GBytes *data)
{
    return cfb_has_signature(data);
}

/* The tag is an OID. Those of OLE objects differ only in their last two arcs. */
static bool has_ole_tag(const MapiProps *props)
{
    GBytes *tag = mapi_get_binary(props, PID_ATTACH_TAG);

    return tag != NULL && g_bytes_get_size(tag) == sizeof mapi_ole1_tag &&
           memcmp(g_bytes_get_data(tag, NULL), mapi_ole1_tag, sizeof mapi_ole1_tag - 2) == 0;
}

static bool read_attachment(const MsgSource *row, MapiAttachment *attachment, size_t depth)
{
    MsgSource inner = *row;

    if (!read_properties(row, attachment->props))
        return false;
    if (mapi_get_int(attachment->props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_BY_VALUE &&
        has_ole_tag(attachment->props))
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
    if (!holds_message(row))
        return true;
    inner.storage = cfb_storage(row->storage, MSG_OBJECT_STORAGE);
    inner.header_size = MSG_EMBEDDED_HEADER_SIZE;
    attachment->embedded = read_message(inner, depth + 1, false);
    mapi_remove(attachment->props, PID_ATTACH_DATA);
    return attachment->embedded != NULL;
}

/* The storages come sorted by name, and so by number. The header's counts are not needed. */
static bool read_tables(const MsgSource *source, MapiMessage *message, size_t depth)
{
    MsgSource row = *source;
    bool ok = true;

    row.header_size = MSG_ROW_HEADER_SIZE;
    for (guint i = 0; ok && i < source->storage->children->len; i++) {
        row.storage = source->storage->children->pdata[i];
        if (row.storage->children == NULL)
            continue;
        if (text_has_prefix(row.storage->name, MSG_RECIPIENT_PREFIX)) {
            ok = msg_count_rows(row.job, 1, 0) &&
                 read_properties(&row, mapi_message_add_recipient(message));
        } else if (text_has_prefix(row.storage->name, MSG_ATTACHMENT_PREFIX)) {
            ok = msg_count_rows(row.job, 0, 1) &&
                 read_attachment(&row, mapi_message_add_attachment(message), depth);
        }
    }
    return ok;
}

static void move_rows(GPtrArray *to, GPtrArray *from)
{
    g_ptr_array_extend(to, from, NULL, NULL);
    g_ptr_array_set_free_func(from, NULL);
}

/* Puts the rows of the last `count` attachments in their place. */
static bool join_continuations(MsgJob *job, MapiMessage *message, int64_t count, size_t depth)
{
    const guint end = message->attachments->len;
    const guint first = count > 0 && count <= end ? end - (guint)count : end;

    for (guint i = first; i < end; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *file = mapi_get_binary(attachment->props, PID_ATTACH_DATA);

        /* Someone has edited the file. What is there stays attached. */
        if (file == NULL || !cfb_has_signature(file))
            return true;
    }
    for (guint i = first; i < end; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        g_autoptr(MapiMessage) continuation =
            read_file(job, mapi_get_binary(attachment->props, PID_ATTACH_DATA), depth, true);

        if (continuation == NULL)
            return false;
        move_rows(message->recipients, continuation->recipients);
        move_rows(message->attachments, continuation->attachments);
    }
    if (first < end)
        g_ptr_array_remove_range(message->attachments, first, end - first);
    return true;
}

static MapiMessage *read_message(MsgSource source, size_t depth, bool is_continuation)
{
    g_autoptr(MapiMessage) message = mapi_message_new();

    source.charset = charset_guess(peek_int(&source, PID_MESSAGE_CODEPAGE),
                                   peek_int(&source, PID_MESSAGE_LOCALE_ID),
                                   peek_int(&source, PID_INTERNET_CODEPAGE), source.charset.likely);
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, depth, source.job->error) ||
        !read_properties(&source, message->props) || !read_tables(&source, message, depth))
        return NULL;
    const int64_t continuations = mapi_get_int(message->props, PID_CONTINUATIONS, 0);

    mapi_remove(message->props, PID_CONTINUATIONS);
    if (!is_continuation && !join_continuations(source.job, message, continuations, depth))
        return NULL;
    return g_steal_pointer(&message);
}

static MapiMessage *read_file(MsgJob *job, GBytes *file, size_t depth, bool is_continuation)
{
    g_autoptr(CfbNode) root = cfb_read(file, job->error);

    if (root == NULL)
        return NULL;
    if (cfb_stream(root, MSG_PROPERTY_STREAM) == NULL) {
        report_error(job->error, MAILSCRIBE_ERROR_FORMAT,
                     "a compound file, but not an Outlook message");
        return NULL;
    }
    g_autoptr(MsgNames) names = msg_names_read(root);

    return read_message((MsgSource){job, names, root, MSG_TOP_HEADER_SIZE, {0}}, depth,
                        is_continuation);
}

MapiMessage *msg_read(GBytes *file, GPtrArray *warnings, GError **error)
{
    MsgJob job = {.warnings = warnings, .error = error};

    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(file), error))
        return NULL;
    return read_file(&job, file, 0, false);
}
