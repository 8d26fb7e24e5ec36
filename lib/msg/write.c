/*
 * See msg.h. Writes each property as an entry and its streams (MS-OXMSG 2.1, 2.4), and lays the
 * message out as storages.
 */
#include <string.h>

#include "charset/charset.h"
#include "msg/format.h"
#include "msg/msg.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"

#define OBJECT_SIZE UINT64_C(0xFFFFFFFF)

enum {
    READABLE_AND_WRITABLE = 0x6,
    /* The reserved half of an object's entry. */
    OBJECT_IS_MESSAGE = 1,
    OBJECT_IS_STORAGE = 4,
    TERMINATOR_SIZE = 2,
    MESSAGE_FLAG_READ = 1,
    STORE_UNICODE_OK = 0x00040000,
    RESERVED_SIZE = 8
};

/* A storage that is being written. */
typedef struct {
    MsgJob *job;
    MsgNames *names;
    CfbNode *storage;
    GByteArray *entries; /* its property stream */
} MsgTarget;

static void add_entry(const MsgTarget *target, uint32_t tag, uint64_t value)
{
    pack_u64(target->entries, (uint64_t)READABLE_AND_WRITABLE << 32 | tag);
    pack_u64(target->entries, value);
}

/* `extra` is what the entry's size counts beyond the stream. */
static void add_stream(const MsgTarget *target, uint32_t tag, GBytes *data, size_t extra)
{
    const MsgName name = msg_name(MSG_VALUE_PREFIX, tag);

    cfb_add_stream(target->storage, name.text, data);
    add_entry(target, tag, (uint32_t)(g_bytes_get_size(data) + extra));
}

/* The entry for an embedded message's storage, which the caller adds. */
static void write_embedded_entry(const MsgTarget *target)
{
    add_entry(target, msg_tag(PID_ATTACH_DATA->id, MAPI_OBJECT),
              (uint64_t)OBJECT_IS_MESSAGE << 32 | OBJECT_SIZE);
}

/* An object that is no sound compound file keeps its bytes, as a binary value. */
static void write_object(const MsgTarget *target, uint16_t id, GBytes *data)
{
    const uint32_t tag = msg_tag(id, MAPI_OBJECT);
    const MsgName name = msg_name(MSG_VALUE_PREFIX, tag);
    g_autoptr(GError) error = NULL;
    CfbNode *object = cfb_read(data, &error);

    if (object == NULL) {
        report_warning(target->job->warnings, "an OLE object is stored as plain data: %s",
                       error->message);
        add_stream(target, msg_tag(id, MAPI_BINARY), data, 0);
        return;
    }
    cfb_graft(target->storage, name.text, object);
    add_entry(target, tag, (uint64_t)OBJECT_IS_STORAGE << 32 | OBJECT_SIZE);
}

/* The caller owns the result. */
static GBytes *encode_string(const char *text)
{
    GBytes *encoded = charset_encode(CODEPAGE_UTF16LE, text);

    g_assert(encoded != NULL); /* the model's strings are valid */
    return encoded;
}

static void write_single(const MsgTarget *target, uint16_t id, const MapiProp *prop)
{
    const uint32_t tag = msg_tag(id, prop->type);

    if (mapi_scalar_size(prop->type) > 0) {
        add_entry(target, tag, prop->values->bits);
    } else if (prop->type == MAPI_STRING) {
        g_autoptr(GBytes) encoded = encode_string(prop->values->string);

        add_stream(target, tag, encoded, TERMINATOR_SIZE);
    } else if (prop->type == MAPI_OBJECT) {
        write_object(target, id, prop->values->bytes);
    } else {
        add_stream(target, tag, prop->values->bytes, 0);
    }
}

/* Gives one value of a multiple string or binary its stream, and returns that stream's size. */
static size_t write_element(const MsgTarget *target, uint32_t tag, const MapiProp *prop,
                            uint32_t index)
{
    const MsgName name = msg_element_name(tag, index);

    if (prop->type != MAPI_STRING) {
        cfb_add_stream(target->storage, name.text, prop->values[index].bytes);
        return g_bytes_get_size(prop->values[index].bytes);
    }
    GByteArray *terminated = g_bytes_unref_to_array(encode_string(prop->values[index].string));

    pack_zeros(terminated, TERMINATOR_SIZE);
    const size_t size = terminated->len;

    cfb_take_stream(target->storage, name.text, terminated);
    return size;
}

/* Three types have no multiple form here, and take one of the same layout. */
static MapiType multiple_type(MapiType type)
{
    switch (type) {
    case MAPI_BOOLEAN:
        return MAPI_INT16;
    case MAPI_ERROR:
        return MAPI_INT32;
    case MAPI_OBJECT:
        return MAPI_BINARY;
    default:
        return type;
    }
}

static bool write_multiple(const MsgTarget *target, uint16_t id, const MapiProp *prop)
{
    const MapiType type = multiple_type(prop->type);
    const uint32_t tag = msg_tag(id, type | MAPI_MULTIPLE);
    const bool has_elements = type == MAPI_STRING || type == MAPI_BINARY;

    if (!msg_count_properties(target->job, prop->count) ||
        (has_elements && !limit_check(LIMIT_STORAGE_ENTRIES, prop->count, target->job->error)))
        return false;
    GByteArray *array = g_byte_array_new();

    for (uint32_t i = 0; i < prop->count; i++) {
        if (has_elements)
            pack_uint(array, write_element(target, tag, prop, i), msg_length_entry_size(type));
        else if (type == MAPI_GUID)
            pack_bytes(array, prop->values[i].bytes);
        else
            pack_uint(array, prop->values[i].bits, mapi_scalar_size(type));
    }
    g_autoptr(GBytes) data = g_byte_array_free_to_bytes(array);

    add_stream(target, tag, data, 0);
    return true;
}

/* Leaves out an empty string, and with a warning what the format cannot name. */
static bool write_property(const MsgTarget *target, const MapiProp *prop)
{
    uint16_t id;

    if (prop->type == MAPI_STRING && !prop->multiple && *prop->values->string == '\0')
        return true;
    if (!msg_names_can_hold(&prop->key)) {
        report_warning(target->job->warnings,
                       "a property is left out of the .msg: its name is missing or too long");
        return true;
    }
    if (!msg_names_assign(target->names, &prop->key, &id)) {
        return report_error(target->job->error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "the message has more named properties than a .msg file can hold");
    }
    if (!msg_count_properties(target->job, 1))
        return false;
    if (prop->multiple)
        return write_multiple(target, id, prop);
    write_single(target, id, prop);
    return true;
}

static bool write_int(const MsgTarget *target, const MapiKey *key, uint32_t value)
{
    MapiValue stored = {.bits = value};
    const MapiProp prop = {.key = *key, .type = MAPI_INT32, .count = 1, .values = &stored};

    return write_property(target, &prop);
}

/*
 * A table holds 2,048 rows. The others go, in order, into continuations: whole .msg files that are
 * the message's last attachments, and that Outlook shows and opens like any other.
 * PID_CONTINUATIONS on the message counts them. Only the writer sets it and the reader removes it,
 * so an attachment from a sender can never pass for one.
 */

/* How many rows stay in the tables, and how many continuations take the rest of each kind. */
typedef struct {
    guint recipients;
    guint attachments;
    guint recipient_files;
    guint attachment_files;
} MsgSplit;

static guint files_for(guint rows)
{
    return (rows + MSG_MAX_ROWS - 1) / MSG_MAX_ROWS;
}

/* The message must be within the limits on recipients and attachments. */
static MsgSplit split_tables(const MapiMessage *message)
{
    const guint attachments = message->attachments->len;
    MsgSplit split = {.recipients = MIN(message->recipients->len, (guint)MSG_MAX_ROWS)};

    split.recipient_files = files_for(message->recipients->len - split.recipients);
    /* Each continuation takes a row of the attachment table itself. */
    for (;; split.attachment_files++) {
        split.attachments =
            MIN(attachments, MSG_MAX_ROWS - split.recipient_files - split.attachment_files);
        if (files_for(attachments - split.attachments) <= split.attachment_files)
            return split;
    }
}

static void borrow_rows(MapiMessage *continuation, GPtrArray *rows, const GPtrArray *all,
                        guint first, const char *kind)
{
    const guint end = MIN(first + MSG_MAX_ROWS, all->len);
    g_autofree char *subject = g_strdup_printf("%s %u to %u of %u", kind, first + 1, end, all->len);

    g_ptr_array_set_free_func(rows, NULL);
    for (guint i = first; i < end; i++)
        g_ptr_array_add(rows, all->pdata[i]);
    mapi_set_string(continuation->props, PID_SUBJECT, subject);
}

/* Continuation number `index`. The caller owns the result, which borrows the rows of `message`. */
static MapiMessage *continuation_new(const MapiMessage *message, const MsgSplit *split, guint index)
{
    MapiMessage *continuation = mapi_message_new();

    mapi_set_string(continuation->props, PID_MESSAGE_CLASS, "IPM.Note");
    mapi_set_int(continuation->props, PID_MESSAGE_FLAGS, MESSAGE_FLAG_READ);
    mapi_set_string(continuation->props, PID_BODY,
                    "An Outlook file holds at most 2,048 recipients and 2,048 attachments. The "
                    "message that this file is attached to has more. Those of this file belong to "
                    "that message; this file was never sent.\r\n");
    if (index < split->recipient_files) {
        borrow_rows(continuation, continuation->recipients, message->recipients,
                    split->recipients + index * MSG_MAX_ROWS, "Recipients");
    } else {
        borrow_rows(continuation, continuation->attachments, message->attachments,
                    split->attachments + (index - split->recipient_files) * MSG_MAX_ROWS,
                    "Attachments");
    }
    return continuation;
}

/* The properties of the attachment that holds it as `file`. The caller owns the result. */
static MapiProps *continuation_row(const MapiMessage *continuation, GBytes *file)
{
    g_autofree char *name =
        g_strconcat(mapi_get_string(continuation->props, PID_SUBJECT), ".msg", NULL);
    MapiProps *row = mapi_props_new();

    mapi_set_string(row, PID_DISPLAY_NAME, name);
    mapi_set_string(row, PID_ATTACH_LONG_FILENAME, name);
    mapi_set_string(row, PID_ATTACH_FILENAME, "more.msg");
    mapi_set_string(row, PID_ATTACH_EXTENSION, ".msg");
    mapi_set_string(row, PID_ATTACH_MIME_TAG, "application/vnd.ms-outlook");
    mapi_set_int(row, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    mapi_set_int(row, PID_RENDERING_POSITION, -1);
    mapi_set_binary(row, PID_ATTACH_DATA, file);
    return row;
}

static const uint8_t message_clsid[CFB_CLSID_SIZE] = {0x0B, 0x0D, 0x02, 0, 0, 0, 0, 0,
                                                      0xC0, 0,    0,    0, 0, 0, 0, 0x46};

static bool write_message(const MsgTarget *target, const char *storage, const MapiMessage *message,
                          size_t depth);
static Rope *write_file(MsgJob *job, const MapiMessage *message, size_t depth);

/* `name` is that of a new storage in `parent`, or NULL for the parent's own. */
static MsgTarget open_entries(MsgTarget parent, const char *name)
{
    parent.storage = name != NULL ? cfb_add_storage(parent.storage, name) : parent.storage;
    parent.entries = g_byte_array_new();
    pack_zeros(parent.entries, RESERVED_SIZE);
    return parent;
}

/* Adds the property stream to its storage, and returns `ok`. */
static bool close_entries(const MsgTarget *target, bool ok)
{
    cfb_take_stream(target->storage, MSG_PROPERTY_STREAM, target->entries);
    return ok;
}

/* All but those of the two keys, which are the caller's to write. Either may be NULL. */
static bool write_props(const MsgTarget *target, const MapiProps *props, const MapiKey *first,
                        const MapiKey *second)
{
    const MapiProp *skipped[] = {first != NULL ? mapi_find(props, first) : NULL,
                                 second != NULL ? mapi_find(props, second) : NULL};

    for (size_t i = 0; i < mapi_props_count(props); i++) {
        const MapiProp *prop = mapi_props_at(props, i);

        if (prop != skipped[0] && prop != skipped[1] && !write_property(target, prop))
            return false;
    }
    return true;
}

static bool write_recipient(const MsgTarget *message, const MapiProps *recipient, guint index)
{
    const MsgName name = msg_name(MSG_RECIPIENT_PREFIX, index);
    const MsgTarget row = open_entries(*message, name.text);

    return close_entries(&row, write_props(&row, recipient, NULL, NULL));
}

/* Outlook refuses a file in which the method does not fit what was written. */
static bool write_method(const MsgTarget *row, const MapiAttachment *attachment)
{
    int64_t method = mapi_get_int(attachment->props, PID_ATTACH_METHOD, -1);

    if (attachment->embedded != NULL)
        method = MAPI_ATTACH_EMBEDDED;
    else if (cfb_storage(row->storage, MSG_OBJECT_STORAGE) != NULL)
        method = MAPI_ATTACH_OLE;
    else if (method == MAPI_ATTACH_EMBEDDED || method == MAPI_ATTACH_OLE || method == -1)
        method = MAPI_ATTACH_BY_VALUE;
    return write_int(row, PID_ATTACH_METHOD, (uint32_t)method);
}

/* An OLE object that is no storage goes by value (MS-OXMSG 2.2.2), so its tag must mark it. */
static bool write_missing_ole_tag(const MsgTarget *row, const MapiProps *props)
{
    if (mapi_get_int(props, PID_ATTACH_METHOD, -1) != MAPI_ATTACH_OLE ||
        cfb_storage(row->storage, MSG_OBJECT_STORAGE) != NULL ||
        mapi_find(props, PID_ATTACH_TAG) != NULL)
        return true;
    g_autoptr(MapiProps) tag = mapi_props_new();

    mapi_set_data(tag, PID_ATTACH_TAG, mapi_ole1_tag, sizeof mapi_ole1_tag);
    return write_props(row, tag, NULL, NULL);
}

static bool write_attachment(const MsgTarget *message, const MapiAttachment *attachment,
                             guint index, size_t depth)
{
    const MsgName name = msg_name(MSG_ATTACHMENT_PREFIX, index);
    const MsgTarget row = open_entries(*message, name.text);
    const bool embeds = attachment->embedded != NULL;
    bool ok =
        write_props(&row, attachment->props, PID_ATTACH_METHOD, embeds ? PID_ATTACH_DATA : NULL) &&
        write_method(&row, attachment) && write_missing_ole_tag(&row, attachment->props);

    if (ok && embeds) {
        write_embedded_entry(&row);
        ok = msg_count_properties(row.job, 1) &&
             write_message(&row, MSG_OBJECT_STORAGE, attachment->embedded, depth + 1);
    }
    return close_entries(&row, ok);
}

static bool write_continuation(const MsgTarget *target, const MapiMessage *message,
                               const MsgSplit *split, guint index, size_t depth)
{
    g_autoptr(MapiMessage) continuation = continuation_new(message, split, index);
    g_autoptr(Rope) rope = write_file(target->job, continuation, depth);

    if (rope == NULL)
        return false;
    g_autoptr(GBytes) file = rope_flatten(rope);
    g_autoptr(MapiProps) props = continuation_row(continuation, file);
    const MapiAttachment attachment = {.props = props};

    report_warning(target->job->warnings, "the tables of the .msg are full, so \"%s\" is attached",
                   mapi_attachment_name(&attachment));
    return write_attachment(target, &attachment, split->attachments + index, depth);
}

static bool write_tables(const MsgTarget *target, const MapiMessage *message, const MsgSplit *split,
                         size_t depth)
{
    const guint files = split->recipient_files + split->attachment_files;
    bool ok = msg_count_rows(target->job, split->recipients, split->attachments + files);

    for (guint i = 0; ok && i < split->recipients; i++)
        ok = write_recipient(target, message->recipients->pdata[i], i);
    for (guint i = 0; ok && i < split->attachments; i++)
        ok = write_attachment(target, message->attachments->pdata[i], i, depth);
    for (guint i = 0; ok && i < files; i++)
        ok = write_continuation(target, message, split, i, depth);
    return ok && (files == 0 || write_int(target, PID_CONTINUATIONS, files));
}

static bool write_message(const MsgTarget *target, const char *storage, const MapiMessage *message,
                          size_t depth)
{
    GError **error = target->job->error;

    if (!limit_check(LIMIT_EMBEDDING_DEPTH, depth, error) ||
        !limit_check(LIMIT_RECIPIENTS, message->recipients->len, error) ||
        !limit_check(LIMIT_ATTACHMENTS, message->attachments->len, error))
        return false;
    const MsgSplit split = split_tables(message);
    const MsgTarget own = open_entries(*target, storage);
    const size_t header_size = storage != NULL ? MSG_EMBEDDED_HEADER_SIZE : MSG_TOP_HEADER_SIZE;
    const uint32_t support = (uint32_t)mapi_get_int(message->props, PID_STORE_SUPPORT_MASK, 0);

    /* The header has the next free row numbers and then the row counts, which are equal. */
    for (int i = 0; i < 2; i++) {
        pack_u32(own.entries, split.recipients);
        pack_u32(own.entries, split.attachments + split.recipient_files + split.attachment_files);
    }
    pack_zeros(own.entries, header_size - own.entries->len);
    return close_entries(
        &own, write_props(&own, message->props, PID_STORE_SUPPORT_MASK, PID_CONTINUATIONS) &&
                  write_int(&own, PID_STORE_SUPPORT_MASK, support | STORE_UNICODE_OK) &&
                  write_tables(&own, message, &split, depth));
}

static Rope *write_file(MsgJob *job, const MapiMessage *message, size_t depth)
{
    g_autoptr(CfbNode) root = cfb_new();
    g_autoptr(MsgNames) names = msg_names_new();
    const MsgTarget target = {job, names, root, NULL};

    memcpy(root->clsid, message_clsid, sizeof message_clsid);
    if (!write_message(&target, NULL, message, depth))
        return NULL;
    msg_names_write(names, root);
    return cfb_write(root, job->error);
}

Rope *msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error)
{
    MsgJob job = {.warnings = warnings, .error = error};

    return write_file(&job, message, 0);
}
