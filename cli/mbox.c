/* Writes a converted copy of an mbox. Messages that do not change are copied byte for byte. */
#include "mbox.h"

#include <string.h>

typedef struct {
    Archive *archive;
    const Input *input;
    const GPtrArray *messages;
    const Output *output;
    GMutex lock;
    GCond turn_passed;
    size_t turn; /* the message that is written next */
    int status;
} Copy;

/* One slice of an mbox, as offsets. */
typedef struct {
    size_t start; /* after the From line */
    size_t end;   /* before the blank line that parts it from the next message */
} Extent;

static Extent find_extent(const char *slice, size_t size)
{
    const char *from = memmem(slice, size, "From ", strlen("From "));
    const char *newline = memchr(from, '\n', size - (size_t)(from - slice));
    Extent extent = {.start = newline != NULL ? (size_t)(newline + 1 - slice) : size, .end = size};
    const size_t length = size - extent.start;

    if (length >= 2 && memcmp(slice + size - 2, "\n\n", 2) == 0)
        extent.end -= 1;
    else if (length >= 3 && memcmp(slice + size - 3, "\n\r\n", 3) == 0)
        extent.end -= 2;
    return extent;
}

/* Lines that were escaped already have stayed so, and only new ones need it. */
static void append_escaped(GString *out, const char *text, size_t size)
{
    const char *end = text + size;
    const char *line;

    while ((line = memmem(text, (size_t)(end - text), "\nFrom ", strlen("\nFrom "))) != NULL) {
        g_string_append_len(out, text, ++line - text);
        g_string_append_c(out, '>');
        text = line;
    }
    g_string_append_len(out, text, end - text);
}

static GBytes *convert_slice(const Copy *copy, size_t index)
{
    GBytes *slice = copy->messages->pdata[index];
    size_t size;
    const char *data = g_bytes_get_data(slice, &size);
    const Extent extent = find_extent(data, size);
    g_autofree char *name = g_strdup_printf("%s, message %zu", copy->input->name, index + 1);
    g_autoptr(GBytes) message =
        g_bytes_new_from_bytes(slice, extent.start, extent.end - extent.start);
    g_autoptr(MailscribeOutput) output = archive_convert(copy->archive, name, message);

    if (output == NULL)
        return g_bytes_ref(slice);
    g_autoptr(GBytes) converted = mailscribe_output_bytes(output);
    GString *out = g_string_sized_new(g_bytes_get_size(converted) + 2 * extent.start);

    g_string_append_len(out, data, (gssize)extent.start);
    append_escaped(out, g_bytes_get_data(converted, NULL), g_bytes_get_size(converted));
    if (out->str[out->len - 1] != '\n')
        g_string_append(out, data[extent.start - 2] == '\r' ? "\r\n" : "\n");
    g_string_append_len(out, data + extent.end, (gssize)(size - extent.end));
    return g_string_free_to_bytes(out);
}

/* Each thread waits for its turn to write, so it never holds more than one message. */
static int copy_message(size_t index, void *context)
{
    Copy *copy = context;
    g_autoptr(GBytes) converted = convert_slice(copy, index);

    g_mutex_lock(&copy->lock);
    while (copy->turn != index)
        g_cond_wait(&copy->turn_passed, &copy->lock);
    if (copy->status == EX_OK)
        copy->status = output_write_bytes(copy->output, converted);
    const int status = copy->status;

    copy->turn++;
    g_cond_broadcast(&copy->turn_passed);
    g_mutex_unlock(&copy->lock);
    return status;
}

int mbox_convert(Archive *archive, const Input *input, const GPtrArray *messages,
                 const Output *output)
{
    Copy copy = {.archive = archive, .input = input, .messages = messages, .output = output};

    g_mutex_init(&copy.lock);
    g_cond_init(&copy.turn_passed);
    const int status = archive_run(archive, messages->len, copy_message, &copy);

    g_cond_clear(&copy.turn_passed);
    g_mutex_clear(&copy.lock);
    return status;
}
