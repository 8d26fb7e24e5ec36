/* The main thread's work while libmilter serves. See private.h. */
#include <errno.h>
#include <inttypes.h>
#include <libmilter/mfapi.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/signalfd.h>
#include <sysexits.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "daemon/control.h"
#include "daemon/private.h"
#include "daemon/service.h"
#include "policy/people.h"
#include "util/log.h"
#include "util/report.h"

enum {
    TICK_MS = 1000,
    DRAIN_TICK_MS = 10,
    METRICS_SECONDS = 10,
    EXPIRY_SECONDS = 300,
    /* The only time for which a stop turns new mail away, while the last messages end. */
    CLOSING_SECONDS = 1,
    /* After that, for the messages that are being stored or changed at that moment. */
    LAST_CHANCE_SECONDS = 10
};

/* Times are monotonic, in microseconds. */
typedef struct {
    Service *service;
    const Listener *listener;
    int signals;
    int control;
    uint64_t watchdog; /* 0 if there is none */
    int64_t next_tidy;
    int64_t next_metrics;
    int64_t next_expiry;
    bool metrics_failing;
    bool tidying_fails;
    int64_t drain_end;
} Loop;

static atomic_bool libmilter_ended;

static int64_t seconds_from_now(uint32_t seconds)
{
    return g_get_monotonic_time() + (int64_t)seconds * G_USEC_PER_SEC;
}

static sigset_t our_signals(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGUSR1);
    return set;
}

void loop_hold_signals(void)
{
    const sigset_t set = our_signals();

    sigprocmask(SIG_BLOCK, &set, NULL);
    /* A lost peer or a file size limit is an error to handle, and we reap our own workers. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
}

/*
 * libmilter has a thread that waits here for SIGHUP, SIGTERM and SIGINT, and then stops serving
 * without regard for the messages in progress. It has no switch for that, so this definition takes
 * the place of the C library's and leaves the signals to our loop.
 */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int sigwait(G_GNUC_UNUSED const sigset_t *restrict set, G_GNUC_UNUSED int *restrict number)
{
    for (;;)
        pause();
}

static void *run_libmilter(G_GNUC_UNUSED void *unused)
{
    smfi_main();
    libmilter_ended = true;
    return NULL;
}

/* The caller frees the result. */
static char *reload(Loop *loop, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    const bool serving = inflight_phase() == PHASE_RUNNING;

    if (serving)
        sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRId64, g_get_monotonic_time());
    g_autofree char *outcome = service_reload(loop->service, &trouble);

    loop->next_metrics = loop->next_expiry = 0;
    if (outcome != NULL)
        log_info("%s", outcome);
    else
        log_error("%s", trouble->message);
    if (serving)
        sd_notifyf(0, "READY=1\nSTATUS=%s",
                   outcome != NULL ? "Serving" : "Serving with the old configuration");
    if (outcome != NULL)
        return g_strconcat(outcome, "\n", NULL);
    g_propagate_error(error, g_steal_pointer(&trouble));
    return NULL;
}

static char *answer(const char *request, void *context, GError **error)
{
    Loop *loop = context;

    if (strcmp(request, "status") == 0)
        return status_as_json(loop->service);
    if (strcmp(request, "metrics") == 0)
        return status_as_prometheus(loop->service);
    if (strcmp(request, "reload") == 0)
        return reload(loop, error);
    if (strcmp(request, "flush") == 0) {
        deliver_flush(loop->service->deliverer);
        return g_strdup("");
    }
    if (strcmp(request, "settle") == 0)
        return spool_settle(loop->service->spool, error) ? g_strdup("") : NULL;
    if (strcmp(request, "try-tables") == 0) {
        g_autoptr(GPtrArray) failures = people_table_failures(loop->service->config);

        return g_strdup(failures->len > 0 ? failures->pdata[0] : "");
    }
    if (strcmp(request, "seal") == 0)
        return sealer_seal(deliver_sealer(loop->service->deliverer), error) ? g_strdup("") : NULL;
    if (strcmp(request, "rotate-key") == 0)
        return sealer_rotate_key(deliver_sealer(loop->service->deliverer), error) ? g_strdup("")
                                                                                  : NULL;
    g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_INVAL, "unknown request");
    return NULL;
}

/* A second request to stop ends the drain at once. */
static void begin_stop(Loop *loop)
{
    if (inflight_phase() != PHASE_RUNNING) {
        loop->drain_end = 0;
        return;
    }
    inflight_set_phase(PHASE_DRAINING);
    loop->drain_end = seconds_from_now(loop->service->config->drain_timeout);
    sd_notify(0, "STOPPING=1\nSTATUS=Finishing the messages in progress");
    log_info("stopping; messages in progress: %" PRIu32, inflight_count(STAGE_AWAITED));
}

static bool has_drained(const Loop *loop)
{
    return inflight_phase() == PHASE_DRAINING &&
           (inflight_count(STAGE_AWAITED) == 0 || g_get_monotonic_time() >= loop->drain_end);
}

static bool wait_until_empty(Stage stage, uint32_t seconds)
{
    const int64_t deadline = seconds_from_now(seconds);

    while (!inflight_has_emptied(stage) && g_get_monotonic_time() < deadline)
        g_usleep(DRAIN_TICK_MS * 1000);
    return inflight_count(stage) == 0;
}

static void end_last_messages(void)
{
    inflight_set_phase(PHASE_CLOSING);
    if (!wait_until_empty(STAGE_RECEIVING, CLOSING_SECONDS))
        log_warning("waiting no longer; messages that the MTA will defer: %" PRIu32,
                    inflight_count(STAGE_RECEIVING));
    inflight_set_phase(PHASE_STOPPED);
    wait_until_empty(STAGE_FINISHING, LAST_CHANCE_SECONDS);
}

static void take_signal(Loop *loop)
{
    struct signalfd_siginfo taken;

    if (read(loop->signals, &taken, sizeof taken) != sizeof taken)
        return;
    if (taken.ssi_signo == SIGHUP || taken.ssi_signo == SIGUSR1)
        g_free(reload(loop, NULL));
    else
        begin_stop(loop);
}

static void write_metrics(Loop *loop)
{
    const char *path = loop->service->config->metrics_file;
    g_autoptr(GError) error = NULL;

    if (path != NULL && !status_write_metrics(loop->service, path, &error) &&
        !loop->metrics_failing)
        log_warning("metrics_file: %s", error->message);
    loop->metrics_failing = error != NULL;
    loop->next_metrics = seconds_from_now(METRICS_SECONDS);
}

static void expire_originals(Loop *loop)
{
    const Config *config = loop->service->config;
    g_autoptr(GError) error = NULL;

    if (!originals_expire(&loop->service->originals, config, &error))
        log_warning("%s", error->message);
    loop->next_expiry = seconds_from_now(MIN(EXPIRY_SECONDS, config->originals_lifetime));
}

static void tidy_spool(Loop *loop)
{
    g_autoptr(GError) error = NULL;

    if (!spool_tidy(loop->service->spool, &error) && !loop->tidying_fails)
        log_warning("%s", error->message);
    loop->tidying_fails = error != NULL;
}

static void do_housekeeping(Loop *loop)
{
    const int64_t now = g_get_monotonic_time();

    if (now >= loop->next_tidy) {
        loop->next_tidy = now + TICK_MS * 1000;
        worker_pool_tidy(loop->service->workers);
        deliver_tidy(loop->service->deliverer);
        tidy_spool(loop);
        if (inflight_count(STAGE_RECEIVING) == 0)
            malloc_trim(0);
        if (inflight_count(STAGE_DECIDING) + inflight_count(STAGE_CONVERTING) > 0)
            listener_nudge(loop->listener);
    }
    if (now >= loop->next_expiry)
        expire_originals(loop);
    if (now >= loop->next_metrics)
        write_metrics(loop);
    if (loop->watchdog > 0)
        sd_notify(0, "WATCHDOG=1");
}

static void run_once(Loop *loop)
{
    struct pollfd watched[] = {{.fd = loop->signals, .events = POLLIN},
                               {.fd = loop->control, .events = POLLIN}};
    uint64_t tick = inflight_phase() == PHASE_RUNNING ? TICK_MS : DRAIN_TICK_MS;

    if (loop->watchdog > 0)
        tick = CLAMP(loop->watchdog / 1000 / 3, 1, tick);
    poll(watched, G_N_ELEMENTS(watched), (int)tick);
    if (watched[0].revents != 0)
        take_signal(loop);
    if (watched[1].revents != 0)
        control_serve(loop->control, answer, loop);
    if (libmilter_ended && inflight_phase() == PHASE_RUNNING)
        begin_stop(loop);
    do_housekeeping(loop);
}

static void serve(Loop *loop)
{
    if (sd_watchdog_enabled(0, &loop->watchdog) <= 0)
        loop->watchdog = 0;
    expire_originals(loop);
    /* smfi_main has no drain and takes seconds to return, so it is left to end with the process. */
    g_thread_unref(g_thread_new("libmilter", run_libmilter, NULL));
    write_metrics(loop);
    log_info("ready");
    sd_notify(0, "READY=1\nSTATUS=Serving");
    service_log_warnings(loop->service);
    while (!has_drained(loop))
        run_once(loop);
    write_metrics(loop);
}

int loop_run(Service *service, const Listener *listener, GError **error)
{
    const sigset_t set = our_signals();
    Loop loop = {.service = service,
                 .listener = listener,
                 .signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK)};

    if (loop.signals < 0) {
        report_errno(error, errno, "cannot watch for signals");
        return EX_OSERR;
    }
    loop.control = control_listen(service->config, error);
    if (loop.control >= 0) {
        serve(&loop);
        control_remove(service->config);
        close(loop.control);
        /* This can take seconds, so it comes while new mail is still accepted. */
        service_stop_delivery(service);
        end_last_messages();
    }
    close(loop.signals);
    if (libmilter_ended) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED,
                    "libmilter stopped accepting connections; it gives its reason to syslog");
        return EX_SOFTWARE;
    }
    return loop.control >= 0 ? EX_OK : EX_CANTCREAT;
}
