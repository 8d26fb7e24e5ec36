/* The keyed token by which we know our own records when they come back through the MTA. */
#ifndef POLICY_TOKEN_H
#define POLICY_TOKEN_H

#include "config/config.h"

typedef struct TokenKey TokenKey;

/* Reads the key, creating it if it is missing. The caller owns the result. */
TokenKey *token_key_load(const Config *config, GError **error);
/* Reads a key file and creates nothing. The caller owns the result. */
TokenKey *token_key_read(const char *path, GError **error);
void token_key_free(TokenKey *key);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(TokenKey, token_key_free)

/* The token of the record `record_id`, good for `address` alone. The caller frees the result. */
char *token_make(const TokenKey *key, const char *record_id, const char *address);
bool token_verify(const TokenKey *key, const char *token, const char *address);

#endif
