/* The workers' sandbox: irreversibly takes from a process every right that parsing does not need.
 */
#ifndef WORKER_SANDBOX_H
#define WORKER_SANDBOX_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Where a worker has its socket to the launcher of converter.h, if it has one. */
enum {
    SANDBOX_LAUNCHER_FD = 7
};

typedef struct {
    uint64_t memory;      /* bytes of heap */
    uint64_t result_size; /* bytes in one result file */
} SandboxLimits;

/*
 * Afterwards the process is not root. It can compute, allocate memory that is not executable, and
 * use the descriptors that it has or is sent; any other system call fails with EPERM.
 */
bool sandbox_enter(const SandboxLimits *limits, GError **error);

/*
 * For a process that is about to become the outside program at `path`. Afterwards it is not root,
 * and cannot use the network, change a file, or start or signal a process. Where the kernel has
 * Landlock, it can read only that program and the system's libraries and shared data.
 */
bool sandbox_enter_for_program(const char *path, const SandboxLimits *limits, GError **error);

#endif
