/* See access.h. */
#include "ctl/access.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CHILD_CANNOT_TELL = 255
};

static int try_access(const AccessContext *context, const struct passwd *account, const char *path,
                      int mode)
{
    bool change = account->pw_uid != geteuid();

    if (change && (initgroups(account->pw_name, account->pw_gid) != 0 || setgid(account->pw_gid)))
        return CHILD_CANNOT_TELL;
    if (context->folder != NULL && chdir(context->folder) != 0)
        return CHILD_CANNOT_TELL;
    if (context->root != NULL && (chroot(context->root) != 0 || chdir("/") != 0))
        return CHILD_CANNOT_TELL;
    if (change && setuid(account->pw_uid) != 0)
        return CHILD_CANNOT_TELL;
    return access(path, mode) == 0 ? 0 : errno;
}

int access_from(const AccessContext *context, const char *path, int mode)
{
    const struct passwd *account = getpwnam(context->user);
    pid_t child = account != NULL ? fork() : -1;
    int status;

    if (child == 0)
        _exit(try_access(context, account, path, mode));
    if (child < 0 || waitpid(child, &status, 0) != child || !WIFEXITED(status) ||
        WEXITSTATUS(status) == CHILD_CANNOT_TELL)
        return ACCESS_UNKNOWN;
    return WEXITSTATUS(status);
}

/* Under systemd the unit chooses the account, which then shows as the owner of state_dir. */
char *access_daemon_user(const Config *config)
{
    struct stat status;

    if (config->user != NULL)
        return g_strdup(config->user);

    const struct passwd *account =
        getpwuid(stat(config->state_dir, &status) == 0 ? status.st_uid : geteuid());

    return g_strdup(account != NULL ? account->pw_name : "?");
}
