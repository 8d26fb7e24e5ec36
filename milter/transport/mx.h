/* Finds the mail servers of a domain in the DNS (RFC 5321 5.1). */
#ifndef TRANSPORT_MX_H
#define TRANSPORT_MX_H

#include "config/destination-url.h"
#include "transport/transport.h"

/*
 * A Location for each address of each MX host of `domain`, in the order in which to try them, which
 * the caller owns. Otherwise NULL, with SEND_UNREACHABLE or SEND_MISCONFIGURED in `failure` and the
 * cause in `detail`. Unless `name_server` is NULL, no other name server is asked.
 */
GPtrArray *mx_look_up(const Location *domain, const char *name_server, const int *abandon,
                      SendResult *failure, GString *detail);

#endif
