/*
 * Finds the records in one Maildir and its folders. It does not leave that Maildir: not by a link,
 * nor into the Maildir of another destination that lies or is mounted inside it.
 */
#ifndef RETENTION_SCAN_H
#define RETENTION_SCAN_H

#include "config/config.h"
#include "retention/examine.h"

typedef enum {
    SKIPPED_UNREADABLE, /* or altered, or its worker crashed */
    SKIPPED_RENAMED,
    SKIPPED_OUTSIDE, /* a link, or a folder */
} Skipped;

/* The functions are called by one thread at a time. All members are borrowed. */
typedef struct {
    Question question;
    void (*take)(Record *record, void *context); /* which then owns the record */
    void (*skip)(const char *path, Skipped why, const char *cause, void *context);
    void *context;
    GPtrArray *manifests; /* gets each Manifest, if the question has verifiers */
    int64_t deadline;     /* monotonic, or 0 */
} Scan;

/* `maildir` is a path without links. Fails with MAILSCRIBE_ERROR_LIMIT at the deadline. */
bool scan_maildir(const Config *config, const char *maildir, const Scan *scan, GError **error);

/* Whether `path`, which has no links, is `folder` or lies within it, under whatever name. */
bool scan_is_within(const char *path, const char *folder);

/*
 * A record is dated by the daemon's clock, which may have been wrong. The chains tell how early it
 * can have come: not before the manifests that precede its own. That does not hold for one that a
 * manifest lists as imported.
 */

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
