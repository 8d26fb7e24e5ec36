/* See terminal.h. */
#include "util/terminal.h"

#include <mailscribe.h>
#include <stdio.h>

G_GNUC_PRINTF(3, 0)
static void print_line(FILE *stream, const char *prefix, const char *format, va_list arguments)
{
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    g_autofree char *line = mailscribe_printable(text);

    fprintf(stream, "%s%s\n", prefix, line);
}

int ctl_fail(int status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line(stderr, CTL_PROGRAM ": ", format, arguments);
    va_end(arguments);
    return status;
}

void ctl_print(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_line(stdout, "", format, arguments);
    va_end(arguments);
}

void ctl_print_lines(const char *prefix, const char *text)
{
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line != NULL; line++)
        ctl_print("%s%s", prefix, *line);
}

bool ctl_parse_options(const GOptionEntry *options, const char *operands, int *argc, char ***argv)
{
    g_autoptr(GOptionContext) context = g_option_context_new(operands);
    g_autoptr(GError) error = NULL;

    if (options != NULL)
        g_option_context_add_main_entries(context, options, NULL);
    if (!g_option_context_parse(context, argc, argv, &error))
        return ctl_fail(false, "%s", error->message);
    if (operands == NULL && *argc > 1)
        return ctl_fail(false, "%s: unexpected argument \"%s\"", (*argv)[0], (*argv)[1]);
    return true;
}
