/* See merge.h. */
#include "rewrite/merge.h"

#include "base/charset.h"
#include "base/text.h"
#include "find-tnef/locate.h"
#include "html/html.h"
#include "to-mime/render.h"

/* The body that the mail has beside its TNEF. */
typedef struct {
    const MimePart *part; /* NULL if there is none that could take alternatives */
    char *html;           /* empty if it has none */
    char *text;           /* of the HTML, if it has no other */
} OwnBody;

static void own_body_clear(OwnBody *own)
{
    g_free(own->html);
    g_free(own->text);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(OwnBody, own_body_clear)

static bool holds_tnef(const MergeTarget *target, const MimePart *part)
{
    for (guint i = 0; i < target->tnef_parts->len; i++) {
        for (const MimePart *at = target->tnef_parts->pdata[i]; at != NULL; at = at->parent) {
            if (at == part)
                return true;
        }
    }
    return false;
}

static const MimePart *find_body(const MergeTarget *target, const MimePart *part)
{
    const MimePart *body = NULL;

    if (!text_equal(part->type, "multipart/mixed")) {
        const bool is_body = text_equal(part->type, "multipart/alternative") ||
                             text_equal(part->type, "multipart/related") ||
                             locate_is_body_text(part);

        return is_body && !holds_tnef(target, part) ? part : NULL;
    }
    for (guint i = 0; body == NULL && i < part->children->len; i++)
        body = find_body(target, part->children->pdata[i]);
    return body;
}

static OwnBody own_body(const MergeTarget *target)
{
    OwnBody own = {.part = find_body(target, target->mail)};

    /* An earlier TNEF part may have taken it. */
    if (own.part == NULL || splice_touches(target->splice, own.part))
        return (OwnBody){0};
    own.html = shown_source(own.part, SHOWN_HTML);
    own.text = shown_source(own.part, SHOWN_PLAIN);
    if (text_is_blank(own.text) && *own.html != '\0') {
        g_free(own.text);
        own.text = html_to_text(own.html);
    }
    return own;
}

static bool is_blank(const OwnBody *own)
{
    return own->part->kind == MIME_PART_LEAF && *own->html == '\0' && text_is_blank(own->text);
}

/* Mailers that uuencode send each file by itself, and only its description in the TNEF. */
static void drop_files_sent_apart(const MergeTarget *target, Content *content)
{
    for (guint i = content->files->len; i-- > 0;) {
        const ContentFile *file = content->files->pdata[i];

        if (file->dataless && shown_has_file_named(target->shown, file->name))
            g_ptr_array_remove_index(content->files, i);
    }
}

static bool is_only_notice(const Content *content)
{
    return content->notice_length > 0 && content->body.html == NULL && content->body.text != NULL &&
           text_is_blank(content->body.text + content->notice_length);
}

static void drop_text_after_notice(Shown *shown, Content *content)
{
    if (content->notice_length > 0 && content->body.html == NULL &&
        shown_has_text(shown, SHOWN_PLAIN, content->body.text + content->notice_length))
        content->body.text[content->notice_length] = '\0';
}

static bool is_body_shown(Shown *shown, const Content *content)
{
    if (content->body.html == NULL)
        return content->body.text == NULL || shown_has_text(shown, SHOWN_PLAIN, content->body.text);
    if (!shown_has_kind(shown, SHOWN_HTML))
        return false;
    g_autofree char *text = html_to_text(content->body.html);

    return shown_has_text(shown, SHOWN_HTML, text);
}

static bool is_rest_shown(Shown *shown, const Content *content)
{
    g_autoptr(GPtrArray) entities = entity_list_new();

    if (content->calendar != NULL && !shown_has_calendar(shown, content->calendar->data))
        return false;
    render_attachments(entities, content);
    for (guint i = 0; i < entities->len; i++) {
        if (!shown_has_entity(shown, entities->pdata[i]))
            return false;
    }
    return true;
}

/*
 * Clients show one alternative only, so two bodies become alternatives only if they are the same
 * message. They are not when someone attaches a winmail.dat to a mail of their own.
 */
static bool is_same_message(const MergeTarget *target, const OwnBody *own, const Content *content,
                            ShownOverlap overlap)
{
    g_autofree char *correlator = mime_header_value(target->mail, "X-MS-TNEF-Correlator");

    if (content->body.text == NULL)
        return true;
    /* A long text has most of the words of any short note. Lost characters keep their places. */
    const bool is_note = text_is_blank(correlator) && overlap.leading < overlap.words &&
                         g_utf8_strlen(own->text, -1) * 3 <
                             g_utf8_strlen(content->body.text + content->notice_length, -1);

    if (overlap.shared * 2 >= overlap.words && !is_note)
        return true;
    if (overlap.shared > 0 && overlap.shared * 4 >= overlap.other_words * 3)
        return true;
    return content->body.html != NULL && !text_is_blank(correlator) && target->tnef_parts->len == 1;
}

/* Moves the notice out of the text, into a part of its own. */
static Entity *take_notice(Content *content)
{
    g_autofree char *text = content->body.text;
    char *rest = text + content->notice_length;

    content->body.text = text_is_blank(rest) ? NULL : g_strdup(rest + strspn(rest, "\n"));
    content->notice_length = 0;
    *rest = '\0';
    return entity_of_utf8("text/plain", text);
}

/* Least rich first. */
static Entity *join_bodies(const OwnBody *own, Content *content, ShownOverlap overlap,
                           bool drop_own)
{
    /* Only the last text is shown, and the mail's own lacks the notice. */
    const bool has_notice = content->notice_length > 0 && content->body.html != NULL;
    const bool text_first = *own->html != '\0' && !has_notice;
    const bool needs_text =
        drop_own || has_notice ||
        (content->body.text != NULL &&
         (content->body.html == NULL || text_equal(own->part->type, "text/html") ||
          overlap.shared * 2 < overlap.other_words));
    GPtrArray *alternatives = entity_list_new();

    if (needs_text && text_first)
        g_ptr_array_add(alternatives, render_text(content));
    if (content->body.html == NULL && content_mark_cited(content, own->html))
        g_ptr_array_add(alternatives,
                        render_related(content, entity_of_part(own->part), own->part->type));
    else if (!drop_own)
        g_ptr_array_add(alternatives, entity_of_part(own->part));
    if (needs_text && !text_first)
        g_ptr_array_add(alternatives, render_text(content));
    if (content->body.html != NULL)
        g_ptr_array_add(alternatives, render_html(content));
    if (content->calendar != NULL)
        g_ptr_array_add(alternatives, render_calendar(content));
    return entity_of_children("multipart/alternative", alternatives);
}

/* Returns whether the mail's own body could take in the content's. */
static bool merge_bodies(const MergeTarget *target, const OwnBody *own, Content *content, bool keep)
{
    const ShownOverlap overlap =
        content->body.text != NULL
            ? shown_overlap(own->text, content->body.text + content->notice_length)
            : (ShownOverlap){0};
    /* A blank part's charset still tells how to read any TNEF that stays. */
    const bool drop_own =
        is_blank(own) && content->body.text != NULL &&
        ((!keep && target->tnef_parts->len == 1) || locate_codepage(own->part) == CODEPAGE_UNKNOWN);
    const bool only_notice = is_only_notice(content) && !is_blank(own);
    g_autoptr(GPtrArray) entities = entity_list_new();

    /* Programs that read bounces expect the mail's own text first. */
    if (only_notice ? content->is_report : !is_same_message(target, own, content, overlap))
        return false;
    /* The mail's HTML would hide a notice that is only in the text. */
    if (only_notice || (content->notice_length > 0 && !content->is_report &&
                        content->body.html == NULL && *own->html != '\0'))
        g_ptr_array_add(entities, take_notice(content));
    Entity *joined = join_bodies(own, content, overlap, drop_own);

    g_ptr_array_add(entities, joined);
    if (entities->len > 1 || joined->kind != ENTITY_COPY)
        splice_replace(target->splice, own->part, g_steal_pointer(&entities));
    return true;
}

/* Clients and OpenSSL verify a signature only at the top of a message. */
static bool can_stand_alone(const MergeTarget *target, const MimePart *part, const OwnBody *own,
                            const Content *content)
{
    if ((content->signed_mail == NULL && content->sealed == NULL) || part->parent != target->mail)
        return false;
    if (target->mail->children->len == 1)
        return true;
    if (target->mail->children->len > 2 || own->part == NULL || own->part->parent != target->mail ||
        own->part->kind != MIME_PART_LEAF)
        return false;
    if (is_blank(own) || content->signed_mail == NULL)
        return is_blank(own);
    g_autoptr(Shown) inside = shown_new(content->signed_mail);

    return shown_has_text(inside, SHOWN_PLAIN, own->text) ||
           shown_has_text(inside, SHOWN_HTML, own->text);
}

static void replace_mail(const MergeTarget *target, const Content *content, Entity *kept)
{
    GPtrArray *entities = entity_list_new();

    g_ptr_array_add(entities, render_content(content, kept));
    splice_replace(target->splice, target->mail, entities);
}

static bool is_alternative(const MimePart *part)
{
    return part->parent != NULL && text_equal(part->parent->type, "multipart/alternative");
}

/* The last alternative hides its siblings, so without a body of its own it repeats the first. */
static Entity *body_for_alternative(const MergeTarget *target, const MimePart *part,
                                    const Content *content)
{
    const GPtrArray *siblings = part->parent->children;
    const MimePart *first = content->body.text == NULL && siblings->pdata[siblings->len - 1] == part
                                ? find_body(target, siblings->pdata[0])
                                : NULL;

    if (first == NULL || splice_touches(target->splice, first))
        return render_body(content);
    GPtrArray *alternatives = entity_list_new();

    g_ptr_array_add(alternatives, entity_of_part(first));
    if (content->calendar != NULL)
        g_ptr_array_add(alternatives, render_calendar(content));
    return entity_of_children("multipart/alternative", alternatives);
}

static bool needs_text_part(const MergeTarget *target, const Content *content)
{
    return find_body(target, target->mail) == NULL && content->signed_mail == NULL &&
           content->sealed == NULL && !shown_has_kind(target->shown, SHOWN_PLAIN) &&
           !splice_touches(target->splice, target->mail);
}

static void replace_part(const MergeTarget *target, const MimePart *part, Content *content,
                         bool keep)
{
    g_auto(OwnBody) own = own_body(target);

    if (!keep && can_stand_alone(target, part, &own, content)) {
        replace_mail(target, content, NULL);
        return;
    }
    GPtrArray *entities = entity_list_new();

    if (is_alternative(part))
        g_ptr_array_add(entities, body_for_alternative(target, part, content));
    else if ((own.part == NULL || !merge_bodies(target, &own, content, keep)) &&
             (render_has_body(content) || needs_text_part(target, content)))
        g_ptr_array_add(entities, render_body(content));
    render_attachments(entities, content);
    if (keep)
        g_ptr_array_add(entities, entity_of_part(part));
    splice_replace(target->splice, part, entities);
}

bool merge_tnef(const MergeTarget *target, const MimePart *part, GBytes *stream, Content *content,
                bool keep)
{
    drop_files_sent_apart(target, content);
    if (!is_alternative(part))
        drop_text_after_notice(target->shown, content);
    const bool body_shown = is_body_shown(target->shown, content);

    if (body_shown)
        content_mark_cited(content, NULL);
    const bool all_shown = body_shown && is_rest_shown(target->shown, content);

    if (all_shown && keep)
        return false;
    if (part == target->mail) {
        const char *charset = charset_name(part->codepage);

        replace_mail(target, content, keep ? render_kept_tnef(stream, charset) : NULL);
    } else if (all_shown) {
        splice_replace(target->splice, part, entity_list_new());
    } else {
        if (body_shown && !is_alternative(part)) {
            g_clear_pointer(&content->body.text, g_free);
            g_clear_pointer(&content->body.html, g_free);
            content->notice_length = 0;
        }
        replace_part(target, part, content, keep);
    }
    return true;
}
