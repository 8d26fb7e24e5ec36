/*
 * What a power cut can leave of a slot. The file is photographed after each step of its life, and
 * it is read in every cut and mixture of the steps that no sync lies between.
 */
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "spool/scratch.h"
#include "spool/slots.h"

#define RULES "[journal one]\ndeliver = maildir:one\n[journal two]\ndeliver = maildir:two\n"
#define SLOT "state/spool/slots/0"

enum {
    SECTOR = 512,
    BOTH = 3 /* a bit for each record that is owed */
};

typedef struct {
    EntryId id;
    char *text;
    GBytes *committed; /* the file, at each step */
    GBytes *half_done;
    GBytes *freed;
} Life;

static GBytes *photograph(const Scratch *scratch, const char *name)
{
    g_autofree char *path = g_build_filename(scratch->folder, name, NULL);
    char *data = NULL;
    size_t size = 0;

    g_assert_true(g_file_get_contents(path, &data, &size, NULL));
    return g_bytes_new_take(data, size);
}

static void plant(const Scratch *scratch, const void *data, size_t size)
{
    g_autofree char *path = g_build_filename(scratch->folder, SLOT, NULL);
    g_auto(AutoFd) fd = open(path, O_WRONLY | O_CREAT, PRIVATE_FILE_MODE);

    g_assert_true(file_write(fd, data, size));
    g_assert_cmpint(ftruncate(fd, (off_t)size), ==, 0);
}

static void restart_on(Scratch *scratch, GBytes *slot)
{
    spool_close(scratch->spool);
    plant(scratch, g_bytes_get_data(slot, NULL), g_bytes_get_size(slot));
    scratch->spool = spool_open(scratch->config, NULL);
}

static void set_state(const Scratch *scratch, const EntryId *id, uint32_t index, EntryState state)
{
    g_autoptr(Entry) entry = spool_load(scratch->spool, id, NULL);

    entry->records[index].status.state = state;
    g_assert_true(spool_save(scratch->spool, entry, index, false, NULL));
}

static Life live(const Scratch *scratch, size_t size, char filling)
{
    Life life = {.text = g_strnfill(size, filling)};

    life.id = scratch_commit(scratch, life.text);
    life.committed = photograph(scratch, SLOT);
    set_state(scratch, &life.id, 0, ENTRY_DELIVERED);
    life.half_done = photograph(scratch, SLOT);
    set_state(scratch, &life.id, 1, ENTRY_DELIVERED);
    life.freed = photograph(scratch, SLOT);
    return life;
}

static void life_clear(Life *life)
{
    g_free(life->text);
    g_bytes_unref(life->committed);
    g_bytes_unref(life->half_done);
    g_bytes_unref(life->freed);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Life, life_clear)

/* The records that `entry`, which may be NULL, owes for this mail. It must then be exact. */
static unsigned owed(const Entry *entry, const Life *life)
{
    if (entry == NULL || strcmp(entry->id.text, life->id.text) != 0)
        return 0;
    g_autoptr(GBytes) mail = entry_mail(entry, NULL);
    g_autoptr(GBytes) sent = g_bytes_new_static(life->text, strlen(life->text));

    g_assert_true(g_bytes_equal(mail, sent));
    g_assert_cmpstr(entry->envelope->sender, ==, "alice@example.com");
    return (entry->records[0].status.state == ENTRY_WAITING ? 1U : 0U) |
           (entry->records[1].status.state == ENTRY_WAITING ? 2U : 0U);
}

static bool starts_with(const GByteArray *file, size_t from, GBytes *step, size_t size)
{
    const uint8_t *wanted = g_bytes_get_data(step, NULL);

    return file->len >= size && memcmp(file->data + from, wanted + from, size - from) == 0;
}

typedef struct {
    const Scratch *scratch;
    const Life *old;
    const Life *new;
    size_t old_size; /* of the file that each needs */
    size_t new_size;
} Cut;

/*
 * The new mail is owed in full if all of it was stored, and else not at all. The old one comes back
 * only if its entry is whole, which is a repeated delivery.
 */
static void recover(const Cut *cut, const GByteArray *file)
{
    plant(cut->scratch, file->data, file->len);
    g_autoptr(Entry) entry = slots_read_one(spool_store(cut->scratch->spool), 0);
    const unsigned old = owed(entry, cut->old);
    const unsigned new = owed(entry, cut->new);

    g_assert_true((entry != NULL) == (old != 0 || new != 0));
    if (starts_with(file, 0, cut->new->committed, cut->new_size))
        g_assert_cmpuint(new, ==, BOTH);
    if (new != 0) {
        g_assert_cmpuint(new, ==, BOTH);
        g_assert_true(starts_with(file, SLOT_HEADER_SIZE, cut->new->committed, cut->new_size));
    }
    if (old != 0)
        g_assert_true(starts_with(file, SLOT_HEADER_SIZE, cut->old->committed, cut->old_size));
}

/* Copies a range of `step` over `file`, which grows with zeros as a sparse file does. */
static void overlay(GByteArray *file, GBytes *step, size_t from, size_t to)
{
    const guint before = file->len;

    to = MIN(to, g_bytes_get_size(step));
    if (from >= to)
        return;
    if (to > before)
        memset(g_byte_array_set_size(file, (guint)to)->data + before, 0, to - before);
    memcpy(file->data + from, (const uint8_t *)g_bytes_get_data(step, NULL) + from, to - from);
}

static GByteArray *copy_of(GBytes *step)
{
    return g_bytes_unref_to_array(g_bytes_ref(step));
}

static void cut_and_mix(const Cut *cut, GBytes *before)
{
    GBytes *after = cut->new->committed;
    const size_t sectors = (cut->new_size + SECTOR - 1) / SECTOR;

    for (size_t at = 0; at <= cut->new_size; at++) {
        g_autoptr(GByteArray) head_stored = copy_of(before);
        g_autoptr(GByteArray) tail_stored = copy_of(before);

        overlay(head_stored, after, 0, at);
        recover(cut, head_stored);
        overlay(tail_stored, after, at, cut->new_size);
        recover(cut, tail_stored);
    }
    for (unsigned stored = 0; stored < 1U << sectors; stored++) {
        g_autoptr(GByteArray) file = copy_of(before);

        for (size_t i = 0; i < sectors; i++) {
            if (stored & 1U << i)
                overlay(file, after, i * SECTOR, (i + 1) * SECTOR);
        }
        recover(cut, file);
    }
}

/* A power cut during a commit, over a mail of `data` bytes. Its last marks may be lost too. */
static void test_cut_in_commit(const void *data)
{
    enum {
        NEW_MAIL_SIZE = 900
    };
    const size_t old_mail_size = GPOINTER_TO_SIZE(data);
    Scratch scratch;

    scratch_open(&scratch, RULES);
    g_auto(Life) old = live(&scratch, old_mail_size, 'o');
    g_auto(Life) new = live(&scratch, NEW_MAIL_SIZE, 'n');
    const size_t old_size = g_bytes_get_size(old.committed);
    const Cut cut = {&scratch, &old, &new, old_size, old_size - old_mail_size + NEW_MAIL_SIZE};
    g_autoptr(GBytes) emptied = g_bytes_new_static("", 0);

    cut_and_mix(&cut, old.committed);
    cut_and_mix(&cut, old.half_done);
    cut_and_mix(&cut, old.freed);
    cut_and_mix(&cut, emptied);
    scratch_close(&scratch);
}

/* Once the MTA has its answer, no cut in a later write may cost a record that is still owed. */
static void test_cut_after_commit(void)
{
    Scratch scratch;

    scratch_open(&scratch, RULES);
    g_auto(Life) life = live(&scratch, 100, 'x');
    unsigned seen = 0;

    for (size_t at = 0; at <= 2 * SLOT_HEADER_SIZE; at++) {
        g_autoptr(GByteArray) file = copy_of(life.committed);

        if (at <= SLOT_HEADER_SIZE)
            overlay(file, life.half_done, 0, at);
        else
            overlay(file, life.half_done, at - SLOT_HEADER_SIZE, SLOT_HEADER_SIZE);
        g_autoptr(GBytes) slot = g_bytes_new_static(file->data, file->len);

        restart_on(&scratch, slot);
        g_autoptr(Entry) entry = spool_load(scratch.spool, &life.id, NULL);

        seen |= 1U << owed(entry, &life);
    }
    g_assert_cmpuint(seen, ==, 1U << BOTH | 1U << 2);
    restart_on(&scratch, life.freed);
    g_assert_cmpuint(spool_size(scratch.spool), ==, 0);
    scratch_close(&scratch);
}

/* The queue got the entry, and the freeing of its slot was lost. */
static void test_cut_in_move(void)
{
    Scratch scratch;

    scratch_open(&scratch, RULES);
    const EntryId id = scratch_commit(&scratch, SCRATCH_MAIL);
    g_autoptr(GBytes) committed = photograph(&scratch, SLOT);

    set_state(&scratch, &id, 0, ENTRY_DELIVERED);
    set_state(&scratch, &id, 1, ENTRY_FAILED);
    restart_on(&scratch, committed);
    g_autoptr(Entry) entry = spool_load(scratch.spool, &id, NULL);
    g_autoptr(GBytes) left = photograph(&scratch, SLOT);

    g_assert_cmpint(entry->records[0].status.state, ==, ENTRY_DELIVERED);
    g_assert_cmpint(entry->records[1].status.state, ==, ENTRY_FAILED);
    g_assert_true(entry_verify_mail(entry, NULL));
    g_assert_cmpuint(g_bytes_get_size(left), ==, 0);
    scratch_close(&scratch);
}

int main(int argc, char **argv)
{
    /* The test makes the cuts itself, so it need not wait for a disk. */
    if (g_file_test("/dev/shm", G_FILE_TEST_IS_DIR))
        g_setenv("TMPDIR", "/dev/shm", TRUE);
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_data_func("/slots/cut/over-shorter", GSIZE_TO_POINTER(100), test_cut_in_commit);
    g_test_add_data_func("/slots/cut/over-as-long", GSIZE_TO_POINTER(900), test_cut_in_commit);
    g_test_add_data_func("/slots/cut/over-longer", GSIZE_TO_POINTER(2000), test_cut_in_commit);
    g_test_add_func("/slots/cut/after-commit", test_cut_after_commit);
    g_test_add_func("/slots/cut/in-move", test_cut_in_move);
    return g_test_run();
}
