/* See account.h. */
#include "daemon/account.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/failure.h"

static bool not_found(const Config *config, const char *key, const char *kind, const char *name,
                      GError **error)
{
    g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_NOENT, "%s: %s: there is no %s called \"%s\"",
                config->path, key, kind, name);
    return false;
}

bool account_find(Account *account, const Config *config, GError **error)
{
    *account = (Account){config->user, SAME_USER, SAME_GROUP, SAME_GROUP};
    if (config->user != NULL) {
        const struct passwd *user = getpwnam(config->user);

        if (user == NULL)
            return not_found(config, "user", "user", config->user, error);
        if (user->pw_uid != geteuid()) {
            account->user = user->pw_uid;
            account->group = account->socket_group = user->pw_gid;
        }
    }
    if (config->socket_group != NULL) {
        const struct group *group = getgrnam(config->socket_group);

        if (group == NULL)
            return not_found(config, "socket_group", "group", config->socket_group, error);
        account->socket_group = group->gr_gid;
    }
    return true;
}

/* systemd's system call filter may kill us for chown, so it is called only to change something. */
bool account_hand_over(const char *path, uid_t user, gid_t group)
{
    struct stat status;

    if (lstat(path, &status) != 0)
        return false;
    return (user == SAME_USER && (group == SAME_GROUP || group == status.st_gid)) ||
           lchown(path, user, group) == 0;
}

bool account_make_folder(const Account *account, const char *path, mode_t mode, GError **error)
{
    g_autofree char *folder = g_canonicalize_filename(path, NULL);
    g_autofree char *parent = g_path_get_dirname(folder);

    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        return true;
    const mode_t mask = umask(022);
    const bool made = g_mkdir_with_parents(parent, 0755) == 0 && mkdir(folder, mode) == 0 &&
                      account_hand_over(folder, account->user, account->group);

    umask(mask);
    return made || system_failure(error, errno, "cannot create the folder %s", path);
}

bool account_assume(const Account *account, GError **error)
{
    if (account->user == SAME_USER)
        return true;
    if (initgroups(account->name, account->group) != 0 || setgid(account->group) != 0 ||
        setuid(account->user) != 0)
        return system_failure(error, errno,
                              "cannot change to the user %s, which takes root with CAP_SETUID and "
                              "CAP_SETGID; without those, start as that user or take \"user\" out",
                              account->name);
    return true;
}
