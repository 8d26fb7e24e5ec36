/* Content as MIME, in the tree that mail clients expect. See private.h. */
#include "export/private.h"

#include <string.h>

#include "import/import.h"
#include "util/text.h"

static void add_date(GPtrArray *fields, const char *parameter, int64_t unix_time)
{
    g_autofree char *date = unix_time != 0 ? compose_date_text(unix_time) : NULL;

    compose_parameter(fields, parameter, date);
}

static GPtrArray *file_fields(const ContentFile *file)
{
    GPtrArray *fields = compose_fields_new();

    compose_ascii(fields, "Content-Type", file->type);
    compose_parameter(fields, "charset", file->charset);
    compose_parameter(fields, "method", file->method);
    compose_parameter(fields, "name", file->name);
    compose_verbatim(fields, "Content-Disposition", file->cited ? "inline" : "attachment");
    compose_parameter(fields, "filename", file->name);
    add_date(fields, "creation-date", file->created);
    add_date(fields, "modification-date", file->modified);
    if (file->content_id != NULL) {
        g_autofree char *id = g_strconcat("<", file->content_id, ">", NULL);

        compose_ids(fields, "Content-ID", id);
    }
    if (file->cited)
        compose_ascii(fields, "Content-Location", file->location);
    return fields;
}

Entity *render_file(const ContentFile *file)
{
    if (file->message == NULL)
        return entity_of_data(file_fields(file), file->data);
    Entity *mail = render_content(file->message, NULL);

    return entity_of_message(file_fields(file), render_with_headers(mail, file->message->headers));
}

Entity *render_kept_tnef(GBytes *stream, const char *charset)
{
    char name[] = "winmail.dat";
    char type[] = IMPORT_TNEF_TYPE;
    const ContentFile file = {.name = name, .type = type, .charset = charset, .data = stream};

    return render_file(&file);
}

Entity *render_text(const Content *content)
{
    return entity_of_utf8("text/plain", content->body.text != NULL ? content->body.text : "");
}

Entity *render_related(const Content *content, Entity *html, const char *type)
{
    GPtrArray *related = entity_list_new();

    g_ptr_array_add(related, html);
    for (guint i = 0; i < content->files->len; i++) {
        const ContentFile *file = content->files->pdata[i];

        if (file->cited)
            g_ptr_array_add(related, render_file(file));
    }
    g_autofree char *with_root = g_strdup_printf("multipart/related; type=\"%s\"", type);

    return entity_of_children(with_root, related);
}

/* With a file name, clients would offer it for download instead of showing the invitation. */
Entity *render_calendar(const Content *content)
{
    const ContentFile *calendar = content->calendar;
    GPtrArray *fields = compose_fields_new();

    compose_verbatim(fields, "Content-Type", calendar->type);
    compose_parameter(fields, "charset", calendar->charset);
    compose_parameter(fields, "method", calendar->method);
    return entity_of_data(fields, calendar->data);
}

bool render_has_body(const Content *content)
{
    return content->body.text != NULL || content->calendar != NULL;
}

/* Thunderbird shows HTML beside a calendar only if the two are alternatives of each other. */
Entity *render_alternatives(const Content *content, GPtrArray *forms)
{
    const bool is_invitation = content->calendar != NULL;

    if (content->body.html != NULL) {
        Entity *html = entity_of_utf8("text/html", content->body.html);

        g_ptr_array_add(forms, is_invitation ? html : render_related(content, html, "text/html"));
    }
    if (is_invitation)
        g_ptr_array_add(forms, render_calendar(content));
    Entity *body = entity_of_children("multipart/alternative", forms);

    return is_invitation ? render_related(content, body, "multipart/alternative") : body;
}

Entity *render_body(const Content *content)
{
    GPtrArray *forms = entity_list_new();

    g_ptr_array_add(forms, render_text(content));
    return render_alternatives(content, forms);
}

void render_attachments(GPtrArray *entities, const Content *content)
{
    if (content->signed_mail != NULL)
        g_ptr_array_add(entities, entity_of_signed(content->signed_mail));
    if (content->smime_object != NULL)
        g_ptr_array_add(entities, render_file(content->smime_object));
    for (guint i = 0; i < content->files->len; i++) {
        const ContentFile *file = content->files->pdata[i];

        if (!file->cited)
            g_ptr_array_add(entities, render_file(file));
    }
    for (guint i = 0; i < content->nested->len; i++) {
        if (render_has_body(content->nested->pdata[i]))
            g_ptr_array_add(entities, render_body(content->nested->pdata[i]));
        render_attachments(entities, content->nested->pdata[i]);
    }
}

/* Whether the attachments bring a body, before which an empty text would only be in the way. */
static bool has_other_body(const Content *content)
{
    return content->signed_mail != NULL || content->smime_object != NULL ||
           (content->files->len == 0 && content->nested->len > 0 &&
            render_has_body(content->nested->pdata[0]));
}

Entity *render_content(const Content *content, Entity *kept)
{
    GPtrArray *entities = entity_list_new();

    if (render_has_body(content) || !has_other_body(content))
        g_ptr_array_add(entities, render_body(content));
    render_attachments(entities, content);
    if (kept != NULL)
        g_ptr_array_add(entities, kept);
    return entity_of_children("multipart/mixed", entities);
}

Entity *render_with_headers(Entity *entity, const GPtrArray *headers)
{
    GPtrArray *fields = compose_fields_new();

    for (guint i = 0; i < headers->len; i++) {
        const MimeField *field = headers->pdata[i];

        compose_verbatim(fields, field->name, field->value);
    }
    compose_verbatim(fields, "MIME-Version", "1.0");
    g_ptr_array_extend_and_steal(fields, entity->fields);
    entity->fields = fields;
    return entity;
}

Rope *render_mail(Entity *mail)
{
    Rope *out = rope_new();

    compose_write(out, mail->fields, "\r\n");
    rope_append_text(out, "\r\n");
    entity_write_last_body(out, mail, "\r\n");
    entity_free(mail);
    return out;
}
