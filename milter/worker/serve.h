/* The main function of a worker process. */
#ifndef WORKER_SERVE_H
#define WORKER_SERVE_H

#include <stdbool.h>

/* If a pool started this process, serves jobs and never returns. Call it first in main. */
void worker_serve_if_asked(int argc, char **argv);
/*
 * Its first half, for a program with jobs of its own: true in a worker, which is now confined.
 * `prepare`, unless it is NULL, was called before that.
 */
bool worker_enter_if_asked(int argc, char **argv, void (*prepare)(void));

#endif
