/* See thread.h. It uses POSIX threads because GLib aborts when a sandbox refuses a thread. */
#include "util/thread.h"

#include <signal.h>
#include <stddef.h>

/* The thread blocks signals, which belong to the calling program, except those of a fault. */
static bool start_thread(pthread_t *thread, ThreadWork work, void *context)
{
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGSEGV);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    const bool started = pthread_create(thread, NULL, work, context) == 0;

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

HelperThread thread_start(uint64_t size, ThreadWork work, void *context)
{
    HelperThread helper = {.running = false};

    helper.running = size >= THREAD_MIN_SIZE && start_thread(&helper.thread, work, context);
    if (!helper.running)
        work(context);
    return helper;
}

void thread_join(HelperThread *helper)
{
    if (helper->running)
        pthread_join(helper->thread, NULL);
    helper->running = false;
}
