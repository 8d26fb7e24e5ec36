/* See finder.h. */
#include "finder.h"

#include <string.h>

void finder_init(Finder *finder, FinderTake take, void *context)
{
    *finder = (Finder){.take = take,
                       .context = context,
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
    g_mutex_clear(&finder->lock);
}

void finder_parse(Finder *finder, const GOptionEntry *options, const char *operands,
                  const char *summary, int argc, char **argv)
{
    g_autoptr(GArray) filters = g_array_new(FALSE, FALSE, sizeof(Filter));
    g_autoptr(GError) error = NULL;
    const Usage usage = {.operands = operands,
                         .summary = summary,
                         .tables = {{filter_options, filters},
                                    {options, NULL},
                                    {cli_jobs_option, &finder->parallel.jobs},
                                    {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    finder->query = filter_query(filters, &error);
    if (finder->query == NULL)
        options_fail("%s", error->message);
    if (argc < 2)
        options_fail("%s needs an archive: a Maildir, an mbox, a folder or a file", argv[0]);
    for (int i = 1; i < argc; i++)
        g_ptr_array_add(finder->paths, strcmp(argv[i], "-") == 0 ? (char *)"/dev/stdin" : argv[i]);
}

void finder_note_damage(Finder *finder, const ArchiveMessage *message, const GError *error)
{
    terminal_fail_with(message->location, error);
    if (error->code == MAILSCRIBE_ERROR_IO)
        finder->unreadable++;
    else
        finder->damaged++;
}

void finder_stop(Finder *finder, int status)
{
    finder->failure = status;
}

static void keep(Finder *finder, const ArchiveMessage *message, const MailscribeMatch *match)
{
    const size_t serial = ++finder->matches;
    g_autofree char *text = finder->take(finder, message, match, serial);

    if (text == NULL)
        return;
    const size_t size = strlen(text) + 1;
    Found *found = g_malloc(sizeof *found + size);

    *found = (Found){match->received, message->number, serial};
    memcpy(found->text, text, size);
    g_mutex_lock(&finder->lock);
    g_ptr_array_add(finder->found, found);
    g_mutex_unlock(&finder->lock);
}

/* Tries each reading until one is sound. If none is, the first one counts. */
static bool match_readings(const MailscribeQuery *query, GBytes *const *readings,
                           MailscribeMatch **match, GError **error)
{
    if (mailscribe_query_match(query, readings[0], match, error))
        return true;
    while (*++readings != NULL) {
        g_autoptr(MailscribeMatch) other = NULL;

        if (mailscribe_query_match(query, *readings, &other, NULL)) {
            mailscribe_match_free(*match);
            *match = g_steal_pointer(&other);
            g_clear_error(error);
            return true;
        }
    }
    return false;
}

static bool visit(const ArchiveMessage *message, void *context)
{
    Finder *finder = context;
    g_autoptr(MailscribeMatch) match = NULL;
    g_autoptr(GError) error = NULL;

    if (message->error != NULL) {
        finder_note_damage(finder, message, message->error);
    } else if (match_readings(finder->query, message->readings, &match, &error)) {
        finder->records++;
    } else if (match == NULL && mailscribe_is_note(message->readings[0])) {
        return true;
    } else if (error->code == MAILSCRIBE_ERROR_FORMAT) {
        terminal_note("%s: warning: %s", message->location, error->message);
    } else {
        finder->records++;
        finder_note_damage(finder, message, error);
    }
    if (match != NULL)
        keep(finder, message, match);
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

    g_ptr_array_add(finder->paths, NULL);
    if (!archive_read((const char *const *)finder->paths->pdata, &finder->parallel, visit, finder,
                      &error))
        return terminal_fail(EX_NOINPUT, "%s", error->message);
    terminal_end_progress();
    g_ptr_array_sort(finder->found, compare_found);
    return finder->failure;
}

int finder_summarize(const Finder *finder, const char *verb)
{
    const size_t records = finder->records;
    const size_t damaged = finder->damaged;
    const size_t unreadable = finder->unreadable;

    terminal_note("%u of %zu record%s %s", finder->found->len, records, records == 1 ? "" : "s",
                  verb);
    if (damaged + unreadable == 0)
        return EX_OK;
    return terminal_fail(damaged > 0 ? EX_DATAERR : EX_NOINPUT,
                         "the result may be incomplete: %zu damaged, %zu unreadable", damaged,
                         unreadable);
}
