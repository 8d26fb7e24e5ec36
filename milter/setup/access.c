/* See access.h. */
#include "setup/access.h"

#include <errno.h>
#include <grp.h>
#include <netdb.h>
#include <pwd.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "filter/header-checks.h"
#include "policy/people.h"
#include "util/file.h"

enum {
    CHILD_CANNOT_TELL = 255
};

/* For a child process. Its chroot needs root, and so comes before the change of user. */
static bool enter(const AccessContext *context, const struct passwd *account)
{
    bool change = account->pw_uid != geteuid();

    if (change && (initgroups(account->pw_name, account->pw_gid) != 0 || setgid(account->pw_gid)))
        return false;
    if (context->cwd != NULL && chdir(context->cwd) != 0)
        return false;
    if (context->root != NULL && (chroot(context->root) != 0 || chdir("/") != 0))
        return false;
    return !change || setuid(account->pw_uid) == 0;
}

/* As fork, with the child in `context`. */
static pid_t fork_into(const AccessContext *context)
{
    const struct passwd *account = getpwnam(context->user);
    pid_t child = account != NULL ? fork() : -1;

    if (child == 0 && !enter(context, account))
        _exit(CHILD_CANNOT_TELL);
    return child;
}

/* The child's exit status, or ACCESS_UNKNOWN. */
static int result_of(pid_t child)
{
    int status;

    if (child < 0 || waitpid(child, &status, 0) != child || !WIFEXITED(status) ||
        WEXITSTATUS(status) == CHILD_CANNOT_TELL)
        return ACCESS_UNKNOWN;
    return WEXITSTATUS(status);
}

int access_from(const AccessContext *context, const char *path, int mode)
{
    pid_t child = fork_into(context);

    if (child == 0)
        _exit(access(path, mode) == 0 ? 0 : errno);
    return result_of(child);
}

int access_connect(const AccessContext *context, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    pid_t child = fork_into(context);

    if (child == 0) {
        const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

        g_strlcpy(address.sun_path, path, sizeof address.sun_path);
        _exit(connect(fd, (struct sockaddr *)&address, sizeof address) == 0 ? 0 : errno);
    }
    return result_of(child);
}

int access_resolve(const AccessContext *context, const char *host, int family)
{
    const struct addrinfo hints = {.ai_family = family, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    pid_t child = fork_into(context);

    if (child == 0)
        _exit(getaddrinfo(host, NULL, &hints, &found) == 0 ? 0 : EHOSTUNREACH);
    return result_of(child);
}

AccessContext access_as_postfix(const Survey *survey, const Ingress *ingress)
{
    return (AccessContext){.user = postconf_get(survey->postconf, NULL, "mail_owner"),
                           .root = ingress->caller->chrooted ? survey->us.queue : NULL,
                           .cwd = survey->us.queue};
}

static GPtrArray *header_checks_failures(const Config *config)
{
    GPtrArray *failures = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;

    if (!header_checks_probe(config->postfix_folder, &error))
        g_ptr_array_add(failures, g_strdup(error->message));
    return failures;
}

static GStrv failures_as(const char *user, GPtrArray *(*find_failures)(const Config *),
                         const Config *config)
{
    g_auto(AutoFd) report = memfd_create("failures", MFD_CLOEXEC);
    pid_t child = report >= 0 ? fork_into(&(AccessContext){.user = user, .cwd = "/"}) : -1;

    if (child == 0) {
        const GPtrArray *failures = find_failures(config);

        for (guint i = 0; i < failures->len; i++)
            dprintf(report, "%s%s", i > 0 ? "\n" : "", (const char *)failures->pdata[i]);
        _exit(0);
    }
    if (result_of(child) != 0)
        return NULL;

    const size_t size = (size_t)MAX(lseek(report, 0, SEEK_END), 0);
    g_autofree char *text = g_malloc0(size + 1);

    return file_read_at(report, text, size, 0) ? g_strsplit(text, "\n", -1) : NULL;
}

GStrv access_try_tables(const char *user, const Config *config)
{
    return failures_as(user, people_table_failures, config);
}

GStrv access_try_header_checks(const char *user, const Config *config)
{
    return failures_as(user, header_checks_failures, config);
}

/* Files with a database's password are usually root:postfix and 0640. */
char *access_fix_for_table(const char *user, const char *failure)
{
    if (strstr(failure, g_strerror(EACCES)) == NULL)
        return NULL;
    return g_strdup_printf(
        "let %s read that file; if it has the group postfix: usermod -aG postfix "
        "%s && systemctl restart mailscribe",
        user, user);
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
