/* Takes manifests to their destinations, and to the time-stamping authority. */
#ifndef DELIVER_MANIFEST_H
#define DELIVER_MANIFEST_H

#include "seal/sealer.h"

extern const SealTransport manifest_transport;

#endif
