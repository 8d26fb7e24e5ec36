/* See examine.h. Each put_ function has its get_ function below it. */
#include "examine.h"

#include "dispatch.h"
#include "journal/read.h"
#include "search/sieve.h"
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
    g_clear_pointer(&reply->detail, g_free);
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
    pack_u8(out, (uint8_t)reply->verdict);
    encoding_put_text(out, reply->detail != NULL ? reply->detail : "");
    if (reply->exported != NULL)
        pack_counted(out, reply->exported);
}

void examine_get_match(Cursor *in, Reply *reply)
{
    Finding *finding = reply->finding = finding_new();

    finding->kind = encoding_get_choice(in, MESSAGE_STATEMENT);
    finding->fault = get_optional(in);
    finding->causes = cursor_u32(in);
    if (cursor_u8(in) == 0)
        return;
    finding->match = get_match(in);
    finding->is_loose = cursor_u8(in) != 0;
    get_details(in, finding);
    reply->warnings = g_ptr_array_new_with_free_func(g_free);
    get_list(in, reply->warnings);
    reply->verdict = encoding_get_choice(in, VERDICT_UNSIGNED);
    reply->detail = get_required(in);
    reply->exported = cursor_left(in) > 0 ? cursor_counted(in) : NULL;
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

/* A Request, as the worker has it. */
typedef struct {
    Request request;
    Sieve *sieve;
    MailscribeAudit *audit; /* or NULL */
} Matcher;

/* Returns the reading that counts, and sets the reply's finding. */
static GBytes *match_readings(const Request *request, GBytes *const *readings, Reply *reply)
{
    const MatchOptions options = {.details = request->details, .convert = converter_run};

    reply->finding = match_message(request->query, readings[0], options);
    for (size_t i = 1; reply->finding->fault != NULL && readings[i] != NULL; i++) {
        g_autoptr(Finding) other = match_message(request->query, readings[i], options);

        if (other->fault == NULL) {
            finding_free(reply->finding);
            reply->finding = g_steal_pointer(&other);
            return readings[i];
        }
    }
    return readings[0];
}

static void answer_match(GBytes *const *readings, GByteArray *out, void *context)
{
    const Matcher *matcher = context;
    const Request *request = &matcher->request;
    g_auto(Reply) reply = {.warnings = g_ptr_array_new_with_free_func(g_free)};

    if (sieve_rules_out(matcher->sieve, readings[0])) {
        reply.finding = finding_new();
        put_reply(out, &reply);
        return;
    }
    /* What is exported must be what was signed, and what is verified. */
    GBytes *const signed_one[] = {
        request->form != EXPORT_NOTHING ? audit_signed_reading(readings) : NULL, NULL};
    GBytes *message =
        match_readings(request, signed_one[0] != NULL ? signed_one : readings, &reply);

    if (reply.finding->match != NULL && request->form != EXPORT_NOTHING)
        export_match(&reply, request->form, message);
    if (reply.finding->match != NULL && matcher->audit != NULL) {
        const char *detail = NULL;

        reply.verdict = audit_check_record(matcher->audit, message, &detail);
        reply.detail = g_strdup(detail);
    }
    put_reply(out, &reply);
}

GByteArray *examine_ask_match(const Request *request)
{
    GByteArray *out = g_byte_array_new();

    pack_u8(out, TASK_MATCH);
    query_pack(request->query, out);
    pack_u8(out, request->details);
    pack_u8(out, (uint8_t)request->form);
    pack_u8(out, request->keys != NULL);
    if (request->keys != NULL)
        pack_counted(out, request->keys);
    return out;
}

static void serve_match(Cursor *in, GByteArray *out)
{
    Request request = {.query = query_unpack(in)};

    request.details = cursor_u8(in) != 0;
    request.form = cursor_u8(in);
    g_autoptr(GBytes) keys = cursor_u8(in) != 0 ? cursor_counted(in) : NULL;
    g_autoptr(MailscribeAudit) audit = keys != NULL ? mailscribe_audit_new(keys, NULL) : NULL;
    g_autoptr(Sieve) sieve = sieve_new(request.query);

    /* The command has tried the keys. Without an answer, nothing passes for verified. */
    if (keys == NULL || audit != NULL)
        dispatch_serve(in, out, answer_match, &(Matcher){request, sieve, audit});
}

GByteArray *examine_ask_tokens(void)
{
    GByteArray *out = g_byte_array_new();

    pack_u8(out, TASK_TOKENS);
    return out;
}

static void answer_tokens(GBytes *const *readings, GByteArray *out, G_GNUC_UNUSED void *context)
{
    IndexEntry entry;
    g_autofree char *tokens = tokens_of_message(readings, converter_run, &entry);

    pack_u8(out, (uint8_t)entry.kind);
    pack_u64(out, (uint64_t)entry.received);
    pack_u32(out, entry.causes);
    encoding_put_text(out, tokens);
}

char *examine_get_tokens(Cursor *in, IndexEntry *entry)
{
    entry->kind = encoding_get_choice(in, ENTRY_OPAQUE);
    entry->received = (int64_t)cursor_u64(in);
    entry->causes = cursor_u32(in);
    return get_required(in);
}

static void serve(Cursor *request, GByteArray *reply)
{
    if (cursor_u8(request) == TASK_MATCH)
        serve_match(request, reply);
    else
        dispatch_serve(request, reply, answer_tokens, NULL);
}

void cli_serve_if_asked(int argc, char **argv)
{
    dispatch_serve_if_asked(argc, argv, serve);
}
