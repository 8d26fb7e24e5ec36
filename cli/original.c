/* mailscribe original: the exact mail inside a journal record or one of our .msg files. */
#include "mailbox/mbox.h"
#include "output.h"

/* For a record that an mbox has changed by quoting. NULL if no reading of it is sound either. */
static MailscribeOutput *recover_from_mbox(const Input *input)
{
    g_autoptr(GPtrArray) readings = mbox_read_message(input->bytes);
    MailscribeOutput *mail = NULL;

    if (readings->pdata[0] == input->bytes)
        return NULL;
    for (guint i = 0; mail == NULL && i < readings->len; i++)
        mail = mailscribe_original(readings->pdata[i], NULL, NULL);
    return mail;
}

static int recover(const char *source, const char *target)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    int status = input_read(&input, source);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeOutput) mail = mailscribe_original(input.bytes, input.warnings, &error);

    if (mail == NULL)
        mail = recover_from_mbox(&input);
    status = input_report(&input, mail == NULL ? error : NULL);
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
