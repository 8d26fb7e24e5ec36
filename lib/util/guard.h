/*
 * Checks the arguments of the installed functions. A function that takes a GError reports a bad
 * argument through it. The others use GLib's g_return_if_fail, which logs the caller's bug.
 */
#ifndef UTIL_GUARD_H
#define UTIL_GUARD_H

#include "util/report.h"

/* True if `condition` holds. Otherwise sets `error`, which then names the function and condition.
 */
#define GUARD(condition, error)                                                                    \
    ((condition) ||                                                                                \
     (report_error((error), MAILSCRIBE_ERROR_ARGUMENT, "%s needs %s", __func__, #condition),       \
      false))

#endif
