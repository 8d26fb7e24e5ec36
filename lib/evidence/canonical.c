/* See canonical.h. */
#include "evidence/canonical.h"

#include <string.h>
#include <time.h>

#include "util/base64.h"
#include "util/cursor.h"
#include "util/rope.h"
#include "util/utc.h"

enum {
    MAX_BASE64_LENGTH = 128,
    LINE_BATCH_SIZE = 8192
};

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool add_line(GArray *fields, const char *line, size_t length)
{
    size_t name_length = 0;

    if (memchr(line, '\r', length) != NULL || memchr(line, '\0', length) != NULL)
        return false;
    if (is_blank(line[0]) && fields->len > 0) {
        HeaderField *folded = &g_array_index(fields, HeaderField, fields->len - 1);

        folded->value_length = (size_t)(line + length - folded->value);
        return true;
    }
    while (name_length < length && g_ascii_isgraph(line[name_length]) && line[name_length] != ':')
        name_length++;
    if (name_length == 0 || name_length == length || line[name_length] != ':')
        return false;
    const HeaderField field = {line, name_length, line + name_length + 1, length - name_length - 1};

    g_array_append_val(fields, field);
    return true;
}

/* The next line without its end, borrowed, or NULL if it has no end. */
static const char *take_line(Cursor *in, size_t *length)
{
    const size_t left = cursor_left(in);
    const uint8_t *end = left > 0 ? memchr(in->data + in->offset, '\n', left) : NULL;

    if (end == NULL)
        return NULL;
    *length = (size_t)(end - in->data) - in->offset;
    const char *line = (const char *)cursor_take(in, *length + 1);

    *length -= *length > 0 && line[*length - 1] == '\r';
    return line;
}

HeaderBlock header_block_split(const char *message, size_t size)
{
    enum {
        USUAL_FIELDS = 32
    };
    HeaderBlock block = {g_array_sized_new(FALSE, FALSE, sizeof(HeaderField), USUAL_FIELDS), size,
                         true};
    Cursor in = cursor_over_memory(message, MIN(size, MAX_HEADER_BYTES));
    const char *line;
    size_t length = 0;

    cursor_match(&in, "\xEF\xBB\xBF", 3);
    if (cursor_match(&in, "From ", strlen("From ")))
        take_line(&in, &length);
    while (block.fields->len < MAX_HEADER_FIELDS && (line = take_line(&in, &length)) != NULL) {
        if (length == 0) {
            block.body = in.offset;
            return block;
        }
        block.sound &= add_line(block.fields, line, length);
    }
    block.sound = false;
    return block;
}

void header_block_clear(HeaderBlock *block)
{
    g_clear_pointer(&block->fields, g_array_unref);
}

bool header_field_is(const HeaderField *field, const char *name, size_t length)
{
    return field->name_length == length && g_ascii_strncasecmp(field->name, name, length) == 0;
}

/* The lowest field of that name that is not marked in `taken`, which may be NULL. */
static HeaderField *find_field(const HeaderBlock *block, const char *name, size_t length,
                               bool *taken)
{
    for (guint i = block->fields->len; i-- > 0;) {
        HeaderField *field = &g_array_index(block->fields, HeaderField, i);

        if (!header_field_is(field, name, length) || (taken != NULL && taken[i]))
            continue;
        if (taken != NULL)
            taken[i] = true;
        return field;
    }
    return NULL;
}

HeaderField *header_block_find(const HeaderBlock *block, const char *name)
{
    return find_field(block, name, strlen(name), NULL);
}

void canonical_append_value(GString *out, const char *value, size_t length)
{
    const size_t start = out->len;
    bool gap = false;

    g_string_set_size(out, start + length);
    char *const first = out->str + start;
    char *next = first;

    for (size_t i = 0; i < length; i++) {
        if (is_blank(value[i]) || value[i] == '\r' || value[i] == '\n') {
            gap = next > first;
            continue;
        }
        if (gap)
            *next++ = ' ';
        *next++ = value[i];
        gap = false;
    }
    g_string_truncate(out, (size_t)(next - out->str));
}

void canonical_append_fields(GString *out, const HeaderBlock *block, const char *names)
{
    bool taken[MAX_HEADER_FIELDS] = {false};

    for (size_t length; *names != '\0'; names += length + (names[length] == ':')) {
        length = strcspn(names, ":");
        const HeaderField *field = find_field(block, names, length, taken);

        if (field == NULL)
            continue;
        for (size_t i = 0; i < length; i++)
            g_string_append_c(out, g_ascii_tolower(names[i]));
        g_string_append_c(out, ':');
        canonical_append_value(out, field->value, field->value_length);
        g_string_append(out, "\r\n");
    }
}

void body_hash_init(BodyHash *body)
{
    *body = (BodyHash){0};
    checksum_begin(&body->hash);
}

static void release_held(BodyHash *body)
{
    for (; body->held_lines > 0; body->held_lines--)
        checksum_add(&body->hash, "\r\n", 2);
    if (body->held_return)
        checksum_add(&body->hash, "\r", 1);
    body->held_return = false;
}

void body_hash_update(BodyHash *body, const char *data, size_t size)
{
    if (size > 0 && body->held_return && data[0] == '\n') {
        body->held_return = false;
        body->held_lines++;
        data++;
        size--;
    }
    if (size == 0)
        return;
    const bool ends_in_return = data[size - 1] == '\r';
    size_t text = size - ends_in_return;

    while (text >= 2 && data[text - 2] == '\r' && data[text - 1] == '\n')
        text -= 2;
    if (text > 0 || body->held_return)
        release_held(body);
    checksum_add(&body->hash, data, text);
    body->held_lines += (size - text) / 2;
    body->held_return = ends_in_return;
}

static bool hash_chunk(const uint8_t *data, size_t size, void *context)
{
    body_hash_update(context, (const char *)data, size);
    return true;
}

void body_hash_update_lines(BodyHash *body, const char *data, size_t size)
{
    uint8_t room[LINE_BATCH_SIZE];
    RopeBuffer buffer = {
        .sink = hash_chunk, .context = body, .data = room, .capacity = sizeof room};
    Cursor in = cursor_over_memory(data, size);
    size_t length = 0;

    for (const char *line; (line = take_line(&in, &length)) != NULL;) {
        rope_buffer_put(&buffer, line, length);
        rope_buffer_put(&buffer, "\r\n", 2);
    }
    rope_buffer_flush(&buffer);
    if (in.offset < size)
        body_hash_update(body, data + in.offset, size - in.offset);
}

void body_hash_finish(BodyHash *body, uint8_t digest[SHA256_SIZE])
{
    if (body->held_return)
        release_held(body);
    body->held_lines = 1;
    release_held(body);
    checksum_end(&body->hash, digest);
}

bool canonical_read_time(const char *text, int64_t *unix_time)
{
    struct tm fields = {0};

    if (strptime(text, UTC_ISO_8601, &fields) == NULL)
        return false;
    *unix_time = timegm(&fields);
    const UtcText proper = utc_text(*unix_time);

    return strcmp(proper.text, text) == 0;
}

void canonical_append_base64(GString *out, const uint8_t *data, size_t size)
{
    const size_t start = out->len;

    g_string_set_size(out, start + base64_encoded_size(size));
    base64_encode(out->str + start, data, size);
}

bool canonical_read_base64(const char *text, size_t length, uint8_t *data, size_t size)
{
    uint8_t decoded[MAX_BASE64_LENGTH];
    char proper[MAX_BASE64_LENGTH];
    int state = 0;
    guint saved = 0;

    if (length > MAX_BASE64_LENGTH || length != base64_encoded_size(size) ||
        g_base64_decode_step(text, length, decoded, &state, &saved) != size)
        return false;
    memcpy(data, decoded, size);
    base64_encode(proper, data, size);
    return memcmp(proper, text, length) == 0;
}

char *canonical_word(const char *text, size_t length)
{
    GString *word = g_string_sized_new(length);

    for (size_t i = 0; i < length; i++) {
        if (g_ascii_isgraph(text[i]) && text[i] != '%')
            g_string_append_c(word, text[i]);
        else
            g_string_append_printf(word, "%%%02X", (uint8_t)text[i]);
    }
    return g_string_free(word, FALSE);
}

bool canonical_is_word(const char *text)
{
    const char *end = text;

    while (g_ascii_isgraph(*end))
        end++;
    return end > text && *end == '\0';
}
