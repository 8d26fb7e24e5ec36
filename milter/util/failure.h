/* Errors of the operating system, as a GError. */
#ifndef UTIL_FAILURE_H
#define UTIL_FAILURE_H

#include <glib.h>
#include <stdbool.h>

/* Sets a G_FILE_ERROR that ends in the description of `number`, an errno, and returns false. */
bool system_failure(GError **error, int number, const char *format, ...) G_GNUC_PRINTF(3, 4);

#endif
