/* Back-off, on a clock that the test moves. */
#include "deliver/queue.h"

#define SECONDS(count) ((int64_t)(count)*G_USEC_PER_SEC)

enum {
    TASKS = 100,
    CONNECTIONS = 3
};

static const Config config = {.retry_min = 10, .retry_max = 60};

typedef struct {
    DestinationQueue queue;
    Task tasks[TASKS];
    int64_t now;
} Fixture;

static void set_up(Fixture *f, const void *count)
{
    queue_init(&f->queue);
    f->queue.connections = CONNECTIONS;
    f->now = SECONDS(1000);
    for (int i = 0; i < GPOINTER_TO_INT(count); i++) {
        f->tasks[i].received = TASKS - i;
        queue_add(&f->queue, &f->tasks[i], f->now);
    }
}

static void tear_down(Fixture *f, G_GNUC_UNUSED const void *count)
{
    queue_clear(&f->queue);
}

/* Runs all that may run at once, to the same result, and returns how many that was. */
static unsigned run_round(Fixture *f, SendResult result)
{
    Task *taken[TASKS];
    unsigned count = 0;

    while ((taken[count] = queue_take(&f->queue, f->now)) != NULL)
        count++;
    for (unsigned i = 0; i < count; i++)
        queue_finish(&f->queue, taken[i], result, &config, f->now);
    return count;
}

static void expect_wait(Fixture *f, int seconds)
{
    g_assert_cmpint(queue_next_time(&f->queue) - f->now, ==, SECONDS(seconds));
    g_assert_null(queue_take(&f->queue, f->now + SECONDS(seconds) - 1));
    f->now += SECONDS(seconds);
}

static void test_dead_destination(Fixture *f, G_GNUC_UNUSED const void *count)
{
    g_assert_cmpuint(run_round(f, SEND_UNREACHABLE), ==, CONNECTIONS);
    for (int round = 0; round < 100; round++) {
        expect_wait(f, round < 3 ? 10 << round : 60);
        g_assert_cmpuint(run_round(f, SEND_UNREACHABLE), ==, 1);
    }
    queue_flush(&f->queue);
    g_assert_cmpuint(run_round(f, SEND_UNREACHABLE), ==, 1);
    expect_wait(f, 60);
    g_assert_cmpuint(queue_size(&f->queue), ==, TASKS);
    g_assert_cmpint(queue_oldest(&f->queue), ==, 1);

    g_assert_cmpuint(run_round(f, SEND_DELIVERED), ==, 1);
    while (queue_size(&f->queue) > 0)
        g_assert_cmpuint(run_round(f, SEND_DELIVERED), ==, CONNECTIONS);
    g_assert_cmpint(queue_next_time(&f->queue), ==, QUEUE_NEVER);
}

static void test_one_deferred_record(Fixture *f, G_GNUC_UNUSED const void *count)
{
    for (int round = 0; round < 300; round++) {
        g_assert_cmpuint(run_round(f, SEND_DEFERRED), ==, 1);
        expect_wait(f, round < 3 ? 10 << round : 60);
    }
    run_round(f, SEND_DEFERRED);
    queue_add(&f->queue, &f->tasks[1], f->now);
    g_assert_true(queue_take(&f->queue, f->now) == &f->tasks[1]);
    queue_flush(&f->queue);
    g_assert_true(queue_take(&f->queue, f->now) == &f->tasks[0]);
}

static void test_every_record_deferred(Fixture *f, G_GNUC_UNUSED const void *count)
{
    unsigned tried = 0;

    while (queue_next_time(&f->queue) <= f->now)
        tried += run_round(f, SEND_DEFERRED);
    g_assert_cmpuint(tried, <, QUEUE_DEFERRALS_TO_PAUSE + CONNECTIONS);
    expect_wait(f, 10);
    g_assert_cmpuint(run_round(f, SEND_DEFERRED), ==, 1);
    expect_wait(f, 20);
    g_assert_cmpuint(run_round(f, SEND_REFUSED), ==, 1);
    g_assert_cmpuint(run_round(f, SEND_DELIVERED), ==, CONNECTIONS);
}

static void add(const char *name, int tasks, void (*test)(Fixture *, const void *))
{
    g_test_add(name, Fixture, GINT_TO_POINTER(tasks), set_up, test, tear_down);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    add("/queue/dead-destination", TASKS, test_dead_destination);
    add("/queue/one-deferred-record", 1, test_one_deferred_record);
    add("/queue/every-record-deferred", TASKS, test_every_record_deferred);
    return g_test_run();
}
