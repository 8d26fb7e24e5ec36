/* The names by which status.c knows inflight.h. */
#include "daemon/inflight.h"
#define gate_count inflight_count
#define gate_phase inflight_phase
#define GATE_OPEN PHASE_RUNNING
