/*
 * See pool.h. Workers are started on demand and shared, but each kind of job has its own queue, so
 * a backlog of records never delays the SMTP dialogue.
 */
#include "worker/pool.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/memory.h"
#include "worker/process.h"
#include "worker/wire.h"

enum {
    /* A queue that has been stuck this long takes on another worker, up to twice its count. */
    STUCK_MICROSECONDS = G_USEC_PER_SEC,
    MAX_IDLE_MICROSECONDS = 5 * G_USEC_PER_SEC,
    /* A worker is ended after a mail this large, to give its memory back to the system. */
    LARGE_MAIL = 32 * 1024 * 1024,
    /* A record holds the mail at most twice, in base64 of what may be UTF-16. */
    MAX_RESULT_GROWTH = 4,
    /* Workers that are started for one job, when each ends before taking it. */
    MAX_STARTS = 3
};

typedef struct Job Job;

struct Job {
    JobKind kind;
    const WorkerMail *mails;
    size_t count;
    const GByteArray *arguments;
    const WorkerProgress *progress;
    GPtrArray *warnings;
    /* Turns the end of the reply and the output into `result`. Nonsense fails the cursor. */
    void (*collect)(Job *job, Cursor *details, GBytes *output);
    size_t records;           /* that are due */
    uint64_t max_result_size; /* 0 for no cap */
    bool with_preview;
    void *result;
};

typedef struct {
    uint32_t running;
    int64_t last_start;
    GQueue waiting; /* of GCond, first come first served */
} JobQueue;

struct WorkerPool {
    GMutex lock;
    Config *config;
    GQueue idle; /* of Worker, the last used first */
    JobQueue queues[JOB_KIND_COUNT];
};

static SandboxLimits limits_of(const Config *config)
{
    return (SandboxLimits){.memory = config->worker_memory,
                           .result_size = config->worker_memory +
                                          MAX_RESULT_GROWTH * config->max_message_size};
}

static bool is_fit(const Worker *worker, const Config *config)
{
    const SandboxLimits limits = limits_of(config);

    return worker->jobs < config->worker_jobs && worker->limits.memory == limits.memory &&
           worker->limits.result_size == limits.result_size;
}

/* The caller owns the reference. */
static Config *current_config(WorkerPool *pool)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&pool->lock);

    return config_ref(pool->config);
}

/* The seals keep the worker from taking mapped pages away, which would kill us with SIGBUS. */
static bool make_buffer(WireBuffer *buffer)
{
    buffer->fd = memfd_create("buffer", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    return buffer->fd >= 0 && ftruncate(buffer->fd, WIRE_MAPPED_SIZE) == 0 &&
           fcntl(buffer->fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) == 0 &&
           fcntl(buffer->fd, F_SETFL, O_APPEND) == 0 && wire_buffer_map(buffer);
}

static Worker *start_worker(const Config *config, GError **error)
{
    const SandboxLimits limits = limits_of(config);
    Worker *worker = worker_start(&limits, error);

    if (worker == NULL)
        return NULL;
    if (!make_buffer(&worker->buffer)) {
        worker_fault(error, FAULT_START, "cannot make a worker's buffer: %s", g_strerror(errno));
        worker_free(worker);
        return NULL;
    }
    /* A new channel has room. A worker that does not get this sends no greeting. */
    channel_send(&(Channel){.fd = worker->fd}, &(GByteArray){0},
                 &(JobFiles){1, {[JOB_BUFFER_FILE] = worker->buffer.fd}});
    return worker;
}

static void keep_idle(WorkerPool *pool, Worker *worker)
{
    worker->idle_since = g_get_monotonic_time();
    g_mutex_lock(&pool->lock);
    g_queue_push_head(&pool->idle, worker);
    g_mutex_unlock(&pool->lock);
}

WorkerPool *worker_pool_new(Config *config, GError **error)
{
    Worker *first = start_worker(config, error);

    if (first == NULL || !worker_await_greeting(first, NULL, error)) {
        worker_free(first);
        return NULL;
    }
    WorkerPool *pool = g_new0(WorkerPool, 1);

    g_mutex_init(&pool->lock);
    pool->config = config_ref(config);
    keep_idle(pool, first);
    return pool;
}

void worker_pool_reconfigure(WorkerPool *pool, Config *config)
{
    g_mutex_lock(&pool->lock);
    G_GNUC_UNUSED g_autoptr(Config) old = pool->config;

    pool->config = config_ref(config);
    g_mutex_unlock(&pool->lock);
    worker_pool_tidy(pool);
}

static void free_workers(GQueue *workers)
{
    while (!g_queue_is_empty(workers))
        worker_free(g_queue_pop_head(workers));
}

void worker_pool_free(WorkerPool *pool)
{
    if (pool == NULL)
        return;
    free_workers(&pool->idle);
    config_unref(pool->config);
    g_mutex_clear(&pool->lock);
    g_free(pool);
}

uint32_t worker_pool_size(WorkerPool *pool)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&pool->lock);

    return pool->idle.length + pool->queues[JOB_REWRITE].running + pool->queues[JOB_RENDER].running;
}

void worker_pool_tidy(WorkerPool *pool)
{
    g_autoptr(Config) config = current_config(pool);
    const int64_t long_ago = g_get_monotonic_time() - MAX_IDLE_MICROSECONDS;
    GQueue retired = G_QUEUE_INIT;

    g_mutex_lock(&pool->lock);
    for (guint left = pool->idle.length; left > 0; left--) {
        Worker *worker = g_queue_pop_head(&pool->idle);
        const bool stale = worker->jobs > 0 && worker->idle_since < long_ago;
        const bool kept = !stale && is_fit(worker, config) && !worker_has_ended(worker);

        g_queue_push_tail(kept ? &pool->idle : &retired, worker);
    }
    g_mutex_unlock(&pool->lock);
    free_workers(&retired);
    /* A failure here is counted, and the next job reports its cause. */
    Worker *spare = worker_pool_size(pool) == 0 ? start_worker(config, NULL) : NULL;

    if (spare != NULL)
        keep_idle(pool, spare);
}

static bool queue_has_room(const JobQueue *queue, uint32_t count, int64_t now)
{
    return queue->running < count ||
           (queue->running < 2 * count && now - queue->last_start >= STUCK_MICROSECONDS);
}

static void wake_first(JobQueue *queue)
{
    if (queue->waiting.head != NULL)
        g_cond_signal(queue->waiting.head->data);
}

/* The pool is locked on entry and on return. */
static bool await_turn(WorkerPool *pool, JobQueue *queue, GCond *turn, const Job *job,
                       GError **error)
{
    const uint32_t timeout = pool->config->worker_timeout;
    const int64_t deadline = g_get_monotonic_time() + (int64_t)timeout * G_USEC_PER_SEC;

    for (;;) {
        const int64_t now = g_get_monotonic_time();

        if (queue->waiting.head->data == turn && queue_has_room(queue, pool->config->workers, now))
            return true;
        /* Only conversions time out in the queue: no SMTP client waits for a record. */
        if (job->kind == JOB_REWRITE && now >= deadline) {
            g_set_error(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE,
                        "no worker became free in %" PRIu32 " s", timeout);
            return false;
        }
        if (g_cond_wait_until(turn, &pool->lock, now + PROGRESS_INTERVAL_MS * 1000))
            continue;
        g_mutex_unlock(&pool->lock);
        const bool wanted = worker_carry_on(job->progress, error);

        g_mutex_lock(&pool->lock);
        if (!wanted)
            return false;
    }
}

static bool enter_queue(WorkerPool *pool, const Job *job, GError **error)
{
    JobQueue *queue = &pool->queues[job->kind];
    GCond turn;
    GList place = {.data = &turn};

    g_cond_init(&turn);
    g_mutex_lock(&pool->lock);
    g_queue_push_tail_link(&queue->waiting, &place);
    const bool entered = await_turn(pool, queue, &turn, job, error);

    g_queue_unlink(&queue->waiting, &place);
    if (entered) {
        queue->running++;
        queue->last_start = g_get_monotonic_time();
    }
    wake_first(queue);
    g_mutex_unlock(&pool->lock);
    g_cond_clear(&turn);
    return entered;
}

static void leave_queue(WorkerPool *pool, const Job *job)
{
    g_mutex_lock(&pool->lock);
    pool->queues[job->kind].running--;
    wake_first(&pool->queues[job->kind]);
    g_mutex_unlock(&pool->lock);
}

static bool buffer_failed(GError **error)
{
    g_set_error(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE, "cannot use the worker's buffer: %s",
                g_strerror(errno));
    return false;
}

static uint64_t mail_size_of(const Job *job)
{
    uint64_t size = 0;

    for (size_t i = 0; i < job->count; i++)
        size += g_bytes_get_size(job->mails[i].bytes);
    return size;
}

static bool has_mail_file(const Job *job)
{
    return job->count == 1 && job->mails->fd >= 0;
}

static bool fill_buffer(WireBuffer *buffer, const Job *job)
{
    buffer->used = 0;
    for (size_t i = 0; i < job->count && !has_mail_file(job); i++) {
        size_t size = 0;
        const void *mail = g_bytes_get_data(job->mails[i].bytes, &size);

        if (!wire_buffer_append(mail, size, buffer))
            return false;
    }
    return true;
}

/* What the worker has appended up to `end`, where it cannot change it. The caller owns it. */
static GBytes *take_output(Worker *worker, uint64_t end)
{
    const WireBuffer *buffer = &worker->buffer;
    const size_t size = end - buffer->used;

    if (end <= WIRE_MAPPED_SIZE) {
        void *copy = memory_allocate_large(MAX(size, 1));

        return g_bytes_new_take(memcpy(copy, buffer->mapped + buffer->used, size), size);
    }
    worker_end(worker);
    g_autoptr(GBytes) whole = wire_load(buffer->fd, end);

    return whole != NULL ? g_bytes_new_from_bytes(whole, buffer->used, size) : NULL;
}

static bool read_reply(Worker *worker, Job *job, GBytes *reply, GError **error)
{
    Cursor in = cursor_over(reply);
    g_autofree char *refusal = encoding_get_text(&in);

    wire_get_warnings(&in, job->warnings);
    if (refusal != NULL && !in.failed) {
        g_autofree char *printable = mailscribe_printable(refusal);

        g_set_error(error, WORKER_ERROR, WORKER_ERROR_REFUSED, "%.1000s", printable);
        return false;
    }
    const uint64_t end = cursor_u64(&in);

    if (end < worker->buffer.used || end > (uint64_t)MAX(lseek(worker->buffer.fd, 0, SEEK_END), 0))
        return worker_fault(error, FAULT_BAD_REPLY, "the worker's result is not in its buffer");
    g_autoptr(GBytes) output = take_output(worker, end);

    if (output == NULL)
        return buffer_failed(error);
    in.failed |= job->max_result_size > 0 && g_bytes_get_size(output) > job->max_result_size;
    if (!in.failed)
        job->collect(job, &in, output);
    if (in.failed || cursor_left(&in) != 0)
        return worker_fault(error, FAULT_BAD_REPLY, "the worker's result is malformed");
    return true;
}

static bool exchange(Worker *worker, const Config *config, Job *job, GError **error)
{
    WireBuffer *buffer = &worker->buffer;

    if (!fill_buffer(buffer, job))
        return buffer_failed(error);
    if (!worker_await_greeting(worker, job->progress, error))
        return false;
    const JobFiles files = {2,
                            {[JOB_BUFFER_FILE] = buffer->fd,
                             [JOB_MAIL_FILE] = has_mail_file(job) ? job->mails->fd : buffer->fd}};
    g_autoptr(GByteArray) request = g_byte_array_new();

    pack_u8(request, (uint8_t)job->kind);
    pack_u32(request, config->worker_timeout);
    pack_u64(request, buffer->used);
    pack_u64(request, mail_size_of(job));
    pack_data(request, job->arguments->data, job->arguments->len);
    g_autoptr(GBytes) reply =
        worker_exchange(worker, request, &files, config->worker_timeout, job->progress, error);

    /* Each mail counts as a job. */
    worker->jobs += (uint32_t)job->count - 1;
    if (mail_size_of(job) >= LARGE_MAIL)
        worker_end(worker);
    return reply != NULL && read_reply(worker, job, reply, error);
}

/* Gives the job to `worker`, which it then keeps for another job or ends. */
static bool run_on(WorkerPool *pool, Worker *worker, const Config *config, Job *job, GError **error)
{
    const bool done = exchange(worker, config, job, error);

    if (done && worker->pid != 0 && is_fit(worker, config))
        keep_idle(pool, worker);
    else
        worker_free(worker);
    return done;
}

/* A worker that died while idle, or while starting, says nothing about this mail: take another. */
static bool run_in_queue(WorkerPool *pool, const Config *config, Job *job, GError **error)
{
    for (unsigned starts = 0;;) {
        g_autoptr(GError) trouble = NULL;

        g_mutex_lock(&pool->lock);
        Worker *worker = g_queue_pop_head(&pool->idle);

        g_mutex_unlock(&pool->lock);
        if (worker != NULL && worker->jobs + job->count > config->worker_jobs)
            g_clear_pointer(&worker, worker_free);
        if (worker == NULL) {
            starts++;
            worker = start_worker(config, &trouble);
        }
        if (worker != NULL && run_on(pool, worker, config, job, &trouble))
            return true;
        if (trouble->code != WORKER_ERROR_UNAVAILABLE || starts == MAX_STARTS ||
            !worker_carry_on(job->progress, NULL)) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return false;
        }
    }
}

/* The caller frees `job->result`, which may be set even on failure. */
static bool run_in_pool(WorkerPool *pool, Job *job, GError **error)
{
    g_autoptr(Config) config = current_config(pool);

    if (mail_size_of(job) > config->max_message_size) {
        g_set_error(error, WORKER_ERROR, WORKER_ERROR_REFUSED,
                    "the message is larger than max_message_size (%" PRIu64 " bytes)",
                    config->max_message_size);
        return false;
    }
    if (!enter_queue(pool, job, error))
        return false;
    const bool done = run_in_queue(pool, config, job, error);

    leave_queue(pool, job);
    return done;
}

static void collect_records(Job *job, Cursor *details, GBytes *output)
{
    GPtrArray *records = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    size_t offset = 0;

    job->result = records;
    while (records->len < job->records && !details->failed) {
        const uint64_t size = cursor_u64(details);

        details->failed |= size > g_bytes_get_size(output) - offset;
        if (details->failed)
            return;
        GBytes *record = g_bytes_new_from_bytes(output, offset, size);

        g_ptr_array_add(records, record);
        details->failed |= !wire_check_record(record);
        offset += size;
    }
}

GPtrArray *worker_render(WorkerPool *pool, const RenderJob *jobs, size_t count,
                         const WorkerProgress *progress, GError **error)
{
    g_autoptr(GByteArray) arguments = g_byte_array_new();
    g_autofree WorkerMail *mails = g_new(WorkerMail, count);
    Job job = {.kind = JOB_RENDER,
               .mails = mails,
               .count = count,
               .arguments = arguments,
               .progress = progress,
               .collect = collect_records};

    for (size_t i = 0; i < count; i++) {
        const GPtrArray *options = jobs[i].options;

        mails[i] = jobs[i].mail;
        job.records += options->len;
        pack_u64(arguments, g_bytes_get_size(mails[i].bytes));
        encoding_put_envelope(arguments, jobs[i].envelope);
        pack_u32(arguments, options->len);
        for (guint j = 0; j < options->len; j++)
            wire_put_record_options(arguments, options->pdata[j]);
    }
    const bool done = run_in_pool(pool, &job, error);
    g_autoptr(GPtrArray) records = job.result;

    return done ? g_steal_pointer(&records) : NULL;
}

static void collect_rewrite(Job *job, Cursor *details, GBytes *output)
{
    WorkerRewrite *rewrite = wire_get_rewrite(details);

    if (rewrite != NULL && wire_outcome_changes_mail(rewrite->outcome)) {
        rewrite->body = g_bytes_ref(output);
        if (job->with_preview)
            preview_get(details, &rewrite->preview);
    }
    job->result = rewrite;
}

WorkerRewrite *worker_rewrite(WorkerPool *pool, const WorkerMail *mail,
                              const MailscribeConvertOptions *options, bool with_preview,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error)
{
    g_autoptr(GByteArray) arguments = g_byte_array_new();
    Job job = {.kind = JOB_REWRITE,
               .mails = mail,
               .count = 1,
               .arguments = arguments,
               .progress = progress,
               .warnings = warnings,
               .collect = collect_rewrite,
               .max_result_size = options->max_size,
               .with_preview = with_preview};

    pack_u64(arguments, g_bytes_get_size(mail->bytes));
    wire_put_convert_options(arguments, options);
    pack_u8(arguments, with_preview);
    if (run_in_pool(pool, &job, error))
        return job.result;
    worker_rewrite_free(job.result);
    return NULL;
}
