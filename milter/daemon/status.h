/* The state of the running daemon, for people and for monitoring. Main thread only. */
#ifndef DAEMON_STATUS_H
#define DAEMON_STATUS_H

#include "daemon/service.h"

/* The man pages describe both. The caller frees the result. */
char *status_as_json(const Service *service);
char *status_as_prometheus(const Service *service);

/* Replaces the file in one step. Anyone may read it. */
bool status_write_metrics(const Service *service, const char *path, GError **error);

#endif
