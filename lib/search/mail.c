/* All the text of one mail. See match.h. */
#include <string.h>

#include "calendar/calendar.h"
#include "charset/charset.h"
#include "html/html.h"
#include "import/body.h"
#include "import/locate.h"
#include "mailbox/mbox.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "ole/ole.h"
#include "original/original.h"
#include "rtf/rtf.h"
#include "search/match.h"
#include "tnef/tnef.h"
#include "util/limit.h"
#include "util/text.h"

#define UNNAMED_FILE "attachment"
#define UNNAMED_MAIL "attached mail"
#define INLINE_FILE "inline file"

/* A mail, or a mail within it. */
typedef struct {
    const MailSink *sink;
    DocumentBudget *budget;
    size_t *mails; /* that have been opened in the whole record */
    const char *path;
    unsigned depth;
} Place;

static void read_mail(Place place, GBytes *mail, uint32_t codepage);
static void read_message(Place place, const MapiMessage *message);
static void read_part(Place place, const MimePart *part);
static void read_text(Place place, Field field, const char *text);

static bool reads_text(Place place)
{
    return place.sink->text != NULL;
}

/* `text` may be NULL. */
static void give(Place place, Field field, const char *text)
{
    if (text != NULL && reads_text(place))
        place.sink->text(field, place.path, text, place.sink->context);
}

static void give_party(G_GNUC_UNUSED Side side, const char *name, const char *address, void *place)
{
    give(*(Place *)place, FIELD_HEADER, name);
    give(*(Place *)place, FIELD_ADDRESS, address);
}

static void give_gap(Place place, DocumentGap cause)
{
    if (reads_text(place))
        place.sink->gap(place.path, cause, place.sink->context);
}

/* `error` is NULL if something was salvaged. */
static void give_failure(Place place, const GError *error)
{
    give_gap(place, limit_is_error(error) ? DOCUMENT_LIMIT : DOCUMENT_DAMAGED);
}

/* The next four are a DocumentSink, whose context is the Place of the mail with the file. */
static Place at_path(const void *around, const char *path)
{
    Place place = *(const Place *)around;

    place.path = path;
    return place;
}

static bool on_text(const char *path, const char *text, void *around)
{
    read_text(at_path(around, path), FIELD_BODY, text);
    return true;
}

static void on_name(const char *path, const char *name, void *around)
{
    give(at_path(around, path), FIELD_FILE_NAME, name);
}

static void on_gap(const char *path, DocumentGap cause, void *around)
{
    give_gap(at_path(around, path), cause);
}

static void on_mail(const char *path, GBytes *mail, void *around)
{
    size_t size;
    const char *data = g_bytes_get_data(mail, &size);
    const bool is_mbox = mbox_has_signature(data, size);

    for (size_t start = 0, end; start < size; start = end) {
        end = is_mbox ? start + mbox_entry_size(data + start, size - start, true) : size;
        g_autoptr(GBytes) one = g_bytes_new_from_bytes(mail, start, end - start);

        read_mail(at_path(around, path), one, CODEPAGE_UNKNOWN);
    }
}

/* What is signed is the mail itself, and no attachment. */
static void on_signed_mail(G_GNUC_UNUSED const char *path, GBytes *mail, void *around)
{
    read_mail(*(const Place *)around, mail, CODEPAGE_UNKNOWN);
}

/* The caller frees the result. */
static char *path_within(Place place, const char *name)
{
    return place.path != NULL ? g_strconcat(place.path, "/", name, NULL) : g_strdup(name);
}

/* Gives an attachment's name, if it has one, and returns its path. The caller frees that. */
static char *name_file(Place place, const char *name, const char *fallback)
{
    const char *shown = text_is_blank(name) ? fallback : name;
    char *path = path_within(place, shown);

    if (place.path == NULL && place.sink->files != NULL)
        g_ptr_array_add(place.sink->files, g_strdup(shown));
    give(at_path(&place, path), FIELD_FILE_NAME, name);
    return path;
}

static void read_document(Place place, const char *path, const char *name, const char *type,
                          uint32_t codepage, GBytes *data)
{
    const DocumentSink sink = {.text = on_text,
                               .name = on_name,
                               .mail = text_equal(name, "smime.p7m") ? on_signed_mail : on_mail,
                               .gap = on_gap,
                               .context = &place,
                               .convert = place.sink->convert,
                               .budget = place.budget};

    if (reads_text(place))
        document_text(data, path, type, codepage, &sink);
}

static void read_file(Place place, const char *name, const char *type, uint32_t codepage,
                      GBytes *data)
{
    /* A winmail.dat is the mail's own content. */
    if (tnef_has_signature(data) && !import_is_named_msg(name, type)) {
        read_mail(place, data, codepage);
        return;
    }
    g_autofree char *path = name_file(place, name, UNNAMED_FILE);

    read_document(place, path, name, type, codepage, data);
}

static void read_object(Place place, const char *caption, GBytes *data)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(OleFile) file = ole_unwrap(data, CODEPAGE_UNKNOWN, NULL, &error);

    if (file == NULL)
        give_failure(place, error);
    else
        read_file(place, file->name != NULL ? file->name : caption, NULL, CODEPAGE_UNKNOWN,
                  file->data);
}

static void read_uuencoded(Place place, GBytes *text)
{
    size_t size;
    const void *data = g_bytes_get_data(text, &size);

    if (size == 0 || memmem(data, size, "begin ", strlen("begin ")) == NULL)
        return;
    g_autoptr(GPtrArray) blocks = import_find_uuencoded(text);

    for (guint i = 0; i < blocks->len; i++) {
        const UuBlock *block = blocks->pdata[i];
        g_autofree char *name = block->name != NULL ? text_one_line(block->name) : NULL;

        read_file(place, name, NULL, CODEPAGE_UNKNOWN, block->data);
    }
}

/* Any text may have blocks in it that hide words. Returns whether one may be uuencoded. */
static bool give_with_blocks(Place place, Field field, const char *text)
{
    if (text == NULL)
        return false;
    give(place, field, text);
    const DocumentBlocks blocks = document_find_blocks(text);

    if (blocks.encrypted)
        give_gap(place, DOCUMENT_ENCRYPTED);
    if (blocks.foreign)
        give_gap(place, DOCUMENT_UNKNOWN);
    return blocks.uuencoded;
}

/* Also reads the files that are uuencoded in it. `text` may be NULL. */
static void read_text(Place place, Field field, const char *text)
{
    if (!give_with_blocks(place, field, text))
        return;
    g_autoptr(GBytes) bytes = g_bytes_new(text, strlen(text));

    read_uuencoded(place, bytes);
}

/* Comments count as headers do, since templates are full of them. `html` may be NULL. */
static void read_html(Place place, const char *html)
{
    if (html == NULL)
        return;
    g_autoptr(GString) comments = g_string_new(NULL);
    g_autofree char *words = html_to_words(html, comments);
    g_autoptr(GPtrArray) files = html_inline_files(html);

    give_with_blocks(place, FIELD_BODY, words);
    if (comments->len > 0)
        give(place, FIELD_HEADER, comments->str);
    for (guint i = 0; files != NULL && i < files->len; i++) {
        g_autofree char *path = path_within(place, INLINE_FILE);

        read_document(place, path, NULL, NULL, CODEPAGE_UNKNOWN, files->pdata[i]);
    }
}

static void read_leaf(Place place, const MimePart *part)
{
    g_autoptr(GBytes) tnef = import_find_tnef(part);
    g_autoptr(GBytes) data = tnef != NULL ? g_bytes_ref(tnef) : mime_part_decode(part);
    /* A multipart whose boundary never comes is shown as it stands, and may hide encoded parts. */
    const bool is_broken = text_has_prefix(part->type, "multipart/");

    if (tnef != NULL || (!import_is_body_text(part) && !is_broken)) {
        g_autofree char *name = mime_header_filename(part);

        read_file(place, name, part->type,
                  tnef != NULL ? import_tnef_codepage(part) : part->codepage, data);
        return;
    }
    g_autofree char *text = reads_text(place) ? import_body_text(part, data) : NULL;

    if (text_equal(part->type, "text/html")) {
        read_html(place, text);
        return;
    }
    give_with_blocks(place, FIELD_BODY, text);
    read_uuencoded(place, data);
    if (is_broken && text != NULL && strcasestr(text, "Content-Transfer-Encoding:") != NULL)
        give_gap(place, DOCUMENT_DAMAGED);
}

static void read_root(Place place, const MimePart *root)
{
    g_autofree char *subject = mime_header_text(root, "Subject");

    give(place, FIELD_SUBJECT, subject);
    mail_parties((SearchedMail){.head = root}, give_party, &place);
    read_part(place, root);
}

/* The scanner bounds the depth of this recursion. */
static void read_part(Place place, const MimePart *part)
{
    if (part->kind == MIME_PART_LEAF) {
        read_leaf(place, part);
    } else if (part->kind == MIME_PART_MESSAGE) {
        g_autofree char *name = mime_header_filename(part);
        g_autofree char *path = name_file(place, name, UNNAMED_MAIL);

        read_root(at_path(&place, path), part->children->pdata[0]);
    } else {
        for (guint i = 0; i < part->children->len; i++)
            read_part(place, part->children->pdata[i]);
    }
}

static void scan_remarks(Place place, GBytes *mail);

/*
 * What stands around the contents of `part` and of all parts in it. No reader shows much of that,
 * and programs write some of it, so it all counts as headers do.
 */
static void read_remarks(Place place, const MimePart *part)
{
    g_autoptr(GString) remarks = g_string_new(NULL);
    g_autofree char *path = NULL;

    mime_part_append_remarks(remarks, part);
    if (remarks->len > 0)
        read_text(place, FIELD_HEADER, remarks->str);
    /* The other fragments are in other mails, and a file in base64 is cut among them. */
    if (strcmp(part->type, "message/partial") == 0)
        give_gap(place, DOCUMENT_DAMAGED);
    if (mime_part_is_mail(part)) {
        g_autofree char *name = mime_header_filename(part);

        place.path = path = path_within(place, name != NULL ? name : UNNAMED_MAIL);
    }
    if (path != NULL && part->kind == MIME_PART_LEAF) {
        g_autoptr(GBytes) mail = mime_part_decode(part);

        scan_remarks(place, mail);
    }
    for (guint i = 0; i < part->children->len; i++)
        read_remarks(place, part->children->pdata[i]);
}

static void scan_remarks(Place place, GBytes *mail)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MimePart) root =
        limit_check(LIMIT_EMBEDDING_DEPTH, ++place.depth, &error) ? mime_scan(mail, &error) : NULL;

    if (root != NULL)
        read_remarks(place, root);
    else
        give_failure(place, error);
}

/* The model has no place for most remarks. They are in the stored original, or in the headers. */
static void read_stored_remarks(Place place, const MapiMessage *message)
{
    const char *headers = mapi_get_text(message->props, PID_TRANSPORT_MESSAGE_HEADERS);
    const bool has_original = mapi_find(message->props, PID_STORED_ORIGINAL) != NULL;
    g_autoptr(GString) literals = g_string_new(NULL);
    const bool tells_all = !has_original || original_append_literals(literals, message);

    if (tells_all && !mime_may_have_remarks(headers != NULL ? headers : "", literals))
        return;
    g_autoptr(GBytes) source = original_outline(message);

    if (source == NULL && has_original)
        give_gap(place, DOCUMENT_DAMAGED);
    if (source == NULL && headers != NULL)
        source = g_bytes_new_static(headers, strlen(headers));
    if (source != NULL)
        scan_remarks(place, source);
}

static RtfPlacement on_rtf_object(RtfObjectKind kind, GBytes *data, void *place)
{
    if (kind == RTF_OBJECT_OLE)
        read_object(*(const Place *)place, NULL, data);
    else
        read_file(*(const Place *)place, NULL, NULL, CODEPAGE_UNKNOWN, data);
    return (RtfPlacement){0};
}

static void read_rtf_body(Place place, const MapiProps *props)
{
    const RtfRenderOptions options = {.place_object = on_rtf_object, .context = &place};
    g_autoptr(GError) error = NULL;
    g_auto(Body) body = {0};

    if (!import_body_read(&body, props, &options, NULL, &error) || body.damaged)
        give_failure(place, error);
    read_text(place, FIELD_BODY, body.text);
    read_html(place, body.html);
}

/* Any of the forms may say what the others do not. */
static void read_bodies(Place place, const MapiProps *props)
{
    const int64_t native = mapi_get_int(props, PID_NATIVE_BODY, 0);
    const uint32_t codepage = (uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, 0);
    g_autofree char *text =
        charset_resolve_escapes(g_strdup(mapi_get_text(props, PID_BODY)), codepage);
    GBytes *bytes = mapi_get_binary(props, PID_HTML);
    const size_t size = bytes != NULL ? g_bytes_get_size(bytes) : 0;
    g_autofree char *html = size > 0 ? html_decode(g_bytes_get_data(bytes, NULL), size, codepage,
                                                   mapi_ansi_codepage(props))
                                     : g_strdup(mapi_get_text(props, PID_HTML));

    read_html(place, html);
    read_text(place, FIELD_BODY, text);
    /* Beside native HTML, the RTF is only a copy of it. */
    if (mapi_find(props, PID_RTF_COMPRESSED) != NULL &&
        (native != NATIVE_BODY_HTML || html == NULL))
        read_rtf_body(place, props);
}

/* Whether it is read on its own, or is meant for programs. */
static bool is_no_field(const MapiKey *key)
{
    static const MapiKey *const keys[] = {PID_BODY,
                                          PID_HTML,
                                          PID_TRANSPORT_MESSAGE_HEADERS,
                                          PID_MESSAGE_CLASS,
                                          PID_CONTENT_CLASS,
                                          PID_APPOINTMENT_MESSAGE_CLASS,
                                          PID_CONTENT_TYPE,
                                          PID_IN_REPLY_TO_ID,
                                          PID_INTERNET_REFERENCES,
                                          PID_SENDER_ADDRESS_TYPE,
                                          PID_SENT_REPRESENTING_ADDRESS_TYPE,
                                          PID_RECEIVED_BY_ADDRESS_TYPE,
                                          PID_RECEIVED_REPRESENTING_ADDRESS_TYPE,
                                          PID_TIME_ZONE_DESCRIPTION};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        if (mapi_key_equal(key, keys[i]))
            return true;
    }
    return key->set != NULL && mapi_guid_equal(key->set, &PS_INTERNET_HEADERS);
}

/* A meeting, a contact, a task or a report has much of its text in properties. */
static void read_item_fields(Place place, const MapiProps *props)
{
    for (size_t i = 0; i < mapi_props_count(props); i++) {
        const MapiProp *prop = mapi_props_at(props, i);

        if (prop->type != MAPI_STRING || is_no_field(&prop->key))
            continue;
        for (size_t k = 0; k < prop->count; k++) {
            const char *value = prop->values[k].string;
            const bool is_address = strchr(value, '@') != NULL && strchr(value, ' ') == NULL;

            give(place, is_address ? FIELD_ADDRESS : FIELD_HEADER, value);
        }
    }
}

/* What Outlook lets people write on an ordinary mail. The topic outlasts a change of subject. */
static void read_note_fields(Place place, const MapiProps *props, const char *subject)
{
    static const MapiKey *const keys[] = {PID_KEYWORDS, PID_FLAG_REQUEST, PID_VERB_RESPONSE,
                                          PID_CONVERSATION_TOPIC, PID_ORIGINAL_SUBJECT};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const MapiProp *prop = mapi_find(props, keys[i]);

        for (size_t k = 0; prop != NULL && prop->type == MAPI_STRING && k < prop->count; k++) {
            if (subject == NULL || !g_str_has_suffix(subject, prop->values[k].string))
                give(place, FIELD_HEADER, prop->values[k].string);
        }
    }
}

static void read_attachment(Place place, const MapiAttachment *attachment)
{
    const MapiProps *props = attachment->props;
    const char *name = mapi_attachment_name(attachment);
    const char *type = mapi_get_text(props, PID_ATTACH_MIME_TAG);
    GBytes *object = mapi_get_object(props, PID_ATTACH_DATA);
    GBytes *data = object != NULL ? object : mapi_get_binary(props, PID_ATTACH_DATA);

    if (attachment->embedded != NULL && text_equal(type, "application/ms-tnef")) {
        read_message(place, attachment->embedded);
    } else if (attachment->embedded != NULL || data == NULL) {
        g_autofree char *path = name_file(place, name, UNNAMED_MAIL);

        give(at_path(&place, path), FIELD_BODY, mapi_get_text(props, PID_ATTACH_LONG_PATHNAME));
        if (attachment->embedded != NULL)
            read_message(at_path(&place, path), attachment->embedded);
    } else if (object != NULL || mapi_get_int(props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_OLE) {
        read_object(place, name, data);
    } else if (text_equal(type, "multipart/signed")) {
        read_mail(place, data, CODEPAGE_UNKNOWN);
    } else {
        g_autoptr(OleFile) fork =
            mapi_find(props, PID_ATTACH_ENCODING) != NULL ? ole_unwrap_macbinary(data) : NULL;

        read_file(place, name, type,
                  charset_codepage(mapi_get_text(props, PID_TEXT_ATTACHMENT_CHARSET)),
                  fork != NULL ? fork->data : data);
    }
}

/* The readers of TNEF and .msg bound the depth of this recursion. */
static void read_message(Place place, const MapiMessage *message)
{
    if (reads_text(place)) {
        g_autofree char *subject = mapi_message_subject(message);
        g_autofree char *notice = calendar_notice(message);

        give(place, FIELD_SUBJECT, subject);
        mail_parties((SearchedMail){.message = message}, give_party, &place);
        give(place, FIELD_BODY, notice);
        read_bodies(place, message->props);
        if (mapi_message_is(message, "IPM.Note"))
            read_note_fields(place, message->props, subject);
        else
            read_item_fields(place, message->props);
    }
    for (guint i = 0; i < message->attachments->len; i++)
        read_attachment(place, message->attachments->pdata[i]);
    if (reads_text(place))
        read_stored_remarks(place, message);
}

static void read_mime(Place place, GBytes *mail)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MimePart) root = mime_scan(mail, &error);

    if (root != NULL) {
        read_root(place, root);
        if (reads_text(place))
            read_remarks(place, root);
        return;
    }
    g_autofree char *source =
        charset_decode(CODEPAGE_UNKNOWN, g_bytes_get_data(mail, NULL), g_bytes_get_size(mail));

    give(place, FIELD_BODY, source);
    give_failure(place, error);
}

/* Mail, a .msg, or TNEF, to which the mail around it may give a code page. */
static void read_mail(Place place, GBytes *mail, uint32_t codepage)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MapiMessage) message = NULL;
    g_autoptr(GPtrArray) losses = g_ptr_array_new_with_free_func(g_free);
    bool damaged = false;

    if (!limit_check(LIMIT_EMBEDDING_DEPTH, ++place.depth, NULL) ||
        !limit_check(LIMIT_ATTACHMENTS, ++*place.mails, NULL)) {
        give_gap(place, DOCUMENT_LIMIT);
        return;
    }
    if (tnef_has_signature(mail))
        message = tnef_read(mail, codepage, &damaged, NULL, &error);
    else if (msg_has_signature(mail))
        message = msg_read(mail, losses, &error);
    else
        read_mime(place, mail);
    if (message != NULL)
        read_message(place, message);
    if (damaged || losses->len > 0 || error != NULL)
        give_failure(place, error);
}

void mail_read(SearchedMail mail, const MailSink *sink)
{
    DocumentBudget budget = {0};
    size_t mails = 0;
    const Place place = {.sink = sink, .budget = &budget, .mails = &mails};

    if (mail.head != NULL)
        read_mail(place, mail.head->source, CODEPAGE_UNKNOWN);
    else
        read_message(place, mail.message);
}
