/* See mails.h. */
#include "export/mails.h"

#include <string.h>

#include "charset/charset.h"
#include "rtf/rtf.h"
#include "support/random-message.h"
#include "tnef/tnef.h"
#include "util/base64.h"
#include "util/limit.h"

#define PICK(maker, list) (list)[below(maker, G_N_ELEMENTS(list))]

enum {
    MAX_DEPTH = 3,
    MAX_CHILDREN = 4,
    UU_LINE_BYTES = 45,
    MEETING_TIME = 1705314600
};

typedef struct {
    GRand *random;
    const char *newline;
    unsigned boundaries;
} Maker;

static const char *const texts[] = {"",       "Hello Bob",       "Hello Bob, and more words",
                                    "Привет", "--b0\n--b1--\n.", ":-)"};

static void add_part(Maker *maker, Rope *out, unsigned depth);

static uint32_t below(Maker *maker, size_t count)
{
    return (uint32_t)g_rand_int_range(maker->random, 0, (gint32)count);
}

static void add_line(const Maker *maker, Rope *out, const char *line)
{
    rope_append_text(out, line);
    rope_append_text(out, maker->newline);
}

static void add_file(MapiMessage *message, const char *name, GBytes *data)
{
    MapiProps *props = mapi_message_add_attachment(message)->props;

    mapi_set_string(props, PID_ATTACH_LONG_FILENAME, name);
    mapi_set_string(props, PID_ATTACH_CONTENT_ID, name);
    mapi_set_binary(props, PID_ATTACH_DATA, data);
}

static void set_bodies(Maker *maker, MapiMessage *message)
{
    static const char *const pages[] = {NULL, NULL, "<b>Hello</b> Bob", "<img src=cid:a.png>", " "};
    static const char *const rtfs[] = {"{\\rtf1 \\b Hello Bob}", "{\\rtf1\\fromtext Hello}", "no"};
    const char *source = PICK(maker, rtfs);
    g_autoptr(GBytes) rtf = g_bytes_new_static(source, strlen(source));
    g_autoptr(GBytes) compressed = rtf_compress(rtf);

    mapi_set_string(message->props, PID_BODY, PICK(maker, texts));
    mapi_set_string(message->props, PID_HTML, PICK(maker, pages));
    mapi_set_binary(message->props, PID_RTF_COMPRESSED, below(maker, 3) == 0 ? compressed : NULL);
}

static void set_class(Maker *maker, MapiProps *props)
{
    static const char *const classes[] = {"IPM.Schedule.Meeting.Request", "IPM.Appointment",
                                          "IPM.Contact", "IPM.Task", "REPORT.IPM.Note.IPNRN"};

    mapi_set_string(props, PID_MESSAGE_CLASS, PICK(maker, classes));
    mapi_set_time(props, PID_APPOINTMENT_START_WHOLE, MEETING_TIME);
    mapi_set_time(props, PID_APPOINTMENT_END_WHOLE, MEETING_TIME);
    if (below(maker, 4) == 0)
        mapi_set_string(props, PID_VERB_RESPONSE, "Yes");
}

static GBytes *make_stream(Maker *maker)
{
    g_autoptr(MapiMessage) message =
        below(maker, 4) == 0 ? random_message(g_rand_int(maker->random), RANDOM_EVERYTHING)
                             : mapi_message_new();
    g_autoptr(GBytes) data = g_bytes_new_static("data", strlen("data"));

    set_bodies(maker, message);
    if (below(maker, 4) == 0)
        set_class(maker, message->props);
    if (below(maker, 2) == 0)
        add_file(message, "a.png", below(maker, 8) == 0 ? NULL : data);
    if (below(maker, 6) == 0) {
        g_autoptr(GBytes) nested = make_stream(maker);

        add_file(message, "winmail.dat", nested);
    }
    g_autoptr(Rope) rope = tnef_write(message, NULL);
    g_autoptr(GBytes) stream = rope_flatten(rope);
    const size_t size = g_bytes_get_size(stream);

    return g_bytes_new_from_bytes(stream, 0,
                                  size - (below(maker, 5) == 0 ? below(maker, size) : 0));
}

static void add_base64(const Maker *maker, Rope *out, Rope *data)
{
    add_line(maker, out, "Content-Transfer-Encoding: base64");
    add_line(maker, out, "");
    rope_append_base64(out, data, BASE64_LINE_LENGTH, maker->newline);
}

static void add_uuencoded(const Maker *maker, Rope *out, GBytes *stream)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(stream, &size);

    add_line(maker, out, "begin 600 WINMAIL.DAT");
    for (size_t start = 0; start < size; start += UU_LINE_BYTES) {
        const size_t count = MIN(size - start, (size_t)UU_LINE_BYTES);
        uint8_t bytes[UU_LINE_BYTES + 1] = {0};
        char line[2 * UU_LINE_BYTES] = {(char)(' ' + count)};

        memcpy(bytes, data + start, count);
        for (size_t i = 0; i < base64_encoded_size(count); i++) {
            const unsigned pair = (unsigned)bytes[i * 6 / 8] << 8 | bytes[i * 6 / 8 + 1];

            line[i + 1] = (char)(' ' + (pair >> (10 - i * 6 % 8) & 0x3F));
        }
        add_line(maker, out, line);
    }
    add_line(maker, out, "end");
}

static void add_text(Maker *maker, Rope *out)
{
    static const char *const types[] = {"text/plain", "text/plain; charset=utf-8",
                                        "text/plain; charset=koi8-r", "text/html"};
    const char *text = PICK(maker, texts);

    rope_append_text(out, "Content-Type: ");
    add_line(maker, out, PICK(maker, types));
    add_line(maker, out, "");
    add_line(maker, out, text[0] != '-' ? text : "<img src=cid:a.png>");
    if (below(maker, 8) == 0) {
        g_autoptr(GBytes) stream = make_stream(maker);

        add_uuencoded(maker, out, stream);
    }
}

static void add_tnef(Maker *maker, Rope *out)
{
    static const char *const types[] = {"application/ms-tnef", "application/octet-stream",
                                        "application/ms-tnef; charset=shift_jis"};
    g_autoptr(GBytes) stream = make_stream(maker);

    rope_append_text(out, "Content-Type: ");
    add_line(maker, out, PICK(maker, types));
    if (below(maker, 4) > 0) {
        add_base64(maker, out, rope_of_bytes(stream));
    } else {
        add_line(maker, out, "");
        rope_append_bytes(out, stream);
    }
}

static void add_multipart(Maker *maker, Rope *out, unsigned depth)
{
    static const char *const subtypes[] = {"mixed",       "mixed",   "mixed",  "mixed",
                                           "alternative", "related", "digest", "signed"};
    const unsigned boundary = maker->boundaries++;

    rope_printf(out, "Content-Type: multipart/%s; boundary=b%u%s", PICK(maker, subtypes), boundary,
                maker->newline);
    for (uint32_t left = 1 + below(maker, MAX_CHILDREN); left > 0; left--) {
        rope_printf(out, "%s--b%u%s", maker->newline, boundary, maker->newline);
        add_part(maker, out, depth + 1);
    }
    if (below(maker, 8) > 0)
        rope_printf(out, "%s--b%u--%s", maker->newline, boundary, maker->newline);
}

static Rope *make_mail(Maker *maker, unsigned depth)
{
    Rope *mail = rope_new();

    add_line(maker, mail, "From: alice@example.com");
    if (below(maker, 2) == 0)
        add_line(maker, mail, "X-MS-TNEF-Correlator: <1@example.com>");
    if (depth < MAX_DEPTH && below(maker, 4) > 0)
        add_multipart(maker, mail, depth);
    else
        add_part(maker, mail, depth);
    return mail;
}

static void add_attached(Maker *maker, Rope *out, unsigned depth)
{
    add_line(maker, out, "Content-Type: message/rfc822");
    if (below(maker, 3) == 0) {
        add_base64(maker, out, make_mail(maker, depth + 1));
    } else {
        add_line(maker, out, "");
        rope_append_rope(out, make_mail(maker, depth + 1));
    }
}

static void add_part(Maker *maker, Rope *out, unsigned depth)
{
    const uint32_t choice = below(maker, depth < MAX_DEPTH ? 8 : 6);

    if (choice < 3)
        add_text(maker, out);
    else if (choice < 6)
        add_tnef(maker, out);
    else if (choice == 6)
        add_multipart(maker, out, depth);
    else
        add_attached(maker, out, depth);
}

GBytes *mails_random(uint32_t seed)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    Maker maker = {random, seed % 2 == 0 ? "\r\n" : "\n", 0};
    g_autoptr(Rope) mail = make_mail(&maker, 0);

    return rope_flatten(mail);
}

GBytes *mails_convert(GBytes *mail, const MailscribeConvertOptions *options)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) output =
        mailscribe_convert(mail, MAILSCRIBE_FORMAT_MIME, options, NULL, &error);

    if (limit_is_error(error))
        return g_bytes_ref(mail);
    g_assert_no_error(error);
    return rope_flatten(output);
}

void mails_assert_stable(GBytes *mail, bool keep_tnef)
{
    const MailscribeConvertOptions options = {.keep_tnef = keep_tnef};
    g_autoptr(GBytes) once = mails_convert(mail, &options);
    g_autoptr(GBytes) twice = mails_convert(once, &options);

    g_assert_true(g_bytes_equal(once, twice));
}
