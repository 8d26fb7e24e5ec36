/* mailscribe original: the exact mail inside a journal record or one of our .msg files. */
#include "output.h"

static int recover(const char *source, const char *target)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    int status = input_read(&input, source);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeOutput) mail = mailscribe_original(input.bytes, input.warnings, &error);

    status = input_report(&input, error);
    return mail != NULL ? output_save(target, &input, mail) : status;
}

int cli_original(int argc, char **argv)
{
    g_autofree char *target = NULL;
    const GOptionEntry options[] = {OUTPUT_OPTION(&target), {0}};
    const Usage usage = {
        .operands = "[FILE]",
        .summary = "Print the mail inside a journal record, or inside a .msg that mailscribe made\n"
                   "from mail, byte for byte as it was received.",
        .tables = {{options, NULL}, {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    return recover(cli_one_operand(argc, argv), target);
}
