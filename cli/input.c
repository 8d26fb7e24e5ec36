/* See input.h. */
#include "input.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static int open_input(Input *input, const char *path, bool one_is_expected)
{
    const bool is_stdin = path == NULL || strcmp(path, "-") == 0;
    g_autoptr(GError) error = NULL;

    input->name = is_stdin ? "standard input" : path;
    input->warnings = g_ptr_array_new_with_free_func(g_free);
    input->fd = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (input->fd < 0)
        return terminal_fail(EX_NOINPUT, "%s: cannot open: %s", path, g_strerror(errno));
    if (fstat(input->fd, &input->status) == 0 && S_ISDIR(input->status.st_mode))
        return terminal_fail(EX_NOINPUT, "%s: is a folder, not a file", input->name);
    input->stream = mailbox_stream_new(input->fd);
    mailbox_stream_keep_binary(input->stream);
    /* A filter gets one message in which nothing is quoted, not even an attached mbox. */
    if (!mailbox_stream_read_one(input->stream, one_is_expected || is_stdin, &input->file, &error))
        return terminal_fail_with(input->name, error);
    if (input->file != NULL)
        input->bytes = mailscribe_undo_saving(input->file, input->warnings);
    return input_report(input, NULL);
}

int input_open(Input *input, const char *path)
{
    return open_input(input, path, false);
}

int input_read(Input *input, const char *path)
{
    const int status = open_input(input, path, true);

    if (status != EX_OK || input->bytes != NULL)
        return status;
    return terminal_fail(
        EX_DATAERR, "%s: is an mbox of several messages, and this command takes one", input->name);
}

int input_require_message(const Input *input)
{
    if (input->bytes == NULL || !mailbox_is_binary(input->bytes))
        return EX_OK;
    return terminal_fail(EX_DATAERR, "%s: is a binary file, not a mail, a winmail.dat or a .msg",
                         input->name);
}

int input_report(Input *input, const GError *error)
{
    terminal_warn_of(input->name, input->warnings);
    g_ptr_array_set_size(input->warnings, 0);
    return error != NULL ? terminal_fail_with(input->name, error) : EX_OK;
}

void input_clear(Input *input)
{
    g_clear_pointer(&input->stream, mailbox_stream_free);
    if (input->fd > STDIN_FILENO)
        close(input->fd);
    g_clear_pointer(&input->bytes, g_bytes_unref);
    g_clear_pointer(&input->file, g_bytes_unref);
    g_clear_pointer(&input->warnings, g_ptr_array_unref);
}

int input_read_keys(Input *input, const char *path, MailscribeAudit **audit)
{
    g_autoptr(GError) error = NULL;
    const int status = input_read(input, path);

    if (status != EX_OK)
        return status;
    *audit = mailscribe_audit_new(input->file, &error);
    /* Not EX_DATAERR, which says that a record has a finding. */
    return *audit != NULL ? EX_OK : terminal_fail(EX_CONFIG, "%s: %s", input->name, error->message);
}
