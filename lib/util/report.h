/* Errors and warnings. Both may quote untrusted text: it is made printable here. */
#ifndef UTIL_REPORT_H
#define UTIL_REPORT_H

#include <mailscribe/core.h>

/* What the installed interface calls MAILSCRIBE_ERROR. */
GQuark report_domain(void);

/* Sets `error` and returns false. */
bool report_error(GError **error, MailscribeError code, const char *format, ...)
    G_GNUC_PRINTF(3, 4);

/*
 * Sets a G_FILE_ERROR that ends in the description of `number`, an errno, and returns false. The
 * text is not made printable. Installed functions report MAILSCRIBE_ERROR_IO instead.
 */
bool report_errno(GError **error, int number, const char *format, ...) G_GNUC_PRINTF(3, 4);

/* Appends to `warnings` unless that is NULL, already full or already holds the same text. */
void report_warning(GPtrArray *warnings, const char *format, ...) G_GNUC_PRINTF(2, 3);

#endif
