/*
 * Calls into a shared library that is loaded at its first use. GMime, libgsf and libical take
 * several times as long to load as a small mail takes to filter, and most mail needs none of them.
 *
 * One header for each library defines the names of its functions with LAZY, so that callers are
 * written as usual. mailscribe_init loads all three at once.
 */
#ifndef UTIL_LAZY_H
#define UTIL_LAZY_H

#include <glib.h>

typedef struct {
    const char *soname;
    /* A function without arguments that sets the library up. It is called once, by one thread. */
    const char *set_up;
    void *handle;
} LazyLibrary;

extern LazyLibrary lazy_gmime;
extern LazyLibrary lazy_gsf;
extern LazyLibrary lazy_ical;
extern LazyLibrary lazy_archive;
extern LazyLibrary lazy_sqlite;

/* A library or function that is missing ends the program, as it would in the dynamic linker. */
void lazy_load(LazyLibrary *library);
/* The function's address. `cache` starts as NULL, and saves the next look-up. */
void *lazy_find(LazyLibrary *library, const char *function, void **cache);

#define LAZY(library, function)                                                                    \
    ({                                                                                             \
        static void *lazy_cache;                                                                   \
        (__typeof__(function) *)lazy_find(&(library), #function, &lazy_cache);                     \
    })

#endif
