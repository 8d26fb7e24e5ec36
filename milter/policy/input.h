/* What the MTA says of a message: its envelope, and the few headers that bear on the envelope. */
#ifndef POLICY_INPUT_H
#define POLICY_INPUT_H

#include "policy/site.h"

/* Starts as zeros. */
typedef struct {
    /* The topmost X-Sieve-Redirected-From or Delivered-To, unless an untrusted client wrote it. */
    char *forwarder;
    bool has_received;
    bool past_trusted_hops; /* the headers from here on came from an untrusted client */
    char *report_type;      /* the Content-Type, if it is multipart/report */
} PolicyHeaders;

/* Takes each header of the message, in order. */
void policy_headers_scan(PolicyHeaders *headers, const Config *config, const char *name,
                         const char *value);
void policy_headers_clear(PolicyHeaders *headers);

/* All is borrowed, and any pointer may be NULL. */
typedef struct {
    const char *sender; /* the MAIL FROM argument, with or without brackets */
    const char *login;
    const char *client_address;
    const GPtrArray *recipients; /* the RCPT TO arguments */
    const GPtrArray *orcpts;     /* for each, the value of ORCPT= still in xtext */
    const char *token;           /* the value of the first MAILSCRIBE_TOKEN_HEADER */
    const char *mail_addr;       /* the MTA's macro of that name */
    const GPtrArray *rcpt_addrs; /* for each recipient, the macro {rcpt_addr} */
    const PolicyHeaders *headers;
} PolicyInput;

/* Whether the message came by the sendmail command or from the MTA itself, and not by SMTP. */
bool input_is_submitted_locally(const PolicyInput *input);
/* Whether it is a bounce or a notice that Postfix itself has written. */
bool input_is_postfix_notice(const Site *site, const PolicyInput *input);

/*
 * The argument of MAIL or RCPT, as site_addresses. MTAs forgive broken syntax in ways that no other
 * parser can foresee, so the client's text counts only where {mail_addr} or {rcpt_addr} bears it
 * out.
 */
typedef struct {
    char *address; /* the text if that is plain, else the macro; empty for the null path */
    char *macro;   /* NULL unless it differs from `address` */
    bool is_plain;
    bool matches_macro; /* `macro` is NULL, or another name for `address` */
} EnvelopeAddress;

/* `text` and `macro` may be NULL. */
EnvelopeAddress envelope_address_parse(const Site *site, const char *text, const char *macro);
void envelope_address_clear(EnvelopeAddress *parsed);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(EnvelopeAddress, envelope_address_clear)

#endif
