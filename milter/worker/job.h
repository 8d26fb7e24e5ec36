/* One job for the pool. Private to milter/worker. */
#ifndef WORKER_JOB_H
#define WORKER_JOB_H

#include "worker/wire.h"

typedef struct Job Job;

struct Job {
    JobKind kind;
    int mail_fd;
    uint64_t mail_size;
    const GByteArray *arguments;
    const WorkerProgress *progress;
    GPtrArray *warnings;
    /*
     * Turns the end of the reply and the sealed result file into `result`, and may take over the
     * descriptor by setting it to -1. It fails the cursor if the worker answered nonsense, and
     * returns false with errno if the file cannot be read.
     */
    bool (*collect)(Job *job, Cursor *details, int *result_fd, uint64_t result_size);
    uint64_t max_result_size; /* 0 for no cap */
    bool with_preview;
    void *result;
};

/* The caller frees `job->result`, which may be set even on failure. */
bool worker_pool_run(WorkerPool *pool, Job *job, GError **error);

#endif
