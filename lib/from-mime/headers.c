/* The headers other than addresses. See draft.h. */
#include <string.h>

#include "base/base64.h"
#include "base/charset.h"
#include "base/text.h"
#include "from-mime/draft.h"
#include "mime/header.h"

#define UNIX_TIME_OF_1980 INT64_C(315532800)
#define UNIX_TIME_OF_2100 INT64_C(4102444800)

enum {
    MAX_DATE_LEAD = 366 * 24 * 60 * 60,
    MAX_PREFIX_LETTERS = 3,
    MIN_THREAD_INDEX_SIZE = 22,
    IMPORTANCE_NORMAL = 1
};

/* A header whose value starts with one of a few words. The first row that fits counts. */
typedef struct {
    const char *header;
    const char *word;
    int32_t value;
} Choice;

static const Choice importances[] = {
    {"Importance", "low", 0},        {"Importance", "normal", 1},
    {"Importance", "high", 2},       {"X-Priority", "1", 2},
    {"X-Priority", "2", 2},          {"X-Priority", "3", 1},
    {"X-Priority", "4", 0},          {"X-Priority", "5", 0},
    {"X-MSMail-Priority", "low", 0}, {"X-MSMail-Priority", "high", 2},
    {"Priority", "non-urgent", 0},   {"Priority", "urgent", 2},
    {NULL, NULL, IMPORTANCE_NORMAL},
};

static const Choice sensitivities[] = {
    {"Sensitivity", "personal", 1},
    {"Sensitivity", "private", 2},
    {"Sensitivity", "company", 3},
    {"Sensitivity", "confidential", 3},
    {NULL, NULL, 0},
};

static void set_choice(MapiProps *props, const MapiKey *key, const MimePart *mail,
                       const Choice *choice)
{
    for (; choice->header != NULL; choice++) {
        g_autofree char *value = mime_header_value(mail, choice->header);

        if (text_has_prefix(value, choice->word))
            break;
    }
    if (choice->header != NULL || mapi_find(props, key) == NULL)
        mapi_set_int(props, key, choice->value);
}

/* The length of "Re: " and its like: one to three letters, a colon and spaces. */
static size_t prefix_length(const char *subject)
{
    const char *at = subject;

    for (int i = 0; i < MAX_PREFIX_LETTERS && g_unichar_isalpha(g_utf8_get_char(at)); i++)
        at = g_utf8_next_char(at);
    if (at == subject || at[0] != ':' || at[1] != ' ')
        return 0;
    return (size_t)(at + 1 - subject) + strspn(at + 1, " ");
}

static void import_subject(MapiProps *props, const MimePart *mail)
{
    g_autofree char *text = mime_header_text(mail, "Subject");

    if (text_is_blank(text))
        return;
    g_autofree char *subject = text_one_line(text);
    g_autofree char *prefix = g_strndup(subject, prefix_length(subject));

    mapi_set_string(props, PID_SUBJECT, subject);
    mapi_set_string(props, PID_SUBJECT_PREFIX, prefix);
    mapi_set_string(props, PID_NORMALIZED_SUBJECT, subject + strlen(prefix));
}

static bool is_plausible(int64_t date, int64_t received)
{
    return date >= UNIX_TIME_OF_1980 &&
           (received > 0 ? date - MAX_DATE_LEAD <= received : date < UNIX_TIME_OF_2100);
}

static bool read_date(const MimePart *mail, int64_t received, int64_t *date)
{
    return mime_header_date(mail, "Date", date) && is_plausible(*date, received);
}

/* When the last relay took the mail, or 0. */
static int64_t last_received(const MimePart *mail)
{
    g_autofree char *value = mime_header_value(mail, "Received");
    const char *stamp = value != NULL ? strrchr(value, ';') : NULL;
    int64_t date;

    return stamp != NULL && mime_parse_date(stamp + 1, &date) && is_plausible(date, 0) ? date : 0;
}

/* The time of receipt applies to the outer mail only; an attached mail goes by its own headers. */
static void import_dates(const Draft *draft, const MimePart *mail)
{
    MapiProps *props = draft->message->props;
    int64_t received = draft->depth == 0 ? draft->job->received : 0;
    int64_t sent;

    if (received <= 0)
        received = last_received(mail);
    const int64_t latest = draft->job->received > 0 ? draft->job->received : received;

    if (!read_date(mail, latest, &sent) &&
        !(mapi_get_time(props, PID_CLIENT_SUBMIT_TIME, &sent) && is_plausible(sent, latest)))
        sent = received;
    if (sent <= 0) {
        mapi_remove(props, PID_CLIENT_SUBMIT_TIME);
        return;
    }
    if (received <= 0)
        received = sent;
    mapi_set_time(props, PID_CLIENT_SUBMIT_TIME, sent);
    mapi_set_time(props, PID_MESSAGE_DELIVERY_TIME, received);
    mapi_set_time(props, PID_CREATION_TIME, received);
    mapi_set_time(props, PID_LAST_MODIFICATION_TIME, received);
}

static void copy_header(MapiProps *props, const MapiKey *key, const MimePart *mail,
                        const char *name)
{
    g_autofree char *value = mime_header_value(mail, name);
    g_autofree char *line = value != NULL ? text_one_line(value) : NULL;

    if (!text_is_blank(line))
        mapi_set_string(props, key, line);
}

static void import_threading(MapiProps *props, const MimePart *mail)
{
    g_autofree char *topic = mime_header_text(mail, "Thread-Topic");
    g_autofree char *line = topic != NULL ? text_one_line(topic) : NULL;
    g_autofree char *encoded = mime_header_value(mail, "Thread-Index");
    g_autoptr(GBytes) index = encoded != NULL ? base64_decode(encoded, strlen(encoded)) : NULL;

    copy_header(props, PID_IN_REPLY_TO_ID, mail, "In-Reply-To");
    copy_header(props, PID_INTERNET_REFERENCES, mail, "References");
    if (!text_is_blank(line))
        mapi_set_string(props, PID_CONVERSATION_TOPIC, line);
    else if (mapi_get_text(props, PID_CONVERSATION_TOPIC) == NULL)
        mapi_set_string(props, PID_CONVERSATION_TOPIC,
                        mapi_get_text(props, PID_NORMALIZED_SUBJECT));
    if (index != NULL && g_bytes_get_size(index) >= MIN_THREAD_INDEX_SIZE)
        mapi_set_binary(props, PID_CONVERSATION_INDEX, index);
}

static void import_receipts(MapiProps *props, const MimePart *mail)
{
    g_autoptr(GPtrArray) notify = mime_header_addresses(mail, "Disposition-Notification-To");

    if (notify->len > 0) {
        mapi_set_bool(props, PID_READ_RECEIPT_REQUESTED, true);
        mapi_set_string(props, PID_READ_RECEIPT_SMTP_ADDRESS,
                        ((const MimeAddress *)notify->pdata[0])->address);
    }
    if (mime_header_find(mail, "Return-Receipt-To") != NULL)
        mapi_set_bool(props, PID_ORIGINATOR_DELIVERY_REPORT_REQUESTED, true);
}

static void import_header_block(MapiProps *props, const MimePart *mail)
{
    mapi_remove(props, PID_TRANSPORT_MESSAGE_HEADERS);
    if (mail->headers_end == mail->start)
        return;
    const char *source = g_bytes_get_data(mail->source, NULL);
    g_autofree char *text =
        charset_decode(CODEPAGE_UNKNOWN, source + mail->start, mail->headers_end - mail->start);
    g_autofree char *lines = text_with_newlines(text, "\r\n");
    const char *ending = g_str_has_suffix(lines, "\n") ? "\r\n" : "\r\n\r\n";

    mapi_take(props, PID_TRANSPORT_MESSAGE_HEADERS, MAPI_STRING,
              (MapiValue){.string = g_strconcat(lines, ending, NULL)});
}

static void import_identity(MapiMessage *message, const MimePart *mail)
{
    import_people(message, mail);
    import_subject(message->props, mail);
    copy_header(message->props, PID_INTERNET_MESSAGE_ID, mail, "Message-ID");
}

void import_outer_headers(MapiMessage *message, const MimePart *mail)
{
    int64_t sent;

    import_identity(message, mail);
    if (read_date(mail, 0, &sent))
        mapi_set_time(message->props, PID_CLIENT_SUBMIT_TIME, sent);
}

void import_headers(const Draft *draft, const MimePart *mail)
{
    MapiProps *props = draft->message->props;

    import_identity(draft->message, mail);
    import_reply_to(draft->message, mail);
    import_finish_people(draft->message);
    import_dates(draft, mail);
    import_threading(props, mail);
    set_choice(props, PID_IMPORTANCE, mail, importances);
    set_choice(props, PID_SENSITIVITY, mail, sensitivities);
    import_receipts(props, mail);
    import_header_block(props, mail);
}
