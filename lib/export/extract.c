/* The bodies and attachments of any input, as files. Of a journal record, those of its original. */
#include <mailscribe/convert.h>
#include <string.h>

#include "charset/charset.h"
#include "export/private.h"
#include "import/import.h"
#include "journal/read.h"
#include "msg/msg.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/text.h"

#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

typedef struct {
    ContentJob job;
    GPtrArray *files; /* of MailscribeFile */
} Extraction;

static bool add_input(Extraction *extraction, GBytes *input, GError **error);

static void file_free(gpointer data)
{
    MailscribeFile *file = data;

    g_free(file->name);
    rope_free(file->content);
    g_free(file);
}

/* Takes over `content`. */
static void add(Extraction *extraction, const char *name, Rope *content, int64_t modified)
{
    MailscribeFile *file = g_new(MailscribeFile, 1);

    *file = (MailscribeFile){g_strdup(name), content, modified};
    g_ptr_array_add(extraction->files, file);
}

static void add_file(Extraction *extraction, const ContentFile *file)
{
    const Content *message = file->message;

    add(extraction, file->name,
        message != NULL
            ? render_mail(render_with_headers(render_content(message, NULL), message->headers))
            : rope_of_bytes(file->data),
        file->modified);
}

/* From the id of each cited picture to its file, unless another file has the same name. */
static GHashTable *picture_urls(const Content *content)
{
    GHashTable *urls = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    g_autoptr(GHashTable) names = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < content->files->len; i++) {
        const ContentFile *file = content->files->pdata[i];

        if (g_hash_table_add(names, file->name) && file->cited && file->content_id != NULL)
            g_hash_table_insert(urls, g_ascii_strdown(file->content_id, -1),
                                g_uri_escape_string(file->name, NULL, FALSE));
    }
    return urls;
}

static void add_bodies(Extraction *extraction, const Content *content)
{
    if (!text_is_blank(content->body.text)) {
        g_autofree char *text = text_with_newlines(content->body.text, "\n");
        Rope *file = rope_new();

        rope_append_text(file, text);
        add(extraction, "body.txt", file, 0);
    }
    if (content->body.html != NULL) {
        g_autoptr(GHashTable) urls = picture_urls(content);
        g_autofree char *html = content_replace_cids(content->body.html, urls);
        Rope *file = rope_new();

        /* A file has no header to name its charset in. */
        if (!text_is_ascii(html, strlen(html)))
            rope_append_text(file, BYTE_ORDER_MARK);
        rope_append_text(file, html);
        add(extraction, "body.html", file, 0);
    }
}

/* The entity itself, so that it can be verified, and then what it signs. */
static bool add_signed(Extraction *extraction, const MimePart *entity, GError **error)
{
    add(extraction, "smime.eml", rope_of_bytes(entity->source), 0);
    if (!text_equal(entity->type, "multipart/signed") || entity->children->len == 0)
        return true;
    const MimePart *part = entity->children->pdata[0];
    g_autoptr(GBytes) inside =
        g_bytes_new_from_bytes(part->source, part->start, part->end - part->start);

    return add_input(extraction, inside, error);
}

static bool add_content(Extraction *extraction, const Content *content, GError **error)
{
    add_bodies(extraction, content);
    if (content->calendar != NULL)
        add_file(extraction, content->calendar);
    if (content->smime_object != NULL)
        add_file(extraction, content->smime_object);
    for (guint i = 0; i < content->files->len; i++)
        add_file(extraction, content->files->pdata[i]);
    for (guint i = 0; i < content->nested->len; i++) {
        if (!add_content(extraction, content->nested->pdata[i], error))
            return false;
    }
    return content->signed_mail == NULL || add_signed(extraction, content->signed_mail, error);
}

static MapiMessage *read_message(ContentJob *job, GBytes *input, bool *damaged, GError **error)
{
    switch (mailscribe_detect(input)) {
    case MAILSCRIBE_FORMAT_TNEF:
        return content_read_tnef(job, input, CODEPAGE_UNKNOWN, damaged, error);
    case MAILSCRIBE_FORMAT_MSG:
        return msg_read(input, job->warnings, error);
    default:
        return import_content(input, job->warnings, error);
    }
}

static bool add_message(Extraction *extraction, GBytes *input, GError **error)
{
    ContentJob *job = &extraction->job;
    bool damaged = false;
    g_autoptr(MapiMessage) message = read_message(job, input, &damaged, error);
    g_autoptr(Content) content =
        message != NULL ? content_of_message(job, message, NULL, damaged, error) : NULL;

    return content != NULL && add_content(extraction, content, error);
}

/* Signed mail nests. */
static bool add_input(Extraction *extraction, GBytes *input, GError **error)
{
    const bool added = limit_check(LIMIT_EMBEDDING_DEPTH, ++extraction->job.depth, error) &&
                       add_message(extraction, input, error);

    extraction->job.depth--;
    return added;
}

static JournalRecord *read_record(GBytes *input, GPtrArray *warnings)
{
    g_autoptr(MimePart) mail =
        mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME ? mime_scan(input, NULL) : NULL;

    return mail != NULL ? journal_read(mail, warnings) : NULL;
}

GPtrArray *mailscribe_extract(GBytes *input, GPtrArray *warnings, GError **error)
{
    if (!GUARD(input != NULL, error) ||
        !limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(input), error))
        return NULL;
    g_autoptr(GPtrArray) files = g_ptr_array_new_with_free_func(file_free);
    g_autoptr(JournalRecord) record = read_record(input, warnings);
    Extraction extraction = {.job = {.warnings = warnings}, .files = files};

    if (record != NULL && (record->rfc822 != NULL || record->msg != NULL)) {
        if (record->envelope_text != NULL)
            add(&extraction, "envelope.txt", rope_of_bytes(record->envelope_text), 0);
        input = record->rfc822 != NULL ? record->rfc822 : record->msg;
    }
    g_autoptr(GBytes) message = mailscribe_undo_saving(input, NULL);

    return add_message(&extraction, message, error) ? g_steal_pointer(&files) : NULL;
}
