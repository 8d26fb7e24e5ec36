/* The headers of a mail that exists only as a MAPI message. See private.h. */
#include "export/private.h"

#include <string.h>

#include "address/address.h"
#include "mapi/message.h"
#include "mime/compose.h"
#include "util/text.h"

#define EXCHANGE_BANNER "Microsoft Mail Internet Headers"

enum {
    IMPORTANCE_LOW = 0,
    IMPORTANCE_HIGH = 2
};

static bool is_among(const char *name, const char *const *names)
{
    while (*names != NULL && !text_equal(name, *names))
        names++;
    return *names != NULL;
}

/* Whether a stored header describes the old MIME body, and so would be wrong for the new one. */
static bool is_stale(const char *name)
{
    static const char *const names[] = {"MIME-Version",      "DKIM-Signature",       "Lines",
                                        "X-Mailscribe-TNEF", "X-MS-TNEF-Correlator", NULL};
    static const char *const still_true[] = {"Content-Language", "Content-Class", NULL};

    return is_among(name, names) ||
           (text_has_prefix(name, "Content-") && !is_among(name, still_true));
}

/* Resent-Bcc, and the header in which Exchange keeps the list for the sender's own copy. */
static bool reveals_bcc(const char *name)
{
    const char *last = strrchr(name, '-');

    return last != NULL && text_equal(last, "-Bcc");
}

static bool has_mailbox(const GPtrArray *addresses)
{
    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *address = addresses->pdata[i];

        if (address_is_mailbox(address->address))
            return true;
    }
    return false;
}

/* The display name of each recipient's mailbox. The caller owns the result. */
static GTree *recipient_names(const MapiMessage *message)
{
    GTree *names = address_tree_new(g_free);

    for (guint i = 0; i < message->recipients->len; i++) {
        g_autoptr(MapiParty) party =
            mapi_party_get(message->recipients->pdata[i], MAPI_ROLE_RECIPIENT);

        if (party != NULL && party->smtp != NULL && party->name != NULL &&
            strchr(party->name, '@') == NULL)
            g_tree_insert(names, address_key(party->smtp), g_steal_pointer(&party->name));
    }
    return names;
}

/* Outlook shows the directory's name for a recipient whom the header gives only by address. */
static void add_missing_names(GPtrArray *addresses, GTree *known)
{
    for (guint i = 0; i < addresses->len; i++) {
        MimeAddress *address = addresses->pdata[i];
        g_autofree char *key = address->name == NULL ? address_key(address->address) : NULL;

        if (key != NULL)
            address->name = g_strdup(g_tree_lookup(known, key));
    }
}

/*
 * Address headers are composed again, since Outlook stores them decoded. One without any mailbox is
 * left out, so that the properties supply it.
 */
static void copy_addresses(GPtrArray *fields, const MimePart *block, const MapiMessage *message,
                           HeadersAudience audience)
{
    static const char *const names[] = {"From", "Sender", "Reply-To", "To", "Cc", "Bcc"};
    g_autoptr(GTree) known = recipient_names(message);

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        g_autoptr(GPtrArray) addresses = mime_header_addresses(block, names[i]);

        add_missing_names(addresses, known);
        if (has_mailbox(addresses) &&
            (audience == HEADERS_WITH_BCC || !text_equal(names[i], "Bcc")))
            compose_addresses(fields, names[i], addresses);
    }
}

static void copy_header(GPtrArray *fields, const char *name, const char *value)
{
    if (text_is_ascii(value, strlen(value)))
        compose_ascii(fields, name, value);
    else
        compose_text(fields, name, value);
}

static MimePart *transport_headers(const MapiMessage *message)
{
    const char *text = mapi_get_text(message->props, PID_TRANSPORT_MESSAGE_HEADERS);

    if (text == NULL)
        return NULL;
    if (text_has_prefix(text, EXCHANGE_BANNER))
        text += strcspn(text, "\n");
    text += strspn(text, " \t\r\n");
    g_autoptr(GBytes) bytes = g_bytes_new(text, strlen(text));

    return mime_scan_headers(bytes, NULL);
}

static void copy_transport_headers(GPtrArray *fields, const MapiMessage *message,
                                   const char *subject, HeadersAudience audience)
{
    static const char *const addressing[] = {"From", "Sender", "Reply-To", "To", "Cc", "Bcc", NULL};
    g_autoptr(MimePart) block = transport_headers(message);
    int64_t date;

    if (block == NULL)
        return;
    const bool dated = mime_header_date(block, "Date", &date);

    for (guint i = 0; i < block->headers->len; i++) {
        const MimeHeader *header = &g_array_index(block->headers, MimeHeader, i);
        g_autofree char *name = mime_header_name(block, header);
        g_autofree char *value = mime_header_unfold(block, header);

        if (!compose_is_name(name) || is_stale(name) || is_among(name, addressing))
            continue;
        if (audience == HEADERS_WITHOUT_BCC && reveals_bcc(name))
            continue;
        /* The Subject property wins over the stored header, since users can edit it. */
        if (*subject != '\0' && text_equal(name, "Subject"))
            continue;
        if (!dated && text_equal(name, "Date"))
            continue;
        copy_header(fields, name, value);
    }
    copy_addresses(fields, block, message, audience);
}

/* Where Exchange knew no Internet address, the display name is often one. */
static const char *mailbox_of(const MapiParty *party)
{
    if (party->smtp != NULL)
        return party->smtp;
    const bool usable = address_is_mailbox(party->name) && strpbrk(party->name, " '\"<(") == NULL;

    return usable ? party->name : NULL;
}

/* An X.500 name is shown only if there is nothing else. The party keeps the strings. */
static MimeAddress address_of(const MapiParty *party)
{
    const char *mailbox = mailbox_of(party);

    return (MimeAddress){party->name == NULL && mailbox == NULL ? party->address : party->name,
                         (char *)mailbox};
}

static void add_parties(GPtrArray *fields, const char *name, const GPtrArray *parties)
{
    g_autoptr(GPtrArray) addresses = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < parties->len; i++) {
        const MimeAddress address = address_of(parties->pdata[i]);

        g_ptr_array_add(addresses, g_memdup2(&address, sizeof address));
    }
    compose_addresses(fields, name, addresses);
}

static void add_party(GPtrArray *fields, const char *name, const MapiParty *party)
{
    const MimeAddress address = address_of(party);

    compose_address(fields, name, address.name, address.address);
}

static bool is_same_party(const MapiParty *a, const MapiParty *b)
{
    if (a->smtp != NULL && b->smtp != NULL)
        return text_equal(a->smtp, b->smtp);
    return text_equal(a->address, b->address) || text_equal(a->name, b->name);
}

/* Takes over `other`, and the Internet address of a party that has the same directory name. */
static void learn_mailbox(MapiParty *party, MapiParty *other)
{
    if (party->smtp == NULL && other != NULL && text_equal(party->address, other->address))
        party->smtp = g_steal_pointer(&other->smtp);
    mapi_party_free(other);
}

/* Exchange often gives a mailbox's Internet address in only one of its roles. */
static MapiParty *originator(const MapiMessage *message, MapiRole role)
{
    MapiParty *party = mapi_party_get(message->props, role);

    if (party == NULL)
        return NULL;
    learn_mailbox(party, mapi_party_get(message->props, MAPI_ROLE_RECEIVED_BY));
    for (guint i = 0; party->smtp == NULL && i < message->recipients->len; i++)
        learn_mailbox(party, mapi_party_get(message->recipients->pdata[i], MAPI_ROLE_RECIPIENT));
    return party;
}

static void add_originators(GPtrArray *fields, const MapiMessage *message)
{
    const MapiProps *props = message->props;
    g_autoptr(MapiParty) author = originator(message, MAPI_ROLE_AUTHOR);
    g_autoptr(MapiParty) sender = originator(message, MAPI_ROLE_SENDER);
    g_autoptr(GPtrArray) reply_to = mapi_reply_to_get(props);

    if (author == NULL)
        author = g_steal_pointer(&sender);
    if (sender != NULL && is_same_party(author, sender)) {
        if (author->smtp == NULL)
            author->smtp = g_steal_pointer(&sender->smtp);
        g_clear_pointer(&sender, mapi_party_free);
    }
    if (author != NULL)
        add_party(fields, "From", author);
    if (sender != NULL)
        add_party(fields, "Sender", sender);
    add_parties(fields, "Reply-To", reply_to);
    if (mapi_get_bool(props, PID_READ_RECEIPT_REQUESTED) && author != NULL && author->smtp != NULL)
        add_party(fields, "Disposition-Notification-To", author);
}

/* A message without a recipient table may still have the names, separated by semicolons. */
static void add_displayed(GPtrArray *parties, const char *names)
{
    g_auto(GStrv) list = g_strsplit(names != NULL ? names : "", ";", -1);

    for (char **name = list; *name != NULL; name++) {
        MapiParty *party = g_new0(MapiParty, 1);

        party->name = g_strdup(g_strstrip(*name));
        g_ptr_array_add(parties, party);
    }
}

static void add_recipients(GPtrArray *fields, const MapiMessage *message, const char *name,
                           MapiRecipientType type, const MapiKey *displayed)
{
    g_autoptr(GPtrArray) parties = g_ptr_array_new_with_free_func((GDestroyNotify)mapi_party_free);

    for (guint i = 0; i < message->recipients->len; i++) {
        const MapiProps *row = message->recipients->pdata[i];
        MapiParty *party =
            mapi_recipient_type(row) == type ? mapi_party_get(row, MAPI_ROLE_RECIPIENT) : NULL;

        if (party != NULL)
            g_ptr_array_add(parties, party);
    }
    if (message->recipients->len == 0)
        add_displayed(parties, mapi_get_text(message->props, displayed));
    add_parties(fields, name, parties);
}

static void add_date(GPtrArray *fields, const MapiProps *props)
{
    static const MapiKey *const keys[] = {PID_CLIENT_SUBMIT_TIME, PID_MESSAGE_DELIVERY_TIME,
                                          PID_CREATION_TIME, PID_LAST_MODIFICATION_TIME};
    const guint before = fields->len;
    int64_t date;

    for (size_t i = 0; i < G_N_ELEMENTS(keys) && fields->len == before; i++) {
        if (mapi_get_time(props, keys[i], &date))
            compose_date(fields, "Date", date);
    }
}

static void add_threading(GPtrArray *fields, const MapiProps *props)
{
    GBytes *index = mapi_get_binary(props, PID_CONVERSATION_INDEX);

    compose_ids(fields, "Message-ID", mapi_get_text(props, PID_INTERNET_MESSAGE_ID));
    compose_ids(fields, "In-Reply-To", mapi_get_text(props, PID_IN_REPLY_TO_ID));
    compose_ids(fields, "References", mapi_get_text(props, PID_INTERNET_REFERENCES));
    compose_text(fields, "Thread-Topic", mapi_get_text(props, PID_CONVERSATION_TOPIC));
    if (index != NULL && g_bytes_get_size(index) > 0) {
        g_autofree char *encoded =
            g_base64_encode(g_bytes_get_data(index, NULL), g_bytes_get_size(index));

        compose_ascii(fields, "Thread-Index", encoded);
    }
}

static void add_markings(GPtrArray *fields, const MapiProps *props)
{
    static const char *const sensitivities[] = {NULL, "Personal", "Private",
                                                "Company-Confidential"};
    const int64_t importance = mapi_get_int(props, PID_IMPORTANCE, -1);
    const uint64_t sensitivity = (uint64_t)mapi_get_int(props, PID_SENSITIVITY, 0);
    const MapiProp *keywords = mapi_find(props, PID_KEYWORDS);
    g_autoptr(GString) list = g_string_new(NULL);

    if (importance == IMPORTANCE_LOW || importance == IMPORTANCE_HIGH)
        compose_ascii(fields, "Importance", importance == IMPORTANCE_LOW ? "low" : "high");
    if (sensitivity < G_N_ELEMENTS(sensitivities))
        compose_ascii(fields, "Sensitivity", sensitivities[sensitivity]);
    for (size_t i = 0; keywords != NULL && keywords->type == MAPI_STRING && i < keywords->count;
         i++)
        g_string_append_printf(list, "%s%s", i > 0 ? ", " : "", keywords->values[i].string);
    if (list->len > 0)
        compose_text(fields, "Keywords", list->str);
    /* Clients tell rights-managed mail and voice mail by this header. */
    compose_ascii(fields, "Content-Class", mapi_get_text(props, PID_CONTENT_CLASS));
}

static GPtrArray *headers_of_properties(const MapiMessage *message, const char *subject,
                                        HeadersAudience audience)
{
    GPtrArray *fields = compose_fields_new();

    add_originators(fields, message);
    add_recipients(fields, message, "To", MAPI_RECIPIENT_TO, PID_DISPLAY_TO);
    add_recipients(fields, message, "Cc", MAPI_RECIPIENT_CC, PID_DISPLAY_CC);
    if (audience == HEADERS_WITH_BCC)
        add_recipients(fields, message, "Bcc", MAPI_RECIPIENT_BCC, PID_DISPLAY_BCC);
    compose_text(fields, "Subject", *subject != '\0' ? subject : NULL);
    add_date(fields, message->props);
    add_threading(fields, message->props);
    add_markings(fields, message->props);
    return fields;
}

GPtrArray *headers_of_message(const MapiMessage *message, HeadersAudience audience)
{
    g_autofree char *subject = mapi_message_subject(message);
    g_autoptr(GPtrArray) derived = headers_of_properties(message, subject, audience);
    GPtrArray *fields = compose_fields_new();

    copy_transport_headers(fields, message, subject, audience);
    for (guint i = 0; i < derived->len; i++) {
        const MimeField *field = derived->pdata[i];

        if (compose_find(fields, field->name) == NULL)
            compose_verbatim(fields, field->name, field->value);
    }
    return fields;
}
