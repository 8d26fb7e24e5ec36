/* See message.h. */
#include "mapi/message.h"

#include <string.h>

#include "address/address.h"
#include "charset/charset.h"
#include "util/cursor.h"
#include "util/text.h"

enum {
    RECIPIENT_TYPE_MASK = 0x0F,
    ONE_OFF_UNICODE = 0x8000,
    ONE_OFF_NO_TNEF = 0x0001,
    ENTRY_ALIGNMENT = 4
};

static void attachment_free(gpointer data)
{
    MapiAttachment *attachment = data;

    if (attachment == NULL)
        return;
    mapi_props_free(attachment->props);
    mapi_message_free(attachment->embedded);
    g_free(attachment);
}

MapiMessage *mapi_message_new(void)
{
    MapiMessage *message = g_new(MapiMessage, 1);

    message->props = mapi_props_new();
    message->recipients = g_ptr_array_new_with_free_func((GDestroyNotify)mapi_props_free);
    message->attachments = g_ptr_array_new_with_free_func(attachment_free);
    return message;
}

void mapi_message_free(MapiMessage *message)
{
    if (message == NULL)
        return;
    mapi_props_free(message->props);
    g_ptr_array_unref(message->recipients);
    g_ptr_array_unref(message->attachments);
    g_free(message);
}

MapiProps *mapi_message_add_recipient(MapiMessage *message)
{
    MapiProps *recipient = mapi_props_new();

    g_ptr_array_add(message->recipients, recipient);
    return recipient;
}

MapiAttachment *mapi_message_add_attachment(MapiMessage *message)
{
    MapiAttachment *attachment = g_new0(MapiAttachment, 1);

    attachment->props = mapi_props_new();
    g_ptr_array_add(message->attachments, attachment);
    return attachment;
}

const char *mapi_message_class(const MapiMessage *message)
{
    const char *name = mapi_get_text(message->props, PID_MESSAGE_CLASS);

    return name != NULL ? name : "IPM.Note";
}

bool mapi_message_is(const MapiMessage *message, const char *base)
{
    const char *name = mapi_message_class(message);
    const size_t length = strlen(base);

    return text_has_prefix(name, base) && (name[length] == '\0' || name[length] == '.');
}

char *mapi_message_subject(const MapiMessage *message)
{
    const char *subject = mapi_get_text(message->props, PID_SUBJECT);
    const char *prefix = mapi_get_text(message->props, PID_SUBJECT_PREFIX);

    if (subject != NULL)
        return g_strdup(subject);
    return g_strconcat(prefix != NULL ? prefix : "",
                       mapi_get_text(message->props, PID_NORMALIZED_SUBJECT), NULL);
}

MapiRecipientType mapi_recipient_type(const MapiProps *recipient)
{
    const int64_t type =
        mapi_get_int(recipient, PID_RECIPIENT_TYPE, MAPI_RECIPIENT_TO) & RECIPIENT_TYPE_MASK;

    /* An unknown type counts as Bcc, so that it is not revealed to other recipients. */
    return type <= MAPI_RECIPIENT_BCC ? (MapiRecipientType)type : MAPI_RECIPIENT_BCC;
}

const uint8_t mapi_ole1_tag[] = {0x2A, 0x86, 0x48, 0x86, 0xF7, 0x14, 0x03, 0x0A, 0x03, 0x01, 0x01};
const uint8_t mapi_macbinary_encoding[] = {0x2A, 0x86, 0x48, 0x86, 0xF7, 0x14, 0x03, 0x0B, 0x01};

bool mapi_is_macbinary(const MapiProps *attachment)
{
    GBytes *encoding = mapi_get_binary(attachment, PID_ATTACH_ENCODING);
    g_autoptr(GBytes) oid =
        g_bytes_new_static(mapi_macbinary_encoding, sizeof mapi_macbinary_encoding);

    return encoding != NULL && g_bytes_equal(encoding, oid);
}

GBytes *mapi_attachment_data(const MapiAttachment *attachment)
{
    GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);

    return object != NULL ? object : mapi_get_binary(attachment->props, PID_ATTACH_DATA);
}

const char *mapi_attachment_name(const MapiAttachment *attachment)
{
    static const MapiKey *const keys[] = {PID_ATTACH_LONG_FILENAME, PID_ATTACH_FILENAME,
                                          PID_DISPLAY_NAME, PID_ATTACH_TRANSPORT_NAME};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const char *name = mapi_get_string(attachment->props, keys[i]);

        if (!text_is_blank(name))
            return name;
    }
    return NULL;
}

/* Parties. The entry id layouts are those of MS-OXCDATA 2.2.5 and 2.3.3. */

static const MapiGuid one_off_provider = {{0x81, 0x2B, 0x1F, 0xA4, 0xBE, 0xA3, 0x10, 0x19, 0x9D,
                                           0x6E, 0x00, 0xDD, 0x01, 0x0F, 0x54, 0x02}};
static const MapiGuid directory_provider = {{0xDC, 0xA7, 0x40, 0xC8, 0xC0, 0x42, 0x10, 0x1A, 0xB4,
                                             0xB9, 0x08, 0x00, 0x2B, 0x2F, 0xE1, 0x82}};

typedef struct {
    const MapiKey *name, *type, *address, *smtp, *entry_id, *search_key;
} RoleKeys;

#define ROLE_KEYS(role)                                                                            \
    PID_##role##_NAME, PID_##role##_ADDRESS_TYPE, PID_##role##_EMAIL_ADDRESS,                      \
        PID_##role##_SMTP_ADDRESS, PID_##role##_ENTRY_ID, PID_##role##_SEARCH_KEY

static const RoleKeys roles[] = {
    [MAPI_ROLE_AUTHOR] = {ROLE_KEYS(SENT_REPRESENTING)},
    [MAPI_ROLE_SENDER] = {ROLE_KEYS(SENDER)},
    [MAPI_ROLE_RECIPIENT] = {PID_DISPLAY_NAME, PID_ADDRESS_TYPE, PID_EMAIL_ADDRESS,
                             PID_SMTP_ADDRESS, PID_ENTRY_ID, PID_SEARCH_KEY},
    [MAPI_ROLE_RECEIVED_BY] = {ROLE_KEYS(RECEIVED_BY)},
    [MAPI_ROLE_RECEIVED_REPRESENTING] = {ROLE_KEYS(RECEIVED_REPRESENTING)},
};

void mapi_party_free(MapiParty *party)
{
    if (party == NULL)
        return;
    g_free(party->name);
    g_free(party->type);
    g_free(party->address);
    g_free(party->smtp);
    g_free(party);
}

static void fill(char **field, const char *value)
{
    if (*field == NULL && value != NULL && *value != '\0')
        *field = g_strdup(value);
}

static void fill_party(MapiParty *party, const char *name, const char *type, const char *address)
{
    fill(&party->name, name);
    if (party->address == NULL && address != NULL && *address != '\0') {
        fill(&party->type, type);
        fill(&party->address, address);
    }
    if (address_is_mailbox(address) && !text_equal(type, "EX"))
        fill(&party->smtp, address);
}

/* Some programs give an Internet address the type EX. A true one of another property goes first. */
static void fill_from_mistyped(MapiParty *party)
{
    if (address_is_mailbox(party->address))
        fill(&party->smtp, party->address);
}

static char *read_string(Cursor *cursor, uint32_t codepage)
{
    size_t size;
    const uint8_t *data = cursor_terminated(cursor, codepage == CODEPAGE_UTF16LE ? 2 : 1, &size);

    return charset_decode(codepage, data, size);
}

MapiParty *mapi_party_from_entry_id(GBytes *entry_id, uint32_t codepage)
{
    g_autoptr(MapiParty) party = g_new0(MapiParty, 1);
    Cursor cursor = cursor_over(entry_id);

    cursor_skip(&cursor, sizeof(uint32_t)); /* flags */
    if (cursor_match(&cursor, &one_off_provider, MAPI_GUID_SIZE)) {
        cursor_skip(&cursor, sizeof(uint16_t)); /* version */
        if ((cursor_u16(&cursor) & ONE_OFF_UNICODE) != 0)
            codepage = CODEPAGE_UTF16LE;
        g_autofree char *name = read_string(&cursor, codepage);
        g_autofree char *type = read_string(&cursor, codepage);
        g_autofree char *address = read_string(&cursor, codepage);

        fill_party(party, name, type, address);
    } else if (cursor_match(&cursor, &directory_provider, MAPI_GUID_SIZE)) {
        cursor_skip(&cursor, 2 * sizeof(uint32_t)); /* version and display type */
        g_autofree char *address = read_string(&cursor, CODEPAGE_ASCII);

        fill_party(party, NULL, "EX", address);
    }
    fill_from_mistyped(party);
    return party->name != NULL || party->address != NULL ? g_steal_pointer(&party) : NULL;
}

/* The search key is tried last, since it has lost the address's letter case. */
static void fill_from_search_key(MapiParty *party, GBytes *search_key)
{
    g_autofree char *key = charset_decode(CODEPAGE_ASCII, g_bytes_get_data(search_key, NULL),
                                          g_bytes_get_size(search_key));

    if (text_has_prefix(key, "SMTP:")) {
        g_autofree char *address = g_ascii_strdown(key + strlen("SMTP:"), -1);

        fill_party(party, NULL, "SMTP", address);
    }
}

/* A sent item may have its sender's Internet address only as that of the item's creator. */
static void fill_from_creator(MapiParty *party, const MapiProps *props)
{
    const char *address = mapi_get_text(props, PID_CREATOR_EMAIL_ADDRESS);

    /* Two people may share a name, so that decides only where the addresses cannot. */
    if (address != NULL && party->address != NULL
            ? text_equal(party->address, address)
            : text_equal(party->name, mapi_get_text(props, PID_CREATOR_NAME)))
        fill_party(party, NULL, "SMTP", mapi_get_text(props, PID_CREATOR_SMTP_ADDRESS));
}

/* Outlook fills in "Unknown", in its own language, as both name and address of a missing sender. */
static void drop_placeholder(MapiParty *party)
{
    if (text_equal(party->name, party->address) || text_equal(party->name, "Unknown"))
        g_clear_pointer(&party->name, g_free);
    g_clear_pointer(&party->type, g_free);
    g_clear_pointer(&party->address, g_free);
}

MapiParty *mapi_party_get(const MapiProps *props, MapiRole role)
{
    const RoleKeys *keys = &roles[role];
    GBytes *entry_id = mapi_get_binary(props, keys->entry_id);
    GBytes *search_key = mapi_get_binary(props, keys->search_key);
    g_autoptr(MapiParty) party = g_new0(MapiParty, 1);

    fill_party(party, mapi_get_text(props, keys->name), mapi_get_text(props, keys->type),
               mapi_get_text(props, keys->address));
    fill_party(party, NULL, "SMTP", mapi_get_text(props, keys->smtp));
    const bool is_whole = party->name != NULL && party->address != NULL && party->smtp != NULL;
    g_autoptr(MapiParty) entry = entry_id != NULL && !is_whole
                                     ? mapi_party_from_entry_id(entry_id, mapi_ansi_codepage(props))
                                     : NULL;

    if (entry != NULL)
        fill_party(party, entry->name, entry->type, entry->address);
    if (search_key != NULL && party->smtp == NULL)
        fill_from_search_key(party, search_key);
    fill_from_mistyped(party);
    if (party->smtp == NULL && (role == MAPI_ROLE_AUTHOR || role == MAPI_ROLE_SENDER)) {
        if (text_equal(party->type != NULL ? party->type : mapi_get_text(props, keys->type),
                       "UNKNOWN"))
            drop_placeholder(party);
        fill_from_creator(party, props);
    }
    return party->name != NULL || party->address != NULL ? g_steal_pointer(&party) : NULL;
}

static void pack_string(GByteArray *out, const char *text)
{
    g_autofree char *valid = g_utf8_make_valid(text != NULL ? text : "", -1);
    g_autoptr(GBytes) encoded = charset_encode(CODEPAGE_UTF16LE, valid);

    pack_bytes(out, encoded);
    pack_u16(out, 0);
}

GBytes *mapi_party_entry_id(const char *name, const char *type, const char *address)
{
    GByteArray *entry_id = g_byte_array_new();

    pack_u32(entry_id, 0);
    pack_data(entry_id, &one_off_provider, MAPI_GUID_SIZE);
    pack_u16(entry_id, 0);
    pack_u16(entry_id, ONE_OFF_UNICODE | ONE_OFF_NO_TNEF);
    pack_string(entry_id, name);
    pack_string(entry_id, type);
    pack_string(entry_id, address);
    return g_byte_array_free_to_bytes(entry_id);
}

static void set_search_key(MapiProps *props, const MapiKey *key, const MapiParty *party)
{
    g_autofree char *joined = g_strconcat(party->type, ":", party->address, NULL);
    g_autofree char *search_key = g_ascii_strup(joined, -1);

    mapi_set_data(props, key, search_key, strlen(search_key) + 1);
}

void mapi_party_write(MapiProps *props, MapiRole role, MapiPartyDetail detail, const char *name,
                      const char *type, const char *address)
{
    const RoleKeys *keys = &roles[role];
    const MapiKey *const group[] = {keys->name, keys->type,     keys->address,
                                    keys->smtp, keys->entry_id, keys->search_key};
    g_autoptr(MapiParty) party = g_new0(MapiParty, 1);

    /* The arguments are copied first, since they may point into the properties removed below. */
    fill_party(party, name, type, address);
    fill(&party->name, address);
    fill(&party->type, "SMTP");
    for (size_t i = 0; i < G_N_ELEMENTS(group); i++)
        mapi_remove(props, group[i]);
    if (party->name == NULL)
        return;
    mapi_set_string(props, keys->name, party->name);
    if (detail >= MAPI_PARTY_FOR_REPLY) {
        g_autoptr(GBytes) entry_id = mapi_party_entry_id(party->name, party->type, party->address);

        mapi_set_binary(props, keys->entry_id, entry_id);
    }
    if (party->address == NULL)
        return;
    mapi_set_string(props, keys->type, party->type);
    mapi_set_string(props, keys->address, party->address);
    if (detail >= MAPI_PARTY_COMPLETE)
        set_search_key(props, keys->search_key, party);
    if (detail >= MAPI_PARTY_FOR_REPLY && text_equal(party->type, "SMTP"))
        mapi_set_string(props, keys->smtp, party->address);
}

void mapi_party_set(MapiProps *props, MapiRole role, const char *name, const char *type,
                    const char *address)
{
    mapi_party_write(props, role, MAPI_PARTY_COMPLETE, name, type, address);
}

static size_t entry_padding(size_t size)
{
    return (ENTRY_ALIGNMENT - size % ENTRY_ALIGNMENT) % ENTRY_ALIGNMENT;
}

GPtrArray *mapi_reply_to_get(const MapiProps *props)
{
    GPtrArray *parties = g_ptr_array_new_with_free_func((GDestroyNotify)mapi_party_free);
    GBytes *entries = mapi_get_binary(props, PID_REPLY_RECIPIENT_ENTRIES);

    if (entries == NULL)
        return parties;
    Cursor cursor = cursor_over(entries);
    uint32_t count = cursor_u32(&cursor);

    cursor_skip(&cursor, sizeof(uint32_t)); /* total size */
    while (count-- > 0) {
        const uint32_t size = cursor_u32(&cursor);
        g_autoptr(GBytes) entry_id = cursor_bytes(&cursor, size);

        if (entry_id == NULL)
            break;
        MapiParty *party = mapi_party_from_entry_id(entry_id, mapi_ansi_codepage(props));

        if (party != NULL)
            g_ptr_array_add(parties, party);
        cursor_skip(&cursor, entry_padding(size));
    }
    return parties;
}

void mapi_reply_to_set(MapiProps *props, const GPtrArray *parties)
{
    g_autoptr(GByteArray) entries = g_byte_array_new();
    g_autoptr(GString) names = g_string_new(NULL);

    mapi_remove(props, PID_REPLY_RECIPIENT_ENTRIES);
    mapi_remove(props, PID_REPLY_RECIPIENT_NAMES);
    if (parties->len == 0)
        return;
    pack_u32(entries, parties->len);
    pack_u32(entries, 0);
    for (guint i = 0; i < parties->len; i++) {
        const MapiParty *party = parties->pdata[i];
        const char *name = party->name != NULL ? party->name : party->smtp;
        g_autoptr(GBytes) entry_id = mapi_party_entry_id(name, "SMTP", party->smtp);
        g_autofree char *listed = g_strdelimit(g_strdup(name != NULL ? name : ""), ";", ',');

        pack_counted(entries, entry_id);
        pack_zeros(entries, entry_padding(entries->len));
        g_string_append_printf(names, "%s%s", i > 0 ? "; " : "", listed);
    }
    pack_u32_at(entries, sizeof(uint32_t), entries->len - 2 * (uint32_t)sizeof(uint32_t));
    mapi_set_data(props, PID_REPLY_RECIPIENT_ENTRIES, entries->data, entries->len);
    mapi_set_string(props, PID_REPLY_RECIPIENT_NAMES, names->str);
}
