/* The socket on which libmilter waits for the MTA: inherited from systemd, or as configured. */
#ifndef DAEMON_LISTENER_H
#define DAEMON_LISTENER_H

#include "daemon/account.h"

#include <sys/socket.h>

typedef struct {
    bool inherited;
    bool tcp;
    struct sockaddr_storage address;
    socklen_t address_size;
    char *path; /* of a socket file that we made, or NULL */
} Listener;

/* Call after smfi_register, before any thread starts and before anything else listens. */
bool listener_open(Listener *listener, const Config *config, const Account *account,
                   GError **error);
/*
 * Opens and closes a connection. libmilter can promise one idle thread to two sessions, and the
 * second then waits for the first however slow that is, unless a new connection starts a thread.
 */
void listener_nudge(const Listener *listener);
/* Removes the socket file, if we made one. */
void listener_remove(Listener *listener);

#endif
