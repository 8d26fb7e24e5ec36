/* Makes a mail that carries an invitation (RFC 6047) a meeting message. See private.h. */
#include "calendar/calendar.h"

#include <string.h>

#include "import/compare.h"
#include "import/insert.h"
#include "import/private.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    WORK_PER_BYTE = 32 /* to find the event's text in the body */
};

/* An .ics file that someone attached has no method parameter, and stays a file. */
static bool is_invitation(const MimePart *part)
{
    if (strcmp(part->type, "text/calendar") != 0)
        return false;
    g_autofree char *method = mime_header_parameter(part, "Content-Type", "method");
    g_autofree char *disposition = mime_header_token(part, "Content-Disposition");

    return method != NULL || !text_equal(disposition, "attachment");
}

/* The first one outside attached mail, borrowed, or NULL. */
static const MimePart *find_invitation(const MimePart *part)
{
    const MimePart *found = is_invitation(part) ? part : NULL;

    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len && !found; i++)
        found = find_invitation(part->children->pdata[i]);
    return found;
}

static void remove_file(MapiMessage *message, GBytes *data)
{
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *content = mapi_get_binary(attachment->props, PID_ATTACH_DATA);

        if (content != NULL && g_bytes_equal(content, data)) {
            g_ptr_array_remove_index(message->attachments, i);
            return;
        }
    }
}

static bool shows_text(const Body *body, char *text)
{
    if (body->text == NULL)
        return false;
    size_t work_left = WORK_PER_BYTE * (strlen(body->text) + strlen(text));

    return compare_has(body->text, &(Body){.text = text}, &work_left);
}

/* Most mails repeat the event's text. False if the body is too large to take it. */
static bool show_text(const Draft *draft, char *text)
{
    MapiProps *props = draft->message->props;
    g_auto(Body) body = {0};

    if (!import_read_body(draft->job, props, &body))
        return false;
    if (shows_text(&body, text))
        return true;
    body_add_to_text(&body, NULL, text);
    body_add_to_html(&body, NULL, text);
    import_set_text(props, body.text);
    if (body.html != NULL)
        import_set_html(props, body.html, NULL);
    return true;
}

void import_invitation(const Draft *draft, const MimePart *root)
{
    ImportJob *job = draft->job;
    MapiMessage *message = draft->message;
    const MimePart *part = job->invitations_left > 0 ? find_invitation(root) : NULL;

    if (part == NULL || !text_equal(mapi_message_class(message), "IPM.Note"))
        return;
    const guint files = message->attachments->len;
    g_autoptr(GBytes) data = mime_part_decode(part);
    g_autoptr(GError) failure = NULL;
    g_autofree char *text = NULL;
    const InvitationResult result =
        invitation_store(data, part->codepage, message, &text, &failure);

    job->invitations_left--;
    job->attachments += message->attachments->len - files;
    if (job->failure == NULL)
        limit_check(LIMIT_ATTACHMENTS, job->attachments, &job->failure);
    if (failure != NULL)
        report_warning(job->warnings, "a calendar stays an attached file: %s", failure->message);
    if ((text == NULL || show_text(draft, text)) && result == INVITATION_STORED)
        remove_file(message, data);
}
