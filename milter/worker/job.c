/* The requests and results of the two kinds of job, conversion and journaling. See pool.h. */
#include "worker/job.h"

#include <unistd.h>

#include "worker/wire.h"

static bool collect_record(Job *job, Cursor *details, int *result_fd, uint64_t result_size)
{
    job->result = wire_load(*result_fd, result_size);
    if (job->result == NULL)
        return false;
    close(*result_fd);
    *result_fd = -1;
    details->failed |= !check_record(job->result);
    return true;
}

GBytes *worker_render(WorkerPool *pool, int mail_fd, uint64_t size,
                      const MailscribeEnvelope *envelope, const MailscribeRecordOptions *options,
                      const WorkerProgress *progress, GPtrArray *warnings, GError **error)
{
    g_autoptr(GByteArray) arguments = g_byte_array_new();
    Job job = {.kind = JOB_RENDER,
               .mail_fd = mail_fd,
               .mail_size = size,
               .arguments = arguments,
               .progress = progress,
               .warnings = warnings,
               .collect = collect_record};

    encoding_put_envelope(arguments, envelope);
    wire_put_record_options(arguments, options);
    if (worker_pool_run(pool, &job, error))
        return job.result;
    g_bytes_unref(job.result);
    return NULL;
}

static bool collect_rewrite(Job *job, Cursor *details, int *result_fd, uint64_t result_size)
{
    WorkerRewrite *rewrite = wire_get_rewrite(details);

    if (rewrite != NULL && wire_outcome_changes_mail(rewrite->outcome)) {
        rewrite->body_fd = *result_fd;
        rewrite->body_size = result_size;
        *result_fd = -1;
        if (job->with_preview)
            preview_get(details, &rewrite->preview);
    }
    job->result = rewrite;
    return true;
}

WorkerRewrite *worker_rewrite(WorkerPool *pool, int mail_fd, uint64_t size,
                              const MailscribeConvertOptions *options, bool with_preview,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error)
{
    g_autoptr(GByteArray) arguments = g_byte_array_new();
    Job job = {.kind = JOB_REWRITE,
               .mail_fd = mail_fd,
               .mail_size = size,
               .arguments = arguments,
               .progress = progress,
               .warnings = warnings,
               .collect = collect_rewrite,
               .max_result_size = options->max_size,
               .with_preview = with_preview};

    wire_put_convert_options(arguments, options);
    pack_u8(arguments, with_preview);
    if (worker_pool_run(pool, &job, error))
        return job.result;
    worker_rewrite_free(job.result);
    return NULL;
}
