/* Command-line parsing. See cli.h. */
#include <stdio.h>
#include <stdlib.h>

#include "cli.h"

enum {
    MAX_JOBS = 256,
    MAX_LETTERS = 32,
    MAX_CHOICES_TEXT = 80
};

static void reject_option(const Command *command, int option, const char *argument)
{
    if (option == ':')
        cli_usage_error(command, "%s needs a value", argument);
    if (optopt > 0 && optopt < OPTION_FIRST_LONG && !g_str_has_prefix(argument, "--"))
        cli_usage_error(command, "unknown option -%c", optopt);
    cli_usage_error(command, "unknown option %s", argument);
}

int cli_next_option(const Command *command, int argc, char **argv, const char *letters,
                    const struct option *options)
{
    static bool options_ended;
    /* For getopt, "-" returns operands in their order, and ":" silences its own errors. */
    char all_letters[MAX_LETTERS] = "-:hq";

    g_strlcat(all_letters, letters, sizeof all_letters);
    while (!options_ended) {
        const int option = getopt_long(argc, argv, all_letters, options, NULL);

        if (option == 'h') {
            fputs(command->help, stdout);
            exit(cli_flush(EX_OK));
        } else if (option == 'q') {
            cli_set_quiet();
        } else if (option == '?' || option == ':') {
            reject_option(command, option, argv[optind - 1]);
        } else if (option == OPTION_END) {
            options_ended = true;
        } else {
            return option;
        }
    }
    if (optind >= argc)
        return OPTION_END;
    optarg = argv[optind++];
    return OPTION_OPERAND;
}

void cli_take_operand(const Command *command, const char **operand, const char *value)
{
    if (*operand != NULL)
        cli_usage_error(command, "%s takes one input, but got %s and %s", command->name, *operand,
                        value);
    *operand = value;
}

int cli_choose(const Command *command, const char *option, const char *value,
               const char *const *choices)
{
    for (int i = 0; choices[i] != NULL; i++) {
        if (g_ascii_strcasecmp(value, choices[i]) == 0)
            return i;
    }
    char listed[MAX_CHOICES_TEXT] = "";

    for (int i = 0; choices[i] != NULL; i++) {
        g_strlcat(listed, i == 0 ? "" : choices[i + 1] != NULL ? ", " : " or ", sizeof listed);
        g_strlcat(listed, choices[i], sizeof listed);
    }
    cli_usage_error(command, "%s takes %s, not '%s'", option, listed, value);
}

unsigned cli_parse_jobs(const Command *command, const char *value)
{
    guint64 jobs;

    if (!g_ascii_string_to_unsigned(value, 10, 1, MAX_JOBS, &jobs, NULL))
        cli_usage_error(command, "--jobs takes a number from 1 to %d, not '%s'", MAX_JOBS, value);
    return (unsigned)jobs;
}
