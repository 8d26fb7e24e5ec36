/* See scratch.h. */
#include "spool/scratch.h"

#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "util/cursor.h"

enum {
    RECEIVED = 1705314601,
    OPEN_FOLDERS = 8
};

void scratch_open(Scratch *scratch, const char *settings)
{
    g_autoptr(GError) error = NULL;

    scratch->folder = g_dir_make_tmp("mailscribe-XXXXXX", NULL);
    g_autofree char *path = g_build_filename(scratch->folder, "mailscribe.conf", NULL);
    g_autofree char *text =
        g_strconcat("[milter]\nsocket = unix:/run/unused\nstate_dir = state\n", settings, NULL);

    g_assert_true(g_file_set_contents(path, text, -1, NULL));
    scratch->config = config_load(path, &error);
    g_assert_no_error(error);
    scratch->spool = spool_open(scratch->config, &error);
    g_assert_no_error(error);
}

static int remove_file(const char *path, G_GNUC_UNUSED const struct stat *status,
                       G_GNUC_UNUSED int type, G_GNUC_UNUSED struct FTW *position)
{
    return remove(path);
}

void scratch_close(Scratch *scratch)
{
    spool_close(scratch->spool);
    config_unref(scratch->config);
    g_assert_cmpint(nftw(scratch->folder, remove_file, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS), ==, 0);
    g_free(scratch->folder);
}

MailscribeEnvelope *scratch_envelope(void)
{
    MailscribeEnvelope *envelope = mailscribe_envelope_new();

    envelope->sender = g_strdup("alice@example.com");
    envelope->login = g_strdup("alice");
    envelope->sender_is_local = true;
    envelope->received = RECEIVED;
    envelope->queue_id = g_strdup("4TD7Xk1q2Rz9");
    envelope->client_address = g_strdup("192.0.2.7");
    envelope->host = g_strdup("mta.example.com");
    envelope->message_id = g_strdup("<added@mta.example.com>");
    envelope->sender_names = g_strsplit("a.lee@example.com", ",", 0);
    envelope->recipient_names = g_strsplit("board@example.com,sales@example.com", ",", 0);
    mailscribe_envelope_add_recipient(envelope, "bob@example.com", MAILSCRIBE_REDIRECTION_EXPANDED,
                                      "staff@example.com");
    mailscribe_envelope_add_recipient(envelope, "carol@example.org", MAILSCRIBE_REDIRECTION_NONE,
                                      NULL);
    return envelope;
}

GBytes *scratch_entry(void)
{
    ConfigRule archive = {.name = (char *)"archive",
                          .label = (char *)"Kept for ever",
                          .destination = {.url = (char *)"maildir:/var/lib/mailscribe/journal",
                                          .path = (char *)"/var/lib/mailscribe/journal",
                                          .address = (char *)"journal@archive.example.com",
                                          .retention = {18, 3, RETAIN_FROM_YEAR_END},
                                          .group = (char *)"auditors"}};
    ConfigRule legal = {.name = (char *)"legal",
                        .format = MAILSCRIBE_RECORD_BOTH,
                        .from = (char *)"journal@example.com",
                        .destination = {.url = (char *)"smtp://localhost:587",
                                        .transport = TRANSPORT_SMTP,
                                        .host = (char *)"localhost",
                                        .port = 587,
                                        .address = (char *)"legal@archive.example.com",
                                        .envelope_sender = (char *)"reports@example.com",
                                        .starttls = STARTTLS_REQUIRED,
                                        .ca_file = (char *)"/etc/mailscribe/ca.pem",
                                        .username = (char *)"scribe",
                                        .password = (char *)"not to be stored",
                                        .connections = 4,
                                        .timeout = 120}};
    g_autoptr(MailscribeEnvelope) envelope = scratch_envelope();
    g_autoptr(GPtrArray) rules = g_ptr_array_new();
    GByteArray *out = g_byte_array_new();

    g_ptr_array_add(rules, &archive);
    g_ptr_array_add(rules, &legal);
    pack_data(out, SCRATCH_MAIL, strlen(SCRATCH_MAIL));
    g_assert_true(entry_pack(out, out->len, entry_checksum(0, out->data, out->len), envelope,
                             "mx.example.com", rules, UNPARSED_NO, NULL));
    return g_byte_array_free_to_bytes(out);
}

Entry *scratch_read(GBytes *bytes, GError **error)
{
    const int fd = memfd_create("entry", MFD_CLOEXEC);
    const EntryId id = entry_id_new();

    g_assert_true(file_write_at(fd, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), 0));
    return entry_read(fd, &id, error);
}

EntryId scratch_commit(const Scratch *scratch, const char *mail)
{
    g_autoptr(MailscribeEnvelope) envelope = scratch_envelope();
    g_autoptr(GError) error = NULL;
    g_autoptr(SpoolDraft) draft = spool_draft_new(scratch->spool, &error);
    EntryId id;

    g_assert_no_error(error);
    g_assert_true(spool_draft_append(draft, mail, strlen(mail), NULL));
    g_assert_true(spool_draft_commit(draft, envelope, scratch->config->rules, NULL));
    g_assert_true(entry_id_parse(spool_draft_id(draft), &id));
    return id;
}

unsigned scratch_count(const Scratch *scratch, const char *name)
{
    g_autofree char *path = g_build_filename(scratch->folder, name, NULL);
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);
    unsigned count = 0;

    while (folder != NULL && g_dir_read_name(folder) != NULL)
        count++;
    return count;
}
