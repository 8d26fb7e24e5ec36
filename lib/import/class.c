/*
 * Gives a mail the message class, and the properties, by which Outlook knows S/MIME, an invitation
 * or a report. See private.h.
 */
#include <string.h>

#include "calendar/calendar.h"
#include "import/body.h"
#include "import/compare.h"
#include "import/private.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    WORK_PER_BYTE = 32, /* to find the event's text in the body */
    /* Of a larger status part, the rest is only in the body and the attachment. */
    MAX_STATUS_SIZE = 256 * 1024,
    FAILED = 0, /* the first of the `actions` */
    ANY_DETAIL = -1,
    NO_DIAGNOSTIC = -1
};

/*
 * Signed and encrypted mail as Outlook stores it (MS-OXOSMIME): one attachment that holds all of
 * the protected content.
 */

static bool is_pkcs7(const char *type, const char *kind)
{
    g_autofree char *standard = g_strconcat("application/pkcs7-", kind, NULL);
    g_autofree char *early = g_strconcat("application/x-pkcs7-", kind, NULL);

    return text_equal(type, standard) || text_equal(type, early);
}

/* S/MIME only: Outlook cannot check OpenPGP, so such mail is stored as ordinary parts. */
static bool is_clear_signed(const MimePart *root)
{
    if (root->kind != MIME_PART_MULTIPART || strcmp(root->type, "multipart/signed") != 0)
        return false;
    /* Outlook would not show a third part. */
    return root->children->len == 2 &&
           is_pkcs7(((const MimePart *)root->children->pdata[1])->type, "signature");
}

static bool is_opaque(const MimePart *root)
{
    if (!g_str_has_prefix(root->type, "application/"))
        return false;
    g_autofree char *kind = mime_header_parameter(root, "Content-Type", "smime-type");
    g_autofree char *name = mime_header_filename(root);

    if (strcmp(root->type, "application/octet-stream") == 0)
        return text_equal(name, "smime.p7m");
    return is_pkcs7(root->type, "mime") && !text_equal(kind, "certs-only");
}

/* Restores CRLF, over which the signature was made, in mail that was stored with LF. */
static void append_lines(GString *out, const char *text, size_t size, bool add_cr)
{
    const char *end = text + size;

    for (const char *lf; add_cr && (lf = memchr(text, '\n', (size_t)(end - text))) != NULL;
         text = lf + 1) {
        g_string_append_len(out, text, lf - text);
        g_string_append(out, lf > text && lf[-1] == '\r' ? "\n" : "\r\n");
    }
    g_string_append_len(out, text, end - text);
}

static void attach_signed_entity(const Draft *draft, const MimePart *root)
{
    const char *mail = g_bytes_get_data(root->source, NULL);
    const MimeHeader *type = mime_header_find(root, "Content-Type");
    const size_t size = root->end - root->body;
    const bool add_cr = strcmp(mime_part_newline(root), "\n") == 0;
    GString *text = g_string_sized_new(size);

    append_lines(text, mail + type->start, type->end - type->start, true);
    g_string_append(text, "\r\n");
    const size_t header_size = text->len;

    append_lines(text, mail + root->body, size, add_cr);
    g_autoptr(GBytes) entity = g_string_free_to_bytes(text);
    g_autoptr(GBytes) raw = mime_part_raw(root);
    g_autoptr(GBytes) body =
        g_bytes_new_from_bytes(entity, header_size, g_bytes_get_size(entity) - header_size);

    decoding_log_add(draft->job->log, DECODING_LINE_ENDS, raw, body);
    import_attach_file(draft, "smime.p7m", "multipart/signed", entity);
}

const MimePart *import_smime(Draft *draft, const MimePart *root)
{
    MapiProps *props = draft->message->props;

    if (is_clear_signed(root)) {
        mapi_set_string(props, PID_MESSAGE_CLASS, "IPM.Note.SMIME.MultipartSigned");
        attach_signed_entity(draft, root);
        /* Outlook does not need a body, but search engines do. */
        draft->text_only = true;
        return root->children->pdata[0];
    }
    if (!is_opaque(root))
        return root;
    g_autofree char *type = mime_header_value(root, "Content-Type");
    g_autoptr(GBytes) content = import_decode(draft, root);

    mapi_set_string(props, PID_MESSAGE_CLASS, "IPM.Note.SMIME");
    mapi_set_string(props, PID_CONTENT_TYPE, type);
    import_attach_file(draft, "smime.p7m", root->type, content);
    return NULL;
}

/* A mail that carries an invitation (RFC 6047) becomes a meeting message. */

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

    if (!import_read_bounded_body(draft->job, props, &body))
        return false;
    if (shows_text(&body, text))
        return true;
    import_body_add_to_text(&body, NULL, text);
    import_body_add_to_html(&body, NULL, text);
    import_set_text(props, body.text);
    if (body.html != NULL)
        import_set_html(props, body.html);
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
    const CalendarStored result =
        calendar_store_invitation(data, part->codepage, message, &text, &failure);

    job->invitations_left--;
    job->attachments += message->attachments->len - files;
    if (job->failure == NULL)
        limit_check(LIMIT_ATTACHMENTS, job->attachments, &job->failure);
    if (failure != NULL)
        report_warning(job->warnings, "a calendar stays an attached file: %s", failure->message);
    if (text != NULL && !show_text(draft, text))
        return;
    /* The properties now hold all that the calendar did. */
    if (result == CALENDAR_STORED)
        remove_file(message, data);
}

/* Delivery reports (RFC 3464) and read receipts (RFC 8098), by MS-OXCMAIL 2.2.3.7. */

/* The worst first. `status` stands in for a Status field that is missing or malformed. */
static const struct {
    const char *action;
    const char *class;
    const char *status;
} actions[] = {
    {"failed", "REPORT.IPM.Note.NDR", "5.0.0"},
    {"delayed", "REPORT.IPM.Note.Delayed.DR", "4.0.0"},
    {"relayed", "REPORT.IPM.Note.Relayed.DR", "2.0.0"},
    {"expanded", "REPORT.IPM.Note.Expanded.DR", "2.0.0"},
    {"delivered", "REPORT.IPM.Note.DR", "2.0.0"},
};

/* The X.400 codes for a status's subject and detail, by which Outlook words the report. */
static const struct {
    int8_t subject;
    int8_t detail;
    int8_t diagnostic;
    int8_t reason;
} x400_codes[] = {
    {1, 1, 35, 1},
    {1, 2, 48, 0},
    {1, 3, 32, 0},
    {1, 4, 1, 0},
    {1, 6, 40, 0},
    {1, ANY_DETAIL, 0, 0},
    {2, 2, 13, 0},
    {2, 3, 13, 0},
    {2, 4, 30, 0},
    {2, ANY_DETAIL, 38, 0},
    {3, 2, NO_DIAGNOSTIC, 0},
    {3, 3, 18, 0},
    {3, 4, 13, 0},
    {3, 5, 18, 0},
    {3, ANY_DETAIL, 38, 0},
    {4, 0, NO_DIAGNOSTIC, 0},
    {4, 3, NO_DIAGNOSTIC, 6},
    {4, 4, NO_DIAGNOSTIC, 0},
    {4, 6, 3, 0},
    {4, 7, 5, 0},
    {4, 8, 3, 0},
    {4, ANY_DETAIL, 2, 0},
    {5, 3, 16, 0},
    {5, 4, 11, 0},
    {5, ANY_DETAIL, 17, 0},
    {6, 2, 9, 0},
    {6, 3, 8, 0},
    {6, 4, 25, 0},
    {6, 5, NO_DIAGNOSTIC, 2},
    {6, ANY_DETAIL, 15, 0},
    {7, 1, 29, 0},
    {7, 2, 28, 0},
    {7, 3, 26, 0},
    {7, ANY_DETAIL, 46, 0},
};

typedef struct {
    MapiMessage *message;
    size_t worst; /* an index into `actions`; the message's rows are those with that action */
} Report;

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

/* The "5.1.1" at the start of `text`, or NULL. The caller frees the result. */
static char *status_code(const char *text)
{
    const char *at = text;

    for (int i = 0; at != NULL && i < 3; i++) {
        const size_t digits = strspn(at, G_CSET_DIGITS);

        if (digits == 0 || digits > (i == 0 ? 1 : 3) || (i < 2 && at[digits] != '.'))
            return NULL;
        at += digits + (i < 2);
    }
    return at != NULL ? g_strndup(text, (size_t)(at - text)) : NULL;
}

/* The number after the dot at `dot`. One above 9 counts as 0. */
static int status_digit(const char *dot)
{
    const gint64 number = g_ascii_strtoll(dot + 1, NULL, 10);

    return number <= 9 ? (int)number : 0;
}

static void set_codes(MapiProps *row, const char *status)
{
    const int subject = status_digit(strchr(status, '.'));
    const int detail = status_digit(strrchr(status, '.'));
    size_t i = 0;

    while (i < G_N_ELEMENTS(x400_codes) &&
           (x400_codes[i].subject != subject ||
            (x400_codes[i].detail != detail && x400_codes[i].detail != ANY_DETAIL)))
        i++;
    const bool listed = i < G_N_ELEMENTS(x400_codes);

    mapi_set_int(row, PID_NON_DELIVERY_REPORT_STATUS_CODE,
                 g_ascii_digit_value(status[0]) * 100 + subject * 10 + detail);
    mapi_set_int(row, PID_NON_DELIVERY_REPORT_DIAG_CODE,
                 listed ? x400_codes[i].diagnostic : NO_DIAGNOSTIC);
    mapi_set_int(row, PID_NON_DELIVERY_REPORT_REASON_CODE, listed ? x400_codes[i].reason : 0);
}

/* As "<mx.example.net #5.1.1 smtp; 550 no such mailbox>". The caller frees the result. */
static char *supplementary_info(const MimePart *fields, const char *server, const char *status)
{
    g_autofree char *given = mime_header_value(fields, "X-Supplementary-Info");
    g_autofree char *diagnostic = mime_header_value(fields, "Diagnostic-Code");
    const bool diagnosed = !text_is_blank(diagnostic);

    if (!text_is_blank(given))
        return text_one_line(given);
    g_autofree char *info = g_strdup_printf("<%s #%s%s%s>", server != NULL ? server : "", status,
                                            diagnosed ? " " : "", diagnosed ? diagnostic : "");

    return text_one_line(info);
}

/* The address that a group of fields is about, or NULL. The caller frees the result. */
static char *reported_address(const MimePart *fields)
{
    static const char *const names[] = {"Final-Recipient", "Original-Recipient"};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        g_autofree char *address = typed_field(fields, names[i]);

        if (address != NULL && *g_strstrip(g_strdelimit(address, "<>", ' ')) != '\0')
            return g_steal_pointer(&address);
    }
    return NULL;
}

static void add_row(const Report *report, const MimePart *fields, const char *address)
{
    g_autofree char *name = mime_header_text(fields, "X-Display-Name");
    g_autofree char *server = typed_field(fields, "Remote-MTA");
    g_autofree char *field = mime_header_value(fields, "Status");
    g_autofree char *given = status_code(field);
    const char *status = given != NULL ? given : actions[report->worst].status;
    g_autofree char *info = supplementary_info(fields, server, status);
    MapiProps *row = import_add_recipient(report->message, MAPI_RECIPIENT_TO, name, address);
    int64_t sent;

    set_codes(row, status);
    mapi_set_string(row, PID_REMOTE_MESSAGE_TRANSFER_AGENT, server);
    mapi_set_string(row, PID_SUPPLEMENTARY_INFO, info);
    if (!mapi_get_time(report->message->props, PID_CLIENT_SUBMIT_TIME, &sent))
        return;
    mapi_set_time(row, PID_REPORT_TIME, sent);
    if (report->worst != FAILED)
        mapi_set_time(row, PID_DELIVER_TIME, sent);
}

static void read_delivery(Report *report, const MimePart *fields)
{
    MapiProps *props = report->message->props;
    g_autofree char *reporter = mime_header_value(fields, "Reporting-MTA");
    g_autofree char *action = mime_header_value(fields, "Action");
    g_autofree char *address = reported_address(fields);
    size_t rank = 0;

    mapi_set_string(props, PID_REPORTING_MESSAGE_TRANSFER_AGENT, reporter);
    while (rank < G_N_ELEMENTS(actions) && !text_has_prefix(action, actions[rank].action))
        rank++;
    if (rank == G_N_ELEMENTS(actions) || rank > report->worst)
        return;
    if (rank < report->worst) {
        g_autofree char *diagnosis = typed_field(fields, "Diagnostic-Code");

        report->worst = rank;
        g_ptr_array_set_size(report->message->recipients, 0);
        mapi_set_string(props, PID_MESSAGE_CLASS, actions[rank].class);
        mapi_set_string(props, PID_SUPPLEMENTARY_INFO, diagnosis != NULL ? diagnosis : "");
    }
    if (address != NULL)
        add_row(report, fields, address);
}

static void read_disposition(MapiProps *props, const MimePart *fields)
{
    g_autofree char *disposition = typed_field(fields, "Disposition");
    g_autofree char *address = reported_address(fields);
    g_autofree char *id = mime_header_value(fields, "Original-Message-ID");
    const bool read = text_has_prefix(disposition, "displayed") ||
                      text_has_prefix(disposition, "dispatched") ||
                      text_has_prefix(disposition, "processed");

    if (disposition == NULL)
        return;
    mapi_set_string(props, PID_MESSAGE_CLASS,
                    read ? "REPORT.IPM.Note.IPNRN" : "REPORT.IPM.Note.IPNNRN");
    mapi_set_string(props, PID_ORIGINAL_DISPLAY_TO, address);
    mapi_set_string(props, PID_ORIGINAL_MESSAGE_ID, id);
}

/* The status is groups of fields that look like headers, with blank lines between. */
static void read_status(Report *report, const MimePart *part)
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
            read_delivery(report, fields);
        else
            read_disposition(report->message->props, fields);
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
    MapiMessage *message = draft->message;
    int64_t sent;

    if (strcmp(root->type, "multipart/report") != 0 || message->attachments->len == 0)
        return;
    Report report = {message, G_N_ELEMENTS(actions)};

    for (guint i = 0; i < root->children->len; i++) {
        if (import_is_report_status(root->children->pdata[i])) {
            read_status(&report, root->children->pdata[i]);
            break;
        }
    }
    if (!mapi_message_is(message, "REPORT"))
        return;
    if (report.worst < G_N_ELEMENTS(actions)) {
        import_finish_people(message);
        mapi_set_string(message->props, PID_ORIGINAL_DISPLAY_TO,
                        mapi_get_text(message->props, PID_DISPLAY_TO));
    }
    if (mapi_get_time(message->props, PID_CLIENT_SUBMIT_TIME, &sent))
        mapi_set_time(message->props, PID_REPORT_TIME, sent);
    describe_returned_mail(message);
}
