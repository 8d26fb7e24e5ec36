/* Reads any bytes as an entry, and as its facts alone, which the checksum would otherwise shield.
 */
#include <string.h>

#include "deliver/route.h"
#include "fuzz/fuzz.h"
#include "spool/facts.h"
#include "spool/scratch.h"

void fuzz_seeds(GPtrArray *seeds)
{
    GBytes *whole = scratch_entry();
    const size_t mail = sizeof SCRATCH_MAIL - 1;
    const size_t footer = 36;
    const size_t facts = g_bytes_get_size(whole) - mail - 2 * ENTRY_STATUS_SIZE - footer;

    g_ptr_array_add(seeds, g_bytes_new_from_bytes(whole, mail, facts));
    g_ptr_array_add(seeds, whole);
}

/* What was read must be fit to route, and be written again as the same bytes. */
static void check_facts(const Entry *entry, const void *stored, size_t size)
{
    g_autoptr(GPtrArray) rules = g_ptr_array_new();
    g_autoptr(GByteArray) again = g_byte_array_new();
    const Config config = {.rules = rules};

    for (uint32_t i = 0; i < entry->count; i++) {
        const Route route = route_find(&config, &entry->records[i].rule, true);

        g_free(route_key(&route));
        g_ptr_array_add(rules, &entry->records[i].rule);
    }
    facts_pack(again, entry->envelope, rules);
    g_assert_true(again->len <= size && memcmp(again->data, stored, again->len) == 0);
}

static void read_as_facts(GBytes *input)
{
    g_autoptr(Entry) entry = g_new(Entry, 1);
    Cursor cursor = cursor_over(input);

    *entry = (Entry){.fd = -1,
                     .envelope = mailscribe_envelope_new(),
                     .count = 2,
                     .records = g_new0(EntryRecord, 2),
                     .strings = g_string_chunk_new(1)};
    if (facts_read(&cursor, entry))
        check_facts(entry, cursor.data, cursor.size);
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = scratch_read(input, &error);
    size_t size = 0;
    const uint8_t *data = g_bytes_get_data(input, &size);

    g_assert_true((entry == NULL) == (error != NULL));
    if (entry != NULL) {
        entry_verify_mail(entry, NULL);
        check_facts(entry, data + entry->mail_size, size - entry->mail_size);
    }
    read_as_facts(input);
}
