/* See existing.h. Each table is built when it is first asked. */
#include "export/existing.h"

#include <string.h>

#include "import/locate.h"
#include "import/merge.h"
#include "util/checksum.h"
#include "util/text.h"

struct Existing {
    GPtrArray *parts;
    GHashTable *undigested; /* from a Content-Type to the array of parts that have it */
    GHashTable *digests;    /* of the other parts, each with its Content-Type */
    GHashTable *calendars;  /* of digests */
    FileSet *files;
};

static void collect(GPtrArray *parts, const MimePart *part)
{
    g_ptr_array_add(parts, (gpointer)part);
    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len; i++)
        collect(parts, part->children->pdata[i]);
}

Existing *existing_new(const MimePart *mail)
{
    Existing *existing = g_new0(Existing, 1);

    existing->parts = g_ptr_array_new();
    collect(existing->parts, mail);
    return existing;
}

void existing_free(Existing *existing)
{
    if (existing == NULL)
        return;
    g_ptr_array_unref(existing->parts);
    g_clear_pointer(&existing->undigested, g_hash_table_unref);
    g_clear_pointer(&existing->digests, g_hash_table_unref);
    g_clear_pointer(&existing->calendars, g_hash_table_unref);
    g_clear_pointer(&existing->files, g_hash_table_unref);
    g_free(existing);
}

/* Relays refold headers. */
static char *without_spaces(const char *text)
{
    char *squeezed = g_malloc(strlen(text) + 1);
    char *next = squeezed;

    for (; *text != '\0'; text++) {
        if (!g_ascii_isspace(*text))
            *next++ = *text;
    }
    *next = '\0';
    return squeezed;
}

/* Line ends change on the way, so they are left out. */
static bool digest_chunk(const uint8_t *data, size_t size, void *context)
{
    size_t start = 0;

    for (size_t i = 0; i <= size; i++) {
        if (i == size || data[i] == '\r' || data[i] == '\n') {
            checksum_add(context, data + start, i - start);
            start = i + 1;
        }
    }
    return true;
}

static char *digest_of(const char *type, const Rope *body)
{
    Sha256 context;
    uint8_t digest[SHA256_SIZE];

    checksum_begin(&context);
    checksum_add(&context, type, strlen(type) + 1);
    rope_emit(body, digest_chunk, &context);
    checksum_end(&context, digest);
    return checksum_hex(digest, sizeof digest);
}

static void index_types(Existing *existing)
{
    existing->digests = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    existing->undigested =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    for (guint i = 0; i < existing->parts->len; i++) {
        g_autofree char *value = mime_header_value(existing->parts->pdata[i], "Content-Type");
        g_autofree char *type = without_spaces(value != NULL ? value : "");
        GPtrArray *parts = g_hash_table_lookup(existing->undigested, type);

        if (parts == NULL) {
            parts = g_ptr_array_new();
            g_hash_table_insert(existing->undigested, g_steal_pointer(&type), parts);
        }
        g_ptr_array_add(parts, existing->parts->pdata[i]);
    }
}

bool existing_has_entity(Existing *existing, const Entity *entity)
{
    g_autofree char *type = without_spaces(compose_find(entity->fields, "Content-Type")->value);

    if (existing->undigested == NULL)
        index_types(existing);
    GPtrArray *parts = g_hash_table_lookup(existing->undigested, type);

    if (parts == NULL)
        return false;
    while (parts->len > 0) {
        g_autoptr(GBytes) raw = mime_part_raw(g_ptr_array_steal_index(parts, parts->len - 1));
        g_autoptr(Rope) present = rope_of_bytes(raw);

        g_hash_table_add(existing->digests, digest_of(type, present));
    }
    g_autoptr(Rope) body = rope_new();

    entity_write_body(body, entity, "\n");
    g_autofree char *digest = digest_of(type, body);

    return g_hash_table_contains(existing->digests, digest);
}

static bool may_come_from_mail(const char *line, size_t length)
{
    static const char *const names[] = {"DESCRIPTION", "SUMMARY", "ORGANIZER", "ATTENDEE"};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (length > strlen(names[i]) && memcmp(line, names[i], strlen(names[i])) == 0)
            return true;
    }
    return false;
}

static char *digest_of_calendar(GBytes *calendar)
{
    size_t size;
    const char *text = g_bytes_get_data(calendar, &size);
    g_autoptr(Rope) kept = rope_new();
    bool skipped = false;

    for (size_t line = 0, next; line < size; line = next) {
        const char *end = memchr(text + line, '\n', size - line);

        next = end != NULL ? (size_t)(end - text) + 1 : size;
        if (text[line] != ' ')
            skipped = may_come_from_mail(text + line, next - line);
        if (!skipped)
            rope_append(kept, text + line, next - line);
    }
    return digest_of("", kept);
}

bool existing_has_calendar(Existing *existing, GBytes *calendar)
{
    g_autofree char *digest = digest_of_calendar(calendar);

    if (existing->calendars == NULL) {
        existing->calendars = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
        for (guint i = 0; i < existing->parts->len; i++) {
            const MimePart *part = existing->parts->pdata[i];
            g_autoptr(GBytes) present =
                text_equal(part->type, "text/calendar") ? mime_part_decode(part) : NULL;

            if (present != NULL)
                g_hash_table_add(existing->calendars, digest_of_calendar(present));
        }
    }
    return g_hash_table_contains(existing->calendars, digest);
}

static void add_file(FileSet *files, MimePart *part)
{
    g_autofree char *name = part->kind == MIME_PART_LEAF ? mime_header_filename(part) : NULL;
    g_autoptr(GBytes) data =
        name != NULL && !import_has_tnef_type(part) ? mime_part_decode(part) : NULL;

    if (data != NULL)
        import_file_set_add(files, name, data, part);
}

bool existing_has_file(Existing *existing, const char *name, GBytes *data)
{
    if (existing->files == NULL) {
        existing->files = import_file_set_new();
        for (guint i = 0; i < existing->parts->len; i++)
            add_file(existing->files, existing->parts->pdata[i]);
    }
    return import_file_set_find(existing->files, name, data) != NULL;
}
