/* See msg.h. This walks a file's storages; read-values.c reads each one. */
#include "msg/msg.h"

#include "charset/charset.h"
#include "msg/values.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

static MapiMessage *read_message(MsgSource source, size_t depth, bool is_continuation);
static MapiMessage *read_file(MsgJob *job, GBytes *file, size_t depth, bool is_continuation);

bool msg_has_signature(GBytes *data)
{
    return compound_has_signature(data);
}

/* The tag is an object identifier. Those of all kinds of OLE object differ only in their last two
 * arcs. */
static bool has_ole_tag(const MapiProps *props)
{
    GBytes *tag = mapi_get_binary(props, PID_ATTACH_TAG);

    return tag != NULL && g_bytes_get_size(tag) == sizeof mapi_ole1_tag &&
           memcmp(g_bytes_get_data(tag, NULL), mapi_ole1_tag, sizeof mapi_ole1_tag - 2) == 0;
}

static bool read_attachment(const MsgSource *row, MapiAttachment *attachment, size_t depth)
{
    MsgSource inner = *row;

    if (!msg_read_properties(row, attachment->props))
        return false;
    if (mapi_get_int(attachment->props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_BY_VALUE &&
        has_ole_tag(attachment->props))
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
    if (!msg_holds_message(row))
        return true;
    inner.storage = compound_storage(row->storage, MSG_OBJECT_STORAGE);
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
                 msg_read_properties(&row, mapi_message_add_recipient(message));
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
        if (file == NULL || !compound_has_signature(file))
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

    source.charset = charset_guess(
        msg_peek_int(&source, PID_MESSAGE_CODEPAGE), msg_peek_int(&source, PID_MESSAGE_LOCALE_ID),
        msg_peek_int(&source, PID_INTERNET_CODEPAGE), source.charset.likely);
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, depth, source.job->error) ||
        !msg_read_properties(&source, message->props) || !read_tables(&source, message, depth))
        return NULL;
    const int64_t continuations = mapi_get_int(message->props, PID_CONTINUATIONS, 0);

    mapi_remove(message->props, PID_CONTINUATIONS);
    if (!is_continuation && !join_continuations(source.job, message, continuations, depth))
        return NULL;
    return g_steal_pointer(&message);
}

static MapiMessage *read_file(MsgJob *job, GBytes *file, size_t depth, bool is_continuation)
{
    g_autoptr(CompoundNode) root = compound_read(file, job->error);

    if (root == NULL)
        return NULL;
    if (compound_stream(root, MSG_PROPERTY_STREAM) == NULL) {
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
