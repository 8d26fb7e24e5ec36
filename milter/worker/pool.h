/*
 * The sandboxed processes that convert mail and render records. Calls block until the job is done,
 * and are safe from any thread. A worker gets its mail and gives its results through a buffer of
 * its own. They are copied out, or the worker is ended, before they are checked.
 *
 * A worker is the running program, started anew: the main function of a program that makes a pool
 * must begin with worker_serve_if_asked (worker/serve.h).
 */
#ifndef WORKER_POOL_H
#define WORKER_POOL_H

#include "config/config.h"
#include "worker/preview.h"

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
/* Ends workers that have long been idle, and keeps a fresh one ready. Call it every second. */
void worker_pool_tidy(WorkerPool *pool);
uint32_t worker_pool_size(WorkerPool *pool);
/* No job may be running. */
void worker_pool_free(WorkerPool *pool);

/* Called about twice a second while a job waits or runs. Returning false abandons the job. */
typedef struct {
    bool (*carry_on)(void *context);
    void *context;
} WorkerProgress;

/* Both are borrowed. */
typedef struct {
    GBytes *bytes;
    int fd; /* read-only, of a file that starts with the mail, which spares a copy; or -1 */
} WorkerMail;

typedef struct {
    WorkerMail mail;
    const MailscribeEnvelope *envelope;
    const GPtrArray *options; /* of MailscribeRecordOptions, one for each record */
} RenderJob;

/*
 * mailscribe_journal in one worker, for at most `[workers] jobs` mails. Gives all their records in
 * order, as an array of GBytes that the caller owns, or none.
 */
GPtrArray *worker_render(WorkerPool *pool, const RenderJob *jobs, size_t count,
                         const WorkerProgress *progress, GError **error);

/* A MailscribeRewrite that has been checked. */
typedef struct {
    MailscribeOutcome outcome;
    GPtrArray *header_edits; /* of MailscribeHeaderEdit */
    uint32_t attachments;
    GBytes *body;    /* NULL if the mail is unchanged */
    Preview preview; /* of changed mail, if it was asked for */
} WorkerRewrite;

/* mailscribe_rewrite in a worker. The caller owns the result. */
WorkerRewrite *worker_rewrite(WorkerPool *pool, const WorkerMail *mail,
                              const MailscribeConvertOptions *options, bool with_preview,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error);
void worker_rewrite_free(WorkerRewrite *rewrite);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(WorkerRewrite, worker_rewrite_free)

#endif
