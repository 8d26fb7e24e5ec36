/* See random-mail.h. The encoders are not the product's: they vary as other people's do. */
#include "original/random-mail.h"

#include <string.h>

#include "support/random-message.h"
#include "tnef/tnef.h"

#define PICK(maker, array) (array)[below(maker, G_N_ELEMENTS(array))]

enum {
    MAX_DEPTH = 4,
    MAX_CONTENT = 1500,
    UU_LINE_BYTES = 45
};

typedef struct {
    GRand *rand;
    const char *newline;
    unsigned boundaries;
} Maker;

static void add_entity(Maker *maker, GString *out, unsigned depth);

static size_t below(const Maker *maker, size_t bound)
{
    return (size_t)g_rand_int_range(maker->rand, 0, (gint32)bound);
}

static void add_line(const Maker *maker, GString *out, const char *start, const char *rest)
{
    g_string_append_printf(out, "%s%s%s", start, rest, maker->newline);
}

static void add_base64(const Maker *maker, GString *out, const GString *data)
{
    static const size_t widths[] = {76, 76, 72, 64, 73, 3, 100000};
    const size_t width = PICK(maker, widths);
    const size_t block = below(maker, 6) == 0 ? 400 : data->len;

    for (size_t done = 0; done < data->len; done += block) {
        g_autofree char *text =
            g_base64_encode((const guchar *)data->str + done, MIN(block, data->len - done));
        const size_t size = strlen(text);

        for (size_t at = 0; at < size; at += width) {
            g_string_append_len(out, text + at, (gssize)MIN(width, size - at));
            add_line(maker, out, below(maker, 50) == 0 ? " " : "", "");
        }
    }
}

static void add_quoted_printable(const Maker *maker, GString *out, const GString *data)
{
    const bool lower_case = below(maker, 8) == 0;

    for (size_t i = 0; i < data->len; i++) {
        const uint8_t byte = (uint8_t)data->str[i];

        if (byte == '=' || !g_ascii_isprint(byte) || below(maker, 40) == 0)
            g_string_append_printf(out, lower_case ? "=%02x" : "=%02X", byte);
        else
            g_string_append_c(out, (char)byte);
        if (below(maker, 50) == 0)
            add_line(maker, out, below(maker, 10) == 0 ? "= " : "=", "");
    }
}

static void add_uuencode(const Maker *maker, GString *out, const GString *data)
{
    const char zero = below(maker, 2) == 0 ? '`' : ' ';

    add_line(maker, out, "begin 644 file.bin", "");
    for (size_t at = 0; at < data->len; at += UU_LINE_BYTES) {
        const size_t size = MIN((size_t)UU_LINE_BYTES, data->len - at);
        uint8_t line[UU_LINE_BYTES + 1] = {0};

        memcpy(line, data->str + at, size);
        g_string_append_c(out, (char)(' ' + size));
        for (size_t bit = 0; bit < (size + 2) / 3 * 24; bit += 6) {
            const int value = (line[bit / 8] << 8 | line[bit / 8 + 1]) >> (10 - bit % 8) & 0x3F;

            g_string_append_c(out, value == 0 ? zero : (char)(' ' + value));
        }
        add_line(maker, out, "", "");
    }
    add_line(maker, out, "`", "");
    add_line(maker, out, "end", "");
}

static void add_encoded(const Maker *maker, GString *out, const char *type, const GString *data)
{
    static const struct {
        const char *name;
        void (*add)(const Maker *, GString *, const GString *);
    } encodings[] = {
        {"base64", add_base64}, {"BASE64", add_base64}, {"x-uuencode", add_uuencode},
        {"7bit", add_uuencode}, {"8bit", NULL},         {"quoted-printable", add_quoted_printable}};
    const size_t choice = below(maker, G_N_ELEMENTS(encodings));

    add_line(maker, out, "Content-Type: ", type);
    add_line(maker, out, "Content-Transfer-Encoding: ", encodings[choice].name);
    add_line(maker, out, "", "");
    if (encodings[choice].add != NULL)
        encodings[choice].add(maker, out, data);
    else
        g_string_append_len(out, data->str, (gssize)data->len);
}

static void add_leaf(const Maker *maker, GString *out)
{
    static const char *const types[] = {"text/plain",
                                        "text/plain; charset=koi8-r; format=flowed",
                                        "text/html; charset=utf-8",
                                        "text/html",
                                        "image/png; name=\"a.png\"",
                                        "application/pkcs7-signature",
                                        "text/calendar",
                                        "application/pkcs7-mime",
                                        "message/delivery-status",
                                        "multipart/mixed"};
    static const char *const words[] = {"word ",       "Grüße ",
                                        "\xE9t\xE9 ",  "\n",
                                        "\r\n",        " \n",
                                        "> ",          "-- \n",
                                        "<p>",         "</body>",
                                        "<!--",        "<img src=\"cid:a\">",
                                        "=",           "\nAction: failed\n",
                                        "\xEF\xBB\xBF"};
    g_autoptr(GString) data = g_string_new(NULL);
    const size_t size = below(maker, MAX_CONTENT);
    const bool binary = below(maker, 3) == 0;

    while (data->len < size) {
        if (binary)
            g_string_append_c(data, (char)below(maker, 256));
        else
            g_string_append(data, PICK(maker, words));
    }
    if (below(maker, 3) == 0)
        add_line(maker, out, "Content-ID: <a>", "");
    add_encoded(maker, out, PICK(maker, types), data);
}

static void add_tnef(const Maker *maker, GString *out)
{
    g_autoptr(MapiMessage) message = random_message(g_rand_int(maker->rand), RANDOM_EVERYTHING);
    g_autoptr(Rope) rope = tnef_write(message, NULL);
    g_autoptr(GBytes) stream = rope_flatten(rope);
    g_autoptr(GString) data =
        g_string_new_len(g_bytes_get_data(stream, NULL), (gssize)g_bytes_get_size(stream));

    add_encoded(maker, out, "application/ms-tnef", data);
}

static void add_mail(Maker *maker, GString *out, unsigned depth)
{
    static const char *const headers[] = {"From: =?utf-8?q?Zo=C3=AB?= <zoe@example.com>",
                                          "From: <>",
                                          "Sender: list@example.org",
                                          "To: a@example.com, \"B, b\" <b@example.com>",
                                          "To: undisclosed-recipients:;",
                                          "Cc: nobody",
                                          "Cc: Team: \xC3\xA9@example.com;",
                                          "Subject: Re: \xE9t\xE9",
                                          "Subject: =?utf-8?b?77u/AAo=?=",
                                          "Date: Mon, 2 Mar 2026 09:00:00 +0100",
                                          "Date: never",
                                          "Reply-To: r@example.com",
                                          "Thread-Index: AdNm",
                                          "Message-ID: <m@example.com>",
                                          "Importance: high"};

    for (size_t count = below(maker, 8); count > 0; count--)
        add_line(maker, out, PICK(maker, headers), "");
    add_entity(maker, out, depth);
}

static void add_multipart(Maker *maker, GString *out, unsigned depth)
{
    static const char *const kinds[] = {"mixed",  "mixed",  "alternative", "related",
                                        "signed", "report", "digest"};
    g_autofree char *boundary = g_strdup_printf("--b%u", maker->boundaries++);

    g_string_append_printf(out, "Content-Type: multipart/%s; boundary=", PICK(maker, kinds));
    add_line(maker, out, boundary + 2, maker->newline);
    for (size_t count = 1 + below(maker, 3); count > 0; count--) {
        add_line(maker, out, boundary, "");
        add_entity(maker, out, depth + 1);
        add_line(maker, out, "", "");
    }
    add_line(maker, out, boundary, "--");
}

static void add_entity(Maker *maker, GString *out, unsigned depth)
{
    const size_t kind = depth < MAX_DEPTH ? below(maker, 10 + 4 * depth) : SIZE_MAX;

    if (kind < 6) {
        add_multipart(maker, out, depth);
    } else if (kind == 6) {
        add_tnef(maker, out);
    } else if (kind == 7) {
        g_autoptr(GString) inner = g_string_new(NULL);

        add_mail(maker, inner, depth + 1);
        add_encoded(maker, out, "message/rfc822", inner);
    } else {
        add_leaf(maker, out);
    }
}

static void damage(const Maker *maker, GString *mail)
{
    static const char *const splinters[] = {"\n", "\r", "\r\n\r\n", "=", "\n--b0\n", "\xFF", " "};
    const size_t at = below(maker, mail->len + 1);
    const size_t kind = below(maker, 8);

    if (kind == 0)
        g_string_truncate(mail, at);
    else if (kind < 3)
        g_string_erase(mail, (gssize)at, (gssize)MIN(kind * kind, mail->len - at));
    else if (kind < 5)
        g_string_insert_c(mail, (gssize)at, (char)below(maker, 256));
    else
        g_string_insert(mail, (gssize)at, PICK(maker, splinters));
}

GBytes *random_mail(uint32_t seed)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(seed);
    Maker maker = {.rand = rand, .newline = g_rand_boolean(rand) ? "\r\n" : "\n"};
    GString *mail = g_string_new(NULL);

    add_mail(&maker, mail, 0);
    for (size_t count = seed % 2 * (1 + below(&maker, 8)); count > 0; count--)
        damage(&maker, mail);
    return g_string_free_to_bytes(mail);
}
