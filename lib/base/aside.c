/* See aside.h. Not GLib's threads, which abort the process where a sandbox refuses one. */
#include "base/aside.h"

#include <signal.h>
#include <stddef.h>

/* The program's signals are not ours to take. Those that a fault raises cannot be put off. */
static bool start_thread(pthread_t *thread, AsideWork work, void *context)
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

Aside aside_start(uint64_t size, AsideWork work, void *context)
{
    Aside aside = {.running = false};

    aside.running = size >= ASIDE_MIN_SIZE && start_thread(&aside.thread, work, context);
    if (!aside.running)
        work(context);
    return aside;
}

void aside_wait(Aside *aside)
{
    if (aside->running)
        pthread_join(aside->thread, NULL);
    aside->running = false;
}
