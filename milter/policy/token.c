/*
 * See token.h. A token is "1.NONCE.MAC" in hex. NONCE is the start of the SHA-256 of the record's
 * id; MAC is the start of the HMAC-SHA-256 of "1.NONCE." followed by the address's key. The secret
 * is the content of the key file, without a byte-order mark and the white space at its end.
 */
#include "policy/token.h"

#include <errno.h>
#include <nettle/memops.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "address/address.h"
#include "util/file.h"
#include "util/report.h"
#include "util/textfile.h"

#define TOKEN_VERSION "1."

enum {
    SECRET_BYTES = 32,
    NONCE_DIGITS = 16,
    MAC_DIGITS = 32,
    PREFIX_LENGTH = sizeof TOKEN_VERSION - 1 + NONCE_DIGITS + 1,
    TOKEN_LENGTH = PREFIX_LENGTH + MAC_DIGITS,
};

struct TokenKey {
    guchar *secret;
    size_t size;
};

/* The file appears whole or not at all, and of two nodes that share it the first one wins. */
static bool create_key_file(const char *path, GError **error)
{
    g_autofree char *dir = g_path_get_dirname(path);
    guint8 secret[SECRET_BYTES];
    char text[2 * SECRET_BYTES + 1];

    if (!file_make_dirs(dir, error))
        return false;
    if (getrandom(secret, sizeof secret, 0) != sizeof secret)
        return report_errno(error, errno, "cannot create the key file %s", path);
    for (size_t i = 0; i < sizeof secret; i++)
        g_snprintf(text + 2 * i, 3, "%02x", secret[i]);
    text[sizeof text - 1] = '\n';
    if (!file_save(path, text, sizeof text, PRIVATE_FILE_MODE, FILE_DURABLE | FILE_KEEP_OLD))
        return report_errno(error, errno, "cannot create the key file %s", path);
    return true;
}

TokenKey *token_key_read(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);
    struct stat status;
    size_t size;

    if (content == NULL)
        return NULL;
    if (stat(path, &status) != 0 || (status.st_mode & (S_IWGRP | S_IRWXO)) != 0) {
        report_error(error, MAILSCRIBE_ERROR_IO,
                     "the key file %s is open to other users; run: chmod 600 %s", path, path);
        return NULL;
    }

    const char *secret = g_bytes_get_data(content, &size);

    if (size >= SECRET_BYTES && memcmp(secret, UTF8_BYTE_ORDER_MARK, 3) == 0) {
        secret += 3;
        size -= 3;
    }
    if (size < SECRET_BYTES) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT,
                     "the key file %s has fewer than %d bytes; remove it to get a new key", path,
                     SECRET_BYTES);
        return NULL;
    }
    while (size > SECRET_BYTES && g_ascii_isspace(secret[size - 1]))
        size--;

    TokenKey *key = g_new(TokenKey, 1);

    *key = (TokenKey){g_memdup2(secret, size), size};
    return key;
}

TokenKey *token_key_load(const Config *config, GError **error)
{
    const char *path = config->token_key_file;

    if (access(path, F_OK) != 0 && errno == ENOENT && !create_key_file(path, error))
        return NULL;
    return token_key_read(path, error);
}

void token_key_free(TokenKey *key)
{
    if (key == NULL)
        return;
    explicit_bzero(key->secret, key->size);
    g_free(key->secret);
    g_free(key);
}

/* Completes a token from its first PREFIX_LENGTH characters. */
static char *sign(const TokenKey *key, const char *prefix, const char *address)
{
    g_autofree char *clean = address_clean(address);
    g_autofree char *recipient = address_key(clean);
    g_autofree char *text = g_strdup_printf("%.*s%s", PREFIX_LENGTH, prefix, recipient);
    g_autofree char *mac =
        g_compute_hmac_for_string(G_CHECKSUM_SHA256, key->secret, key->size, text, -1);

    return g_strdup_printf("%.*s%.*s", PREFIX_LENGTH, prefix, MAC_DIGITS, mac);
}

char *token_make(const TokenKey *key, const char *record_id, const char *address)
{
    g_autofree char *nonce = g_compute_checksum_for_string(G_CHECKSUM_SHA256, record_id, -1);
    g_autofree char *prefix = g_strdup_printf(TOKEN_VERSION "%.*s.", NONCE_DIGITS, nonce);

    return sign(key, prefix, address);
}

bool token_verify(const TokenKey *key, const char *token, const char *address)
{
    if (token == NULL || address == NULL || address[0] == '\0')
        return false;

    g_autofree char *trimmed = g_strstrip(g_strdup(token));

    if (strlen(trimmed) != TOKEN_LENGTH)
        return false;

    g_autofree char *expected = sign(key, trimmed, address);

    return memeql_sec(trimmed, expected, TOKEN_LENGTH);
}
