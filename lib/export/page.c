/* What one mail shows on its page, and the files beside that. See page.h. */
#include "export/page.h"

#include <string.h>

#include "calendar/parse.h"
#include "charset/charset.h"
#include "export/private.h"
#include "html/html.h"
#include "html/sanitize.h"
#include "import/import.h"
#include "mime/filetype.h"
#include "msg/msg.h"
#include "util/limit.h"

enum {
    /* Windows allows 260 for a whole path. */
    MAX_STEM_CHARACTERS = 50,
    MAX_EXTENSION_BYTES = 16
};

static const char picture_extensions[] = " bmp gif jpg png webp ";
/* Documents and media, which a viewer opens. Web pages, mail, programs and macros are not. */
static const char inert_extensions[] =
    " 7z avi avif bin bmp bz2 doc docx dwg emf flac gif gz heic ics jfif jpeg jpg m4a mov mp3 mp4 "
    "mpeg mpg odg odp ods odt ogg p7m p7s pdf png ppt pptx rar rtf tar tgz tif tiff txt vcf vsd "
    "vsdx wav webm webp wmf xls xlsx xz zip ";

typedef struct {
    ContentJob job;
    GPtrArray *files;  /* of PageFile */
    GHashTable *names; /* the set of their name_key */
    unsigned namesakes;
    unsigned bodies;
} Page;

/* One mail on the page: the record's own, or an attached one. */
typedef struct {
    Page *page;
    GString *attachments; /* the links to its files */
    GString *details;     /* what is folded away above the body */
    GString *body;
    GString *below; /* the attachments that can be shown */
    GError **error;
} Sheet;

static bool append_mail(Page *page, GString *html, GBytes *saved, GError **error);
static bool add_input(Sheet *sheet, GBytes *mail);

void page_append_text(GString *html, const char *text)
{
    g_autofree char *printable = text_printable(text != NULL ? text : "");

    html_append_escaped(html, printable);
}

void page_append_field(GString *html, const char *label, const char *text)
{
    if (text_is_blank(text))
        return;
    g_autofree char *line = text_one_line(text);

    g_string_append_printf(html, "<tr><th>%s<td><bdi>", label);
    page_append_text(html, line);
    g_string_append(html, "</bdi>\n");
}

static void file_free(gpointer data)
{
    PageFile *file = data;

    g_free(file->name);
    g_bytes_unref(file->data);
    g_free(file);
}

GPtrArray *page_files_new(void)
{
    return g_ptr_array_new_with_free_func(file_free);
}

static bool has_extension(const char *name, const char *extensions)
{
    const char *dot = strrchr(name, '.');

    return dot != NULL && html_span_in(html_span(dot + 1), extensions);
}

bool page_is_file_name(const char *name)
{
    g_autofree char *safe = filetype_safe_name(name);

    return g_strcmp0(safe, name) == 0 && has_extension(name, inert_extensions);
}

/* The extension that `data` gets if its own will not do. Static. */
static const char *inert_extension(GBytes *data)
{
    const char *sniffed = filetype_sniff(data);
    size_t size;
    const void *bytes = g_bytes_get_data(data, &size);

    if (sniffed != NULL && html_span_in(html_span(sniffed), " bmp gif jpg pdf png webp "))
        return sniffed;
    return size > 0 && memchr(bytes, '\0', size) != NULL ? "bin" : "txt";
}

/* The same for names that Windows or macOS takes for one. The caller frees the result. */
static char *name_key(const char *name)
{
    g_autofree char *safe = filetype_safe_name(name);
    g_autofree char *normal = g_utf8_normalize(safe, -1, G_NORMALIZE_NFC);

    return g_utf8_casefold(normal, -1);
}

/* One that no other file has. The caller frees the result. */
static char *choose_name(Page *page, const char *wanted, GBytes *data)
{
    const char *dot = strrchr(wanted, '.');
    const char *own = dot != NULL && strlen(dot) <= MAX_EXTENSION_BYTES ? dot : strchr(wanted, 0);
    g_autofree char *stem = g_utf8_substring(
        wanted, 0, MIN(g_utf8_pointer_to_offset(wanted, own), (glong)MAX_STEM_CHARACTERS));
    g_autofree char *ending = has_extension(own, inert_extensions)
                                  ? g_strdup(own)
                                  : g_strconcat(own, ".", inert_extension(data), NULL);
    g_autofree char *name = g_strconcat(stem, ending, NULL);

    while (!g_hash_table_add(page->names, name_key(name))) {
        g_free(name);
        name = g_strdup_printf("%s (%u)%s", stem, ++page->namesakes + 1, ending);
    }
    return filetype_safe_name(name);
}

/* Returns its URL, which the caller frees. */
static char *save_file(const Sheet *sheet, const char *name, GBytes *data)
{
    PageFile *file = g_new(PageFile, 1);

    *file = (PageFile){choose_name(sheet->page, name, data), g_bytes_ref(data)};
    g_ptr_array_add(sheet->page->files, file);
    char *url = g_uri_escape_string(file->name, NULL, FALSE);
    g_autofree char *size = g_format_size(g_bytes_get_size(data));

    g_string_append_printf(sheet->attachments, "<li><a href=\"%s\"><bdi>", url);
    page_append_text(sheet->attachments, name);
    g_string_append_printf(
        sheet->attachments, "</bdi></a> <small>%s%s</small>\n", size,
        has_extension(name, inert_extensions) ? "" : ", renamed so that it cannot run");
    return url;
}

static void open_attachment(GString *html, const char *name)
{
    g_string_append(html, "<aside><h2>Attached: <bdi>");
    page_append_text(html, name);
    g_string_append(html, "</bdi></h2>\n");
}

static void append_details(GString *html, const char *summary, const char *text)
{
    g_string_append_printf(html, "<details><summary>%s</summary><pre dir=\"auto\">\n", summary);
    html_append_escaped(html, text);
    g_string_append(html, "</pre></details>\n");
}

static void append_html(const Sheet *sheet, GString *out, const char *html, GHashTable *pictures)
{
    g_autofree char *scope = g_strdup_printf("body-%u", ++sheet->page->bodies);
    g_autoptr(GPtrArray) withheld = g_ptr_array_new_with_free_func(g_free);

    g_string_append_printf(out, "<section id=\"%s\">", scope);
    html_sanitize(out, &(Sanitizer){scope, pictures, withheld}, html);
    g_string_append(out, "</section>\n");
    if (withheld->len == 0)
        return;
    g_ptr_array_add(withheld, NULL);
    g_autofree char *urls = g_strjoinv("\n", (char **)withheld->pdata);

    append_details(sheet->details, "Links and pictures that were turned off", urls);
}

static void append_time(GString *html, const char *label, const ContentLine *line)
{
    TimeValue time;

    if (line == NULL || !value_time(line->value, &time))
        return;
    g_autofree char *zone = time.form == FORM_UTC ? g_strdup("UTC") : line_parameter(line, "TZID");
    const char *digits = line->value;
    g_autofree char *day = g_strdup_printf("%.4s-%.2s-%.2s", digits, digits + 4, digits + 6);
    g_autofree char *text = time.form == FORM_DATE
                                ? g_strdup(day)
                                : g_strdup_printf("%s %.2s:%.2s %s", day, digits + 9, digits + 11,
                                                  zone != NULL ? zone : "");

    page_append_field(html, label, text);
}

/* When and where a meeting is stands only in its calendar. */
static void append_meeting(GString *html, const ContentFile *file)
{
    g_autoptr(Component) calendar = component_parse(file->data, CODEPAGE_UNKNOWN, NULL);
    guint position = 0;
    const Component *event =
        calendar != NULL ? component_next_child(calendar, "VEVENT", &position) : NULL;

    if (event == NULL)
        return;
    g_autofree char *title = component_text(event, "SUMMARY");
    g_autofree char *place = component_text(event, "LOCATION");
    const ContentLine *end = component_line(event, "DTEND");

    g_string_append(html, "<header><table>\n");
    page_append_field(html, "Meeting", title);
    page_append_field(html, "Kind", component_value(calendar, "METHOD"));
    append_time(html, "Starts", component_line(event, "DTSTART"));
    append_time(html, end != NULL && strchr(end->value, 'T') == NULL ? "Ends before" : "Ends", end);
    page_append_field(html, "Repeats", component_value(event, "RRULE"));
    page_append_field(html, "Place", place);
    g_string_append(html, "</table></header>\n");
}

/* A mail that cannot be shown is still there as a file. */
static void show_attached_mail(const Sheet *sheet, const char *name, GBytes *data)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) converted = msg_has_signature(data)
                                    ? mailscribe_convert(data, MAILSCRIBE_FORMAT_MIME, NULL,
                                                         sheet->page->job.warnings, &error)
                                    : NULL;
    g_autoptr(GBytes) mail = converted != NULL ? rope_flatten(converted) : g_bytes_ref(data);

    open_attachment(sheet->below, name);
    if (error == NULL)
        append_mail(sheet->page, sheet->below, mail, &error);
    if (error != NULL)
        page_append_text(g_string_append(sheet->below, "<p>It cannot be shown: "), error->message);
    g_string_append(sheet->below, "</aside>\n");
}

static void add_picture_url(GHashTable *pictures, const char *scheme, const char *reference,
                            const char *url)
{
    if (reference == NULL)
        return;
    g_autofree char *cited = g_strconcat(scheme, reference, NULL);
    g_autofree char *unescaped = g_uri_unescape_string(cited, NULL);

    g_hash_table_insert(pictures, g_ascii_strdown(cited, -1), g_strdup(url));
    if (unescaped != NULL)
        g_hash_table_insert(pictures, g_ascii_strdown(unescaped, -1), g_strdup(url));
}

static GHashTable *pictures_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
}

/* Every file is listed, since the HTML may cite a picture in a place that is never shown. */
static void add_file(const Sheet *sheet, const ContentFile *file, GHashTable *pictures)
{
    const Content *message = file->message;
    g_autoptr(Rope) content =
        message != NULL
            ? render_mail(render_with_headers(render_content(message, NULL), message->headers))
            : rope_of_bytes(file->data);
    g_autoptr(GBytes) data = rope_flatten(content);
    g_autofree char *url = save_file(sheet, file->name, data);
    const char *kind = filetype_sniff(data);
    const bool is_picture = kind != NULL && html_span_in(html_span(kind), picture_extensions);

    if (is_picture && file->cited) {
        add_picture_url(pictures, "cid:", file->content_id, url);
        add_picture_url(pictures, "", file->location, url);
    } else if (is_picture) {
        open_attachment(sheet->below, file->name);
        g_string_append_printf(sheet->below, "<img src=\"%s\" alt=\"\"></aside>\n", url);
    } else if (has_extension(file->name, " eml msg ")) {
        show_attached_mail(sheet, file->name, data);
    } else if (has_extension(file->name, " htm html ")) {
        g_autoptr(GHashTable) none = pictures_new();
        size_t size;
        const void *bytes = g_bytes_get_data(data, &size);
        g_autofree char *html = html_decode(size > 0 ? bytes : "", size,
                                            charset_codepage(file->charset), CODEPAGE_UNKNOWN);

        open_attachment(sheet->below, file->name);
        append_html(sheet, sheet->below, html, none);
        g_string_append(sheet->below, "</aside>\n");
    } else if (text_equal(file->type, "text/calendar")) {
        append_meeting(sheet->body, file);
    }
}

static void add_body(const Sheet *sheet, const Body *body, GHashTable *pictures)
{
    if (body->html != NULL) {
        append_html(sheet, sheet->body, body->html, pictures);
        /* It may say what the HTML does not, and a search finds that too. */
        if (!text_is_blank(body->text))
            append_details(sheet->details, "Plain text", body->text);
    } else if (body->text != NULL) {
        g_string_append(sheet->body, "<section><pre dir=\"auto\">\n");
        html_append_escaped(sheet->body, body->text);
        g_string_append(sheet->body, "</pre></section>\n");
    }
}

/* The next four are a DocumentSink for an S/MIME object, whose context is a Sheet. */
static bool on_signed_text(G_GNUC_UNUSED const char *path, const char *text, void *sheet)
{
    add_body(sheet, &(Body){.text = (char *)text}, NULL);
    return true;
}

static void on_signed_name(G_GNUC_UNUSED const char *path, G_GNUC_UNUSED const char *name,
                           G_GNUC_UNUSED void *sheet)
{
}

static void on_signed_mail(G_GNUC_UNUSED const char *path, GBytes *mail, void *context)
{
    Sheet *sheet = context;

    if (*sheet->error == NULL)
        add_input(sheet, mail);
}

static void on_signed_gap(G_GNUC_UNUSED const char *path, DocumentGap cause, void *sheet)
{
    g_string_append_printf(((Sheet *)sheet)->body, "<p>This mail cannot be shown: %s.</p>\n",
                           match_cause_name(cause));
}

static bool add_smime_object(Sheet *sheet, const ContentFile *object)
{
    DocumentBudget budget = {0};
    const DocumentSink sink = {.text = on_signed_text,
                               .name = on_signed_name,
                               .mail = on_signed_mail,
                               .gap = on_signed_gap,
                               .context = sheet,
                               .budget = &budget};

    g_free(save_file(sheet, object->name, object->data));
    document_text(object->data, object->name, object->type, CODEPAGE_UNKNOWN, &sink);
    return *sheet->error == NULL;
}

static bool add_signed(Sheet *sheet, const MimePart *entity)
{
    g_free(save_file(sheet, "smime.eml", entity->source));
    if (!text_equal(entity->type, "multipart/signed") || entity->children->len == 0) {
        on_signed_gap(NULL, DOCUMENT_ENCRYPTED, sheet);
        return true;
    }
    const MimePart *part = entity->children->pdata[0];
    g_autoptr(GBytes) inside =
        g_bytes_new_from_bytes(part->source, part->start, part->end - part->start);

    return add_input(sheet, inside);
}

static bool add_content(Sheet *sheet, const Content *content)
{
    g_autoptr(GHashTable) pictures = pictures_new();

    if (content->calendar != NULL)
        add_file(sheet, content->calendar, pictures);
    for (guint i = 0; i < content->files->len; i++)
        add_file(sheet, content->files->pdata[i], pictures);
    add_body(sheet, &content->body, pictures);
    for (guint i = 0; i < content->nested->len; i++) {
        if (!add_content(sheet, content->nested->pdata[i]))
            return false;
    }
    if (content->smime_object != NULL)
        return add_smime_object(sheet, content->smime_object);
    return content->signed_mail == NULL || add_signed(sheet, content->signed_mail);
}

static bool add_message(Sheet *sheet, GBytes *mail)
{
    ContentJob *job = &sheet->page->job;
    g_autoptr(MapiMessage) message = import_content(mail, job->warnings, sheet->error);
    g_autoptr(Content) content =
        message != NULL ? content_of_message(job, message, NULL, false, sheet->error) : NULL;

    return content != NULL && add_content(sheet, content);
}

/* Signed and attached mail nests. */
static bool add_input(Sheet *sheet, GBytes *mail)
{
    ContentJob *job = &sheet->page->job;
    const bool added =
        limit_check(LIMIT_EMBEDDING_DEPTH, ++job->depth, sheet->error) && add_message(sheet, mail);

    job->depth--;
    return added;
}

static void append_headers(GString *html, const MimePart *head)
{
    static const char *const people[] = {"From", "Sender", "Reply-To", "To", "Cc", "Bcc"};
    static const char *const others[] = {"Date", "Importance", "Sensitivity"};
    g_autofree char *subject = mime_header_text(head, "Subject");
    g_autofree char *title = text_one_line(text_is_blank(subject) ? "(no subject)" : subject);

    g_string_append(html, "<h1 dir=\"auto\">");
    page_append_text(html, title);
    g_string_append(html, "</h1><table>\n");
    for (size_t i = 0; i < G_N_ELEMENTS(people); i++) {
        g_autoptr(GPtrArray) list = mime_header_addresses(head, people[i]);
        g_autofree char *as_written = list->len == 0 ? mime_header_text(head, people[i]) : NULL;
        g_autoptr(GString) text = g_string_new(as_written);

        /* Someone without an address is written as an empty group. */
        g_string_replace(text, ":;", "", 0);
        for (guint k = 0; k < list->len; k++) {
            const MimeAddress *one = list->pdata[k];

            g_string_append(text, k > 0 ? "; " : "");
            if (one->name != NULL)
                g_string_append_printf(text, "%s <%s>", one->name, one->address);
            else
                g_string_append(text, one->address);
        }
        page_append_field(html, people[i], text->str);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(others); i++) {
        g_autofree char *text = mime_header_text(head, others[i]);

        page_append_field(html, others[i], text);
    }
}

static bool append_mail(Page *page, GString *html, GBytes *saved, GError **error)
{
    g_autoptr(GBytes) mail = mailscribe_undo_saving(saved, NULL);
    g_autoptr(MimePart) head = mime_scan_headers(mail, error);
    g_autoptr(GString) attachments = g_string_new(NULL);
    g_autoptr(GString) details = g_string_new(NULL);
    g_autoptr(GString) body = g_string_new(NULL);
    g_autoptr(GString) below = g_string_new(NULL);
    Sheet sheet = {page, attachments, details, body, below, error};

    if (head == NULL || !add_input(&sheet, mail))
        return false;
    g_autofree char *source =
        charset_decode(CODEPAGE_UNKNOWN, g_bytes_get_data(mail, NULL), head->headers_end);

    append_headers(g_string_append(html, "<header>"), head);
    if (attachments->len > 0)
        g_string_append_printf(html, "<tr><th>Attachments<td><ul>%s</ul>", attachments->str);
    append_details(g_string_append(html, "</table>"), "All headers", source);
    g_string_append_printf(html, "%s</header>\n", details->str);
    g_string_append(g_string_append(html, body->str), below->str);
    return true;
}

GPtrArray *page_render_mail(GString *html, GBytes *mail, GPtrArray *warnings, GError **error)
{
    g_autoptr(GPtrArray) files = page_files_new();
    g_autoptr(GHashTable) names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Page page = {.job = {.warnings = warnings}, .files = files, .names = names};
    GError *failure = NULL;

    if (append_mail(&page, html, mail, &failure))
        return g_steal_pointer(&files);
    g_propagate_error(error, failure);
    return NULL;
}
