/* See filter.h. */
#include "filter/filter.h"

#include <jansson.h>

#include "filter/header-checks.h"
#include "transport/transfer.h"
#include "util/file.h"
#include "util/text.h"

/* Conversion that the site's filters agree to. */

GQuark filter_error_quark(void)
{
    return g_quark_from_static_string("mailscribe-filter-error");
}

WorkerRewrite *filter_rewrite(WorkerPool *pool, const FilterMail *mail,
                              const MailscribeConvertOptions *options,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error)
{
    static const char *const default_types[] = {"default", NULL};
    const Config *config = mail->config;
    MailscribeConvertOptions blocking = *options;
    g_autoptr(HeaderChecks) checks = NULL;

    blocking.blocked_types = default_types;
    if (config->blocked_types != NULL && config->blocked_types[0] != NULL)
        blocking.blocked_types = (const char *const *)config->blocked_types;
    if (config->postfix_folder != NULL &&
        !header_checks_find(config->postfix_folder, mail->server_port, &checks, error))
        return NULL;
    const bool previewed = checks != NULL || config->rspamd_url != NULL;
    g_autoptr(WorkerRewrite) rewrite =
        worker_rewrite(pool, &mail->content, &blocking, previewed, progress, warnings, error);

    if (rewrite == NULL || rewrite->body == NULL)
        return g_steal_pointer(&rewrite);
    if (checks != NULL && !header_checks_accept(checks, rewrite->preview.new_headers, error))
        return NULL;
    if (config->rspamd_url != NULL && !rspamd_accepts(mail, rewrite, progress, error))
        return NULL;
    return g_steal_pointer(&rewrite);
}

/* Asks Rspamd's HTTP interface about converted mail. */

#define WITHOUT_DMARC "{\"symbols_disabled\": [\"DMARC_CHECK\", \"WHITELIST_DMARC\"]}"

enum {
    /* Rspamd gives up on a mail after 8 seconds. The rest is for a queue at its door. */
    TIMEOUT_SECONDS = 20,
    MAX_ANSWER = 1 << 20,
    PROGRESS_MICROSECONDS = 500 * 1000
};

typedef struct {
    const char *url;
    const FilterMail *envelope;
    const WorkerProgress *progress; /* or NULL */
    GBytes *head;
    GBytes *body;
    uint64_t sent;
} Scan;

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_t, json_decref)

static size_t read_mail(char *buffer, size_t size, size_t count, void *context)
{
    Scan *scan = context;
    const size_t head_size = g_bytes_get_size(scan->head);
    GBytes *part = scan->sent < head_size ? scan->head : scan->body;
    const size_t offset = scan->sent < head_size ? scan->sent : scan->sent - head_size;
    const size_t taken = MIN(size * count, g_bytes_get_size(part) - offset);

    if (taken > 0)
        memcpy(buffer, (const char *)g_bytes_get_data(part, NULL) + offset, taken);
    scan->sent += taken;
    return taken;
}

static size_t keep_answer(const char *data, size_t size, size_t count, void *context)
{
    GString *answer = context;

    g_string_append_len(answer, data, (gssize)(size * count));
    return answer->len <= MAX_ANSWER ? size * count : 0;
}

static void add_header(struct curl_slist **headers, const char *name, const char *value)
{
    if (value == NULL)
        return;
    g_autofree char *line = text_one_line(value);
    g_autofree char *header = g_strconcat(name, ": ", line, NULL);

    *headers = curl_slist_append(*headers, header);
}

/* The caller owns the list. */
static struct curl_slist *request_headers(const FilterMail *mail, const char *settings)
{
    struct curl_slist *headers = NULL;

    /* Greylisting, rate limits, reputation and the neural network pass over rspamc's scans. */
    add_header(&headers, "User-Agent", "rspamc");
    add_header(&headers, "Flags", "pass_all,no_log,no_stat");
    add_header(&headers, "Settings", settings);
    /* An empty value keeps libcurl from sending its own. */
    add_header(&headers, "Expect", "");
    add_header(&headers, "Content-Type", "");
    add_header(&headers, "IP", mail->client_address);
    if (!text_equal(mail->client_name, "unknown"))
        add_header(&headers, "Hostname", mail->client_name);
    add_header(&headers, "Helo", mail->helo);
    add_header(&headers, "User", mail->login);
    add_header(&headers, "From", mail->sender);
    /* Prepended, since libcurl walks its whole list to append. */
    for (guint i = mail->recipients != NULL ? mail->recipients->len : 0; i-- > 0;) {
        struct curl_slist *recipient = NULL;

        add_header(&recipient, "Rcpt", mail->recipients->pdata[i]);
        if (recipient != NULL) {
            recipient->next = headers;
            headers = recipient;
        }
    }
    return headers;
}

static bool run_transfer(Transfer *transfer, const WorkerProgress *progress, int *abandon)
{
    int64_t reported = g_get_monotonic_time();

    transfer_start(transfer);
    while (transfer_advance(transfer)) {
        transfer_wait(transfer);
        if (progress != NULL && g_get_monotonic_time() - reported >= PROGRESS_MICROSECONDS) {
            *abandon = !progress->carry_on(progress->context);
            reported = g_get_monotonic_time();
        }
    }
    return transfer->result == CURLE_OK;
}

/* Appends the answer. Returns why there is none, which the caller frees, or NULL. */
static char *post(Scan *scan, const struct curl_slist *headers, GString *answer)
{
    const ConfigDestination server = {.timeout = TIMEOUT_SECONDS};
    g_autofree char *url =
        g_strconcat(scan->url, g_str_has_suffix(scan->url, "/") ? "" : "/", "checkv2", NULL);
    const uint64_t size = g_bytes_get_size(scan->head) + g_bytes_get_size(scan->body);
    int abandon = 0;
    Transfer *transfer = transfer_new(&abandon);
    char *failure = NULL;

    scan->sent = 0;
    if (!transfer_prepare(transfer, &server, url) ||
        !TRANSFER_SET(transfer, CURLOPT_TIMEOUT, (long)TIMEOUT_SECONDS) ||
        !TRANSFER_SET(transfer, CURLOPT_FAILONERROR, 1L) ||
        !TRANSFER_SET(transfer, CURLOPT_HTTPHEADER, headers) ||
        !TRANSFER_SET(transfer, CURLOPT_POST, 1L) ||
        !TRANSFER_SET(transfer, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)size) ||
        !TRANSFER_SET(transfer, CURLOPT_READFUNCTION, read_mail) ||
        !TRANSFER_SET(transfer, CURLOPT_READDATA, scan) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEFUNCTION, keep_answer) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEDATA, answer))
        failure = g_strdup("libcurl lacks an option");
    else if (!run_transfer(transfer, scan->progress, &abandon))
        failure = g_strdup(transfer_error(transfer, transfer->result));
    transfer_free(transfer);
    return failure;
}

static const char *action_of(const json_t *verdict)
{
    return json_string_value(json_object_get(verdict, "action"));
}

/* A verdict that has an action. `settings` may be NULL. The caller owns the result. */
static json_t *ask(Scan *scan, const char *settings, GError **error)
{
    struct curl_slist *headers = request_headers(scan->envelope, settings);
    g_autoptr(GString) answer = g_string_new(NULL);
    g_autofree char *failure = post(scan, headers, answer);
    g_autoptr(json_t) verdict = NULL;

    curl_slist_free_all(headers);
    /* A symbol's options quote the mail, in whatever bytes that has. */
    g_autofree char *text = g_utf8_make_valid(answer->str, (gssize)answer->len);

    verdict = json_loads(text, JSON_ALLOW_NUL, NULL);
    if (failure == NULL && action_of(verdict) != NULL)
        return g_steal_pointer(&verdict);
    g_set_error(error, FILTER_ERROR, FILTER_ERROR_UNAVAILABLE, "cannot ask Rspamd at %s: %s",
                scan->url, failure != NULL ? failure : "its answer has no verdict");
    return NULL;
}

/* Greylisting neither refuses nor marks, and the mail is past it. */
static bool is_clean(const json_t *verdict)
{
    return text_equal(action_of(verdict), "no action") ||
           text_equal(action_of(verdict), "greylist");
}

static double score_of(const json_t *object)
{
    return json_number_value(json_object_get(object, "score"));
}

static bool is_about_signatures(const char *symbol)
{
    return strstr(symbol, "DKIM") != NULL || strstr(symbol, "DMARC") != NULL;
}

static bool has_symbol(const json_t *verdict, const char *name)
{
    return json_object_get(json_object_get(verdict, "symbols"), name) != NULL;
}

static double score_without_signatures(const json_t *verdict)
{
    json_t *symbols = json_object_get(verdict, "symbols");
    const char *name;
    json_t *symbol;
    double score = 0;

    json_object_foreach(symbols, name, symbol)
    {
        if (!is_about_signatures(name))
            score += score_of(symbol);
    }
    return score;
}

/* Whether the mail passed DMARC as it came, and fails it now for want of its signature. */
static bool has_lost_dmarc(const Scan *converted, const json_t *verdict)
{
    if (!has_symbol(verdict, "DMARC_POLICY_REJECT") &&
        !has_symbol(verdict, "DMARC_POLICY_QUARANTINE") &&
        !has_symbol(verdict, "DMARC_POLICY_SOFTFAIL"))
        return false;
    g_autoptr(GBytes) nothing = g_bytes_new_static("", 0);
    Scan original = *converted;

    original.head = nothing;
    original.body = converted->envelope->content.bytes;
    g_autoptr(json_t) before = ask(&original, NULL, NULL);

    return has_symbol(before, "DMARC_POLICY_ALLOW") ||
           has_symbol(before, "DMARC_POLICY_ALLOW_WITH_FAILURES");
}

/*
 * A request's settings displace the site's own. So the answer without DMARC counts only if it has
 * the same limit and no lower a score for the content as `verdict`, which had those.
 */
static bool is_clean_without_dmarc(Scan *scan, const json_t *verdict)
{
    static const double rounding = 0.01;
    g_autoptr(json_t) second = ask(scan, WITHOUT_DMARC, NULL);

    return is_clean(second) &&
           json_equal(json_object_get(second, "required_score"),
                      json_object_get(verdict, "required_score")) &&
           score_without_signatures(second) + rounding >= score_without_signatures(verdict);
}

static bool report_objection(const json_t *verdict, GError **error)
{
    json_t *symbols = json_object_get(verdict, "symbols");
    const char *worst = NULL;
    const char *name;
    json_t *symbol;

    json_object_foreach(symbols, name, symbol)
    {
        if (worst == NULL || score_of(symbol) > score_of(json_object_get(symbols, worst)))
            worst = name;
    }
    g_set_error(error, FILTER_ERROR, FILTER_ERROR_OBJECTS,
                "Rspamd answers the converted mail with %s: score %.2f, most for %s",
                action_of(verdict), score_of(verdict), worst != NULL ? worst : "no symbol");
    return false;
}

bool rspamd_accepts(const FilterMail *mail, const WorkerRewrite *rewrite,
                    const WorkerProgress *progress, GError **error)
{
    Scan scan = {.url = mail->config->rspamd_url,
                 .envelope = mail,
                 .progress = progress,
                 .head = rewrite->preview.head,
                 .body = rewrite->body};
    g_autoptr(json_t) verdict = ask(&scan, NULL, error);

    if (verdict == NULL)
        return false;
    if (is_clean(verdict))
        return true;
    if (has_lost_dmarc(&scan, verdict) && is_clean_without_dmarc(&scan, verdict))
        return true;
    return report_objection(verdict, error);
}

bool rspamd_probe(const char *url, GError **error)
{
    static const char text[] = "Subject: mailscribe probe\r\n\r\nprobe\r\n";
    g_autoptr(GBytes) head = g_bytes_new_static(text, strlen(text));
    g_autoptr(GBytes) body = g_bytes_new_static("", 0);
    const FilterMail envelope = {.client_address = "127.0.0.1"};
    Scan scan = {.url = url, .envelope = &envelope, .head = head, .body = body};
    g_autoptr(json_t) verdict = ask(&scan, NULL, error);

    return verdict != NULL;
}
