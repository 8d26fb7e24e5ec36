/* Drafts, commits, the lock and the caps, on a real file system. */
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "spool/scratch.h"

#define RULES "[journal one]\ndeliver = maildir:one\n[journal two]\ndeliver = maildir:two\n"
#define QUEUE "state/spool/queue"
#define DRAFTS "state/spool/drafts"

enum {
    BLOCK = 4096,
    THREADS = 8,
    COMMITS_EACH = 20
};

static void set_up(Scratch *scratch, const void *settings)
{
    scratch_open(scratch, settings);
}

static void tear_down(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    scratch_close(scratch);
}

static Entry *load(const Scratch *scratch, const char *name)
{
    EntryId id;

    g_assert_true(entry_id_parse(name, &id));
    Entry *entry = spool_load(scratch->spool, &id, NULL);

    g_assert_nonnull(entry);
    return entry;
}

static void settle(const Scratch *scratch)
{
    g_assert_true(spool_settle(scratch->spool, NULL));
}

static void assert_holds(GBytes *taken, const GByteArray *expected)
{
    g_autoptr(GBytes) bytes = taken;
    g_autoptr(GBytes) wanted = g_bytes_new_static(expected->data, expected->len);

    g_assert_true(g_bytes_equal(bytes, wanted));
}

static void append_random(SpoolDraft *draft, GByteArray *mail, guint size)
{
    g_byte_array_set_size(mail, mail->len + size);
    for (guint i = mail->len - size; i < mail->len; i++)
        mail->data[i] = (uint8_t)g_test_rand_int();
    g_assert_true(spool_draft_append(draft, mail->data + mail->len - size, size, NULL));
}

/* Each prefix of the pieces is a mail: empty, in memory, and in a file. */
static void test_mail_comes_back(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    static const guint pieces[] = {1, 10000, 51439, 1, 65535, 0, 300, 200000, 2000000, 17};
    g_autoptr(MailscribeEnvelope) envelope = scratch_envelope();

    for (size_t count = 0; count <= G_N_ELEMENTS(pieces); count++) {
        g_autoptr(SpoolDraft) draft = spool_draft_new(scratch->spool, NULL);
        g_autoptr(GByteArray) mail = g_byte_array_sized_new(1);

        for (size_t i = 0; i < count; i++)
            append_random(draft, mail, pieces[i]);
        if (count % 3 != 1) {
            assert_holds(spool_draft_bytes(draft, NULL), mail);
            g_auto(AutoFd) fd = spool_draft_open(draft);

            g_assert_true((fd >= 0) == (mail->len > 2000000));
            if (fd >= 0) {
                g_assert_cmpint(fcntl(fd, F_GETFL) & O_ACCMODE, ==, O_RDONLY);
                assert_holds(mailscribe_read_fd(fd, NULL), mail);
            }
        }
        g_assert_true(spool_draft_commit(draft, envelope, scratch->config->rules, NULL));
        g_autoptr(Entry) entry = load(scratch, spool_draft_id(draft));

        g_assert_true(entry_verify_mail(entry, NULL));
        assert_holds(entry_mail(entry, NULL), mail);
    }
    g_assert_cmpuint(scratch_count(scratch, DRAFTS), ==, 0);
}

static void test_modes(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    const EntryId id = scratch_commit(scratch, SCRATCH_MAIL);
    struct stat status;

    g_assert_cmpint(fstatat(spool_store(scratch->spool)->root, "slots/0", &status, 0), ==, 0);
    g_assert_cmpuint(status.st_mode & ALLPERMS, ==, 0600);
    settle(scratch);
    g_autoptr(Entry) entry = load(scratch, id.text);

    g_assert_cmpint(fstat(entry->fd, &status), ==, 0);
    g_assert_cmpuint(status.st_mode & ALLPERMS, ==, 0600);
    g_assert_cmpint(fstat(spool_store(scratch->spool)->root, &status), ==, 0);
    g_assert_cmpuint(status.st_mode & ALLPERMS, ==, 0700);
}

static void test_drafts_leave_nothing(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    g_autoptr(GByteArray) mail = g_byte_array_new();
    SpoolDraft *draft = spool_draft_new(scratch->spool, NULL);
    g_autofree char *left = g_build_filename(scratch->folder, DRAFTS, spool_draft_id(draft), NULL);

    append_random(draft, mail, 10000);
    g_assert_cmpuint(scratch_count(scratch, DRAFTS), ==, 0);
    append_random(draft, mail, 3000000);
    g_assert_cmpuint(scratch_count(scratch, DRAFTS), ==, 1);
    spool_draft_free(draft);
    g_assert_cmpuint(scratch_count(scratch, DRAFTS), ==, 0);

    g_assert_true(g_file_set_contents(left, "cut short by a crash", -1, NULL));
    spool_close(scratch->spool);
    scratch->spool = spool_open(scratch->config, NULL);
    g_assert_cmpuint(scratch_count(scratch, DRAFTS) + scratch_count(scratch, QUEUE), ==, 0);
}

static void test_second_daemon(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    g_autoptr(GError) error = NULL;

    g_assert_null(spool_open(scratch->config, &error));
    g_assert_error(error, STATE_ERROR, STATE_ERROR_LOCKED);
}

static void test_cap(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    const EntryId first = scratch_commit(scratch, SCRATCH_MAIL);
    g_autoptr(GError) error = NULL;

    scratch_commit(scratch, SCRATCH_MAIL);
    spool_close(scratch->spool);
    scratch->spool = spool_open(scratch->config, NULL);
    g_assert_null(spool_draft_new(scratch->spool, &error));
    g_assert_error(error, STATE_ERROR, STATE_ERROR_FULL);

    settle(scratch);
    unlinkat(spool_store(scratch->spool)->dirs[STORE_QUEUE], first.text, 0);
    g_assert_true(spool_measure(scratch->spool, NULL));
    g_assert_cmpuint(spool_size(scratch->spool), ==, BLOCK);
    scratch_commit(scratch, SCRATCH_MAIL);
}

/* A draft that has lost bytes must not become an entry when there is room again. */
static void test_floor(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    g_autoptr(MailscribeEnvelope) envelope = scratch_envelope();
    g_autoptr(SpoolDraft) draft = spool_draft_new(scratch->spool, NULL);
    g_autofree char *large = g_strnfill(3000000, 'x');
    Config strict = *scratch->config;
    g_autoptr(GError) error = NULL;

    strict.spool_min_free = UINT64_MAX;
    spool_reconfigure(scratch->spool, &strict);
    g_assert_null(spool_draft_new(scratch->spool, NULL));
    g_assert_false(spool_draft_append(draft, large, strlen(large), NULL));
    spool_reconfigure(scratch->spool, scratch->config);
    g_assert_false(spool_draft_commit(draft, envelope, scratch->config->rules, &error));
    g_assert_error(error, STATE_ERROR, STATE_ERROR_FULL);
    g_assert_cmpuint(scratch_count(scratch, QUEUE), ==, 0);
}

static void test_failed_write(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    g_autoptr(MailscribeEnvelope) envelope = scratch_envelope();
    SpoolDraft *draft = spool_draft_new(scratch->spool, NULL);
    g_autoptr(GError) error = NULL;
    struct rlimit usual;

    g_assert_true(spool_draft_append(draft, SCRATCH_MAIL, strlen(SCRATCH_MAIL), NULL));
    g_assert_cmpint(getrlimit(RLIMIT_FSIZE, &usual), ==, 0);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){sizeof SCRATCH_MAIL, usual.rlim_max});
    const bool committed = spool_draft_commit(draft, envelope, scratch->config->rules, &error);

    setrlimit(RLIMIT_FSIZE, &usual);
    spool_draft_free(draft);
    g_assert_false(committed);
    g_assert_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED);
    g_assert_cmpuint(scratch_count(scratch, DRAFTS) + scratch_count(scratch, QUEUE), ==, 0);
}

/* Both entries are read before either is saved, as by two threads. */
static void test_goes_with_last_record(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    const EntryId id = scratch_commit(scratch, SCRATCH_MAIL);
    g_autoptr(Entry) first = load(scratch, id.text);
    g_autoptr(Entry) second = load(scratch, id.text);

    first->records[0].status.state = ENTRY_DELIVERED;
    g_assert_true(spool_save(scratch->spool, first, 0, false, NULL));
    settle(scratch);
    g_assert_cmpuint(scratch_count(scratch, QUEUE), ==, 1);
    second->records[1].status.state = ENTRY_DELIVERED;
    g_assert_true(spool_save(scratch->spool, second, 1, false, NULL));
    g_assert_cmpuint(scratch_count(scratch, QUEUE), ==, 0);
    g_assert_cmpuint(spool_size(scratch->spool), ==, 0);
}

static void *commit_several(void *scratch)
{
    for (int i = 0; i < COMMITS_EACH; i++)
        scratch_commit(scratch, SCRATCH_MAIL);
    return NULL;
}

static void test_concurrent_commits(Scratch *scratch, G_GNUC_UNUSED const void *settings)
{
    GThread *threads[THREADS];

    for (size_t i = 0; i < THREADS; i++)
        threads[i] = g_thread_new("commit", commit_several, scratch);
    g_assert_true(spool_measure(scratch->spool, NULL));
    for (size_t i = 0; i < THREADS; i++)
        g_thread_join(threads[i]);
    g_assert_cmpuint(spool_size(scratch->spool), ==, THREADS * COMMITS_EACH * BLOCK);
    settle(scratch);
    g_assert_cmpuint(scratch_count(scratch, QUEUE), ==, THREADS * COMMITS_EACH);
    g_assert_true(spool_measure(scratch->spool, NULL));
    g_assert_cmpuint(spool_size(scratch->spool), ==, THREADS * COMMITS_EACH * BLOCK);
}

static void add(const char *name, const char *settings, void (*test)(Scratch *, const void *))
{
    g_test_add(name, Scratch, settings, set_up, test, tear_down);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    umask(0);
    add("/spool/mail-comes-back", RULES, test_mail_comes_back);
    add("/spool/modes", RULES, test_modes);
    add("/spool/drafts-leave-nothing", RULES, test_drafts_leave_nothing);
    add("/spool/second-daemon", RULES, test_second_daemon);
    add("/spool/cap", RULES "[spool]\nmax_size = 8K\n", test_cap);
    add("/spool/floor", RULES, test_floor);
    add("/spool/failed-write", RULES, test_failed_write);
    add("/spool/goes-with-last-record", RULES, test_goes_with_last_record);
    add("/spool/concurrent-commits", RULES, test_concurrent_commits);
    return g_test_run();
}
