/* A spool much deeper than what the deliverer keeps in memory, with real workers and a Maildir. */
#include <stdio.h>

#include "deliver/deliver.h"
#include "spool/scratch.h"
#include "worker/serve.h"

enum {
    WINDOW = 8,
    BEFORE_START = 40,
    WHILE_DOWN = 10,
    WHILE_DRAINING = 20,
    PATIENCE_SECONDS = 120
};

static void commit(const Scratch *scratch, int count)
{
    for (int i = 0; i < count; i++)
        scratch_commit(scratch, SCRATCH_MAIL);
}

static void await_waiting(Deliverer *deliverer, uint64_t count)
{
    g_autoptr(GTimer) timer = g_timer_new();

    while (deliver_backlog(deliverer).waiting != count) {
        g_assert_cmpfloat(g_timer_elapsed(timer, NULL), <, PATIENCE_SECONDS);
        g_usleep(G_USEC_PER_SEC / 100);
    }
}

static guint tasks_in_memory(Deliverer *deliverer)
{
    return (guint)deliver_backlog(deliverer).in_memory;
}

static void test_deep_spool(void)
{
    Scratch scratch;

    scratch_open(&scratch, "[journal archive]\ndeliver = maildir:journal\n");
    g_autofree char *obstacle = g_build_filename(scratch.folder, "journal", NULL);
    g_autoptr(TokenKey) key = token_key_load(scratch.config, NULL);
    WorkerPool *workers = worker_pool_new(scratch.config, NULL);

    g_assert_true(g_file_set_contents(obstacle, "", 0, NULL));
    commit(&scratch, BEFORE_START);
    Deliverer *deliverer =
        deliver_start_with_window(scratch.config, scratch.spool, workers, key, WINDOW, NULL);

    await_waiting(deliverer, BEFORE_START);
    commit(&scratch, WHILE_DOWN);
    await_waiting(deliverer, BEFORE_START + WHILE_DOWN);
    g_assert_cmpuint(tasks_in_memory(deliverer), ==, WINDOW);
    g_assert_cmpint(deliver_backlog(deliverer).oldest, ==, 1705314601);

    g_assert_cmpint(remove(obstacle), ==, 0);
    deliver_flush(deliverer);
    commit(&scratch, WHILE_DRAINING);
    await_waiting(deliverer, 0);
    g_assert_cmpuint(scratch_count(&scratch, "journal/new"), ==,
                     BEFORE_START + WHILE_DOWN + WHILE_DRAINING);
    g_assert_cmpuint(scratch_count(&scratch, "state/spool/queue"), ==, 0);
    deliver_stop(deliverer);
    worker_pool_free(workers);
    scratch_close(&scratch);
}

int main(int argc, char **argv)
{
    worker_serve_if_asked(argc, argv);
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/window/deep-spool", test_deep_spool);
    return g_test_run();
}
