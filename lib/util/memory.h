/*
 * Memory for large data. Touching a fresh or mapped page can cost more than the work done on it,
 * above all in a virtual machine, so this keeps the number of page faults low.
 */
#ifndef UTIL_MEMORY_H
#define UTIL_MEMORY_H

#include <glib.h>
#include <stdint.h>

enum {
    MEMORY_KEPT_HEAP = 8 * 1024 * 1024
};

/* For a program's start: keeps that much free heap, so that its next message needs no new pages. */
void memory_keep_heap(void);

/* In huge pages, where it is large enough and the kernel has them. The caller frees it. */
void *memory_allocate_large(size_t size);

#endif
