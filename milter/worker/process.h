/* One worker process, as the daemon sees it. One thread uses it at a time. */
#ifndef WORKER_PROCESS_H
#define WORKER_PROCESS_H

#include "util/metrics.h"
#include "worker/channel.h"
#include "worker/sandbox.h"
#include "worker/wire.h"

enum {
    PROGRESS_INTERVAL_MS = 500
};

typedef struct {
    pid_t pid; /* 0 once it has ended */
    int fd;
    WireBuffer buffer; /* if its user gives it one; freed with the worker */
    SandboxLimits limits;
    size_t max_reply; /* WIRE_MAX_REPLY, unless its user raises that */
    bool greeted;
    uint32_t jobs;
    int64_t idle_since; /* monotonic */
} Worker;

/* Returns without waiting for the process to get ready. The caller owns the result. */
Worker *worker_start(const SandboxLimits *limits, GError **error);
/* Kills and reaps the process, and gives its wait status. */
int worker_end(Worker *worker);
/* Ends it first. */
void worker_free(Worker *worker);
bool worker_has_ended(Worker *worker);

/* `progress` may be NULL in both. After a failure the worker is of no further use. */
bool worker_await_greeting(Worker *worker, const WorkerProgress *progress, GError **error);
/*
 * Sends a request and returns the reply, which the caller owns. A worker that ended before it took
 * the request gives WORKER_ERROR_UNAVAILABLE.
 */
GBytes *worker_exchange(Worker *worker, const GByteArray *request, const JobFiles *files,
                        uint32_t timeout, const WorkerProgress *progress, GError **error);

/* Counts a fault and sets the error that goes with it. Returns false. */
bool worker_fault(GError **error, Fault fault, const char *format, ...) G_GNUC_PRINTF(3, 4);
/* False, with an error, if the job is to be abandoned. */
bool worker_carry_on(const WorkerProgress *progress, GError **error);

#endif
