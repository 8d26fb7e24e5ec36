/*
 * See examine.h. A request is the verifiers, the query, an envelope and a label if the file is
 * mail that has no record, and the file. A reply is an Answer, and what goes with that.
 */
#include "retention/examine.h"

#include <inttypes.h>

#include "address/address.h"
#include "evidence/statement.h"
#include "journal/format.h"
#include "journal/write.h"
#include "mailbox/mbox.h"
#include "mailbox/stream.h"
#include "search/match.h"
#include "util/report.h"
#include "worker/converter.h"

typedef enum {
    ANSWER_NOTHING,
    ANSWER_RECORD,
    ANSWER_UNSEARCHED,
    ANSWER_MANIFEST,
    ANSWER_ERROR,
} Answer;

void record_free(Record *record)
{
    g_free(record->path);
    g_free(record->notice_line);
    g_strfreev(record->names);
    g_free(record->sender);
    g_free(record->subject);
    g_free(record->message_id);
    g_free(record);
}

void manifest_free(Manifest *manifest)
{
    g_free(manifest->chain);
    g_free(manifest->name);
    g_strfreev(manifest->follows);
    g_array_unref(manifest->listed);
    g_free(manifest);
}

static void put_id(GByteArray *reply, const char *message_id)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(message_id, strlen(message_id), digest);
    pack_data(reply, digest, sizeof(uint64_t));
}

static void put_manifest_name(GByteArray *reply, const char *node, const char *destination,
                              uint64_t number)
{
    g_autofree char *name = g_strdup_printf("%s %s %" PRIu64, node, destination, number);

    encoding_put_text(reply, name);
}

static void put_manifest(GByteArray *reply, const Statement *statement)
{
    g_autofree char *chain = g_strdup_printf("%s %s %" PRId64, statement->node,
                                             statement->destination, statement->since);

    pack_u8(reply, ANSWER_MANIFEST);
    encoding_put_text(reply, chain);
    put_manifest_name(reply, statement->node, statement->destination, statement->number);
    for (guint i = 0; i < statement->links->len; i++) {
        const ChainLink *link = &g_array_index(statement->links, ChainLink, i);

        put_manifest_name(reply, statement->node, link->destination, link->number);
    }
    encoding_put_text(reply, NULL);
    pack_u64(reply, statement->number);
    pack_u64(reply, (uint64_t)statement->since);
    pack_u64(reply, (uint64_t)statement->time);
    for (guint i = 0; i < statement->records->len; i++) {
        const ListedRecord *listed = &g_array_index(statement->records, ListedRecord, i);

        put_id(reply, listed->message_id);
        pack_u64(reply, (uint64_t)listed->time);
        pack_u8(reply, g_str_has_prefix(listed->message_id, "<" JOURNAL_IMPORT_ID_PREFIX) != 0);
    }
}

static Manifest *get_manifest(Cursor *in)
{
    Manifest *manifest = g_new0(Manifest, 1);

    manifest->chain = encoding_get_text(in);
    manifest->name = encoding_get_text(in);
    in->failed |= manifest->chain == NULL || manifest->name == NULL;
    manifest->follows = encoding_get_texts(in);
    manifest->number = cursor_u64(in);
    manifest->since = (int64_t)cursor_u64(in);
    manifest->time = (int64_t)cursor_u64(in);
    manifest->listed = g_array_new(FALSE, FALSE, sizeof(Listed));
    while (cursor_left(in) > 0) {
        Listed listed = {.id = cursor_u64(in)};

        listed.time = (int64_t)cursor_u64(in);
        listed.is_imported = cursor_u8(in) != 0;
        g_array_append_val(manifest->listed, listed);
    }
    return manifest;
}

static void put_names(GByteArray *reply, const MailscribeMatch *match)
{
    g_autoptr(GPtrArray) names = match_names(match);

    g_ptr_array_add(names, NULL);
    encoding_put_texts(reply, (GStrv)names->pdata);
}

static bool is_asked_for(const Query *query, const MailscribeMatch *match, const char *address)
{
    bool asks_for_people = false;

    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++) {
        if (persons_have_address(&query->people[i], address))
            return true;
        asks_for_people |= !persons_are_none(&query->people[i]);
    }
    return !asks_for_people && address_equal(match->sender, address);
}

static uint32_t count_other_parties(const Query *query, const MailscribeMatch *match)
{
    g_autoptr(GHashTable) others = address_keys_new();

    if (match->sender != NULL && !is_asked_for(query, match, match->sender))
        g_hash_table_add(others, address_key(match->sender));
    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        if (!is_asked_for(query, match, line->address))
            g_hash_table_add(others, address_key(line->address));
    }
    return g_hash_table_size(others);
}

/* The caller frees the result. */
static char *notice_line_of(GBytes *mail, const char *verifiers, GError **error)
{
    g_autoptr(GBytes) keys = g_bytes_new_static(verifiers, strlen(verifiers));
    g_autoptr(MailscribeAudit) audit = mailscribe_audit_new(keys, error);
    int64_t time = 0;

    return audit != NULL ? mailscribe_audit_entry(audit, mail, &time, error) : NULL;
}

static bool put_record(GByteArray *reply, const Question *question, GBytes *mail,
                       const Finding *finding, GError **error)
{
    const MailscribeMatch *match = finding->match;
    g_auto(SignedMail) outer = {0};
    g_autofree char *notice_line = NULL;

    if (question->verifiers != NULL) {
        /* An altered record is evidence, and its date and people cannot be believed. */
        notice_line = notice_line_of(mail, question->verifiers, error);
        if (notice_line == NULL)
            return false;
        outer = dkim_read(mail);
    }
    pack_u8(reply, ANSWER_RECORD);
    pack_u8(reply, finding->is_loose);
    encoding_put_text(reply, notice_line);
    put_id(reply, notice_line != NULL ? outer.message_id : "");
    pack_u8(reply, outer.state != DKIM_ABSENT);
    pack_u64(reply, (uint64_t)MAX(outer.time, match->received));
    put_names(reply, match);
    encoding_put_text(reply, match->sender);
    encoding_put_text(reply, match->subject);
    encoding_put_text(reply, match->message_id);
    pack_u32(reply, count_other_parties(question->query, match));
    return true;
}

static Record *get_record(Cursor *in)
{
    Record *record = g_new0(Record, 1);

    record->verdict = cursor_u8(in) != 0 ? RECORD_PASSES_LOOSELY : RECORD_PASSES;
    record->notice_line = encoding_get_text(in);
    record->id = cursor_u64(in);
    record->is_signed = cursor_u8(in) != 0;
    record->time = (int64_t)cursor_u64(in);
    record->names = encoding_get_texts(in);
    record->sender = encoding_get_text(in);
    record->subject = encoding_get_text(in);
    record->message_id = encoding_get_text(in);
    record->other_parties = cursor_u32(in);
    return record;
}

static bool answer_for_note(GByteArray *reply, GBytes *mail, GError **error)
{
    bool stamped = false;
    g_autoptr(GBytes) text =
        statement_is_bare(mail) ? g_bytes_ref(mail) : statement_mail_read(mail, &stamped);

    if (text == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "its manifest or notice is damaged");
    g_autoptr(Statement) statement = statement_parse(text, error);

    if (statement != NULL && statement->kind == STATEMENT_MANIFEST)
        put_manifest(reply, statement);
    return statement != NULL;
}

/* The one message in a file. The caller owns the result. */
static GBytes *unpack(GBytes *file, GError **error)
{
    g_autoptr(GBytes) content = mailbox_unpack(file, error);

    if (content == NULL)
        return NULL;
    g_autoptr(GPtrArray) readings = mbox_read_message(content);

    return g_bytes_ref(readings->pdata[0]);
}

/* Leaves `reply` empty for a file that is of no interest. */
static bool answer(GByteArray *reply, const Question *question, GBytes *file, GError **error)
{
    g_autoptr(GBytes) mail = unpack(file, error);

    if (mail == NULL)
        return false;
    if (mailscribe_is_note(mail))
        return question->verifiers == NULL || answer_for_note(reply, mail, error);
    g_autoptr(Finding) finding =
        match_message(question->query, mail, (MatchOptions){.convert = converter_run});

    if (finding->kind != MESSAGE_RECORD)
        return true;
    if (finding->fault != NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s", finding->fault);
    if (finding->match != NULL)
        return put_record(reply, question, mail, finding, error);
    if (finding->causes != 0)
        pack_u8(reply, ANSWER_UNSEARCHED);
    return true;
}

/* The caller owns the result. */
static GBytes *get_file(Cursor *request, GError **error)
{
    if (cursor_u8(request) == 0)
        return cursor_bytes(request, cursor_left(request));
    g_autoptr(MailscribeEnvelope) envelope = encoding_get_envelope(request);
    g_autoptr(MailscribeRecordOptions) options = mailscribe_record_options_new();

    options->format = MAILSCRIBE_RECORD_RFC822;
    options->label = encoding_get_text(request);
    g_autoptr(GBytes) mail = cursor_bytes(request, cursor_left(request));
    g_autoptr(MailscribeOutput) record = journal_write(mail, mail, envelope, options, NULL, error);

    return record != NULL ? mailscribe_output_bytes(record) : NULL;
}

static void serve(Cursor *request, GByteArray *reply)
{
    g_autofree char *verifiers = encoding_get_text(request);
    const Question question = {query_unpack(request), verifiers};
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) file = get_file(request, &error);

    if (file != NULL)
        answer(reply, &question, file, &error);
    if (error != NULL) {
        pack_u8(reply, ANSWER_ERROR);
        encoding_put_text(reply, error->message);
    } else if (reply->len == 0) {
        pack_u8(reply, ANSWER_NOTHING);
    }
}

void examine_serve_if_asked(int argc, char **argv)
{
    confined_serve_if_asked(argc, argv, serve);
}

/* The caller owns the result. */
static GByteArray *request_new(const Confined *workers, const Question *question)
{
    GByteArray *request = confined_request_new(workers);
    g_autoptr(MailscribeQuery) all = question->query == NULL ? mailscribe_query_new() : NULL;

    encoding_put_text(request, question->verifiers);
    query_pack(all != NULL ? all : question->query, request);
    return request;
}

/* More than one line would let a worker have other records named in a signed notice. */
static bool is_one_record_line(const char *notice_line)
{
    return notice_line != NULL && g_str_has_prefix(notice_line, "record ") &&
           strcspn(notice_line, "\n") + 1 == strlen(notice_line);
}

static bool ask(Confined *workers, const Question *question, const GByteArray *request,
                Record **record, Manifest **manifest, GError **error)
{
    g_autoptr(GBytes) reply = confined_run(workers, request, error);

    if (reply == NULL)
        return false;
    Cursor in = cursor_over(reply);
    const Answer kind = encoding_get_choice(&in, ANSWER_ERROR);
    g_autofree char *cause = kind == ANSWER_ERROR ? encoding_get_text(&in) : NULL;
    g_autoptr(Record) found = kind == ANSWER_RECORD ? get_record(&in) : NULL;
    g_autoptr(Manifest) times = kind == ANSWER_MANIFEST ? get_manifest(&in) : NULL;

    if (cause != NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s", cause);
    if (in.failed ||
        (found != NULL && question->verifiers != NULL && !is_one_record_line(found->notice_line)))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the worker's reply is malformed");
    if (kind == ANSWER_UNSEARCHED)
        found = g_memdup2(&(Record){.verdict = RECORD_UNSEARCHED}, sizeof(Record));
    *record = g_steal_pointer(&found);
    *manifest = g_steal_pointer(&times);
    return true;
}

bool examine(Confined *workers, const Question *question, GBytes *file, Record **record,
             Manifest **manifest, GError **error)
{
    g_autoptr(GByteArray) request = request_new(workers, question);

    pack_u8(request, false);
    pack_bytes(request, file);
    return ask(workers, question, request, record, manifest, error);
}

Record *examine_mail(Confined *workers, const Question *question, GBytes *mail,
                     const MailscribeEnvelope *envelope, const char *label, GError **error)
{
    g_autoptr(GByteArray) request = request_new(workers, question);
    g_autoptr(Manifest) manifest = NULL;
    Record *record = NULL;

    pack_u8(request, true);
    encoding_put_envelope(request, envelope);
    encoding_put_text(request, label);
    pack_bytes(request, mail);
    ask(workers, question, request, &record, &manifest, error);
    return record;
}
