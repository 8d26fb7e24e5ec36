/* Asks the kernel what another account may do, so that groups, ACLs and mounts all count. */
#ifndef CTL_ACCESS_H
#define CTL_ACCESS_H

enum {
    ACCESS_UNKNOWN = -1 /* there is no such account, or we may not become it */
};

/* Where a process of the account stands. */
typedef struct {
    const char *user;
    const char *root;   /* its chroot, or NULL */
    const char *folder; /* its working directory, or NULL */
} Standpoint;

/* access(2) from `standpoint`: 0, an errno or ACCESS_UNKNOWN. */
int access_from(const Standpoint *standpoint, const char *path, int mode);

#endif
