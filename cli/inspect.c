/* mailscribe inspect: what is inside a message, as text or JSON. */
#include <string.h>

#include "output.h"

enum {
    OPTION_JSON = OPTION_FIRST_LONG
};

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

static int run(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, OPTION_JSON}, OUTPUT_OPTION, COMMON_OPTIONS};
    MailscribeInspectStyle style = MAILSCRIBE_INSPECT_TEXT;
    const char *source = NULL;
    const char *target = NULL;
    int option;

    while ((option = cli_next_option(&inspect_command, argc, argv, "o:", options)) != OPTION_END) {
        if (option == OPTION_JSON)
            style = MAILSCRIBE_INSPECT_JSON;
        else if (option == 'o')
            target = optarg;
        else
            cli_take_operand(&inspect_command, &source, optarg);
    }
    return inspect(source, target, style);
}

const Command inspect_command = {
    .name = "inspect",
    .summary = "show structure, properties and journal envelope",
    .help = "Usage: mailscribe inspect [OPTION]... [FILE]\n"
            "Show the parts of a mail, the properties of a winmail.dat or .msg, and the\n"
            "envelope of a journal record.\n\n"
            "      --json              print JSON, for scripts\n" OUTPUT_HELP COMMON_HELP,
    .run = run,
};
