/* See confined.h. */
#include "worker/confined.h"

#include <sysexits.h>
#include <unistd.h>

#include "util/lazy.h"
#include "worker/converter.h"
#include "worker/process.h"
#include "worker/serve.h"

struct Confined {
    SandboxLimits limits;
    uint32_t timeout;
    GAsyncQueue *idle; /* of Worker */
};

static ConfinedJob second_job;
static JobFiles job_files;

const JobFiles *confined_files(void)
{
    return &job_files;
}

int confined_keep_file(void)
{
    return job_files.count > 0 ? job_files.fds[--job_files.count] : -1;
}

void confined_offer_second(ConfinedJob job)
{
    second_job = job;
}

static bool answer_one(ConfinedJob job)
{
    const Channel channel = {.fd = WORKER_CHANNEL_FD};
    g_autoptr(GBytes) request = NULL;

    if (channel_receive(&channel, UINT32_MAX, &request, &job_files) != CHANNEL_OK)
        return false;
    g_autoptr(GByteArray) reply = g_byte_array_new();
    Cursor in = cursor_over(request);

    /* The command ends a job that is late. The alarm is for when the command has died. */
    alarm(2 * cursor_u32(&in));
    if (cursor_u8(&in) != 0)
        job = second_job;
    job(&in, reply);
    alarm(0);
    job_files_close(&job_files);
    return channel_send(&channel, reply, NULL) == CHANNEL_OK;
}

/* Nothing can be loaded or started in the sandbox. */
static void prepare(void)
{
    converter_start();
    document_preload();
    lazy_load(&lazy_archive);
}

void confined_serve_if_asked(int argc, char **argv, ConfinedJob job)
{
    if (!worker_enter_if_asked(argc, argv, prepare))
        return;
    while (answer_one(job))
        continue;
    _exit(EX_OK);
}

Confined *confined_new(uint64_t memory, uint32_t timeout)
{
    const Confined confined = {.limits = {.memory = memory, .result_size = WIRE_MAX_REPLY},
                               .timeout = timeout,
                               .idle = g_async_queue_new_full((GDestroyNotify)worker_free)};

    return g_memdup2(&confined, sizeof confined);
}

void confined_free(Confined *confined)
{
    g_async_queue_unref(confined->idle);
    g_free(confined);
}

static GByteArray *request_new(const Confined *confined, bool is_for_second)
{
    GByteArray *request = g_byte_array_new();

    pack_u32(request, confined->timeout);
    pack_u8(request, is_for_second);
    return request;
}

GByteArray *confined_request_new(const Confined *confined)
{
    return request_new(confined, false);
}

GByteArray *confined_second_request_new(const Confined *confined)
{
    return request_new(confined, true);
}

GBytes *confined_run(Confined *confined, const GByteArray *request, GError **error)
{
    return confined_run_with(confined, request, NULL, error);
}

GBytes *confined_run_with(Confined *confined, const GByteArray *request, const JobFiles *files,
                          GError **error)
{
    Worker *worker = g_async_queue_try_pop(confined->idle);
    GBytes *reply = NULL;

    if (worker == NULL)
        worker = worker_start(&confined->limits, error);
    if (worker == NULL || !worker_await_greeting(worker, NULL, error)) {
        worker_free(worker);
        return NULL;
    }
    g_autoptr(GError) failure = NULL;

    worker->max_reply = MIN(confined->limits.memory, UINT32_MAX);
    reply = worker_exchange(worker, request, files, confined->timeout, NULL, &failure);
    if (reply != NULL) {
        g_async_queue_push(confined->idle, worker);
        return reply;
    }
    /* Even if it ended before it had read the request, whose size alone can exhaust it. */
    g_set_error_literal(error, WORKER_ERROR, WORKER_ERROR_FAULT, failure->message);
    worker_free(worker);
    return NULL;
}
