/* See place.h. */
#include "export/place.h"

#include "export/render.h"
#include "import/body.h"
#include "import/locate.h"
#include "util/text.h"

static bool has_file(Existing *existing, const Content *content, const ContentFile *file)
{
    if (file == content->item && file->method != NULL)
        return existing_has_calendar(existing, file->data);
    g_autoptr(Entity) entity = render_file(file);

    return existing_has_entity(existing, entity) ||
           (file->data != NULL &&
            existing_has_file(existing, file->name, file->dataless ? NULL : file->data));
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
    const bool tnef_stays = keep || target->tnef_parts->len > 1;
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
    g_autoptr(Merge) inside = import_merge_new(content->signed_mail, NULL, NULL);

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
