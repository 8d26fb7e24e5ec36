/* Replaces parts of one message, and leaves every other byte as it is. See entity.h. */
#include "mime/entity.h"

#include <string.h>

#include "util/text.h"

struct Splice {
    const MimePart *mail;
    const char *newline;
    GHashTable *replaced; /* from MimePart to an array of Entity */
    GHashTable *changed;  /* from MimePart to Change */
    GHashTable *touched;  /* those parts and all their ancestors */
};

Change *change_new(Rope *body)
{
    Change *change = g_new(Change, 1);

    *change = (Change){compose_fields_new(), body};
    return change;
}

void change_free(Change *change)
{
    if (change == NULL)
        return;
    g_clear_pointer(&change->edits, g_ptr_array_unref);
    rope_free(change->body);
    g_free(change);
}

void change_set_header(Change *change, const char *name, const char *value)
{
    g_ptr_array_remove(change->edits, (gpointer)compose_find(change->edits, name));
    compose_verbatim(change->edits, name, value);
}

static void copy(Rope *out, const MimePart *part, size_t start, size_t end)
{
    if (end > start)
        rope_append_slice(out, part->source, start, end - start);
}

static char byte_at(const MimePart *part, size_t offset)
{
    const char *mail = g_bytes_get_data(part->source, NULL);

    return offset < g_bytes_get_size(part->source) ? mail[offset] : '\0';
}

static bool is_edited(const Change *change, const MimePart *part, const MimeHeader *header)
{
    for (guint i = 0; i < change->edits->len; i++) {
        if (mime_header_is(part, header, ((const MimeField *)change->edits->pdata[i])->name))
            return true;
    }
    return false;
}

/* New headers go last, where an MTA puts a milter's. */
static void write_head(Rope *out, const Change *change, const MimePart *part, size_t start)
{
    const char *newline = mime_part_newline(part);

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);

        if (is_edited(change, part, header)) {
            copy(out, part, start, header->start);
            start = header->end;
        }
    }
    copy(out, part, start, part->headers_end);
    compose_write(out, change->edits, newline);
    if (part->body > part->headers_end)
        copy(out, part, part->headers_end, part->body);
    else
        rope_append_text(out, newline);
}

Rope *change_write_head(const Change *change, const MimePart *mail)
{
    Rope *out = rope_new();

    write_head(out, change, mail, 0);
    return out;
}

Rope *change_apply(Change *change, const MimePart *mail)
{
    Rope *out = change_write_head(change, mail);

    rope_append_rope(out, g_steal_pointer(&change->body));
    change_free(change);
    return out;
}

Splice *splice_new(const MimePart *mail)
{
    Splice *splice = g_new(Splice, 1);

    *splice = (Splice){mail, mime_part_newline(mail),
                       g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)g_ptr_array_unref),
                       g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)change_free),
                       g_hash_table_new(NULL, NULL)};
    return splice;
}

void splice_free(Splice *splice)
{
    if (splice == NULL)
        return;
    g_hash_table_unref(splice->replaced);
    g_hash_table_unref(splice->changed);
    g_hash_table_unref(splice->touched);
    g_free(splice);
}

static void touch(Splice *splice, const MimePart *part)
{
    while (part != NULL && g_hash_table_add(splice->touched, (gpointer)part))
        part = part->parent;
}

bool splice_touches(const Splice *splice, const MimePart *part)
{
    return g_hash_table_contains(splice->touched, part);
}

void splice_change(Splice *splice, const MimePart *part, Change *change)
{
    touch(splice, part);
    g_hash_table_insert(splice->changed, (gpointer)part, change);
}

static void remove_headers(Change *change, const MimePart *part, const char *const *names)
{
    for (; *names != NULL; names++) {
        if (mime_header_find(part, *names) != NULL)
            change_set_header(change, *names, NULL);
    }
}

static void replace_mail(Splice *splice, const Entity *entity)
{
    static const char *const of_old_body[] = {"Content-Type",
                                              "Content-Transfer-Encoding",
                                              "Content-Disposition",
                                              "Content-Description",
                                              "Content-ID",
                                              "Content-Location",
                                              NULL};
    Change *change = change_new(rope_new());

    entity_write_last_body(change->body, entity, splice->newline);
    remove_headers(change, splice->mail, of_old_body);
    if (mime_header_find(splice->mail, "MIME-Version") == NULL)
        change_set_header(change, "MIME-Version", "1.0");
    for (guint i = 0; i < entity->fields->len; i++) {
        const MimeField *field = entity->fields->pdata[i];

        change_set_header(change, field->name, field->value);
    }
    splice_change(splice, splice->mail, change);
}

void splice_replace(Splice *splice, const MimePart *part, GPtrArray *entities)
{
    if (part == splice->mail) {
        g_autoptr(Entity) entity = entity_of_children("multipart/mixed", entities);

        replace_mail(splice, entity);
        return;
    }
    if (entities->len > 1 && text_equal(part->parent->type, "multipart/alternative")) {
        Entity *mixed = entity_of_children("multipart/mixed", entities);

        entities = entity_list_new();
        g_ptr_array_add(entities, mixed);
    }
    touch(splice, part);
    g_hash_table_insert(splice->replaced, (gpointer)part, entities);
}

static void write_entities(Rope *out, const Splice *splice, const MimePart *part,
                           const GPtrArray *entities)
{
    for (guint i = 0; i < entities->len; i++) {
        const Entity *entity = entities->pdata[i];

        if (i > 0)
            rope_printf(out, "%s--%s%s", splice->newline, part->parent->boundary, splice->newline);
        entity_write(out, entity, splice->newline);
        /* No boundary follows in a mail that was cut short, so nothing else ends the line. */
        if (i == entities->len - 1 && entity->kind != ENTITY_COPY &&
            part->end == g_bytes_get_size(part->source))
            rope_append_text(out, splice->newline);
    }
}

/* Where the boundary line after the part starts. */
static size_t after_line_end(const MimePart *part)
{
    const size_t end = part->end + (byte_at(part, part->end) == '\r');

    return MIN(end + (byte_at(part, end) == '\n'), part->parent->end);
}

static void write_multipart(Rope *out, const Splice *splice, const MimePart *multipart)
{
    size_t copied = multipart->body;
    guint left = multipart->children->len;

    for (guint i = 0; i < multipart->children->len; i++) {
        const MimePart *part = multipart->children->pdata[i];
        GPtrArray *entities = g_hash_table_lookup(splice->replaced, part);
        Change *change = g_hash_table_lookup(splice->changed, part);

        if (!splice_touches(splice, part))
            continue;
        const bool removed = entities != NULL && entities->len == 0;

        if (removed)
            left--;
        if (removed && left > 0) {
            copy(out, part, copied, part->delimiter);
            copied = after_line_end(part);
            continue;
        }
        /* A multipart must have a part. */
        if (removed)
            g_ptr_array_add(entities, entity_of_utf8("text/plain", ""));
        copy(out, part, copied, entities != NULL || change != NULL ? part->start : part->body);
        if (entities != NULL) {
            write_entities(out, splice, part, entities);
        } else if (change != NULL) {
            write_head(out, change, part, part->start);
            rope_append_rope(out, g_steal_pointer(&change->body));
        } else {
            write_multipart(out, splice, part);
        }
        copied = part->end;
    }
    copy(out, multipart, copied, multipart->end);
}

Change *splice_finish(Splice *splice)
{
    static const char *const measures[] = {"Content-Length", "Content-MD5", "Lines", NULL};
    Change *change = g_hash_table_lookup(splice->changed, splice->mail);

    if (!splice_touches(splice, splice->mail))
        return NULL;
    if (change != NULL) {
        g_hash_table_steal(splice->changed, splice->mail);
    } else {
        change = change_new(rope_new());
        write_multipart(change->body, splice, splice->mail);
    }
    remove_headers(change, splice->mail, measures);
    return change;
}
