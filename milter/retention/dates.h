/*
 * A record is dated by the daemon's clock, which may have been wrong. The chains tell how early it
 * can have come: not before the manifests that precede its own. That does not hold for one that
 * a manifest lists as imported.
 */
#ifndef RETENTION_DATES_H
#define RETENTION_DATES_H

#include "retention/examine.h"

/*
 * Sets each record's `aged_from`: to its own time, or to a later one where `manifests` contradict
 * that. Sorts `manifests`.
 */
void dates_check(const GPtrArray *records, GPtrArray *manifests, int64_t now);

/*
 * A clock that is set ahead looks like a server that was down, so neither is believed for a week.
 * Returns the time from which the manifests have lately leapt by more than a week, or else 0.
 */
int64_t dates_find_leap(const GPtrArray *manifests, int64_t now);

#endif
