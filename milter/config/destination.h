/*
 * Where records go: the syntax of a destination, its checks, and which one a spooled record has
 * now.
 */
#ifndef CONFIG_DESTINATION_H
#define CONFIG_DESTINATION_H

#include <netinet/in.h>

#include "config/config.h"
#include "config/keys.h"

/* The syntax of "deliver", "alternate", "endpoint" and "name_server". */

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

/* Builds a rule's destinations from its settings. */

/* The one spelling of a "deliver" value, or NULL if it is malformed. The caller frees it. */
char *destination_canonical_url(const char *text, const char *folder);

/*
 * Checks the settings against each other, fills in what follows from them and reads the password.
 * On failure `*blamed` is the static name of the key that is wrong or missing.
 */
bool destination_complete(RuleDraft *draft, const char **blamed, GError **error);
/* Frees what that has filled in. */
void destination_clear(RuleDraft *draft);

/* The same text for destinations that config_same_destination finds equal. The caller frees it. */
char *destination_identity(const ConfigDestination *destination);

#endif
