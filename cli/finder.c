/* See finder.h. */
#include "finder.h"

#include <string.h>

#include "util/memory.h"
#include "worker/converter.h"

enum {
    BATCH_MESSAGES = 32,
    BATCH_BYTES = 160 << 10, /* a socket takes that much at once */
    BATCH_FROM = 64          /* records */
};

/* Messages that go to a worker together, since the way there costs as much as reading one. */
typedef struct {
    MailboxMessage messages[BATCH_MESSAGES];
    size_t count;
    size_t bytes;
} Batch;

void finder_init(Finder *finder, FinderTake take, void *context)
{
    *finder = (Finder){.take = take,
                       .context = context,
                       .request = {.form = EXPORT_NOTHING},
                       .paths = g_ptr_array_new(),
                       .parallel = {.progress = terminal_progress},
                       .found = g_ptr_array_new_with_free_func(g_free)};
    g_mutex_init(&finder->lock);
}

void finder_clear(Finder *finder)
{
    mailscribe_query_free(finder->query);
    g_ptr_array_unref(finder->paths);
    g_ptr_array_unref(finder->found);
    g_clear_pointer(&finder->remarks, g_ptr_array_unref);
    g_mutex_clear(&finder->lock);
}

void finder_parse(Finder *finder, const GOptionEntry *options, const char *operands,
                  const char *summary, int argc, char **argv)
{
    g_autoptr(GArray) filters = g_array_new(FALSE, FALSE, sizeof(Filter));
    g_autoptr(GError) error = NULL;
    const GOptionEntry index_option[] = {{"no-index", 0, 0, G_OPTION_ARG_NONE,
                                          &finder->ignores_index,
                                          "Read every record, even if there is an index", NULL},
                                         {0}};
    const Usage usage = {.operands = operands,
                         .summary = summary,
                         .tables = {{filter_options, filters},
                                    {options, NULL},
                                    {index_option, NULL},
                                    {cli_jobs_option, &finder->parallel.jobs},
                                    {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    finder->query = filter_query(filters, &error);
    if (finder->query == NULL)
        options_fail("%s", error->message);
    finder->request.query = finder->query;
    if (argc < 2)
        options_fail("%s needs an archive: a Maildir, an mbox, a folder or a file", argv[0]);
    for (int i = 1; i < argc; i++)
        g_ptr_array_add(finder->paths, strcmp(argv[i], "-") == 0 ? (char *)"/dev/stdin" : argv[i]);
}

void finder_remark(Finder *finder, const char *location, const char *text)
{
    if (finder->remarks == NULL)
        return;
    g_autofree char *line = g_strconcat(location, ": ", text, NULL);

    g_mutex_lock(&finder->lock);
    g_ptr_array_add(finder->remarks, mailscribe_printable(line));
    g_mutex_unlock(&finder->lock);
}

static void note_damage(Finder *finder, const MailboxMessage *message, const char *cause)
{
    terminal_fail(EX_DATAERR, "%s: %s", message->location, cause);
    finder_remark(finder, message->location, cause);
    if (g_error_matches(message->error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_IO))
        finder->unreadable++;
    else
        finder->damaged++;
}

void finder_stop(Finder *finder, int status)
{
    finder->failure = status;
}

static void keep(Finder *finder, const MailboxMessage *message, const Reply *reply)
{
    const size_t serial = ++finder->matches;
    g_autofree char *text = finder->take(finder, message, reply, serial);

    if (text == NULL)
        return;
    const size_t size = strlen(text) + 1;
    Found *found = g_malloc(sizeof *found + size);

    *found = (Found){reply->finding->match->received, message->number, serial};
    memcpy(found->text, text, size);
    g_mutex_lock(&finder->lock);
    g_ptr_array_add(finder->found, found);
    g_mutex_unlock(&finder->lock);
}

static void count_record(Finder *finder, const char *location, uint32_t causes)
{
    finder->records++;
    if (causes == 0)
        return;
    finder->unsearched++;
    for (DocumentGap i = 0; (int)i < GAP_CAUSES; i++) {
        if ((causes & 1U << i) == 0)
            continue;
        g_autofree char *text = g_strconcat("not searched in full: ", match_cause_name(i), NULL);

        finder->causes[i]++;
        finder_remark(finder, location, text);
    }
}

static bool wants(const MailboxFile *file, void *context)
{
    Finder *finder = context;
    const IndexEntry *excluded = index_search_excludes(finder->index, file);

    if (excluded != NULL && excluded->kind == ENTRY_MESSAGE)
        count_record(finder, file->path, excluded->causes);
    return excluded == NULL;
}

static void take_reply(Finder *finder, const MailboxMessage *message, const Reply *reply)
{
    const Finding *finding = reply->finding;

    if (finding->kind != MESSAGE_STATEMENT)
        count_record(finder, message->location, finding->causes);
    terminal_warn_of(message->location, reply->warnings);
    if (finding->fault != NULL)
        note_damage(finder, message, finding->fault);
    if (finding->match != NULL)
        keep(finder, message, reply);
}

/* If several fail together, each is tried alone, so that a crash costs one. */
static void examine(Finder *finder, const MailboxMessage *messages, size_t count)
{
    Reply replies[BATCH_MESSAGES] = {0};
    g_autoptr(GError) error = NULL;

    if (examine_match(finder->workers, &finder->request, messages, count, replies, &error)) {
        for (size_t i = 0; i < count; i++)
            take_reply(finder, &messages[i], &replies[i]);
    } else if (g_error_matches(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE)) {
        if (atomic_exchange(&finder->failure, EX_OSERR) == EX_OK)
            terminal_fail(EX_OSERR, "%s", error->message);
    } else if (count > 1) {
        for (size_t i = 0; i < count && finder->failure == EX_OK; i++)
            examine(finder, &messages[i], 1);
    } else {
        count_record(finder, messages->location, 0);
        note_damage(finder, messages, error->message);
    }
    for (size_t i = 0; i < count; i++)
        reply_clear(&replies[i]);
}

/* Frees the batch. */
static void examine_batch(Finder *finder, Batch *batch)
{
    if (finder->failure == EX_OK)
        examine(finder, batch->messages, batch->count);
    for (size_t i = 0; i < batch->count; i++) {
        g_free((char *)batch->messages[i].path);
        g_free((char *)batch->messages[i].location);
        g_bytes_unref(batch->messages[i].readings[0]);
    }
    g_free(batch);
}

/* A search of a few records is better spread over the workers, and an export gains nothing. */
static bool may_wait(const Finder *finder, const MailboxMessage *message)
{
    return finder->records >= BATCH_FROM && finder->request.form == EXPORT_NOTHING &&
           message->readings[1] == NULL && g_bytes_get_size(message->readings[0]) < BATCH_BYTES;
}

static void add_to_batch(Finder *finder, const MailboxMessage *message)
{
    Batch *batch = g_async_queue_try_pop(finder->batches);

    if (batch == NULL)
        batch = g_new0(Batch, 1);
    batch->messages[batch->count++] =
        (MailboxMessage){.path = g_strdup(message->path),
                         .number = message->number,
                         .location = g_strdup(message->location),
                         .readings = {g_bytes_ref(message->readings[0])}};
    batch->bytes += g_bytes_get_size(message->readings[0]);
    if (batch->count == BATCH_MESSAGES || batch->bytes >= BATCH_BYTES)
        examine_batch(finder, batch);
    else
        g_async_queue_push(finder->batches, batch);
}

static bool visit(const MailboxMessage *message, void *context)
{
    Finder *finder = context;

    if (message->error != NULL)
        note_damage(finder, message, message->error->message);
    else if (sieve_rules_out(finder->sieve, message->readings[0]))
        count_record(finder, message->location, 0);
    else if (may_wait(finder, message))
        add_to_batch(finder, message);
    else
        examine(finder, message, 1);
    return finder->failure == EX_OK;
}

static int compare_found(gconstpointer left, gconstpointer right)
{
    const Found *a = *(Found *const *)left;
    const Found *b = *(Found *const *)right;

    if (a->received != b->received)
        return a->received < b->received ? -1 : 1;
    if (a->number != b->number)
        return a->number < b->number ? -1 : 1;
    return strcmp(a->text, b->text);
}

int finder_run(Finder *finder)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *programs = converter_programs();
    g_autoptr(Confined) workers = examine_workers_new();
    g_autoptr(IndexSearch) index = index_search_new(finder->query, programs);
    g_autoptr(Sieve) sieve = sieve_new(finder->query);
    g_autoptr(GAsyncQueue) batches = g_async_queue_new();
    const MailboxReader reader = {.visit = visit,
                                  .wants = finder->ignores_index ? NULL : wants,
                                  .context = finder,
                                  .parallel = finder->parallel,
                                  .period = &finder->query->period};

    finder->workers = workers;
    finder->index = index;
    finder->sieve = sieve;
    finder->batches = batches;
    memory_keep_heap();
    g_ptr_array_add(finder->paths, NULL);
    if (!mailbox_read((const char *const *)finder->paths->pdata, &reader, &error))
        return terminal_fail(EX_NOINPUT, "%s", error->message);
    for (Batch *batch; (batch = g_async_queue_try_pop(batches)) != NULL;)
        examine_batch(finder, batch);
    terminal_end_progress();
    g_ptr_array_sort(finder->found, compare_found);
    return finder->failure;
}

char *finder_causes(const Finder *finder)
{
    GString *causes = g_string_new(NULL);

    for (DocumentGap i = 0; (int)i < GAP_CAUSES; i++) {
        if (finder->causes[i] > 0)
            g_string_append_printf(causes, "%s%zu %s", causes->len > 0 ? ", " : "",
                                   (size_t)finder->causes[i], match_cause_name(i));
    }
    return g_string_free(causes, FALSE);
}

static void summarize_unsearched(const Finder *finder)
{
    const size_t count = finder->unsearched;
    g_autofree char *causes = finder_causes(finder);

    if (count > 0)
        terminal_note("%zu record%s could not be searched in full (%s)%s", count,
                      count == 1 ? "" : "s", causes,
                      finder->query->wants_unsearched ? "" : "; --unsearched selects them");
    if (finder->causes[DOCUMENT_NO_PROGRAM] > 0)
        terminal_note("PDF needs pdftotext (poppler-utils), and DOC, XLS and PPT need catdoc");
}

int finder_summarize(const Finder *finder, const char *verb)
{
    const size_t records = finder->records;
    const size_t damaged = finder->damaged;
    const size_t unreadable = finder->unreadable;

    terminal_note("%u of %zu record%s %s", finder->found->len, records, records == 1 ? "" : "s",
                  verb);
    summarize_unsearched(finder);
    if (damaged + unreadable == 0)
        return EX_OK;
    return terminal_fail(damaged > 0 ? EX_DATAERR : EX_NOINPUT,
                         "the result may be incomplete: %zu damaged, %zu unreadable", damaged,
                         unreadable);
}
