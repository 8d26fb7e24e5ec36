/* Asks the running daemon, over its control socket. */
#ifndef DAEMON_CLIENT_H
#define DAEMON_CLIENT_H

#include "config/config.h"

/* The daemon was reached, and said no. Any other failure is a G_FILE_ERROR. */
#define CONTROL_REFUSED (control_refused_quark())
GQuark control_refused_quark(void);

/* `request` is status, metrics, flush, reload, seal or rotate-key. The caller frees the reply. */
char *control_request(const Config *config, const char *request, GError **error);

/* Prints an error of control_request, and returns the sysexits status that goes with it. */
int control_request_failed(const GError *error);

#endif
