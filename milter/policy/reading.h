/*
 * One address of the envelope. MTAs forgive broken syntax in ways that no other parser can foresee,
 * so the client's text counts only where the MTA's own reading of it bears it out.
 */
#ifndef POLICY_READING_H
#define POLICY_READING_H

#include "policy/site.h"

/* Its addresses are site_addresses. */
typedef struct {
    char *address; /* the text if that is plain, else the MTA's reading; empty for the null path */
    char *other;   /* the MTA's reading, if that is not `address`; or NULL */
    bool is_plain;
    bool agreed; /* `other` is NULL, or another name for `address` */
} AddressReading;

/* `text` is the argument of MAIL or RCPT, and `macro` {mail_addr} or {rcpt_addr}. Both may be NULL.
 */
AddressReading address_reading_of(const Site *site, const char *text, const char *macro);
void address_reading_clear(AddressReading *reading);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(AddressReading, address_reading_clear)

#endif
