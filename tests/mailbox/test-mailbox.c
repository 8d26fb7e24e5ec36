/* What a caller of mailbox_read may leave unread. */
#include <glib/gstdio.h>
#include <string.h>

#include "mailbox/mailbox.h"

static const char *const folders[] = {"new",
                                      ".2026-01/new",
                                      ".2026-03/new",
                                      ".2026-03-30/new",
                                      ".2026-05/new",
                                      ".2026-05 Ann/new",
                                      "2026/03/10",
                                      "2026/06/10",
                                      NULL};

static bool note_folder(const MailboxMessage *message, void *seen)
{
    g_ptr_array_add(seen, g_path_get_dirname(message->path + strlen("./")));
    return true;
}

static void test_period(void)
{
    static const char *const expected[] = {"new", ".2026-03/new", ".2026-03-30/new",
                                           ".2026-05 Ann/new", "2026/03/10"};
    g_autoptr(GPtrArray) seen = g_ptr_array_new_with_free_func(g_free);
    Period march;
    const MailboxReader reader = {
        .visit = note_folder, .context = seen, .parallel.jobs = 1, .period = &march};

    g_assert_true(period_parse("2026-03", &march));
    g_assert_true(mailbox_read((const char *const[]){".", NULL}, &reader, NULL));
    g_assert_cmpuint(seen->len, ==, G_N_ELEMENTS(expected));
    for (size_t i = 0; i < G_N_ELEMENTS(expected); i++)
        g_assert_true(g_ptr_array_find_with_equal_func(seen, expected[i], g_str_equal, NULL));
}

static void keep_inbox(GPtrArray *files, G_GNUC_UNUSED void *context)
{
    for (guint i = files->len; i-- > 0;) {
        if (!g_str_has_prefix(((const MailboxFile *)files->pdata[i])->path, "./new/"))
            g_ptr_array_remove_index(files, i);
    }
}

static void test_sifting(void)
{
    g_autoptr(GPtrArray) seen = g_ptr_array_new_with_free_func(g_free);
    const MailboxReader reader = {
        .visit = note_folder, .sift = keep_inbox, .context = seen, .parallel.jobs = 1};

    g_assert_true(mailbox_read((const char *const[]){".", NULL}, &reader, NULL));
    g_assert_cmpuint(seen->len, ==, 1);
    g_assert_cmpstr(seen->pdata[0], ==, "new");
}

static void remove_tree(const char *path)
{
    g_autoptr(GPtrArray) tree = mailbox_list_tree(path);

    for (guint i = tree->len; i-- > 0;)
        g_assert_no_errno(g_remove(((MailboxFile *)tree->pdata[i])->path));
    g_assert_no_errno(g_remove(path));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_autofree char *root = g_dir_make_tmp(NULL, NULL);

    g_assert_no_errno(g_chdir(root));
    for (const char *const *folder = folders; *folder != NULL; folder++) {
        g_autofree char *path = g_build_filename(*folder, "1", NULL);

        g_assert_no_errno(g_mkdir_with_parents(*folder, 0700));
        g_assert_true(g_file_set_contents(path, "\n", -1, NULL));
    }
    g_test_add_func("/mailbox/period", test_period);
    g_test_add_func("/mailbox/sifting", test_sifting);
    const int status = g_test_run();

    remove_tree(root);
    return status;
}
