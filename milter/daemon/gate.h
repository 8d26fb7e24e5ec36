/* Counts the messages in progress, and closes in steps when the daemon stops. Thread-safe. */
#ifndef DAEMON_GATE_H
#define DAEMON_GATE_H

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    GATE_OPEN,
    GATE_DRAINING, /* no message may begin */
    GATE_SHUT,     /* no message may begin to be stored and changed either */
} GatePhase;

/* A message passes the stages in order, and leaves each one that it entered. */
typedef enum {
    STAGE_RECEIVING,  /* from MAIL on */
    STAGE_FINISHING,  /* from the end of its content on */
    STAGE_CONVERTING, /* while it waits for a worker or has one */
    STAGE_COUNT
} Stage;

/* False if the phase forbids it, or if `limit` messages are in that stage. */
bool gate_enter(Stage stage, uint32_t limit);
void gate_leave(Stage stage);
uint32_t gate_count(Stage stage);

GatePhase gate_phase(void);
void gate_set_phase(GatePhase next);
/* True when the stage is empty, and libmilter has had time to send the last answer. */
bool gate_has_emptied(Stage stage);

#endif
