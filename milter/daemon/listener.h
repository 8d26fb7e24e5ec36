/* What the daemon settles while it may still be root: its account and its socket. */
#ifndef DAEMON_LISTENER_H
#define DAEMON_LISTENER_H

#include <sys/socket.h>
#include <sys/types.h>

#include "config/config.h"

/* The user that the daemon runs as, and the group of its socket. */

#define SAME_USER ((uid_t)-1)
#define SAME_GROUP ((gid_t)-1)

/* An id that is not to change is SAME_USER or SAME_GROUP, which chown(2) leaves alone. */
typedef struct {
    const char *name; /* borrowed from the configuration */
    uid_t user;
    gid_t group;
    gid_t socket_group;
} Account;

bool account_find(Account *account, const Config *config, GError **error);
/* As lchown; false with errno. */
bool account_hand_over(const char *path, uid_t user, gid_t group);
/* Creates a missing folder for the account, and its missing parents with mode 0755. */
bool account_make_folder(const Account *account, const char *path, mode_t mode, GError **error);
/* Changes to the user and its groups, irreversibly. Call before starting threads. */
bool account_assume(const Account *account, GError **error);

/* The socket on which libmilter waits for the MTA: inherited from systemd, or as configured. */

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
