/* See mbox.h. Messages that do not change are copied byte for byte. */
#include "mbox.h"

#include "mailbox/mbox.h"

typedef struct {
    Conversion *conversion;
    const Input *input;
    const GPtrArray *messages;
    const Output *output;
    GMutex lock;
    GCond turn_passed;
    size_t turn; /* the message that is written next */
    int status;
} Copy;

GPtrArray *mbox_split(const Input *input)
{
    GPtrArray *entries = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    GBytes *file = input->bytes;

    /* A filter gets one message in which nothing is quoted, not even an attached mbox. */
    if (!mbox_has_signature(file) || (input->is_stdin && mbox_is_one_multipart(file))) {
        g_ptr_array_add(entries, g_bytes_ref(file));
        return entries;
    }
    for (size_t start = 0, end; start < g_bytes_get_size(file); start = end) {
        end = mbox_next_entry(file, start);
        g_ptr_array_add(entries, g_bytes_new_from_bytes(file, start, end - start));
    }
    return entries;
}

static GBytes *convert_slice(const Copy *copy, size_t index)
{
    GBytes *slice = copy->messages->pdata[index];
    size_t size;
    const char *data = g_bytes_get_data(slice, &size);
    const MboxExtent extent = mbox_find_message(slice);
    g_autofree char *name = g_strdup_printf("%s, message %zu", copy->input->name, index + 1);
    g_autoptr(GBytes) message =
        g_bytes_new_from_bytes(slice, extent.start, extent.end - extent.start);
    g_autoptr(MailscribeOutput) output = conversion_run(copy->conversion, name, message);

    if (output == NULL)
        return g_bytes_ref(slice);
    g_autoptr(GBytes) converted = mailscribe_output_bytes(output);
    GString *out = g_string_sized_new(g_bytes_get_size(converted) + 2 * extent.start);

    g_string_append_len(out, data, (gssize)extent.start);
    /* Lines that were quoted have stayed so, and only new ones need it. */
    mbox_append_quoted(out, converted, MBOX_QUOTING_O);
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

int mbox_convert(Conversion *conversion, const Input *input, const GPtrArray *messages,
                 const Output *output)
{
    Copy copy = {.conversion = conversion, .input = input, .messages = messages, .output = output};

    g_mutex_init(&copy.lock);
    g_cond_init(&copy.turn_passed);
    const int status = parallel_run(&conversion->parallel, messages->len, copy_message, &copy);

    g_cond_clear(&copy.turn_passed);
    g_mutex_clear(&copy.lock);
    return status;
}
