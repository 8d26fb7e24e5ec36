/* mailscribe inspect: what is inside a message, as text or JSON. */
#include <string.h>

#include "output.h"

static int inspect(const char *source, const char *target, MailscribeInspectStyle style)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    Output output;
    int status = input_read(&input, source);

    if (status == EX_OK)
        status = input_require_message(&input);
    if (status != EX_OK)
        return status;
    char *text = mailscribe_inspect(input.bytes, style, input.warnings, &error);

    status = input_report(&input, error);
    if (text == NULL)
        return status;
    g_autoptr(GBytes) report = g_bytes_new_take(text, strlen(text));

    status = output_open(&output, target, &input);
    return status != EX_OK ? status : output_finish(&output, output_write_bytes(&output, report));
}

int cli_inspect(int argc, char **argv)
{
    g_autofree char *target = NULL;
    gboolean as_json = FALSE;
    const GOptionEntry options[] = {
        {"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print JSON, for scripts", NULL},
        OUTPUT_OPTION(&target),
        {0}};
    const Usage usage = {
        .operands = "[FILE]",
        .summary = "Show the parts of a mail, the properties of a winmail.dat or .msg, and the\n"
                   "envelope of a journal record.",
        .tables = {{options, NULL}, {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    return inspect(cli_one_operand(argc, argv), target,
                   as_json ? MAILSCRIBE_INSPECT_JSON : MAILSCRIBE_INSPECT_TEXT);
}
