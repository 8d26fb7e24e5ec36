/* See smtp-session.h. */
#include "transport/smtp-session.h"

#include <fcntl.h>
#include <string.h>

#include "util/text.h"

enum {
    REPLY_READY = 220,
    REPLY_OK = 250,
    MAX_NOTED_LINE = 256
};

/* The SASL mechanisms that need only a password. PLAIN is first, since TLS protects it. */
static const char *const mechanisms[] = {"PLAIN", "LOGIN", "CRAM-MD5", "DIGEST-MD5", "NTLM"};

/* One connection, from its start until it is ready for MAIL FROM. */
typedef struct {
    const SessionRequest *request;
    SmtpSession *session;
    GString *detail;
    unsigned mechanisms; /* a bit for each that the server offers */
    bool logged_in;
    bool misconfigured;
    char auth_line[MAX_NOTED_LINE];
    char last_refusal[MAX_NOTED_LINE];
} Handshake;

static void note_extension(Handshake *handshake, const char *text)
{
    static const char *const names[] = {"PIPELINING", "8BITMIME", "SIZE",
                                        "SMTPUTF8",   "STARTTLS", "AUTH"};
    g_auto(GStrv) words = g_strsplit(text, " ", -1);
    unsigned extension = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++)
        extension |= (unsigned)text_equal(words[0], names[i]) << i;
    handshake->session->extensions |= extension;
    if (extension == EXTENSION_SIZE && words[1] != NULL && g_ascii_isdigit(words[1][0]))
        handshake->session->max_size = g_ascii_strtoull(words[1], NULL, 10);
    if (extension != EXTENSION_AUTH)
        return;
    g_strlcpy(handshake->auth_line, text, sizeof handshake->auth_line);
    for (size_t i = 0; i < G_N_ELEMENTS(mechanisms); i++)
        handshake->mechanisms |=
            (unsigned)g_strv_contains((const char *const *)words, mechanisms[i]) << i;
}

static void on_reply_line(const char *line, void *context)
{
    Handshake *handshake = context;

    if (g_str_has_prefix(line, "220")) {
        /* What was offered before STARTTLS no longer holds (RFC 3207 4.2). */
        handshake->session->extensions = 0;
        handshake->session->max_size = 0;
        handshake->mechanisms = 0;
    } else if (g_str_has_prefix(line, "250") && line[SMTP_CODE_LENGTH] != '\0') {
        note_extension(handshake, line + SMTP_CODE_LENGTH + 1);
    } else if (g_str_has_prefix(line, "235")) {
        handshake->logged_in = true;
    } else if (line[0] == '4' || line[0] == '5') {
        g_strlcpy(handshake->last_refusal, line, sizeof handshake->last_refusal);
    }
}

/* libcurl reports the server's replies only through its header callback. */
static size_t on_curl_header(char *data, size_t size, size_t count, void *context)
{
    g_autofree char *line = g_strndup(data, size * count);

    on_reply_line(g_strchomp(line), context);
    return size * count;
}

static bool needs_tls(const SessionRequest *request)
{
    const ConfigDestination *to = request->destination;

    return request->server->transport == TRANSPORT_SMTPS || to->username != NULL ||
           (to->starttls == STARTTLS_REQUIRED && request->server->host != NULL) ||
           (to->starttls == STARTTLS_AUTO && !location_is_local(request->server));
}

static bool refuse_settings(Handshake *handshake, const char *why)
{
    g_string_assign(handshake->detail, why);
    handshake->misconfigured = true;
    return false;
}

/* libcurl greets an SMTP server with the URL's path. */
static bool prepare(Handshake *handshake, Transfer *transfer, const char *scheme)
{
    const SessionRequest *request = handshake->request;
    const Location *server = request->server;
    g_autofree char *path = g_strconcat("/", request->hostname, NULL);
    g_autofree char *url = g_uri_join(G_URI_FLAGS_NONE, scheme, NULL,
                                      server->host != NULL ? server->host : "localhost",
                                      server->port != 0 ? server->port : -1, path, NULL, NULL);

    return transfer_prepare(transfer, request->destination, url) &&
           TRANSFER_SET(transfer, CURLOPT_CONNECT_ONLY, 1L) &&
           TRANSFER_SET(transfer, CURLOPT_TIMEOUT, (long)request->destination->timeout);
}

/* With an `ip`, the URL's host is not looked up, and serves only to verify the certificate. */
static bool connect_stream(Handshake *handshake, bool prepared, const char *ip)
{
    SmtpStream *stream = &handshake->session->stream;
    Transfer *transfer = stream->transfer;

    if (!prepared)
        return refuse_settings(handshake, "libcurl does not support this destination's settings");
    g_autofree char *route =
        ip != NULL ? g_strdup_printf(strchr(ip, ':') != NULL ? "::[%s]:" : "::%s:", ip) : NULL;
    struct curl_slist routes = {.data = route};

    (void)TRANSFER_SET(transfer, CURLOPT_CONNECT_TO, ip != NULL ? &routes : NULL);
    transfer_start(transfer);
    const bool connected =
        transfer_finish(transfer) &&
        curl_easy_getinfo(transfer->curl, CURLINFO_ACTIVESOCKET, &stream->socket) == CURLE_OK;

    (void)TRANSFER_SET(transfer, CURLOPT_CONNECT_TO, NULL);
    if (connected)
        return true;
    handshake->misconfigured = transfer_is_misconfigured(transfer);
    g_string_assign(handshake->detail, transfer_error(transfer, transfer->result));
    if (handshake->last_refusal[0] != '\0')
        g_string_append_printf(handshake->detail, ": %s", handshake->last_refusal);
    return false;
}

static size_t ignore_header(G_GNUC_UNUSED char *data, size_t size, size_t count,
                            G_GNUC_UNUSED void *context)
{
    return size * count;
}

static bool open_smtp(Handshake *handshake, unsigned mechanism)
{
    const SessionRequest *request = handshake->request;
    const ConfigDestination *to = request->destination;
    Transfer *transfer = handshake->session->stream.transfer;
    g_autofree char *login_options = g_strconcat("AUTH=", mechanisms[mechanism], NULL);
    const bool prepared =
        prepare(handshake, transfer,
                request->server->transport == TRANSPORT_SMTPS ? "smtps" : "smtp") &&
        TRANSFER_SET(transfer, CURLOPT_HEADERFUNCTION, on_curl_header) &&
        TRANSFER_SET(transfer, CURLOPT_HEADERDATA, handshake) &&
        (!needs_tls(request) || TRANSFER_SET(transfer, CURLOPT_USE_SSL, (long)CURLUSESSL_ALL)) &&
        (to->username == NULL || (TRANSFER_SET(transfer, CURLOPT_USERNAME, to->username) &&
                                  TRANSFER_SET(transfer, CURLOPT_PASSWORD, to->password) &&
                                  TRANSFER_SET(transfer, CURLOPT_LOGIN_OPTIONS, login_options)));
    const bool connected = connect_stream(handshake, prepared, request->server->ip);

    (void)TRANSFER_SET(transfer, CURLOPT_HEADERFUNCTION, ignore_header);
    /* libcurl goes on without a login when the server offers none. */
    return connected && (to->username == NULL || handshake->logged_in ||
                         refuse_settings(handshake, "the server does not offer AUTH"));
}

static curl_socket_t lend_socket(void *context, G_GNUC_UNUSED curlsocktype purpose,
                                 G_GNUC_UNUSED struct curl_sockaddr *address)
{
    return fcntl(GPOINTER_TO_INT(context), F_DUPFD_CLOEXEC, 0);
}

static int is_connected(G_GNUC_UNUSED void *context, G_GNUC_UNUSED curl_socket_t socket,
                        G_GNUC_UNUSED curlsocktype purpose)
{
    return CURL_SOCKOPT_ALREADY_CONNECTED;
}

/* libcurl has no LMTP, so a second handle makes the TLS handshake of HTTPS on the open socket. */
static bool start_lmtp_tls(Handshake *handshake)
{
    SmtpStream *stream = &handshake->session->stream;

    if ((handshake->session->extensions & EXTENSION_STARTTLS) == 0)
        return refuse_settings(handshake, "the server does not offer STARTTLS");
    if (smtp_stream_command(stream, "STARTTLS", handshake->detail) != REPLY_READY)
        return false;
    Transfer *plain = stream->transfer;
    Transfer *secure = transfer_new(plain->abandon);
    const bool prepared =
        prepare(handshake, secure, "https") && TRANSFER_SET(secure, CURLOPT_SSL_ENABLE_ALPN, 0L) &&
        TRANSFER_SET(secure, CURLOPT_OPENSOCKETFUNCTION, lend_socket) &&
        TRANSFER_SET(secure, CURLOPT_OPENSOCKETDATA, GINT_TO_POINTER(stream->socket)) &&
        TRANSFER_SET(secure, CURLOPT_SOCKOPTFUNCTION, is_connected);

    /* Clear text that followed the reply must not pass for a reply inside TLS. */
    g_string_truncate(stream->input, 0);
    stream->transfer = secure;
    /* The address is never used, and saves a second look-up of the host. */
    const bool secured = connect_stream(handshake, prepared, "127.0.0.1");

    transfer_free(plain);
    return secured;
}

/* With CURLOPT_CONNECT_ONLY, an http:// URL gives a bare TCP or unix connection. */
static bool open_lmtp(Handshake *handshake)
{
    const SessionRequest *request = handshake->request;
    SmtpStream *stream = &handshake->session->stream;
    g_autofree char *hello = g_strconcat("LHLO ", request->hostname, NULL);
    const bool prepared =
        prepare(handshake, stream->transfer, "http") &&
        TRANSFER_SET(stream->transfer, CURLOPT_UNIX_SOCKET_PATH, request->server->path);

    stream->on_line = on_reply_line;
    stream->context = handshake;
    const bool opened =
        connect_stream(handshake, prepared, NULL) &&
        smtp_stream_read_reply(stream, stream->timeout, handshake->detail) == REPLY_READY &&
        smtp_stream_command(stream, hello, handshake->detail) == REPLY_OK &&
        (!needs_tls(request) ||
         (start_lmtp_tls(handshake) &&
          smtp_stream_command(stream, hello, handshake->detail) == REPLY_OK));

    stream->on_line = NULL;
    return opened;
}

/* On failure the handshake has no session, and its other members tell how far it got. */
static Handshake shake_hands(const SessionRequest *request, unsigned mechanism, GString *detail)
{
    Handshake handshake = {.request = request, .session = g_new0(SmtpSession, 1), .detail = detail};

    handshake.session->stream = (SmtpStream){.transfer = transfer_new(request->abandon),
                                             .timeout = request->destination->timeout,
                                             .input = g_string_new(NULL)};
    if (request->server->transport == TRANSPORT_LMTP ? open_lmtp(&handshake)
                                                     : open_smtp(&handshake, mechanism))
        return handshake;
    const bool reached_login = request->destination->username != NULL &&
                               (handshake.session->extensions & EXTENSION_AUTH) != 0 &&
                               handshake.session->stream.transfer->result != CURLE_USE_SSL_FAILED;

    if (!reached_login)
        handshake.mechanisms = 0;
    else if (handshake.mechanisms == 0)
        g_string_printf(detail, "the server offers no login by password, only %s",
                        handshake.auth_line);
    if (handshake.last_refusal[0] != '\0')
        handshake.misconfigured = handshake.last_refusal[0] == '5';
    smtp_session_close(g_steal_pointer(&handshake.session), false);
    return handshake;
}

/* libcurl tries one mechanism on a connection, so each further one takes a new connection. */
SmtpSession *smtp_session_open(const SessionRequest *request, SendResult *failure, GString *detail)
{
    g_autoptr(GString) later_detail = g_string_new(NULL);
    const unsigned first = *request->mechanism;
    Handshake handshake = shake_hands(request, first, detail);
    const unsigned offered = handshake.mechanisms;
    bool misconfigured = handshake.misconfigured;
    /* The error to report is that of the first mechanism that the server offers. */
    bool reported = (offered & 1U << first) != 0;

    for (unsigned i = 0; handshake.session == NULL && i < G_N_ELEMENTS(mechanisms); i++) {
        if (i == first || (offered & 1U << i) == 0)
            continue;
        handshake = shake_hands(request, i, reported ? later_detail : detail);
        misconfigured = reported ? misconfigured : handshake.misconfigured;
        reported = true;
        if (handshake.session != NULL)
            *request->mechanism = i;
    }
    *failure = misconfigured ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
    return handshake.session;
}

void smtp_session_close(SmtpSession *session, bool send_quit)
{
    static const char quit[] = "QUIT\r\n";
    size_t sent = 0;

    if (session == NULL)
        return;
    if (send_quit)
        curl_easy_send(session->stream.transfer->curl, quit, sizeof quit - 1, &sent);
    transfer_free(session->stream.transfer);
    g_string_free(session->stream.input, TRUE);
    g_free(session);
}
