/* See parallel.h. */
#include "mailbox/parallel.h"

#include <glib.h>
#include <stdatomic.h>

enum {
    PROGRESS_INTERVAL = 100 * 1000 /* microseconds */
};

typedef struct {
    ParallelTask task;
    void *context;
    ParallelProgress progress;
    size_t count;
    atomic_size_t next;
    atomic_size_t done;
    atomic_int status;
    atomic_llong progress_due;
} Run;

unsigned parallel_jobs(const ParallelOptions *options)
{
    return options->jobs != 0 ? options->jobs : g_get_num_processors();
}

static void show_progress(Run *run, size_t done)
{
    const long long now = g_get_monotonic_time();
    long long due = run->progress_due;

    if (now >= due &&
        atomic_compare_exchange_strong(&run->progress_due, &due, now + PROGRESS_INTERVAL))
        run->progress(done, run->count);
}

static gpointer work(gpointer data)
{
    Run *run = data;

    /* A task that has been taken is always run: a later one may be waiting for it. */
    while (run->status == 0) {
        const size_t index = run->next++;
        int no_failure = 0;

        if (index >= run->count)
            break;
        atomic_compare_exchange_strong(&run->status, &no_failure, run->task(index, run->context));
        if (run->progress != NULL)
            show_progress(run, ++run->done);
    }
    return NULL;
}

int parallel_run(const ParallelOptions *options, size_t count, ParallelTask task, void *context)
{
    Run run = {.task = task, .context = context, .progress = options->progress, .count = count};
    g_autoptr(GPtrArray) threads = g_ptr_array_new();

    while (threads->len + 1 < MIN(parallel_jobs(options), count)) {
        GThread *thread = g_thread_try_new("parallel", work, &run, NULL);

        if (thread == NULL)
            break;
        g_ptr_array_add(threads, thread);
    }
    work(&run);
    for (guint i = 0; i < threads->len; i++)
        g_thread_join(threads->pdata[i]);
    return run.status;
}
