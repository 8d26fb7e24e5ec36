/* See memory.h. */
#include "util/memory.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>

enum {
    HUGE_PAGE_SIZE = 2 << 20
};

void memory_keep_heap(void)
{
    mallopt(M_MMAP_THRESHOLD, MEMORY_KEPT_HEAP / 2);
    mallopt(M_TRIM_THRESHOLD, MEMORY_KEPT_HEAP);
}

void *memory_allocate_large(size_t size)
{
    const size_t rounded = size + -size % HUGE_PAGE_SIZE;
    void *data;

    if (rounded <= 2 * (size_t)HUGE_PAGE_SIZE ||
        posix_memalign(&data, HUGE_PAGE_SIZE, rounded) != 0)
        return g_malloc(size);
    /* Only advice: where the kernel does not take it, nothing changes. */
    madvise(data, rounded, MADV_HUGEPAGE);
    return data;
}
