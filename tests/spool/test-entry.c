/* The entry format: what is stored comes back, and no damage goes unnoticed. */
#include <string.h>
#include <unistd.h>

#include "spool/scratch.h"

enum {
    FOOTER_SIZE = 36,
    VERSION_FROM_END = 12,
    VERSION_SIZE = 4
};

static Entry *read_sample(void)
{
    g_autoptr(GBytes) bytes = scratch_entry();
    Entry *entry = scratch_read(bytes, NULL);

    g_assert_nonnull(entry);
    return entry;
}

static void test_envelope_and_mail(void)
{
    g_autoptr(Entry) entry = read_sample();
    g_autoptr(GBytes) mail = entry_mail(entry, NULL);
    g_autoptr(GBytes) sent = g_bytes_new_static(SCRATCH_MAIL, strlen(SCRATCH_MAIL));
    const MailscribeEnvelope *envelope = entry->envelope;
    const MailscribeRecipient *member = envelope->recipients->pdata[0];
    const MailscribeRecipient *named = envelope->recipients->pdata[1];

    g_assert_true(entry_verify_mail(entry, NULL));
    g_assert_true(g_bytes_equal(mail, sent));
    g_assert_cmpint(envelope->received, ==, 1705314601);
    g_assert_true(envelope->sender_is_local);
    g_assert_cmpstr(envelope->sender, ==, "alice@example.com");
    g_assert_cmpstr(envelope->login, ==, "alice");
    g_assert_cmpstr(envelope->queue_id, ==, "4TD7Xk1q2Rz9");
    g_assert_cmpstr(envelope->client_address, ==, "192.0.2.7");
    g_assert_cmpstr(envelope->host, ==, "mta.example.com");
    g_assert_cmpstr(envelope->message_id, ==, "<added@mta.example.com>");
    g_assert_cmpstr(entry->helo_name, ==, "mx.example.com");
    g_assert_cmpint(member->redirection, ==, MAILSCRIBE_REDIRECTION_EXPANDED);
    g_assert_cmpstr(member->original, ==, "staff@example.com");
    g_assert_cmpstr(named->address, ==, "carol@example.org");
    g_assert_null(named->original);
    g_assert_cmpstrv(envelope->sender_names, ((const char *[]){"a.lee@example.com", NULL}));
    g_assert_cmpuint(g_strv_length(envelope->recipient_names), ==, 2);
}

static void test_rules(void)
{
    g_autoptr(GBytes) bytes = scratch_entry();
    g_autoptr(Entry) entry = read_sample();
    const ConfigRule *legal = &entry->records[1].rule;
    const ConfigDestination *to = &legal->destination;
    const Retention *kept = &entry->records[0].rule.destination.retention;

    g_assert_cmpuint(entry->count, ==, 2);
    g_assert_cmpstr(entry->records[0].rule.label, ==, "Kept for ever");
    g_assert_cmpstr(entry->records[0].rule.destination.path, ==, "/var/lib/mailscribe/journal");
    g_assert_cmpstr(entry->records[0].rule.destination.group, ==, "auditors");
    g_assert_true(kept->months == 18 && kept->days == 3 && kept->from == RETAIN_FROM_YEAR_END);
    g_assert_cmpstr(legal->name, ==, "legal");
    g_assert_cmpint(legal->format, ==, MAILSCRIBE_RECORD_BOTH);
    g_assert_cmpstr(legal->from, ==, "journal@example.com");
    g_assert_cmpstr(to->url, ==, "smtp://localhost:587");
    g_assert_cmpstr(to->host, ==, "localhost");
    g_assert_cmpstr(to->address, ==, "legal@archive.example.com");
    g_assert_cmpstr(to->envelope_sender, ==, "reports@example.com");
    g_assert_cmpstr(to->ca_file, ==, "/etc/mailscribe/ca.pem");
    g_assert_cmpstr(to->username, ==, "scribe");
    g_assert_true(to->transport == TRANSPORT_SMTP && to->starttls == STARTTLS_REQUIRED);
    g_assert_true(to->port == 587 && to->connections == 4 && to->timeout == 120);
    g_assert_null(memmem(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), "not to be", 9));
}

/* The digest is that of version-3.entry. A change to these bytes needs a new version. */
static void test_version_3_is_pinned(void)
{
    g_autoptr(GBytes) bytes = scratch_entry();
    g_autofree char *digest = g_compute_checksum_for_bytes(G_CHECKSUM_SHA256, bytes);

    g_assert_cmpstr(digest, ==, "874897e49475a7cfcb1c76902a4bc8cd222efd6da8114a6492a7af146c43be12");
}

static void test_status(void)
{
    g_autoptr(Entry) entry = read_sample();
    EntryStatus *status = &entry->records[1].status;
    g_autoptr(GString) text = g_string_new("550\r\n\033[2J");

    while (text->len < 2 * ENTRY_ERROR_SIZE)
        g_string_append(text, "€");
    *status = (EntryStatus){ENTRY_FAILED, UNPARSED_FAULT, true, true, 7, 1705314700, "", false};
    entry_status_set_error(status, text->str);
    g_assert_true(entry_write_status(entry, 1, entry->fd, NULL));
    g_autoptr(Entry) reread = entry_read(dup(entry->fd), &entry->id, NULL);

    status = &reread->records[1].status;
    g_assert_true(status->state == ENTRY_FAILED && status->unparsed == UNPARSED_FAULT);
    g_assert_true(status->to_alternate && status->unreachable);
    g_assert_true(status->attempts == 7 && status->last_attempt == 1705314700);
    g_assert_true(g_str_has_prefix(status->error, "550") && g_str_has_suffix(status->error, "€"));
    g_assert_null(strpbrk(status->error, "\r\n\033"));
    g_assert_cmpuint(reread->records[0].status.attempts, ==, 0);
}

/* Damage to a status must leave its record owed, and any other damage must be reported. */
static void test_every_byte_changed(void)
{
    g_autoptr(GBytes) sound = scratch_entry();
    const size_t size = g_bytes_get_size(sound);
    const size_t footer = size - FOOTER_SIZE;

    for (size_t at = 0; at < size; at++) {
        uint8_t *data = g_memdup2(g_bytes_get_data(sound, NULL), size);
        g_autoptr(GBytes) bytes = g_bytes_new_take(data, size);
        g_autoptr(GError) error = NULL;

        data[at] ^= 1;
        g_autoptr(Entry) entry = scratch_read(bytes, &error);

        if (entry != NULL)
            entry_verify_mail(entry, &error);
        if (at < footer && at >= footer - 2 * ENTRY_STATUS_SIZE)
            g_assert_true(entry != NULL && error == NULL &&
                          entry->records[0].status.state == ENTRY_WAITING &&
                          entry->records[1].status.state == ENTRY_WAITING);
        else if (at > size - VERSION_FROM_END && at < size - VERSION_FROM_END + VERSION_SIZE)
            g_assert_error(error, STATE_ERROR, STATE_ERROR_NEWER);
        else
            g_assert_error(error, STATE_ERROR, STATE_ERROR_DAMAGED);
    }
}

static void test_every_cut(void)
{
    g_autoptr(GBytes) sound = scratch_entry();
    const size_t size = g_bytes_get_size(sound);

    for (size_t kept = 0; kept < size; kept++) {
        g_autoptr(GBytes) head = g_bytes_new_from_bytes(sound, 0, kept);
        g_autoptr(GBytes) tail = g_bytes_new_from_bytes(sound, size - kept, kept);

        g_assert_null(scratch_read(head, NULL));
        g_assert_null(scratch_read(tail, NULL));
    }
}

static void test_ids(void)
{
    const EntryId made = entry_id_new();
    EntryId id;

    g_assert_true(entry_id_parse(made.text, &id));
    g_assert_cmpstr(id.text, ==, made.text);
    g_assert_false(entry_id_parse("", &id));
    g_assert_false(entry_id_parse("0123456789ABCDEF01234", &id));
    g_assert_false(entry_id_parse("0123456789ABCDEF0123456", &id));
    g_assert_false(entry_id_parse("0123456789ABCDEF012345/..", &id));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/entry/envelope-and-mail", test_envelope_and_mail);
    g_test_add_func("/entry/rules", test_rules);
    g_test_add_func("/entry/version-3-is-pinned", test_version_3_is_pinned);
    g_test_add_func("/entry/status", test_status);
    g_test_add_func("/entry/every-byte-changed", test_every_byte_changed);
    g_test_add_func("/entry/every-cut", test_every_cut);
    g_test_add_func("/entry/ids", test_ids);
    return g_test_run();
}
