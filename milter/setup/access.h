/* Asks the kernel what another account may do, so that groups, ACLs and mounts all count. */
#ifndef SETUP_ACCESS_H
#define SETUP_ACCESS_H

#include "setup/survey.h"

enum {
    ACCESS_UNKNOWN = -1 /* there is no such account, or we may not become it */
};

/* The user, chroot and working directory with which a path is opened. */
typedef struct {
    const char *user;
    const char *root; /* or NULL */
    const char *cwd;  /* or NULL */
} AccessContext;

/* That of the Postfix process which calls the milters of `ingress`. It borrows from `survey`. */
AccessContext access_as_postfix(const Survey *survey, const Ingress *ingress);

/* access(2) from `context`: 0, an errno or ACCESS_UNKNOWN. */
int access_from(const AccessContext *context, const char *path, int mode);
/* The same for connect(2) to a unix socket. */
int access_connect(const AccessContext *context, const char *path);
/* EHOSTUNREACH if `host` has no address of that family. */
int access_resolve(const AccessContext *context, const char *host, int family);
/* people_table_failures as `user`, or NULL if we cannot become it. The caller owns the result. */
GStrv access_try_tables(const char *user, const Config *config);
/* The same for header_checks and its like. */
GStrv access_try_header_checks(const char *user, const Config *config);
/* Advice for one of those failures, or NULL. The caller frees it. */
char *access_fix_for_table(const char *user, const char *failure);
/* The name of the daemon's account. The caller frees it. */
char *access_daemon_user(const Config *config);

#endif
