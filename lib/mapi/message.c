/* See message.h. */
#include "mapi/message.h"

#include <string.h>

#include "util/text.h"

enum {
    RECIPIENT_TYPE_MASK = 0x0F
};

static void attachment_free(gpointer data)
{
    MapiAttachment *attachment = data;

    if (attachment == NULL)
        return;
    mapi_props_free(attachment->props);
    mapi_message_free(attachment->embedded);
    g_free(attachment);
}

MapiMessage *mapi_message_new(void)
{
    MapiMessage *message = g_new(MapiMessage, 1);

    message->props = mapi_props_new();
    message->recipients = g_ptr_array_new_with_free_func((GDestroyNotify)mapi_props_free);
    message->attachments = g_ptr_array_new_with_free_func(attachment_free);
    return message;
}

void mapi_message_free(MapiMessage *message)
{
    if (message == NULL)
        return;
    mapi_props_free(message->props);
    g_ptr_array_unref(message->recipients);
    g_ptr_array_unref(message->attachments);
    g_free(message);
}

MapiProps *mapi_message_add_recipient(MapiMessage *message)
{
    MapiProps *recipient = mapi_props_new();

    g_ptr_array_add(message->recipients, recipient);
    return recipient;
}

MapiAttachment *mapi_message_add_attachment(MapiMessage *message)
{
    MapiAttachment *attachment = g_new0(MapiAttachment, 1);

    attachment->props = mapi_props_new();
    g_ptr_array_add(message->attachments, attachment);
    return attachment;
}

const char *mapi_message_class(const MapiMessage *message)
{
    const char *name = mapi_get_text(message->props, PID_MESSAGE_CLASS);

    return name != NULL ? name : "IPM.Note";
}

bool mapi_message_is(const MapiMessage *message, const char *base)
{
    const char *name = mapi_message_class(message);
    const size_t length = strlen(base);

    return text_has_prefix(name, base) && (name[length] == '\0' || name[length] == '.');
}

char *mapi_message_subject(const MapiMessage *message)
{
    const char *subject = mapi_get_text(message->props, PID_SUBJECT);
    const char *prefix = mapi_get_text(message->props, PID_SUBJECT_PREFIX);

    if (subject != NULL)
        return g_strdup(subject);
    return g_strconcat(prefix != NULL ? prefix : "",
                       mapi_get_text(message->props, PID_NORMALIZED_SUBJECT), NULL);
}

MapiRecipientType mapi_recipient_type(const MapiProps *recipient)
{
    const int64_t type =
        mapi_get_int(recipient, PID_RECIPIENT_TYPE, MAPI_RECIPIENT_TO) & RECIPIENT_TYPE_MASK;

    /* An unknown type counts as Bcc, so that it is not revealed to other recipients. */
    return type <= MAPI_RECIPIENT_BCC ? (MapiRecipientType)type : MAPI_RECIPIENT_BCC;
}

const uint8_t mapi_ole1_tag[] = {0x2A, 0x86, 0x48, 0x86, 0xF7, 0x14, 0x03, 0x0A, 0x03, 0x01, 0x01};

const char *mapi_attachment_name(const MapiAttachment *attachment)
{
    static const MapiKey *const keys[] = {PID_ATTACH_LONG_FILENAME, PID_ATTACH_FILENAME,
                                          PID_DISPLAY_NAME, PID_ATTACH_TRANSPORT_NAME};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const char *name = mapi_get_string(attachment->props, keys[i]);

        if (!text_is_blank(name))
            return name;
    }
    return NULL;
}
