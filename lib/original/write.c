/*
 * Writes a stored original. Readers slice their input instead of copying it, so an attachment lies,
 * in memory, inside the mail or inside something that was decoded from it. Comparing addresses thus
 * finds every attachment at any depth, without knowing MIME or TNEF. See original.h.
 */
#include <string.h>

#include "original/private.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"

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

/* Memory that need not be a literal. One of `source` and `decoding` is set. */
typedef struct {
    uintptr_t start;
    size_t size;
    const Source *source;
    const Decoding *decoding;
} Span;

typedef struct {
    GArray *spans; /* by start, and then the longest first */
    bool guess;    /* that base64 has regular lines, which saves encoding it twice */
    GByteArray *program;
    uint64_t referenced;
} Writer;

/* The ENCODE instructions around the one that is being written. */
typedef struct {
    unsigned depth;
    bool lossy; /* one of their layouts drops bytes */
} Nesting;

static gint compare_spans(gconstpointer a, gconstpointer b)
{
    const Span *left = a;
    const Span *right = b;

    if (left->start != right->start)
        return left->start < right->start ? -1 : 1;
    return (left->size < right->size) - (left->size > right->size);
}

/* A Decoding from each logged text to the property that it became. The caller owns the result. */
static DecodingLog *pair_texts(const GPtrArray *texts, const GArray *sources)
{
    g_autoptr(GTree) index = texts_index_new(sources);
    DecodingLog *pairs = decoding_log_new();

    for (guint i = 0; i < texts->len; i++) {
        const Source *source = texts_index_take(index, texts->pdata[i]);

        if (source != NULL) {
            g_autoptr(GBytes) value = g_bytes_new_static(source->data, source->size);

            decoding_log_add(pairs, DECODING_TEXT, texts->pdata[i], value);
        }
    }
    return pairs;
}

static void add_decoding_spans(GArray *spans, const DecodingLog *log)
{
    for (guint i = 0; i < log->decodings->len; i++) {
        Span span = {.decoding = &g_array_index(log->decodings, Decoding, i)};

        span.start = (uintptr_t)g_bytes_get_data(span.decoding->encoded, &span.size);
        g_array_append_val(spans, span);
    }
}

/* The sort is stable, so the program does not depend on where memory happens to lie. */
static GArray *list_spans(const GArray *sources, const DecodingLog *log, const DecodingLog *texts)
{
    GArray *spans = g_array_new(FALSE, FALSE, sizeof(Span));

    for (guint i = 0; i < sources->len; i++) {
        const Source *source = &g_array_index(sources, Source, i);
        const Span span = {(uintptr_t)source->data, source->size, source, NULL};

        g_array_append_val(spans, span);
    }
    add_decoding_spans(spans, log);
    add_decoding_spans(spans, texts);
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

static void write_copy(Writer *writer, const Source *source, size_t offset, size_t size,
                       Nesting nesting)
{
    const bool whole = source->kind != SOURCE_STREAM && size == source->size && !nesting.lossy;

    pack_u8(writer->program, whole ? OP_WHOLE : OP_COPY);
    pack_bytes(writer->program, source->address);
    if (!whole) {
        program_pack_number(writer->program, source->offset + offset);
        program_pack_number(writer->program, size);
    }
    writer->referenced += size;
}

static void describe(Writer *writer, GBytes *bytes, Nesting nesting);

/* Returns false, having written nothing, if a literal would be smaller. */
static bool write_encoded(Writer *writer, const Decoding *decoding, Nesting nesting)
{
    g_auto(Layout) layout = {0};

    if (nesting.depth == PROGRAM_MAX_NESTING)
        return false;
    const bool guessed = writer->guess && layout_guess(&layout, decoding);

    if (!guessed && !layout_find(&layout, decoding))
        return false;
    pack_u8(writer->program, OP_ENCODE);
    pack_u8(writer->program, (uint8_t)layout.coding.kind);
    if (layout.coding.kind == CODING_ESCAPES)
        pack_data(writer->program, layout.coding.escaped, sizeof layout.coding.escaped);
    program_pack_number(writer->program, layout.steps->len);
    pack_data(writer->program, layout.steps->data, layout.steps->len);
    describe(writer, decoding->decoded,
             (Nesting){nesting.depth + 1, nesting.lossy || layout.drops});
    return true;
}

/* Writes the instructions that give `bytes`, and their END. */
static void describe(Writer *writer, GBytes *bytes, Nesting nesting)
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
        done = from - start;
        if (span->decoding == NULL)
            write_copy(writer, span->source, from - span->start, to - from, nesting);
        else if (!write_encoded(writer, span->decoding, nesting))
            continue;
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

/*
 * The property's value but for the mail's digest, or NULL unless a reader, with all its bounds,
 * gets the mail from it. The caller owns the result.
 */
static GByteArray *try_program(GArray *spans, bool guess, const MapiMessage *message, GBytes *mail)
{
    Writer writer = {.spans = spans, .guess = guess, .program = g_byte_array_new()};

    describe(&writer, mail, (Nesting){0});
    g_autoptr(GBytes) program = g_byte_array_free_to_bytes(writer.program);
    g_autoptr(GByteArray) value = stored_pack(program, g_bytes_get_size(mail));
    g_autoptr(GBytes) view = g_bytes_new_static(value->data, value->len);
    g_auto(StoredOriginal) stored = {0};
    Cursor expected = cursor_over(mail);

    g_clear_pointer(&program, g_bytes_unref);
    if (!stored_unpack(&stored, view, value->len + writer.referenced, NULL) ||
        !program_run(&stored, message, matches_mail, &expected))
        return NULL;
    properties_digest(message, stored.reproduced, value->data + STORED_PROPERTIES_DIGEST_AT);
    return g_steal_pointer(&value);
}

bool original_store(MapiMessage *message, GBytes *mail, const uint8_t digest[SHA256_SIZE],
                    const DecodingLog *log, GError **error)
{
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(mail), error))
        return false;
    g_autoptr(GArray) sources = sources_find(message);
    g_autoptr(DecodingLog) texts = pair_texts(log->texts, sources);
    g_autoptr(GArray) spans = list_spans(sources, log, texts);
    GByteArray *packed = try_program(spans, true, message, mail);

    if (packed == NULL)
        packed = try_program(spans, false, message, mail);
    /* Without spans, the program is one literal. */
    if (packed == NULL)
        packed = try_program(g_array_set_size(spans, 0), false, message, mail);
    if (packed == NULL)
        return report_error(error, MAILSCRIBE_ERROR_IO, "no memory to store the original");
    memcpy(packed->data + STORED_MAIL_DIGEST_AT, digest, SHA256_SIZE);
    g_autoptr(GBytes) value = g_byte_array_free_to_bytes(packed);

    mapi_set_binary(message->props, PID_STORED_ORIGINAL, value);
    return true;
}
