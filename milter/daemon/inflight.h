/* Counts the messages in progress, and admits fewer as the daemon stops. Thread-safe. */
#ifndef DAEMON_INFLIGHT_H
#define DAEMON_INFLIGHT_H

#include <stdbool.h>
#include <stdint.h>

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
