/* See input.h. */
#include "input.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "mailbox/gzip.h"
#include "not-mail.h"

static bool is_binary(GBytes *content)
{
    return mailscribe_detect(content) == MAILSCRIBE_FORMAT_MIME && is_not_mail(content);
}

/* A compressed file that holds no mail stays as it is. Takes over `file`. */
static GBytes *unpacked(GBytes *file, GError **error)
{
    g_autoptr(GBytes) packed = file;
    g_autoptr(GBytes) content = gzip_unpack(packed, error);

    if (content != NULL && is_binary(content))
        return g_steal_pointer(&packed);
    return g_steal_pointer(&content);
}

static int read_descriptor(Input *input, int fd)
{
    g_autoptr(GError) error = NULL;

    if (fstat(fd, &input->status) == 0 && S_ISDIR(input->status.st_mode))
        return terminal_fail(EX_NOINPUT, "%s: is a folder, not a file", input->name);
    input->file = mailscribe_read_fd(fd, &error);
    if (input->file != NULL && gzip_has_signature(input->file))
        input->file = unpacked(input->file, &error);
    if (input->file == NULL)
        return terminal_fail_with(input->name, error);
    input->bytes = mailscribe_undo_saving(input->file, input->warnings);
    return input_report(input, NULL);
}

int input_read(Input *input, const char *path)
{
    input->is_stdin = path == NULL || strcmp(path, "-") == 0;
    input->name = input->is_stdin ? "standard input" : path;
    input->warnings = g_ptr_array_new_with_free_func(g_free);
    if (input->is_stdin)
        return read_descriptor(input, STDIN_FILENO);
    const int fd = open(input->name, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return terminal_fail(EX_NOINPUT, "%s: cannot open: %s", path, g_strerror(errno));
    const int status = read_descriptor(input, fd);

    close(fd);
    return status;
}

int input_require_message(const Input *input)
{
    if (!is_binary(input->bytes))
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
    g_clear_pointer(&input->bytes, g_bytes_unref);
    g_clear_pointer(&input->file, g_bytes_unref);
    g_clear_pointer(&input->warnings, g_ptr_array_unref);
}
