/* See lazy.h. */
#include "util/lazy.h"

#include <dlfcn.h>

LazyLibrary lazy_gmime = {GMIME_SONAME, "g_mime_init", NULL};
LazyLibrary lazy_gsf = {GSF_SONAME, "gsf_init", NULL};
LazyLibrary lazy_ical = {ICAL_SONAME, "icaltimezone_get_utc_timezone", NULL};
LazyLibrary lazy_archive = {ARCHIVE_SONAME, "archive_version_number", NULL};
LazyLibrary lazy_sqlite = {SQLITE_SONAME, "sqlite3_initialize", NULL};

static void *required(void *address)
{
    if (address == NULL)
        g_error("%s", dlerror());
    return address;
}

void lazy_load(LazyLibrary *library)
{
    if (!g_once_init_enter(&library->handle))
        return;
    void *handle = required(dlopen(library->soname, RTLD_LAZY));

    ((void (*)(void))required(dlsym(handle, library->set_up)))();
    g_once_init_leave(&library->handle, handle);
}

void *lazy_find(LazyLibrary *library, const char *function, void **cache)
{
    void *address = g_atomic_pointer_get(cache);

    if (address == NULL) {
        lazy_load(library);
        address = required(dlsym(library->handle, function));
        g_atomic_pointer_set(cache, address);
    }
    return address;
}
