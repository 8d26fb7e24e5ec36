/* The node's signing key, in STATE_DIR/seal/key. It is immutable and reference-counted. */
#ifndef SEAL_NODE_KEY_H
#define SEAL_NODE_KEY_H

#include "config/config.h"

typedef struct {
    char *node; /* the host's name at the first start, and a random suffix */
    MailscribeKey *key;
    char *verifiers; /* a line for this key, then one for each that it has replaced */
} NodeKey;

/* The caller owns the result of these three. */
NodeKey *node_key_read(const Config *config, GError **error);
/* As node_key_read, but makes the first key. Only the spool's holder may call the next two. */
NodeKey *node_key_load(const Config *config, GError **error);
/* Stores a new key in the place of `old`, of which only the public half is kept. */
NodeKey *node_key_replace(const Config *config, const NodeKey *old, GError **error);

NodeKey *node_key_ref(NodeKey *key);
void node_key_unref(NodeKey *key);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(NodeKey, node_key_unref)

/* A manifest or notice on its way to an archive. All is borrowed. */
typedef struct {
    GBytes *statement;
    GBytes *stamp; /* or NULL, like the next two */
    const char *to;
    const char *token;
} StatementMail;

/* The signed mail. The caller owns the result. */
MailscribeOutput *node_key_mail_statement(const NodeKey *key, const Config *config,
                                          const StatementMail *mail, GError **error);
/* Names that mail in an archive. The caller frees the result. */
char *statement_mail_id(const char *kind, GBytes *statement);

#endif
