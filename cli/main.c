/* mailscribe, the file tool: finds the command and runs it. */
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli.h"

static const Command *const commands[] = {&convert_command, &extract_command,  &inspect_command,
                                          &journal_command, &original_command, &search_command,
                                          &export_command,  &verify_command};

static const Command *find_command(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++) {
        if (strcmp(name, commands[i]->name) == 0)
            return commands[i];
    }
    cli_usage_error(NULL, "unknown %s %s", name[0] == '-' ? "option" : "command", name);
}

static void print_help(FILE *stream)
{
    fputs("Usage: mailscribe COMMAND [OPTION]... [FILE]\n"
          "Convert and examine mail, winmail.dat (TNEF), Outlook .msg and journal records.\n\n",
          stream);
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
        fprintf(stream, "  %-10s%s\n", commands[i]->name, commands[i]->summary);
    fputs("\nThe input's format is told by its content. No FILE, or -, is standard input.\n"
          "'mailscribe COMMAND --help' lists a command's options, and 'mailscribe --version'\n"
          "prints the version.\n",
          stream);
}

int main(int argc, char **argv)
{
    /* A closed pipe and a file size limit are write errors, and are reported as such. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (argc < 2) {
        print_help(stderr);
        return EX_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
        printf("mailscribe %s\n", mailscribe_version());
        return cli_flush(EX_OK);
    }
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0 ||
        strcmp(argv[1], "help") == 0) {
        if (argc > 2)
            fputs(find_command(argv[2])->help, stdout);
        else
            print_help(stdout);
        return cli_flush(EX_OK);
    }
    const Command *command = find_command(argv[1]);

    /* Without mailscribe_init, only the libraries that this input needs are loaded. */
    return command->run(argc - 1, argv + 1);
}
