/* The envelope as the MTA gave it. All is borrowed, and any pointer may be NULL. */
#ifndef POLICY_INPUT_H
#define POLICY_INPUT_H

#include <glib.h>

typedef struct {
    const char *sender; /* the MAIL FROM argument, with or without brackets */
    const char *login;
    const char *client_address;
    const GPtrArray *recipients; /* the RCPT TO arguments */
    const GPtrArray *orcpts;     /* for each, the value of ORCPT= still in xtext */
    const char *token;           /* the value of the first MAILSCRIBE_TOKEN_HEADER */
    const char *mail_addr;       /* the MTA's macro of that name */
    const GPtrArray *rcpt_addrs; /* for each recipient, the macro {rcpt_addr} */
} PolicyInput;

#endif
