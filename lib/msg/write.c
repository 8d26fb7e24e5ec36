/* See msg.h. This lays a message out as storages; write-values.c fills them. */
#include "msg/msg.h"

#include <string.h>

#include "msg/continuation.h"
#include "msg/values.h"
#include "util/limit.h"
#include "util/pack.h"
#include "util/report.h"

enum {
    STORE_UNICODE_OK = 0x00040000,
    RESERVED_SIZE = 8
};

static const uint8_t message_clsid[COMPOUND_CLSID_SIZE] = {0x0B, 0x0D, 0x02, 0, 0, 0, 0, 0,
                                                           0xC0, 0,    0,    0, 0, 0, 0, 0x46};

static bool write_message(const MsgTarget *target, const char *storage, const MapiMessage *message,
                          size_t depth);
static Rope *write_file(MsgJob *job, const MapiMessage *message, size_t depth);

/* `name` is that of a new storage in `parent`, or NULL for the parent's own. */
static MsgTarget open_entries(MsgTarget parent, const char *name)
{
    parent.storage = name != NULL ? compound_add_storage(parent.storage, name) : parent.storage;
    parent.entries = g_byte_array_new();
    pack_zeros(parent.entries, RESERVED_SIZE);
    return parent;
}

/* Adds the property stream to its storage, and returns `ok`. */
static bool close_entries(const MsgTarget *target, bool ok)
{
    compound_take_stream(target->storage, MSG_PROPERTY_STREAM, target->entries);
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

        if (prop != skipped[0] && prop != skipped[1] && !msg_write_property(target, prop))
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
    else if (compound_storage(row->storage, MSG_OBJECT_STORAGE) != NULL)
        method = MAPI_ATTACH_OLE;
    else if (method == MAPI_ATTACH_EMBEDDED || method == MAPI_ATTACH_OLE || method == -1)
        method = MAPI_ATTACH_BY_VALUE;
    return msg_write_int(row, PID_ATTACH_METHOD, (uint32_t)method);
}

/* An OLE object that is no storage goes by value (MS-OXMSG 2.2.2), so its tag must say what it is.
 */
static bool write_missing_ole_tag(const MsgTarget *row, const MapiProps *props)
{
    if (mapi_get_int(props, PID_ATTACH_METHOD, -1) != MAPI_ATTACH_OLE ||
        compound_storage(row->storage, MSG_OBJECT_STORAGE) != NULL ||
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
        msg_write_embedded_entry(&row);
        ok = msg_count_properties(row.job, 1) &&
             write_message(&row, MSG_OBJECT_STORAGE, attachment->embedded, depth + 1);
    }
    return close_entries(&row, ok);
}

static bool write_continuation(const MsgTarget *target, const MapiMessage *message,
                               const MsgSplit *split, guint index, size_t depth)
{
    g_autoptr(MapiMessage) continuation = msg_continuation_new(message, split, index);
    g_autoptr(Rope) rope = write_file(target->job, continuation, depth);

    if (rope == NULL)
        return false;
    g_autoptr(GBytes) file = rope_flatten(rope);
    g_autoptr(MapiProps) props = msg_continuation_row(continuation, file);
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
    return ok && (files == 0 || msg_write_int(target, PID_CONTINUATIONS, files));
}

static bool write_message(const MsgTarget *target, const char *storage, const MapiMessage *message,
                          size_t depth)
{
    GError **error = target->job->error;

    if (!limit_check(LIMIT_EMBEDDING_DEPTH, depth, error) ||
        !limit_check(LIMIT_RECIPIENTS, message->recipients->len, error) ||
        !limit_check(LIMIT_ATTACHMENTS, message->attachments->len, error))
        return false;
    const MsgSplit split = msg_split(message);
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
                  msg_write_int(&own, PID_STORE_SUPPORT_MASK, support | STORE_UNICODE_OK) &&
                  write_tables(&own, message, &split, depth));
}

static Rope *write_file(MsgJob *job, const MapiMessage *message, size_t depth)
{
    g_autoptr(CompoundNode) root = compound_new();
    g_autoptr(MsgNames) names = msg_names_new();
    const MsgTarget target = {job, names, root, NULL};

    memcpy(root->clsid, message_clsid, sizeof message_clsid);
    if (!write_message(&target, NULL, message, depth))
        return NULL;
    msg_names_write(names, root);
    return compound_write(root, job->error);
}

Rope *msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error)
{
    MsgJob job = {.warnings = warnings, .error = error};

    return write_file(&job, message, 0);
}
