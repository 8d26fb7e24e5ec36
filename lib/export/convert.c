/*
 * Converts any format to any other. In mail, it decides what may be converted of the TNEF that the
 * merge has found in each message, attached ones included; place.c builds the new parts, and
 * mime/splice.c writes them.
 */
#include <inttypes.h>
#include <mailscribe/convert.h>
#include <string.h>

#include "charset/charset.h"
#include "export/blocked.h"
#include "export/private.h"
#include "import/import.h"
#include "import/locate.h"
#include "mime/part.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/base64.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

#define TRACE_HEADER "X-Mailscribe-TNEF"

typedef struct {
    ContentJob content;
    Blocklist *blocklist;
    uint64_t room; /* what is left of the cap for RTF bodies; UINT64_MAX without a cap */
    bool keep_tnef;
    bool in_signed; /* the whole message is under a signature: TNEF is only looked for */
    bool saw_signed;
    bool saw_unreadable;
    bool saw_incomplete;
    uint32_t attachments;
} Job;

static bool rewrite_message(Job *job, const MimePart *mail, Change **change, GError **error);

/* Returns the length to cut the job's boundaries back to. */
static gint push_boundaries(Job *job, const MimePart *part)
{
    const guint before = job->content.boundaries->len;

    for (part = part->parent; part != NULL; part = part->parent)
        g_ptr_array_add(job->content.boundaries, part->boundary);
    return (gint)before;
}

/* As a MIME part, a file beside the WINMAIL.DAT would be just as new to the site's filters. */
static bool has_blocked_block(const Job *job, const Uuencoded *found)
{
    for (guint i = 0; i < found->blocks->len; i++) {
        const UuBlock *block = found->blocks->pdata[i];

        if (export_blocklist_has_file(job->blocklist, block->name, block->data))
            return true;
    }
    return false;
}

static bool unpack_uuencoded(Job *job, Splice *splice, const MailPart *leaf, GError **error)
{
    const MimePart *part = leaf->part;

    if (!text_equal(part->type, "text/plain") || !import_is_body_text(part))
        return true;
    g_autoptr(GBytes) text = mime_part_decode(part);
    g_autoptr(Uuencoded) found = uuencoded_split(text);

    if (found == NULL)
        return true;
    if (!limit_check(LIMIT_ATTACHMENTS, found->blocks->len, error))
        return false;
    if (job->in_signed || leaf->is_signed ||
        strstr(found->text, "-----BEGIN PGP SIGNED MESSAGE-----") != NULL)
        job->saw_signed = true;
    else if (!has_blocked_block(job, found))
        splice_replace(splice, part, uuencoded_entities(found, part));
    return true;
}

/* An encoded message stays encoded, since it may hold anything. Takes over `mail`. */
static Change *change_of_attached(const MimePart *part, Rope *mail)
{
    const char *newline = mime_part_newline(part);

    if (part->encoding == MIME_ENCODING_IDENTITY)
        return change_new(mail);
    Change *change = change_new(rope_new());

    rope_append_base64(change->body, mail, BASE64_LINE_LENGTH, newline);
    rope_append_text(change->body, newline);
    if (part->encoding != MIME_ENCODING_BASE64)
        change_set_header(change, "Content-Transfer-Encoding", "base64");
    return change;
}

static bool rewrite_attached(Job *job, Splice *splice, const MailPart *leaf, GError **error)
{
    const MimePart *part = leaf->part;
    g_autoptr(GBytes) bytes = mime_part_decode(part);
    Change *change = NULL;

    if (!mailscribe_may_hold_tnef(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes)))
        return true;
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, job->content.depth + 1, error))
        return false;
    g_autoptr(MimePart) mail = mime_scan(bytes, error);
    const gint outside = push_boundaries(job, part);
    const bool was_signed = job->in_signed;

    job->in_signed |= leaf->is_signed;
    job->content.depth++;
    const bool ok = mail != NULL && rewrite_message(job, mail, &change, error);

    job->content.depth--;
    job->in_signed = was_signed;
    g_ptr_array_set_size(job->content.boundaries, outside);
    if (change != NULL)
        splice_change(splice, part, change_of_attached(part, change_apply(change, mail)));
    return ok;
}

static void warn_of_missed_tnef(const Job *job, const MimePart *part)
{
    if (import_part_hides_tnef(part))
        report_warning(job->content.warnings,
                       "winmail.dat is left as it is: a header line or a boundary of the MIME "
                       "around it is malformed");
    else if (import_has_tnef_type(part))
        report_warning(job->content.warnings, "a part of type %s is not TNEF, and is left as it is",
                       part->type);
}

/* Rewrites attached mail, and adds to the merge the TNEF that may be converted. */
static bool select_part(Job *job, const PlaceTarget *target, const MailPart *found, GError **error)
{
    if (mime_part_is_mail(found->part))
        return rewrite_attached(job, target->splice, found, error);
    if (found->tnef == NULL)
        warn_of_missed_tnef(job, found->part);
    else if (job->in_signed || found->is_signed)
        job->saw_signed = true;
    else
        import_merge_add(target->merge, found->part, found->tnef);
    return limit_check(LIMIT_TNEF_STREAMS, target->merge->winmails->len, error);
}

/* HTML from RTF is sure to be written only if the mail has no HTML that may say the same. */
static bool has_html_body(const Merge *merge)
{
    for (guint i = 0; i < merge->bodies->len; i++) {
        if (((const MailBody *)merge->bodies->pdata[i])->html != NULL)
            return true;
    }
    return false;
}

/* Reads the winmail.dat, and begins its merge. The caller owns the result. */
static Content *read_content(Job *job, Merge *merge, Winmail *winmail, GError **error)
{
    const MimePart *part = winmail->part;
    g_autofree char *name = mime_header_filename(part);
    bool damaged;
    MapiMessage *message = content_read_tnef(&job->content, winmail->stream,
                                             import_tnef_codepage(part), &damaged, error);

    if (message == NULL)
        return NULL;
    winmail->message = import_wrap_if_named_msg(message, name, part->type);
    import_merge_begin(merge, winmail, job->content.warnings);
    job->content.room = has_html_body(merge) ? NULL : &job->room;
    const gint outside = push_boundaries(job, part);
    g_autoptr(Content) content =
        content_of_message(&job->content, winmail->message, merge->mail, damaged, error);

    g_ptr_array_set_size(job->content.boundaries, outside);
    if (content != NULL && content->incomplete && content_is_empty(content)) {
        report_error(error, MAILSCRIBE_ERROR_DAMAGED, "nothing in it can be converted");
        return NULL;
    }
    return g_steal_pointer(&content);
}

static bool convert_winmail(Job *job, const PlaceTarget *target, Winmail *winmail, GError **error)
{
    g_autoptr(GError) failure = NULL;
    g_autoptr(Content) content = read_content(job, target->merge, winmail, &failure);

    if (limit_is_error(failure)) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return false;
    }
    if (content == NULL) {
        report_warning(job->content.warnings, "winmail.dat is left as it is: %s", failure->message);
        job->saw_unreadable = true;
        return true;
    }
    const bool withheld = export_blocklist_withhold(job->blocklist, content);
    const bool keep = job->keep_tnef || content->incomplete || withheld;
    const bool changed = place_content(target, winmail->stream, content, keep);

    if (!changed)
        return true;
    if (content->incomplete)
        report_warning(job->content.warnings, "winmail.dat is kept for what was not converted");
    job->saw_incomplete |= content->incomplete;
    job->attachments += content_count_files(content);
    return true;
}

static bool convert_parts(Job *job, Merge *merge, Change **change, GError **error)
{
    g_autoptr(Splice) splice = splice_new(merge->mail);
    g_autoptr(Existing) existing = existing_new(merge);
    const PlaceTarget target = {merge, splice, existing};

    for (guint i = 0; i < merge->parts->len; i++) {
        if (!select_part(job, &target, import_merge_part(merge, i), error))
            return false;
    }
    for (guint i = 0; i < merge->winmails->len; i++) {
        Winmail *winmail = merge->winmails->pdata[i];

        if (!convert_winmail(job, &target, winmail, error))
            return false;
        g_clear_pointer(&winmail->message, mapi_message_free);
    }
    *change = splice_finish(splice);
    return true;
}

/* Uuencoded files first become MIME parts, a step that stands only if a conversion follows it. */
static bool rewrite_message(Job *job, const MimePart *mail, Change **change, GError **error)
{
    g_autoptr(Merge) merge = import_merge_new(mail);
    g_autoptr(Splice) splice = splice_new(mail);

    for (guint i = 0; i < merge->parts->len; i++) {
        if (!unpack_uuencoded(job, splice, import_merge_part(merge, i), error))
            return false;
    }
    g_autoptr(Change) first = splice_finish(splice);

    if (first == NULL)
        return convert_parts(job, merge, change, error);
    g_autoptr(Rope) whole = change_write_head(first, mail);

    rope_append_rope(whole, g_steal_pointer(&first->body));
    g_autoptr(GBytes) bytes = rope_flatten(whole);
    g_autoptr(MimePart) unpacked = mime_scan(bytes, error);

    if (unpacked == NULL)
        return false;
    g_autoptr(Merge) unpacked_merge = import_merge_new(unpacked);
    g_autoptr(Change) second = NULL;

    if (!convert_parts(job, unpacked_merge, &second, error))
        return false;
    if (second == NULL)
        return true;
    for (guint i = 0; i < second->edits->len; i++) {
        const MimeField *edit = second->edits->pdata[i];

        change_set_header(first, edit->name, edit->value);
    }
    first->body = g_steal_pointer(&second->body);
    *change = g_steal_pointer(&first);
    return true;
}

/* Appends the header that says what a conversion did. `blocked` is export_blocklist_found's answer.
 */
static void add_trace_header(GPtrArray *fields, const char *blocked, bool incomplete,
                             bool keep_tnef, uint32_t attachments)
{
    g_autoptr(GString) value = g_string_new(blocked != NULL ? "blocked"
                                            : incomplete    ? "salvaged"
                                            : keep_tnef     ? "added"
                                                            : "converted");

    g_string_append_printf(value, "; attachments=%" PRIu32, attachments);
    if (blocked != NULL)
        g_string_append_printf(value, "; types=%s", blocked);
    compose_verbatim(fields, TRACE_HEADER, value->str);
}

/* Puts that first among the warnings, unless `blocked` is NULL. */
static void warn_of_blocked(GPtrArray *warnings, const char *blocked)
{
    if (warnings != NULL && blocked != NULL)
        g_ptr_array_insert(
            warnings, 0, g_strconcat("files of a blocked type are not unpacked: ", blocked, NULL));
}

/* A blocked file may be all that there was to add. The trace then says so, once. */
static bool needs_trace_header(const MimePart *mail, const char *blocked)
{
    if (blocked == NULL)
        return false;
    g_autofree char *trace = mime_header_value(mail, TRACE_HEADER);
    g_autofree char *types = g_strconcat("; types=", blocked, NULL);

    return trace == NULL || strstr(trace, types) == NULL;
}

static MailscribeOutcome changed_outcome(bool blocked, bool salvaged)
{
    if (blocked)
        return MAILSCRIBE_OUTCOME_BLOCKED;
    return salvaged ? MAILSCRIBE_OUTCOME_SALVAGED : MAILSCRIBE_OUTCOME_CONVERTED;
}

static MailscribeOutcome unchanged_outcome(const Job *job)
{
    if (job->saw_unreadable)
        return MAILSCRIBE_OUTCOME_UNREADABLE;
    return job->saw_signed ? MAILSCRIBE_OUTCOME_SIGNED : MAILSCRIBE_OUTCOME_NO_TNEF;
}

static bool fits_max_size(const Change *change, const MimePart *mail, uint64_t max_size,
                          GPtrArray *warnings)
{
    g_autoptr(Rope) head = change_write_head(change, mail);
    const uint64_t size = rope_size(head) + rope_size(change->body);

    if (max_size == 0 || size <= max_size)
        return true;
    report_warning(warnings,
                   "winmail.dat is left as it is: the converted mail would have %" PRIu64
                   " bytes, and the cap is %" PRIu64,
                   size, max_size);
    return false;
}

/* Fills in a rewrite that says "unchanged" so far. */
static bool plan_rewrite(MailscribeRewrite *rewrite, const MimePart *mail,
                         const MailscribeConvertOptions *options, GPtrArray *warnings,
                         GError **error)
{
    g_autoptr(GPtrArray) boundaries = g_ptr_array_new();
    g_autoptr(Blocklist) blocklist = export_blocklist_new(options->blocked_types, error);
    Job job = {.content = {.warnings = warnings, .boundaries = boundaries, .keeps_source = true},
               .blocklist = blocklist,
               .room = options->max_size > 0 ? options->max_size : UINT64_MAX,
               .keep_tnef = options->keep_tnef,
               .in_signed =
                   options->skip_dkim_signed && mime_header_find(mail, "DKIM-Signature") != NULL};
    g_autoptr(Change) change = NULL;
    g_autoptr(GError) failure = NULL;

    if (blocklist == NULL)
        return false;
    if (!rewrite_message(&job, mail, &change, &failure)) {
        if (job.room > 0) {
            g_propagate_error(error, g_steal_pointer(&failure));
            return false;
        }
        report_warning(warnings,
                       "winmail.dat is left as it is: its body alone would pass the cap of %" PRIu64
                       " bytes",
                       options->max_size);
        rewrite->outcome = MAILSCRIBE_OUTCOME_TOO_LARGE;
        return true;
    }
    g_autofree char *blocked = export_blocklist_found(blocklist);

    warn_of_blocked(warnings, blocked);
    if (job.saw_signed)
        report_warning(warnings, "winmail.dat is left as it is: converting it would break %s",
                       job.in_signed ? "the DKIM signature" : "a signature");
    rewrite->outcome = unchanged_outcome(&job);
    if (change == NULL && needs_trace_header(mail, blocked)) {
        g_autoptr(GBytes) body = mime_part_raw(mail);

        change = change_new(rope_of_bytes(body));
    }
    if (change == NULL)
        return true;
    const bool salvaged = job.saw_incomplete || job.saw_unreadable;

    add_trace_header(change->edits, blocked, salvaged, job.keep_tnef, job.attachments);
    if (!fits_max_size(change, mail, options->max_size, warnings)) {
        rewrite->outcome = MAILSCRIBE_OUTCOME_TOO_LARGE;
        return true;
    }
    rewrite->outcome = changed_outcome(blocked != NULL, salvaged);
    g_ptr_array_extend_and_steal(rewrite->header_edits, g_steal_pointer(&change->edits));
    rewrite->body = g_steal_pointer(&change->body);
    rewrite->attachments = job.attachments;
    return true;
}

MailscribeRewrite *mailscribe_rewrite(GBytes *mail, const MailscribeConvertOptions *options,
                                      GPtrArray *warnings, GError **error)
{
    static const MailscribeConvertOptions defaults;

    if (!GUARD(mail != NULL, error))
        return NULL;
    g_autoptr(MailscribeRewrite) rewrite = g_new0(MailscribeRewrite, 1);
    size_t size;
    const void *data = g_bytes_get_data(mail, &size);

    rewrite->header_edits = compose_fields_new();
    if (!mailscribe_may_hold_tnef(data, size))
        return g_steal_pointer(&rewrite);
    g_autoptr(MimePart) root = mime_scan(mail, error);

    if (root == NULL ||
        !plan_rewrite(rewrite, root, options != NULL ? options : &defaults, warnings, error))
        return NULL;
    return g_steal_pointer(&rewrite);
}

void mailscribe_rewrite_free(MailscribeRewrite *rewrite)
{
    if (rewrite == NULL)
        return;
    g_ptr_array_unref(rewrite->header_edits);
    rope_free(rewrite->body);
    g_free(rewrite);
}

/* `mail` converted, or else `saved` as it is. Fails only past a limit. The caller owns the result.
 */
static Rope *rewrite_mail(GBytes *saved, GBytes *mail, const MailscribeConvertOptions *options,
                          GPtrArray *warnings, GError **error)
{
    g_autoptr(MailscribeRewrite) rewrite = mailscribe_rewrite(mail, options, warnings, error);

    if (rewrite == NULL)
        return NULL;
    if (rewrite->body == NULL)
        return rope_of_bytes(saved);
    g_autoptr(MimePart) head = mime_scan_headers(mail, error);

    if (head == NULL)
        return NULL;
    const Change change = {.edits = rewrite->header_edits};
    Rope *out = change_write_head(&change, head);

    rope_append_rope(out, g_steal_pointer(&rewrite->body));
    return out;
}

static Rope *file_to_mail(GBytes *input, const MailscribeConvertOptions *options,
                          GPtrArray *warnings, GError **error)
{
    g_autoptr(Blocklist) blocklist =
        export_blocklist_new(options != NULL ? options->blocked_types : NULL, error);

    if (blocklist == NULL)
        return NULL;
    const bool keep_tnef = options != NULL && options->keep_tnef;
    const bool is_tnef = tnef_has_signature(input);
    ContentJob job = {.warnings = warnings, .keeps_source = is_tnef};
    bool damaged = false;
    g_autoptr(MapiMessage) message =
        is_tnef ? content_read_tnef(&job, input, CODEPAGE_UNKNOWN, &damaged, error)
                : msg_read(input, warnings, error);
    g_autoptr(Content) content =
        message != NULL ? content_of_message(&job, message, NULL, damaged, error) : NULL;

    if (content == NULL)
        return NULL;
    g_autoptr(GPtrArray) headers = headers_of_message(message, HEADERS_WITH_BCC);
    const bool withheld = export_blocklist_withhold(blocklist, content);
    g_autofree char *blocked = export_blocklist_found(blocklist);
    Entity *kept = NULL;

    warn_of_blocked(warnings, blocked);
    if (is_tnef) {
        add_trace_header(headers, blocked, content->incomplete, keep_tnef,
                         content_count_files(content));
        if (content->incomplete)
            report_warning(warnings, "winmail.dat is kept for what was not converted");
        if (content->incomplete || keep_tnef || withheld)
            kept = render_kept_tnef(input, NULL);
    }
    return render_mail(render_with_headers(render_content(content, kept), headers));
}

MailscribeConvertOptions *mailscribe_convert_options_new(void)
{
    return g_new0(MailscribeConvertOptions, 1);
}

MailscribeOutput *mailscribe_convert(GBytes *input, MailscribeFormat to,
                                     const MailscribeConvertOptions *options, GPtrArray *warnings,
                                     GError **error)
{
    if (!GUARD(input != NULL, error) || !GUARD(to <= MAILSCRIBE_FORMAT_MSG, error))
        return NULL;
    const bool from_mail = mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME;
    g_autoptr(GBytes) mail = mailscribe_undo_saving(input, NULL);

    if (to == MAILSCRIBE_FORMAT_MIME && from_mail)
        return rewrite_mail(input, mail, options, warnings, error);
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(input), error))
        return NULL;
    if (to == MAILSCRIBE_FORMAT_MIME)
        return file_to_mail(input, options, warnings, error);
    if (to == MAILSCRIBE_FORMAT_MSG && from_mail) {
        const ImportDelivery receipt = {.undated = g_get_real_time() / G_USEC_PER_SEC};

        return import_mail_as_msg(input, mail, &receipt, warnings, error);
    }
    g_autoptr(MapiMessage) message = import_input(mail, warnings, error);

    if (message == NULL)
        return NULL;
    return to == MAILSCRIBE_FORMAT_MSG ? msg_write(message, warnings, error)
                                       : tnef_write(message, error);
}
