/*
 * See <mailscribe/core.h>. Only this file names GMime, libgsf and libical to the linker. So the
 * shared library and the daemon depend on them as usual, and the file tool, which does not link
 * this file, starts without them.
 */
#include <gmime/gmime.h>
#include <gsf/gsf.h>
#include <libical/ical.h>
#include <mailscribe/core.h>

#include "util/lazy.h"

__attribute__((used)) static const GCallback linked[] = {
    G_CALLBACK(g_mime_init), G_CALLBACK(gsf_init), G_CALLBACK(icaltimezone_get_utc_timezone)};

void mailscribe_init(void)
{
    lazy_load(&lazy_gmime);
    lazy_load(&lazy_gsf);
    lazy_load(&lazy_ical);
}
