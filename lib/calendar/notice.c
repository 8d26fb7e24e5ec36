/* What Outlook shows from properties alone: reports (MS-OXOMSG 2.2.2) and votes. See calendar.h. */
#include <string.h>

#include "calendar/item.h"
#include "charset/charset.h"
#include "mapi/message.h"
#include "util/cursor.h"
#include "util/text.h"

enum {
    VERB_STREAM_VERSION = 0x0102,
    VERB_EXTRAS_VERSION = 0x0104,
    VERB_VOTE = 4,
    VERB_OTHER_STRINGS = 3,
    VERB_TAIL_SIZE = 29
};

static const struct {
    const char *suffix;
    const char *outcome;
} reports[] = {
    {"IPNRN", "was read"},
    {"IPNNRN", "was deleted without being read"},
    {"NDR", "could not be delivered"},
    {"DR", "was delivered"},
    {"Delayed", "is delayed"},
    {"Relayed", "was passed to a server that sends no delivery reports"},
    {"Expanded", "was delivered to a list"},
};

static void add_line(GString *notice, const char *label, const char *text)
{
    if (text_is_blank(text))
        return;
    g_autofree char *line = text_one_line(text);

    g_string_append_printf(notice, "%s%s\n", label, line);
}

static void add_time(GString *notice, const char *label, const MapiProps *props, const MapiKey *key)
{
    int64_t time;

    if (!clock_get(props, key, &time))
        return;
    const icaltimetype at = clock_wall(time);

    g_string_append_printf(notice, "%s%04d-%02d-%02d %02d:%02d UTC\n", label, at.year, at.month,
                           at.day, at.hour, at.minute);
}

/* A row without a status or a diagnosis is only an addressee of the report, and is skipped. */
static void add_recipient_report(GString *notice, const MapiProps *row)
{
    g_autoptr(MapiParty) party = mapi_party_get(row, MAPI_ROLE_RECIPIENT);
    const int64_t status = mapi_get_int(row, PID_NON_DELIVERY_REPORT_STATUS_CODE, 0);
    const bool has_finding = status != 0 || mapi_find(row, PID_REPORT_TEXT) != NULL ||
                             mapi_find(row, PID_SUPPLEMENTARY_INFO) != NULL ||
                             mapi_find(row, PID_NON_DELIVERY_REPORT_REASON_CODE) != NULL;

    if (party == NULL || !has_finding)
        return;
    add_line(notice, "\nRecipient: ", party->smtp != NULL ? party->smtp : party->name);
    if (status >= 200 && status < 600)
        g_string_append_printf(notice, "  Status: %d.%d.%d\n", (int)status / 100,
                               (int)status / 10 % 10, (int)status % 10);
    add_line(notice, "  Server: ", mapi_get_text(row, PID_REMOTE_MESSAGE_TRANSFER_AGENT));
    add_line(notice, "  ", mapi_get_text(row, PID_REPORT_TEXT));
    add_line(notice, "  ", mapi_get_text(row, PID_SUPPLEMENTARY_INFO));
}

static void add_report(GString *notice, const MapiMessage *message, const char *outcome)
{
    const MapiProps *props = message->props;
    const char *text = mapi_get_text(props, PID_REPORT_TEXT);

    g_string_append_printf(notice, "Your message %s.\n\n", outcome);
    add_line(notice, "  To: ", mapi_get_text(props, PID_ORIGINAL_DISPLAY_TO));
    add_line(notice, "  Subject: ", mapi_get_text(props, PID_ORIGINAL_SUBJECT));
    add_time(notice, "  Sent: ", props, PID_ORIGINAL_SUBMIT_TIME);
    add_time(notice, "  Reported: ", props, PID_REPORT_TIME);
    /* A text that ends in a colon is only the label of the report's time. */
    if (text != NULL && !g_str_has_suffix(text, ":"))
        add_line(notice, "\n", text);
    for (guint i = 0; i < message->recipients->len; i++)
        add_recipient_report(notice, message->recipients->pdata[i]);
}

static const char *report_outcome(const MapiMessage *message)
{
    const char *class = mapi_message_class(message);

    for (size_t i = 0; i < G_N_ELEMENTS(reports) && text_has_prefix(class, "REPORT."); i++) {
        if (text_equal(strrchr(class, '.') + 1, reports[i].suffix))
            return reports[i].outcome;
    }
    return NULL;
}

static char *read_counted(Cursor *cursor, uint32_t codepage)
{
    const size_t size = cursor_u8(cursor) * (codepage == CODEPAGE_UTF16LE ? (size_t)2 : 1);
    const uint8_t *data = cursor_take(cursor, size);

    return data != NULL ? charset_decode(codepage, data, size) : NULL;
}

/* The stream lists all verbs, Reply and Forward too, and then their names again in Unicode. */
static void add_voting_options(GString *notice, GBytes *stream)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new_with_free_func(g_free);
    Cursor cursor = cursor_over(stream);
    const char *heading = "The sender asks you to vote. Reply with one of these options:\n";

    if (cursor_u16(&cursor) != VERB_STREAM_VERSION)
        return;
    for (uint32_t left = cursor_u32(&cursor); left > 0 && !cursor.failed; left--) {
        const bool is_vote = cursor_u32(&cursor) == VERB_VOTE;
        g_autofree char *name = read_counted(&cursor, CODEPAGE_UNKNOWN);

        for (size_t i = 0; i < VERB_OTHER_STRINGS; i++)
            cursor_skip(&cursor, cursor_u8(&cursor));
        cursor_skip(&cursor, VERB_TAIL_SIZE);
        g_ptr_array_add(names, is_vote ? g_steal_pointer(&name) : NULL);
    }
    const bool has_extras = cursor_u16(&cursor) == VERB_EXTRAS_VERSION;

    for (guint i = 0; i < names->len; i++) {
        g_autofree char *name = has_extras ? read_counted(&cursor, CODEPAGE_UTF16LE) : NULL;

        cursor_skip(&cursor, cursor_u8(&cursor) * sizeof(uint16_t)); /* the name again */
        if (names->pdata[i] == NULL)
            continue;
        g_string_append(notice, heading);
        heading = "";
        add_line(notice, "  * ", name != NULL ? name : names->pdata[i]);
    }
}

char *calendar_notice(const MapiMessage *message)
{
    g_autoptr(GString) notice = g_string_new(NULL);
    const char *outcome = report_outcome(message);
    GBytes *verbs = mapi_get_binary(message->props, PID_VERB_STREAM);

    if (outcome != NULL)
        add_report(notice, message, outcome);
    if (verbs != NULL)
        add_voting_options(notice, verbs);
    add_line(notice, "Vote: ", mapi_get_text(message->props, PID_VERB_RESPONSE));
    return notice->len > 0 ? g_string_free(g_steal_pointer(&notice), FALSE) : NULL;
}
