/*
 * Lets a command parse mail in workers like the daemon's. A worker is a fresh start of the same
 * program, so it has none of the command's keys or passwords, and a crash costs one request. This
 * needs libseccomp, but neither libcurl nor libmilter.
 */
#ifndef WORKER_CONFINED_H
#define WORKER_CONFINED_H

#include "worker/channel.h"
#include "worker/wire.h"

/* Runs in the sandbox. It may use converter_run. */
typedef void (*ConfinedJob)(Cursor *request, GByteArray *reply);

/* If this process was started as a worker, serves `job` and never returns. Call it first in main.
 */
void confined_serve_if_asked(int argc, char **argv, ConfinedJob job);

/* For a job: the descriptors that came with its request. They are closed when it returns. */
const JobFiles *confined_files(void);
/* The last of them, which stays open and is the caller's. */
int confined_keep_file(void);

/* For a program with two jobs. Call it before that. */
void confined_offer_second(ConfinedJob job);

/* A worker for each thread that runs a request, started when it is needed. */
typedef struct Confined Confined;

/* A request may take `memory` bytes and `timeout` seconds. The caller owns the result. */
Confined *confined_new(uint64_t memory, uint32_t timeout);
void confined_free(Confined *confined);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Confined, confined_free)

/* A request, to which the caller appends what the job reads. The caller owns the result. */
GByteArray *confined_request_new(const Confined *confined);
/* The same, for the second job. */
GByteArray *confined_second_request_new(const Confined *confined);
/*
 * The reply, which the caller owns and must not trust. WORKER_ERROR_UNAVAILABLE means that no
 * worker can be had; any other error is about this request. Safe from any thread.
 */
GBytes *confined_run(Confined *confined, const GByteArray *request, GError **error);
/* Likewise, and lends the worker `files`, which it could not open itself. */
GBytes *confined_run_with(Confined *confined, const GByteArray *request, const JobFiles *files,
                          GError **error);

#endif
