/* IP networks, and the places where sockets listen. */
#ifndef ADDRESS_NETWORK_H
#define ADDRESS_NETWORK_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* IPv4 is held as IPv4-mapped IPv6. */
typedef struct {
    uint8_t address[16];
    uint32_t prefix;
} Network;

/* An address with an optional /prefix, also in Postfix's brackets or after Sendmail's "IPv6:". */
bool network_parse(const char *text, Network *network);
/* Whether a Network in `networks` holds `address`, which may be NULL or no address at all. */
bool network_list_has(const GArray *networks, const char *address);
bool network_has(const Network *network, const Network *host);
/* Whether `host` is the address of one of this machine's interfaces, or of a loopback one. */
bool network_is_interface(const Network *host, bool loopback_only);

/*
 * Splits host[:port], where an IPv6 host is in brackets. `port` stays as it is if none is given.
 * Returns the host in lower case and without brackets, or NULL. The caller frees it.
 */
char *network_split_host(const char *text, uint16_t *port);

/*
 * A milter socket, given in libmilter's or Postfix's spelling, in libmilter's: unix:PATH,
 * inet:PORT[@HOST] or inet6:PORT[@HOST]. NULL if it is neither. The caller frees the result.
 */
char *network_socket_spec(const char *text);

#endif
