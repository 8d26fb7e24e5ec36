/* The main thread's work while libmilter serves: signals, control requests and housekeeping. */
#ifndef DAEMON_LOOP_H
#define DAEMON_LOOP_H

#include "daemon/listener.h"
#include "daemon/service.h"

/* Call before any thread starts, so that the signals wait for loop_run. */
void loop_hold_signals(void);
/* Serves until it is told to stop and the messages in progress have ended. Returns a sysexit. */
int loop_run(Service *service, const Listener *listener, GError **error);

#endif
