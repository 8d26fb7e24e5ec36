/* mailscribe, the file tool: finds the command and runs it. */
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli.h"
#include "examine.h"

enum {
    MAX_JOBS = 256
};

typedef struct {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} Command;

static const Command commands[] = {
    {"convert", cli_convert, "turn winmail.dat into plain MIME, or one format into another"},
    {"extract", cli_extract, "save attachments and bodies as files"},
    {"inspect", cli_inspect, "show structure, properties and journal envelope"},
    {"journal", cli_journal, "write the journal record of a mail"},
    {"original", cli_original, "print the exact mail inside a journal record or our .msg"},
    {"search", cli_search, "list the records of an archive by person, date or words"},
    {"export", cli_export, "write the matching records, or their mail, into a folder"},
    {"index", cli_index, "make or update the index that speeds up search and export"},
    {"verify", cli_verify, "check that an archive is whole and unaltered"},
};

static gboolean set_jobs(const char *option, const char *value, void *jobs,
                         G_GNUC_UNUSED GError **error)
{
    guint64 number;

    if (!g_ascii_string_to_unsigned(value, 10, 1, MAX_JOBS, &number, NULL))
        options_fail("%s takes a number from 1 to %d, not '%s'", option, MAX_JOBS, value);
    *(unsigned *)jobs = (unsigned)number;
    return TRUE;
}

const GOptionEntry cli_jobs_option[] = {{"jobs", 'j', 0, G_OPTION_ARG_CALLBACK, set_jobs,
                                         "Work on N messages at a time (default: one a core)", "N"},
                                        {0}};
const GOptionEntry cli_quiet_option[] = {
    {"quiet", 'q', 0, G_OPTION_ARG_NONE, &terminal_is_quiet, "Print only errors", NULL}, {0}};

const char *cli_one_operand(int argc, char **argv)
{
    if (argc > 2)
        options_fail("%s takes one input, but got %s and %s", argv[0], argv[1], argv[2]);
    return argc > 1 ? argv[1] : NULL;
}

static const Command *find_command(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
    }
    options_fail("unknown %s %s", name[0] == '-' ? "option" : "command", name);
}

static void print_help(FILE *stream)
{
    fputs("Usage: mailscribe COMMAND [OPTION]... [FILE]\n"
          "Convert and examine mail, winmail.dat (TNEF), Outlook .msg and journal records.\n\n",
          stream);
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
        fprintf(stream, "  %-10s%s\n", commands[i].name, commands[i].summary);
    fputs("\nThe input's format is told by its content. No FILE, or -, is standard input.\n"
          "'mailscribe COMMAND --help' lists a command's options, and 'mailscribe --version'\n"
          "prints the version.\n",
          stream);
}

int main(int argc, char **argv)
{
    cli_serve_if_asked(argc, argv);
    g_set_prgname("mailscribe");
    /* A closed pipe and a file size limit are write errors, and are reported as such. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (argc < 2) {
        print_help(stderr);
        return EX_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
        printf("mailscribe %s\n", mailscribe_version());
        return terminal_flush(EX_OK);
    }
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0 ||
        strcmp(argv[1], "help") == 0) {
        if (argc > 2)
            return find_command(argv[2])->run(2, (char *[]){argv[2], (char *)"--help", NULL});
        print_help(stdout);
        return terminal_flush(EX_OK);
    }
    const Command *command = find_command(argv[1]);

    /* Without mailscribe_init, only the libraries that this input needs are loaded. */
    return command->run(argc - 1, argv + 1);
}
