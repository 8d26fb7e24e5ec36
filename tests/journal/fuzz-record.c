/* Any bytes as a record to read, as a list of repairs, and as mail whose record must be sound. */
#include <string.h>
#include <zlib.h>

#include "journal/smtp-safe.h"
#include "support/fuzz.h"
#include "support/record-check.h"

void fuzz_seeds(GPtrArray *seeds)
{
    g_autofree char *line = g_strnfill(1100, 'x');
    char *text = g_strconcat("From: Ann <ann@example.com>\r\nTo: list@example.com\nSubject: "
                             "=?utf-8?q?=C3=BC?=\r\nDate: 3 Mar 2026 10:00 +0100\r\n\r\na\rb\n",
                             line, NULL);
    GBytes *mail = g_bytes_new_take(text, strlen(text) + 1);

    g_ptr_array_add(seeds, mail);
    g_ptr_array_add(seeds, g_bytes_new("2z1ef1s a \r\n\nb\n c", 17));
    for (int format = MAILSCRIBE_RECORD_MSG; format <= MAILSCRIBE_RECORD_BOTH; format++)
        g_ptr_array_add(seeds, record_of(mail, (MailscribeRecordFormat)format));
}

/* A fuzzer cannot get past zlib's checksum by itself. The list is what precedes the first space. */
static void try_as_repairs(GBytes *input)
{
    size_t size;
    const Bytef *data = g_bytes_get_data(input, &size);
    const Bytef *space = size > 0 ? memchr(data, ' ', size) : NULL;

    if (space == NULL)
        return;
    const size_t length = (size_t)(space - data);
    uLongf packed_size = compressBound(length);
    Bytef *packed = g_malloc(packed_size);

    g_assert_cmpint(compress2(packed, &packed_size, data, length, Z_NO_COMPRESSION), ==, Z_OK);
    g_autoptr(GBytes) repairs = g_bytes_new_take(packed, packed_size);
    g_autoptr(GBytes) content = g_bytes_new(space + 1, size - length - 1);

    g_bytes_unref(smtp_safe_decode(content, &(SmtpRepairs){size % 2 == 0, repairs}));
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) original = mailscribe_original(input, NULL, &error);

    g_assert_true((original == NULL) == (error != NULL));
    try_as_repairs(input);
    assert_record_sound(input, MAILSCRIBE_RECORD_RFC822);
}
