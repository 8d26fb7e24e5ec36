/* See node-key.h. */
#include "seal/node-key.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "seal/state-file.h"
#include "util/checksum.h"

#define KIND "key"

enum {
    STATEMENT_ID_BYTES = 16
};

/* The caller frees the result. */
static char *key_path(const Config *config)
{
    return g_build_filename(config->state_dir, SEAL_FOLDER, KIND, NULL);
}

static void clear_key(void *item)
{
    NodeKey *key = item;

    g_free(key->node);
    mailscribe_key_free(key->key);
    g_free(key->verifiers);
}

NodeKey *node_key_ref(NodeKey *key)
{
    return g_atomic_rc_box_acquire(key);
}

void node_key_unref(NodeKey *key)
{
    g_atomic_rc_box_release_full(key, clear_key);
}

/* NULL if the settings hold no key. The caller owns the result. */
static NodeKey *key_from(GKeyFile *settings)
{
    g_autoptr(NodeKey) key = g_atomic_rc_box_new0(NodeKey);
    g_autofree char *secret = g_key_file_get_value(settings, KIND, "secret", NULL);
    g_autofree char *stated = g_strstrip(g_key_file_get_value(settings, KIND, "public", NULL));
    g_autofree char *earlier = g_key_file_get_string(settings, KIND, "earlier", NULL);
    size_t size = 0;
    g_autofree uint8_t *seed = g_base64_decode(secret, &size);

    key->node = g_strndup(stated, strcspn(stated, "+"));
    key->key = size == MAILSCRIBE_SEED_SIZE ? mailscribe_key_new(key->node, seed, NULL) : NULL;
    if (key->key == NULL)
        return NULL;
    g_autofree char *derived = mailscribe_key_text(key->key, MAILSCRIBE_KEY_VERIFIER);

    key->verifiers = g_strconcat(derived, "\n", earlier, NULL);
    /* Any 32 bytes are a key, so a damaged secret would sign records that nobody can verify. */
    return strcmp(derived, stated) == 0 ? g_steal_pointer(&key) : NULL;
}

NodeKey *node_key_read(const Config *config, GError **error)
{
    static const char *const keys[] = {"secret", "public", NULL};
    g_autofree char *path = key_path(config);
    g_autoptr(GKeyFile) settings = state_file_load(path, KIND, keys, error);
    struct stat status;

    if (settings == NULL) {
        if (access(path, F_OK) != 0 && errno == ENOENT)
            g_prefix_error(error, "the daemon makes its key at its first start: ");
        return NULL;
    }
    if (stat(path, &status) != 0 || (status.st_mode & (S_IWGRP | S_IRWXO)) != 0) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_ACCES,
                    "the signing key is open to other users; run: chmod 600 %s", path);
        return NULL;
    }
    NodeKey *key = key_from(settings);

    if (key == NULL)
        state_file_damaged(path, error);
    return key;
}

/* The caller owns the result. */
static NodeKey *create_key(const Config *config, const char *node, const char *earlier,
                           GError **error)
{
    g_autoptr(GKeyFile) settings = state_file_new(KIND);
    g_autofree char *path = key_path(config);
    uint8_t seed[MAILSCRIBE_SEED_SIZE];

    if (getrandom(seed, sizeof seed, 0) != sizeof seed) {
        report_errno(error, errno, "cannot make a signing key");
        return NULL;
    }
    g_autoptr(MailscribeKey) key = mailscribe_key_new(node, seed, error);

    if (key == NULL)
        return NULL;
    g_autofree char *secret = g_base64_encode(seed, sizeof seed);
    g_autofree char *verifier = mailscribe_key_text(key, MAILSCRIBE_KEY_VERIFIER);

    g_key_file_set_value(settings, KIND, "secret", secret);
    g_key_file_set_value(settings, KIND, "public", verifier);
    g_key_file_set_string(settings, KIND, "earlier", earlier);
    return state_file_save(settings, path, error) ? key_from(settings) : NULL;
}

NodeKey *node_key_load(const Config *config, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    NodeKey *key = node_key_read(config, &trouble);

    if (g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_NOENT)) {
        /* With the suffix, a host that has lost its state starts new chains instead of forks. */
        g_autofree char *node = g_strdup_printf("%s/%08" PRIx32, config->hostname, g_random_int());

        return create_key(config, node, "", error);
    }
    if (key == NULL)
        g_propagate_error(error, g_steal_pointer(&trouble));
    return key;
}

NodeKey *node_key_replace(const Config *config, const NodeKey *old, GError **error)
{
    return create_key(config, old->node, old->verifiers, error);
}

MailscribeOutput *node_key_mail_statement(const NodeKey *key, const Config *config,
                                          const StatementMail *mail, GError **error)
{
    g_autoptr(MailscribeOutput) output =
        mailscribe_note_mail(mail->statement, mail->stamp, mail->to, mail->token, error);
    g_autofree char *line =
        output != NULL ? mailscribe_sign(key->key, config->signing_domain, &output, error) : NULL;

    return line != NULL ? g_steal_pointer(&output) : NULL;
}

char *statement_mail_id(const char *kind, GBytes *statement)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(g_bytes_get_data(statement, NULL), g_bytes_get_size(statement), digest);
    g_autofree char *digits = checksum_hex(digest, STATEMENT_ID_BYTES);

    return g_strconcat(kind, "-", digits, NULL);
}
