/* Runs a skeleton's program, which is untrusted, and checks the result. See skeleton.h. */
#include <nettle/sha2.h>
#include <string.h>

#include "base/report.h"
#include "cfb/compound.h"
#include "original/format.h"
#include "original/layout.h"

enum {
    /* The bytes that all levels together may move, for each byte of the mail. */
    MAX_WORK_FACTOR = 16,
    WORK_SLACK = 64 * 1024
};

typedef struct {
    Cursor program;
    const MapiMessage *message;
    GHashTable *objects; /* from an OLE object's GBytes to its CompoundNode, or to NULL */
    uint64_t work_left;
} Machine;

/* Where instructions send their bytes. */
typedef struct {
    RopeSink sink;
    void *context;
    uint64_t *budget;
} Outlet;

static bool outlet_write(const uint8_t *data, size_t size, void *context)
{
    const Outlet *outlet = context;

    if (size > *outlet->budget)
        return false;
    *outlet->budget -= size;
    return size == 0 || outlet->sink(data, size, outlet->context);
}

static Cursor read_counted(Cursor *program)
{
    return cursor_sub(program, skeleton_read_number(program));
}

static bool write_rest(Cursor *bytes, Outlet *outlet)
{
    return !bytes->failed && (bytes->size == 0 || outlet_write(bytes->data, bytes->size, outlet));
}

/* The properties to which an address's rows lead; for a row that is a message, see `embedded`. */
static const MapiProps *read_rows(Machine *machine, const MapiMessage **embedded)
{
    const MapiProps *props = machine->message->props;

    *embedded = machine->message;
    for (uint32_t count = skeleton_read_number(&machine->program); count > 0; count--) {
        const uint32_t row = skeleton_read_number(&machine->program);

        if (*embedded == NULL || row >= (*embedded)->attachments->len)
            return NULL;
        const MapiAttachment *attachment = (*embedded)->attachments->pdata[row];

        props = attachment->props;
        *embedded = attachment->embedded;
    }
    return props;
}

static GBytes *read_stream(Machine *machine, GBytes *object, uint32_t names)
{
    gpointer root = NULL;

    if (object != NULL && !g_hash_table_lookup_extended(machine->objects, object, NULL, &root)) {
        root = compound_read(object, NULL);
        g_hash_table_insert(machine->objects, object, root);
    }
    for (const CompoundNode *storage = root; storage != NULL; names--) {
        const Cursor spelt = read_counted(&machine->program);

        if (spelt.failed || !g_utf8_validate_len((const char *)spelt.data, spelt.size, NULL))
            break;
        g_autofree char *name = g_strndup((const char *)spelt.data, spelt.size);

        if (names == 1)
            return compound_stream(storage, name);
        storage = compound_storage(storage, name);
    }
    return NULL;
}

static GBytes *read_address(Machine *machine)
{
    const MapiMessage *embedded;
    const MapiProps *props = read_rows(machine, &embedded);
    const MapiKey key = {.id = skeleton_read_number(&machine->program)};
    const uint32_t names = skeleton_read_number(&machine->program);

    if (props == NULL)
        return NULL;
    if (names > 0)
        return read_stream(machine, mapi_get_object(props, &key), names);
    /* The ids from 3700 to 37FF are those of attachments. */
    if (key.id >> 8 != PID_ATTACH_DATA->id >> 8)
        props = embedded != NULL ? embedded->props : NULL;
    return props != NULL ? mapi_get_binary(props, &key) : NULL;
}

static bool run_copy(Machine *machine, Outlet *outlet)
{
    GBytes *value = read_address(machine);

    if (value == NULL)
        return false;
    Cursor source = cursor_over(value);

    cursor_skip(&source, skeleton_read_number(&machine->program));
    Cursor bytes = cursor_sub(&source, skeleton_read_number(&machine->program));

    return write_rest(&bytes, outlet);
}

static bool run_sequence(Machine *machine, Outlet *outlet, unsigned nesting);

static bool run_encode(Machine *machine, Outlet *outlet, unsigned nesting)
{
    Coding coding = {.kind = cursor_u8(&machine->program)};

    for (size_t i = 0; coding.kind == CODING_ESCAPES && i < CODING_SET_SIZE; i++)
        coding.escaped[i] = cursor_u8(&machine->program);
    const Cursor layout = read_counted(&machine->program);

    if (layout.failed || coding.kind > CODING_ESCAPES || nesting == SKELETON_MAX_NESTING)
        return false;
    g_autofree LayoutFilter *filter = layout_filter_new(layout, outlet_write, outlet);
    Coder coder = {.coding = &coding, .sink = layout_filter_write, .context = filter};
    Outlet inner = {coder_write, &coder, &machine->work_left};

    return run_sequence(machine, &inner, nesting + 1) && coder_finish(&coder) &&
           layout_filter_finish(filter);
}

static bool run_sequence(Machine *machine, Outlet *outlet, unsigned nesting)
{
    for (bool sound = true; sound;) {
        const uint8_t op = cursor_u8(&machine->program);

        if (op == OP_END)
            return !machine->program.failed;
        if (op == OP_LITERAL) {
            Cursor bytes = read_counted(&machine->program);

            sound = write_rest(&bytes, outlet);
        } else if (op == OP_COPY) {
            sound = run_copy(machine, outlet);
        } else {
            sound = op == OP_ENCODE && run_encode(machine, outlet, nesting);
        }
    }
    return false;
}

static void free_object(gpointer root)
{
    compound_free(root);
}

bool skeleton_run(const Skeleton *skeleton, const MapiMessage *message, RopeSink sink,
                  void *context)
{
    g_autoptr(GHashTable) objects = g_hash_table_new_full(NULL, NULL, NULL, free_object);
    Machine machine = {cursor_over(skeleton->program), message, objects,
                       skeleton->mail_size * MAX_WORK_FACTOR + WORK_SLACK};
    uint64_t missing = skeleton->mail_size;
    Outlet outlet = {sink, context, &missing};

    return run_sequence(&machine, &outlet, 0) && missing == 0 && cursor_left(&machine.program) == 0;
}

static bool hash_chunk(const uint8_t *data, size_t size, void *context)
{
    sha256_update(context, size, data);
    return true;
}

static bool append_chunk(const uint8_t *data, size_t size, void *context)
{
    uint8_t **end = context;

    *end = mempcpy(*end, data, size);
    return true;
}

/* A dry run, so that no memory is spent on a size that is only claimed. */
static bool check(const Skeleton *skeleton, const MapiMessage *message, GError **error)
{
    struct sha256_ctx hash;
    uint8_t digest[SHA256_SIZE];

    sha256_init(&hash);
    const bool ran = skeleton_run(skeleton, message, hash_chunk, &hash);

    sha256_digest(&hash, sizeof digest, digest);
    if (!ran || memcmp(digest, skeleton->mail_digest, sizeof digest) != 0)
        return report_error(error, MAILSCRIBE_ERROR_ALTERED,
                            "the .msg was altered: the mail rebuilt from it does not match the "
                            "stored SHA-256");
    skeleton_seal(message, digest);
    return memcmp(digest, skeleton->seal, sizeof digest) == 0 ||
           report_error(error, MAILSCRIBE_ERROR_ALTERED,
                        "the .msg was altered: its subject, people, dates, body or attachments are "
                        "not those that were written with the original");
}

GBytes *skeleton_rebuild(const MapiMessage *message, uint64_t file_size, GError **error)
{
    GBytes *value = mapi_get_binary(message->props, PID_ORIGINAL_SKELETON);
    g_auto(Skeleton) skeleton = {0};

    if (value == NULL) {
        report_error(error, MAILSCRIBE_ERROR_NO_ORIGINAL,
                     "the .msg holds no original: mailscribe did not write it from mail");
        return NULL;
    }
    if (!skeleton_unpack(&skeleton, value, file_size, error) || !check(&skeleton, message, error))
        return NULL;
    uint8_t *mail = g_malloc(skeleton.mail_size + 1);
    uint8_t *end = mail;

    skeleton_run(&skeleton, message, append_chunk, &end);
    return g_bytes_new_take(mail, (size_t)(end - mail));
}
