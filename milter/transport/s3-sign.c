/* See s3-sign.h. */
#include "transport/s3-sign.h"

#include <nettle/hmac.h>
#include <string.h>

#include "util/checksum.h"

#define ALGORITHM "AWS4-HMAC-SHA256"

enum {
    DATE_LENGTH = sizeof "20260331" - 1
};

/* `key` and `digest` may be the same. */
static void hmac(const void *key, size_t key_size, const char *text, uint8_t digest[SHA256_SIZE])
{
    struct hmac_sha256_ctx state;

    hmac_sha256_set_key(&state, key_size, key);
    hmac_sha256_update(&state, strlen(text), (const uint8_t *)text);
    hmac_sha256_digest(&state, SHA256_SIZE, digest);
}

/* The signing key is the secret, taken through each part of the scope in turn. */
static char *sign(const char *secret, const char *scope, const char *text)
{
    g_autofree char *first_key = g_strconcat("AWS4", secret, NULL);
    g_auto(GStrv) parts = g_strsplit(scope, "/", -1);
    uint8_t key[SHA256_SIZE];

    hmac(first_key, strlen(first_key), parts[0], key);
    for (char **part = parts + 1; *part != NULL; part++)
        hmac(key, sizeof key, *part, key);
    hmac(key, sizeof key, text, key);
    return checksum_hex(key, sizeof key);
}

static char *hash_request(const CanonicalRequest *request, GString *signed_names)
{
    g_autoptr(GString) text = g_string_new(NULL);
    uint8_t digest[SHA256_SIZE];

    g_string_printf(text, "%s\n%s\n%s\n", request->method, request->path, request->query);
    for (guint i = 0; i < request->headers->len; i++) {
        const char *header = request->headers->pdata[i];

        g_string_append_printf(text, "%s\n", header);
        g_string_append(signed_names, i > 0 ? ";" : "");
        g_string_append_len(signed_names, header, (gssize)strcspn(header, ":"));
    }
    g_string_append_printf(text, "\n%s\n%s", signed_names->str, request->payload_hash);
    checksum_sha256(text->str, text->len, digest);
    return checksum_hex(digest, sizeof digest);
}

char *s3_authorization(const ConfigDestination *destination, const CanonicalRequest *request)
{
    g_autoptr(GString) names = g_string_new(NULL);
    g_autofree char *hash = hash_request(request, names);
    g_autofree char *scope =
        g_strdup_printf("%.*s/%s/s3/aws4_request", DATE_LENGTH, request->time, destination->region);
    g_autofree char *text = g_strjoin("\n", ALGORITHM, request->time, scope, hash, NULL);
    g_autofree char *signature = sign(destination->password, scope, text);

    return g_strdup_printf("Authorization: " ALGORITHM
                           " Credential=%s/%s, SignedHeaders=%s, Signature=%s",
                           destination->username, scope, names->str, signature);
}
