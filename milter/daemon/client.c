/* See client.h. */
#include "daemon/client.h"

#include <errno.h>
#include <stdio.h>
#include <sysexits.h>

#include "daemon/control.h"
#include "util/file.h"
#include "util/report.h"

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
