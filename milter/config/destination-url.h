/* The syntax of "deliver", "alternate", "endpoint" and "name_server". */
#ifndef CONFIG_DESTINATION_URL_H
#define CONFIG_DESTINATION_URL_H

#include <netinet/in.h>

#include "config/config.h"

/* One item of a "deliver" value. It owns its strings; those that do not apply are NULL. */
typedef struct {
    Transport transport;
    char *host; /* or the mail domain, or the bucket */
    uint16_t port;
    char *path; /* of a Maildir or a unix socket, or the prefix in a bucket */
    char *ip;   /* the address of an MX host, once it has been looked up */
} Location;

void location_free(void *item);
/* In the canonical spelling. The caller frees the result. */
char *location_url(const Location *location);
/* True if what is sent there stays on this machine. */
bool location_is_local(const Location *location);

/*
 * The Locations in `text`, or NULL if it is malformed. Only mail servers can be several. Relative
 * paths start at `folder`. The caller owns the result.
 */
GPtrArray *locations_parse(const char *text, const char *folder);

/*
 * An S3 endpoint as "https://host[:port]", without a default port, or NULL if it is malformed or
 * is plain HTTP to another machine. The caller frees the result.
 */
char *endpoint_parse(const char *text);
/* Reads an IPv4 address with an optional port. */
bool name_server_parse(const char *text, struct sockaddr_in *address);

#endif
