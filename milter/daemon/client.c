/* See client.h. */
#include "daemon/client.h"

#include <errno.h>
#include <stdio.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/control.h"
#include "util/report.h"

GQuark ctl_refused_quark(void)
{
    return g_quark_from_static_string("mailscribe-ctl-refused");
}

static bool read_answer(int fd, GString *answer)
{
    char block[4096];
    ssize_t count;

    while ((count = read(fd, block, sizeof block)) > 0)
        g_string_append_len(answer, block, count);
    return count == 0;
}

char *ctl_request(const Config *config, const char *request, GError **error)
{
    g_autofree char *line = g_strconcat(request, "\n", NULL);
    g_autoptr(GString) answer = g_string_new(NULL);
    const int fd = control_connect(config, error);

    if (fd < 0)
        return NULL;
    const bool answered = control_send(fd, line) && read_answer(fd, answer);
    const int failure = answered ? EPROTO : errno == EAGAIN ? ETIMEDOUT : errno;

    close(fd);
    if (answered && g_str_has_prefix(answer->str, CONTROL_OK))
        return g_strdup(answer->str + strlen(CONTROL_OK));
    if (answered && g_str_has_prefix(answer->str, CONTROL_ERROR))
        g_set_error_literal(error, CTL_REFUSED, 0, answer->str + strlen(CONTROL_ERROR));
    else
        report_errno(error, failure, "the daemon did not answer");
    return NULL;
}

int ctl_request_failed(const GError *error)
{
    g_autofree char *reason = mailscribe_printable(error->message);

    fprintf(stderr, "mailscribe-ctl: %s\n", reason);
    if (error->domain == CTL_REFUSED)
        return EX_CONFIG;
    return g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_ACCES) ? EX_NOPERM : EX_UNAVAILABLE;
}
