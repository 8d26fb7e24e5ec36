/* See merge.h. */
#include "import/merge.h"

#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "import/body.h"
#include "import/compare.h"
#include "import/locate.h"
#include "import/private.h"
#include "mime/filetype.h"
#include "mime/header.h"
#include "util/report.h"
#include "util/text.h"

enum {
    /* A shorter body may occur by chance within a sentence of a covering note. */
    MIN_LETTERS_WITHIN_LINE = 32,
    /* The mail's text may lack one letter of the TNEF's for so many that it has. */
    LETTERS_PER_OMISSION = 3,
    /* Bytes that all comparisons may examine, for each byte of the mail and beyond that. */
    WORK_PER_BYTE = 64,
    WORK_ALLOWANCE = 64 * 1024 * 1024
};

/* The leaves of one body. */
typedef struct {
    GString *plain;
    GString *html;
    size_t leaves;
    size_t texts;
    bool has_html;
    bool unlabelled;
} Alternatives;

static void read_forms(const Merge *merge, const MimePart *part, Alternatives *forms)
{
    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len; i++)
        read_forms(merge, part->children->pdata[i], forms);
    forms->leaves += part->kind != MIME_PART_MULTIPART;
    if (!import_is_body_text(part))
        return;
    g_autoptr(GBytes) decoded = merge->texts == NULL ? mime_part_decode(part) : NULL;
    Piece piece = {part, decoded != NULL ? decoded : g_hash_table_lookup(merge->texts, part),
                   text_equal(part->type, "text/html"), merge->charset};
    GString *out = piece.is_html ? forms->html : forms->plain;

    forms->texts++;
    forms->has_html |= piece.is_html;
    if (piece.data == NULL)
        return;
    g_autofree char *content = import_piece_text(&piece);

    forms->unlabelled |= import_piece_is_unlabelled(&piece);
    g_string_append(g_string_append(out, out->len > 0 ? "\n" : ""), content);
}

static void clear_texts(MailBody *own)
{
    g_clear_pointer(&own->text, g_free);
    g_clear_pointer(&own->html, g_free);
    g_clear_pointer(&own->html_text, g_free);
}

/* False if the part has no text. */
static bool read_body(const Merge *merge, MailBody *own)
{
    g_autoptr(GString) plain = g_string_new(NULL);
    g_autoptr(GString) html = g_string_new(NULL);
    Alternatives forms = {.plain = plain, .html = html};

    read_forms(merge, own->part, &forms);
    clear_texts(own);
    if (forms.has_html) {
        own->html = g_strdup(html->str);
        own->html_text = import_text_of_html(html->str);
    }
    own->text = g_strdup(forms.has_html && text_is_blank(plain->str) ? own->html_text : plain->str);
    /* Clients check an inline signature only in the text that they show. */
    own->is_simple =
        forms.leaves == 1 && !forms.has_html && strstr(own->text, "-----BEGIN PGP ") == NULL;
    own->unlabelled = forms.unlabelled;
    return forms.texts > 0;
}

static void mail_body_free(gpointer own)
{
    clear_texts(own);
    g_free(own);
}

static bool is_sequence(const MimePart *part)
{
    static const char *const wholes[] = {"multipart/alternative", "multipart/related",
                                         "multipart/signed", "multipart/encrypted", NULL};

    return !g_strv_contains(wholes, part->type) && !mime_part_is_alternative(part);
}

static void add_bodies(Merge *merge, const MimePart *part, GHashTable *around_tnef)
{
    if (part->kind == MIME_PART_MULTIPART &&
        (is_sequence(part) || g_hash_table_contains(around_tnef, part))) {
        for (guint i = 0; i < part->children->len; i++)
            add_bodies(merge, part->children->pdata[i], around_tnef);
        return;
    }
    MailBody *own = g_new0(MailBody, 1);

    own->part = part;
    if (read_body(merge, own))
        g_ptr_array_add(merge->bodies, own);
    else
        mail_body_free(own);
}

static size_t work_for(size_t size)
{
    return MIN(size, (SIZE_MAX - WORK_ALLOWANCE) / WORK_PER_BYTE) * WORK_PER_BYTE + WORK_ALLOWANCE;
}

static void find_bodies(Merge *merge)
{
    if (merge->bodies != NULL)
        return;
    g_autoptr(GHashTable) around_tnef = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < merge->winmails->len; i++) {
        const Winmail *winmail = merge->winmails->pdata[i];

        for (const MimePart *part = winmail->part; part != NULL; part = part->parent)
            g_hash_table_add(around_tnef, (gpointer)part);
    }
    merge->bodies = g_ptr_array_new_with_free_func(mail_body_free);
    add_bodies(merge, merge->mail, around_tnef);
}

static void walk(GArray *parts, const MimePart *part, bool is_signed)
{
    const MailPart found = {part, import_find_tnef(part), is_signed};

    g_array_append_val(parts, found);
    if (part->kind != MIME_PART_MULTIPART)
        return;
    is_signed |=
        text_equal(part->type, "multipart/signed") || text_equal(part->type, "multipart/encrypted");
    for (guint i = 0; i < part->children->len; i++)
        walk(parts, part->children->pdata[i], is_signed);
}

static void mail_part_clear(gpointer part)
{
    g_bytes_unref(((MailPart *)part)->tnef);
}

static void winmail_free(gpointer data)
{
    Winmail *winmail = data;

    g_bytes_unref(winmail->stream);
    mapi_message_free(winmail->message);
    g_free(winmail);
}

Merge *import_merge_new(const MimePart *mail)
{
    Merge *merge = g_new(Merge, 1);

    *merge = (Merge){.mail = mail,
                     .parts = g_array_new(FALSE, FALSE, sizeof(MailPart)),
                     .winmails = g_ptr_array_new_with_free_func(winmail_free),
                     .work_left = work_for(mail->end - mail->start)};
    g_array_set_clear_func(merge->parts, mail_part_clear);
    walk(merge->parts, mail, false);
    return merge;
}

void import_merge_free(Merge *merge)
{
    if (merge == NULL)
        return;
    g_array_unref(merge->parts);
    g_ptr_array_unref(merge->winmails);
    g_clear_pointer(&merge->bodies, g_ptr_array_unref);
    g_free(merge);
}

Winmail *import_merge_add(Merge *merge, const MimePart *part, GBytes *stream)
{
    Winmail *winmail = g_new(Winmail, 1);

    g_assert(merge->bodies == NULL);
    *winmail = (Winmail){part, g_bytes_ref(stream), NULL};
    g_ptr_array_add(merge->winmails, winmail);
    return winmail;
}

/* Outlook gives a mail and its winmail.dat the same key (MS-OXTNEF 5.2.2). Relays refold it. */
static void check_correlator(const Merge *merge, GPtrArray *warnings)
{
    g_autofree char *header = mime_header_text(merge->mail, "X-MS-TNEF-Correlator");
    GBytes *bytes = mapi_get_binary(merge->message->props, PID_TNEF_CORRELATION_KEY);

    if (text_is_blank(header) || bytes == NULL || g_bytes_get_size(bytes) == 0)
        return;
    g_autofree char *key = g_strndup(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));

    if (!text_equal(g_strstrip(g_strdelimit(key, "<>", ' ')),
                    g_strstrip(g_strdelimit(header, "<>", ' '))))
        report_warning(warnings, "winmail.dat belongs to another mail: its correlation key "
                                 "differs from the X-MS-TNEF-Correlator header");
}

/* The charsets in which the sender's Outlook may have written the mail's text. */
static CharsetGuess sender_charset(const MapiProps *props)
{
    const uint32_t internet = (uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, 0);
    const uint32_t ansi = mapi_ansi_codepage(props);

    if (internet == CODEPAGE_ASCII || internet == CODEPAGE_UTF8 ||
        charset_ansi_codepage(internet) == CODEPAGE_UNKNOWN)
        return (CharsetGuess){.likely = ansi};
    return (CharsetGuess){.likely = internet, .other = ansi};
}

void import_merge_begin(Merge *merge, const Winmail *winmail, GPtrArray *warnings)
{
    find_bodies(merge);
    merge->part = winmail->part;
    merge->message = winmail->message;
    merge->charset = sender_charset(winmail->message->props);
    check_correlator(merge, warnings);
    for (guint i = 0; i < merge->bodies->len; i++) {
        if (((const MailBody *)merge->bodies->pdata[i])->unlabelled)
            read_body(merge, merge->bodies->pdata[i]);
    }
}

/* The text's own URLs will do for those that a relay has rewritten. */
static bool text_repeats_body(Merge *merge, const char *text, const CompareBody *tnef)
{
    if (text == NULL)
        return false;
    g_auto(CompareMatch) match = compare_find_body(text, tnef, &merge->work_left);

    return match.found && !match.text_lossy;
}

/* A client would have to guess the charset of unlabelled text, so that shows nothing for sure. */
static MailBody *find_repeat(Merge *merge, const Body *body, const CompareBody *tnef)
{
    const char *words = body->html != NULL ? body->html_text : body->text;
    const bool is_ascii = text_is_ascii(words, strlen(words));

    for (guint i = 0; i < merge->bodies->len; i++) {
        MailBody *own = merge->bodies->pdata[i];

        if (!own->replaced && (is_ascii || !own->unlabelled) &&
            (text_repeats_body(merge, own->html_text, tnef) ||
             (body->html == NULL && text_repeats_body(merge, own->text, tnef))))
            return own;
    }
    return NULL;
}

/* The form of a multipart/alternative in which the part lies, or NULL. */
static const MimePart *alternative_of(const MimePart *part)
{
    while (part != NULL && !mime_part_is_alternative(part))
        part = part->parent;
    return part;
}

/* A client shows one alternative, so a body put into another than the TNEF's might be hidden. */
static bool is_replaceable(const Merge *merge, const MailBody *own)
{
    const MimePart *form = alternative_of(own->part);

    if (!own->is_simple || own->claimed || merge->has_replaced)
        return false;
    return form == NULL || form == alternative_of(merge->part) ||
           (form->parent == merge->part->parent && form->parent->children->len == 2);
}

static char *lines_or_null(const char *start, size_t length)
{
    g_autofree char *lines = g_strndup(start, length);

    return text_is_blank(lines) ? NULL : g_strdup(g_strchomp(lines) + strspn(lines, "\r\n"));
}

/* Whether the TNEF's body has every word of `text`, but for those that are put in `result`. */
static bool body_covers_text(Merge *merge, const char *text, const CompareBody *tnef,
                             CompareMatch *match, MergeResult *result)
{
    *match = compare_find_body(text, tnef, &merge->work_left);
    if (!match->found) {
        *match = compare_find_text(text, tnef, &merge->work_left);
        return match->found && match->letters > 0 && !match->body_lossy &&
               match->passed * LETTERS_PER_OMISSION <= match->letters;
    }
    result->own_is_whole = !match->text_lossy;
    if (match->letters == 0) {
        /* The body is only pictures. */
        if (match->above > 0 || text[match->below] != '\0')
            result->above = lines_or_null(text, strlen(text));
        return true;
    }
    if (match->interrupted || match->body_lossy ||
        (match->splits_line && match->letters < MIN_LETTERS_WITHIN_LINE))
        return false;
    result->above = lines_or_null(text, match->above);
    result->below = lines_or_null(text + match->below, strlen(text + match->below));
    return true;
}

/* Rewrites the links of `body` as a relay has rewritten those of the mail's text. */
static bool redirect_links(Body *body, GHashTable *rewritten, MergeResult *result)
{
    char *html = body->html != NULL ? html_redirect_links(body->html, rewritten) : NULL;

    if (html == NULL)
        return false;
    g_autoptr(GList) urls = g_list_sort(g_hash_table_get_values(rewritten), (GCompareFunc)strcmp);
    GString *lines = g_string_new(NULL);

    for (const GList *url = urls; url != NULL; url = url->next)
        g_string_append_printf(lines, "<%s>\n", (const char *)url->data);
    result->links = g_string_free(lines, FALSE);
    g_free(body->html);
    g_free(body->html_text);
    body->html = html;
    body->html_text = import_text_of_html(html);
    return true;
}

static size_t count_tabs(const char *text)
{
    size_t count = 0;

    for (; *text != '\0'; text++)
        count += *text == '\t';
    return count;
}

/* Broken HTML can swallow what is put into it, and Exchange drops the tabs of a plain body. */
static bool keeps_all_text(Merge *merge, const Body *merged, const MailBody *own,
                           const MergeResult *result)
{
    if (merged->html == NULL)
        return count_tabs(merged->text) >= count_tabs(own->text);
    char *const added[] = {result->above, result->below};

    for (size_t i = 0; i < G_N_ELEMENTS(added); i++) {
        if (added[i] != NULL &&
            !compare_has(merged->html_text, &(Body){.text = added[i]}, &merge->work_left))
            return false;
    }
    return true;
}

/* Changes nothing unless `body` can take the place of `own`. */
static bool replace(Merge *merge, MailBody *own, Body *body, const CompareBody *tnef,
                    MergeResult *result)
{
    g_auto(MergeResult) found = {.choice = MERGE_TNEF_BODY, .own = own};
    g_auto(CompareMatch) match = {0};

    if (!body_covers_text(merge, own->text, tnef, &match, &found))
        return false;
    g_auto(Body) merged = {.html = g_strdup(body->html),
                           .html_text = g_strdup(body->html_text),
                           .source = body->source,
                           .damaged = body->damaged};

    if (match.rewritten != NULL && !redirect_links(&merged, match.rewritten, &found))
        return false;
    if (found.own_is_whole)
        merged.text = g_strdup(own->text);
    else
        merged.text = g_strdup(body->html != NULL ? merged.html_text : body->text);
    if (!found.own_is_whole)
        import_body_add_to_text(&merged, found.above, found.below);
    import_body_add_to_html(&merged, found.above, found.below);
    if (!keeps_all_text(merge, &merged, own, &found))
        return false;
    import_body_clear(body);
    *body = merged;
    *result = found;
    result->own_is_whole &= !own->unlabelled;
    merged = (Body){0};
    found = (MergeResult){0};
    return true;
}

/* Beside TNEF, the plain body travels in the part before it (MS-OXTNEF 5.2.1). */
static MailBody *body_before_tnef(const Merge *merge)
{
    MailBody *found = NULL;

    for (guint i = 0; i < merge->bodies->len; i++) {
        MailBody *own = merge->bodies->pdata[i];

        if (found == NULL || own->part->start <= merge->part->start)
            found = own;
    }
    return found;
}

static MergeResult choose(Merge *merge, Body *body)
{
    MailBody *before = body_before_tnef(merge);

    if (body->text == NULL)
        return (MergeResult){.choice = MERGE_MAIL_BODY, .own = before};
    if (before == NULL)
        return (MergeResult){.choice = MERGE_BOTH};
    g_autoptr(CompareBody) tnef = compare_body_new(body, merge->message);
    MergeResult result = {.choice = MERGE_MAIL_BODY, .own = find_repeat(merge, body, tnef)};

    if (result.own != NULL) {
        result.own->claimed = true;
        import_body_clear(body);
        return result;
    }
    for (guint i = 0; i < merge->bodies->len; i++) {
        MailBody *own = merge->bodies->pdata[i];

        if (is_replaceable(merge, own) && !text_is_blank(own->text) &&
            replace(merge, own, body, tnef, &result))
            return result;
    }
    if (is_replaceable(merge, before) && text_is_blank(before->text))
        return (MergeResult){.choice = MERGE_TNEF_BODY, .own = before};
    return (MergeResult){.choice = MERGE_BOTH};
}

MergeResult import_merge_body(Merge *merge, Body *body)
{
    const MergeResult result = choose(merge, body);

    if (result.choice == MERGE_TNEF_BODY)
        result.own->replaced = merge->has_replaced = true;
    return result;
}

void import_merge_result_clear(MergeResult *result)
{
    g_free(result->above);
    g_free(result->below);
    g_free(result->links);
}

bool import_merge_mail_has(Merge *merge, const char *text)
{
    if (text_is_blank(text))
        return true;
    g_auto(Body) body = {.text = g_strdup(text)};
    g_autoptr(CompareBody) sought = compare_body_new(&body, NULL);

    find_bodies(merge);
    return find_repeat(merge, &body, sought) != NULL;
}

bool import_body_contains(const Body *body, const Body *other)
{
    if (body->text == NULL || other->text == NULL || (other->html != NULL && body->html == NULL))
        return other->text == NULL;
    const char *words = body->html != NULL ? body->html_text : body->text;
    size_t work_left = work_for(strlen(words));

    return compare_has(words, other, &work_left);
}

void import_body_restore_symbols(Body *body)
{
    g_autoptr(CompareBody) html = compare_body_new(body, NULL);
    size_t work_left = work_for(strlen(body->text));
    g_auto(CompareMatch) match = compare_find_body(body->text, html, &work_left);

    if (!match.found || !match.text_lossy || match.body_lossy || match.rewritten != NULL ||
        match.passed > 0 || body->text[match.below] != '\0')
        return;
    g_free(body->text);
    body->text = g_strdup(body->html_text);
}

/* A FileSet maps each name to a table from bytes to the value. */

static char *key_of(const char *name)
{
    g_autofree char *safe = filetype_safe_name(name);

    return g_utf8_casefold(safe != NULL ? safe : "", -1);
}

FileSet *import_file_set_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                 (GDestroyNotify)g_hash_table_unref);
}

void import_file_set_add(FileSet *set, const char *name, GBytes *data, void *value)
{
    g_autofree char *key = key_of(name);
    GHashTable *files = g_hash_table_lookup(set, key);

    if (files == NULL) {
        files =
            g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
        g_hash_table_insert(set, g_steal_pointer(&key), files);
    }
    g_hash_table_insert(files, g_bytes_ref(data), value);
}

/* The files of that name, borrowed, or NULL. */
static GHashTable *files_named(FileSet *set, const char *name)
{
    g_autofree char *key = key_of(name);

    return g_hash_table_lookup(set, key);
}

void *import_file_set_find(FileSet *set, const char *name, const char *transport_name, GBytes *data)
{
    if (g_hash_table_size(set) == 0)
        return NULL;
    GHashTable *files = files_named(set, name);
    GHashTableIter any;
    void *value = NULL;

    if (data != NULL)
        return files != NULL ? g_hash_table_lookup(files, data) : NULL;
    if (files == NULL)
        files = files_named(set, transport_name);
    if (files == NULL)
        return NULL;
    g_hash_table_iter_init(&any, files);
    g_hash_table_iter_next(&any, NULL, &value);
    return value;
}
