/* Author, sender, Reply-To and the recipient table. See private.h. */

#include <string.h>

#include "address/address.h"
#include "import/private.h"
#include "mapi/message.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    OBJECT_TYPE_MAIL_USER = 6,
    DISPLAY_TYPE_MAIL_USER = 0
};

static const struct {
    MapiRecipientType type;
    const char *header;
    const MapiKey *display;
} kinds[] = {
    {MAPI_RECIPIENT_TO, "To", PID_DISPLAY_TO},
    {MAPI_RECIPIENT_CC, "Cc", PID_DISPLAY_CC},
    {MAPI_RECIPIENT_BCC, "Bcc", PID_DISPLAY_BCC},
};

/* NULL for what is blank. The caller frees the result. */
static char *one_line_or_null(const char *text)
{
    g_autofree char *line = text != NULL ? text_one_line(text) : NULL;

    return text_is_blank(line) ? NULL : g_steal_pointer(&line);
}

/* Outlook needs both a name and an address, so a missing one is copied from the other. */
static void set_party(MapiProps *props, MapiRole role, const char *name, const char *address)
{
    g_autofree char *display_name = one_line_or_null(name);
    g_autofree char *mailbox = one_line_or_null(address);
    const bool is_receiver =
        role == MAPI_ROLE_RECEIVED_BY || role == MAPI_ROLE_RECEIVED_REPRESENTING;

    if (display_name == NULL && mailbox == NULL)
        mailbox = g_strdup("unknown");
    mapi_party_write(props, role, is_receiver ? MAPI_PARTY_FOR_DISPLAY : MAPI_PARTY_FOR_REPLY,
                     display_name, "SMTP", mailbox != NULL ? mailbox : display_name);
}

static void import_originators(MapiProps *props, const MimePart *mail)
{
    g_autoptr(GPtrArray) from = mime_header_addresses(mail, "From");
    g_autoptr(GPtrArray) sender = mime_header_addresses(mail, "Sender");

    /* "From: Support:;" names no mailbox, but is what the recipient saw. */
    if (from->len == 0 && sender->len == 0) {
        g_autofree char *text = mime_header_text(mail, "From");

        if (text != NULL && g_str_has_suffix(text, ":;"))
            text[strlen(text) - strlen(":;")] = '\0';
        if (!text_is_blank(text)) {
            set_party(props, MAPI_ROLE_AUTHOR, text, NULL);
            set_party(props, MAPI_ROLE_SENDER, text, NULL);
        }
        return;
    }
    const MimeAddress *author = (from->len > 0 ? from : sender)->pdata[0];
    const MimeAddress *agent = (sender->len > 0 ? sender : from)->pdata[0];

    set_party(props, MAPI_ROLE_AUTHOR, author->name, author->address);
    set_party(props, MAPI_ROLE_SENDER, agent->name, agent->address);
}

MapiProps *import_add_recipient(MapiMessage *message, MapiRecipientType type, const char *name,
                                const char *address)
{
    MapiProps *row = mapi_message_add_recipient(message);

    set_party(row, MAPI_ROLE_RECIPIENT, name, address);
    mapi_set_int(row, PID_RECIPIENT_TYPE, (int32_t)type);
    mapi_set_int(row, PID_OBJECT_TYPE, OBJECT_TYPE_MAIL_USER);
    mapi_set_int(row, PID_DISPLAY_TYPE, DISPLAY_TYPE_MAIL_USER);
    return row;
}

/* The rows of a delivery report are the people whom it is about, not its addressees. */
static bool has_report_rows(const MapiMessage *message)
{
    const MapiProps *first = message->recipients->len > 0 ? message->recipients->pdata[0] : NULL;

    return first != NULL && mapi_message_is(message, "REPORT") &&
           (mapi_find(first, PID_NON_DELIVERY_REPORT_REASON_CODE) != NULL ||
            mapi_find(first, PID_SUPPLEMENTARY_INFO) != NULL ||
            mapi_find(first, PID_REPORT_TEXT) != NULL);
}

void import_people(MapiMessage *message, const MimePart *mail, size_t max_rows)
{
    bool replaced = false;

    import_originators(message->props, mail);
    if (has_report_rows(message))
        return;
    for (size_t kind = 0; kind < G_N_ELEMENTS(kinds); kind++) {
        g_autoptr(GPtrArray) addresses = mime_header_addresses(mail, kinds[kind].header);

        if (addresses->len > 0 && !replaced) {
            g_ptr_array_set_size(message->recipients, 0);
            replaced = true;
        }
        for (guint i = 0; i < addresses->len && i <= MIN(max_rows, limit_value(LIMIT_RECIPIENTS));
             i++) {
            const MimeAddress *address = addresses->pdata[i];

            import_add_recipient(message, kinds[kind].type, address->name, address->address);
        }
    }
}

void import_reply_to(MapiMessage *message, const MimePart *mail)
{
    g_autoptr(GPtrArray) addresses = mime_header_addresses(mail, "Reply-To");
    g_autoptr(GPtrArray) parties = g_ptr_array_new_with_free_func((GDestroyNotify)mapi_party_free);

    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *address = addresses->pdata[i];
        MapiParty *party = g_new0(MapiParty, 1);

        party->name = one_line_or_null(address->name);
        party->smtp = one_line_or_null(address->address);
        g_ptr_array_add(parties, party);
    }
    if (parties->len > 0)
        mapi_reply_to_set(message->props, parties);
}

/* A party from TNEF may have its name or address only in an entry id, or not at all. */
static void complete_party(MapiProps *props, MapiRole role, const MapiParty *party)
{
    if (party != NULL && party->address != NULL)
        mapi_party_set(props, role, party->name, party->type, party->address);
    else
        set_party(props, role, party != NULL ? party->name : NULL, NULL);
    if (party != NULL && party->smtp != NULL && !text_equal(party->type, "SMTP"))
        mapi_party_set(props, role, party->name, "SMTP", party->smtp);
}

static void complete_originators(MapiProps *props)
{
    if (mapi_get_binary(props, PID_SENDER_ENTRY_ID) != NULL &&
        mapi_get_binary(props, PID_SENT_REPRESENTING_ENTRY_ID) != NULL &&
        mapi_get_text(props, PID_SENDER_NAME) != NULL &&
        mapi_get_text(props, PID_SENT_REPRESENTING_NAME) != NULL)
        return;
    g_autoptr(MapiParty) author = mapi_party_get(props, MAPI_ROLE_AUTHOR);
    g_autoptr(MapiParty) sender = mapi_party_get(props, MAPI_ROLE_SENDER);

    if (author == NULL && sender == NULL)
        return;
    complete_party(props, MAPI_ROLE_AUTHOR, author != NULL ? author : sender);
    complete_party(props, MAPI_ROLE_SENDER, sender != NULL ? sender : author);
}

static void complete_row(MapiProps *row, guint index)
{
    if (mapi_get_text(row, PID_DISPLAY_NAME) == NULL ||
        mapi_get_text(row, PID_EMAIL_ADDRESS) == NULL) {
        g_autoptr(MapiParty) party = mapi_party_get(row, MAPI_ROLE_RECIPIENT);

        complete_party(row, MAPI_ROLE_RECIPIENT, party);
    }
    if (mapi_find(row, PID_RECIPIENT_TYPE) == NULL)
        mapi_set_int(row, PID_RECIPIENT_TYPE, MAPI_RECIPIENT_TO);
    mapi_set_int(row, PID_ROWID, (int32_t)index);
}

void import_finish_people(MapiMessage *message)
{
    complete_originators(message->props);
    for (guint i = 0; i < message->recipients->len; i++)
        complete_row(message->recipients->pdata[i], i);
    for (size_t kind = 0; kind < G_N_ELEMENTS(kinds); kind++) {
        g_autoptr(GString) names = g_string_new(NULL);

        for (guint i = 0; i < message->recipients->len; i++) {
            const MapiProps *row = message->recipients->pdata[i];

            if (mapi_recipient_type(row) != kinds[kind].type)
                continue;
            g_string_append(names, names->len > 0 ? "; " : "");
            g_string_append(names, mapi_get_text(row, PID_DISPLAY_NAME));
        }
        mapi_set_string(message->props, kinds[kind].display, names->str);
    }
}

/* The key of a row's Internet address; empty if it has none. The caller frees the result. */
static char *row_key(const MapiProps *row)
{
    return address_key(mapi_get_text(row, PID_SMTP_ADDRESS));
}

void import_add_bcc(MapiMessage *message, const GPtrArray *addresses)
{
    if (has_report_rows(message))
        return;
    g_autoptr(GTree) listed = address_tree_new(NULL);

    for (guint i = 0; i < message->recipients->len; i++)
        g_tree_insert(listed, row_key(message->recipients->pdata[i]), listed);
    for (guint i = 0; i < addresses->len; i++) {
        g_autofree char *key = address_key(addresses->pdata[i]);

        if (*key != '\0' && g_tree_lookup(listed, key) == NULL) {
            g_tree_insert(listed, g_steal_pointer(&key), listed);
            import_add_recipient(message, MAPI_RECIPIENT_BCC, NULL, addresses->pdata[i]);
        }
    }
    import_finish_people(message);
}

void import_received_by(MapiMessage *message, const char *address)
{
    if (!address_is_mailbox(address))
        return;
    g_autofree char *wanted = address_key(address);
    const char *name = NULL;
    bool to = false;
    bool cc = false;

    for (guint i = 0; i < message->recipients->len; i++) {
        const MapiProps *row = message->recipients->pdata[i];
        g_autofree char *key = row_key(row);

        if (strcmp(key, wanted) != 0)
            continue;
        name = name != NULL ? name : mapi_get_text(row, PID_DISPLAY_NAME);
        to |= mapi_recipient_type(row) == MAPI_RECIPIENT_TO;
        cc |= mapi_recipient_type(row) == MAPI_RECIPIENT_CC;
    }
    set_party(message->props, MAPI_ROLE_RECEIVED_BY, name, address);
    set_party(message->props, MAPI_ROLE_RECEIVED_REPRESENTING, name, address);
    mapi_set_bool(message->props, PID_MESSAGE_TO_ME, to);
    mapi_set_bool(message->props, PID_MESSAGE_CC_ME, cc);
    mapi_set_bool(message->props, PID_MESSAGE_RECIPIENT_ME, name != NULL);
}
