/*
 * The control socket, STATE_DIR/control. A client sends one request line. The daemon answers with a
 * line of CONTROL_OK or CONTROL_ERROR, then the reply or the reason, and closes the connection.
 */
#ifndef DAEMON_CONTROL_H
#define DAEMON_CONTROL_H

#include "config/config.h"

#define CONTROL_SOCKET_NAME "control"
#define CONTROL_OK "ok\n"
#define CONTROL_ERROR "error\n"

/* Returns a reply that the caller frees, or NULL with an error. */
typedef char *(*ControlHandler)(const char *request, void *context, GError **error);

/* These return a descriptor that the caller closes, or -1. Only the spool's holder may listen. */
int control_listen(const Config *config, GError **error);
int control_connect(const Config *config, GError **error);
void control_remove(const Config *config);

/* Answers one waiting client, if there is one. */
void control_serve(int listener, ControlHandler handler, void *context);

bool control_send(int fd, const char *text);

/* Asks the running daemon, over its control socket. */

/* The daemon was reached, and said no. Any other failure is a G_FILE_ERROR. */
#define CONTROL_REFUSED (control_refused_quark())
GQuark control_refused_quark(void);

/* `request` is status, metrics, flush, reload, seal or rotate-key. The caller frees the reply. */
char *control_request(const Config *config, const char *request, GError **error);

/* Prints an error of control_request, and returns the sysexits status that goes with it. */
int control_request_failed(const GError *error);

#endif
