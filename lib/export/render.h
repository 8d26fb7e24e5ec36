/* Content as MIME, in the tree that mail clients expect. The caller owns every result. */
#ifndef EXPORT_RENDER_H
#define EXPORT_RENDER_H

#include "export/content.h"
#include "mime/entity.h"

Entity *render_file(const ContentFile *file);
/* A winmail.dat. `charset` is the label that it had, or NULL. */
Entity *render_kept_tnef(GBytes *stream, const char *charset);

Entity *render_text(const Content *content);
/* Takes over `html`, a body of that `type`, and puts the cited pictures with it. */
Entity *render_related(const Content *content, Entity *html, const char *type);
Entity *render_calendar(const Content *content);
/* Takes over `forms`, the plainer forms of the body, and adds the HTML and the calendar. */
Entity *render_alternatives(const Content *content, GPtrArray *forms);
/* The text, which may be empty, with its alternatives. */
Entity *render_body(const Content *content);
/* Whether render_body would show anything. */
bool render_has_body(const Content *content);

/* Appends what follows the body: files that are not cited, S/MIME, and nested TNEF's content. */
void render_attachments(GPtrArray *entities, const Content *content);

/* The body and the attachments in one entity, followed by `kept`, which is taken over or NULL. */
Entity *render_content(const Content *content, Entity *kept);
/* Puts a copy of `headers`, and MIME-Version, before the entity's own. Returns `entity`. */
Entity *render_with_headers(Entity *entity, const GPtrArray *headers);
/* Takes over `mail`. Lines end in CRLF. */
Rope *render_mail(Entity *mail);

#endif
