/* The user that the daemon runs as, and the group of its socket. */
#ifndef DAEMON_ACCOUNT_H
#define DAEMON_ACCOUNT_H

#include <sys/types.h>

#include "config/config.h"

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

#endif
