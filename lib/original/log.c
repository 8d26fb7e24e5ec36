/* See log.h. */
#include "original/log.h"

#include <string.h>

enum {
    /* A shorter text is smaller as a literal than as an ENCODE instruction. */
    MIN_ENCODED_SIZE = 128
};

static void decoding_clear(gpointer data)
{
    const Decoding *decoding = data;

    g_bytes_unref(decoding->encoded);
    g_bytes_unref(decoding->decoded);
}

DecodingLog *decoding_log_new(void)
{
    DecodingLog *log = g_new(DecodingLog, 1);

    log->decodings = g_array_new(FALSE, FALSE, sizeof(Decoding));
    g_array_set_clear_func(log->decodings, decoding_clear);
    log->texts = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    return log;
}

void decoding_log_free(DecodingLog *log)
{
    if (log == NULL)
        return;
    g_array_unref(log->decodings);
    g_ptr_array_unref(log->texts);
    g_free(log);
}

static void add_decoding(DecodingLog *log, DecodingKind kind, GBytes *encoded, GBytes *decoded)
{
    if (g_bytes_get_size(encoded) < MIN_ENCODED_SIZE || g_bytes_get_size(decoded) == 0 ||
        g_bytes_get_data(encoded, NULL) == g_bytes_get_data(decoded, NULL))
        return;
    const Decoding decoding = {kind, g_bytes_ref(encoded), g_bytes_ref(decoded)};

    g_array_append_val(log->decodings, decoding);
}

static size_t base64_decoded_size(const char *text, size_t size)
{
    size_t digits = 0;

    for (size_t i = 0; i < size; i++)
        digits += g_ascii_isalnum(text[i]) || text[i] == '+' || text[i] == '/';
    return digits * 3 / 4;
}

/* Some programs encode a file block by block, and pad each: every block is a text of its own. */
static void add_base64(DecodingLog *log, GBytes *encoded, GBytes *decoded)
{
    size_t size;
    const char *text = g_bytes_get_data(encoded, &size);
    const size_t total = g_bytes_get_size(decoded);

    for (size_t at = 0, done = 0; at < size && done < total;) {
        const char *padding = memchr(text + at, '=', size - at);
        size_t end = padding != NULL ? (size_t)(padding - text) : size;

        while (end < size && (text[end] == '=' || g_ascii_isspace(text[end])))
            end++;
        const size_t share = end < size ? base64_decoded_size(text + at, end - at) : total;

        if (end - at >= MIN_ENCODED_SIZE) {
            g_autoptr(GBytes) block = g_bytes_new_from_bytes(encoded, at, end - at);
            g_autoptr(GBytes) data =
                g_bytes_new_from_bytes(decoded, done, MIN(share, total - done));

            add_decoding(log, DECODING_BASE64, block, data);
        }
        at = end;
        done += share;
    }
}

void decoding_log_add(DecodingLog *log, DecodingKind kind, GBytes *encoded, GBytes *decoded)
{
    if (log != NULL && kind == DECODING_BASE64)
        add_base64(log, encoded, decoded);
    else if (log != NULL)
        add_decoding(log, kind, encoded, decoded);
}

void decoding_log_add_text(DecodingLog *log, GBytes *text)
{
    if (log != NULL && g_bytes_get_size(text) >= MIN_ENCODED_SIZE)
        g_ptr_array_add(log->texts, g_bytes_ref(text));
}
