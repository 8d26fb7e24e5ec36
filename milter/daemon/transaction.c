/* See transaction.h. */
#include "daemon/transaction.h"

#include <errno.h>
#include <unistd.h>

#include "util/report.h"

/* One message, from MAIL to its end. */

enum {
    /* Headers wait in memory up to this size, because the decision needs our token header. */
    HEADER_BUFFER = 1024 * 1024,
    /* A chunk of the body that is shorter than this is taken for the last one. */
    LONG_CHUNK = 16 * 1024,
    MAX_LOGGED_SUBJECT = 200
};

Transaction *transaction_new(Service *service, const PolicyInput *mail)
{
    Transaction *transaction = g_new(Transaction, 1);

    *transaction = (Transaction){
        .service = service,
        .config = service_config(service),
        .admitted = inflight_enter(STAGE_RECEIVING, UINT32_MAX),
        .awaited = inflight_enter(STAGE_AWAITED, UINT32_MAX),
        .sender = g_strdup(mail->sender),
        .mail_addr = g_strdup(mail->mail_addr),
        .login = g_strdup(mail->login),
        .client_address = g_strdup(mail->client_address),
        .rcpt_addrs = g_ptr_array_new_with_free_func(g_free),
        .recipients = g_ptr_array_new_with_free_func(g_free),
        .orcpts = g_ptr_array_new_with_free_func(g_free),
        .header_names = g_string_new(NULL),
        .header_starts = g_string_new(NULL),
        .unsaved = g_string_new(NULL),
    };
    return transaction;
}

void transaction_free(Transaction *transaction)
{
    g_clear_pointer(&transaction->draft, spool_draft_free);
    g_clear_pointer(&transaction->decision, policy_decision_free);
    g_clear_error(&transaction->lookup_error);
    g_clear_error(&transaction->spool_error);
    g_string_free(transaction->unsaved, TRUE);
    g_string_free(transaction->header_names, TRUE);
    g_string_free(transaction->header_starts, TRUE);
    g_ptr_array_unref(transaction->recipients);
    g_ptr_array_unref(transaction->orcpts);
    g_ptr_array_unref(transaction->rcpt_addrs);
    g_free(transaction->sender);
    g_free(transaction->mail_addr);
    g_free(transaction->login);
    g_free(transaction->client_address);
    g_free(transaction->client_name);
    g_free(transaction->helo);
    g_free(transaction->server_port);
    g_free(transaction->token);
    g_free(transaction->trace);
    g_free(transaction->subject);
    policy_headers_clear(&transaction->headers);
    config_unref(transaction->config);
    if (transaction->awaited)
        inflight_leave(STAGE_AWAITED);
    if (transaction->admitted)
        inflight_leave(STAGE_RECEIVING);
    g_free(transaction);
}

void transaction_add_recipient(Transaction *transaction, char *const *arguments,
                               const char *rcpt_addr)
{
    static const char parameter[] = "ORCPT=";
    const char *orcpt = NULL;

    for (size_t i = 1; orcpt == NULL && arguments[i] != NULL; i++) {
        if (g_ascii_strncasecmp(arguments[i], parameter, strlen(parameter)) == 0)
            orcpt = arguments[i] + strlen(parameter);
    }
    g_ptr_array_add(transaction->recipients, g_strdup(arguments[0]));
    g_ptr_array_add(transaction->rcpt_addrs, g_strdup(rcpt_addr));
    g_ptr_array_add(transaction->orcpts, g_strdup(orcpt));
}

static void decide(Transaction *transaction)
{
    const Service *service = transaction->service;
    const PolicyInput input = {.sender = transaction->sender,
                               .login = transaction->login,
                               .client_address = transaction->client_address,
                               .recipients = transaction->recipients,
                               .orcpts = transaction->orcpts,
                               .token = transaction->token,
                               .headers = &transaction->headers,
                               .mail_addr = transaction->mail_addr,
                               .rcpt_addrs = transaction->rcpt_addrs};

    inflight_enter(STAGE_DECIDING, UINT32_MAX);
    transaction->decision =
        policy_decide(transaction->config, service->key, &input, &transaction->lookup_error);
    inflight_leave(STAGE_DECIDING);
    if (transaction->decision != NULL &&
        (transaction->decision->convert || transaction->decision->rules->len > 0 ||
         transaction->trace != NULL))
        transaction->draft = spool_draft_new(service->spool, &transaction->spool_error);
}

static void save(Transaction *transaction, const void *data, size_t size)
{
    if (transaction->admitted && transaction->decision == NULL && transaction->lookup_error == NULL)
        decide(transaction);
    if (transaction->draft != NULL && size > 0 &&
        !spool_draft_append(transaction->draft, data, size, &transaction->spool_error))
        g_clear_pointer(&transaction->draft, spool_draft_free);
}

static void save_headers(Transaction *transaction)
{
    save(transaction, transaction->unsaved->str, transaction->unsaved->len);
    g_string_truncate(transaction->unsaved, 0);
}

static char *unfolded(const char *value, size_t max_size)
{
    return g_strstrip(g_strdelimit(g_strndup(value, max_size), "\r\n\t", ' '));
}

static void scan_header(Transaction *transaction, const char *name, const char *value)
{
    policy_headers_scan(&transaction->headers, transaction->config, name, value);
    /* Mail above max_message_size is never edited, so its header names need not be kept. */
    if (transaction->size <= transaction->config->max_message_size)
        g_string_append_len(transaction->header_names, name, (gssize)strlen(name) + 1);
    if (!transaction->known_mta && transaction->header_starts->len < LONG_CHUNK) {
        g_autofree char *line = g_strstrip(g_strndup(value, strcspn(value, "\r\n")));

        g_string_append_printf(transaction->header_starts, "%s%c%s%c", name, '\0', line, '\0');
    }
    if (transaction->token == NULL && g_ascii_strcasecmp(name, MAILSCRIBE_TOKEN_HEADER) == 0)
        transaction->token = unfolded(value, strlen(value));
    if (transaction->trace == NULL && g_ascii_strcasecmp(name, TRACE_HEADER) == 0)
        transaction->trace = unfolded(value, strlen(value));
    if (transaction->config->log_subjects && transaction->subject == NULL &&
        g_ascii_strcasecmp(name, "Subject") == 0)
        transaction->subject = unfolded(value, MAX_LOGGED_SUBJECT);
}

void transaction_add_header(Transaction *transaction, const char *name, const char *separator,
                            const char *value)
{
    GString *out = transaction->unsaved;
    const size_t start = out->len;

    scan_header(transaction, name, value);
    g_string_append(out, name);
    g_string_append(out, separator);
    /* The MTA hands over folds as bare LF. */
    for (const char *line = value;;) {
        const char *end = strchrnul(line, '\n');
        const bool has_return = *end == '\n' && end > line && end[-1] == '\r';

        g_string_append_len(out, line, end - line);
        g_string_append(out, has_return ? "\n" : "\r\n");
        if (*end == '\0')
            break;
        line = end + 1;
    }
    transaction->size += out->len - start;
    if (out->len >= HEADER_BUFFER)
        save_headers(transaction);
}

/*
 * Whether the first chunk of the body begins with the mail's own headers. Stalwart, which sends
 * such a body, empties a value that is not UTF-8, so a line need only hold the value that we got.
 */
static bool repeats_headers(const GString *starts, const char *chunk, size_t size)
{
    const char *const end = chunk + size;
    const char *name = starts->str;

    for (const char *line = chunk, *feed; (feed = memchr(line, '\n', (size_t)(end - line))) != NULL;
         line = feed + 1) {
        if (line > chunk && (*line == ' ' || *line == '\t'))
            continue;
        const size_t length = (size_t)(feed - line);
        const char *value = name + strlen(name) + 1;

        if (*name == '\0' || length < strlen(name) || memcmp(line, name, strlen(name)) != 0 ||
            memmem(line, length, value, strlen(value)) == NULL)
            return false;
        name = value + strlen(value) + 1;
        if (name == starts->str + starts->len)
            return true;
    }
    /* They may go on in the next chunk. */
    return name > starts->str && size >= LONG_CHUNK;
}

void transaction_add_body(Transaction *transaction, const void *data, size_t size)
{
    if (!transaction->in_body) {
        transaction->in_body = true;
        transaction->headers_in_body = repeats_headers(transaction->header_starts, data, size);
        transaction->size += strlen("\r\n");
        g_string_append(transaction->unsaved, "\r\n");
        save_headers(transaction);
    }
    transaction->size += size;
    save(transaction, data, size);
}

void transaction_complete(Transaction *transaction)
{
    /* An empty body brings no event, yet the headers end in a blank line. */
    transaction_add_body(transaction, "", 0);
}

int transaction_count_headers(const Transaction *transaction, const char *name)
{
    const GString *names = transaction->header_names;
    int count = 0;

    for (size_t at = 0; at < names->len; at += strlen(names->str + at) + 1)
        count += g_ascii_strcasecmp(names->str + at, name) == 0;
    return count;
}

/*
 * What we ask of the MTA at the end of a message. libmilter's prototypes lack const; it changes
 * none of these strings.
 */

enum {
    /* Postfix searches its queue file for each change, and some thousands crash its cleanup. */
    MAX_HEADER_CHANGES = 100
};

const char *mta_macro(const Mta *mta, const char *name)
{
    const char *value = smfi_getsymval(mta->context, (char *)name);

    return value != NULL && *value != '\0' ? value : NULL;
}

sfsistat mta_tempfail(const Mta *mta, const char *text)
{
    /* An MTA does not connect to us again within a session, so a stop must end the session too. */
    const char *code = inflight_phase() == PHASE_RUNNING ? "451" : "421";

    smfi_setreply(mta->context, (char *)code, (char *)"4.3.0", (char *)text);
    return SMFIS_TEMPFAIL;
}

static bool edit_header(const Mta *mta, const MailscribeHeaderEdit *edit, int present)
{
    const int kept = edit->value != NULL ? 1 : 0;

    /* Deletes from the last down: Postfix renumbers the remaining headers, Sendmail does not. */
    for (int index = present; index > kept; index--) {
        if (smfi_chgheader(mta->context, edit->name, index, NULL) != MI_SUCCESS)
            return false;
    }
    if (edit->value == NULL)
        return true;
    g_autofree char *value = g_strconcat(mta->exact_headers ? " " : "", edit->value, NULL);

    return (present > 0 ? smfi_chgheader(mta->context, edit->name, 1, value)
                        : smfi_addheader(mta->context, edit->name, value)) == MI_SUCCESS;
}

/* Postfix fails the message if anything, even smfi_progress, comes between these calls. */
static bool replace_body(const Mta *mta, const WorkerRewrite *rewrite, GError **error)
{
    size_t size = 0;
    const unsigned char *body = g_bytes_get_data(rewrite->body, &size);

    errno = EIO;
    /* libmilter cuts it into chunks. */
    if (size > INT_MAX ||
        smfi_replacebody(mta->context, (unsigned char *)body, (int)size) != MI_SUCCESS)
        return report_errno(error, errno, "cannot give the new body to the MTA");
    return true;
}

bool mta_can_apply(const Transaction *transaction, const WorkerRewrite *rewrite, GError **error)
{
    const GPtrArray *edits = rewrite->header_edits;
    int changes = 0;

    for (guint i = 0; edits != NULL && i < edits->len && changes <= MAX_HEADER_CHANGES; i++) {
        const MailscribeHeaderEdit *edit = edits->pdata[i];
        const int present = transaction_count_headers(transaction, edit->name);

        changes += MAX(present, 1);
    }
    if (changes > MAX_HEADER_CHANGES)
        return report_error(error, MAILSCRIBE_ERROR_LIMIT,
                            "more than %d headers would have to change", MAX_HEADER_CHANGES);
    return true;
}

bool mta_apply(const Mta *mta, const Transaction *transaction, const WorkerRewrite *rewrite,
               GError **error)
{
    if (!replace_body(mta, rewrite, error))
        return false;
    for (guint i = 0; i < rewrite->header_edits->len; i++) {
        const MailscribeHeaderEdit *edit = rewrite->header_edits->pdata[i];

        errno = EIO;
        if (!edit_header(mta, edit, transaction_count_headers(transaction, edit->name)))
            return report_errno(error, errno, "cannot have the MTA change %s", edit->name);
    }
    return true;
}
