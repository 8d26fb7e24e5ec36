/* See process.h. */
#include "worker/process.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    START_TIMEOUT_SECONDS = 30
};

/* clang-format off */
G_DEFINE_QUARK(mailscribe-worker-error-quark, worker_error)
/* clang-format on */

bool worker_fault(GError **error, Fault fault, const char *format, ...)
{
    const WorkerError code = fault == FAULT_START ? WORKER_ERROR_UNAVAILABLE : WORKER_ERROR_FAULT;
    va_list arguments;

    metrics_count_fault(fault);
    va_start(arguments, format);
    g_propagate_error(error, g_error_new_valist(WORKER_ERROR, (int)code, format, arguments));
    va_end(arguments);
    return false;
}

bool worker_carry_on(const WorkerProgress *progress, GError **error)
{
    if (progress == NULL || progress->carry_on(progress->context))
        return true;
    g_set_error(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE, "the job was abandoned");
    return false;
}

/* A worker inherits only the variables that it needs to start. The caller frees the result. */
static char **clean_environment(void)
{
    static const char *const kept[] = {
        "LD_LIBRARY_PATH",
        "PATH", /* see converter.h */
#ifdef MAILSCRIBE_SANITIZED
        "ASAN_OPTIONS",
        "UBSAN_OPTIONS",
#endif
    };
    /* GLib's own allocator never gives memory back, and aborts without a word when it has none. */
    char **environment = g_environ_setenv(NULL, "G_SLICE", "always-malloc", TRUE);

    /* A message is hundreds of small blocks, of which glibc would keep only seven for the next. */
    environment =
        g_environ_setenv(environment, "GLIBC_TUNABLES", "glibc.malloc.tcache_count=256", TRUE);
    for (size_t i = 0; i < G_N_ELEMENTS(kept); i++) {
        if (g_getenv(kept[i]) != NULL)
            environment = g_environ_setenv(environment, kept[i], g_getenv(kept[i]), TRUE);
    }
    return environment;
}

/* A worker cannot write to the log, except where a sanitizer has to report. */
static int plan_descriptors(posix_spawn_file_actions_t *actions, int channel)
{
#ifdef MAILSCRIBE_SANITIZED
    const int last_muted = STDOUT_FILENO;
#else
    const int last_muted = STDERR_FILENO;
#endif
    int failure = posix_spawn_file_actions_adddup2(actions, channel, WORKER_CHANNEL_FD);

    for (int fd = 0; failure == 0 && fd <= last_muted; fd++)
        failure = posix_spawn_file_actions_addopen(actions, fd, "/dev/null", O_RDWR, 0);
    if (failure == 0)
        failure = posix_spawn_file_actions_addclosefrom_np(actions, WORKER_CHANNEL_FD + 1);
    return failure;
}

/* A signal to the whole process group must leave the workers to finish the drain. */
static void plan_signals(posix_spawnattr_t *attributes)
{
    static const int meant_for_daemon[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};
    sigset_t blocked;

    sigemptyset(&blocked);
    for (size_t i = 0; i < G_N_ELEMENTS(meant_for_daemon); i++)
        sigaddset(&blocked, meant_for_daemon[i]);
    posix_spawnattr_setsigmask(attributes, &blocked);
    posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGMASK);
}

/* Returns an errno. /proc/self/exe is our own binary even after an upgrade has replaced it. */
static int spawn(pid_t *pid, const SandboxLimits *limits, int channel)
{
    g_autofree char *command = g_strdup_printf("mailscribe-milter %s %" PRIu64 " %" PRIu64,
                                               WORKER_OPTION, limits->memory, limits->result_size);
    g_auto(GStrv) arguments = g_strsplit(command, " ", -1);
    g_auto(GStrv) environment = clean_environment();
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;

    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    plan_signals(&attributes);
    int failure = plan_descriptors(&actions, channel);

    if (failure == 0)
        failure = posix_spawn(pid, "/proc/self/exe", &actions, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

Worker *worker_start(const SandboxLimits *limits, GError **error)
{
    Worker worker = {.buffer.fd = -1,
                     .limits = *limits,
                     .max_reply = WIRE_MAX_REPLY,
                     .idle_since = g_get_monotonic_time()};
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        worker_fault(error, FAULT_START, "cannot connect a worker: %s", g_strerror(errno));
        return NULL;
    }
    const int failure =
        fcntl(ends[0], F_SETFL, O_NONBLOCK) != 0 ? errno : spawn(&worker.pid, limits, ends[1]);

    close(ends[1]);
    if (failure != 0) {
        close(ends[0]);
        worker_fault(error, FAULT_START, "cannot start a worker: %s", g_strerror(failure));
        return NULL;
    }
    worker.fd = ends[0];
    return g_memdup2(&worker, sizeof worker);
}

/* The status shows the first cause of death if SIGKILL came second. */
int worker_end(Worker *worker)
{
    int status = 0;

    if (worker->pid == 0)
        return status;
    kill(worker->pid, SIGKILL);
    while (waitpid(worker->pid, &status, 0) < 0 && errno == EINTR)
        continue;
    worker->pid = 0;
    return status;
}

void worker_free(Worker *worker)
{
    if (worker == NULL)
        return;
    worker_end(worker);
    close(worker->fd);
    if (worker->buffer.mapped != NULL)
        munmap(worker->buffer.mapped, WIRE_MAPPED_SIZE);
    file_close(worker->buffer.fd);
    g_free(worker);
}

bool worker_has_ended(Worker *worker)
{
    if (worker->pid != 0 && waitpid(worker->pid, NULL, WNOHANG) != 0)
        worker->pid = 0;
    return worker->pid == 0;
}

typedef struct {
    Worker *worker;
    uint32_t timeout;
    int64_t started;
    const WorkerProgress *progress;
    GError *abandoned;
} Wait;

static bool wait_for_worker(short events, void *context)
{
    Wait *wait = context;
    struct pollfd watch = {.fd = wait->worker->fd, .events = events};
    const int64_t deadline = wait->started + (int64_t)wait->timeout * G_USEC_PER_SEC;

    while (g_get_monotonic_time() < deadline) {
        if (poll(&watch, 1, PROGRESS_INTERVAL_MS) > 0)
            return true;
        if (!worker_carry_on(wait->progress, &wait->abandoned))
            break;
    }
    return false;
}

/* Ends a worker whose channel has failed, and says why. `crash` is what a death counts as. */
static void diagnose(Wait *wait, ChannelStatus failure, Fault crash, GError **error)
{
    const int status = worker_end(wait->worker);
    const bool starting = crash == FAULT_START;

    if (wait->abandoned != NULL)
        g_propagate_error(error, wait->abandoned);
    else if (failure == CHANNEL_UNREAD)
        g_set_error(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE,
                    "the worker ended before it took the job");
    else if (failure == CHANNEL_GAVE_UP)
        worker_fault(error, starting ? crash : FAULT_TIMEOUT,
                     "the worker ran out of time (%" PRIu32 " s)", wait->timeout);
    else if (failure == CHANNEL_TOO_LARGE)
        worker_fault(error, starting ? crash : FAULT_BAD_REPLY, "the worker's reply is too large");
    else if (WIFSIGNALED(status))
        worker_fault(error, crash, "the worker died of signal %d (%s)", WTERMSIG(status),
                     g_strsignal(WTERMSIG(status)));
    else if (WEXITSTATUS(status) == WORKER_EXIT_MEMORY)
        worker_fault(error, starting ? crash : FAULT_MEMORY,
                     "the worker ran out of memory (%" PRIu64 " bytes)",
                     wait->worker->limits.memory);
    else
        worker_fault(error, crash, "the worker exited with status %d", WEXITSTATUS(status));
}

bool worker_await_greeting(Worker *worker, const WorkerProgress *progress, GError **error)
{
    Wait wait = {worker, START_TIMEOUT_SECONDS, g_get_monotonic_time(), progress, NULL};
    const Channel channel = {worker->fd, wait_for_worker, &wait};
    g_autoptr(GBytes) greeting = NULL;

    if (worker->greeted)
        return true;
    const ChannelStatus status = channel_receive(&channel, WIRE_MAX_REPLY, &greeting, NULL);

    if (status != CHANNEL_OK) {
        diagnose(&wait, status, FAULT_START, error);
        g_prefix_error(error, "cannot start a worker: ");
        return false;
    }
    Cursor in = cursor_over(greeting);
    g_autofree char *trouble = encoding_get_text(&in);

    worker->greeted = trouble == NULL;
    return worker->greeted ||
           worker_fault(error, FAULT_START, "cannot start a worker: %s", trouble);
}

GBytes *worker_exchange(Worker *worker, const GByteArray *request, const JobFiles *files,
                        uint32_t timeout, const WorkerProgress *progress, GError **error)
{
    Wait wait = {worker, timeout, g_get_monotonic_time(), progress, NULL};
    const Channel channel = {worker->fd, wait_for_worker, &wait};
    GBytes *reply = NULL;
    ChannelStatus status = channel_send(&channel, request, files);

    if (status == CHANNEL_OK)
        status = channel_receive(&channel, worker->max_reply, &reply, NULL);
    if (status != CHANNEL_OK)
        diagnose(&wait, status, FAULT_CRASH, error);
    worker->jobs++;
    return reply;
}
