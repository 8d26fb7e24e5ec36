/* The main function of a worker process. */
#ifndef WORKER_SERVE_H
#define WORKER_SERVE_H

/* If a pool started this process, serves jobs and never returns. Call it first in main. */
void worker_serve_if_asked(int argc, char **argv);

#endif
