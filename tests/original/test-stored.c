/* The original: that it comes back, that edits show, and that a hostile one is bounded. */
#include <string.h>

#include "cfb/cfb.h"
#include "msg/msg.h"
#include "original/original.h"
#include "original/private.h"
#include "original/random-mail.h"
#include "original/round-trip.h"
#include "util/cursor.h"

#define FILE_TEXT "0123456789012345678901234567890123456789012345678901234567890123456789"

enum {
    SECTOR_SIZE = 512
};

static void test_random_mail(void)
{
    const uint32_t count = g_test_thorough() ? 50000 : 600;

    for (uint32_t seed = 0; seed < count; seed++) {
        g_autoptr(GBytes) mail = random_mail(seed);
        g_autoptr(GBytes) file = trip_file(mail, NULL);

        g_assert_nonnull(file);
        if (seed % 8 == 0) {
            g_autoptr(GBytes) again = trip_file(mail, NULL);

            g_assert_true(g_bytes_equal(file, again));
        }
    }
}

static void test_empty_mail(void)
{
    g_autoptr(GBytes) mail = g_bytes_new(NULL, 0);
    g_autoptr(GBytes) file = trip_file(mail, NULL);

    g_assert_nonnull(file);
}

static MapiMessage *sample(void)
{
    return trip("From: a@example.com\nTo: b@example.com\nSubject: Price\n"
                "Content-Type: multipart/mixed; boundary=m\n\n--m\n\nOne euro\n"
                "--m\nContent-Type: text/csv\n\n" FILE_TEXT "\n"
                "--m\nContent-Type: message/rfc822\n\nSubject: Inner\n\nText\n--m--\n");
}

/* `words` tell which check failed. */
static void assert_refused(const MapiMessage *message, MailscribeError code, const char *words)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) rope = msg_write(message, NULL, NULL);
    g_autoptr(GBytes) file = rope_flatten(rope);

    g_assert_null(import_original(file, NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, (gint)code);
    g_assert_nonnull(strstr(error->message, words));
}

static void test_no_original(void)
{
    g_autoptr(MapiMessage) message = sample();

    mapi_remove(message->props, PID_STORED_ORIGINAL);
    assert_refused(message, MAILSCRIBE_ERROR_NO_ORIGINAL, "no original");
}

static void test_altered_attachment(void)
{
    g_autoptr(MapiMessage) message = sample();
    MapiProps *props = trip_attachment(message, 0)->props;

    mapi_set_data(props, PID_ATTACH_DATA, "9" FILE_TEXT, strlen(FILE_TEXT));
    assert_refused(message, MAILSCRIBE_ERROR_ALTERED, "SHA-256");
    g_ptr_array_set_size(message->attachments, 0);
    assert_refused(message, MAILSCRIBE_ERROR_ALTERED, "SHA-256");
}

static void test_altered_appearance(void)
{
    static const MapiKey *const keys[] = {PID_SUBJECT,       PID_BODY,
                                          PID_SENDER_NAME,   PID_CLIENT_SUBMIT_TIME,
                                          PID_EMAIL_ADDRESS, PID_ATTACH_LONG_FILENAME,
                                          PID_BODY};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        g_autoptr(MapiMessage) message = sample();
        MapiProps *const owners[] = {message->props,
                                     message->props,
                                     message->props,
                                     message->props,
                                     message->recipients->pdata[0],
                                     trip_attachment(message, 0)->props,
                                     trip_attachment(message, 1)->embedded->props};

        mapi_set_string(owners[i], keys[i], "Edited");
        assert_refused(message, MAILSCRIBE_ERROR_ALTERED, "not those that were written");
    }
    g_autoptr(MapiMessage) message = sample();

    mapi_message_add_attachment(message);
    assert_refused(message, MAILSCRIBE_ERROR_ALTERED, "not those that were written");
}

/* An edit shows in the mail's digest or in that of the properties, whatever the layout drops. */
static void test_every_byte_of_a_text_counts(void)
{
    static const MapiKey *const keys[] = {PID_TRANSPORT_MESSAGE_HEADERS, PID_BODY};
    static const char *const ends[] = {"\n", "\r\n"};

    for (size_t i = 0; i < G_N_ELEMENTS(keys) * G_N_ELEMENTS(ends); i++) {
        const char *end = ends[i / G_N_ELEMENTS(keys)];
        const MapiKey *key = keys[i % G_N_ELEMENTS(keys)];
        g_autoptr(MapiMessage) message =
            trip("X-A: " FILE_TEXT "%sX-B: " FILE_TEXT "%s%s" FILE_TEXT "%s" FILE_TEXT "%s", end,
                 end, end, end, end);
        g_autofree char *text = g_strdup(mapi_get_text(message->props, key));
        GBytes *stored = mapi_get_binary(message->props, PID_STORED_ORIGINAL);

        g_assert_cmpuint(g_bytes_get_size(stored), <, strlen(text));
        for (char *at = text; *at != '\0'; at++) {
            *at ^= 1;
            mapi_set_string(message->props, key, text);
            g_assert_null(original_rebuild(message, 4096, NULL));
            *at ^= 1;
        }
    }
}

/* The original depends on the strings of the .msg, so reading one must never tidy it. */
static void test_texts_that_a_reader_might_tidy(void)
{
    static const char *const odd[] = {"\xEF\xBB\xBF\xEF\xBB\xBF",
                                      "\xEF\xBF\xBE",
                                      "\xEF\xBF\xBF",
                                      "\xF0\x9F\x98\x80",
                                      "\xED\xA0\x80",
                                      "\x1B$B2q5D\x1B(B",
                                      "~{;aRi~}",
                                      "\r",
                                      " \t\x1A"};

    for (size_t i = 0; i < G_N_ELEMENTS(odd); i++) {
        mapi_message_free(
            trip("Content-Type: text/plain; charset=utf-8\nX-A: %s" FILE_TEXT FILE_TEXT
                 "\n\n%s" FILE_TEXT "%s" FILE_TEXT "%s",
                 odd[i], odd[i], odd[i], odd[i]));
    }
}

static void test_every_byte_of_the_stored_original_counts(void)
{
    g_autoptr(MapiMessage) message = sample();
    g_autoptr(GBytes) sound = g_bytes_ref(mapi_get_binary(message->props, PID_STORED_ORIGINAL));
    const size_t size = g_bytes_get_size(sound);
    g_autofree uint8_t *bytes = g_memdup2(g_bytes_get_data(sound, NULL), size);

    for (size_t i = 0; i < size; i++) {
        mapi_set_data(message->props, PID_STORED_ORIGINAL, bytes, i);
        g_assert_null(original_rebuild(message, size, NULL));
        bytes[i] ^= 1;
        mapi_set_data(message->props, PID_STORED_ORIGINAL, bytes, size);
        g_assert_null(original_rebuild(message, size, NULL));
        bytes[i] ^= 1;
    }
    bytes[0] = STORED_VERSION + 1;
    mapi_set_data(message->props, PID_STORED_ORIGINAL, bytes, size);
    assert_refused(message, MAILSCRIBE_ERROR_UNSUPPORTED, "newer");
}

static bool count_bytes(G_GNUC_UNUSED const uint8_t *data, size_t size, void *context)
{
    *(size_t *)context += size;
    return true;
}

/* Whether `levels` ENCODEs of that coding and layout, around one byte, run to `size` bytes. */
static bool runs(const char *encode, size_t encode_size, unsigned levels, uint64_t size)
{
    g_autoptr(MapiMessage) message = mapi_message_new();
    GByteArray *program = g_byte_array_new();
    size_t produced = 0;

    for (unsigned i = 0; i < levels; i++)
        pack_data(program, encode, encode_size);
    pack_data(program, "\1\1x", 3);
    pack_zeros(program, levels + 1);
    g_auto(StoredOriginal) stored = {.mail_size = size,
                                     .program = g_byte_array_free_to_bytes(program)};
    const bool ran = program_run(&stored, message, count_bytes, &produced);

    g_assert_cmpuint(produced, <=, size);
    return ran;
}

#define RUNS(encode, levels, size) runs(encode, sizeof(encode) - 1, levels, size)

static void test_bombs(void)
{
    g_autoptr(MapiMessage) message = sample();
    g_auto(StoredOriginal) stored = {.mail_size = 1U << 30, .program = g_bytes_new("", 1)};
    g_autoptr(GBytes) claim =
        g_byte_array_free_to_bytes(stored_pack(stored.program, stored.mail_size));

    g_assert_true(RUNS("\3\0\4\1\1\0\0", PROGRAM_MAX_NESTING, 1));
    g_assert_false(RUNS("\3\0\4\1\1\0\0", PROGRAM_MAX_NESTING + 1, 1));
    /* Two rounds, and then 2^32 - 1 rounds, that consume nothing. */
    g_assert_false(RUNS("\3\0\x09\1\1\0\0\2\0\0\1y", 1, 3));
    g_assert_false(RUNS("\3\0\x0C\1\1\0\0\xFF\xFF\xFF\xFF\x0F\0\0\0", 1, 1));
    /* More output than was claimed. */
    g_assert_true(RUNS("\3\1\5\4\1\0\1y", 1, 8));
    g_assert_false(RUNS("\3\1\5\4\1\0\1y", 1, 7));
    mapi_set_binary(message->props, PID_STORED_ORIGINAL, claim);
    assert_refused(message, MAILSCRIBE_ERROR_ALTERED, "damaged");
}

/* Text that is made only to be dropped again is work too. */
static void test_wasted_work(void)
{
    g_autoptr(MapiMessage) message = sample();

    for (size_t copies = 10; copies <= 10000; copies *= 1000) {
        GByteArray *program = g_byte_array_new();
        size_t produced = 0;

        for (size_t i = 0; i < copies; i++)
            pack_data(program, "\3\0\4\1\0\x46\0\2\1\0\x81\x6E\0\0\x46\0", 16);
        pack_u8(program, OP_END);
        g_auto(StoredOriginal) stored = {.program = g_byte_array_free_to_bytes(program)};

        g_assert_cmpint(program_run(&stored, message, count_bytes, &produced), ==, copies == 10);
    }
}

/* Two sectors of the object's one large stream change places, as in a file that was edited. */
static GBytes *fragment(GBytes *object, GBytes *content)
{
    size_t size;
    uint8_t *file = g_bytes_unref_to_data(object, &size);
    uint8_t *start = memmem(file, size, g_bytes_get_data(content, NULL), SECTOR_SIZE);
    const uint32_t first = (uint32_t)(start - file) / SECTOR_SIZE - 1;
    const uint32_t chain[] = {GUINT32_TO_LE(first + 1), GUINT32_TO_LE(first + 2),
                              GUINT32_TO_LE(first + 3)};
    const uint32_t swapped[] = {chain[1], chain[2], chain[0]};

    memcpy(memmem(file, size, chain, sizeof chain), swapped, sizeof swapped);
    return g_bytes_new_take(file, size);
}

static void test_ole_object_is_stored_once(void)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(1);
    GByteArray *noise = g_byte_array_new();

    while (noise->len < 200000)
        pack_u32(noise, g_rand_int(rand));
    g_autoptr(GBytes) content = g_byte_array_free_to_bytes(noise);
    g_autoptr(CfbNode) root = cfb_new();

    cfb_add_stream(cfb_add_storage(root, "Inner"), "\1Ole10Native", content);
    for (int fragmented = 0; fragmented < 2; fragmented++) {
        g_autoptr(Rope) rope = cfb_write(root, NULL);
        GBytes *object = fragmented ? fragment(rope_flatten(rope), content) : rope_flatten(rope);
        g_autoptr(MapiMessage) source = mapi_message_new();
        MapiProps *props = mapi_message_add_attachment(source)->props;

        mapi_set_int(props, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
        mapi_take(props, PID_ATTACH_DATA, MAPI_OBJECT, (MapiValue){.bytes = object});
        g_autofree char *part = trip_tnef_part(source, 0);
        g_autoptr(MapiMessage) message = trip("%s", part);

        g_assert_nonnull(mapi_get_object(trip_attachment(message, 0)->props, PID_ATTACH_DATA));
        g_assert_cmpuint(g_bytes_get_size(mapi_get_binary(message->props, PID_STORED_ORIGINAL)), <,
                         10000);
    }
}

static void test_wrong_hints_only_cost_space(void)
{
    g_autoptr(GBytes) mail = g_bytes_new_static(FILE_TEXT FILE_TEXT, 2 * strlen(FILE_TEXT));
    g_autoptr(GBytes) other = random_mail(2);
    uint8_t digest[SHA256_SIZE];

    for (DecodingKind encoding = 0; encoding <= DECODING_UUENCODE; encoding++) {
        g_autoptr(MapiMessage) message = mapi_message_new();
        g_autoptr(DecodingLog) log = decoding_log_new();

        decoding_log_add(log, encoding, mail, other);
        decoding_log_add_text(log, mail);
        mapi_set_string(message->props, PID_BODY, FILE_TEXT "and then quite another text");
        mapi_set_binary(mapi_message_add_attachment(message)->props, PID_ATTACH_DATA, other);
        checksum_sha256_bytes(mail, digest);
        g_assert_true(original_store(message, mail, digest, log, NULL));
        g_autoptr(GBytes) rebuilt = original_rebuild(message, 4096, NULL);

        g_assert_true(g_bytes_equal(rebuilt, mail));
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/stored/random-mail", test_random_mail);
    g_test_add_func("/stored/empty-mail", test_empty_mail);
    g_test_add_func("/stored/no-original", test_no_original);
    g_test_add_func("/stored/altered/attachment", test_altered_attachment);
    g_test_add_func("/stored/altered/appearance", test_altered_appearance);
    g_test_add_func("/stored/altered/stored-original",
                    test_every_byte_of_the_stored_original_counts);
    g_test_add_func("/stored/altered/text", test_every_byte_of_a_text_counts);
    g_test_add_func("/stored/odd-texts", test_texts_that_a_reader_might_tidy);
    g_test_add_func("/stored/bombs", test_bombs);
    g_test_add_func("/stored/wasted-work", test_wasted_work);
    g_test_add_func("/stored/ole", test_ole_object_is_stored_once);
    g_test_add_func("/stored/wrong-hints", test_wrong_hints_only_cost_space);
    return g_test_run();
}
