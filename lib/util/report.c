/* See report.h. */
#include "util/report.h"

#include <string.h>

#include "util/text.h"

enum {
    MAX_WARNINGS = 100,
    MAX_REPORT_BYTES = 1000
};

GQuark report_domain(void)
{
    return g_quark_from_static_string("mailscribe-error");
}

G_GNUC_PRINTF(1, 0) static char *format_report(const char *format, va_list arguments)
{
    char text[MAX_REPORT_BYTES];

    g_vsnprintf(text, sizeof text, format, arguments);
    return text_printable(text);
}

bool report_error(GError **error, MailscribeError code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = format_report(format, arguments);
    va_end(arguments);
    g_set_error_literal(error, report_domain(), (gint)code, text);
    return false;
}

bool report_errno(GError **error, int number, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *action = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_set_error(error, G_FILE_ERROR, (int)g_file_error_from_errno(number), "%s: %s", action,
                g_strerror(number));
    return false;
}

void report_warning(GPtrArray *warnings, const char *format, ...)
{
    va_list arguments;

    if (warnings == NULL || warnings->len >= MAX_WARNINGS)
        return;
    va_start(arguments, format);
    g_autofree char *text = format_report(format, arguments);
    va_end(arguments);
    if (!g_ptr_array_find_with_equal_func(warnings, text, g_str_equal, NULL))
        g_ptr_array_add(warnings, g_steal_pointer(&text));
}
