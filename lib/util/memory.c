/* See memory.h. */
#include "util/memory.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    HUGE_PAGE_SIZE = 2 << 20
};

typedef struct {
    void *start;
    size_t size;
} Region;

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

static void unmap(void *data)
{
    Region *region = data;

    munmap(region->start, region->size);
    g_free(region);
}

static GBytes *map(int fd, size_t size)
{
    const Region region = {mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0), size};

    if (region.start == MAP_FAILED)
        return NULL;
    return g_bytes_new_with_free_func(region.start, size, unmap, g_memdup2(&region, sizeof region));
}

GBytes *memory_load_file(int fd, uint64_t size, uint64_t max_copied)
{
    if (size > max_copied)
        return map(fd, size);
    g_autofree char *data = memory_allocate_large(MAX(size, 1));

    for (size_t at = 0; at < size;) {
        const ssize_t count = pread(fd, data + at, size - at, (off_t)at);

        if (count == 0)
            errno = EIO;
        if (count <= 0 && errno != EINTR)
            return NULL;
        at += (size_t)MAX(count, 0);
    }
    return g_bytes_new_take(g_steal_pointer(&data), size);
}
