/*
 * The sink's contract. With "--read FILE SECONDS" it instead reads a file as a confined
 * worker does, and prints a line for each call of the sink, for test_documents.py.
 */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "charset/charset.h"
#include "document/document.h"
#include "util/file.h"
#include "util/limit.h"
#include "worker/converter.h"
#include "worker/sandbox.h"

typedef struct {
    GString *lines;
    bool wants_more;
} Log;

static void log_call(Log *log, const char *kind, const char *path, const char *value)
{
    g_autofree char *line = g_strdelimit(g_strdup(value), "\r\n", ' ');

    g_string_append_printf(log->lines, "%s\t%s\t%s\n", kind, path, line);
}

static bool on_text(const char *path, const char *text, void *log)
{
    log_call(log, "text", path, text);
    return ((Log *)log)->wants_more;
}

static void on_name(const char *path, const char *name, void *log)
{
    log_call(log, "name", path, name);
}

static void on_mail(const char *path, GBytes *mail, void *log)
{
    g_autofree char *text =
        g_utf8_make_valid(g_bytes_get_data(mail, NULL), (gssize)g_bytes_get_size(mail));

    log_call(log, "mail", path, text);
}

static void on_gap(const char *path, DocumentGap cause, void *log)
{
    static const char *const names[] = {"encrypted", "scanned",    "unknown",
                                        "damaged",   "no program", "limit"};

    log_call(log, "gap", path, names[cause]);
}

/* The caller frees the result. */
static char *read_logged(GBytes *file, bool wants_more, ConverterRun convert, DocumentBudget budget)
{
    Log log = {g_string_new(NULL), wants_more};
    const DocumentSink sink = {on_text, on_name, on_mail, on_gap, &log, convert, &budget};

    document_text(file, "file", NULL, CODEPAGE_UNKNOWN, &sink);
    return g_string_free(log.lines, FALSE);
}

static int read_confined(char **arguments)
{
    const SandboxLimits limits = {.memory = 1U << 30, .result_size = 1U << 30};
    g_autoptr(GBytes) file = file_read_to_end(open(arguments[0], O_RDONLY), limits.memory);

    converter_start_timed((uint32_t)g_ascii_strtoull(arguments[1], NULL, 10));
    mailscribe_preload();
    document_preload();
    g_assert_true(sandbox_enter(&limits, NULL));
    g_autofree char *lines = read_logged(file, true, converter_run, (DocumentBudget){0});

    _exit(!file_write(STDOUT_FILENO, lines, strlen(lines)));
}

static void expect(const char *input, bool wants_more, DocumentBudget budget, const char *expected)
{
    g_autoptr(GBytes) file = g_bytes_new_static(input, strlen(input));
    g_autofree char *lines = read_logged(file, wants_more, NULL, budget);

    g_assert_cmpstr(lines, ==, expected);
}

static void test_a_satisfied_sink_gets_no_more(void)
{
    static const char html[] = "<html>one<img alt=two>";

    expect(html, true, (DocumentBudget){0}, "text\tfile\t one \ntext\tfile\t two \n");
    expect(html, false, (DocumentBudget){0}, "text\tfile\t one \n");
}

static void test_a_spent_budget_is_a_gap(void)
{
    const uint32_t depth = (uint32_t)limit_value(LIMIT_DOCUMENT_DEPTH);

    expect("word", true, (DocumentBudget){.deadline = 1}, "gap\tfile\tlimit\n");
    expect("word", true, (DocumentBudget){.depth = depth}, "gap\tfile\tlimit\n");
    expect("word", true, (DocumentBudget){.depth = depth - 1}, "text\tfile\tword\n");
}

static void test_no_runner_is_a_gap(void)
{
    expect("%PDF-1.4\n%%EOF", true, (DocumentBudget){0}, "gap\tfile\tno program\n");
}

int main(int argc, char **argv)
{
    if (argc == 4 && strcmp(argv[1], "--read") == 0)
        return read_confined(argv + 2);
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/document/satisfied", test_a_satisfied_sink_gets_no_more);
    g_test_add_func("/document/budget", test_a_spent_budget_is_a_gap);
    g_test_add_func("/document/no-runner", test_no_runner_is_a_gap);
    return g_test_run();
}
