/* The workers' sandbox: irreversibly takes from a process every right that parsing does not need.
 */
#ifndef WORKER_SANDBOX_H
#define WORKER_SANDBOX_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint64_t memory;      /* bytes of heap */
    uint64_t result_size; /* bytes in one result file */
} SandboxLimits;

/*
 * Afterwards the process is not root. It can compute, allocate memory that is not executable, and
 * use the descriptors that it has or is sent; any other system call fails with EPERM.
 */
bool sandbox_enter(const SandboxLimits *limits, GError **error);

#endif
