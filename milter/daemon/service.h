/* The parts of the running daemon. Only the main thread starts, reloads and stops them. */
#ifndef DAEMON_SERVICE_H
#define DAEMON_SERVICE_H

#include "deliver/deliver.h"
#include "filter/originals.h"

typedef struct {
    GMutex lock;
    Config *config; /* other threads use service_config */
    Spool *spool;
    Originals originals;
    TokenKey *key;
    WorkerPool *workers;
    Deliverer *deliverer;
    int64_t started;    /* Unix time */
    char *reload_error; /* why the last reload failed, or NULL */
} Service;

/* Returns a sysexits status. Whatever it is, service_stop undoes what was done. */
int service_start(Service *service, Config *config, GError **error);
/* Logs the entries of the configuration that match nobody. A reload does so too. */
void service_log_warnings(const Service *service);
/* Safe from any thread. The caller owns the reference. */
Config *service_config(Service *service);
/*
 * Reads the configuration file again, keeping the old configuration if it is wrong. Returns a line
 * that says what was done, which the caller frees.
 */
char *service_reload(Service *service, GError **error);
/* New records then stay in the spool, and there is no more status. */
void service_stop_delivery(Service *service);
/* Messages that are still open may go on using the configuration, the key and the spool. */
void service_stop(Service *service);

#endif
