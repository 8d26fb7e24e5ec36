/* See link.h. */
#include "deliver/link.h"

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

struct Link {
    CURL *curl;
    curl_socket_t socket;
    char *settings;
    uint32_t timeout;
    const int *abandon;
    unsigned extensions;
    bool logged_in;
    char complaint[256]; /* the server's last negative reply to libcurl */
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

bool link_suits(const Link *link, const ConfigDestination *destination, const char *hostname)
{
    g_autofree char *settings = describe_settings(destination, hostname);

    return strcmp(settings, link->settings) == 0;
}

bool link_offers(const Link *link, Extension extension)
{
    return (link->extensions & extension) != 0;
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

/* Sees each line of the replies that libcurl gets. */
static size_t overhear(char *data, size_t size, size_t count, void *context)
{
    Link *link = context;
    g_autofree char *line = g_strchomp(g_strndup(data, size * count));

    if (g_str_has_prefix(line, "220"))
        link->extensions = 0; /* What was offered before STARTTLS no longer holds. */
    else if (g_str_has_prefix(line, "250") && line[CODE_LENGTH] != '\0')
        link->extensions |= extension_named(line + CODE_LENGTH + 1);
    else if (g_str_has_prefix(line, "235"))
        link->logged_in = true;
    else if (line[0] == '4' || line[0] == '5')
        g_strlcpy(link->complaint, line, sizeof link->complaint);
    return size * count;
}

static int is_abandoned(void *context, G_GNUC_UNUSED curl_off_t to_receive,
                        G_GNUC_UNUSED curl_off_t received, G_GNUC_UNUSED curl_off_t to_send,
                        G_GNUC_UNUSED curl_off_t sent)
{
    const Link *link = context;

    return g_atomic_int_get(link->abandon) != 0;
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

/* An option that is refused fails the link, so that none is silently less safe. */
#define SET(option, value) (curl_easy_setopt(link->curl, option, value) == CURLE_OK)

static bool set_security(Link *link, const ConfigDestination *to)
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

static bool set_options(Link *link, const ConfigDestination *to, const char *hostname)
{
    g_autofree char *path = g_strconcat("/", hostname, NULL);
    g_autofree char *url = url_of(to, path);

#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Or giving up would wait for a name server that does not answer. */
    (void)SET(CURLOPT_QUICK_EXIT, 1L);
#endif
    /* An empty proxy overrides the environment's; a libcurl without proxies refuses it. */
    (void)SET(CURLOPT_PROXY, "");
    return SET(CURLOPT_URL, url) && SET(CURLOPT_CONNECT_ONLY, 1L) && SET(CURLOPT_NOSIGNAL, 1L) &&
           SET(CURLOPT_TIMEOUT, (long)to->timeout) &&
           SET(CURLOPT_CONNECTTIMEOUT, (long)to->timeout) &&
           SET(CURLOPT_ERRORBUFFER, link->curl_error) && SET(CURLOPT_HEADERFUNCTION, overhear) &&
           SET(CURLOPT_HEADERDATA, link) && SET(CURLOPT_XFERINFOFUNCTION, is_abandoned) &&
           SET(CURLOPT_XFERINFODATA, link) && SET(CURLOPT_NOPROGRESS, 0L) && set_security(link, to);
}

static bool fail(GString *detail, const char *why)
{
    g_string_assign(detail, why);
    return false;
}

static bool curl_failed(const Link *link, CURLcode code, GString *detail)
{
    if (g_atomic_int_get(link->abandon))
        return fail(detail, "interrupted by a stop");
    fail(detail, link->curl_error[0] != '\0' ? link->curl_error : curl_easy_strerror(code));
    if (link->complaint[0] != '\0')
        g_string_append_printf(detail, ": %s", link->complaint);
    return false;
}

static void *start_curl(G_GNUC_UNUSED void *unused)
{
    return GINT_TO_POINTER(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
}

static bool connect_link(Link *link, const ConfigDestination *to, const char *hostname,
                         GString *detail)
{
    static GOnce started = G_ONCE_INIT;

    if (to->username != NULL && to->password == NULL)
        return fail(detail, "the rule is gone from the configuration, and with it the password");
    if (g_once(&started, start_curl, NULL) != NULL)
        link->curl = curl_easy_init();
    if (link->curl == NULL || !set_options(link, to, hostname))
        return fail(detail, "libcurl does not support this destination's settings");
    CURLcode code = curl_easy_perform(link->curl);

    if (code == CURLE_OK)
        code = curl_easy_getinfo(link->curl, CURLINFO_ACTIVESOCKET, &link->socket);
    if (code != CURLE_OK)
        return curl_failed(link, code, detail);
    link->complaint[0] = '\0';
    /* libcurl goes on without a login when the server offers none. */
    return to->username == NULL || link->logged_in ||
           fail(detail, "the server does not offer AUTH");
}

Link *link_open(const ConfigDestination *destination, const char *hostname, const int *abandon,
                GString *detail)
{
    Link *link = g_new0(Link, 1);

    link->settings = describe_settings(destination, hostname);
    link->timeout = destination->timeout;
    link->abandon = abandon;
    link->input = g_string_new(NULL);
    if (connect_link(link, destination, hostname, detail))
        return link;
    link_close(link, false);
    return NULL;
}

void link_close(Link *link, bool politely)
{
    static const char quit[] = "QUIT\r\n";
    size_t sent = 0;

    if (link == NULL)
        return;
    if (politely)
        curl_easy_send(link->curl, quit, sizeof quit - 1, &sent);
    curl_easy_cleanup(link->curl);
    g_string_free(link->input, TRUE);
    g_free(link->settings);
    g_free(link);
}

static int64_t next_deadline(const Link *link)
{
    return g_get_monotonic_time() + (int64_t)link->timeout * G_USEC_PER_SEC;
}

static bool await(const Link *link, short event, int64_t deadline, GString *detail)
{
    struct pollfd watch = {.fd = link->socket, .events = event};

    while (!g_atomic_int_get(link->abandon)) {
        if (g_get_monotonic_time() >= deadline) {
            g_string_printf(detail, "the server was silent for %u s", link->timeout);
            return false;
        }
        if (poll(&watch, 1, POLL_MILLISECONDS) > 0)
            return true;
    }
    return curl_failed(link, CURLE_ABORTED_BY_CALLBACK, detail);
}

bool link_write(Link *link, const void *data, size_t size, GString *detail)
{
    for (size_t done = 0; done < size;) {
        size_t sent = 0;
        const CURLcode code =
            curl_easy_send(link->curl, (const char *)data + done, size - done, &sent);

        if (code != CURLE_OK && code != CURLE_AGAIN)
            return curl_failed(link, code, detail);
        if (sent == 0 && !await(link, POLLOUT, next_deadline(link), detail))
            return false;
        done += sent;
    }
    return true;
}

static bool read_more(Link *link, int64_t deadline, GString *detail)
{
    char data[1024];
    size_t size = 0;
    CURLcode code;

    while ((code = curl_easy_recv(link->curl, data, sizeof data, &size)) == CURLE_AGAIN) {
        if (!await(link, POLLIN, deadline, detail))
            return false;
    }
    if (code != CURLE_OK)
        return curl_failed(link, code, detail);
    g_string_append_len(link->input, data, (gssize)size);
    return size > 0 || fail(detail, "the server closed the connection");
}

/* Takes at most `*allowance` bytes, and reduces it. The caller frees the result. */
static char *read_line(Link *link, size_t *allowance, int64_t deadline, GString *detail)
{
    const char *end;

    while ((end = memchr(link->input->str, '\n', MIN(link->input->len, *allowance))) == NULL) {
        if (link->input->len >= *allowance) {
            fail(detail, "the server's reply is too long");
            return NULL;
        }
        if (!read_more(link, deadline, detail))
            return NULL;
    }
    const size_t size = (size_t)(end - link->input->str) + 1;
    char *line = g_strchomp(g_strndup(link->input->str, size));

    g_string_erase(link->input, 0, (gssize)size);
    *allowance -= size;
    return line;
}

unsigned link_read_reply(Link *link, GString *detail)
{
    const int64_t deadline = next_deadline(link);
    size_t allowance = MAX_REPLY_SIZE;

    g_string_truncate(detail, 0);
    for (;;) {
        g_autofree char *line = read_line(link, &allowance, deadline, detail);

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
