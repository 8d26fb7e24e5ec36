/*
 * Work on a second core, for the few steps that a large mail waits for. The result never depends on
 * it: work that is small, or for which no thread can be had, as in a sandbox, is done at once.
 */
#ifndef BASE_ASIDE_H
#define BASE_ASIDE_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    /* Below this many bytes, starting a thread takes as long as it saves. */
    ASIDE_MIN_SIZE = 4 << 20
};

typedef struct {
    pthread_t thread;
    bool running;
} Aside;

typedef void *(*AsideWork)(void *context);

/* The work goes through `size` bytes. Nothing that it uses may change until the wait. */
Aside aside_start(uint64_t size, AsideWork work, void *context);
/* Further calls do nothing. */
void aside_wait(Aside *aside);

#endif
