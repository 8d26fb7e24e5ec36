/* See <mailscribe/core.h>. */
#include <gmime/gmime.h>
#include <gsf/gsf.h>
#include <libical/ical.h>
#include <mailscribe/core.h>
#include <time.h>

#include "api/guard.h"
#include "base/charset.h"
#include "base/io.h"
#include "base/text.h"

GQuark mailscribe_error_quark(void)
{
    return report_domain();
}

/* These libraries would set themselves up on first use, which is not thread-safe. */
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

GBytes *mailscribe_read_fd(int fd, GError **error)
{
    return io_read_all(fd, error);
}

char *mailscribe_printable(const char *text)
{
    g_return_val_if_fail(text != NULL, NULL);
    return text_printable(text);
}

uint64_t mailscribe_output_size(const MailscribeOutput *output)
{
    g_return_val_if_fail(output != NULL, 0);
    return rope_size(output);
}

bool mailscribe_output_write(const MailscribeOutput *output, int fd, GError **error)
{
    return GUARD(output != NULL, error) && io_write_rope(output, fd, error);
}

GBytes *mailscribe_output_bytes(const MailscribeOutput *output)
{
    g_return_val_if_fail(output != NULL, NULL);
    return rope_flatten(output);
}

void mailscribe_output_free(MailscribeOutput *output)
{
    rope_free(output);
}
