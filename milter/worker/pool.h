/*
 * The sandboxed processes that do all the parsing. Calls block until the job is done, and are safe
 * from any thread. A worker gets a read-only descriptor whose first `size` bytes are the mail.
 */
#ifndef WORKER_POOL_H
#define WORKER_POOL_H

#include "config/config.h"

#define WORKER_ERROR (worker_error_quark())
GQuark worker_error_quark(void);

typedef enum {
    WORKER_ERROR_FAULT,       /* it crashed, ran out of time or memory, or answered nonsense */
    WORKER_ERROR_REFUSED,     /* the library refused the mail, as past a limit */
    WORKER_ERROR_UNAVAILABLE, /* no worker could be had: not the mail's fault */
} WorkerError;

typedef struct WorkerPool WorkerPool;

/* The caller owns the result. */
WorkerPool *worker_pool_new(Config *config, GError **error);
void worker_pool_reconfigure(WorkerPool *pool, Config *config);
void worker_pool_free(WorkerPool *pool);

/* mailscribe_journal in a worker. The caller owns the result. */
GBytes *worker_render(WorkerPool *pool, int mail_fd, uint64_t size,
                      const MailscribeEnvelope *envelope, const MailscribeRecordOptions *options,
                      GPtrArray *warnings, GError **error);

#endif
