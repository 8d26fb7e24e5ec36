/*
 * A record is dated by the daemon's clock, which may have been wrong. The chains tell how early it
 * can have come: not before the manifests that precede its own.
 */
#ifndef RETENTION_DATES_H
#define RETENTION_DATES_H

#include "retention/examine.h"

/*
 * Sets each record's `aged_from`: to its own time, or to a later one where `manifests` contradict
 * that. Sorts `manifests`.
 */
void dates_check(const GPtrArray *records, GPtrArray *manifests, int64_t now);

#endif
