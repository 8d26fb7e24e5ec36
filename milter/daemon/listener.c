/* See listener.h. */
#include "daemon/listener.h"

#include <errno.h>
#include <grp.h>
#include <libmilter/mfapi.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pwd.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "util/file.h"
#include "util/report.h"

/* The user that the daemon runs as, and the group of its socket. */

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
    if (!made)
        return report_errno(error, errno, "cannot create the folder %s", path);
    return true;
}

bool account_assume(const Account *account, GError **error)
{
    if (account->user == SAME_USER)
        return true;
    if (initgroups(account->name, account->group) != 0 || setgid(account->group) != 0 ||
        setuid(account->user) != 0)
        return report_errno(error, errno,
                            "cannot change to the user %s, which takes root with CAP_SETUID and "
                            "CAP_SETGID; without those, start as that user or take \"user\" out",
                            account->name);
    return true;
}

/* The socket on which libmilter waits for the MTA. */

enum {
    /* libmilter does not say which descriptor it listens on; this early it is a low one. */
    SEARCHED_DESCRIPTORS = 1024
};

/* Only a socket that refuses a connection is stale; anything else belongs to someone. */
static bool remove_stale(const char *path, GError **error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat status;

    if (g_strlcpy(address.sun_path, path, sizeof address.sun_path) >= sizeof address.sun_path)
        return report_errno(error, ENAMETOOLONG, "cannot listen on %s", path);
    if (lstat(path, &status) != 0)
        return true;
    if (!S_ISSOCK(status.st_mode))
        return report_errno(error, ENOTSOCK, "will not replace %s", path);
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    const int failure =
        connect(probe, (struct sockaddr *)&address, sizeof address) == 0 ? EADDRINUSE : errno;

    close(probe);
    if (failure != ECONNREFUSED)
        return report_errno(error, failure, "cannot listen on %s", path);
    if (unlink(path) != 0)
        return report_errno(error, errno, "cannot remove the stale %s", path);
    return true;
}

static bool open_spec(const char *spec, GError **error)
{
    /* libmilter leaves errno alone when it cannot resolve the address. */
    errno = EADDRNOTAVAIL;
    if (smfi_setconn((char *)spec) != MI_SUCCESS || smfi_setbacklog(SOMAXCONN) != MI_SUCCESS ||
        smfi_opensocket(false) != MI_SUCCESS)
        return report_errno(error, errno, "cannot listen on %s", spec);
    return true;
}

static bool open_unix(Listener *listener, const char *path, const Config *config,
                      const Account *account, GError **error)
{
    g_autofree char *folder = g_path_get_dirname(path);

    if (!account_make_folder(account, folder, 0755, error) || !remove_stale(path, error))
        return false;
    /* The umask sets the mode, because chmod would follow a link that was planted in the folder. */
    const mode_t mask = umask(~config->socket_mode & 0777);
    const bool opened = open_spec(config->socket, error);

    umask(mask);
    if (!opened)
        return false;
    listener->path = g_strdup(path);
    if (!account_hand_over(path, account->user, account->socket_group))
        return report_errno(error, errno, "cannot set the owner and group of %s", path);
    return true;
}

static bool open_inherited(int count, GError **error)
{
    if (count == 1 && sd_is_socket(SD_LISTEN_FDS_START, AF_UNSPEC, SOCK_STREAM, 1) > 0)
        return open_spec("fd:" G_STRINGIFY(SD_LISTEN_FDS_START), error);
    return report_errno(error, EINVAL, "expected to inherit one listening stream socket");
}

/* Notes where libmilter listens. On TCP, each change to a message takes 40 ms without NODELAY. */
static void find_socket(Listener *listener)
{
    const int on = 1;
    int fd = SD_LISTEN_FDS_START;

    while (fd < SEARCHED_DESCRIPTORS && sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, 1) <= 0)
        fd++;
    listener->address_size = sizeof listener->address;
    getsockname(fd, (struct sockaddr *)&listener->address, &listener->address_size);
    listener->tcp = sd_is_socket_inet(fd, AF_UNSPEC, SOCK_STREAM, 1, 0) > 0;
    if (listener->tcp)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

bool listener_open(Listener *listener, const Config *config, const Account *account, GError **error)
{
    const int inherited = sd_listen_fds(1);
    const char *path =
        g_str_has_prefix(config->socket, "unix:") ? strchr(config->socket, ':') + 1 : NULL;
    bool opened;

    *listener = (Listener){.inherited = inherited != 0};
    if (listener->inherited)
        opened = open_inherited(inherited, error);
    else if (path != NULL)
        opened = open_unix(listener, path, config, account, error);
    else
        opened = open_spec(config->socket, error);
    if (opened)
        find_socket(listener);
    return opened;
}

void listener_nudge(const Listener *listener)
{
    g_auto(AutoFd) fd =
        socket(listener->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    /* If this fails, the next one comes a second later. */
    (void)connect(fd, (const struct sockaddr *)&listener->address, listener->address_size);
}

void listener_remove(Listener *listener)
{
    if (listener->path != NULL)
        unlink(listener->path);
    g_clear_pointer(&listener->path, g_free);
}
