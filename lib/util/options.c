/* See options.h. */
#include "util/options.h"

#include <getopt.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What getopt_long returns, beside the letters. */
enum {
    OPERAND = 1,
    FIRST_LONG_OPTION = 256 /* plus the option's index */
};

typedef struct {
    const GOptionEntry *entry;
    void *context;
} Option;

/* The entries, as getopt_long wants them. */
typedef struct {
    GArray *options;      /* of Option */
    GArray *long_options; /* of struct option, in the same order */
    GString *letters;
    Option remaining; /* its entry is NULL unless a callback takes the operands */
} Parser;

static const GOptionEntry help_option[] = {
    {"help", 'h', 0, G_OPTION_ARG_NONE, NULL, "Print this help", NULL}, {0}};

/* The command whose options were parsed last; NULL for the program itself. */
static const char *command;
static const char *previous_option;

const char *options_previous(void)
{
    return previous_option;
}

void options_fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);

    terminal_fail(EX_USAGE, "%s", text);
    g_free(text);
    if (command != NULL)
        fprintf(stderr, "Try '%s %s --help'.\n", g_get_prgname(), command);
    else
        fprintf(stderr, "Try '%s --help'.\n", g_get_prgname());
    exit(EX_USAGE);
}

int options_choose(const char *option, const char *value, const char *const *choices)
{
    for (int i = 0; choices[i] != NULL; i++) {
        if (g_ascii_strcasecmp(value, choices[i]) == 0)
            return i;
    }
    g_autoptr(GString) listed = g_string_new(choices[0]);

    for (int i = 1; choices[i] != NULL; i++)
        g_string_append_printf(listed, "%s%s", choices[i + 1] != NULL ? ", " : " or ", choices[i]);
    options_fail("%s takes %s, not '%s'", option, listed->str, value);
}

static void print_help(const Usage *usage)
{
    g_autoptr(GOptionContext) context = g_option_context_new(usage->operands);

    g_option_context_set_summary(context, usage->summary);
    g_option_context_set_help_enabled(context, FALSE);
    for (size_t i = 0; i < OPTIONS_MAX_TABLES; i++) {
        if (usage->tables[i].entries != NULL)
            g_option_context_add_main_entries(context, usage->tables[i].entries, NULL);
    }
    g_option_context_add_main_entries(context, help_option, NULL);
    g_autofree char *text = g_option_context_get_help(context, FALSE, NULL);
    g_autofree char *start = g_strconcat(command != NULL ? command : "", command != NULL ? " " : "",
                                         "[OPTION...]", NULL);
    g_autoptr(GString) help = g_string_new(text);

    /* GLib knows nothing of commands, and its ellipsis is not ASCII. */
    g_string_replace(help, "[OPTION…]", start, 1);
    fputs(help->str, stdout);
}

static int argument_kind(const GOptionEntry *entry)
{
    if (entry->arg == G_OPTION_ARG_NONE || (entry->flags & G_OPTION_FLAG_NO_ARG) != 0)
        return no_argument;
    return (entry->flags & G_OPTION_FLAG_OPTIONAL_ARG) != 0 ? optional_argument : required_argument;
}

static void add_table(Parser *parser, OptionTable table)
{
    for (const GOptionEntry *entry = table.entries; entry != NULL && entry->long_name != NULL;
         entry++) {
        const Option option = {entry, table.context};
        const struct option long_option = {entry->long_name, argument_kind(entry), NULL,
                                           FIRST_LONG_OPTION + (int)parser->options->len};

        if (strcmp(entry->long_name, G_OPTION_REMAINING) == 0) {
            parser->remaining = option;
            continue;
        }
        g_array_append_val(parser->options, option);
        g_array_append_val(parser->long_options, long_option);
        /* no_argument, required_argument and optional_argument are 0, 1 and 2 colons. */
        if (entry->short_name != '\0')
            g_string_append_printf(parser->letters, "%c%.*s", entry->short_name,
                                   long_option.has_arg, "::");
    }
}

/* The option for a result of getopt_long, which has just passed `word`. Exits at a mistake. */
static const Option *find_option(const Parser *parser, int code, const char *word)
{
    for (guint i = 0; i < parser->options->len; i++) {
        const Option *option = &g_array_index(parser->options, Option, i);

        if (code == FIRST_LONG_OPTION + (int)i || code == option->entry->short_name)
            return option;
    }
    if (code == ':')
        options_fail("%s needs a value", word);
    if (optopt >= FIRST_LONG_OPTION)
        options_fail("%.*s takes no value", (int)strcspn(word, "="), word);
    if (optopt != 0)
        options_fail("unknown option -%c", optopt);
    options_fail("unknown option %s", word);
}

static void append_string(char ***strings, const char *value)
{
    const guint count = *strings != NULL ? g_strv_length(*strings) : 0;

    *strings = g_renew(char *, *strings, count + 2);
    (*strings)[count] = g_strdup(value);
    (*strings)[count + 1] = NULL;
}

static void apply(const Option *option, const char *value)
{
    const GOptionEntry *entry = option->entry;
    g_autofree char *name = g_strconcat("--", entry->long_name, NULL);
    g_autoptr(GError) error = NULL;
    gint64 number = 0;

    switch (entry->arg) {
    case G_OPTION_ARG_NONE:
        *(gboolean *)entry->arg_data = TRUE;
        break;
    case G_OPTION_ARG_INT:
        if (!g_ascii_string_to_signed(value, 10, INT_MIN, INT_MAX, &number, NULL))
            options_fail("%s takes a number, not '%s'", name, value);
        *(int *)entry->arg_data = (int)number;
        break;
    case G_OPTION_ARG_INT64:
        if (!g_ascii_string_to_signed(value, 10, INT64_MIN, INT64_MAX, entry->arg_data, NULL))
            options_fail("%s takes a number, not '%s'", name, value);
        break;
    case G_OPTION_ARG_STRING:
    case G_OPTION_ARG_FILENAME:
        g_free(*(char **)entry->arg_data);
        *(char **)entry->arg_data = g_strdup(value);
        break;
    case G_OPTION_ARG_FILENAME_ARRAY:
        append_string(entry->arg_data, value);
        break;
    case G_OPTION_ARG_CALLBACK:
        if (!((GOptionArgFunc)entry->arg_data)(name, value, option->context, &error))
            options_fail("%s", error->message);
        break;
    default:
        g_assert_not_reached();
    }
}

/* Operands are gathered at the start of `argv`, which getopt_long has passed. */
static void take_operand(const Parser *parser, char *operand, char **argv, int *count)
{
    if (parser->remaining.entry != NULL)
        apply(&parser->remaining, operand);
    else
        argv[(*count)++] = operand;
}

int options_parse(const Usage *usage, int argc, char **argv)
{
    g_autoptr(GArray) options = g_array_new(FALSE, FALSE, sizeof(Option));
    g_autoptr(GArray) long_options = g_array_new(TRUE, FALSE, sizeof(struct option));
    /* "+" stops at an operand, "-" returns it, and ":" silences getopt's own errors. */
    g_autoptr(GString) letters = g_string_new(usage->of_program ? "+:" : "-:");
    Parser parser = {.options = options, .long_options = long_options, .letters = letters};
    int count = 1;
    int code;

    command = usage->of_program ? NULL : argv[0];
    for (size_t i = 0; i < OPTIONS_MAX_TABLES; i++)
        add_table(&parser, usage->tables[i]);
    add_table(&parser, (OptionTable){help_option, NULL});

    optind = 0; /* starts afresh */
    while ((code = getopt_long(argc, argv, letters->str, (const struct option *)long_options->data,
                               NULL)) != -1) {
        if (code == OPERAND) {
            take_operand(&parser, optarg, argv, &count);
            continue;
        }
        const Option *option = find_option(&parser, code, argv[optind - 1]);

        if (option->entry == help_option) {
            print_help(usage);
            exit(terminal_flush(EX_OK));
        }
        apply(option, optarg);
        previous_option = option->entry->long_name;
    }
    while (optind < argc)
        take_operand(&parser, argv[optind++], argv, &count);
    argv[count] = NULL;
    if (usage->operands == NULL && count > 1)
        options_fail("unexpected argument \"%s\"", argv[1]);
    return count;
}
