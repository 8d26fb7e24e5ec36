/* Plain text with a uuencoded WINMAIL.DAT, as mail was sent before MIME. See private.h. */

#include <string.h>

#include "charset/charset.h"
#include "export/private.h"
#include "import/locate.h"
#include "tnef/tnef.h"
#include "util/text.h"

static bool holds_tnef(const GPtrArray *blocks)
{
    for (guint i = 0; i < blocks->len; i++) {
        if (tnef_has_signature(((const UuBlock *)blocks->pdata[i])->data))
            return true;
    }
    return false;
}

Uuencoded *uuencoded_split(GBytes *text)
{
    g_autoptr(GPtrArray) blocks = import_find_uuencoded(text);

    if (!holds_tnef(blocks))
        return NULL;
    g_autoptr(GBytes) left = import_text_around(text, blocks);
    g_autoptr(GPtrArray) joined = import_find_uuencoded(left);
    size_t size;
    const char *rest = g_bytes_get_data(left, &size);

    /* Neither is text that any mailer wrote, and it could not be split without loss. */
    if (holds_tnef(joined) || (size > 0 && memchr(rest, '\0', size) != NULL))
        return NULL;
    Uuencoded *found = g_new(Uuencoded, 1);

    *found = (Uuencoded){g_strndup(size > 0 ? rest : "", size), g_steal_pointer(&blocks)};
    return found;
}

void uuencoded_free(Uuencoded *found)
{
    if (found == NULL)
        return;
    g_free(found->text);
    g_ptr_array_unref(found->blocks);
    g_free(found);
}

/* The scanner gives no code page for a charset that we do not know, but a reader may know it. */
static bool is_labelled(const MimePart *part)
{
    if (part->codepage != CODEPAGE_UNKNOWN)
        return true;
    g_autofree char *charset = mime_header_parameter(part, "Content-Type", "charset");

    return charset != NULL;
}

/* Labelled text keeps its bytes and its label, which may also say format=flowed. */
static Entity *text_entity(const char *text, const MimePart *part)
{
    if (!is_labelled(part)) {
        g_autofree char *decoded = charset_decode(CODEPAGE_UNKNOWN, text, strlen(text));

        return entity_of_utf8("text/plain", decoded);
    }
    g_autofree char *type = mime_header_value(part, "Content-Type");
    GPtrArray *fields = compose_fields_new();

    compose_ascii(fields, "Content-Type", type);
    return entity_of_text(fields, text);
}

GPtrArray *uuencoded_entities(const Uuencoded *found, const MimePart *part)
{
    GPtrArray *entities = entity_list_new();

    g_ptr_array_add(entities, text_entity(found->text, part));
    for (guint i = 0; i < found->blocks->len; i++) {
        const UuBlock *block = found->blocks->pdata[i];

        if (tnef_has_signature(block->data)) {
            g_ptr_array_add(entities, render_kept_tnef(block->data, NULL));
            continue;
        }
        ContentFile *file = content_file_new(block->name, NULL, block->data, i + 1);

        g_ptr_array_add(entities, render_file(file));
        content_file_free(file);
    }
    return entities;
}
