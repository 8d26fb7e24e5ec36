/* S/MIME messages, whose one attachment is the real mail (MS-OXOSMIME). See content-private.h. */
#include <string.h>

#include "export/content-private.h"
#include "util/text.h"

#define PKCS "\x2A\x86\x48\x86\xF7\x0D\x01"

enum {
    DER_SEQUENCE = 0x30,
    /* The content type is the first member of the outermost sequence. */
    CONTENT_TYPE_WINDOW = 24
};

static bool has_smime_class(const MapiMessage *message)
{
    g_autofree char *name = g_ascii_strdown(mapi_message_class(message), -1);

    return strstr(name, ".smime") != NULL;
}

/* The type of a CMS object, static, or NULL if `data` is none. */
static const char *cms_type(GBytes *data)
{
    static const struct {
        const char *oid;
        const char *type;
    } kinds[] = {
        {PKCS "\x07\x02", "application/pkcs7-mime; smime-type=signed-data"},
        {PKCS "\x07\x03", "application/pkcs7-mime; smime-type=enveloped-data"},
        {PKCS "\x09\x10\x01\x17", "application/pkcs7-mime; smime-type=authEnveloped-data"},
        {PKCS "\x09\x10\x01\x09", "application/pkcs7-mime; smime-type=compressed-data"},
    };
    size_t size;
    const uint8_t *bytes = g_bytes_get_data(data, &size);

    for (size_t i = 0; size > 0 && bytes[0] == DER_SEQUENCE && i < G_N_ELEMENTS(kinds); i++) {
        if (memmem(bytes, MIN(size, (size_t)CONTENT_TYPE_WINDOW), kinds[i].oid,
                   strlen(kinds[i].oid)) != NULL)
            return kinds[i].type;
    }
    return NULL;
}

/* It is written as it stands, so it must not be able to end a multipart around it. */
static bool holds_boundary(const ContentJob *job, GBytes *data)
{
    size_t size;
    const void *bytes = g_bytes_get_data(data, &size);

    for (guint i = 0; job->boundaries != NULL && i < job->boundaries->len; i++) {
        g_autofree char *line = g_strconcat("\n--", (char *)job->boundaries->pdata[i], NULL);

        if (memmem(bytes, size, line, strlen(line)) != NULL)
            return true;
    }
    return false;
}

static bool is_secured_type(const char *type)
{
    return text_equal(type, "multipart/signed") || text_equal(type, "multipart/encrypted") ||
           text_equal(type, "application/pkcs7-mime") ||
           text_equal(type, "application/x-pkcs7-mime");
}

bool content_add_smime(ContentBuilder *builder)
{
    const GPtrArray *attachments = builder->message->attachments;
    Content *content = builder->content;

    if (attachments->len != 1 || !has_smime_class(builder->message))
        return false;
    const MapiAttachment *attachment = attachments->pdata[0];
    GBytes *data = mapi_get_binary(attachment->props, PID_ATTACH_DATA);

    if (data == NULL || g_bytes_get_size(data) == 0)
        return false;
    const char *type = cms_type(data);

    if (type != NULL) {
        content->smime_object = content_file_new("smime.p7m", NULL, data, 0);
        g_free(content->smime_object->type);
        content->smime_object->type = g_strdup(type);
        return true;
    }
    g_autoptr(MimePart) entity = mime_scan(data, NULL);

    if (entity == NULL || !is_secured_type(entity->type) || holds_boundary(builder->job, data))
        return false;
    content->signed_mail = g_steal_pointer(&entity);
    return true;
}
