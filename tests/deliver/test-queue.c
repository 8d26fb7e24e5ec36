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
    int64_t minute; /* of a quota */
    unsigned accepted;
} Fixture;

static void set_up(Fixture *f, const void *count)
{
    queue_init(&f->queue);
    f->queue.connections = CONNECTIONS;
    f->now = SECONDS(1000);
    for (int i = 0; i < GPOINTER_TO_INT(count); i++) {
        f->tasks[i].received = TASKS - i;
        f->tasks[i].sender = (uint32_t)i;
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

    while ((taken[count] = queue_take(&f->queue, &config, f->now)) != NULL)
        count++;
    for (unsigned i = 0; i < count; i++)
        queue_finish(&f->queue, taken[i], result, &config, f->now);
    return count;
}

static void expect_wait(Fixture *f, int seconds)
{
    g_assert_cmpint(queue_next_time(&f->queue) - f->now, ==, SECONDS(seconds));
    g_assert_null(queue_take(&f->queue, &config, f->now + SECONDS(seconds) - 1));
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
    g_assert_true(queue_take(&f->queue, &config, f->now) == &f->tasks[1]);
    queue_flush(&f->queue);
    g_assert_true(queue_take(&f->queue, &config, f->now) == &f->tasks[0]);
}

static void test_every_record_deferred(Fixture *f, G_GNUC_UNUSED const void *count)
{
    unsigned tried = 0;

    while (queue_next_time(&f->queue) <= f->now)
        tried += run_round(f, SEND_DEFERRED);
    g_assert_cmpuint(tried, <, QUEUE_SENDERS_TO_PAUSE + CONNECTIONS);
    expect_wait(f, 10);
    g_assert_cmpuint(run_round(f, SEND_DELIVERED), ==, 1);
    g_assert_cmpuint(run_round(f, SEND_DELIVERED), ==, CONNECTIONS);
}

/* Sends the next record, whenever that is due. True if it is refused for good. */
static bool send_next(Fixture *f, bool (*accepts)(Fixture *, const Task *))
{
    f->now = MAX(f->now, queue_next_time(&f->queue));
    Task *task = queue_take(&f->queue, &config, f->now);
    const bool final = queue_refusal_is_final(&f->queue, task);
    const bool accepted = accepts(f, task);

    if (accepted || final)
        queue_finish(&f->queue, task, accepted ? SEND_DELIVERED : SEND_REFUSED, &config, f->now);
    else
        queue_hold(&f->queue, task, &config, f->now);
    return final && !accepted;
}

static bool accepts_three_a_minute(Fixture *f, G_GNUC_UNUSED const Task *task)
{
    if (f->now / SECONDS(60) != f->minute) {
        f->minute = f->now / SECONDS(60);
        f->accepted = 0;
    }
    return f->accepted++ < 3;
}

static void test_quota_fails_no_record(Fixture *f, G_GNUC_UNUSED const void *count)
{
    for (uint32_t senders = 1; senders <= TASKS; senders++) {
        tear_down(f, NULL);
        *f = (Fixture){0};
        set_up(f, GINT_TO_POINTER(TASKS));
        for (uint32_t i = 0; i < TASKS; i++)
            f->tasks[i].sender = i % senders;
        while (queue_size(&f->queue) > 0)
            g_assert_false(send_next(f, accepts_three_a_minute));
    }
}

static bool accepts_other_senders(G_GNUC_UNUSED Fixture *f, const Task *task)
{
    return task->sender != 0;
}

static void test_one_sender_delays_no_other(Fixture *f, G_GNUC_UNUSED const void *count)
{
    const int64_t start = f->now;
    unsigned failed = 0;

    for (uint32_t i = 0; i < TASKS / 2; i++)
        f->tasks[i].sender = 0;
    while (queue_size(&f->queue) > 0)
        failed += send_next(f, accepts_other_senders);
    g_assert_cmpuint(failed, ==, TASKS / 2);
    g_assert_cmpint(f->now, ==, start);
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
    add("/queue/quota", 0, test_quota_fails_no_record);
    add("/queue/one-sender", TASKS, test_one_sender_delays_no_other);
    return g_test_run();
}
