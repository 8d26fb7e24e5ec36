/* See rope.h. */
#include "util/rope.h"

#include <string.h>

#include "util/base64.h"

/* Output as a list of pieces. */

enum {
    MAX_NEWLINE = 4,
    /* Raw bytes encoded at a time: a multiple of 3 that stays in the processor's cache. */
    ENCODE_BLOCK = 48 * 1024
};

/* Exactly one of `text`, `bytes` and `encoded` is set. */
typedef struct {
    GString *text;
    GBytes *bytes;
    Rope *encoded;
    size_t line_length;
    char newline[MAX_NEWLINE + 1];
} Piece;

struct MailscribeOutput {
    GArray *pieces;
    uint64_t size;
};

Rope *rope_new(void)
{
    Rope *rope = g_new0(Rope, 1);

    rope->pieces = g_array_new(FALSE, FALSE, sizeof(Piece));
    return rope;
}

Rope *rope_of_bytes(GBytes *bytes)
{
    Rope *rope = rope_new();

    rope_append_bytes(rope, bytes);
    return rope;
}

static Piece *piece_at(const Rope *rope, guint index)
{
    return &g_array_index(rope->pieces, Piece, index);
}

void rope_free(Rope *rope)
{
    if (rope == NULL)
        return;
    for (guint i = 0; i < rope->pieces->len; i++) {
        const Piece *piece = piece_at(rope, i);

        if (piece->text != NULL)
            g_string_free(piece->text, TRUE);
        g_bytes_unref(piece->bytes);
        rope_free(piece->encoded);
    }
    g_array_unref(rope->pieces);
    g_free(rope);
}

void rope_append(Rope *rope, const void *data, size_t size)
{
    if (size == 0)
        return;
    if (rope->pieces->len == 0 || piece_at(rope, rope->pieces->len - 1)->text == NULL) {
        const Piece piece = {.text = g_string_sized_new(size)};

        g_array_append_val(rope->pieces, piece);
    }
    g_string_append_len(piece_at(rope, rope->pieces->len - 1)->text, data, (gssize)size);
    rope->size += size;
}

void rope_append_text(Rope *rope, const char *text)
{
    rope_append(rope, text, strlen(text));
}

void rope_printf(Rope *rope, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    rope_append_text(rope, text);
}

void rope_append_slice(Rope *rope, GBytes *bytes, size_t offset, size_t size)
{
    if (size == 0)
        return;
    const Piece piece = {.bytes = g_bytes_new_from_bytes(bytes, offset, size)};

    g_assert(piece.bytes != NULL);
    g_array_append_val(rope->pieces, piece);
    rope->size += size;
}

void rope_append_bytes(Rope *rope, GBytes *bytes)
{
    rope_append_slice(rope, bytes, 0, g_bytes_get_size(bytes));
}

void rope_append_rope(Rope *rope, Rope *other)
{
    g_array_append_vals(rope->pieces, other->pieces->data, other->pieces->len);
    rope->size += other->size;
    g_array_set_size(other->pieces, 0);
    rope_free(other);
}

void rope_append_base64(Rope *rope, Rope *other, size_t line_length, const char *newline)
{
    const uint64_t characters = base64_encoded_size(other->size);
    Piece piece = {.encoded = other, .line_length = line_length};

    g_assert(line_length > 0 && line_length % 4 == 0 && strlen(newline) <= MAX_NEWLINE);
    if (characters == 0) {
        rope_free(other);
        return;
    }
    g_strlcpy(piece.newline, newline, sizeof piece.newline);
    g_array_append_val(rope->pieces, piece);
    rope->size += characters + (characters - 1) / line_length * strlen(newline);
}

uint64_t rope_size(const Rope *rope)
{
    return rope->size;
}

typedef struct {
    const Piece *piece;
    RopeSink sink;
    void *context;
    uint8_t carry[3]; /* a group that straddles two chunks */
    size_t carried;
    size_t column;
    char *unbroken;
    char *lines;
} Encoder;

/* `size` is at most ENCODE_BLOCK, and a multiple of 3 except at the very end. */
static bool encode_block(Encoder *encoder, const uint8_t *data, size_t size)
{
    const size_t characters = base64_encoded_size(size);
    const size_t newline_size = strlen(encoder->piece->newline);
    const size_t line_length = encoder->piece->line_length;
    char *next = encoder->lines;

    base64_encode(encoder->unbroken, data, size);
    const char *text = encoder->unbroken;
    size_t left = characters;
    const size_t room = line_length - encoder->column;

    /* A line gets its end only when more follows. */
    if (left > room) {
        const size_t lines = (left - room - 1) / line_length;

        next = base64_wrap(next, text, 1, room, encoder->piece->newline, newline_size);
        next = base64_wrap(next, text + room, lines, line_length, encoder->piece->newline,
                           newline_size);
        text += room + lines * line_length;
        left -= room + lines * line_length;
        encoder->column = 0;
    }
    next = mempcpy(next, text, left);
    encoder->column += left;
    return encoder->sink((const uint8_t *)encoder->lines, (size_t)(next - encoder->lines),
                         encoder->context);
}

static bool encode_chunk(const uint8_t *data, size_t size, void *context)
{
    Encoder *encoder = context;

    while (size > 0) {
        size_t count = MIN(size - size % 3, (size_t)ENCODE_BLOCK);

        if (encoder->carried > 0 || count == 0) {
            count = 1;
            encoder->carry[encoder->carried] = *data;
            encoder->carried = (encoder->carried + 1) % 3;
            if (encoder->carried == 0 && !encode_block(encoder, encoder->carry, 3))
                return false;
        } else if (!encode_block(encoder, data, count)) {
            return false;
        }
        data += count;
        size -= count;
    }
    return true;
}

static bool emit_base64(const Piece *piece, RopeSink sink, void *context)
{
    const size_t characters = base64_encoded_size(MIN(piece->encoded->size, ENCODE_BLOCK));
    g_autofree char *unbroken = g_malloc(characters);
    g_autofree char *lines =
        g_malloc(characters + (characters / piece->line_length + 1) * MAX_NEWLINE);
    Encoder encoder = {
        .piece = piece, .sink = sink, .context = context, .unbroken = unbroken, .lines = lines};

    return rope_emit(piece->encoded, encode_chunk, &encoder) &&
           (encoder.carried == 0 || encode_block(&encoder, encoder.carry, encoder.carried));
}

static bool emit_piece(const Piece *piece, RopeSink sink, void *context)
{
    if (piece->text != NULL)
        return sink((const uint8_t *)piece->text->str, piece->text->len, context);
    if (piece->encoded != NULL)
        return emit_base64(piece, sink, context);
    return sink(g_bytes_get_data(piece->bytes, NULL), g_bytes_get_size(piece->bytes), context);
}

bool rope_emit(const Rope *rope, RopeSink sink, void *context)
{
    for (guint i = 0; i < rope->pieces->len; i++) {
        if (!emit_piece(piece_at(rope, i), sink, context))
            return false;
    }
    return true;
}

static bool copy_chunk(const uint8_t *data, size_t size, void *context)
{
    uint8_t **next = context;

    *next = mempcpy(*next, data, size);
    return true;
}

GBytes *rope_flatten(const Rope *rope)
{
    if (rope->pieces->len == 1 && piece_at(rope, 0)->bytes != NULL)
        return g_bytes_ref(piece_at(rope, 0)->bytes);
    uint8_t *data = g_malloc(MAX(rope->size, 1));
    uint8_t *next = data;

    rope_emit(rope, copy_chunk, &next);
    return g_bytes_new_take(data, rope->size);
}

/* Gathers small pieces for a sink that is costly to call. */

bool rope_buffer_put(RopeBuffer *buffer, const void *data, size_t size)
{
    if (size > buffer->capacity - buffer->used && !rope_buffer_flush(buffer))
        return false;
    if (size >= buffer->capacity)
        return buffer->sink(data, size, buffer->context);
    memcpy(buffer->data + buffer->used, data, size);
    buffer->used += size;
    return true;
}

bool rope_buffer_flush(RopeBuffer *buffer)
{
    const size_t size = buffer->used;

    buffer->used = 0;
    return size == 0 || buffer->sink(buffer->data, size, buffer->context);
}
