/* Start-up of the libraries that we stand on, whose own first-use set-up is not thread-safe. */
#include <gmime/gmime.h>
#include <gsf/gsf.h>
#include <libical/ical.h>
#include <mailscribe/core.h>
#include <time.h>

#include "base/charset.h"

void mailscribe_init(void)
{
    static gsize ready;

    if (!g_once_init_enter(&ready))
        return;
    g_mime_init();
    gsf_init();
    icaltimezone_get_utc_timezone();
    g_once_init_leave(&ready, 1);
}

void mailscribe_preload(void)
{
    mailscribe_init();
    charset_preload();
    tzset();
    g_date_time_unref(g_date_time_new_now_local());
    g_date_time_unref(g_date_time_new_now_utc());
    /* GLib seeds its generator from a device file. */
    g_random_int();
}

const char *mailscribe_version(void)
{
    return PACKAGE_VERSION;
}
