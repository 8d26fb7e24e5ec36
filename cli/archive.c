/* See archive.h. */
#include "archive.h"

#include "output.h"

enum {
    PROGRESS_INTERVAL = 100 * 1000 /* microseconds */
};

typedef struct {
    ArchiveTask task;
    void *context;
    size_t count;
    atomic_size_t next;
    atomic_size_t done;
    atomic_int status;
    atomic_llong progress_due;
} Run;

MailscribeOutput *archive_convert(Archive *archive, const char *name, GBytes *message)
{
    if (mailscribe_detect(message) != MAILSCRIBE_FORMAT_MIME) {
        archive->unchanged++;
        return NULL;
    }
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) output =
        mailscribe_convert(message, MAILSCRIBE_FORMAT_MIME, archive->options, warnings, &error);

    cli_warn_of(name, warnings);
    archive->warned += warnings->len > 0;
    if (output == NULL) {
        cli_fail(EX_DATAERR, "%s: copied as it is: %s", name, error->message);
        archive->failed++;
        return NULL;
    }
    if (output_equals(output, message)) {
        archive->unchanged++;
        return NULL;
    }
    archive->converted++;
    return g_steal_pointer(&output);
}

static void show_progress(Run *run, size_t done)
{
    const long long now = g_get_monotonic_time();
    long long due = run->progress_due;

    if (now >= due &&
        atomic_compare_exchange_strong(&run->progress_due, &due, now + PROGRESS_INTERVAL))
        cli_progress(done, run->count);
}

static gpointer work(gpointer data)
{
    Run *run = data;

    /* A task that has been taken is always run: a later one may be waiting for it. */
    while (run->status == EX_OK) {
        const size_t index = run->next++;
        int sound = EX_OK;

        if (index >= run->count)
            break;
        atomic_compare_exchange_strong(&run->status, &sound, run->task(index, run->context));
        show_progress(run, ++run->done);
    }
    return NULL;
}

int archive_run(const Archive *archive, size_t count, ArchiveTask task, void *context)
{
    Run run = {.task = task, .context = context, .count = count};
    g_autoptr(GPtrArray) threads = g_ptr_array_new();

    while (threads->len + 1 < MIN(archive->jobs, count)) {
        GThread *thread = g_thread_try_new("convert", work, &run, NULL);

        if (thread == NULL)
            break;
        g_ptr_array_add(threads, thread);
    }
    work(&run);
    for (guint i = 0; i < threads->len; i++)
        g_thread_join(threads->pdata[i]);
    return run.status;
}

int archive_summarize(const Archive *archive)
{
    const size_t converted = archive->converted;
    const size_t unchanged = archive->unchanged;
    const size_t failed = archive->failed;
    const size_t unread = archive->unread;
    const size_t total = converted + unchanged + failed;

    cli_note(
        "%zu message%s: %zu converted, %zu unchanged, %zu failed and copied; %zu with warnings",
        total, total == 1 ? "" : "s", converted, unchanged, failed, (size_t)archive->warned);
    if (unread > 0)
        return cli_fail(EX_NOINPUT, "the copy lacks %zu of the source's files or folders", unread);
    return EX_OK;
}
