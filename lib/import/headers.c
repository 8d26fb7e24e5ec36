/* The headers other than addresses. See private.h. */
#include <string.h>

#include "charset/charset.h"
#include "import/private.h"
#include "mime/gmime.h"
#include "mime/header.h"
#include "tnef/tnef.h"
#include "util/base64.h"
#include "util/checksum.h"
#include "util/text.h"

#define UNIX_TIME_OF_1980 INT64_C(315532800)
#define UNIX_TIME_OF_2100 INT64_C(4102444800)

enum {
    MAX_DATE_LEAD = 366 * 24 * 60 * 60,
    MAX_PREFIX_LETTERS = 3,
    INDEX_TIME_SIZE = 5,
    INDEX_HEADER_SIZE = 1 + INDEX_TIME_SIZE + MAPI_GUID_SIZE,
    MAX_KEYWORDS = 100,
    FLAG_STATUS_FLAGGED = 2,
    TO_DO_RECIPIENT_FLAGGED = 8,
    TASK_NOT_STARTED = 0,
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

    /* The Date header, else the TNEF's time, else the time of receipt. */
    bool dated = read_date(mail, latest, &sent);

    if (!dated && mapi_get_time(props, PID_CLIENT_SUBMIT_TIME, &sent))
        dated = is_plausible(sent, latest);
    if (!dated)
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

/* What all mails of a thread have in common: the first one's Message-ID, if possible. Borrowed. */
static const char *thread_root(const MapiProps *props, size_t *length)
{
    static const MapiKey *const keys[] = {PID_INTERNET_REFERENCES, PID_IN_REPLY_TO_ID,
                                          PID_INTERNET_MESSAGE_ID};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const char *ids = mapi_get_text(props, keys[i]);
        const char *first = ids != NULL ? strchr(ids, '<') : NULL;

        *length = first != NULL ? strcspn(first, ">") : 0;
        if (*length > 1)
            return first;
    }
    const char *headers = mapi_get_text(props, PID_TRANSPORT_MESSAGE_HEADERS);

    *length = headers != NULL ? strlen(headers) : 0;
    return headers;
}

/* The header of MS-OXOMSG 2.2.1.3: a 1, the top of the time, and a GUID for the thread. */
static void derive_conversation_index(MapiProps *props)
{
    uint8_t index[INDEX_HEADER_SIZE] = {1};
    uint8_t digest[SHA256_SIZE];
    int64_t sent = 0;
    size_t length;
    const char *root = thread_root(props, &length);

    mapi_get_time(props, PID_CLIENT_SUBMIT_TIME, &sent);
    const uint64_t time = GUINT64_TO_BE(mapi_time_from_unix(sent));

    checksum_sha256(root, length, digest);
    memcpy(mempcpy(index + 1, &time, INDEX_TIME_SIZE), digest, MAPI_GUID_SIZE);
    mapi_set_data(props, PID_CONVERSATION_INDEX, index, sizeof index);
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
    if (index != NULL && g_bytes_get_size(index) >= INDEX_HEADER_SIZE)
        mapi_set_binary(props, PID_CONVERSATION_INDEX, index);
    else if (mapi_find(props, PID_CONVERSATION_INDEX) == NULL)
        derive_conversation_index(props);
}

static void import_receipts(MapiProps *props, const MimePart *mail)
{
    g_autoptr(GPtrArray) notify = mime_header_addresses(mail, "Disposition-Notification-To");

    if (notify->len > 0) {
        mapi_set_bool(props, PID_READ_RECEIPT_REQUESTED, true);
        mapi_set_bool(props, PID_NON_RECEIPT_NOTIFICATION_REQUESTED, true);
        mapi_set_string(props, PID_READ_RECEIPT_SMTP_ADDRESS,
                        ((const MimeAddress *)notify->pdata[0])->address);
    }
    if (mime_header_find(mail, "Return-Receipt-To") != NULL)
        mapi_set_bool(props, PID_ORIGINATOR_DELIVERY_REPORT_REQUESTED, true);
}

static void add_keywords(GPtrArray *keywords, const char *list)
{
    g_auto(GStrv) items = g_strsplit_set(list, ",;", MAX_KEYWORDS + 1);

    for (char **item = items; *item != NULL && keywords->len < MAX_KEYWORDS; item++) {
        g_autofree char *keyword = text_one_line(g_strdelimit(*item, "\"", ' '));

        if (*keyword != '\0' &&
            !g_ptr_array_find_with_equal_func(keywords, keyword, g_str_equal, NULL))
            g_ptr_array_add(keywords, g_steal_pointer(&keyword));
    }
}

/* Outlook shows keywords as categories, whose names can hold neither comma nor semicolon. */
static void import_keywords(MapiProps *props, const MimePart *mail)
{
    g_autoptr(GPtrArray) keywords = g_ptr_array_new();
    MapiValue values[MAX_KEYWORDS];

    for (guint i = 0; i < mail->headers->len; i++) {
        const MimeHeader *header = &g_array_index(mail->headers, MimeHeader, i);

        if (mime_header_is(mail, header, "Keywords")) {
            g_autofree char *value = mime_header_unfold(mail, header);
            g_autofree char *list = mime_decode_words(value);

            add_keywords(keywords, list);
        }
    }
    for (guint i = 0; i < keywords->len; i++)
        values[i].string = keywords->pdata[i];
    if (keywords->len > 0)
        mapi_take_multiple(props, PID_KEYWORDS, MAPI_STRING, values, keywords->len);
}

static void copy_date(MapiProps *props, const MapiKey *key, const MimePart *mail, const char *name)
{
    int64_t date;

    if (mime_header_date(mail, name, &date))
        mapi_set_time(props, key, date);
}

/* By MS-OXCMAIL 2.2.3.2.16. A meeting may not be flagged (MS-OXOFLAG 2.2.1.1). */
static void import_flag(const MapiMessage *message, const MimePart *mail)
{
    MapiProps *props = message->props;
    g_autofree char *text = mime_header_text(mail, "X-Message-Flag");

    copy_date(props, PID_REPLY_TIME, mail, "Reply-By");
    if (text_is_blank(text) || mapi_message_is(message, "IPM.Schedule.Meeting"))
        return;
    mapi_take(props, PID_FLAG_REQUEST, MAPI_STRING, (MapiValue){.string = text_one_line(text)});
    mapi_set_int(props, PID_FLAG_STATUS, FLAG_STATUS_FLAGGED);
    mapi_set_int(props, PID_TO_DO_ITEM_FLAGS, TO_DO_RECIPIENT_FLAGGED);
    mapi_set_string(props, PID_TO_DO_TITLE, mapi_get_text(props, PID_SUBJECT));
    mapi_set_int(props, PID_TASK_STATUS, TASK_NOT_STARTED);
    mapi_set_bool(props, PID_TASK_COMPLETE, false);
    mapi_take(props, PID_PERCENT_COMPLETE, MAPI_DOUBLE, (MapiValue){0});
}

static void import_markings(const MapiMessage *message, const MimePart *mail)
{
    MapiProps *props = message->props;

    set_choice(props, PID_IMPORTANCE, mail, importances);
    set_choice(props, PID_SENSITIVITY, mail, sensitivities);
    import_keywords(props, mail);
    import_flag(message, mail);
    copy_date(props, PID_EXPIRY_TIME, mail, "Expiry-Date");
    copy_date(props, PID_EXPIRY_TIME, mail, "Expires");
    copy_header(props, PID_CONTENT_CLASS, mail, "Content-Class");
    copy_header(props, PID_LIST_HELP, mail, "List-Help");
    copy_header(props, PID_LIST_SUBSCRIBE, mail, "List-Subscribe");
    copy_header(props, PID_LIST_UNSUBSCRIBE, mail, "List-Unsubscribe");
}

/* For a mail that was not received with an envelope, the last delivery agent names the mailbox. */
static void import_delivered_to(const Draft *draft, const MimePart *mail)
{
    if (draft->depth == 0 && draft->job->received > 0)
        return;
    g_autoptr(GPtrArray) mailboxes = mime_header_addresses(mail, "Delivered-To");

    if (mailboxes->len > 0)
        import_received_by(draft->message, ((const MimeAddress *)mailboxes->pdata[0])->address);
}

/* An attached mail's key is from its headers. import.c takes the outer mail's from its digest. */
static void derive_search_key(const Draft *draft, const MimePart *mail)
{
    const char *source = g_bytes_get_data(mail->source, NULL);
    uint8_t digest[SHA256_SIZE];

    if (draft->depth == 0 || mapi_find(draft->message->props, PID_SEARCH_KEY) != NULL)
        return;
    checksum_sha256(source + mail->start, mail->headers_end - mail->start, digest);
    mapi_set_data(draft->message->props, PID_SEARCH_KEY, digest, MAPI_GUID_SIZE);
}

static void import_header_block(const Draft *draft, const MimePart *mail)
{
    MapiProps *props = draft->message->props;
    g_autoptr(GBytes) block =
        g_bytes_new_from_bytes(mail->source, mail->start, mail->body - mail->start);

    decoding_log_add_text(draft->job->log, block);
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

/* GMime reads "-0000" and a missing zone, which both mean an unknown one, as UTC. */
static void place_meeting(MapiProps *props, const MimePart *mail)
{
    int64_t sent;

    if (mapi_find(props, PID_LOCAL_START) == NULL || !read_date(mail, 0, &sent))
        return;
    g_autofree char *value = mime_header_value(mail, "Date");
    g_autoptr(GDateTime) date = g_mime_utils_header_decode_date(value);
    const int32_t seconds = (int32_t)(g_date_time_get_utc_offset(date) / G_TIME_SPAN_SECOND);

    tnef_place_meeting(props, sent,
                       (TnefOffset){seconds != 0 || strstr(value, "+0000") != NULL, seconds});
}

static void import_identity(MapiMessage *message, const MimePart *mail, size_t max_rows)
{
    place_meeting(message->props, mail);
    import_people(message, mail, max_rows);
    import_subject(message->props, mail);
    copy_header(message->props, PID_INTERNET_MESSAGE_ID, mail, "Message-ID");
}

void import_outer_headers(MapiMessage *message, const MimePart *mail)
{
    int64_t sent;

    import_identity(message, mail, SIZE_MAX);
    if (read_date(mail, 0, &sent))
        mapi_set_time(message->props, PID_CLIENT_SUBMIT_TIME, sent);
}

void import_headers(const Draft *draft, const MimePart *mail)
{
    MapiProps *props = draft->message->props;

    import_identity(draft->message, mail, draft->job->max_recipients);
    import_reply_to(draft->message, mail);
    import_finish_people(draft->message);
    import_dates(draft, mail);
    import_header_block(draft, mail);
    import_threading(props, mail);
    import_markings(draft->message, mail);
    import_receipts(props, mail);
    import_delivered_to(draft, mail);
    derive_search_key(draft, mail);
}
