/* See finder.h. */
#include "finder.h"

#include <string.h>

#include "util/memory.h"
#include "worker/converter.h"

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

static void note_damage(Finder *finder, const char *location, const char *cause, bool is_unreadable)
{
    terminal_fail(EX_DATAERR, "%s: %s", location, cause);
    finder_remark(finder, location, cause);
    if (is_unreadable)
        finder->unreadable++;
    else
        finder->damaged++;
}

void finder_stop(Finder *finder, int status)
{
    finder->failure = status;
    dispatch_stop(finder->dispatch);
}

static void keep(Finder *finder, const Place *place, const Reply *reply)
{
    const size_t serial = ++finder->matches;
    g_autofree char *text = finder->take(finder, place, reply, serial);

    if (text == NULL)
        return;
    const size_t size = strlen(text) + 1;
    Found *found = g_malloc(sizeof *found + size);

    *found = (Found){reply->finding->match->received, place->spot.number, serial};
    memcpy(found->text, text, size);
    g_mutex_lock(&finder->lock);
    g_ptr_array_add(finder->found, found);
    g_mutex_unlock(&finder->lock);
}

static void count_causes(Finder *finder, const char *location, uint32_t causes)
{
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

static void count_spared(const char *path, size_t number, uint32_t causes, void *finder)
{
    g_autofree char *location = mailbox_location(path, number);

    count_causes(finder, location, causes);
}

static void take_answer(const Place *place, Cursor *answer, void *context)
{
    Finder *finder = context;
    g_auto(Reply) reply = {0};

    examine_get_match(answer, &reply);
    const Finding *finding = reply.finding;

    if (answer->failed || finding->kind == MESSAGE_STATEMENT)
        return;
    finder->records++;
    count_causes(finder, place->location, finding->causes);
    if (finding->match != NULL)
        terminal_warn_of(place->location, reply.warnings);
    if (finding->fault != NULL)
        note_damage(finder, place->location, finding->fault, false);
    if (finding->match != NULL)
        keep(finder, place, &reply);
}

static void take_failure(const Place *place, const GError *error, void *context)
{
    Finder *finder = context;

    finder->records += error->domain == WORKER_ERROR;
    note_damage(finder, place->location, error->message,
                g_error_matches(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_IO));
}

static bool note_unopened(const MailboxMessage *message, void *finder)
{
    note_damage(finder, message->location, message->error->message, true);
    return true;
}

static void sift(GPtrArray *files, void *finder)
{
    index_search_sift(((Finder *)finder)->index, files);
}

static bool take_file(const MailboxFile *file, int fd, const struct stat *status, void *context)
{
    const Finder *finder = context;

    return dispatch_file(finder->dispatch, file, fd, status,
                         index_search_spots(finder->index, file, status));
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
    g_autoptr(GByteArray) question = examine_ask_match(&finder->request);
    g_autoptr(Dispatch) dispatch = dispatch_new(&(DispatchClient){.question = question,
                                                                  .answer = take_answer,
                                                                  .fail = take_failure,
                                                                  .context = finder,
                                                                  .parallel = finder->parallel});
    g_autoptr(IndexSearch) index = index_search_new(finder->query, programs, count_spared, finder);
    const MailboxReader reader = {.visit = note_unopened,
                                  .take = take_file,
                                  .sift = finder->ignores_index ? NULL : sift,
                                  .context = finder,
                                  .parallel = finder->parallel,
                                  .period = &finder->query->period};

    finder->index = index;
    finder->dispatch = dispatch;
    memory_keep_heap();
    g_ptr_array_add(finder->paths, NULL);
    if (!mailbox_read((const char *const *)finder->paths->pdata, &reader, &error))
        return terminal_fail(EX_NOINPUT, "%s", error->message);
    if (!dispatch_flush(dispatch, &error))
        return terminal_fail(EX_OSERR, "%s", error->message);
    finder->records += index_search_spared(index);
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
