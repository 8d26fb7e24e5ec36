/*
 * Output as a list of pieces: copied text, references to existing bytes, and base64 that is encoded
 * only while it is written. Its size is known beforehand, and large data is never copied. A rope is
 * what the public interface calls MailscribeOutput.
 */
#ifndef UTIL_ROPE_H
#define UTIL_ROPE_H

#include <mailscribe/core.h>

typedef MailscribeOutput Rope;

/* The caller owns the result of both. */
Rope *rope_new(void);
Rope *rope_of_bytes(GBytes *bytes);
void rope_free(Rope *rope);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Rope, rope_free)

/* These copy their input. */
void rope_append(Rope *rope, const void *data, size_t size);
void rope_append_text(Rope *rope, const char *text);
void rope_printf(Rope *rope, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* These keep a reference to `bytes`, and copy nothing. */
void rope_append_bytes(Rope *rope, GBytes *bytes);
void rope_append_slice(Rope *rope, GBytes *bytes, size_t offset, size_t size);

/* These take over `other`. */
void rope_append_rope(Rope *rope, Rope *other);
/*
 * Lines of `line_length` characters (a positive multiple of 4) with `newline` (at most 4 bytes)
 * between them, and none after the last.
 */
void rope_append_base64(Rope *rope, Rope *other, size_t line_length, const char *newline);

uint64_t rope_size(const Rope *rope);

/* Gets the bytes in order, in chunks that last only for the call. Returns false to stop. */
typedef bool (*RopeSink)(const uint8_t *data, size_t size, void *context);
/* False if the sink stopped it. */
bool rope_emit(const Rope *rope, RopeSink sink, void *context);

/* In one piece; a rope that is a single reference is not copied. The caller owns the result. */
GBytes *rope_flatten(const Rope *rope);

/*
 * Gathers small pieces for a sink that is costly to call. Large ones pass without a copy. The
 * caller provides `data`, and may write directly into its unused part.
 */
typedef struct {
    RopeSink sink;
    void *context;
    uint8_t *data;
    size_t capacity;
    size_t used;
} RopeBuffer;

/* Both return false if the sink stopped it. */
bool rope_buffer_put(RopeBuffer *buffer, const void *data, size_t size);
bool rope_buffer_flush(RopeBuffer *buffer);

#endif
