/* Finds a record's destination in the present configuration, from the rule in its entry. */
#ifndef DELIVER_ROUTE_H
#define DELIVER_ROUTE_H

#include "config/config.h"

/* Borrowed from the arguments of route_find. */
typedef struct {
    const ConfigDestination *destination;
    bool has_alternate; /* a refused record can go to the alternate */
} Route;

/*
 * By the first that exists: a rule that still has the destination of `spooled`; the rule of the
 * same name, wherever it leads now; `spooled` itself.
 */
Route route_find(const Config *config, const ConfigRule *spooled, bool to_alternate);

/*
 * MAIL FROM for the record of the mail that came with `envelope`, borrowed; empty for the null
 * sender. That is used for the record of a record's bounce, which would otherwise bounce in turn.
 */
const char *route_sender(const Config *config, const Route *route,
                         const MailscribeEnvelope *envelope);

#endif
