/* See entity.h. */
#include "mime/entity.h"

#include <string.h>

#include "util/base64.h"
#include "util/checksum.h"
#include "util/text.h"

#define ENCODING_HEADER "Content-Transfer-Encoding"

enum {
    MAX_PLAIN_LINE = 78,
    MAX_QUOTED_LINE = 76,
    BOUNDARY_DIGITS = 24
};

static Entity *entity_new(EntityKind kind, GPtrArray *fields)
{
    Entity *entity = g_new0(Entity, 1);

    entity->kind = kind;
    entity->fields = fields;
    return entity;
}

void entity_free(Entity *entity)
{
    if (entity == NULL)
        return;
    g_ptr_array_unref(entity->fields);
    g_bytes_unref(entity->content);
    g_clear_pointer(&entity->children, g_ptr_array_unref);
    g_free(entity->boundary);
    g_free(entity);
}

GPtrArray *entity_list_new(void)
{
    return g_ptr_array_new_with_free_func((GDestroyNotify)entity_free);
}

/* The start of a line that a boundary could match, or that an mbox writer would alter. */
static bool is_risky_start(const char *line)
{
    return strncmp(line, "--", 2) == 0 || strncmp(line, "From ", strlen("From ")) == 0;
}

static bool is_plain_byte(char byte)
{
    return (byte >= ' ' && byte <= '~') || byte == '\t';
}

static bool is_trailing_space(const char *at)
{
    return (*at == ' ' || *at == '\t') && (at[1] == '\n' || at[1] == '\0');
}

static bool fits_seven_bit(const char *text)
{
    for (size_t column = 0; *text != '\0'; text++) {
        if (*text == '\n')
            column = 0;
        else if (!is_plain_byte(*text) || (column == 0 && is_risky_start(text)) ||
                 ++column > MAX_PLAIN_LINE)
            return false;
    }
    return true;
}

/* Quoted-printable triples what base64 makes a third longer. */
static bool is_mostly_eight_bit(const char *text, size_t length)
{
    size_t count = 0;

    for (size_t i = 0; i < length; i++)
        count += (uint8_t)text[i] >> 7;
    return count > length / 4;
}

static GBytes *encode_quoted_printable(const char *text, size_t length)
{
    static const char digits[] = "0123456789ABCDEF";
    GString *out = g_string_sized_new(length + length / 8);

    for (size_t column = 0; *text != '\0'; text++) {
        if (*text == '\n') {
            g_string_append_c(out, '\n');
            column = 0;
            continue;
        }
        const bool plain = is_plain_byte(*text) && *text != '=' && !is_trailing_space(text);

        if (column + (plain ? 1 : 3) >= MAX_QUOTED_LINE) {
            g_string_append(out, "=\n");
            column = 0;
        }
        if (plain && !(column == 0 && is_risky_start(text))) {
            g_string_append_c(out, *text);
            column++;
        } else {
            g_string_append_c(out, '=');
            g_string_append_c(out, digits[(uint8_t)*text >> 4]);
            g_string_append_c(out, digits[*text & 0x0F]);
            column += 3;
        }
    }
    return g_string_free_to_bytes(out);
}

Entity *entity_of_data(GPtrArray *fields, GBytes *data)
{
    Entity *entity = entity_new(ENTITY_BASE64, fields);

    compose_verbatim(fields, ENCODING_HEADER, "base64");
    entity->content = g_bytes_ref(data);
    return entity;
}

Entity *entity_of_text(GPtrArray *fields, const char *text)
{
    g_autofree char *lines = text_with_newlines(text, "\n");
    const size_t length = strlen(lines);

    if (is_mostly_eight_bit(lines, length)) {
        char *canonical = text_with_newlines(lines, "\r\n");
        g_autoptr(GBytes) data = g_bytes_new_take(canonical, strlen(canonical));

        return entity_of_data(fields, data);
    }
    Entity *entity = entity_new(ENTITY_LINES, fields);
    const bool plain = fits_seven_bit(lines);

    compose_verbatim(fields, ENCODING_HEADER, plain ? "7bit" : "quoted-printable");
    entity->content = plain ? g_bytes_new_take(g_steal_pointer(&lines), length)
                            : encode_quoted_printable(lines, length);
    return entity;
}

Entity *entity_of_utf8(const char *type, const char *text)
{
    GPtrArray *fields = compose_fields_new();

    compose_verbatim(fields, "Content-Type", type);
    compose_parameter(fields, "charset", "utf-8");
    return entity_of_text(fields, text);
}

static void set_foreign(Entity *entity, GBytes *content)
{
    entity->content = content;
    entity->eight_bit = !text_is_ascii(g_bytes_get_data(content, NULL), g_bytes_get_size(content));
}

Entity *entity_of_part(const MimePart *part)
{
    Entity *entity = entity_new(ENTITY_COPY, compose_fields_new());

    set_foreign(entity, g_bytes_new_from_bytes(part->source, part->start, part->end - part->start));
    return entity;
}

Entity *entity_of_signed(const MimePart *part)
{
    Entity *entity = entity_new(ENTITY_LINES, compose_fields_new());
    size_t size;

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);
        g_autofree char *name = mime_header_name(part, header);
        g_autofree char *value = mime_header_unfold(part, header);

        if (text_has_prefix(name, "Content-") && compose_is_name(name) &&
            compose_find(entity->fields, name) == NULL)
            compose_ascii(entity->fields, name, value);
    }
    set_foreign(entity, mime_part_raw(part));
    const void *body = g_bytes_get_data(entity->content, &size);

    if (size > 0 && memchr(body, '\0', size) != NULL)
        entity->kind = ENTITY_BINARY;
    return entity;
}

static Entity *container_new(EntityKind kind, GPtrArray *fields, GPtrArray *children)
{
    Entity *entity = entity_new(kind, fields);

    entity->children = children;
    for (guint i = 0; i < children->len; i++)
        entity->eight_bit |= ((const Entity *)children->pdata[i])->eight_bit;
    if (entity->eight_bit)
        compose_verbatim(fields, ENCODING_HEADER, "8bit");
    return entity;
}

Entity *entity_of_message(GPtrArray *fields, Entity *mail)
{
    GPtrArray *children = entity_list_new();

    g_ptr_array_add(children, mail);
    return container_new(ENTITY_MESSAGE, fields, children);
}

/* Base64 holds no boundary, so its size will do; an inner multipart has its own in its fields. */
static void describe(Rope *out, const Entity *entity)
{
    compose_write(out, entity->fields, "\n");
    if (entity->kind == ENTITY_MESSAGE)
        describe(out, entity->children->pdata[0]);
    else if (entity->kind == ENTITY_BASE64)
        rope_printf(out, "%zu", g_bytes_get_size(entity->content));
    else if (entity->content != NULL)
        rope_append_bytes(out, entity->content);
}

/* A digest of the content cannot occur in it, and differs from one nested multipart to the next. */
static char *boundary_for(const GPtrArray *children)
{
    g_autoptr(Rope) description = rope_new();
    uint8_t digest[SHA256_SIZE];

    for (guint i = 0; i < children->len; i++)
        describe(description, children->pdata[i]);
    checksum_sha256_rope(description, digest);
    g_autofree char *digits = checksum_hex(digest, BOUNDARY_DIGITS / 2);

    return g_strconcat("=_", digits, NULL);
}

Entity *entity_of_children(const char *type, GPtrArray *children)
{
    if (children->len == 1) {
        Entity *only = g_ptr_array_steal_index(children, 0);

        g_ptr_array_unref(children);
        return only;
    }
    GPtrArray *fields = compose_fields_new();
    char *boundary = boundary_for(children);

    compose_verbatim(fields, "Content-Type", type);
    compose_parameter(fields, "boundary", boundary);
    Entity *entity = container_new(ENTITY_MULTIPART, fields, children);

    entity->boundary = boundary;
    return entity;
}

/* A lone CR stays, since it may be signed. Content that needs no change is not copied. */
static void write_lines(Rope *out, GBytes *content, const char *newline)
{
    size_t size;
    const char *text = g_bytes_get_data(content, &size);
    size_t copied = 0;

    for (size_t line = 0; line < size;) {
        const char *end = memchr(text + line, '\n', size - line);

        if (end == NULL)
            break;
        const size_t ending = end > text + line && end[-1] == '\r' ? 2 : 1;

        line = (size_t)(end - text) + 1;
        if (ending != strlen(newline)) {
            rope_append(out, text + copied, line - ending - copied);
            rope_append_text(out, newline);
            copied = line;
        }
    }
    rope_append_slice(out, content, copied, size - copied);
}

void entity_write_body(Rope *out, const Entity *entity, const char *newline)
{
    switch (entity->kind) {
    case ENTITY_LINES:
        write_lines(out, entity->content, newline);
        break;
    case ENTITY_BASE64:
        rope_append_base64(out, rope_of_bytes(entity->content), BASE64_LINE_LENGTH, newline);
        break;
    case ENTITY_BINARY:
    case ENTITY_COPY:
        rope_append_bytes(out, entity->content);
        break;
    case ENTITY_MULTIPART:
        for (guint i = 0; i < entity->children->len; i++) {
            rope_printf(out, "--%s%s", entity->boundary, newline);
            entity_write(out, entity->children->pdata[i], newline);
            rope_append_text(out, newline);
        }
        rope_printf(out, "--%s--%s", entity->boundary, newline);
        break;
    case ENTITY_MESSAGE:
        entity_write(out, entity->children->pdata[0], newline);
        break;
    }
}

void entity_write(Rope *out, const Entity *entity, const char *newline)
{
    if (entity->kind != ENTITY_COPY) {
        compose_write(out, entity->fields, newline);
        rope_append_text(out, newline);
    }
    entity_write_body(out, entity, newline);
}

static bool ends_its_line(const Entity *entity)
{
    size_t size;

    if (entity->kind == ENTITY_MESSAGE)
        return ends_its_line(entity->children->pdata[0]);
    if (entity->kind == ENTITY_MULTIPART)
        return true;
    const char *content = g_bytes_get_data(entity->content, &size);

    return size == 0 || (entity->kind != ENTITY_BASE64 && content[size - 1] == '\n');
}

void entity_write_last_body(Rope *out, const Entity *entity, const char *newline)
{
    entity_write_body(out, entity, newline);
    if (!ends_its_line(entity))
        rope_append_text(out, newline);
}
