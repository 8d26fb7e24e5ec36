/* The parts of the running daemon. Only the main thread starts, reloads and stops them. */
#ifndef DAEMON_SERVICE_H
#define DAEMON_SERVICE_H

#include <stdbool.h>
#include <stdint.h>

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

/* Counts the messages in progress, and admits fewer as the daemon stops. Thread-safe. */

typedef enum {
    PHASE_RUNNING,
    PHASE_DRAINING, /* told to stop, but new messages are served while older ones end */
    PHASE_CLOSING,  /* no message may begin */
    PHASE_STOPPED,  /* no message may begin to be stored and changed either */
} Phase;

/* A message passes the stages in order, and leaves each one that it entered. */
typedef enum {
    STAGE_RECEIVING,  /* from MAIL on */
    STAGE_AWAITED,    /* the same, for one that began before the daemon was told to stop */
    STAGE_DECIDING,   /* while its addresses are looked up */
    STAGE_FINISHING,  /* from the end of its content on */
    STAGE_CONVERTING, /* while it waits for a worker or has one */
    STAGE_COUNT
} Stage;

/* False if the phase forbids it, or if `limit` messages are in that stage. */
bool inflight_enter(Stage stage, uint32_t limit);
void inflight_leave(Stage stage);
uint32_t inflight_count(Stage stage);

Phase inflight_phase(void);
void inflight_set_phase(Phase next);
/* True when the stage is empty, and libmilter has had time to send the last answer. */
bool inflight_has_emptied(Stage stage);

#endif
