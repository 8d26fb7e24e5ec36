/*
 * Copies a mail from standard input to standard output, with any winmail.dat converted.
 *
 *     cc convert.c $(pkg-config --cflags --libs mailscribe)
 */
#include <mailscribe.h>
#include <unistd.h>

int main(void)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) output = NULL;

    mailscribe_init();
    g_autoptr(GBytes) mail = mailscribe_read_fd(STDIN_FILENO, &error);

    if (mail != NULL)
        output = mailscribe_convert(mail, MAILSCRIBE_FORMAT_MIME, NULL, NULL, &error);
    if (output != NULL && mailscribe_output_write(output, STDOUT_FILENO, &error))
        return 0;
    g_printerr("%s\n", error->message);
    return 1;
}
