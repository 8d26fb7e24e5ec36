/* A copy in packed form, and the command's requests to its workers. See copy.h. */
#include "ingest/copy.h"

#include "util/report.h"
#include "util/state.h"
#include "util/text.h"

static const char *const line_types[] = {NULL, "To", "Cc", "Bcc", "Recipient"};

static uint8_t line_type_number(const char *type)
{
    for (size_t i = 1; i < G_N_ELEMENTS(line_types); i++) {
        if (text_equal(type, line_types[i]))
            return (uint8_t)i;
    }
    return 0;
}

const char *copy_line_type(const char *type)
{
    return line_types[line_type_number(type)];
}

const char *copy_get_line_type(Cursor *in)
{
    return line_types[encoding_get_choice(in, G_N_ELEMENTS(line_types) - 1)];
}

static void party_clear(void *item)
{
    Party *party = item;

    g_free(party->recipient.address);
    g_free(party->recipient.original);
}

GArray *party_array_new(void)
{
    GArray *parties = g_array_new(FALSE, FALSE, sizeof(Party));

    g_array_set_clear_func(parties, party_clear);
    return parties;
}

void party_array_add(GArray *parties, const MailscribeRecipient *recipient, Basis basis)
{
    Party party = {*recipient, basis};

    party.recipient.address = g_strdup(recipient->address);
    party.recipient.original = g_strdup(recipient->original);
    g_array_append_val(parties, party);
}

Copy *copy_new(void)
{
    Copy *copy = g_new0(Copy, 1);

    copy->parties = party_array_new();
    return copy;
}

void copy_free(Copy *copy)
{
    g_strfreev(copy->listed);
    g_free(copy->sender);
    g_free(copy->login);
    g_strfreev(copy->sender_names);
    g_strfreev(copy->recipient_names);
    g_array_unref(copy->parties);
    g_free(copy);
}

void copy_pack(GByteArray *out, const Copy *copy)
{
    pack_u8(out, (uint8_t)copy->kind);
    encoding_put_texts(out, copy->listed);
    pack_data(out, copy->identity, SHA256_SIZE);
    pack_u64(out, (uint64_t)copy->received);
    pack_u8(out, (uint8_t)copy->dating);
    pack_u64(out, (uint64_t)copy->passed_host);
    encoding_put_text(out, copy->sender != NULL ? copy->sender : "");
    pack_u8(out, (uint8_t)copy->sender_basis);
    encoding_put_text(out, copy->login);
    encoding_put_texts(out, copy->sender_names);
    encoding_put_texts(out, copy->recipient_names);
    for (guint i = 0; i < copy->parties->len; i++) {
        const Party *party = &g_array_index(copy->parties, Party, i);

        encoding_put_text(out, party->recipient.address);
        pack_u8(out, (uint8_t)party->recipient.redirection);
        encoding_put_text(out, party->recipient.original);
        pack_u8(out, line_type_number(party->recipient.type));
        pack_u8(out, (uint8_t)party->basis);
    }
}

Copy *copy_unpack(GBytes *packed)
{
    g_autoptr(Copy) copy = copy_new();
    Cursor in = cursor_over(packed);

    copy->kind = encoding_get_choice(&in, COPY_NOTICE);
    copy->listed = encoding_get_texts(&in);
    for (size_t i = 0; i < SHA256_SIZE; i++)
        copy->identity[i] = cursor_u8(&in);
    copy->received = (int64_t)cursor_u64(&in);
    copy->dating = encoding_get_choice(&in, DATED_BY_REPORT);
    copy->passed_host = (int64_t)cursor_u64(&in);
    copy->sender = encoding_get_text(&in);
    copy->sender_basis = encoding_get_choice(&in, BASIS_REPORT);
    copy->login = encoding_get_text(&in);
    copy->sender_names = encoding_get_texts(&in);
    copy->recipient_names = encoding_get_texts(&in);
    while (cursor_left(&in) > 0) {
        Party party = {.recipient.address = encoding_get_text(&in)};

        party.recipient.redirection = encoding_get_choice(&in, MAILSCRIBE_REDIRECTION_FORWARDED);
        party.recipient.original = encoding_get_text(&in);
        party.recipient.type = copy_get_line_type(&in);
        party.basis = encoding_get_choice(&in, BASIS_REPORT);
        in.failed |= party.recipient.address == NULL;
        g_array_append_val(copy->parties, party);
    }
    return in.failed || copy->sender == NULL ? NULL : g_steal_pointer(&copy);
}

/* The caller owns the result. */
static GBytes *ask(Confined *workers, GByteArray *request, GBytes *content, GError **error)
{
    pack_bytes(request, content);
    g_autoptr(GBytes) reply = confined_run(workers, request, error);

    if (reply == NULL)
        return NULL;
    Cursor in = cursor_over(reply);
    g_autofree char *refusal = encoding_get_text(&in);

    if (refusal == NULL && !in.failed)
        return cursor_bytes(&in, cursor_left(&in));
    report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s",
                 refusal != NULL ? refusal : "the worker's reply is malformed");
    return NULL;
}

GBytes *copy_examine(Confined *workers, const CopyQuestion *question, const FeedItem *item,
                     GError **error)
{
    g_autoptr(GByteArray) request = confined_second_request_new(workers);

    pack_u8(request, COPY_TASK_EXAMINE);
    encoding_put_text(request, question->verifiers);
    encoding_put_texts(request, question->hosts);
    pack_u64(request, (uint64_t)item->filed);
    pack_u8(request, item->in_archive);
    return ask(workers, request, item->content, error);
}

GBytes *copy_render(Confined *workers, GBytes *content, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *warnings, GError **error)
{
    g_autoptr(GByteArray) request = confined_second_request_new(workers);

    pack_u8(request, COPY_TASK_RENDER);
    encoding_put_envelope(request, envelope);
    for (guint i = 0; i < envelope->recipients->len; i++)
        pack_u8(request,
                line_type_number(((MailscribeRecipient *)envelope->recipients->pdata[i])->type));
    wire_put_record_options(request, options);
    encoding_put_text(request, options->envelope_source);
    pack_u64(request, (uint64_t)options->imported);
    g_autoptr(GBytes) result = ask(workers, request, content, error);

    if (result == NULL)
        return NULL;
    Cursor in = cursor_over(result);

    wire_get_warnings(&in, warnings);
    g_autoptr(GBytes) record = cursor_bytes(&in, cursor_left(&in));

    if (record != NULL && wire_check_record(record))
        return g_steal_pointer(&record);
    report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the worker's record is malformed");
    return NULL;
}
