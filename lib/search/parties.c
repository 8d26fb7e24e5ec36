/* The people of one mail. See match.h. */
#include <string.h>

#include "mime/header.h"
#include "search/match.h"
#include "util/text.h"

static void header_parties(const MimePart *head, MailParty party, void *context)
{
    static const struct {
        const char *name;
        Side side;
    } headers[] = {
        {"From", SIDE_SENDER},
        {"Sender", SIDE_SENDER},
        {"Return-Path", SIDE_SENDER},
        {"Resent-From", SIDE_SENDER},
        {"Resent-Sender", SIDE_SENDER},
        {"To", SIDE_RECIPIENTS},
        {"Cc", SIDE_RECIPIENTS},
        {"Bcc", SIDE_RECIPIENTS},
        {"Resent-To", SIDE_RECIPIENTS},
        {"Resent-Cc", SIDE_RECIPIENTS},
        {"Resent-Bcc", SIDE_RECIPIENTS},
        {"Delivered-To", SIDE_RECIPIENTS},
        {"X-Original-To", SIDE_RECIPIENTS},
        {"Envelope-To", SIDE_RECIPIENTS},
        {"Reply-To", SIDE_OTHER},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(headers); i++) {
        if (mime_header_find(head, headers[i].name) == NULL)
            continue;
        g_autoptr(GPtrArray) list = mime_header_addresses(head, headers[i].name);

        for (guint k = 0; k < list->len; k++) {
            const MimeAddress *entry = list->pdata[k];

            party(headers[i].side, entry->name, entry->address, context);
        }
    }
}

static void role_party(const MapiProps *props, MapiRole role, MailParty party, void *context)
{
    g_autoptr(MapiParty) found = mapi_party_get(props, role);

    if (found == NULL)
        return;
    const char *address = found->smtp != NULL ? found->smtp : found->address;

    /* The model has the address in place of a missing name. */
    party(role == MAPI_ROLE_RECIPIENT ? SIDE_RECIPIENTS : SIDE_SENDER,
          text_equal(found->name, address) ? NULL : found->name, address, context);
}

static bool has_two_addresses(const char *field)
{
    unsigned count = 0;

    for (; *field != '\0' && (*field != '\n' || field[1] == ' ' || field[1] == '\t'); field++)
        count += *field == '@';
    return count > 1;
}

/* Parsing the stored headers is slow, so it is done only for those that have no properties. */
static bool has_rare_parties(const char *headers)
{
    static const char *const names[] = {
        "Resent-", "Return-Path:", "Delivered-To:", "X-Original-To:", "Envelope-To:", "Reply-To:"};
    bool has_author = false;

    for (const char *line = headers; line != NULL; line = strchr(line, '\n')) {
        line += *line == '\n';
        for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
            if (g_ascii_toupper(*line) == names[i][0] && text_has_prefix(line, names[i]))
                return true;
        }
        if (text_has_prefix(line, "From:")) {
            /* The properties have one author. */
            if (has_author || has_two_addresses(line))
                return true;
            has_author = true;
        }
    }
    return false;
}

static void message_parties(const MapiMessage *message, MailParty party, void *context)
{
    const char *headers = mapi_get_text(message->props, PID_TRANSPORT_MESSAGE_HEADERS);

    role_party(message->props, MAPI_ROLE_AUTHOR, party, context);
    role_party(message->props, MAPI_ROLE_SENDER, party, context);
    for (guint i = 0; i < message->recipients->len; i++)
        role_party(message->recipients->pdata[i], MAPI_ROLE_RECIPIENT, party, context);
    if (!has_rare_parties(headers))
        return;
    g_autoptr(GBytes) block = g_bytes_new_static(headers, strlen(headers));
    g_autoptr(MimePart) head = mime_scan_headers(block, NULL);

    if (head != NULL)
        header_parties(head, party, context);
}

void mail_parties(SearchedMail mail, MailParty party, void *context)
{
    if (mail.head != NULL)
        header_parties(mail.head, party, context);
    else
        message_parties(mail.message, party, context);
}
