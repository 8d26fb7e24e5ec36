/*
 * One message, from MAIL to its end: the envelope, and the content as the MTA received it, in a
 * spool draft. Nothing here parses MIME. Most events cannot be answered, so trouble is remembered
 * until the end of the message.
 */
#ifndef DAEMON_TRANSACTION_H
#define DAEMON_TRANSACTION_H

#include <libmilter/mfapi.h>

#include "daemon/service.h"
#include "policy/policy.h"

#define TRACE_HEADER "X-Mailscribe-TNEF"

typedef struct {
    Service *service;
    Config *config;
    bool admitted;  /* false if it began as the daemon was about to exit */
    bool awaited;   /* it began before the daemon was told to stop */
    bool known_mta; /* Postfix or Sendmail, whose body is never more than the body */

    char *sender;
    char *mail_addr;
    char *login;
    char *client_address;
    char *client_name;
    char *helo;
    char *server_port;
    GPtrArray *recipients;
    GPtrArray *rcpt_addrs;
    GPtrArray *orcpts;

    char *token;
    PolicyHeaders headers;
    char *trace;           /* the first TRACE_HEADER, unfolded */
    char *subject;         /* still encoded; only if it is to be logged */
    GString *header_names; /* of the top-level headers, each ended by a NUL */
    /* Unless known_mta: the name and the first line of the first headers, each ended by a NUL. */
    GString *header_starts;
    bool in_body;
    bool headers_in_body; /* the MTA has sent the whole mail as its body */
    uint64_t size;

    GString *unsaved; /* headers that wait for the decision */
    PolicyDecision *decision;
    GError *lookup_error; /* why there is no decision */
    SpoolDraft *draft;
    GError *spool_error;
} Transaction;

/* Takes the sender, its macro, the login and the client from `mail`. The caller owns the result. */
Transaction *transaction_new(Service *service, const PolicyInput *mail);
/* Removes the draft unless it was committed. */
void transaction_free(Transaction *transaction);

/* `arguments` are the address and the ESMTP parameters, ending in NULL. */
void transaction_add_recipient(Transaction *transaction, char *const *arguments,
                               const char *rcpt_addr);
/* `separator` is what stood between the name and the value: a colon, perhaps with a space. */
void transaction_add_header(Transaction *transaction, const char *name, const char *separator,
                            const char *value);
void transaction_add_body(Transaction *transaction, const void *data, size_t size);
/*
 * Ends the content of an admitted message. Afterwards it has a lookup_error or a decision and, if
 * that asks for a conversion or a record, or the mail has a trace, a draft or a spool_error.
 */
void transaction_complete(Transaction *transaction);

int transaction_count_headers(const Transaction *transaction, const char *name);

/* What we ask of the MTA at the end of a message. */

typedef struct {
    SMFICTX *context;
    bool exact_headers; /* values come and go with their leading space */
} Mta;

/* The value of a macro, borrowed, or NULL if it is missing or empty. */
const char *mta_macro(const Mta *mta, const char *name);
/* Fails if the rewrite asks more of the MTA than is safe for its other mail. */
bool mta_can_apply(const Transaction *transaction, const WorkerRewrite *rewrite, GError **error);
/* After a failure the message may be half changed, and must be tempfailed. */
bool mta_apply(const Mta *mta, const Transaction *transaction, const WorkerRewrite *rewrite,
               GError **error);
/* Sets the text of a 451, or of a 421 while we stop, and returns SMFIS_TEMPFAIL. */
sfsistat mta_tempfail(const Mta *mta, const char *text);

#endif
