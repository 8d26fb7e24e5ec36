/* See output.h. */
#include "output.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *_Atomic unfinished_file;

static void remove_unfinished_file(int signal_number)
{
    const char *path = unfinished_file;

    if (path != NULL)
        unlink(path);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}

static void remove_on_signal(const char *path)
{
    static const int signals[] = {SIGHUP, SIGINT, SIGTERM};

    unfinished_file = path;
    for (size_t i = 0; i < G_N_ELEMENTS(signals); i++) {
        if (signal(signals[i], remove_unfinished_file) == SIG_IGN)
            signal(signals[i], SIG_IGN);
    }
}

static int fail_to_create(const Output *output)
{
    return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", output->name, g_strerror(errno));
}

static int fail_to_write(const Output *output)
{
    return terminal_fail(EX_IOERR, "%s: cannot write: %s", output->name, g_strerror(errno));
}

/* `old` describes the file that will be replaced, or is NULL. */
static int open_temporary(Output *output, const struct stat *old)
{
    /* A symbolic link stays, and what it points to is replaced. */
    g_autofree char *path = old != NULL ? realpath(output->name, NULL) : g_strdup(output->name);

    if (path == NULL || (old != NULL && access(path, W_OK) != 0))
        return fail_to_create(output);
    if (!file_draft_open(&output->draft, path, old != NULL ? PRIVATE_FILE_MODE : DEFFILEMODE))
        return fail_to_create(output);
    output->fd = output->draft.fd;
    output->replaces = old != NULL;
    remove_on_signal(output->draft.temporary);
    if (old != NULL) {
        /* The old group's rights must not go to another group. */
        const bool same_owner = fchown(output->fd, old->st_uid, old->st_gid) == 0;

        fchmod(output->fd, old->st_mode & (same_owner ? ACCESSPERMS : S_IRWXU));
    }
    return EX_OK;
}

static bool same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

int output_open(Output *output, const char *path, const Input *input)
{
    struct stat target;
    struct stat standard;
    const bool has_standard = fstat(STDOUT_FILENO, &standard) == 0;
    const bool named = path != NULL && strcmp(path, "-") != 0;
    const bool exists = named ? stat(path, &target) == 0 : fstat(STDOUT_FILENO, &target) == 0;

    *output = (Output){.name = named ? path : "standard output", .fd = STDOUT_FILENO};
    if (exists && S_ISREG(target.st_mode) && same_file(&target, &input->status))
        return terminal_fail(EX_CANTCREAT, "%s: is also the input; choose another output",
                             output->name);
    /* /dev/stdout, for one, names a file that is already open. */
    const bool is_standard = !named || (exists && has_standard && same_file(&target, &standard));

    if (!is_standard) {
        if (!exists || S_ISREG(target.st_mode))
            return open_temporary(output, exists ? &target : NULL);
        output->fd = open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY);
        if (output->fd < 0)
            return fail_to_create(output);
    }
    output->is_terminal = isatty(output->fd);
    return EX_OK;
}

bool output_equals(const MailscribeOutput *content, GBytes *message)
{
    if (mailscribe_output_size(content) != g_bytes_get_size(message))
        return false;
    g_autoptr(GBytes) bytes = mailscribe_output_bytes(content);

    return g_bytes_equal(bytes, message);
}

int output_write_bytes(const Output *output, GBytes *bytes)
{
    g_autoptr(GBytes) escaped = output->is_terminal ? terminal_escape(bytes) : g_bytes_ref(bytes);
    size_t size;
    const void *data = g_bytes_get_data(escaped, &size);

    return file_write(output->fd, data, size) ? EX_OK : fail_to_write(output);
}

int output_write(const Output *output, const MailscribeOutput *content)
{
    g_autoptr(GError) error = NULL;

    if (output->is_terminal) {
        g_autoptr(GBytes) bytes = mailscribe_output_bytes(content);

        return output_write_bytes(output, bytes);
    }
    return mailscribe_output_write(content, output->fd, &error)
               ? EX_OK
               : terminal_fail_with(output->name, error);
}

int output_finish(Output *output, int status)
{
    if (output->draft.temporary == NULL) {
        const bool closed = output->fd == STDOUT_FILENO || close(output->fd) == 0;

        return closed || status != EX_OK ? status : fail_to_write(output);
    }
    /* The draft frees its own name, and a signal may come at any time. */
    g_autofree char *temporary = g_strdup(output->draft.temporary);

    unfinished_file = temporary;
    /* Without the sync, a power cut could lose both the old file and the new. */
    if (status == EX_OK && !file_draft_commit(&output->draft, output->replaces ? FILE_DURABLE : 0))
        status = fail_to_write(output);
    file_draft_clear(&output->draft);
    unfinished_file = NULL;
    return status;
}

int output_save(const char *path, const Input *input, const MailscribeOutput *content)
{
    Output output;
    const int status = output_open(&output, path, input);

    return status != EX_OK ? status : output_finish(&output, output_write(&output, content));
}
