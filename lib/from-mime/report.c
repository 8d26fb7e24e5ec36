/* Delivery reports (RFC 3464) and read receipts (RFC 8098). See draft.h. */
#include <string.h>

#include "base/text.h"
#include "from-mime/draft.h"
#include "mime/header.h"

enum {
    /* Of a larger status part, the rest is only in the body and the attachment. */
    MAX_STATUS_SIZE = 256 * 1024
};

/* The gravest first. */
static const struct {
    const char *action;
    const char *class;
} actions[] = {
    {"failed", "REPORT.IPM.Note.NDR"},        {"delayed", "REPORT.IPM.Note.Delayed"},
    {"delivered", "REPORT.IPM.Note.DR"},      {"relayed", "REPORT.IPM.Note.Relayed"},
    {"expanded", "REPORT.IPM.Note.Expanded"},
};

typedef struct {
    MapiProps *props;
    size_t gravest;  /* an index into `actions` */
    GString *people; /* to whom that happened */
} Findings;

static bool is_delivery_status(const MimePart *part)
{
    return text_equal(part->type, "message/delivery-status") ||
           text_equal(part->type, "message/global-delivery-status");
}

bool import_is_report_status(const MimePart *part)
{
    return is_delivery_status(part) || text_equal(part->type, "message/disposition-notification") ||
           text_equal(part->type, "message/global-disposition-notification");
}

/* A field such as "rfc822; a@example.com" without its type, or NULL. The caller frees it. */
static char *typed_field(const MimePart *fields, const char *name)
{
    g_autofree char *value = mime_header_value(fields, name);
    const char *rest = value != NULL ? strchr(value, ';') : NULL;

    return value != NULL ? text_one_line(rest != NULL ? rest + 1 : value) : NULL;
}

static void read_recipient(Findings *findings, const MimePart *fields)
{
    g_autofree char *action = mime_header_value(fields, "Action");
    g_autofree char *address = typed_field(fields, "Final-Recipient");
    size_t rank = 0;

    while (rank < G_N_ELEMENTS(actions) && !text_has_prefix(action, actions[rank].action))
        rank++;
    if (rank == G_N_ELEMENTS(actions) || rank > findings->gravest)
        return;
    if (rank < findings->gravest) {
        g_autofree char *diagnosis = typed_field(fields, "Diagnostic-Code");

        findings->gravest = rank;
        g_string_truncate(findings->people, 0);
        mapi_set_string(findings->props, PID_MESSAGE_CLASS, actions[rank].class);
        mapi_set_string(findings->props, PID_SUPPLEMENTARY_INFO,
                        diagnosis != NULL ? diagnosis : "");
    }
    if (address != NULL)
        g_string_append_printf(findings->people, "%s%s", findings->people->len > 0 ? "; " : "",
                               address);
}

static void read_disposition(Findings *findings, const MimePart *fields)
{
    g_autofree char *disposition = typed_field(fields, "Disposition");
    g_autofree char *address = typed_field(fields, "Final-Recipient");
    const bool read = text_has_prefix(disposition, "displayed") ||
                      text_has_prefix(disposition, "dispatched") ||
                      text_has_prefix(disposition, "processed");

    if (disposition == NULL)
        return;
    mapi_set_string(findings->props, PID_MESSAGE_CLASS,
                    read ? "REPORT.IPM.Note.IPNRN" : "REPORT.IPM.Note.IPNNRN");
    g_string_assign(findings->people, address != NULL ? address : "");
}

/* The status is groups of fields that look like headers, with blank lines between. */
static void read_status(Findings *findings, const MimePart *part)
{
    g_autoptr(GBytes) status = mime_part_decode(part);
    const char *text = g_bytes_get_data(status, NULL);
    const size_t size = MIN(g_bytes_get_size(status), (size_t)MAX_STATUS_SIZE);

    for (size_t at = 0; at < size;) {
        g_autoptr(GBytes) rest = g_bytes_new_from_bytes(status, at, size - at);
        g_autoptr(MimePart) fields = mime_scan_headers(rest, NULL);
        const char *line_end = memchr(text + at, '\n', size - at);

        if (fields == NULL)
            return;
        if (is_delivery_status(part))
            read_recipient(findings, fields);
        else
            read_disposition(findings, fields);
        at = MAX(at + fields->body, line_end != NULL ? (size_t)(line_end - text) + 1 : size);
    }
}

static void describe_returned_mail(const MapiMessage *message)
{
    const MapiAttachment *last = message->attachments->pdata[message->attachments->len - 1];
    int64_t sent;

    if (last->embedded == NULL)
        return;
    mapi_set_string(message->props, PID_ORIGINAL_SUBJECT,
                    mapi_get_text(last->embedded->props, PID_SUBJECT));
    if (mapi_get_time(last->embedded->props, PID_CLIENT_SUBMIT_TIME, &sent))
        mapi_set_time(message->props, PID_ORIGINAL_SUBMIT_TIME, sent);
}

void import_report(const Draft *draft, const MimePart *root)
{
    const MapiMessage *message = draft->message;
    int64_t sent;

    if (strcmp(root->type, "multipart/report") != 0 || message->attachments->len == 0)
        return;
    g_autoptr(GString) people = g_string_new(NULL);
    Findings findings = {message->props, G_N_ELEMENTS(actions), people};

    for (guint i = 0; i < root->children->len; i++) {
        if (import_is_report_status(root->children->pdata[i])) {
            read_status(&findings, root->children->pdata[i]);
            break;
        }
    }
    if (!mapi_message_is(message, "REPORT"))
        return;
    if (people->len > 0)
        mapi_set_string(message->props, PID_ORIGINAL_DISPLAY_TO, people->str);
    if (mapi_get_time(message->props, PID_CLIENT_SUBMIT_TIME, &sent))
        mapi_set_time(message->props, PID_REPORT_TIME, sent);
    describe_returned_mail(message);
}
