/* Unix times, in seconds. */
#ifndef UTIL_UTC_H
#define UTIL_UTC_H

#include <stdint.h>

#define UTC_ISO_8601 "%Y-%m-%dT%H:%M:%SZ"

int64_t utc_now(void);
/* `format` is strftime's. A time outside 1970 to 9999 gives the nearer end. The caller frees it. */
char *utc_format(int64_t time, const char *format);

#endif
