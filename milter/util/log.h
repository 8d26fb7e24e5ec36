/* The log: one printable line for each call, on standard error. Safe from any thread. */
#ifndef UTIL_LOG_H
#define UTIL_LOG_H

#include <glib.h>

void log_info(const char *format, ...) G_GNUC_PRINTF(1, 2);
void log_warning(const char *format, ...) G_GNUC_PRINTF(1, 2);
void log_error(const char *format, ...) G_GNUC_PRINTF(1, 2);

#endif
