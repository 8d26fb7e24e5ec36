/* The socket on which libmilter waits for the MTA: inherited from systemd, or as configured. */
#ifndef DAEMON_LISTENER_H
#define DAEMON_LISTENER_H

#include "daemon/account.h"

typedef struct {
    bool inherited;
    bool tcp;
    char *path; /* of a socket file that we made, or NULL */
} Listener;

/* Call after smfi_register, before any thread starts and before anything else listens. */
bool listener_open(Listener *listener, const Config *config, const Account *account,
                   GError **error);
/* Removes the socket file, if we made one. */
void listener_remove(Listener *listener);

#endif
