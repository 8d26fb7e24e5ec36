/*
 * The header and the compressed program of a stored original, and the interpreter that runs the
 * program, which is untrusted, and checks the result. See original.h.
 */
#include <string.h>
#include <zlib.h>

#include "cfb/cfb.h"
#include "original/private.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"

enum {
    STORED = 0,
    DEFLATED = 1,
    /* Below this, setting zlib up is a tenth of the work on an ordinary mail, for little gain. */
    MIN_DEFLATED_SIZE = 1024,
    /* Just above the most that zlib can achieve, which is 1032. */
    MAX_EXPANSION = 1100,
    PROGRAM_SLACK = 1024,
    NUMBER_BITS = 7,
    NUMBER_MORE = 0x80,
    STEP_NUMBERS = 3, /* of a layout, before what it inserts */
    /* The bytes that all levels together may move, for each byte of the mail. */
    MAX_WORK_FACTOR = 16,
    WORK_SLACK = 64 * 1024
};

void stored_clear(StoredOriginal *stored)
{
    g_clear_pointer(&stored->program, g_bytes_unref);
    g_clear_pointer(&stored->reproduced, g_hash_table_unref);
}

void program_pack_number(GByteArray *out, uint64_t number)
{
    for (; number >= NUMBER_MORE; number >>= NUMBER_BITS)
        pack_u8(out, (uint8_t)(number | NUMBER_MORE));
    pack_u8(out, (uint8_t)number);
}

uint32_t program_read_number(Cursor *cursor)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 32; shift += NUMBER_BITS) {
        const uint8_t byte = cursor_u8(cursor);

        number |= (uint64_t)(byte % NUMBER_MORE) << shift;
        if (byte < NUMBER_MORE && number <= UINT32_MAX)
            return (uint32_t)number;
    }
    cursor->failed = true;
    return 0;
}

/* Appends nothing unless it makes the program smaller. */
static bool pack_deflated(GByteArray *out, GBytes *program)
{
    const guint start = out->len;
    const size_t size = g_bytes_get_size(program);
    uLongf packed = size;

    if (size < MIN_DEFLATED_SIZE)
        return false;
    g_byte_array_set_size(out, start + (guint)size);
    const bool smaller = compress2(out->data + start, &packed, g_bytes_get_data(program, NULL),
                                   size, Z_BEST_SPEED) == Z_OK;

    g_byte_array_set_size(out, start + (smaller ? (guint)packed : 0));
    return smaller;
}

GByteArray *stored_pack(GBytes *program, uint64_t mail_size)
{
    GByteArray *out = g_byte_array_new();

    pack_u32(out, STORED_VERSION);
    pack_u32(out, DEFLATED);
    pack_u64(out, mail_size);
    pack_u64(out, g_bytes_get_size(program));
    pack_zeros(out, 2 * (size_t)SHA256_SIZE);
    if (!pack_deflated(out, program)) {
        pack_u32_at(out, sizeof(uint32_t), STORED);
        pack_bytes(out, program);
    }
    return out;
}

static GBytes *read_program(Cursor *cursor, uint32_t compression, uint64_t size)
{
    const size_t stored = cursor_left(cursor);

    if (compression == STORED && size == stored)
        return cursor_bytes(cursor, stored);
    if (compression != DEFLATED || size == 0 || size / MAX_EXPANSION > stored)
        return NULL;
    g_autofree uint8_t *program = g_try_malloc(size);
    uLongf produced = size;
    uLong consumed = stored;

    if (program == NULL ||
        uncompress2(program, &produced, cursor_take(cursor, stored), &consumed) != Z_OK ||
        produced != size || consumed != stored)
        return NULL;
    return g_bytes_new_take(g_steal_pointer(&program), size);
}

bool stored_unpack(StoredOriginal *stored, GBytes *value, uint64_t file_size, GError **error)
{
    Cursor cursor = cursor_over(value);
    const uint32_t version = cursor_u32(&cursor);
    const uint32_t compression = cursor_u32(&cursor);
    const uint64_t mail_size = cursor_u64(&cursor);
    const uint64_t program_size = cursor_u64(&cursor);
    const uint8_t *mail_digest = cursor_take(&cursor, SHA256_SIZE);
    const uint8_t *props_digest = cursor_take(&cursor, SHA256_SIZE);

    if (version > STORED_VERSION)
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "the original is stored in format %u: the .msg was altered, or needs a "
                            "newer mailscribe",
                            version);
    if (version > 0 && mail_digest != NULL && props_digest != NULL &&
        mail_size <= limit_value(LIMIT_MESSAGE_SIZE) && mail_size / MAX_EXPANSION <= file_size &&
        program_size <= 2 * mail_size + PROGRAM_SLACK) {
        stored->mail_size = mail_size;
        memcpy(stored->mail_digest, mail_digest, SHA256_SIZE);
        memcpy(stored->props_digest, props_digest, SHA256_SIZE);
        stored->program = read_program(&cursor, compression, program_size);
    }
    if (stored->program == NULL)
        return report_error(
            error, MAILSCRIBE_ERROR_ALTERED,
            "the .msg was altered: the property that holds the original is damaged");
    return true;
}

/* The interpreter. */

typedef struct {
    Cursor program;
    const MapiMessage *message;
    GHashTable *objects; /* from an OLE object's GBytes to its CfbNode, or to NULL */
    GHashTable *reproduced;
    uint64_t work_left;
    bool outline; /* bodies and files are left out */
} Interpreter;

/* Where instructions send their bytes. */
typedef struct {
    RopeSink sink;
    void *context;
    uint64_t *budget;
} Output;

static bool spend(uint64_t *budget, size_t size)
{
    if (size > *budget)
        return false;
    *budget -= size;
    return true;
}

static bool output_write(const uint8_t *data, size_t size, void *context)
{
    const Output *output = context;

    return spend(output->budget, size) && (size == 0 || output->sink(data, size, output->context));
}

static Cursor read_counted(Cursor *program)
{
    return cursor_sub(program, program_read_number(program));
}

static bool write_rest(Cursor *bytes, Output *output)
{
    return !bytes->failed && (bytes->size == 0 || output_write(bytes->data, bytes->size, output));
}

/* The properties to which an address's rows lead; for a row that is a message, see `embedded`. */
static const MapiProps *read_rows(Interpreter *run, const MapiMessage **embedded)
{
    const MapiProps *props = run->message->props;

    *embedded = run->message;
    for (uint32_t count = program_read_number(&run->program); count > 0; count--) {
        const uint32_t row = program_read_number(&run->program);

        if (*embedded == NULL || row >= (*embedded)->attachments->len)
            return NULL;
        const MapiAttachment *attachment = (*embedded)->attachments->pdata[row];

        props = attachment->props;
        *embedded = attachment->embedded;
    }
    return props;
}

static GBytes *read_stream(Interpreter *run, GBytes *object, uint32_t names)
{
    gpointer root = NULL;

    if (object != NULL && !g_hash_table_lookup_extended(run->objects, object, NULL, &root)) {
        root = cfb_read(object, NULL);
        g_hash_table_insert(run->objects, object, root);
    }
    for (const CfbNode *storage = root; storage != NULL; names--) {
        const Cursor spelt = read_counted(&run->program);

        if (spelt.failed || !g_utf8_validate_len((const char *)spelt.data, spelt.size, NULL))
            break;
        g_autofree char *name = g_strndup((const char *)spelt.data, spelt.size);

        if (names == 1)
            return cfb_stream(storage, name);
        storage = cfb_storage(storage, name);
    }
    return NULL;
}

/* A failed cursor if nothing is there. Sets `prop` unless the value is in an OLE object. */
static Cursor read_address(Interpreter *run, const MapiProp **prop)
{
    const MapiMessage *embedded;
    const MapiProps *props = read_rows(run, &embedded);
    const MapiKey key = {.id = program_read_number(&run->program)};
    const uint32_t names = program_read_number(&run->program);

    if (props != NULL && names > 0) {
        GBytes *stream = read_stream(run, mapi_get_object(props, &key), names);

        return stream != NULL ? cursor_over(stream) : source_value(NULL);
    }
    /* The ids from 3700 to 37FF are those of attachments. */
    if (props != NULL && key.id >> 8 != PID_ATTACH_DATA->id >> 8)
        props = embedded != NULL ? embedded->props : NULL;
    *prop = props != NULL ? mapi_find(props, &key) : NULL;
    return source_value(*prop);
}

static bool run_copy(Interpreter *run, Output *output, ProgramOp op)
{
    const MapiProp *prop = NULL;
    Cursor bytes = read_address(run, &prop);

    /* Measuring a string is work, even if none of it is copied. */
    if (bytes.failed ||
        (prop != NULL && prop->type == MAPI_STRING && !spend(&run->work_left, bytes.size)))
        return false;
    if (op == OP_COPY) {
        cursor_skip(&bytes, program_read_number(&run->program));
        bytes = cursor_sub(&bytes, program_read_number(&run->program));
    } else {
        g_hash_table_add(run->reproduced, (gpointer)prop);
    }
    return write_rest(&bytes, output);
}

static bool run_sequence(Interpreter *run, Output *output, unsigned nesting);

static bool run_encode(Interpreter *run, Output *output, unsigned nesting)
{
    Coding coding = {.kind = cursor_u8(&run->program)};

    for (size_t i = 0; coding.kind == CODING_ESCAPES && i < CODING_SET_SIZE; i++)
        coding.escaped[i] = cursor_u8(&run->program);
    const Cursor layout = read_counted(&run->program);

    if (layout.failed || coding.kind > CODING_ESCAPES || nesting == PROGRAM_MAX_NESTING)
        return false;
    g_autofree LayoutFilter *filter = layout_filter_new(layout, output_write, output);
    Coder coder = {.coding = &coding, .sink = layout_filter_write, .context = filter};
    Output inner = {coder_write, &coder, &run->work_left};

    return run_sequence(run, &inner, nesting + 1) && coder_finish(&coder) &&
           layout_filter_finish(filter);
}

/* Whether `op`, whose operands are next, puts a space among base64, as a list's footer does. */
static bool has_stray_text(Cursor in, uint8_t op)
{
    if (op != OP_ENCODE || cursor_u8(&in) != CODING_BASE64)
        return false;
    for (Cursor layout = read_counted(&in); cursor_left(&layout) > 0;) {
        for (int i = 0; i < STEP_NUMBERS; i++)
            program_read_number(&layout);
        const Cursor insert = read_counted(&layout);

        if (cursor_left(&insert) > 0 && memchr(insert.data, ' ', insert.size) != NULL)
            return true;
    }
    return false;
}

/* Passes over the operands of `op`. Returns whether it gives nothing but bodies and files. */
static bool skip_operands(Cursor *in, uint8_t op, unsigned nesting)
{
    if (op == OP_COPY || op == OP_WHOLE) {
        for (uint32_t rows = program_read_number(in); rows > 0 && !in->failed; rows--)
            program_read_number(in);
        const uint32_t id = program_read_number(in);

        for (uint32_t names = program_read_number(in); names > 0 && !in->failed; names--)
            read_counted(in);
        if (op == OP_COPY) {
            program_read_number(in);
            program_read_number(in);
        }
        return id != PID_TRANSPORT_MESSAGE_HEADERS->id;
    }
    if (op == OP_LITERAL) {
        read_counted(in);
        return false;
    }
    bool is_content = !has_stray_text(*in, op);

    in->failed |= op != OP_ENCODE || nesting == PROGRAM_MAX_NESTING;
    cursor_skip(in, cursor_u8(in) == CODING_ESCAPES ? CODING_SET_SIZE : 0);
    read_counted(in);
    for (uint8_t inner; (inner = cursor_u8(in)) != OP_END;)
        is_content &= skip_operands(in, inner, nesting + 1);
    return is_content && !in->failed;
}

static bool skip_content(Cursor *program)
{
    Cursor in = *program;

    if (!skip_operands(&in, cursor_u8(&in), 0))
        return false;
    *program = in;
    return true;
}

static bool run_sequence(Interpreter *run, Output *output, unsigned nesting)
{
    for (bool sound = true; sound;) {
        if (run->outline && nesting == 0 && skip_content(&run->program))
            continue;
        const uint8_t op = cursor_u8(&run->program);

        if (op == OP_END)
            return !run->program.failed;
        if (op == OP_LITERAL) {
            Cursor bytes = read_counted(&run->program);

            sound = write_rest(&bytes, output);
        } else if (op == OP_COPY || op == OP_WHOLE) {
            sound = run_copy(run, output, op);
        } else {
            sound = op == OP_ENCODE && run_encode(run, output, nesting);
        }
    }
    return false;
}

static void free_object(gpointer root)
{
    cfb_free(root);
}

static bool interpret(StoredOriginal *stored, const MapiMessage *message, bool outline,
                      RopeSink sink, void *context)
{
    g_autoptr(GHashTable) objects = g_hash_table_new_full(NULL, NULL, NULL, free_object);

    if (stored->reproduced == NULL)
        stored->reproduced = g_hash_table_new(NULL, NULL);
    Interpreter run = {cursor_over(stored->program),
                       message,
                       objects,
                       stored->reproduced,
                       stored->mail_size * MAX_WORK_FACTOR + WORK_SLACK,
                       outline};
    uint64_t missing = stored->mail_size;
    Output output = {sink, context, &missing};

    return run_sequence(&run, &output, 0) && (missing == 0 || outline) &&
           cursor_left(&run.program) == 0;
}

bool program_run(StoredOriginal *stored, const MapiMessage *message, RopeSink sink, void *context)
{
    return interpret(stored, message, false, sink, context);
}

static bool append_chunk(const uint8_t *data, size_t size, void *context)
{
    uint8_t **end = context;

    *end = mempcpy(*end, data, size);
    return true;
}

/* Checks both digests without keeping the output, so that a false size allocates no memory. */
static bool check(StoredOriginal *stored, const MapiMessage *message, GError **error)
{
    Sha256 hash;
    uint8_t digest[SHA256_SIZE];

    checksum_begin(&hash);
    const bool ran = program_run(stored, message, checksum_sink, &hash);

    checksum_end(&hash, digest);
    if (!ran || memcmp(digest, stored->mail_digest, sizeof digest) != 0)
        return report_error(error, MAILSCRIBE_ERROR_ALTERED,
                            "the .msg was altered: the mail rebuilt from it does not match the "
                            "stored SHA-256");
    properties_digest(message, stored->reproduced, digest);
    if (memcmp(digest, stored->props_digest, sizeof digest) != 0)
        return report_error(
            error, MAILSCRIBE_ERROR_ALTERED,
            "the .msg was altered: its subject, people, dates, body or attachments are "
            "not those that were written with the original");
    return true;
}

GBytes *original_rebuild(const MapiMessage *message, uint64_t file_size, GError **error)
{
    GBytes *value = mapi_get_binary(message->props, PID_STORED_ORIGINAL);
    g_auto(StoredOriginal) stored = {0};

    if (value == NULL) {
        report_error(error, MAILSCRIBE_ERROR_NO_ORIGINAL,
                     "the .msg holds no original: mailscribe did not write it from mail");
        return NULL;
    }
    if (!stored_unpack(&stored, value, file_size, error) || !check(&stored, message, error))
        return NULL;
    uint8_t *mail = g_malloc(stored.mail_size + 1);
    uint8_t *end = mail;

    program_run(&stored, message, append_chunk, &end);
    return g_bytes_new_take(mail, (size_t)(end - mail));
}

static bool grow_outline(const uint8_t *data, size_t size, void *outline)
{
    g_string_append_len(outline, (const char *)data, (gssize)size);
    return true;
}

static bool unpack_from(StoredOriginal *stored, const MapiMessage *message)
{
    GBytes *value = mapi_get_binary(message->props, PID_STORED_ORIGINAL);

    return value != NULL && stored_unpack(stored, value, limit_value(LIMIT_MESSAGE_SIZE), NULL);
}

bool original_append_literals(GString *out, const MapiMessage *message)
{
    g_auto(StoredOriginal) stored = {0};

    if (!unpack_from(&stored, message))
        return false;
    Cursor in = cursor_over(stored.program);

    for (uint8_t op; (op = cursor_u8(&in)) != OP_END;) {
        if (op == OP_LITERAL) {
            const Cursor literal = read_counted(&in);

            g_string_append_len(out, (const char *)literal.data, (gssize)cursor_left(&literal));
        } else if (has_stray_text(in, op)) {
            return false;
        } else {
            skip_operands(&in, op, 0);
        }
    }
    return !in.failed;
}

GBytes *original_outline(const MapiMessage *message)
{
    g_auto(StoredOriginal) stored = {0};

    if (!unpack_from(&stored, message))
        return NULL;
    g_autoptr(GString) outline = g_string_sized_new(PROGRAM_SLACK);

    if (!interpret(&stored, message, true, grow_outline, outline))
        return NULL;
    return g_string_free_to_bytes(g_steal_pointer(&outline));
}
