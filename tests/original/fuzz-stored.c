/* A stored original is untrusted: whatever it says, the mail comes back exactly or not at all. */
#include "import/import.h"
#include "original/random-mail.h"
#include "support/fuzz.h"
#include "util/checksum.h"
#include "util/cursor.h"

enum {
    MAILS = 16,
    DIGEST_OFFSET = 24,
    FILE_SIZE = 4096
};

/* The messages whose stored originals are the seeds, so that the seeds' references lead somewhere.
 */
static const GPtrArray *messages(void)
{
    static GPtrArray *all;

    if (all == NULL)
        all = g_ptr_array_new();
    while (all->len < MAILS) {
        g_autoptr(GBytes) mail = random_mail(all->len * 2);
        uint8_t digest[SHA256_SIZE];
        g_autoptr(DecodingLog) log = decoding_log_new();
        MapiMessage *message = import_mail(mail, 0, log, NULL, NULL);

        checksum_sha256_bytes(mail, digest);
        g_assert_true(original_store(message, mail, digest, log, NULL));
        g_ptr_array_add(all, message);
    }
    return all;
}

void fuzz_seeds(GPtrArray *seeds)
{
    for (guint i = 0; i < MAILS; i++) {
        const MapiMessage *message = messages()->pdata[i];

        g_ptr_array_add(seeds, g_bytes_ref(mapi_get_binary(message->props, PID_STORED_ORIGINAL)));
    }
}

static void rebuild(MapiMessage *message, GBytes *value)
{
    g_autoptr(GError) error = NULL;
    Cursor stored = cursor_over(value);
    uint8_t digest[SHA256_SIZE];

    mapi_set_binary(message->props, PID_STORED_ORIGINAL, value);
    g_autoptr(GBytes) mail = original_rebuild(message, FILE_SIZE, &error);

    mapi_remove(message->props, PID_STORED_ORIGINAL);
    g_assert_true((mail == NULL) == (error != NULL));
    if (mail == NULL)
        return;
    checksum_sha256(g_bytes_get_data(mail, NULL), g_bytes_get_size(mail), digest);
    cursor_skip(&stored, DIGEST_OFFSET);
    g_assert_true(cursor_match(&stored, digest, sizeof digest));
}

void fuzz_one(GBytes *input)
{
    for (guint i = 0; i < MAILS; i++)
        rebuild(messages()->pdata[i], input);
}
