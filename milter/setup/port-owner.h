/* Finds in /proc which program listens on a TCP port. It connects to nothing. */
#ifndef SETUP_PORT_OWNER_H
#define SETUP_PORT_OWNER_H

#include <stdint.h>

/* The program's name, or NULL if none listens or we may not see it. The caller frees the result. */
char *port_owner(uint16_t port);

#endif
