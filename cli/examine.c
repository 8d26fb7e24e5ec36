/* See examine.h. Each put_ function has its get_ function below it. */
#include "examine.h"

#include "evidence/audit.h"
#include "journal/read.h"
#include "util/limit.h"
#include "util/report.h"
#include "worker/converter.h"

typedef enum {
    TASK_MATCH,
    TASK_TOKENS,
} Task;

void reply_clear(Reply *reply)
{
    g_clear_pointer(&reply->finding, finding_free);
    g_clear_pointer(&reply->exported, g_bytes_unref);
    g_clear_pointer(&reply->warnings, g_ptr_array_unref);
}

static void put_bytes(GByteArray *out, GBytes *bytes)
{
    pack_u32(out, (uint32_t)g_bytes_get_size(bytes));
    pack_bytes(out, bytes);
}

static GBytes *get_bytes(Cursor *in)
{
    return cursor_bytes(in, cursor_u32(in));
}

/* Returns where its size stands, for end_section. */
static guint begin_section(GByteArray *out)
{
    pack_u32(out, 0);
    return out->len - (guint)sizeof(uint32_t);
}

static void end_section(GByteArray *out, guint start)
{
    pack_u32_at(out, start, out->len - start - (guint)sizeof(uint32_t));
}

static Cursor get_section(Cursor *in)
{
    return cursor_sub(in, cursor_u32(in));
}

/* Valid UTF-8, or NULL. */
static char *get_optional(Cursor *in)
{
    g_autofree char *text = encoding_get_text(in);

    return text != NULL ? g_utf8_make_valid(text, -1) : NULL;
}

/* Never NULL. */
static char *get_required(Cursor *in)
{
    char *text = get_optional(in);

    in->failed |= text == NULL;
    return text != NULL ? text : g_strdup("");
}

static void put_list(GByteArray *out, const GPtrArray *texts)
{
    for (guint i = 0; i < texts->len; i++)
        encoding_put_text(out, texts->pdata[i]);
    encoding_put_text(out, NULL);
}

static void get_list(Cursor *in, GPtrArray *texts)
{
    for (char *text; (text = get_optional(in)) != NULL;)
        g_ptr_array_add(texts, text);
}

static void put_match(GByteArray *out, const MailscribeMatch *match)
{
    const char *const texts[] = {match->on_behalf_of,   match->mailbox, match->subject,
                                 match->message_id,     match->label,   match->login,
                                 match->envelope_source};

    pack_u64(out, (uint64_t)match->received);
    pack_u64(out, (uint64_t)match->imported);
    encoding_put_text(out, match->sender);
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        encoding_put_text(out, texts[i]);
    encoding_put_texts(out, match->sender_names);
    encoding_put_texts(out, match->recipient_names);
    pack_u32(out, match->recipients->len);
    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        encoding_put_text(out, line->type);
        encoding_put_text(out, line->address);
        encoding_put_text(out, line->redirection);
        encoding_put_text(out, line->original);
    }
}

static MailscribeMatch *get_match(Cursor *in)
{
    MailscribeMatch *match = g_new0(MailscribeMatch, 1);
    char **const texts[] = {&match->on_behalf_of,   &match->mailbox, &match->subject,
                            &match->message_id,     &match->label,   &match->login,
                            &match->envelope_source};

    match->received = (int64_t)cursor_u64(in);
    match->imported = (int64_t)cursor_u64(in);
    match->sender = get_required(in);
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        *texts[i] = get_optional(in);
    match->sender_names = encoding_get_texts(in);
    match->recipient_names = encoding_get_texts(in);
    match->recipients = journal_recipients_new();
    for (uint32_t count = cursor_u32(in); count > 0 && !in->failed; count--) {
        MailscribeRecipientLine *line = g_new(MailscribeRecipientLine, 1);

        line->type = get_required(in);
        line->address = get_required(in);
        line->redirection = get_optional(in);
        line->original = get_optional(in);
        g_ptr_array_add(match->recipients, line);
    }
    return match;
}

static void put_details(GByteArray *out, const Finding *finding)
{
    pack_u32(out, finding->hits->len);
    for (guint i = 0; i < finding->hits->len; i++) {
        const Hit *hit = &g_array_index(finding->hits, Hit, i);

        pack_u8(out, (uint8_t)hit->field);
        encoding_put_text(out, hit->path);
        encoding_put_text(out, hit->excerpt.before);
        encoding_put_text(out, hit->excerpt.words);
        encoding_put_text(out, hit->excerpt.after);
    }
    pack_u32(out, finding->gaps->len);
    for (guint i = 0; i < finding->gaps->len; i++) {
        pack_u8(out, (uint8_t)g_array_index(finding->gaps, Gap, i).cause);
        encoding_put_text(out, g_array_index(finding->gaps, Gap, i).path);
    }
    put_list(out, finding->files);
    encoding_put_text(out, finding->identity);
}

static void get_details(Cursor *in, Finding *finding)
{
    for (uint32_t count = cursor_u32(in); count > 0 && !in->failed; count--) {
        Hit hit = {.field = encoding_get_choice(in, FIELD_COUNT - 1)};

        hit.path = get_optional(in);
        hit.excerpt.before = get_required(in);
        hit.excerpt.words = get_required(in);
        hit.excerpt.after = get_required(in);
        g_array_append_val(finding->hits, hit);
    }
    for (uint32_t count = cursor_u32(in); count > 0 && !in->failed; count--) {
        Gap gap = {.cause = encoding_get_choice(in, GAP_CAUSES - 1)};

        gap.path = get_optional(in);
        g_array_append_val(finding->gaps, gap);
    }
    get_list(in, finding->files);
    finding->identity = get_optional(in);
}

static void put_reply(GByteArray *out, const Reply *reply)
{
    const Finding *finding = reply->finding;

    pack_u8(out, (uint8_t)finding->kind);
    encoding_put_text(out, finding->fault);
    pack_u32(out, finding->causes);
    pack_u8(out, finding->match != NULL);
    if (finding->match == NULL)
        return;
    put_match(out, finding->match);
    pack_u8(out, finding->is_loose);
    put_details(out, finding);
    put_list(out, reply->warnings);
    if (reply->exported != NULL)
        put_bytes(out, reply->exported);
}

static void get_reply(Cursor *in, Reply *reply)
{
    Finding *finding = reply->finding = finding_new();

    reply->warnings = g_ptr_array_new_with_free_func(g_free);
    finding->kind = encoding_get_choice(in, MESSAGE_STATEMENT);
    finding->fault = get_optional(in);
    finding->causes = cursor_u32(in);
    if (cursor_u8(in) == 0)
        return;
    finding->match = get_match(in);
    finding->is_loose = cursor_u8(in) != 0;
    get_details(in, finding);
    get_list(in, reply->warnings);
    reply->exported = cursor_left(in) > 0 ? get_bytes(in) : NULL;
}

static void export_match(Reply *reply, ExportForm form, GBytes *message)
{
    Finding *finding = reply->finding;
    g_autoptr(GError) error = NULL;

    reply->exported = export_form_render(form, message, finding, reply->warnings, &error);
    if (reply->exported == NULL) {
        g_free(finding->fault);
        finding->fault = g_strconcat("not exported: ", error->message, NULL);
    }
}

static void serve_readings(const Request *request, Cursor *in, GByteArray *out)
{
    const Query *query = request->query;
    const MatchOptions options = {.details = request->details, .convert = converter_run};
    g_autoptr(GBytes) message = get_bytes(in);
    g_auto(Reply) reply = {.finding = match_message(query, message, options),
                           .warnings = g_ptr_array_new_with_free_func(g_free)};

    while (reply.finding->fault != NULL && cursor_left(in) > 0) {
        g_autoptr(GBytes) reading = get_bytes(in);
        g_autoptr(Finding) other = match_message(query, reading, options);

        if (other->fault == NULL) {
            finding_free(reply.finding);
            reply.finding = g_steal_pointer(&other);
            g_bytes_unref(message);
            message = g_steal_pointer(&reading);
        }
    }
    if (reply.finding->match != NULL && request->form != EXPORT_NOTHING)
        export_match(&reply, request->form, message);
    put_reply(out, &reply);
}

static void serve_match(Cursor *in, GByteArray *out)
{
    Request request = {.query = query_unpack(in)};

    request.details = cursor_u8(in) != 0;
    request.form = cursor_u8(in);
    while (cursor_left(in) > 0) {
        Cursor readings = get_section(in);
        const guint section = begin_section(out);

        serve_readings(&request, &readings, out);
        end_section(out, section);
    }
}

static void serve_tokens(Cursor *in, GByteArray *out)
{
    g_autoptr(GBytes) message = get_bytes(in);
    IndexEntry entry;
    g_autofree char *tokens = tokens_of_message(message, converter_run, &entry);

    pack_u8(out, (uint8_t)entry.kind);
    pack_u64(out, (uint64_t)entry.received);
    pack_u32(out, entry.causes);
    encoding_put_text(out, tokens);
}

static void serve(Cursor *request, GByteArray *reply)
{
    if (cursor_u8(request) == TASK_MATCH)
        serve_match(request, reply);
    else
        serve_tokens(request, reply);
}

void cli_serve_if_asked(int argc, char **argv)
{
    confined_serve_if_asked(argc, argv, serve);
}

Confined *examine_workers_new(void)
{
    return confined_new(limit_value(LIMIT_SEARCH_MEMORY),
                        (uint32_t)limit_value(LIMIT_SEARCH_SECONDS));
}

static bool is_well_formed(const Cursor *reply, GError **error)
{
    return !reply->failed ||
           report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the worker's reply is malformed");
}

static bool put_message(GByteArray *request, GBytes *message, GError **error)
{
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(message), error))
        return false;
    put_bytes(request, message);
    return true;
}

static bool put_readings(GByteArray *out, const Request *request, const MailboxMessage *message,
                         GError **error)
{
    /* What is exported must be what was signed, and what is verified. */
    GBytes *const signed_one[] = {
        request->form != EXPORT_NOTHING ? audit_signed_reading(message->readings) : NULL, NULL};
    GBytes *const *readings = signed_one[0] != NULL ? signed_one : message->readings;
    const guint section = begin_section(out);

    for (GBytes *const *reading = readings; *reading != NULL; reading++) {
        if (!put_message(out, *reading, error))
            return false;
    }
    end_section(out, section);
    return true;
}

bool examine_match(Confined *workers, const Request *request, const MailboxMessage *messages,
                   size_t count, Reply *replies, GError **error)
{
    g_autoptr(GByteArray) out = confined_request_new(workers);

    pack_u8(out, TASK_MATCH);
    query_pack(request->query, out);
    pack_u8(out, request->details);
    pack_u8(out, (uint8_t)request->form);
    for (size_t i = 0; i < count; i++) {
        if (!put_readings(out, request, &messages[i], error))
            return false;
    }
    g_autoptr(GBytes) answer = confined_run(workers, out, error);

    if (answer == NULL)
        return false;
    Cursor in = cursor_over(answer);

    for (size_t i = 0; i < count; i++) {
        Cursor section = get_section(&in);

        get_reply(&section, &replies[i]);
        in.failed |= section.failed;
    }
    return is_well_formed(&in, error);
}

char *examine_tokens(Confined *workers, GBytes *message, IndexEntry *entry, GError **error)
{
    g_autoptr(GByteArray) out = confined_request_new(workers);

    pack_u8(out, TASK_TOKENS);
    g_autoptr(GBytes) answer =
        put_message(out, message, error) ? confined_run(workers, out, error) : NULL;

    if (answer == NULL)
        return NULL;
    Cursor in = cursor_over(answer);

    entry->kind = encoding_get_choice(&in, ENTRY_OPAQUE);
    entry->received = (int64_t)cursor_u64(&in);
    entry->causes = cursor_u32(&in);
    g_autofree char *tokens = get_required(&in);

    return is_well_formed(&in, error) ? g_steal_pointer(&tokens) : NULL;
}
