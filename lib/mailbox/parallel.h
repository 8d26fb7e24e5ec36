/* Runs numbered tasks in several threads, of which the caller's is one. */
#ifndef MAILBOX_PARALLEL_H
#define MAILBOX_PARALLEL_H

#include <stddef.h>

/* Returns 0 to go on. Any other value ends the run. */
typedef int (*ParallelTask)(size_t index, void *context);
/* Called from any thread, at most ten times a second. */
typedef void (*ParallelProgress)(size_t done, size_t total);

typedef struct {
    unsigned jobs;             /* threads; 0 for one on each core */
    ParallelProgress progress; /* may be NULL */
} ParallelOptions;

/* How many threads the options stand for. */
unsigned parallel_jobs(const ParallelOptions *options);

/* Starts the tasks from 0 to `count` - 1 in that order. Returns the first failure, or 0. */
int parallel_run(const ParallelOptions *options, size_t count, ParallelTask task, void *context);

#endif
