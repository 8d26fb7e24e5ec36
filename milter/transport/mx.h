/* Finds the mail servers of a domain in the DNS (RFC 5321 5.1). */
#ifndef TRANSPORT_MX_H
#define TRANSPORT_MX_H

#include <arpa/nameser.h>

#include "config/destination.h"
#include "transport/transport.h"

typedef struct MxSearch MxSearch;

/*
 * Looks up the MX records. Unless `name_server` is NULL, no other name server is asked. The
 * arguments must outlive the result, which the caller owns.
 */
MxSearch *mx_search_new(const Location *domain, const char *name_server, const int *abandon);
void mx_search_free(MxSearch *search);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MxSearch, mx_search_free)

/*
 * The next address to try, borrowed until the next call, or NULL. A host is looked up only when its
 * turn comes, so that a backup whose DNS is dead delays nothing.
 */
const Location *mx_search_next(MxSearch *search);
/* Why there was no address at all: SEND_UNREACHABLE or SEND_MISCONFIGURED, and `detail`. */
SendResult mx_search_failure(const MxSearch *search, GString *detail);

typedef enum {
    DNS_ANSWERED, /* possibly with no record */
    DNS_NO_DOMAIN,
    DNS_FAILED, /* a time-out, a server's failure or a malformed answer */
} DnsStatus;

typedef struct {
    uint16_t preference; /* of an MX record */
    char value[];        /* an IP address, or a host name, which is empty for a null MX */
} DnsRecord;

/* Appends a DnsRecord, which g_free frees, for each answer of `type`: MX, A or AAAA. */
DnsStatus dns_read_response(const uint8_t *data, size_t size, ns_type type, GPtrArray *records);

#endif
