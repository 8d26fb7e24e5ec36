/* Meetings, tasks, contacts and notices, by way of calendar/calendar.h. See private.h. */
#include <string.h>

#include "calendar/calendar.h"
#include "export/private.h"
#include "import/body.h"
#include "import/import.h"
#include "import/locate.h"
#include "util/report.h"
#include "util/text.h"

static void swap_recipients(MapiMessage *a, MapiMessage *b)
{
    GPtrArray *recipients = a->recipients;

    a->recipients = b->recipients;
    b->recipients = recipients;
}

/* Every recipient gets the same list of attendees, and a changed instance has a list of its own. */
static void drop_blind_copies(MapiMessage *message)
{
    for (guint i = message->recipients->len; i-- > 0;) {
        if (mapi_recipient_type(message->recipients->pdata[i]) == MAPI_RECIPIENT_BCC)
            g_ptr_array_remove_index(message->recipients, i);
    }
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];

        if (attachment->embedded != NULL && !mapi_message_is(attachment->embedded, "REPORT"))
            drop_blind_copies(attachment->embedded);
    }
}

void content_take_outer_headers(ContentBuilder *builder)
{
    MapiMessage *message = builder->message;
    const bool is_report = mapi_message_is(message, "REPORT");

    if (builder->mail == NULL && builder->job->depth > 1 && calendar_is_item(message))
        drop_blind_copies(message);
    if (builder->mail == NULL || !(is_report || calendar_is_item(message) ||
                                   mapi_find(message->props, PID_VERB_RESPONSE) != NULL))
        return;
    g_autoptr(MapiMessage) own_recipients = mapi_message_new();

    /* A report's recipients are those whom it is about, not those to whom it goes. */
    if (is_report)
        swap_recipients(message, own_recipients);
    import_outer_headers(message, builder->mail);
    drop_blind_copies(message);
    if (is_report)
        swap_recipients(message, own_recipients);
}

/* Beside TNEF, the plain body travels as the mail's first part (MS-OXTNEF 5.2.1). */
static char *text_of_mail(const MimePart *part)
{
    while (part->kind == MIME_PART_MULTIPART)
        part = part->children->pdata[0];
    if (!text_equal(part->type, "text/plain") || !import_is_body_text(part))
        return NULL;
    g_autofree char *text = mime_part_text(part);

    return text_is_blank(text) ? NULL : g_strchomp(text_with_newlines(text, "\n"));
}

/* The text around a contact is a covering note, not part of the card. */
static char *body_text(const MapiMessage *message, void *context)
{
    const ContentBuilder *builder = context;
    char *text = content_text_of(builder->job, message);

    if (message != builder->message || builder->mail == NULL)
        return text;
    if (text == NULL && !mapi_message_is(message, "IPM.Contact") &&
        !mapi_message_is(message, "IPM.DistList"))
        text = text_of_mail(builder->mail);
    g_free(builder->content->description);
    builder->content->description = g_strdup(text);
    return text;
}

static ContentFile *file_of_item(const MapiMessage *message, CalendarItem *item)
{
    g_autofree char *subject = mapi_message_subject(message);
    g_autofree char *name = content_titled_name(
        subject, item->method != NULL ? "calendar" : "contact", item->extension);
    const size_t size = strlen(item->text);
    g_autoptr(GBytes) data = g_bytes_new_take(g_steal_pointer(&item->text), size);
    ContentFile *file = content_file_new(name, item->content_type, data, 0);

    file->charset = "utf-8";
    file->method = item->method;
    return file;
}

bool content_add_item(ContentBuilder *builder, GError **error)
{
    g_autoptr(GError) failure = NULL;

    if (!calendar_is_item(builder->message))
        return true;
    g_autoptr(CalendarItem) item =
        calendar_render(builder->message, body_text, builder, builder->job->warnings, &failure);

    builder->content->incomplete |= item == NULL || item->incomplete;
    if (item == NULL) {
        report_warning(builder->job->warnings, "an item of class %s is not converted: %s",
                       mapi_message_class(builder->message), failure->message);
        return true;
    }
    for (guint i = 0; i < item->absorbed->len; i++)
        g_hash_table_add(builder->absorbed, item->absorbed->pdata[i]);
    /* Thunderbird prefers a task to the body, if they are alternatives, and then shows nothing. */
    const bool is_meeting = item->method != NULL && strstr(item->text, "\nBEGIN:VTODO\r") == NULL;
    ContentFile *file = file_of_item(builder->message, item);

    builder->content->item = file;
    if (!is_meeting)
        return content_add_file(builder, file, error);
    builder->content->calendar = file;
    return true;
}

ContentFile *content_take_item(Content *content, const MapiMessage *message)
{
    ContentFile *item = content->item;

    /* A request or a reply is mail, with a sender and a date that matter. */
    if (item == NULL || mapi_message_is(message, "IPM.Schedule") ||
        mapi_message_is(message, "IPM.TaskRequest") ||
        content_count_files(content) > (content->calendar == NULL ? 1 : 0))
        return NULL;
    content->item = NULL;
    return content->calendar != NULL ? g_steal_pointer(&content->calendar)
                                     : g_ptr_array_steal_index(content->files, 0);
}

void content_show_notice(Content *content)
{
    g_autofree char *notice = g_steal_pointer(&content->notice);

    if (notice == NULL)
        return;
    import_body_add_to_text(&content->body, notice, NULL);
    import_body_add_to_html(&content->body, notice, NULL);
}

void content_add_notice(ContentBuilder *builder)
{
    Content *content = builder->content;
    g_autofree char *notice = calendar_notice(builder->message);

    if (text_is_blank(notice))
        return;
    content->notice = g_strconcat(g_strchomp(notice), "\n", NULL);
    content->is_report = mapi_message_is(builder->message, "REPORT");
    if (builder->mail == NULL)
        content_show_notice(content);
}
