/* See input.h. */
#include "input.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* Takes over `text`. */
static void replace_bytes(Input *input, char *text, size_t size)
{
    if (input->as_saved == NULL)
        input->as_saved = input->bytes;
    else
        g_bytes_unref(input->bytes);
    input->bytes = g_bytes_new_take(text, size);
}

/* A header name is ASCII, so UTF-16 shows even without a byte-order mark. */
static const char *detect_utf16(const char *data, size_t size)
{
    if (size < 2 * sizeof(gunichar2))
        return NULL;
    if (memcmp(data, "\xFF\xFE", 2) == 0 || memcmp(data, "\xFE\xFF", 2) == 0)
        return "UTF-16";
    if (g_ascii_isalpha(data[0]) && data[1] == '\0' && g_ascii_isgraph(data[2]) && data[3] == '\0')
        return "UTF-16LE";
    if (data[0] == '\0' && g_ascii_isalpha(data[1]) && data[2] == '\0' && g_ascii_isgraph(data[3]))
        return "UTF-16BE";
    return NULL;
}

static void mend_encoding(Input *input)
{
    size_t size;
    const char *data = g_bytes_get_data(input->bytes, &size);
    const char *encoding = detect_utf16(data, size);
    char *text = encoding != NULL
                     ? g_convert(data, (gssize)size, "UTF-8", encoding, NULL, &size, NULL)
                     : NULL;

    if (text == NULL)
        return;
    replace_bytes(input, text, size);
    g_ptr_array_add(input->warnings,
                    g_strdup("the file is in UTF-16, and is read as if it were in UTF-8"));
}

static void mend_line_ends(Input *input)
{
    size_t size;
    const char *data = g_bytes_get_data(input->bytes, &size);

    if (size == 0 || mailscribe_detect(input->bytes) != MAILSCRIBE_FORMAT_MIME ||
        memchr(data, '\n', size) != NULL || memchr(data, '\r', size) == NULL)
        return;
    char *text = g_malloc(size);

    for (size_t i = 0; i < size; i++)
        text[i] = data[i] == '\r' ? '\n' : data[i];
    replace_bytes(input, text, size);
    g_ptr_array_add(input->warnings,
                    g_strdup("lines end in CR, and are read as if they ended in LF"));
}

static int read_descriptor(Input *input, int fd, InputMending mending)
{
    g_autoptr(GError) error = NULL;

    if (fstat(fd, &input->status) == 0 && S_ISDIR(input->status.st_mode))
        return cli_fail(EX_NOINPUT, "%s: is a folder, not a file", input->name);
    input->bytes = mailscribe_read_fd(fd, &error);
    if (input->bytes == NULL)
        return cli_fail_with(input->name, error);
    mend_encoding(input);
    if (mending == INPUT_MEND_ALL)
        mend_line_ends(input);
    return input_report(input, NULL);
}

int input_read(Input *input, const char *path, InputMending mending)
{
    input->is_stdin = path == NULL || strcmp(path, "-") == 0;
    input->name = input->is_stdin ? "standard input" : path;
    input->warnings = g_ptr_array_new_with_free_func(g_free);
    if (input->is_stdin)
        return read_descriptor(input, STDIN_FILENO, mending);
    const int fd = open(input->name, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return cli_fail(EX_NOINPUT, "%s: cannot open: %s", path, g_strerror(errno));
    const int status = read_descriptor(input, fd, mending);

    close(fd);
    return status;
}

int input_report(Input *input, const GError *error)
{
    cli_warn_of(input->name, input->warnings);
    g_ptr_array_set_size(input->warnings, 0);
    return error != NULL ? cli_fail_with(input->name, error) : EX_OK;
}

void input_clear(Input *input)
{
    g_clear_pointer(&input->bytes, g_bytes_unref);
    g_clear_pointer(&input->as_saved, g_bytes_unref);
    g_clear_pointer(&input->warnings, g_ptr_array_unref);
}
