/* mailscribe index: makes, updates or removes the index of an archive. */
#include <stdatomic.h>

#include "cli.h"
#include "examine.h"
#include "index/index.h"
#include "worker/converter.h"

typedef struct {
    Confined *workers;
    atomic_size_t unreadable;
    atomic_bool lacks_workers;
} Indexer;

/* One file. */
typedef struct {
    Indexer *indexer;
    IndexEntry *entry;
    char *tokens;
} Description;

/* A file that is an mbox, or is damaged, stays opaque: each search reads it, and names damage. */
static bool visit(const MailboxMessage *message, void *context)
{
    Description *description = context;
    Indexer *indexer = description->indexer;
    g_autoptr(GError) error = NULL;

    if (g_error_matches(message->error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_IO)) {
        terminal_fail_with(message->location, message->error);
        indexer->unreadable++;
        return false;
    }
    if (message->error == NULL && message->number == 0 && message->readings[1] == NULL)
        description->tokens =
            examine_tokens(indexer->workers, message->readings[0], description->entry, &error);
    if (error != NULL && g_error_matches(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE)) {
        if (!atomic_exchange(&indexer->lacks_workers, true))
            terminal_fail(EX_OSERR, "%s", error->message);
        return false;
    }
    if (error != NULL)
        terminal_note("%s: warning: %s", message->location, error->message);
    if (description->tokens == NULL) {
        *description->entry = (IndexEntry){.kind = ENTRY_OPAQUE};
        description->tokens = g_strdup("");
    }
    return false;
}

static char *describe(const MailboxFile *file, IndexEntry *entry, bool *stop, void *indexer)
{
    Description description = {indexer, entry, NULL};

    mailbox_read_file(
        file, &(MailboxReader){.visit = visit, .context = &description, .parallel = {.jobs = 1}});
    *stop = description.indexer->lacks_workers;
    return description.tokens;
}

static int update_archive(const char *archive, unsigned jobs)
{
    g_autoptr(Confined) workers = examine_workers_new();
    g_autofree char *programs = converter_programs();
    g_autoptr(GError) error = NULL;
    Indexer indexer = {.workers = workers};
    IndexUpdate update = {.programs = programs,
                          .parallel = {jobs, terminal_progress},
                          .describe = describe,
                          .context = &indexer};

    if (!index_update(archive, &update, &error))
        return terminal_fail(indexer.lacks_workers ? EX_OSERR : EX_CANTCREAT, "%s", error->message);
    terminal_note("%zu file%s read, %zu unchanged", update.added, update.added == 1 ? "" : "s",
                  update.kept);
    if (update.opaque > 0)
        terminal_note("every search will read %zu of them: mbox files, and mail that is damaged, "
                      "undated, over a limit or in need of a missing program",
                      update.opaque);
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
        .summary =
            "Make or update the index of a Maildir or folder, in subfolders named\n" INDEX_FOLDER
            ". It makes search and export faster, and never changes an answer.",
        .tables = {{options, NULL}, {cli_jobs_option, &jobs}, {cli_quiet_option, NULL}}};
    g_autoptr(GError) error = NULL;

    argc = options_parse(&usage, argc, argv);
    const char *archive = cli_one_operand(argc, argv);

    if (archive == NULL)
        options_fail("index needs an archive: a Maildir or a folder");
    if (!g_file_test(archive, G_FILE_TEST_IS_DIR))
        return terminal_fail(EX_NOINPUT, "%s: is no Maildir or folder", archive);
    if (!removes)
        return update_archive(archive, jobs);
    return index_remove(archive, &error) ? EX_OK : terminal_fail(EX_IOERR, "%s", error->message);
}
