/* See continuation.h. */
#include "msg/continuation.h"

#include "msg/format.h"

enum {
    MESSAGE_FLAG_READ = 1
};

static guint files_for(guint rows)
{
    return (rows + MSG_MAX_ROWS - 1) / MSG_MAX_ROWS;
}

MsgSplit msg_split(const MapiMessage *message)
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

MapiMessage *msg_continuation_new(const MapiMessage *message, const MsgSplit *split, guint index)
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

MapiProps *msg_continuation_row(const MapiMessage *continuation, GBytes *file)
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
