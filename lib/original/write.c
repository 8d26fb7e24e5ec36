/*
 * Writes a stored original. Readers slice their input instead of copying it, so an attachment lies,
 * in memory, inside the mail or inside something that was decoded from it. Comparing addresses thus
 * finds every attachment at any depth, without knowing MIME or TNEF. See original.h.
 */
#include <string.h>

#include "base/limit.h"
#include "base/pack.h"
#include "original/format.h"
#include "original/layout.h"
#include "original/source.h"

enum {
    /* A shorter text is smaller as a literal than as an ENCODE instruction. */
    MIN_ENCODED_SIZE = 128
};

typedef struct {
    DecodingKind encoding;
    GBytes *encoded;
    GBytes *decoded;
} Decoding;

struct DecodingLog {
    GArray *decodings;
};

/* Memory that need not be a literal. One of `source` and `decoding` is set. */
typedef struct {
    uintptr_t start;
    size_t size;
    const Source *source;
    const Decoding *decoding;
} Span;

typedef struct {
    GArray *spans; /* by start, and then the longest first */
    GByteArray *program;
    uint64_t referenced;
} Writer;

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
    return log;
}

void decoding_log_free(DecodingLog *log)
{
    if (log == NULL)
        return;
    g_array_unref(log->decodings);
    g_free(log);
}

static void add_decoding(DecodingLog *log, DecodingKind encoding, GBytes *encoded, GBytes *decoded)
{
    if (g_bytes_get_size(encoded) < MIN_ENCODED_SIZE || g_bytes_get_size(decoded) == 0 ||
        g_bytes_get_data(encoded, NULL) == g_bytes_get_data(decoded, NULL))
        return;
    const Decoding decoding = {encoding, g_bytes_ref(encoded), g_bytes_ref(decoded)};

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

void decoding_log_add(DecodingLog *log, DecodingKind encoding, GBytes *encoded, GBytes *decoded)
{
    if (log != NULL && encoding == DECODING_BASE64)
        add_base64(log, encoded, decoded);
    else if (log != NULL)
        add_decoding(log, encoding, encoded, decoded);
}

static gint compare_spans(gconstpointer a, gconstpointer b)
{
    const Span *left = a;
    const Span *right = b;

    if (left->start != right->start)
        return left->start < right->start ? -1 : 1;
    return (left->size < right->size) - (left->size > right->size);
}

/* The sort is stable, so the program does not depend on where memory happens to lie. */
static GArray *list_spans(const GArray *sources, const GArray *decodings)
{
    GArray *spans = g_array_sized_new(FALSE, FALSE, sizeof(Span), sources->len + decodings->len);

    for (guint i = 0; i < sources->len; i++) {
        const Source *source = &g_array_index(sources, Source, i);
        const Span span = {(uintptr_t)source->data, source->size, source, NULL};

        g_array_append_val(spans, span);
    }
    for (guint i = 0; i < decodings->len; i++) {
        Span span = {.decoding = &g_array_index(decodings, Decoding, i)};

        span.start = (uintptr_t)g_bytes_get_data(span.decoding->encoded, &span.size);
        g_array_append_val(spans, span);
    }
    g_array_sort(spans, compare_spans);
    return spans;
}

/* The index of the last span that starts before `start`, and so may reach into it; else 0. */
static guint first_span(const GArray *spans, uintptr_t start)
{
    guint low = 0;

    for (guint high = spans->len; high - low > 1;) {
        const guint middle = low + (high - low) / 2;

        if (g_array_index(spans, Span, middle).start < start)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static void write_literal(GByteArray *program, const uint8_t *data, size_t size)
{
    if (size == 0)
        return;
    pack_u8(program, OP_LITERAL);
    program_pack_number(program, size);
    pack_data(program, data, size);
}

static void write_copy(Writer *writer, const Source *source, size_t offset, size_t size)
{
    pack_u8(writer->program, OP_COPY);
    pack_bytes(writer->program, source->address);
    program_pack_number(writer->program, source->offset + offset);
    program_pack_number(writer->program, size);
    writer->referenced += size;
}

static void describe(Writer *writer, GBytes *bytes, unsigned nesting);

static void write_encoded(Writer *writer, const Decoding *decoding, unsigned nesting)
{
    Coding coding;
    g_autoptr(GByteArray) layout =
        nesting < PROGRAM_MAX_NESTING
            ? layout_find(decoding->encoding, decoding->encoded, decoding->decoded, &coding)
            : NULL;

    if (layout == NULL) {
        write_literal(writer->program, g_bytes_get_data(decoding->encoded, NULL),
                      g_bytes_get_size(decoding->encoded));
        return;
    }
    pack_u8(writer->program, OP_ENCODE);
    pack_u8(writer->program, (uint8_t)coding.kind);
    if (coding.kind == CODING_ESCAPES)
        pack_data(writer->program, coding.escaped, sizeof coding.escaped);
    program_pack_number(writer->program, layout->len);
    pack_data(writer->program, layout->data, layout->len);
    describe(writer, decoding->decoded, nesting + 1);
}

/* Writes the instructions that give `bytes`, and their END. */
static void describe(Writer *writer, GBytes *bytes, unsigned nesting)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(bytes, &size);
    const uintptr_t start = (uintptr_t)data;
    size_t done = 0;

    for (guint i = first_span(writer->spans, start); i < writer->spans->len; i++) {
        const Span *span = &g_array_index(writer->spans, Span, i);
        const uintptr_t from = MAX(span->start, start + done);
        const uintptr_t to = MIN(span->start + span->size, start + size);

        if (span->start >= start + size)
            break;
        if (from >= to || (span->decoding != NULL && to - from < span->size))
            continue;
        write_literal(writer->program, data + done, from - start - done);
        if (span->decoding != NULL)
            write_encoded(writer, span->decoding, nesting);
        else
            write_copy(writer, span->source, from - span->start, to - from);
        done = to - start;
    }
    if (done < size)
        write_literal(writer->program, data + done, size - done);
    pack_u8(writer->program, OP_END);
}

static bool matches_mail(const uint8_t *data, size_t size, void *context)
{
    return size == 0 || cursor_match(context, data, size);
}

/* Whether a reader, with all its bounds, gets the mail from `value`. */
static bool gives_mail(const GByteArray *value, uint64_t referenced, const MapiMessage *message,
                       GBytes *mail)
{
    g_autoptr(GBytes) view = g_bytes_new_static(value->data, value->len);
    g_auto(StoredOriginal) stored = {0};
    Cursor expected = cursor_over(mail);

    return stored_unpack(&stored, view, value->len + referenced, NULL) &&
           program_run(&stored, message, matches_mail, &expected);
}

static GByteArray *pack_program(Writer *writer, GBytes *mail)
{
    writer->program = g_byte_array_new();
    describe(writer, mail, 0);
    g_autoptr(GBytes) program = g_byte_array_free_to_bytes(g_steal_pointer(&writer->program));

    return stored_pack(program, g_bytes_get_size(mail));
}

/* All of the stored original but its digests. The caller owns the result. */
static GByteArray *proven_value(const MapiMessage *message, GBytes *mail, const DecodingLog *log)
{
    g_autoptr(GArray) sources = sources_find(message);
    g_autoptr(GArray) spans = list_spans(sources, log->decodings);
    Writer writer = {.spans = spans};
    g_autoptr(GByteArray) value = pack_program(&writer, mail);

    if (gives_mail(value, writer.referenced, message, mail))
        return g_steal_pointer(&value);
    /* Without spans, the program is one literal. */
    g_array_set_size(spans, 0);
    return pack_program(&writer, mail);
}

bool original_store(MapiMessage *message, GBytes *mail, Digest *digest, const DecodingLog *log,
                    GError **error)
{
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(mail), error))
        return false;
    g_autoptr(Digest) own_digest = digest == NULL ? digest_start(mail) : NULL;
    GByteArray *packed = proven_value(message, mail, log);
    uint8_t props_digest[SHA256_SIZE];

    properties_digest(message, props_digest);
    stored_set_digests(packed, digest_value(digest != NULL ? digest : own_digest), props_digest);
    g_autoptr(GBytes) value = g_byte_array_free_to_bytes(packed);

    mapi_set_binary(message->props, PID_STORED_ORIGINAL, value);
    return true;
}
