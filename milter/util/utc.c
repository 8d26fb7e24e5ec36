/* See utc.h. */
#include "util/utc.h"

#include <glib.h>

#define END_OF_9999 INT64_C(253402300799)

int64_t utc_now(void)
{
    return g_get_real_time() / G_USEC_PER_SEC;
}

char *utc_format(int64_t time, const char *format)
{
    g_autoptr(GDateTime) moment = g_date_time_new_from_unix_utc(CLAMP(time, 0, END_OF_9999));

    return g_date_time_format(moment, format);
}
