/* See shown.h. Each table is built when it is first asked. */
#include "rewrite/shown.h"

#include <nettle/sha2.h>
#include <stdlib.h>
#include <string.h>

#include "base/checksum.h"
#include "base/text.h"
#include "find-tnef/locate.h"
#include "html/html.h"

#define DESCRIPTION "DESCRIPTION:"
#define FNV_BASIS UINT64_C(0xCBF29CE484222325)
#define FNV_PRIME UINT64_C(0x100000001B3)

enum {
    KINDS = SHOWN_HTML + 1
};

struct Shown {
    const MimePart *mail;
    GPtrArray *parts;
    GArray *words[KINDS]; /* hashes; NULL if there is no such body */
    bool read[KINDS];
    GHashTable *undigested; /* from a Content-Type to the array of parts that have it */
    GHashTable *digests;    /* of the other parts, each with its Content-Type */
    GHashTable *calendars;  /* of digests */
    GHashTable *names;
};

static void collect(GPtrArray *parts, const MimePart *part)
{
    g_ptr_array_add(parts, (gpointer)part);
    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len; i++)
        collect(parts, part->children->pdata[i]);
}

Shown *shown_new(const MimePart *mail)
{
    Shown *shown = g_new0(Shown, 1);

    shown->mail = mail;
    shown->parts = g_ptr_array_new();
    collect(shown->parts, mail);
    return shown;
}

void shown_free(Shown *shown)
{
    if (shown == NULL)
        return;
    g_ptr_array_unref(shown->parts);
    for (size_t i = 0; i < KINDS; i++)
        g_clear_pointer(&shown->words[i], g_array_unref);
    g_clear_pointer(&shown->undigested, g_hash_table_unref);
    g_clear_pointer(&shown->digests, g_hash_table_unref);
    g_clear_pointer(&shown->calendars, g_hash_table_unref);
    g_clear_pointer(&shown->names, g_hash_table_unref);
    g_free(shown);
}

/* Punctuation does not count: it is what mailers change when they make text of a rich body. */
static bool is_in_word(gunichar c)
{
    if (c < 0x80)
        return g_ascii_isalnum((char)c);
    return g_unichar_isalnum(c) || g_unichar_ismark(c) ||
           g_unichar_type(c) == G_UNICODE_OTHER_SYMBOL;
}

/* In scripts that are written without spaces, each character stands for a word. */
static bool stands_alone(gunichar c)
{
    return c >= 0x80 && (g_unichar_iswide(c) || g_unichar_get_script(c) == G_UNICODE_SCRIPT_THAI);
}

static GArray *words_of(const char *text)
{
    GArray *words = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    uint64_t hash = FNV_BASIS;
    bool alone = false;

    for (;; text = g_utf8_next_char(text)) {
        const gunichar c = (uint8_t)*text < 0x80 ? (uint8_t)*text : g_utf8_get_char(text);
        const bool in_word = is_in_word(c);
        const bool was_alone = alone;

        alone = stands_alone(c);
        if (hash != FNV_BASIS && (!in_word || alone || was_alone)) {
            g_array_append_val(words, hash);
            hash = FNV_BASIS;
        }
        if (c == 0)
            return words;
        if (in_word)
            hash = (hash ^ c) * FNV_PRIME;
    }
}

static void append_source(GString *out, const MimePart *part, const char *type,
                          char *(*to_text)(const char *source))
{
    if (text_equal(part->type, type) && locate_is_body_text(part)) {
        g_autofree char *source = mime_part_text(part);
        g_autofree char *text = to_text != NULL ? to_text(source) : g_steal_pointer(&source);

        g_string_append_c(g_string_append(out, text), '\n');
    }
    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len; i++)
        append_source(out, part->children->pdata[i], type, to_text);
}

static const char *type_of(ShownKind kind)
{
    return kind == SHOWN_HTML ? "text/html" : "text/plain";
}

char *shown_source(const MimePart *part, ShownKind kind)
{
    GString *source = g_string_new(NULL);

    append_source(source, part, type_of(kind), NULL);
    return g_string_free(source, FALSE);
}

bool shown_has_kind(Shown *shown, ShownKind kind)
{
    if (!shown->read[kind]) {
        g_autoptr(GString) text = g_string_new(NULL);

        append_source(text, shown->mail, type_of(kind), kind == SHOWN_HTML ? html_to_text : NULL);
        /* HTML may show a picture and no text. */
        if (kind == SHOWN_HTML ? text->len > 0 : !text_is_blank(text->str))
            shown->words[kind] = words_of(text->str);
        shown->read[kind] = true;
    }
    return shown->words[kind] != NULL;
}

bool shown_has_text(Shown *shown, ShownKind kind, const char *text)
{
    if (!shown_has_kind(shown, kind))
        return false;
    const GArray *present = shown->words[kind];
    g_autoptr(GArray) wanted = words_of(text);
    guint found = 0;

    for (guint i = 0; i < present->len && found < wanted->len; i++)
        found += g_array_index(present, uint64_t, i) == g_array_index(wanted, uint64_t, found);
    return found == wanted->len;
}

static gint compare_words(gconstpointer a, gconstpointer b)
{
    const uint64_t first = *(const uint64_t *)a;
    const uint64_t second = *(const uint64_t *)b;

    return (first > second) - (first < second);
}

ShownOverlap shown_overlap(const char *text, const char *other)
{
    g_autoptr(GArray) first = words_of(text);
    g_autoptr(GArray) second = words_of(other);
    ShownOverlap overlap = {.words = first->len, .other_words = second->len};

    while (overlap.leading < MIN(first->len, second->len) &&
           g_array_index(first, uint64_t, overlap.leading) ==
               g_array_index(second, uint64_t, overlap.leading))
        overlap.leading++;
    g_array_sort(first, compare_words);
    g_array_sort(second, compare_words);
    for (guint i = 0, j = 0; i < first->len && j < second->len;) {
        const gint order =
            compare_words(&g_array_index(first, uint64_t, i), &g_array_index(second, uint64_t, j));

        overlap.shared += order == 0;
        i += order <= 0;
        j += order >= 0;
    }
    return overlap;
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
            sha256_update(context, i - start, data + start);
            start = i + 1;
        }
    }
    return true;
}

static char *digest_of(const char *type, const Rope *body)
{
    struct sha256_ctx context;
    uint8_t digest[SHA256_SIZE];

    sha256_init(&context);
    sha256_update(&context, strlen(type) + 1, (const uint8_t *)type);
    rope_emit(body, digest_chunk, &context);
    sha256_digest(&context, sizeof digest, digest);
    return checksum_hex(digest, sizeof digest);
}

static void index_types(Shown *shown)
{
    shown->digests = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    shown->undigested =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    for (guint i = 0; i < shown->parts->len; i++) {
        g_autofree char *value = mime_header_value(shown->parts->pdata[i], "Content-Type");
        g_autofree char *type = without_spaces(value != NULL ? value : "");
        GPtrArray *parts = g_hash_table_lookup(shown->undigested, type);

        if (parts == NULL) {
            parts = g_ptr_array_new();
            g_hash_table_insert(shown->undigested, g_steal_pointer(&type), parts);
        }
        g_ptr_array_add(parts, shown->parts->pdata[i]);
    }
}

bool shown_has_entity(Shown *shown, const Entity *entity)
{
    g_autofree char *type = without_spaces(compose_find(entity->fields, "Content-Type")->value);

    if (shown->undigested == NULL)
        index_types(shown);
    GPtrArray *parts = g_hash_table_lookup(shown->undigested, type);

    if (parts == NULL)
        return false;
    while (parts->len > 0) {
        g_autoptr(GBytes) raw = mime_part_raw(g_ptr_array_steal_index(parts, parts->len - 1));
        g_autoptr(Rope) present = rope_of_bytes(raw);

        g_hash_table_add(shown->digests, digest_of(type, present));
    }
    g_autoptr(Rope) body = rope_new();

    entity_write_body(body, entity, "\n");
    g_autofree char *digest = digest_of(type, body);

    return g_hash_table_contains(shown->digests, digest);
}

static char *digest_of_calendar(GBytes *calendar)
{
    size_t size;
    const char *text = g_bytes_get_data(calendar, &size);
    g_autoptr(Rope) kept = rope_new();
    bool described = false;

    for (size_t line = 0, next; line < size; line = next) {
        const char *end = memchr(text + line, '\n', size - line);

        next = end != NULL ? (size_t)(end - text) + 1 : size;
        if (text[line] != ' ')
            described = next - line > strlen(DESCRIPTION) &&
                        memcmp(text + line, DESCRIPTION, strlen(DESCRIPTION)) == 0;
        if (!described)
            rope_append(kept, text + line, next - line);
    }
    return digest_of("", kept);
}

bool shown_has_calendar(Shown *shown, GBytes *calendar)
{
    g_autofree char *digest = digest_of_calendar(calendar);

    if (shown->calendars == NULL) {
        shown->calendars = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
        for (guint i = 0; i < shown->parts->len; i++) {
            const MimePart *part = shown->parts->pdata[i];
            g_autoptr(GBytes) present =
                text_equal(part->type, "text/calendar") ? mime_part_decode(part) : NULL;

            if (present != NULL)
                g_hash_table_add(shown->calendars, digest_of_calendar(present));
        }
    }
    return g_hash_table_contains(shown->calendars, digest);
}

bool shown_has_file_named(Shown *shown, const char *name)
{
    g_autofree char *wanted = g_utf8_casefold(name, -1);

    if (shown->names == NULL) {
        shown->names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
        for (guint i = 0; i < shown->parts->len; i++) {
            g_autofree char *present = mime_header_filename(shown->parts->pdata[i]);

            if (present != NULL)
                g_hash_table_add(shown->names, g_utf8_casefold(present, -1));
        }
    }
    return g_hash_table_contains(shown->names, wanted);
}
