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

static int run(int argc, char **argv)
{
    static const struct option options[] = {OUTPUT_OPTION, COMMON_OPTIONS};
    const char *source = NULL;
    const char *target = NULL;
    int option;

    while ((option = cli_next_option(&original_command, argc, argv, "o:", options)) != OPTION_END) {
        if (option == 'o')
            target = optarg;
        else
            cli_take_operand(&original_command, &source, optarg);
    }
    return recover(source, target);
}

const Command original_command = {
    .name = "original",
    .summary = "print the exact mail inside a journal record or our .msg",
    .help = "Usage: mailscribe original [OPTION]... [FILE]\n"
            "Print the mail inside a journal record, or inside a .msg that mailscribe made\n"
            "from mail, byte for byte as it was received.\n\n" OUTPUT_HELP COMMON_HELP,
    .run = run,
};
