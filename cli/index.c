/* mailscribe index: makes, updates or removes the index of an archive. */
#include <stdatomic.h>

#include "cli.h"
#include "dispatch.h"
#include "examine.h"
#include "index/index.h"
#include "util/memory.h"
#include "worker/converter.h"

enum {
    PROGRESS_STEP = 256 /* files */
};

typedef struct {
    IndexUpdate update;
    Dispatch *dispatch;
    unsigned jobs;
    atomic_size_t taken;
    atomic_size_t unreadable;
    bool lacks_workers;

    /* The folder at hand. */
    const GPtrArray *files;
    IndexWriter *writer;
} Indexer;

static void add(Indexer *indexer, const Place *place, IndexEntry entry, const char *tokens)
{
    entry.spot = place->spot;
    if (!index_writer_add(indexer->writer, place->file, place->status, entry, tokens))
        dispatch_stop(indexer->dispatch);
}

static void take_answer(const Place *place, Cursor *answer, void *indexer)
{
    IndexEntry entry = {0};
    g_autofree char *tokens = examine_get_tokens(answer, &entry);

    if (!answer->failed)
        add(indexer, place, entry, tokens);
}

static void note_unreadable(Indexer *indexer, const char *location, const GError *error)
{
    terminal_fail_with(location, error);
    indexer->unreadable++;
}

/* What is damaged stays opaque: each search reads it, and names the damage. */
static void take_failure(const Place *place, const GError *error, void *indexer)
{
    if (g_error_matches(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_IO)) {
        note_unreadable(indexer, place->location, error);
        return;
    }
    if (error->domain == WORKER_ERROR)
        terminal_note("%s: warning: %s", place->location, error->message);
    add(indexer, place, (IndexEntry){.kind = ENTRY_OPAQUE}, "");
}

static void end_mbox(const Place *place, void *indexer)
{
    add(indexer, place, (IndexEntry){.kind = ENTRY_MBOX}, "");
}

static bool note_unopened(const MailboxMessage *message, void *indexer)
{
    note_unreadable(indexer, message->location, message->error);
    return true;
}

static bool take_file(const MailboxFile *file, int fd, const struct stat *status, void *context)
{
    const Indexer *indexer = context;

    index_await_stamp(status);
    return dispatch_file(indexer->dispatch, file, fd, status, NULL);
}

static int read_file(size_t index, void *context)
{
    Indexer *indexer = context;
    const MailboxReader reader = {.visit = note_unopened, .take = take_file, .context = indexer};

    if (++indexer->taken % PROGRESS_STEP == 0)
        terminal_progress(indexer->update.kept + indexer->taken, indexer->update.files);
    mailbox_read_file(indexer->files->pdata[index], &reader);
    return dispatch_has_stopped(indexer->dispatch);
}

static bool read_folder(const GPtrArray *files, IndexWriter *writer, void *context, GError **error)
{
    Indexer *indexer = context;

    indexer->files = files;
    indexer->writer = writer;
    parallel_run(&(ParallelOptions){.jobs = indexer->jobs}, files->len, read_file, indexer);
    indexer->lacks_workers = !dispatch_flush(indexer->dispatch, error);
    return !indexer->lacks_workers;
}

static int update_archive(const char *archive, unsigned jobs)
{
    g_autofree char *programs = converter_programs();
    g_autoptr(GByteArray) question = examine_ask_tokens();
    g_autoptr(GError) error = NULL;
    Indexer indexer = {.update = {.programs = programs, .read = read_folder, .context = &indexer},
                       .jobs = jobs};
    g_autoptr(Dispatch) dispatch =
        dispatch_new(&(DispatchClient){.question = question,
                                       .answer = take_answer,
                                       .fail = take_failure,
                                       .end_mbox = end_mbox,
                                       .context = &indexer,
                                       .parallel = {jobs, terminal_progress}});
    const IndexUpdate *update = &indexer.update;

    indexer.dispatch = dispatch;
    memory_keep_heap();
    if (!index_update(archive, &indexer.update, &error))
        return terminal_fail(indexer.lacks_workers ? EX_OSERR : EX_CANTCREAT, "%s", error->message);
    terminal_note("%zu file%s read, %zu unchanged", update->added, update->added == 1 ? "" : "s",
                  update->kept);
    if (update->opaque > 0)
        terminal_note("every search will read %zu message%s: mail that is damaged, undated, over a "
                      "limit or in need of a missing program",
                      update->opaque, update->opaque == 1 ? "" : "s");
    return indexer.unreadable > 0 ? EX_NOINPUT : EX_OK;
}

int cli_index(int argc, char **argv)
{
    gboolean removes = FALSE;
    unsigned jobs = 0;
    const GOptionEntry options[] = {
        {"remove", 0, 0, G_OPTION_ARG_NONE, &removes, "Remove the index instead", NULL}, {0}};
    const Usage usage = {
        .operands = "ARCHIVE",
        .summary = "Make or update the index of a Maildir, mbox or folder, in subfolders "
                   "named\n" INDEX_FOLDER
                   ". It makes search and export faster, and never changes an answer.",
        .tables = {{options, NULL}, {cli_jobs_option, &jobs}, {cli_quiet_option, NULL}}};
    g_autoptr(GError) error = NULL;

    argc = options_parse(&usage, argc, argv);
    const char *archive = cli_one_operand(argc, argv);

    if (archive == NULL)
        options_fail("index needs an archive: a Maildir, an mbox or a folder");
    if (!g_file_test(archive, G_FILE_TEST_IS_DIR | G_FILE_TEST_IS_REGULAR))
        return terminal_fail(EX_NOINPUT, "%s: is no Maildir, mbox or folder", archive);
    if (!removes)
        return update_archive(archive, jobs);
    return index_remove(archive, &error) ? EX_OK : terminal_fail(EX_IOERR, "%s", error->message);
}
