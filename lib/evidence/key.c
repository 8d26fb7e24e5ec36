/* See key.h. */
#include "evidence/key.h"

#include <inttypes.h>
#include <nettle/eddsa.h>
#include <string.h>

#include "evidence/canonical.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"

#define RETIRED_PREFIX "retired="

enum {
    ALGORITHM_ED25519 = 1,
    MAX_NAME = 300
};

static bool is_name(const char *name)
{
    for (const char *at = name; *at != '\0'; at++) {
        if (!g_ascii_isgraph(*at) || *at == '+')
            return false;
    }
    return *name != '\0' && strlen(name) <= MAX_NAME;
}

static uint32_t derive_id(const PublicKey *key)
{
    g_autoptr(GString) text = g_string_new(key->name);
    uint8_t digest[SHA256_SIZE];

    g_string_append_printf(text, "\n%c", ALGORITHM_ED25519);
    g_string_append_len(text, (const char *)key->value, KEY_SIZE);
    checksum_sha256(text->str, text->len, digest);
    Cursor start = cursor_over_memory(digest, sizeof digest);

    return cursor_u32_be(&start);
}

MailscribeKey *mailscribe_key_new(const char *node, const uint8_t seed[MAILSCRIBE_SEED_SIZE],
                                  GError **error)
{
    if (!GUARD(node != NULL && seed != NULL, error))
        return NULL;
    if (!is_name(node)) {
        report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                     "a key's name is 1 to %d ASCII characters, without spaces or plus signs",
                     MAX_NAME);
        return NULL;
    }
    MailscribeKey *key = g_new0(MailscribeKey, 1);

    memcpy(key->seed, seed, KEY_SIZE);
    ed25519_sha512_public_key(key->public.value, seed);
    key->public.name = g_strdup(node);
    key->public.id = derive_id(&key->public);
    return key;
}

void mailscribe_key_free(MailscribeKey *key)
{
    if (key == NULL)
        return;
    explicit_bzero(key->seed, KEY_SIZE);
    g_free(key->public.name);
    g_free(key);
}

static char *verifier(const PublicKey *key)
{
    uint8_t tagged[1 + KEY_SIZE] = {ALGORITHM_ED25519};

    memcpy(tagged + 1, key->value, KEY_SIZE);
    g_autofree char *encoded = g_base64_encode(tagged, sizeof tagged);

    return g_strdup_printf("%s+%08" PRIx32 "+%s", key->name, key->id, encoded);
}

static char *dns_record(const PublicKey *key)
{
    g_autofree char *encoded = g_base64_encode(key->value, KEY_SIZE);

    return g_strconcat("v=DKIM1; k=ed25519; p=", encoded, NULL);
}

char *mailscribe_key_text(const MailscribeKey *key, MailscribeKeyForm form)
{
    g_return_val_if_fail(key != NULL && form <= MAILSCRIBE_KEY_DNS_SELECTOR, NULL);
    if (form == MAILSCRIBE_KEY_VERIFIER)
        return verifier(&key->public);
    if (form == MAILSCRIBE_KEY_DNS_RECORD)
        return dns_record(&key->public);
    return g_strdup_printf(KEY_SELECTOR_PREFIX "%08" PRIx32, key->public.id);
}

void key_sign(const MailscribeKey *key, const void *data, size_t size,
              uint8_t signature[SIGNATURE_SIZE])
{
    ed25519_sha512_sign(key->public.value, key->seed, size, data, signature);
}

bool key_verify(const PublicKey *key, const void *data, size_t size,
                const uint8_t signature[SIGNATURE_SIZE])
{
    return ed25519_sha512_verify(key->value, size, data, signature) != 0;
}

static void free_public_key(void *item)
{
    PublicKey *key = item;

    g_free(key->name);
    g_strfreev(key->final_heads);
    g_free(key);
}

/* These return what is wrong, or NULL. */

static const char *parse_verifier(PublicKey *key, const char *text)
{
    g_auto(GStrv) fields = g_strsplit(text, "+", 3);
    uint8_t tagged[1 + KEY_SIZE];
    guint64 id = 0;

    if (g_str_has_prefix(text, "v=DKIM1"))
        return "this is the key for DNS; use that of 'mailscribe-ctl key', without --dns";
    if (g_strv_length(fields) != 3 || !is_name(fields[0]) ||
        !g_ascii_string_to_unsigned(fields[1], 16, 0, UINT32_MAX, &id, NULL) ||
        !canonical_read_base64(fields[2], strlen(fields[2]), tagged, sizeof tagged) ||
        tagged[0] != ALGORITHM_ED25519)
        return "expected a key as 'mailscribe-ctl key' prints it: NAME+ID+KEY";
    key->name = g_strdup(fields[0]);
    memcpy(key->value, tagged + 1, KEY_SIZE);
    key->id = derive_id(key);
    return key->id == id ? NULL : "the key does not match its id, so it was copied wrongly";
}

static bool are_digests(char *const *texts)
{
    uint8_t digest[SHA256_SIZE];
    bool sound = *texts != NULL;

    for (; *texts != NULL; texts++)
        sound &= canonical_read_base64(*texts, strlen(*texts), digest, sizeof digest);
    return sound;
}

static const char *parse_retirement(PublicKey *key, const char *text)
{
    if (*text == '\0' || *text == '#')
        return NULL;
    if (g_str_has_prefix(text, RETIRED_PREFIX)) {
        const char *start = text + strlen(RETIRED_PREFIX);
        g_autofree char *value = g_strndup(start, strcspn(start, " \t"));
        g_autofree char *time = g_strconcat(value, "T00:00:00Z", NULL);

        if (canonical_read_time(time, &key->retired))
            return NULL;
        key->final_heads = g_strsplit(value, ",", -1);
        if (are_digests(key->final_heads))
            return NULL;
    }
    return "only " RETIRED_PREFIX "SHA-256 of the last manifest, " RETIRED_PREFIX
           "YYYY-MM-DD or a # comment may follow a key";
}

static const char *parse_line(GPtrArray *keyring, char *line)
{
    PublicKey *key = g_new0(PublicKey, 1);
    char *rest = line + strcspn(line, " \t");

    g_ptr_array_add(keyring, key);
    if (*rest != '\0')
        *rest++ = '\0';
    const char *fault = parse_verifier(key, line);

    if (fault != NULL)
        return fault;
    const PublicKey *first = keyring_find(keyring, key->id);

    if (first != NULL && memcmp(first->value, key->value, KEY_SIZE) != 0)
        return "another key has the same id";
    return parse_retirement(key, g_strchug(rest));
}

/*
 * Windows saves text with a byte-order mark, PowerShell in UTF-16, and a key that is copied from a
 * document has no-break spaces around it. Keys are ASCII, so all else becomes a space. The caller
 * frees the result.
 */
static char *decode_file(GBytes *file)
{
    GString *text = g_string_new(NULL);

    for (Cursor in = cursor_over(file); cursor_left(&in) > 0;) {
        const uint8_t byte = cursor_u8(&in);

        if (byte != '\0')
            g_string_append_c(text, byte <= '~' ? (char)byte : ' ');
    }
    return g_string_free(text, FALSE);
}

GPtrArray *keyring_parse(GBytes *file, GError **error)
{
    g_autoptr(GPtrArray) keyring = g_ptr_array_new_with_free_func(free_public_key);
    g_autofree char *decoded = decode_file(file);
    g_autofree char *text = text_with_newlines(decoded, "\n");
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (size_t i = 0; lines[i] != NULL; i++) {
        char *line = g_strstrip(lines[i]);
        const char *fault = *line != '\0' && *line != '#' ? parse_line(keyring, line) : NULL;

        if (fault != NULL) {
            report_error(error, MAILSCRIBE_ERROR_FORMAT, "line %zu: %s", i + 1, fault);
            return NULL;
        }
    }
    if (keyring->len > 0)
        return g_steal_pointer(&keyring);
    report_error(error, MAILSCRIBE_ERROR_FORMAT,
                 "there is no key; 'mailscribe-ctl key' prints those of a node");
    return NULL;
}

const PublicKey *keyring_find(const GPtrArray *keyring, uint32_t id)
{
    for (guint i = 0; i < keyring->len; i++) {
        const PublicKey *key = keyring->pdata[i];

        if (key->id == id)
            return key;
    }
    return NULL;
}
