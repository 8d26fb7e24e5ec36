/* Reads any bytes as an entry, and as its envelope and rules, which its checksum would shield. */
#include <string.h>

#include "config/destination.h"
#include "deliver/route.h"
#include "spool/entry.h"
#include "spool/scratch.h"
#include "support/fuzz.h"

void fuzz_seeds(GPtrArray *seeds)
{
    GBytes *whole = scratch_entry();
    const size_t mail = sizeof SCRATCH_MAIL - 1;

    g_ptr_array_add(seeds, g_bytes_new_from_bytes(whole, mail, g_bytes_get_size(whole) - mail));
    g_ptr_array_add(seeds, whole);
}

/* What was read must be fit to route, and be written again as the same bytes. */
static void read_envelope_and_rule(GBytes *input)
{
    Cursor in = cursor_over(input);
    g_autoptr(GStringChunk) strings = g_string_chunk_new(1);
    g_autoptr(MailscribeEnvelope) envelope = encoding_get_envelope(&in);
    g_autoptr(GPtrArray) no_rules = g_ptr_array_new();
    g_autoptr(GByteArray) again = g_byte_array_new();
    const Config config = {.rules = no_rules};
    ConfigRule rule = {0};

    entry_get_rule(&in, ENTRY_VERSION, strings, &rule);
    if (in.failed) {
        entry_clear_rule(&rule);
        return;
    }
    const Route route = route_find(&config, &rule, true);

    g_free(destination_identity(route.destination));
    encoding_put_envelope(again, envelope);
    entry_put_rule(again, &rule);
    entry_clear_rule(&rule);
    g_assert_cmpmem(again->data, again->len, in.data, in.offset);
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = scratch_read(input, &error);

    g_assert_true((entry == NULL) == (error != NULL));
    if (entry != NULL)
        entry_verify_mail(entry, NULL);
    read_envelope_and_rule(input);
}
