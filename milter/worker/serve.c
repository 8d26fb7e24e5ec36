/* See serve.h. */
#include "worker/serve.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sysexits.h>
#include <unistd.h>

#include "journal/write.h"
#include "util/memory.h"
#include "util/report.h"
#include "worker/channel.h"
#include "worker/sandbox.h"
#include "worker/wire.h"

enum {
    /* The daemon ends a job that is late. The alarm is for when the daemon has died. */
    ALARM_GRACE_SECONDS = 30
};

static const Channel channel = {.fd = WORKER_CHANNEL_FD};
static WireBuffer buffer;

typedef struct {
    Cursor arguments;
    GBytes *mail;
    GByteArray *details; /* the end of the reply */
    GPtrArray *warnings;
} Task;

static bool write_result(const Task *task, const MailscribeOutput *output, GError **error)
{
    size_t size = 0;
    const void *mail = g_bytes_get_data(task->mail, &size);

    /* Large mail is mapped. Dropping its pages leaves room for the result; they are reread. */
    if (size > MEMORY_KEPT_HEAP)
        madvise((void *)mail, size, MADV_DONTNEED);
    return rope_emit(output, wire_buffer_append, &buffer) ||
           report_errno(error, errno, "cannot write the result");
}

static bool run_rewrite(Task *task, GError **error)
{
    g_auto(GStrv) blocked_types = NULL;
    g_autofree MailscribeConvertOptions *options =
        wire_get_convert_options(&task->arguments, &blocked_types);
    const bool with_preview = cursor_u8(&task->arguments) != 0;
    g_autoptr(MailscribeRewrite) rewrite =
        mailscribe_rewrite(task->mail, options, task->warnings, error);

    if (rewrite == NULL || (rewrite->body != NULL && !write_result(task, rewrite->body, error)))
        return false;
    wire_put_rewrite(task->details, rewrite);
    return rewrite->body == NULL || !with_preview ||
           preview_put(task->details, task->mail, rewrite, error);
}

static bool run_render(Task *task, GError **error)
{
    g_autoptr(MailscribeEnvelope) envelope = encoding_get_envelope(&task->arguments);
    g_autoptr(GPtrArray) options =
        g_ptr_array_new_with_free_func((GDestroyNotify)mailscribe_record_options_free);

    for (uint32_t left = cursor_u32(&task->arguments); left > 0; left--)
        g_ptr_array_add(options, wire_get_record_options(&task->arguments));
    g_autoptr(GPtrArray) records = journal_write_several(task->mail, envelope, options, error);

    for (guint i = 0; records != NULL && i < records->len; i++) {
        if (!write_result(task, records->pdata[i], error))
            return false;
        pack_u64(task->details, rope_size(records->pdata[i]));
    }
    return records != NULL;
}

/* The caller owns the reply. */
static GByteArray *run_job(GBytes *request, const JobFiles *files)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GByteArray) details = g_byte_array_new();
    Cursor in = cursor_over(request);
    const JobKind kind = cursor_u8(&in);

    alarm(cursor_u32(&in) + ALARM_GRACE_SECONDS);
    buffer.fd = files->fds[JOB_BUFFER_FILE];
    buffer.used = cursor_u64(&in);
    const uint64_t total = cursor_u64(&in);
    const bool is_mapped = total <= MIN(buffer.used, WIRE_MAPPED_SIZE);
    g_autoptr(GBytes) mails = is_mapped ? g_bytes_new_static(buffer.mapped, total)
                                        : wire_load(files->fds[JOB_MAIL_FILE], total);
    Task task = {in, NULL, details, warnings};

    if (mails == NULL)
        report_errno(&error, errno, "cannot read the message");
    for (size_t offset = 0; error == NULL && cursor_left(&task.arguments) > 0;) {
        const size_t size = cursor_u64(&task.arguments);
        g_autoptr(GBytes) mail = g_bytes_new_from_bytes(mails, offset, size);

        task.mail = mail;
        if (kind == JOB_REWRITE)
            run_rewrite(&task, &error);
        else
            run_render(&task, &error);
        offset += size;
    }
    alarm(0);
    GByteArray *reply = g_byte_array_new();

    encoding_put_text(reply, error != NULL ? error->message : NULL);
    wire_put_warnings(reply, warnings);
    pack_u64(reply, buffer.used);
    if (error == NULL)
        pack_data(reply, details->data, details->len);
    return reply;
}

static bool serve_one(void)
{
    g_autoptr(GBytes) request = NULL;
    JobFiles files;

    if (channel_receive(&channel, UINT32_MAX, &request, &files) != CHANNEL_OK)
        return false;
    g_autoptr(GByteArray) reply = run_job(request, &files);

    job_files_close(&files);
    return channel_send(&channel, reply, NULL) == CHANNEL_OK;
}

/* GLib ends the process when memory runs out; the exit status tells that from a crash. */
static void on_fatal_error(const char *domain, GLogLevelFlags level, const char *message,
                           void *context)
{
    if (strstr(message, "failed to allocate") != NULL)
        _exit(WORKER_EXIT_MEMORY);
    g_log_default_handler(domain, level, message, context);
}

static bool start(const SandboxLimits *limits)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GByteArray) greeting = g_byte_array_new();

    prctl(PR_SET_NAME, "mailscribe-work", 0, 0, 0);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGALRM, SIG_DFL);
    memory_keep_heap();
    g_log_set_handler("GLib", G_LOG_LEVEL_ERROR | G_LOG_FLAG_FATAL, on_fatal_error, NULL);
    mailscribe_preload();
    const bool confined = sandbox_enter(limits, &error);

    encoding_put_text(greeting, confined ? NULL : error->message);
    return channel_send(&channel, greeting, NULL) == CHANNEL_OK && confined;
}

bool worker_enter_if_asked(int argc, char **argv, void (*prepare)(void))
{
    if (argc != 4 || strcmp(argv[1], WORKER_OPTION) != 0)
        return false;
    const SandboxLimits limits = {.memory = g_ascii_strtoull(argv[2], NULL, 10),
                                  .result_size = g_ascii_strtoull(argv[3], NULL, 10)};

    if (prepare != NULL)
        prepare();
    if (!start(&limits))
        _exit(EX_OSERR);
    return true;
}

/* The sandbox allows no shared mapping, so this comes before it. */
static void map_buffer(void)
{
    g_autoptr(GBytes) empty = NULL;
    JobFiles files;

    if (channel_receive(&channel, 0, &empty, &files) != CHANNEL_OK)
        _exit(EX_OSERR);
    buffer.fd = files.fds[JOB_BUFFER_FILE];
    if (!wire_buffer_map(&buffer))
        _exit(EX_OSERR);
    job_files_close(&files);
}

void worker_serve_if_asked(int argc, char **argv)
{
    if (!worker_enter_if_asked(argc, argv, map_buffer))
        return;
    while (serve_one())
        continue;
    /* Exit handlers are skipped, since they make system calls that the sandbox forbids. */
    _exit(EX_OK);
}
