/* See recipients.h. */
#include "policy/recipients.h"

#include "address/address.h"
#include "base/text.h"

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

GPtrArray *recipients_gather(const Site *site, const PolicyInput *input, bool trust_orcpt)
{
    bool relayed = trust_orcpt && has_orcpts(input);
    GPtrArray *all = g_ptr_array_new_with_free_func(given_free);
    g_autoptr(GHashTable) by_key = address_keys_new();

    for (guint i = 0; input->recipients != NULL && i < input->recipients->len; i++) {
        g_autofree char *address = site_address(site, input->recipients->pdata[i]);
        bool has_orcpt = relayed && i < input->orcpts->len;
        g_autofree char *original =
            has_orcpt ? original_recipient(site, input->orcpts->pdata[i]) : NULL;

        /* Postfix can be set to accept RCPT TO:<>, and delivers that to this name. */
        if (address[0] == '\0') {
            g_free(address);
            address = site_address(site, "MAILER-DAEMON");
        }

        g_autofree char *key = address_key(original != NULL ? original : address);
        GivenRecipient *given = g_hash_table_lookup(by_key, key);

        if (given == NULL) {
            given = g_new(GivenRecipient, 1);
            given->address = g_strdup(original != NULL ? original : address);
            given->arrived = relayed ? g_ptr_array_new_with_free_func(g_free) : NULL;
            g_ptr_array_add(all, given);
            g_hash_table_insert(by_key, g_steal_pointer(&key), given);
        }
        if (relayed)
            g_ptr_array_add(given->arrived, g_steal_pointer(&address));
    }
    return all;
}
