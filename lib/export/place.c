/* Renders the result of import/merge.h as MIME parts, in the message around the TNEF. */

#include <string.h>

#include "export/private.h"
#include "import/body.h"
#include "import/locate.h"
#include "import/merge.h"
#include "util/checksum.h"
#include "util/text.h"

/*
 * The parts that a message has already. Conversion adds only what is not there, so no file is
 * attached twice and a second conversion changes nothing. No header can claim that the work is
 * done. Each table is built when it is first asked.
 */

struct Existing {
    const Merge *merge;
    GHashTable *undigested; /* from a Content-Type to the array of parts that have it */
    GHashTable *digests;    /* of the other parts, each with its Content-Type */
    GHashTable *calendars;  /* of digests */
    FileSet *files;
};

Existing *existing_new(const Merge *merge)
{
    Existing *existing = g_new0(Existing, 1);

    existing->merge = merge;
    return existing;
}

void existing_free(Existing *existing)
{
    if (existing == NULL)
        return;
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
    for (guint i = 0; i < existing->merge->parts->len; i++) {
        const MimePart *part = import_merge_part(existing->merge, i)->part;
        g_autofree char *value = mime_header_value(part, "Content-Type");
        g_autofree char *type = without_spaces(value != NULL ? value : "");
        GPtrArray *parts = g_hash_table_lookup(existing->undigested, type);

        if (parts == NULL) {
            parts = g_ptr_array_new();
            g_hash_table_insert(existing->undigested, g_steal_pointer(&type), parts);
        }
        g_ptr_array_add(parts, (gpointer)part);
    }
}

/* Whether some part has the entity's type, name and body. */
static bool existing_has_entity(Existing *existing, const Entity *entity)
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

/*
 * Whether some part is this iCalendar object, apart from its description, summary and people. Those
 * may come from the mail's text and headers, which can read differently at a second conversion.
 */
static bool existing_has_calendar(Existing *existing, GBytes *calendar)
{
    g_autofree char *digest = digest_of_calendar(calendar);

    if (existing->calendars == NULL) {
        existing->calendars = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
        for (guint i = 0; i < existing->merge->parts->len; i++) {
            const MimePart *part = import_merge_part(existing->merge, i)->part;
            g_autoptr(GBytes) present =
                text_equal(part->type, "text/calendar") ? mime_part_decode(part) : NULL;

            if (present != NULL)
                g_hash_table_add(existing->calendars, digest_of_calendar(present));
        }
    }
    return g_hash_table_contains(existing->calendars, digest);
}

static void add_file(FileSet *files, const MimePart *part)
{
    g_autofree char *name = part->kind == MIME_PART_LEAF ? mime_header_filename(part) : NULL;
    g_autoptr(GBytes) data =
        name != NULL && !import_has_tnef_type(part) ? mime_part_decode(part) : NULL;

    if (data != NULL)
        import_file_set_add(files, name, data, (gpointer)part);
}

/* Whether some part is that file, as import_file_set_find judges it. */
static bool existing_has_file(Existing *existing, const ContentFile *file)
{
    if (existing->files == NULL) {
        existing->files = import_file_set_new();
        for (guint i = 0; i < existing->merge->parts->len; i++)
            add_file(existing->files, import_merge_part(existing->merge, i)->part);
    }
    return import_file_set_find(existing->files, file->name, file->transport_name,
                                file->dataless ? NULL : file->data) != NULL;
}

static bool has_file(Existing *existing, const Content *content, const ContentFile *file)
{
    if (file == content->item && file->method != NULL)
        return existing_has_calendar(existing, file->data);
    g_autoptr(Entity) entity = render_file(file);

    return existing_has_entity(existing, entity) ||
           (file->data != NULL && existing_has_file(existing, file));
}

/* A picture that the new HTML shows must travel with that, even if the mail has it elsewhere. */
static void drop_existing_files(Existing *existing, Content *content)
{
    for (guint i = content->files->len; i-- > 0;) {
        const ContentFile *file = content->files->pdata[i];

        if (!file->cited && has_file(existing, content, file))
            content_drop_file(content, i);
    }
    for (guint i = 0; i < content->nested->len; i++)
        drop_existing_files(existing, content->nested->pdata[i]);
}

/* What follows the body, less what the mail has. The caller owns the array. */
static GPtrArray *new_attachments(Existing *existing, const Content *content)
{
    GPtrArray *entities = entity_list_new();

    render_attachments(entities, content);
    for (guint i = entities->len; i-- > 0;) {
        if (existing_has_entity(existing, entities->pdata[i]))
            g_ptr_array_remove_index(entities, i);
    }
    return entities;
}

static bool is_blank(const MailBody *own)
{
    return own->is_simple && text_is_blank(own->text);
}

/* Of a text and a calendar, Thunderbird shows only the calendar with its description. */
static void add_html_for_invitation(Content *content, char *text)
{
    if (content->calendar != NULL && content->body.html == NULL && !text_is_blank(text) &&
        !import_body_contains(&(Body){.text = content->description}, &(Body){.text = text}))
        content->body.html = import_html_of_text(text);
}

/* The TNEF's body as the richer alternative of the mail's own, which keeps its bytes. */
static Entity *tnef_body_over(const PlaceTarget *target, const MergeResult *result,
                              Content *content, bool keep)
{
    const MailBody *own = result->own;
    const bool tnef_stays = keep || target->merge->winmails->len > 1;
    GPtrArray *forms = entity_list_new();

    /* A blank part's charset still tells how to read any TNEF that stays. */
    if (!is_blank(own) || (tnef_stays && import_tnef_codepage(own->part) != CODEPAGE_UNKNOWN))
        g_ptr_array_add(forms, entity_of_part(own->part));
    if (!result->own_is_whole || content->notice != NULL) {
        content_show_notice(content);
        g_ptr_array_add(forms, render_text(content));
    }
    add_html_for_invitation(content, content->body.text);
    return render_alternatives(content, forms);
}

/* The mail's own body, with the calendar and the pictures that belong to it. */
static Entity *mail_body_with(const MailBody *own, Content *content)
{
    Entity *body = entity_of_part(own->part);

    content_mark_cited(content, own->html);
    if (content->calendar == NULL || own->part->kind != MIME_PART_LEAF ||
        (own->html == NULL && !own->is_simple))
        return render_related(content, body, own->part->type);
    GPtrArray *forms = entity_list_new();

    g_ptr_array_add(forms, body);
    if (own->html == NULL)
        add_html_for_invitation(content, own->text);
    body = render_alternatives(content, forms);
    import_body_clear(&content->body);
    content_drop_calendar(content);
    return body;
}

/* Moves from `content` what belongs with the mail's own body. Returns whether there was any. */
static bool join_own_body(const PlaceTarget *target, const MergeResult *result, Content *content,
                          bool keep)
{
    const MailBody *own = result->own;
    g_autoptr(GPtrArray) entities = entity_list_new();

    if (own == NULL || mime_part_is_alternative(own->part) ||
        splice_touches(target->splice, own->part))
        return false;
    if (result->choice == MERGE_TNEF_BODY) {
        g_ptr_array_add(entities, tnef_body_over(target, result, content, keep));
        import_body_clear(&content->body);
        content_drop_calendar(content);
    } else {
        /* Programs that read bounces expect the mail's own text first. */
        if (content->notice != NULL && !content->is_report) {
            g_ptr_array_add(entities, entity_of_utf8("text/plain", content->notice));
            g_clear_pointer(&content->notice, g_free);
        }
        g_ptr_array_add(entities, mail_body_with(own, content));
        if (entities->len == 1 && ((const Entity *)entities->pdata[0])->kind == ENTITY_COPY)
            return false;
    }
    splice_replace(target->splice, own->part, g_steal_pointer(&entities));
    return true;
}

/* Clients and OpenSSL verify a signature only at the top of a message. */
static bool can_stand_alone(const Merge *merge, const Content *content)
{
    const MimePart *mail = merge->mail;
    const MailBody *own = merge->bodies->len == 1 ? merge->bodies->pdata[0] : NULL;

    if ((content->signed_mail == NULL && content->smime_object == NULL) ||
        merge->part->parent != mail)
        return false;
    if (mail->children->len == 1)
        return true;
    if (mail->children->len > 2 || own == NULL || own->part->kind != MIME_PART_LEAF)
        return false;
    if (is_blank(own) || content->signed_mail == NULL)
        return is_blank(own);
    g_autoptr(Merge) inside = import_merge_new(content->signed_mail);

    return import_merge_mail_has(inside, own->text);
}

static void replace_mail(const PlaceTarget *target, Content *content, Entity *kept)
{
    GPtrArray *entities = entity_list_new();

    content_show_notice(content);
    g_ptr_array_add(entities, render_content(content, kept));
    splice_replace(target->splice, target->merge->mail, entities);
}

static bool needs_text_part(const PlaceTarget *target, const Content *content)
{
    return target->merge->bodies->len == 0 && content->signed_mail == NULL &&
           content->smime_object == NULL && !splice_touches(target->splice, target->merge->mail);
}

/* The last of the TNEF's sibling alternatives that a client could show, or NULL. */
static const MailBody *shown_sibling(const PlaceTarget *target)
{
    const GPtrArray *bodies = target->merge->bodies;

    for (guint i = bodies->len; i-- > 0;) {
        const MailBody *own = bodies->pdata[i];

        if (own->part->parent == target->merge->part->parent)
            return splice_touches(target->splice, own->part) ? NULL : own;
    }
    return NULL;
}

/* Only the last alternative is shown, so that one gets both the mail's body and `entities`. */
static void replace_alternative(const PlaceTarget *target, GPtrArray *entities)
{
    const MimePart *part = target->merge->part;
    const MailBody *shown = entities->len > 0 ? shown_sibling(target) : NULL;
    GPtrArray *passed_over = entity_list_new();

    if (shown != NULL && shown->replaced)
        g_ptr_array_add(passed_over, entity_of_part(shown->part));
    else if (shown != NULL)
        g_ptr_array_insert(entities, 0, entity_of_part(shown->part));
    if (shown != NULL && shown->part->start > part->start) {
        splice_replace(target->splice, part, passed_over);
        part = shown->part;
    } else {
        g_ptr_array_unref(passed_over);
    }
    splice_replace(target->splice, part, entities);
}

static bool replace_part(const PlaceTarget *target, const MergeResult *result, Content *content,
                         bool keep)
{
    const MimePart *part = target->merge->part;
    const bool needs_text = needs_text_part(target, content);
    const bool joined = join_own_body(target, result, content, keep);
    g_autoptr(GPtrArray) entities = new_attachments(target->existing, content);

    content_show_notice(content);
    if (content->body.text == NULL && content->calendar != NULL && !needs_text)
        g_ptr_array_insert(entities, 0, render_calendar(content));
    else if (render_has_body(content) || (needs_text && entities->len > 0))
        g_ptr_array_insert(entities, 0, render_body(content));
    if (keep && entities->len == 0)
        return joined;
    if (keep)
        g_ptr_array_add(entities, entity_of_part(part));
    if (mime_part_is_alternative(part))
        replace_alternative(target, g_steal_pointer(&entities));
    else
        splice_replace(target->splice, part, g_steal_pointer(&entities));
    return true;
}

bool place_content(const PlaceTarget *target, GBytes *stream, Content *content, bool keep)
{
    Merge *merge = target->merge;

    if (merge->part == merge->mail) {
        if (keep && content_is_empty(content))
            return false;
        replace_mail(target, content,
                     keep ? render_kept_tnef(stream, charset_name(merge->part->codepage)) : NULL);
        return true;
    }
    if (!keep && can_stand_alone(merge, content)) {
        replace_mail(target, content, NULL);
        return true;
    }
    if (import_merge_mail_has(merge, content->notice))
        g_clear_pointer(&content->notice, g_free);
    g_auto(MergeResult) result = import_merge_body(merge, &content->body);

    if (result.choice == MERGE_MAIL_BODY)
        content_mark_cited(content, NULL);
    drop_existing_files(target->existing, content);
    if (content->calendar != NULL &&
        existing_has_calendar(target->existing, content->calendar->data))
        content_drop_calendar(content);
    return replace_part(target, &result, content, keep);
}
