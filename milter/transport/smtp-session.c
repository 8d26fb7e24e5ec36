/* See smtp-session.h. */
#include "transport/smtp-session.h"

#include <fcntl.h>
#include <poll.h>
#include <string.h>

#include "util/file.h"
#include "util/rope.h"
#include "util/text.h"

/* Commands and replies on an open connection to an SMTP or LMTP server. */

enum {
    MAX_REPLY_SIZE = 16 * 1024,
    /* Pieces of a message below this size are gathered, to save system calls. */
    BATCH_SIZE = 64 * 1024,
    /* A write must pass this many bytes, or MIN_DATA_RATE if that is less, in each timeout. */
    PROGRESS_SIZE = 64 * 1024
};

typedef struct {
    int64_t end; /* monotonic */
    uint32_t seconds;
} Deadline;

static Deadline deadline_in(uint32_t seconds)
{
    return (Deadline){g_get_monotonic_time() + (int64_t)seconds * G_USEC_PER_SEC, seconds};
}

static bool fail(GString *detail, const char *why)
{
    g_string_assign(detail, why);
    return false;
}

static bool await(const SmtpStream *stream, short events, Deadline deadline, GString *detail)
{
    struct pollfd watch = {.fd = stream->socket, .events = events};

    while (!g_atomic_int_get(stream->transfer->abandon)) {
        if (g_get_monotonic_time() >= deadline.end) {
            g_string_printf(detail, "the server %s for %u s",
                            events & POLLOUT ? "took next to no data" : "was silent",
                            deadline.seconds);
            return false;
        }
        if (poll(&watch, 1, ABANDON_POLL_MILLISECONDS) > 0)
            return true;
    }
    return fail(detail, INTERRUPTED_TEXT);
}

/* Does not wait. A closed connection gives CURLE_GOT_NOTHING. */
static CURLcode receive(SmtpStream *stream)
{
    char data[1024];
    size_t size = 0;
    const CURLcode code = curl_easy_recv(stream->transfer->curl, data, sizeof data, &size);

    g_string_append_len(stream->input, data, (gssize)size);
    return code == CURLE_OK && size == 0 ? CURLE_GOT_NOTHING : code;
}

bool smtp_stream_has_input(SmtpStream *stream)
{
    return stream->input->len > 0 || receive(stream) != CURLE_AGAIN;
}

/* `events` are those that end a wait; with POLLIN among them, input ends the write. */
static bool write_all(SmtpStream *stream, const char *data, size_t size, short events,
                      GString *detail)
{
    const size_t step = MIN(PROGRESS_SIZE, (size_t)stream->timeout * MIN_DATA_RATE);
    Deadline deadline = deadline_in(stream->timeout);

    for (size_t done = 0, renewed_at = 0; done < size;) {
        size_t sent = 0;

        if (g_atomic_int_get(stream->transfer->abandon))
            return fail(detail, INTERRUPTED_TEXT);
        if ((events & POLLIN) && smtp_stream_has_input(stream))
            return fail(detail, "the server closed the connection");
        const CURLcode code =
            curl_easy_send(stream->transfer->curl, data + done, size - done, &sent);

        if (code != CURLE_OK && code != CURLE_AGAIN)
            return fail(detail, transfer_error(stream->transfer, code));
        if (sent == 0 && !await(stream, events, deadline, detail))
            return false;
        done += sent;
        if (done - renewed_at >= step) {
            renewed_at = done;
            deadline = deadline_in(stream->timeout);
        }
    }
    return true;
}

bool smtp_stream_write(SmtpStream *stream, const char *commands, size_t size, GString *detail)
{
    return write_all(stream, commands, size, POLLOUT, detail);
}

typedef struct {
    RopeBuffer buffer;
    uint8_t previous; /* the last byte taken */
} Stuffer;

static bool is_line_end(uint8_t byte)
{
    return byte == '\r' || byte == '\n';
}

/* Puts what must go before `next`: the other half of a line end, and a second dot. */
static bool put_missing(Stuffer *stuffer, uint8_t next)
{
    const bool after_return = stuffer->previous == '\r';
    const bool before_feed = next == '\n';

    if (after_return && !before_feed && !rope_buffer_put(&stuffer->buffer, "\n", 1))
        return false;
    if (before_feed && !after_return && !rope_buffer_put(&stuffer->buffer, "\r", 1))
        return false;
    if (next == '.' && is_line_end(stuffer->previous))
        return rope_buffer_put(&stuffer->buffer, ".", 1);
    return true;
}

static bool stuff_chunk(const uint8_t *data, size_t size, void *context)
{
    Stuffer *stuffer = context;

    for (size_t done = 0; done < size;) {
        const size_t count = text_find_bare_eol_or_dot(data + done, size - done) + 1;

        if (!put_missing(stuffer, data[done]) ||
            !rope_buffer_put(&stuffer->buffer, data + done, count))
            return false;
        done += count;
        stuffer->previous = data[done - 1];
    }
    return true;
}

/* The closing dot and `sequel` go in one piece, since the server may answer that dot at once. */
static bool stuff(const Rope *message, const char *sequel, RopeSink sink, void *context)
{
    g_autofree uint8_t *space = g_malloc(BATCH_SIZE);
    Stuffer stuffer = {.buffer = {sink, context, space, BATCH_SIZE, 0}, .previous = '\n'};

    if (!rope_emit(message, stuff_chunk, &stuffer))
        return false;
    const char *end = stuffer.previous == '\n'   ? ".\r\n"
                      : stuffer.previous == '\r' ? "\n.\r\n"
                                                 : "\r\n.\r\n";
    g_autofree char *tail = g_strconcat(end, sequel, NULL);

    return rope_buffer_put(&stuffer.buffer, tail, strlen(tail)) &&
           rope_buffer_flush(&stuffer.buffer);
}

bool smtp_dot_stuff(const Rope *message, RopeSink sink, void *context)
{
    return stuff(message, "", sink, context);
}

typedef struct {
    SmtpStream *stream;
    GString *detail;
} Upload;

static bool upload_chunk(const uint8_t *data, size_t size, void *context)
{
    const Upload *upload = context;

    return write_all(upload->stream, (const char *)data, size, POLLOUT | POLLIN, upload->detail);
}

bool smtp_stream_write_message(SmtpStream *stream, const Rope *message, const char *sequel,
                               GString *detail)
{
    return stuff(message, sequel, upload_chunk, &(Upload){stream, detail});
}

static bool read_more(SmtpStream *stream, Deadline deadline, GString *detail)
{
    CURLcode code;

    while ((code = receive(stream)) == CURLE_AGAIN) {
        if (!await(stream, POLLIN, deadline, detail))
            return false;
    }
    if (code == CURLE_GOT_NOTHING || code == CURLE_UNSUPPORTED_PROTOCOL)
        return fail(detail, "the server closed the connection");
    if (code != CURLE_OK)
        return fail(detail, transfer_error(stream->transfer, code));
    return true;
}

/* Takes at most `*allowance` bytes, and reduces it. The caller frees the result. */
static char *read_line(SmtpStream *stream, size_t *allowance, Deadline deadline, GString *detail)
{
    const char *end;

    while ((end = memchr(stream->input->str, '\n', MIN(stream->input->len, *allowance))) == NULL) {
        if (stream->input->len >= *allowance) {
            fail(detail, "the server's reply is too long");
            return NULL;
        }
        if (!read_more(stream, deadline, detail))
            return NULL;
    }
    const size_t size = (size_t)(end - stream->input->str) + 1;
    char *line = g_strchomp(g_strndup(stream->input->str, size));

    g_string_erase(stream->input, 0, (gssize)size);
    *allowance -= size;
    return line;
}

unsigned smtp_stream_read_reply(SmtpStream *stream, uint32_t timeout, GString *detail)
{
    const Deadline deadline = deadline_in(timeout);
    size_t allowance = MAX_REPLY_SIZE;

    g_string_truncate(detail, 0);
    for (;;) {
        g_autofree char *line = read_line(stream, &allowance, deadline, detail);

        if (line == NULL)
            return SMTP_NO_REPLY;
        if (strspn(line, "0123456789") != SMTP_CODE_LENGTH || line[0] == '0') {
            g_string_printf(detail, "the server's reply is not SMTP: %.80s", line);
            return SMTP_NO_REPLY;
        }
        const bool continued = line[SMTP_CODE_LENGTH] == '-';

        if (stream->on_line != NULL)
            stream->on_line(line, stream->context);
        if (continued)
            line[SMTP_CODE_LENGTH] = ' ';
        g_string_append(detail, detail->len == 0 ? line : line + SMTP_CODE_LENGTH);
        if (!continued)
            return (unsigned)g_ascii_strtoull(line, NULL, 10);
    }
}

unsigned smtp_stream_command(SmtpStream *stream, const char *command, GString *detail)
{
    g_autofree char *line = g_strconcat(command, "\r\n", NULL);

    if (!smtp_stream_write(stream, line, strlen(line), detail))
        return SMTP_NO_REPLY;
    return smtp_stream_read_reply(stream, stream->timeout, detail);
}

/* Opens a session with one SMTP or LMTP server. */

enum {
    REPLY_READY = 220,
    REPLY_LOGGED_IN = 235,
    REPLY_OK = 250,
    REPLY_CHALLENGE = 334,
    REPLY_UNKNOWN_MECHANISM = 504,
    REPLY_WEAK_MECHANISM = 534
};

/* The SASL mechanisms that need only a password. PLAIN is first, since TLS protects it. */
typedef enum {
    SASL_PLAIN,
    SASL_LOGIN,
    SASL_CRAM_MD5,
    SASL_DIGEST_MD5,
    SASL_NTLM,
    SASL_MECHANISMS
} Mechanism;

static const char *const mechanism_names[SASL_MECHANISMS] = {"PLAIN", "LOGIN", "CRAM-MD5",
                                                             "DIGEST-MD5", "NTLM"};

/* One session, from its start until it is ready for MAIL FROM. */
typedef struct {
    const SessionRequest *request;
    SmtpSession *session;
    GString *detail;
    unsigned mechanisms; /* a bit for each Mechanism that the server offers */
    bool misconfigured;
} Handshake;

static bool fail_misconfigured(Handshake *handshake, const char *why)
{
    g_string_assign(handshake->detail, why);
    handshake->misconfigured = true;
    return false;
}

static bool expect(Handshake *handshake, unsigned code, unsigned wanted)
{
    handshake->misconfigured = code / 100 == 5;
    return code == wanted;
}

static unsigned command(Handshake *handshake, const char *text)
{
    return smtp_stream_command(&handshake->session->stream, text, handshake->detail);
}

/* Gives the stream a new handle. With CURLOPT_CONNECT_ONLY, http is bare TCP and https bare TLS. */
static bool prepare(Handshake *handshake, const char *scheme)
{
    const SessionRequest *request = handshake->request;
    const Location *server = request->server;
    /* For smtp and smtps, the path is the name in EHLO. */
    g_autofree char *path = g_strconcat("/", request->helo_name, NULL);
    g_autofree char *url = g_uri_join(G_URI_FLAGS_NONE, scheme, NULL,
                                      server->host != NULL ? server->host : "localhost",
                                      server->port != 0 ? server->port : -1, path, NULL, NULL);
    SmtpStream *stream = &handshake->session->stream;

    transfer_free(stream->transfer);
    stream->transfer = transfer_new(request->abandon);
    /* Clear text that followed the reply to STARTTLS must not pass for a reply inside TLS. */
    g_string_truncate(stream->input, 0);
    return transfer_prepare(stream->transfer, request->destination, url) &&
           TRANSFER_SET(stream->transfer, CURLOPT_CONNECT_ONLY, 1L) &&
           TRANSFER_SET(stream->transfer, CURLOPT_SSL_ENABLE_ALPN, 0L) &&
           TRANSFER_SET(stream->transfer, CURLOPT_TIMEOUT, (long)request->destination->timeout);
}

/* With an `ip`, the URL's host is not looked up, and serves only to verify the certificate. */
static bool connect_stream(Handshake *handshake, bool prepared, const char *ip)
{
    SmtpStream *stream = &handshake->session->stream;
    Transfer *transfer = stream->transfer;

    if (!prepared)
        return fail_misconfigured(handshake,
                                  "libcurl does not support this destination's settings");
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
    return false;
}

static bool connect_and_read_greeting(Handshake *handshake)
{
    const Location *server = handshake->request->server;
    SmtpStream *stream = &handshake->session->stream;
    const bool prepared =
        prepare(handshake, server->transport == TRANSPORT_SMTPS ? "https" : "http") &&
        TRANSFER_SET(stream->transfer, CURLOPT_UNIX_SOCKET_PATH, server->path);

    if (!connect_stream(handshake, prepared, server->ip))
        return false;
    return expect(handshake, smtp_stream_read_reply(stream, stream->timeout, handshake->detail),
                  REPLY_READY);
}

/* Keywords ignore case, and "AUTH=LOGIN" is the form of servers from before RFC 2554. */
static void parse_extension(const char *line, void *context)
{
    static const char *const names[] = {"PIPELINING", "8BITMIME", "SIZE",
                                        "SMTPUTF8",   "STARTTLS", "AUTH"};
    Handshake *handshake = context;
    unsigned extension = 0;

    if (strlen(line) <= SMTP_CODE_LENGTH + 1)
        return;
    g_auto(GStrv) words = g_strsplit_set(line + SMTP_CODE_LENGTH + 1, " \t=", -1);

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (text_equal(words[0], names[i]))
            extension = 1U << i;
    }
    handshake->session->extensions |= extension;
    if (extension == EXTENSION_SIZE && words[1] != NULL && g_ascii_isdigit(words[1][0]))
        handshake->session->max_size = g_ascii_strtoull(words[1], NULL, 10);
    for (char **word = words; extension == EXTENSION_AUTH && *word != NULL; word++) {
        for (Mechanism mechanism = 0; mechanism < SASL_MECHANISMS; mechanism++) {
            if (text_equal(*word, mechanism_names[mechanism]))
                handshake->mechanisms |= 1U << mechanism;
        }
    }
}

/* What was offered before STARTTLS no longer holds (RFC 3207 4.2). */
static unsigned say_hello(Handshake *handshake, const char *verb)
{
    SmtpSession *session = handshake->session;
    g_autofree char *hello = g_strconcat(verb, " ", handshake->request->helo_name, NULL);

    session->extensions = 0;
    session->max_size = 0;
    handshake->mechanisms = 0;
    session->stream.on_line = parse_extension;
    session->stream.context = handshake;
    const unsigned code = command(handshake, hello);

    session->stream.on_line = NULL;
    return code;
}

static bool needs_starttls(const SessionRequest *request)
{
    const ConfigDestination *to = request->destination;

    if (request->server->transport == TRANSPORT_SMTPS)
        return false;
    return to->username != NULL ||
           (to->starttls == STARTTLS_REQUIRED && request->server->host != NULL) ||
           (to->starttls == STARTTLS_AUTO && !location_is_local(request->server));
}

static bool greet(Handshake *handshake)
{
    const SessionRequest *request = handshake->request;
    const bool lmtp = request->server->transport == TRANSPORT_LMTP;
    const bool needs_extensions = needs_starttls(request) || request->destination->username != NULL;
    unsigned code = say_hello(handshake, lmtp ? "LHLO" : "EHLO");

    if (code / 100 == 5 && !lmtp && !needs_extensions)
        code = say_hello(handshake, "HELO");
    return expect(handshake, code, REPLY_OK);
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

/* A new handle makes the TLS handshake on the open socket. */
static bool start_tls(Handshake *handshake)
{
    SmtpStream *stream = &handshake->session->stream;

    if ((handshake->session->extensions & EXTENSION_STARTTLS) == 0)
        return fail_misconfigured(handshake, "the server does not offer STARTTLS");
    if (!expect(handshake, command(handshake, "STARTTLS"), REPLY_READY))
        return false;
    g_auto(AutoFd) socket = fcntl(stream->socket, F_DUPFD_CLOEXEC, 0);
    const bool prepared =
        prepare(handshake, "https") &&
        TRANSFER_SET(stream->transfer, CURLOPT_OPENSOCKETFUNCTION, lend_socket) &&
        TRANSFER_SET(stream->transfer, CURLOPT_OPENSOCKETDATA, GINT_TO_POINTER(socket)) &&
        TRANSFER_SET(stream->transfer, CURLOPT_SOCKOPTFUNCTION, is_connected);

    /* The address is never used, and saves a second look-up of the host. */
    return connect_stream(handshake, prepared, "127.0.0.1");
}

/* The answer to the challenge of that number, which is in the handshake's `detail` (RFC 4954). */
static GString *sasl_response(const Handshake *handshake, Mechanism mechanism, unsigned number)
{
    const ConfigDestination *to = handshake->request->destination;
    GString *response = g_string_new(NULL);

    if (mechanism == SASL_PLAIN) {
        g_string_append_c(response, '\0');
        g_string_append(response, to->username);
        g_string_append_c(response, '\0');
        g_string_append(response, to->password);
    } else if (mechanism == SASL_LOGIN) {
        g_string_assign(response, number == 0 ? to->username : to->password);
    } else {
        size_t size = 0;
        g_autofree uint8_t *challenge =
            g_base64_decode(handshake->detail->str + SMTP_CODE_LENGTH, &size);
        g_autofree char *digest = g_compute_hmac_for_data(
            G_CHECKSUM_MD5, (const uint8_t *)to->password, strlen(to->password), challenge, size);

        g_string_printf(response, "%s %s", to->username, digest);
    }
    return response;
}

static unsigned authenticate(Handshake *handshake, Mechanism mechanism)
{
    const unsigned challenges = mechanism == SASL_LOGIN ? 2 : 1;
    g_autofree char *start = g_strconcat("AUTH ", mechanism_names[mechanism], NULL);
    unsigned code = command(handshake, start);

    for (unsigned number = 0; number < challenges && code == REPLY_CHALLENGE; number++) {
        g_autoptr(GString) response = sasl_response(handshake, mechanism, number);
        g_autofree char *encoded = g_base64_encode((const uint8_t *)response->str, response->len);

        code = command(handshake, encoded);
    }
    return code;
}

/* libcurl knows DIGEST-MD5 and NTLM, but uses them only on a connection that it has opened itself.
 */
static bool log_in_through_libcurl(Handshake *handshake, Mechanism mechanism)
{
    const SessionRequest *request = handshake->request;
    SmtpStream *stream = &handshake->session->stream;
    const char *name = mechanism_names[mechanism];
    g_autofree char *options = g_strconcat("AUTH=", name, NULL);

    command(handshake, "QUIT");
    const bool prepared =
        prepare(handshake, request->server->transport == TRANSPORT_SMTPS ? "smtps" : "smtp") &&
        TRANSFER_SET(stream->transfer, CURLOPT_USE_SSL, (long)CURLUSESSL_ALL) &&
        TRANSFER_SET(stream->transfer, CURLOPT_USERNAME, request->destination->username) &&
        TRANSFER_SET(stream->transfer, CURLOPT_PASSWORD, request->destination->password) &&
        TRANSFER_SET(stream->transfer, CURLOPT_LOGIN_OPTIONS, options);
    const bool connected = connect_stream(handshake, prepared, request->server->ip);
    const unsigned code = (unsigned)stream->transfer->status;

    if (!connected && code / 100 < 4)
        return false;
    /* libcurl goes on without a login when it sees no offer. */
    g_string_printf(handshake->detail, "the login by %s ended with the reply %u", name, code);
    handshake->misconfigured = code / 100 != 4;
    return connected && code == REPLY_LOGGED_IN;
}

/* Servers lock an account after a few wrong passwords, so only a refused mechanism leads on. */
static bool log_in(Handshake *handshake)
{
    unsigned code = SMTP_NO_REPLY;

    if ((handshake->session->extensions & EXTENSION_AUTH) == 0)
        return fail_misconfigured(handshake, "the server does not offer AUTH");
    if (handshake->mechanisms == 0)
        return fail_misconfigured(handshake,
                                  "the server offers no login by password: none of PLAIN, "
                                  "LOGIN, CRAM-MD5, DIGEST-MD5 and NTLM");
    for (Mechanism mechanism = 0; mechanism < SASL_MECHANISMS; mechanism++) {
        if ((handshake->mechanisms & 1U << mechanism) == 0)
            continue;
        if (mechanism >= SASL_DIGEST_MD5)
            return log_in_through_libcurl(handshake, mechanism);
        code = authenticate(handshake, mechanism);
        if (code != REPLY_UNKNOWN_MECHANISM && code != REPLY_WEAK_MECHANISM)
            break;
    }
    return expect(handshake, code, REPLY_LOGGED_IN);
}

static bool shake_hands(Handshake *handshake)
{
    if (!connect_and_read_greeting(handshake) || !greet(handshake))
        return false;
    if (needs_starttls(handshake->request)) {
        if (!start_tls(handshake) || !greet(handshake))
            return false;
    }
    if (handshake->request->destination->username != NULL)
        return log_in(handshake);
    return true;
}

SmtpSession *smtp_session_open(const SessionRequest *request, SendResult *failure, GString *detail)
{
    SmtpSession *session = g_new0(SmtpSession, 1);
    Handshake handshake = {.request = request, .session = session, .detail = detail};

    session->stream =
        (SmtpStream){.timeout = request->destination->timeout, .input = g_string_new(NULL)};
    if (shake_hands(&handshake))
        return session;
    *failure = handshake.misconfigured ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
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
        curl_easy_send(session->stream.transfer->curl, quit, sizeof quit - 1, &sent);
    transfer_free(session->stream.transfer);
    g_string_free(session->stream.input, TRUE);
    g_free(session);
}
