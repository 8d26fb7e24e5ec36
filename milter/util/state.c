/* See state.h. */
#include "util/state.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    MAX_COPIED_SIZE = 2 << 20
};

GQuark state_error_quark(void)
{
    return g_quark_from_static_string("mailscribe-state-error");
}

GBytes *state_load(int fd, uint64_t size, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) == 0 && (uint64_t)status.st_size < size) {
        g_set_error_literal(error, STATE_ERROR, STATE_ERROR_DAMAGED, "the file was cut short");
        return NULL;
    }
    GBytes *bytes = file_load(fd, size, MAX_COPIED_SIZE);

    if (bytes == NULL)
        report_errno(error, errno, "cannot read a spool file");
    return bytes;
}
