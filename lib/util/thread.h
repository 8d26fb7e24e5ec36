/*
 * Runs one slow step for a large mail in a helper thread. If the work is small, or no thread can be
 * started, as in a sandbox, the caller's thread does it at once, with the same result.
 */
#ifndef UTIL_THREAD_H
#define UTIL_THREAD_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    /* Below this many bytes, starting a thread takes as long as it saves. */
    THREAD_MIN_SIZE = 4 << 20
};

typedef struct {
    pthread_t thread;
    bool running;
} HelperThread;

typedef void *(*ThreadWork)(void *context);

/* `size` is how many bytes the work reads. Nothing that it uses may change until the join. */
HelperThread thread_start(uint64_t size, ThreadWork work, void *context);
/* Further calls do nothing. */
void thread_join(HelperThread *helper);

#endif
