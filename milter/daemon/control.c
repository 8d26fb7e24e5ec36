/* See control.h. */
#include "daemon/control.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sysexits.h>
#include <unistd.h>

#include "util/file.h"
#include "util/report.h"

/* The control socket, STATE_DIR/control. */

enum {
    MAX_REQUEST = 64,
    /* A slow client blocks the daemon's main loop, so this is short. */
    SERVER_TIMEOUT_SECONDS = 2,
    CLIENT_TIMEOUT_SECONDS = 30
};

typedef int (*SocketCall)(int fd, const struct sockaddr_un *address);

static void set_timeouts(int fd, time_t seconds)
{
    const struct timeval timeout = {.tv_sec = seconds};

    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
}

static int start_listening(int fd, const struct sockaddr_un *address)
{
    unlink(address->sun_path);
    if (bind(fd, (const struct sockaddr *)address, sizeof *address) != 0 ||
        chmod(address->sun_path, 0600) != 0 || fcntl(fd, F_SETFL, O_NONBLOCK) != 0)
        return -1;
    return listen(fd, SOMAXCONN);
}

static int start_connection(int fd, const struct sockaddr_un *address)
{
    set_timeouts(fd, CLIENT_TIMEOUT_SECONDS);
    return connect(fd, (const struct sockaddr *)address, sizeof *address);
}

/* A socket's path has room for 107 bytes, so a deep folder is reached through a descriptor. */
static int open_socket(const Config *config, SocketCall call, const char *action, GError **error)
{
    g_autofree char *path = g_build_filename(config->state_dir, CONTROL_SOCKET_NAME, NULL);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const int folder = open(config->state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int fd = folder >= 0 ? socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0) : -1;

    if (g_strlcpy(address.sun_path, path, sizeof address.sun_path) >= sizeof address.sun_path)
        g_snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s", folder,
                   CONTROL_SOCKET_NAME);
    if (fd < 0 || call(fd, &address) != 0) {
        report_errno(error, errno, "cannot %s %s", action, path);
        if (fd >= 0)
            close(fd);
        fd = -1;
    }
    if (folder >= 0)
        close(folder);
    return fd;
}

int control_listen(const Config *config, GError **error)
{
    return open_socket(config, start_listening, "listen on", error);
}

int control_connect(const Config *config, GError **error)
{
    return open_socket(config, start_connection, "reach the daemon at", error);
}

void control_remove(const Config *config)
{
    g_autofree char *path = g_build_filename(config->state_dir, CONTROL_SOCKET_NAME, NULL);

    unlink(path);
}

bool control_send(int fd, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        const ssize_t count = send(fd, text, left, MSG_NOSIGNAL);

        if (count < 0)
            return false;
        text += count;
        left -= (size_t)count;
    }
    return true;
}

/* `request` is zeroed, and larger than MAX_REQUEST. */
static bool read_request(int fd, char *request)
{
    for (size_t size = 0; size < MAX_REQUEST && strchr(request, '\n') == NULL;) {
        const ssize_t count = recv(fd, request + size, MAX_REQUEST - size, 0);

        if (count <= 0)
            return count == 0 && size > 0;
        size += (size_t)count;
    }
    return true;
}

void control_serve(int listener, ControlHandler handler, void *context)
{
    const int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    char request[MAX_REQUEST + 1] = "";

    if (fd < 0)
        return;
    set_timeouts(fd, SERVER_TIMEOUT_SECONDS);
    if (read_request(fd, request)) {
        g_autoptr(GError) error = NULL;

        request[strcspn(request, "\r\n")] = '\0';
        g_autofree char *reply = handler(request, context, &error);

        if (control_send(fd, reply != NULL ? CONTROL_OK : CONTROL_ERROR))
            control_send(fd, reply != NULL ? reply : error->message);
    }
    close(fd);
}

/* Asks the running daemon, over its control socket. */

GQuark control_refused_quark(void)
{
    return g_quark_from_static_string("mailscribe-ctl-refused");
}

/* NULL with errno. The caller frees the result. */
static char *exchange(int fd, const char *request)
{
    g_autofree char *line = g_strconcat(request, "\n", NULL);

    if (!control_send(fd, line))
        return NULL;
    g_autoptr(GBytes) answer = file_read_to_end(fd, SIZE_MAX);

    if (answer == NULL)
        return NULL;
    return g_strndup(g_bytes_get_data(answer, NULL), g_bytes_get_size(answer));
}

char *control_request(const Config *config, const char *request, GError **error)
{
    g_auto(AutoFd) fd = control_connect(config, error);

    if (fd < 0)
        return NULL;
    g_autofree char *answer = exchange(fd, request);

    if (answer == NULL)
        report_errno(error, errno == EAGAIN ? ETIMEDOUT : errno, "the daemon did not answer");
    else if (g_str_has_prefix(answer, CONTROL_OK))
        return g_strdup(answer + strlen(CONTROL_OK));
    else if (g_str_has_prefix(answer, CONTROL_ERROR))
        g_set_error_literal(error, CONTROL_REFUSED, 0, answer + strlen(CONTROL_ERROR));
    else
        report_errno(error, EPROTO, "the daemon did not answer");
    return NULL;
}

int control_request_failed(const GError *error)
{
    g_autofree char *reason = mailscribe_printable(error->message);

    fprintf(stderr, "mailscribe-ctl: %s\n", reason);
    if (error->domain == CONTROL_REFUSED)
        return EX_CONFIG;
    return g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_ACCES) ? EX_NOPERM : EX_UNAVAILABLE;
}
