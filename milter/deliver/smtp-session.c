/* See smtp-session.h. */
#include "deliver/smtp-session.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <poll.h>
#include <string.h>

#include "base/text.h"

enum {
    MAX_REPLY_SIZE = 16 * 1024,
    /* How soon a wait notices that it has been abandoned. */
    POLL_MILLISECONDS = 100,
    CODE_LENGTH = 3
};

struct SmtpSession {
    CURL *curl;
    curl_socket_t socket;
    char *settings;
    uint32_t timeout;
    const int *abandon;
    unsigned extensions;
    bool logged_in;
    char last_refusal[256]; /* the server's last negative reply to libcurl */
    char curl_error[CURL_ERROR_SIZE];
    GString *input; /* read but not yet taken */
};

static char *describe_settings(const ConfigDestination *to, const char *hostname)
{
    const char *const texts[] = {to->url, to->ca_file, to->username, to->password, hostname};
    GString *settings = g_string_new(NULL);

    g_string_printf(settings, "%d %u", to->starttls, to->timeout);
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        g_string_append_printf(settings, "\n%s", texts[i] != NULL ? texts[i] : "");
    return g_string_free(settings, FALSE);
}

bool smtp_session_matches(const SmtpSession *session, const ConfigDestination *destination,
                          const char *hostname)
{
    g_autofree char *settings = describe_settings(destination, hostname);

    return strcmp(settings, session->settings) == 0;
}

bool smtp_session_offers(const SmtpSession *session, Extension extension)
{
    return (session->extensions & extension) != 0;
}

static unsigned extension_named(const char *text)
{
    static const char *const names[] = {"PIPELINING", "8BITMIME", "SIZE", "SMTPUTF8"};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (text_has_prefix(text, names[i]) && strchr(" ", text[strlen(names[i])]) != NULL)
            return 1U << i;
    }
    return 0;
}

/* libcurl reports the server's extensions and replies only through this callback. */
static size_t on_reply_line(char *data, size_t size, size_t count, void *context)
{
    SmtpSession *session = context;
    g_autofree char *line = g_strchomp(g_strndup(data, size * count));

    if (g_str_has_prefix(line, "220"))
        session->extensions = 0; /* What was offered before STARTTLS no longer holds. */
    else if (g_str_has_prefix(line, "250") && line[CODE_LENGTH] != '\0')
        session->extensions |= extension_named(line + CODE_LENGTH + 1);
    else if (g_str_has_prefix(line, "235"))
        session->logged_in = true;
    else if (line[0] == '4' || line[0] == '5')
        g_strlcpy(session->last_refusal, line, sizeof session->last_refusal);
    return size * count;
}

static int is_abandoned(void *context, G_GNUC_UNUSED curl_off_t to_receive,
                        G_GNUC_UNUSED curl_off_t received, G_GNUC_UNUSED curl_off_t to_send,
                        G_GNUC_UNUSED curl_off_t sent)
{
    const SmtpSession *session = context;

    return g_atomic_int_get(session->abandon) != 0;
}

static bool is_loopback(const char *host)
{
    struct in_addr ipv4;
    struct in6_addr ipv6;

    if (inet_pton(AF_INET, host, &ipv4) == 1)
        return ntohl(ipv4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, host, &ipv6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&ipv6);
    /* libcurl takes this name to loopback without asking a resolver. */
    return text_equal(host, "localhost");
}

static bool needs_tls(const ConfigDestination *to)
{
    return to->transport == TRANSPORT_SMTPS || to->username != NULL ||
           to->starttls == STARTTLS_REQUIRED ||
           (to->starttls == STARTTLS_AUTO && !is_loopback(to->host));
}

/* libcurl greets with the URL's path. */
static char *url_of(const ConfigDestination *to, const char *hostname)
{
    return g_uri_join(G_URI_FLAGS_NONE, to->transport == TRANSPORT_SMTPS ? "smtps" : "smtp", NULL,
                      to->host, to->port, hostname, NULL, NULL);
}

/* An option that is refused fails the session, so that none is silently less safe. */
#define SET(option, value) (curl_easy_setopt(session->curl, option, value) == CURLE_OK)

static bool set_security(SmtpSession *session, const ConfigDestination *to)
{
    if (!needs_tls(to))
        return true;
    if (to->ca_file != NULL) {
        /* Some TLS libraries have no folder of authorities to turn off. */
        (void)SET(CURLOPT_CAPATH, NULL);
        if (!SET(CURLOPT_CAINFO, to->ca_file))
            return false;
    }
    return SET(CURLOPT_USE_SSL, (long)CURLUSESSL_ALL) && SET(CURLOPT_SSL_VERIFYPEER, 1L) &&
           SET(CURLOPT_SSL_VERIFYHOST, 2L) &&
           SET(CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) &&
           (to->username == NULL ||
            (SET(CURLOPT_USERNAME, to->username) && SET(CURLOPT_PASSWORD, to->password)));
}

static bool set_options(SmtpSession *session, const ConfigDestination *to, const char *hostname)
{
    g_autofree char *path = g_strconcat("/", hostname, NULL);
    g_autofree char *url = url_of(to, path);

#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Without this option, a time-out or a stop would wait for a slow name server. */
    (void)SET(CURLOPT_QUICK_EXIT, 1L);
#endif
    /* An empty proxy overrides the environment's; a libcurl without proxies refuses it. */
    (void)SET(CURLOPT_PROXY, "");
    return SET(CURLOPT_URL, url) && SET(CURLOPT_CONNECT_ONLY, 1L) && SET(CURLOPT_NOSIGNAL, 1L) &&
           SET(CURLOPT_TIMEOUT, (long)to->timeout) &&
           SET(CURLOPT_CONNECTTIMEOUT, (long)to->timeout) &&
           SET(CURLOPT_ERRORBUFFER, session->curl_error) &&
           SET(CURLOPT_HEADERFUNCTION, on_reply_line) && SET(CURLOPT_HEADERDATA, session) &&
           SET(CURLOPT_XFERINFOFUNCTION, is_abandoned) && SET(CURLOPT_XFERINFODATA, session) &&
           SET(CURLOPT_NOPROGRESS, 0L) && set_security(session, to);
}

static bool fail(GString *detail, const char *why)
{
    g_string_assign(detail, why);
    return false;
}

static bool curl_failed(const SmtpSession *session, CURLcode code, GString *detail)
{
    if (g_atomic_int_get(session->abandon))
        return fail(detail, "interrupted by a stop");
    fail(detail, session->curl_error[0] != '\0' ? session->curl_error : curl_easy_strerror(code));
    if (session->last_refusal[0] != '\0')
        g_string_append_printf(detail, ": %s", session->last_refusal);
    return false;
}

static void *start_curl(G_GNUC_UNUSED void *unused)
{
    return GINT_TO_POINTER(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
}

static bool connect_session(SmtpSession *session, const ConfigDestination *to, const char *hostname,
                            GString *detail)
{
    static GOnce started = G_ONCE_INIT;

    if (to->username != NULL && to->password == NULL)
        return fail(detail, "the rule is gone from the configuration, and with it the password");
    if (g_once(&started, start_curl, NULL) != NULL)
        session->curl = curl_easy_init();
    if (session->curl == NULL || !set_options(session, to, hostname))
        return fail(detail, "libcurl does not support this destination's settings");
    CURLcode code = curl_easy_perform(session->curl);

    if (code == CURLE_OK)
        code = curl_easy_getinfo(session->curl, CURLINFO_ACTIVESOCKET, &session->socket);
    if (code != CURLE_OK)
        return curl_failed(session, code, detail);
    session->last_refusal[0] = '\0';
    /* libcurl goes on without a login when the server offers none. */
    return to->username == NULL || session->logged_in ||
           fail(detail, "the server does not offer AUTH");
}

SmtpSession *smtp_session_open(const ConfigDestination *destination, const char *hostname,
                               const int *abandon, GString *detail)
{
    SmtpSession *session = g_new0(SmtpSession, 1);

    session->settings = describe_settings(destination, hostname);
    session->timeout = destination->timeout;
    session->abandon = abandon;
    session->input = g_string_new(NULL);
    if (connect_session(session, destination, hostname, detail))
        return session;
    smtp_session_close(session, false);
    return NULL;
}

void smtp_session_close(SmtpSession *session, bool send_quit)
{
    static const char quit[] = "QUIT\r\n";
    size_t sent = 0;

    if (session == NULL)
        return;
    if (send_quit)
        curl_easy_send(session->curl, quit, sizeof quit - 1, &sent);
    curl_easy_cleanup(session->curl);
    g_string_free(session->input, TRUE);
    g_free(session->settings);
    g_free(session);
}

static int64_t next_deadline(const SmtpSession *session)
{
    return g_get_monotonic_time() + (int64_t)session->timeout * G_USEC_PER_SEC;
}

static bool await(const SmtpSession *session, short event, int64_t deadline, GString *detail)
{
    struct pollfd watch = {.fd = session->socket, .events = event};

    while (!g_atomic_int_get(session->abandon)) {
        if (g_get_monotonic_time() >= deadline) {
            g_string_printf(detail, "the server was silent for %u s", session->timeout);
            return false;
        }
        if (poll(&watch, 1, POLL_MILLISECONDS) > 0)
            return true;
    }
    return curl_failed(session, CURLE_ABORTED_BY_CALLBACK, detail);
}

bool smtp_session_write(SmtpSession *session, const void *data, size_t size, GString *detail)
{
    for (size_t done = 0; done < size;) {
        size_t sent = 0;
        const CURLcode code =
            curl_easy_send(session->curl, (const char *)data + done, size - done, &sent);

        if (code != CURLE_OK && code != CURLE_AGAIN)
            return curl_failed(session, code, detail);
        if (sent == 0 && !await(session, POLLOUT, next_deadline(session), detail))
            return false;
        done += sent;
    }
    return true;
}

static bool read_more(SmtpSession *session, int64_t deadline, GString *detail)
{
    char data[1024];
    size_t size = 0;
    CURLcode code;

    while ((code = curl_easy_recv(session->curl, data, sizeof data, &size)) == CURLE_AGAIN) {
        if (!await(session, POLLIN, deadline, detail))
            return false;
    }
    if (code != CURLE_OK)
        return curl_failed(session, code, detail);
    g_string_append_len(session->input, data, (gssize)size);
    return size > 0 || fail(detail, "the server closed the connection");
}

/* Takes at most `*allowance` bytes, and reduces it. The caller frees the result. */
static char *read_line(SmtpSession *session, size_t *allowance, int64_t deadline, GString *detail)
{
    const char *end;

    while ((end = memchr(session->input->str, '\n', MIN(session->input->len, *allowance))) ==
           NULL) {
        if (session->input->len >= *allowance) {
            fail(detail, "the server's reply is too long");
            return NULL;
        }
        if (!read_more(session, deadline, detail))
            return NULL;
    }
    const size_t size = (size_t)(end - session->input->str) + 1;
    char *line = g_strchomp(g_strndup(session->input->str, size));

    g_string_erase(session->input, 0, (gssize)size);
    *allowance -= size;
    return line;
}

unsigned smtp_session_read_reply(SmtpSession *session, GString *detail)
{
    const int64_t deadline = next_deadline(session);
    size_t allowance = MAX_REPLY_SIZE;

    g_string_truncate(detail, 0);
    for (;;) {
        g_autofree char *line = read_line(session, &allowance, deadline, detail);

        if (line == NULL)
            return 0;
        if (strspn(line, "0123456789") != CODE_LENGTH || line[0] == '0') {
            g_string_printf(detail, "the server's reply is not SMTP: %.80s", line);
            return 0;
        }
        const bool continued = line[CODE_LENGTH] == '-';

        if (continued)
            line[CODE_LENGTH] = ' ';
        g_string_append(detail, detail->len == 0 ? line : line + CODE_LENGTH);
        if (!continued)
            return (unsigned)g_ascii_strtoull(line, NULL, 10);
    }
}
