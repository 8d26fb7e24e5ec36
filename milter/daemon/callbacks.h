/*
 * Our side of the milter protocol. libmilter moves a connection from thread to thread, so all state
 * hangs on its context.
 */
#ifndef DAEMON_CALLBACKS_H
#define DAEMON_CALLBACKS_H

#include "daemon/service.h"

/* `service` must be started before smfi_main is called, and must last as long as the process. */
bool callbacks_register(Service *service);
/* Call before smfi_main if the MTA connects by TCP. */
void callbacks_expect_tcp(void);

#endif
