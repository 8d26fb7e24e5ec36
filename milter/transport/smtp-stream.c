/* See smtp-stream.h. */
#include "transport/smtp-stream.h"

#include <poll.h>
#include <string.h>

#include "util/batch.h"
#include "util/text.h"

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
    Batch batch;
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

    if (after_return != (next == '\n') &&
        !batch_put(&stuffer->batch, after_return ? "\n" : "\r", 1))
        return false;
    return next != '.' || !is_line_end(stuffer->previous) || batch_put(&stuffer->batch, ".", 1);
}

static bool stuff_chunk(const uint8_t *data, size_t size, void *context)
{
    Stuffer *stuffer = context;

    for (size_t done = 0; done < size;) {
        const size_t count = text_plain_span(data + done, size - done) + 1;

        if (!put_missing(stuffer, data[done]) || !batch_put(&stuffer->batch, data + done, count))
            return false;
        done += count;
        stuffer->previous = data[done - 1];
    }
    return true;
}

bool smtp_dot_stuff(const Rope *message, RopeSink sink, void *context)
{
    g_autofree uint8_t *space = g_malloc(BATCH_SIZE);
    Stuffer stuffer = {.batch = {sink, context, space, BATCH_SIZE, 0}, .previous = '\n'};

    if (!rope_emit(message, stuff_chunk, &stuffer))
        return false;
    const char *end = stuffer.previous == '\n'   ? ".\r\n"
                      : stuffer.previous == '\r' ? "\n.\r\n"
                                                 : "\r\n.\r\n";

    return batch_put(&stuffer.batch, end, strlen(end)) && batch_flush(&stuffer.batch);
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

bool smtp_stream_write_message(SmtpStream *stream, const Rope *message, GString *detail)
{
    return smtp_dot_stuff(message, upload_chunk, &(Upload){stream, detail});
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
    return code == CURLE_OK || fail(detail, transfer_error(stream->transfer, code));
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
