/* See recipients.h. */
#include "policy/recipients.h"

#include "address/address.h"
#include "policy/canonical.h"
#include "policy/maps.h"
#include "policy/reading.h"
#include "util/text.h"

#include <string.h>

/* RFC 3461. NULL if it holds a NUL. */
static char *decode_xtext(const char *text)
{
    g_autoptr(GString) out = g_string_new(NULL);

    for (const char *p = text; *p != '\0'; p++) {
        const int byte = *p == '+' ? text_hex_pair(p + 1) : -1;

        if (byte >= 0) {
            g_string_append_c(out, (char)byte);
            p += 2;
        } else {
            g_string_append_c(out, *p);
        }
    }
    return strlen(out->str) == out->len ? g_strdup(out->str) : NULL;
}

/* The \x{HEX} escapes of RFC 6533. */
static char *decode_unitext(const char *text)
{
    GString *out = g_string_new(NULL);

    for (const char *p = text; *p != '\0'; p++) {
        char *end = NULL;
        guint64 code = g_str_has_prefix(p, "\\x{") ? g_ascii_strtoull(p + 3, &end, 16) : 0;

        if (code != 0 && code <= 0x10ffff && *end == '}' && g_unichar_validate((gunichar)code)) {
            g_string_append_unichar(out, (gunichar)code);
            p = end;
        } else {
            g_string_append_c(out, *p);
        }
    }
    return g_string_free(out, FALSE);
}

/* The mail address in an ORCPT value, or NULL. */
static char *original_recipient(const Site *site, const char *orcpt)
{
    bool is_utf8 = text_has_prefix(orcpt, "utf-8;");

    if (!is_utf8 && !text_has_prefix(orcpt, "rfc822;"))
        return NULL;

    g_autofree char *text = decode_xtext(strchr(orcpt, ';') + 1);
    g_autofree char *unicode = is_utf8 && text != NULL ? decode_unitext(text) : NULL;
    g_autofree char *address = site_address(site, unicode != NULL ? unicode : text);

    return address[0] != '\0' ? g_steal_pointer(&address) : NULL;
}

static void given_free(gpointer data)
{
    GivenRecipient *given = data;

    g_free(given->address);
    g_clear_pointer(&given->arrived, g_ptr_array_unref);
    g_free(given);
}

/* Our first hop gives every recipient an ORCPT, so mail without any (a bounce) began here. */
static bool has_orcpts(const PolicyInput *input)
{
    for (guint i = 0; input->orcpts != NULL && i < input->orcpts->len; i++)
        if (input->orcpts->pdata[i] != NULL)
            return true;
    return false;
}

typedef struct {
    const Site *site;
    Recipients recipients;
    GHashTable *by_key;
    bool relayed;      /* by a trusted hop, which has expanded them */
    GPtrArray *unread; /* addresses that only the MTA read */
} Gatherer;

/* `original` is what a trusted hop says that the sender gave, or NULL. */
static void add(Gatherer *gatherer, const char *address, const char *original)
{
    const char *named = original != NULL ? original : address;
    g_autofree char *key = address_key(named);
    GivenRecipient *given = g_hash_table_lookup(gatherer->by_key, key);

    if (given == NULL) {
        given = g_new(GivenRecipient, 1);
        given->address = g_strdup(named);
        given->arrived = gatherer->relayed ? g_ptr_array_new_with_free_func(g_free) : NULL;
        g_ptr_array_add(gatherer->recipients.given, given);
        g_hash_table_insert(gatherer->by_key, g_steal_pointer(&key), given);
    }
    if (gatherer->relayed)
        g_ptr_array_add(given->arrived, g_strdup(address));
}

static const char *item_of(const GPtrArray *array, guint index)
{
    return array != NULL && index < array->len ? array->pdata[index] : NULL;
}

static void add_rcpt(Gatherer *gatherer, const PolicyInput *input, guint index)
{
    const Site *site = gatherer->site;
    g_auto(AddressReading) reading = address_reading_of(site, input->recipients->pdata[index],
                                                        item_of(input->rcpt_addrs, index));
    g_autofree char *original =
        gatherer->relayed ? original_recipient(site, item_of(input->orcpts, index)) : NULL;
    /* Postfix can be set to accept RCPT TO:<>, and delivers that to this name. */
    g_autofree char *stand_in =
        reading.address[0] == '\0' ? site_address(site, "MAILER-DAEMON") : NULL;

    add(gatherer, stand_in != NULL ? stand_in : reading.address, original);
    gatherer->recipients.all_plain &= reading.is_plain;
    gatherer->recipients.all_agreed &= reading.agreed;
    if (!reading.agreed)
        g_ptr_array_add(gatherer->unread, g_steal_pointer(&reading.other));
    else if (reading.other != NULL)
        g_ptr_array_add(gatherer->recipients.other_names, address_key(reading.other));
}

static void add_mapped_copy(Gatherer *gatherer, const char *parameter, const char *address,
                            char *(*rewrite)(const Site *, const char *))
{
    g_auto(Maps) maps = maps_open(gatherer->site, NULL, parameter);

    if (maps_are_empty(&maps) || address[0] == '\0')
        return;

    g_autofree char *canonical = rewrite(gatherer->site, address);
    g_auto(GStrv) copies = maps_map(&maps, canonical, false);

    if (copies != NULL && copies[0] != NULL)
        add(gatherer, copies[0], NULL);
}

/* Postfix adds these after the milters have seen the envelope. */
static void add_copies(Gatherer *gatherer, const char *sender)
{
    const GPtrArray *given = gatherer->recipients.given;
    const char *always = site_postfix_list(gatherer->site, "always_bcc")[0];
    g_autofree char *archive = always != NULL ? site_address(gatherer->site, always) : NULL;

    for (guint i = 0, count = given->len; i < count; i++)
        add_mapped_copy(gatherer, "recipient_bcc_maps",
                        ((const GivenRecipient *)given->pdata[i])->address, canonical_recipient);
    add_mapped_copy(gatherer, "sender_bcc_maps", sender, canonical_sender);
    if (archive != NULL && given->len > 0)
        add(gatherer, archive, NULL);
}

Recipients recipients_gather(const Site *site, const PolicyInput *input, const char *sender,
                             bool trust_orcpt)
{
    g_autoptr(GHashTable) by_key = address_keys_new();
    g_autoptr(GPtrArray) unread = g_ptr_array_new_with_free_func(g_free);
    Gatherer gatherer = {.site = site,
                         .recipients = {.given = g_ptr_array_new_with_free_func(given_free),
                                        .other_names = g_ptr_array_new_with_free_func(g_free),
                                        .all_plain = true,
                                        .all_agreed = true},
                         .by_key = by_key,
                         .relayed = trust_orcpt && has_orcpts(input),
                         .unread = unread};

    for (guint i = 0; input->recipients != NULL && i < input->recipients->len; i++)
        add_rcpt(&gatherer, input, i);
    gatherer.recipients.from_client = gatherer.recipients.given->len;
    for (guint i = 0; i < unread->len; i++)
        add(&gatherer, unread->pdata[i], NULL);
    if (!gatherer.relayed)
        add_copies(&gatherer, sender);
    return gatherer.recipients;
}

void recipients_clear(Recipients *recipients)
{
    g_ptr_array_unref(recipients->given);
    g_ptr_array_unref(recipients->other_names);
}
