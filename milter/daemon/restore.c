/* Conversion breaks a DKIM signature, and mail that was to stay on the site may be redirected after
 * all. See private.h. libmilter's prototypes lack const; it changes none of these strings. */
#include <errno.h>
#include <unistd.h>

#include "daemon/private.h"
#include "util/report.h"
#include "util/state.h"
#include "util/text.h"

#define ID_PARAMETER "original="

enum {
    /* Headers are compared each with each. */
    MAX_HEADERS = 1000,
    /* What a conversion may change, there and back, and the layout headers. See transaction.c. */
    MAX_CHANGES = 210,
    DIGEST_BUFFER = 16 * 1024
};

/* A header as the MTA takes it: the value has its leading space, and is folded with LF. */
typedef struct {
    char *name;
    char *value;
} Field;

const char *restore_find_id(const char *trace)
{
    const char *parameter = trace != NULL ? g_strrstr(trace, ID_PARAMETER) : NULL;
    const char *id = parameter != NULL ? parameter + strlen(ID_PARAMETER) : "";

    return strlen(id) == ORIGINAL_ID_LENGTH ? id : NULL;
}

/* White space does not count, since MTAs and mailbox servers change line ends and break lines. */
static void digest_body(GBytes *body, uint8_t digest[SHA256_SIZE])
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(body, &size);
    uint8_t visible[DIGEST_BUFFER];
    Sha256 hash;

    checksum_begin(&hash);
    for (size_t at = 0; at < size;) {
        const size_t end = MIN(size, at + sizeof visible);
        size_t count = 0;

        for (; at < end; at++) {
            visible[count] = data[at];
            count += data[at] > ' ';
        }
        checksum_add(&hash, visible, count);
    }
    checksum_end(&hash, digest);
}

/* Where the body begins in a mail that a transaction has written. */
static size_t body_offset(GBytes *mail)
{
    size_t size;
    const char *text = g_bytes_get_data(mail, &size);
    const char *blank = memmem(text, size, "\r\n\r\n", 4);

    return blank != NULL ? (size_t)(blank - text) + 4 : size;
}

static GBytes *body_of(GBytes *mail)
{
    const size_t offset = body_offset(mail);

    return g_bytes_new_from_bytes(mail, offset, g_bytes_get_size(mail) - offset);
}

static void field_clear(void *field)
{
    g_free(((Field *)field)->name);
    g_free(((Field *)field)->value);
}

/* Undoes transaction_add_header. NULL if there are more than `most`. The caller owns the result. */
static GArray *fields_of(GBytes *mail, guint most)
{
    g_autofree char *head = g_strndup(g_bytes_get_data(mail, NULL), body_offset(mail));
    g_autoptr(GArray) fields = g_array_new(FALSE, FALSE, sizeof(Field));

    g_array_set_clear_func(fields, field_clear);
    for (const char *next = head, *colon; (colon = strchr(next, ':')) != NULL;) {
        if (fields->len == most)
            return NULL;
        GString *value = g_string_new(NULL);
        Field field = {.name = g_strndup(next, (size_t)(colon - next))};

        for (next = colon + 1; *next != '\0'; next++) {
            if (next[0] == '\n' && next[1] != ' ' && next[1] != '\t')
                break;
            if (next[0] != '\r' || next[1] != '\n')
                g_string_append_c(value, *next);
        }
        next += *next == '\n';
        field.value = g_string_free(value, FALSE);
        g_array_append_val(fields, field);
    }
    return g_steal_pointer(&fields);
}

char *restore_prepare(const Transaction *transaction, WorkerRewrite *rewrite, GError **error)
{
    g_autoptr(GBytes) mail = spool_draft_bytes(transaction->draft, error);

    if (mail == NULL)
        return NULL;
    g_autoptr(GArray) fields = fields_of(mail, MAX_HEADERS);
    g_autofree char **edited = g_new0(char *, rewrite->header_edits->len + 1);
    Original original = {
        .envelope = transaction->decision->envelope, .edited = edited, .mail = mail};
    MailscribeHeaderEdit *trace = NULL;

    for (guint i = 0; i < rewrite->header_edits->len; i++) {
        MailscribeHeaderEdit *edit = rewrite->header_edits->pdata[i];

        edited[i] = edit->name;
        if (text_equal(edit->name, TRACE_HEADER) && edit->value != NULL)
            trace = edit;
    }
    if (fields == NULL || trace == NULL) {
        report_error(error, MAILSCRIBE_ERROR_LIMIT, "%s",
                     fields == NULL ? "it has too many headers" : "it has no trace header");
        return NULL;
    }
    digest_body(rewrite->body, original.converted);
    char *id =
        originals_keep(&transaction->service->originals, transaction->config, &original, error);

    if (id != NULL) {
        g_autofree char *value = trace->value;

        trace->value = g_strconcat(value, ";\n " ID_PARAMETER, id, NULL);
    }
    return id;
}

static bool is_among(const char *name, const char *const *names)
{
    while (*names != NULL && !text_equal(name, *names))
        names++;
    return *names != NULL;
}

/* Those that say how the body is read are put back even if the conversion has left them alone. */
static bool is_put_back(const Restore *restore, const Field *field)
{
    static const char *const layout[] = {"Content-Type", "Content-Transfer-Encoding",
                                         "Content-Disposition", NULL};

    return is_among(field->name, layout) ||
           is_among(field->name, (const char *const *)restore->original->edited);
}

static bool is_same_text(const char *a, const char *b)
{
    for (;; a++, b++) {
        a += strspn(a, " \t\n");
        b += strspn(b, " \t\n");
        if (*a != *b || *a == '\0')
            return *a == *b;
    }
}

/* The index of the first such header from `start` on, or their number. */
static guint find_field(const GArray *fields, guint start, const Field *wanted)
{
    for (guint i = start; i < fields->len; i++) {
        const Field *field = &g_array_index(fields, Field, i);

        if (text_equal(field->name, wanted->name) && is_same_text(field->value, wanted->value))
            return i;
    }
    return fields->len;
}

/* Whether this is still the mail that was signed, so that its original is of any use to it. */
static bool has_same_headers(const Restore *restore)
{
    static const char *const identity[] = {"DKIM-Signature", "From", NULL};
    guint changes = 0;

    for (guint i = 0; i < restore->present->len; i++)
        changes += is_put_back(restore, &g_array_index(restore->present, Field, i));
    for (guint i = 0; i < restore->wanted->len; i++) {
        const Field *field = &g_array_index(restore->wanted, Field, i);

        changes += is_put_back(restore, field);
        if (is_among(field->name, identity) &&
            find_field(restore->present, 0, field) == restore->present->len)
            return false;
    }
    return changes <= MAX_CHANGES;
}

static RestoreAction because(Restore *restore, RestoreAction action, const char *reason)
{
    restore->reason = g_strconcat("the signed original is not put back: ", reason, NULL);
    return action;
}

static RestoreAction compare(Restore *restore, const Transaction *transaction)
{
    g_autoptr(GError) error = NULL;
    uint8_t digest[SHA256_SIZE];

    if (transaction->spool_error != NULL)
        return because(restore, RESTORE_DEFER, transaction->spool_error->message);
    /* There is no draft only if the trace header came after too many others. */
    if (transaction->draft == NULL)
        return because(restore, RESTORE_LEAVE, "the headers have changed");
    g_autoptr(GBytes) mail = spool_draft_bytes(transaction->draft, &error);

    if (mail == NULL)
        return because(restore, RESTORE_DEFER, error->message);
    g_autoptr(GBytes) body = body_of(mail);

    digest_body(body, digest);
    if (memcmp(digest, restore->original->converted, SHA256_SIZE) != 0)
        return because(restore, RESTORE_LEAVE, "the body has changed");
    restore->present = fields_of(mail, 2 * MAX_HEADERS);
    restore->wanted = fields_of(restore->original->mail, MAX_HEADERS);
    if (restore->present == NULL || restore->wanted == NULL || !has_same_headers(restore))
        return because(restore, RESTORE_LEAVE, "the headers have changed");
    return RESTORE_PUT_BACK;
}

static RestoreAction choose(Restore *restore, const Transaction *transaction)
{
    const PolicyDecision *decision = transaction->decision;
    g_autoptr(GError) error = NULL;

    restore->original =
        originals_load(transaction->config, restore_find_id(transaction->trace), &error);
    const bool is_lost = g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT) ||
                         g_error_matches(error, STATE_ERROR, STATE_ERROR_DAMAGED);

    if (!decision->from_site && is_lost)
        return RESTORE_UNKNOWN;
    if (!decision->from_site)
        return because(restore, RESTORE_DISOWN, "the client is not among internal_clients");
    if (!decision->may_leave)
        return is_lost ? RESTORE_UNKNOWN : RESTORE_LEAVE;
    if (error != NULL)
        return because(restore, is_lost ? RESTORE_UNKNOWN : RESTORE_DEFER, error->message);
    return compare(restore, transaction);
}

Restore *restore_plan(const Transaction *transaction)
{
    Restore *restore = g_new0(Restore, 1);

    restore->action = choose(restore, transaction);
    return restore;
}

/* From the last down: Postfix renumbers the remaining headers, Sendmail does not. */
static bool remove_fields(const Restore *restore, const Mta *mta, GArray *rest)
{
    for (guint i = restore->present->len; i-- > 0;) {
        const Field *field = &g_array_index(restore->present, Field, i);
        int index = 1;

        if (!is_put_back(restore, field)) {
            g_array_prepend_val(rest, *field);
            continue;
        }
        for (guint above = 0; above < i; above++)
            index += text_equal(g_array_index(restore->present, Field, above).name, field->name);
        if (smfi_chgheader(mta->context, field->name, index, NULL) != MI_SUCCESS)
            return false;
    }
    return true;
}

/* Each header goes below the one that it followed. The MTA counts its own Received as the first. */
static bool put_back_headers(const Restore *restore, const Mta *mta)
{
    g_autoptr(GArray) rest = g_array_new(FALSE, FALSE, sizeof(Field));
    guint passed = 0;
    guint inserted = 0;

    if (!remove_fields(restore, mta, rest))
        return false;
    for (guint i = 0; i < restore->wanted->len; i++) {
        const Field *field = &g_array_index(restore->wanted, Field, i);

        if (!is_put_back(restore, field)) {
            const guint found = find_field(rest, passed, field);

            passed = found < rest->len ? found + 1 : passed;
            continue;
        }
        char *value = field->value + (!mta->exact_headers && field->value[0] == ' ');

        inserted++;
        if (smfi_insheader(mta->context, (int)(passed + inserted), field->name, value) !=
            MI_SUCCESS)
            return false;
    }
    return true;
}

static bool put_back(const Restore *restore, const Mta *mta)
{
    g_autoptr(GBytes) body = body_of(restore->original->mail);

    return smfi_replacebody(mta->context, (unsigned char *)g_bytes_get_data(body, NULL),
                            (int)g_bytes_get_size(body)) == MI_SUCCESS &&
           put_back_headers(restore, mta);
}

/* The header itself stays, or a second one below it would count from now on. */
static bool disown(const Mta *mta, const char *trace)
{
    g_autofree char *value = g_strdup_printf("%s%.*snone", mta->exact_headers ? " " : "",
                                             (int)(restore_find_id(trace) - trace), trace);

    return smfi_chgheader(mta->context, (char *)TRACE_HEADER, 1, value) == MI_SUCCESS;
}

bool restore_apply(const Restore *restore, const Mta *mta, const Transaction *transaction,
                   GError **error)
{
    if (restore->action == RESTORE_DISOWN && !disown(mta, transaction->trace))
        return report_errno(error, EIO, "cannot have the MTA change " TRACE_HEADER);
    if (restore->action == RESTORE_PUT_BACK && !put_back(restore, mta))
        return report_errno(error, EIO, "cannot give the signed original to the MTA");
    return true;
}

void restore_free(Restore *restore)
{
    if (restore == NULL)
        return;
    g_free(restore->reason);
    original_free(restore->original);
    g_clear_pointer(&restore->present, g_array_unref);
    g_clear_pointer(&restore->wanted, g_array_unref);
    g_free(restore);
}
