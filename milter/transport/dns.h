/* Asks the DNS for the records that mail routing needs. */
#ifndef TRANSPORT_DNS_H
#define TRANSPORT_DNS_H

#include <arpa/nameser.h>
#include <glib.h>
#include <stdint.h>

typedef enum {
    DNS_ANSWERED, /* possibly with no record */
    DNS_NO_DOMAIN,
    DNS_FAILED, /* a time-out, a server's failure or a malformed answer */
} DnsStatus;

typedef struct {
    uint16_t preference; /* of an MX record */
    char value[];        /* an IP address, or a host name, which is empty for a null MX */
} DnsRecord;

/*
 * Appends a DnsRecord, which g_free frees, for each answer of `type`: ns_t_mx, ns_t_a or ns_t_aaaa.
 * `name_server` is NULL for those of the system. It gives up once `*abandon` is set.
 */
DnsStatus dns_query(const char *name, ns_type type, const char *name_server, const int *abandon,
                    GPtrArray *records);

/* The part of dns_query that reads a response. */
DnsStatus dns_read_response(const uint8_t *data, size_t size, ns_type type, GPtrArray *records);

#endif
