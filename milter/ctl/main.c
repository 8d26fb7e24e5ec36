/* mailscribe-ctl: loads the configuration and runs one command. */
#include "ctl/commands.h"

#include <locale.h>

#include "ingest/copy.h"
#include "retention/examine.h"
#include "setup/setup.h"

typedef struct {
    const char *name;
    int (*run)(Config *config, int argc, char **argv);
    const char *summary;
} Command;

static const Command commands[] = {
    {"status", ctl_status, "Show what the daemon has done, and whether it needs attention"},
    {"metrics", ctl_metrics, "Print the daemon's metrics for Prometheus"},
    {"reload", ctl_reload, "Make the daemon read its configuration again"},
    {"queue", ctl_queue, "List the records in the spool, with age, destination and last error"},
    {"flush", ctl_flush, "Try every waiting record now"},
    {"show", ctl_show, "Print the envelope of a spool entry, or its mail"},
    {"fetch", ctl_fetch, "Copy the records and manifests in a bucket to a folder"},
    {"import", ctl_import, "Take earlier mail from mailboxes or files into a rule's archive"},
    {"requeue", ctl_requeue, "Make failed records wait for delivery again"},
    {"key", ctl_key, "Print the public key that an auditor needs, or replace the key"},
    {"seal", ctl_seal, "List the delivered records in a signed manifest now"},
    {"audit", ctl_audit, "Verify a rule's archive against the last good audit"},
    {"prune", ctl_prune, "List or remove the records that are past their retention period"},
    {"erase", ctl_erase, "Remove the records that a search names, and leave a signed notice"},
    {"explain", ctl_explain, "Say what would happen to mail from a sender to some recipients"},
    {"doctor", ctl_doctor, "Look for what would lose mail or records, here and in the MTA"},
    {"setup", ctl_setup, "Print the changes that connect Postfix to the daemon, or make them"},
    {NULL, NULL, NULL},
};

static char *list_commands(void)
{
    GString *text = g_string_new("Commands:");

    for (const Command *command = commands; command->name != NULL; command++)
        g_string_append_printf(text, "\n  %-9s %s", command->name, command->summary);
    return g_string_free(text, FALSE);
}

static int run(const char *path, int argc, char **argv)
{
    const Command *command = commands;

    while (command->name != NULL && !g_str_equal(command->name, argv[0]))
        command++;
    if (command->name == NULL)
        return terminal_fail(EX_USAGE, "unknown command \"%s\"; try --help", argv[0]);

    g_autoptr(GError) error = NULL;
    /* Help must not depend on a configuration that the user may not read. */
    g_autoptr(GBytes) nothing = g_bytes_new(NULL, 0);
    const bool helps = argc == 2 && g_str_equal(argv[1], "--help");
    g_autoptr(Config) config =
        helps ? config_parse(path, nothing, &error) : config_load(path, &error);

    if (config == NULL)
        return terminal_fail(EX_CONFIG, "%s", error->message);

    return terminal_flush(command->run(config, argc, argv));
}

int main(int argc, char **argv)
{
    g_autofree char *path = NULL;
    gboolean version = FALSE;
    const GOptionEntry options[] = {
        {"config", 'c', 0, G_OPTION_ARG_FILENAME, &path, "Read FILE, not " CONFIG_DEFAULT_PATH,
         "FILE"},
        {"version", 'V', 0, G_OPTION_ARG_NONE, &version, "Print the version", NULL},
        {0},
    };
    g_autofree char *summary = list_commands();
    const Usage usage = {.operands = "COMMAND [ARGUMENT...]",
                         .summary = summary,
                         .of_program = true,
                         .tables = {{options, NULL}}};

    feed_serve_if_asked(argc, argv);
    copy_offer_job();
    examine_serve_if_asked(argc, argv);
    setlocale(LC_CTYPE, "");
    g_set_prgname("mailscribe-ctl");
    mailscribe_init();
    argc = options_parse(&usage, argc, argv);
    if (version) {
        terminal_print("mailscribe-ctl %s", mailscribe_version());
        return EX_OK;
    }
    if (argc < 2)
        return terminal_fail(EX_USAGE, "a command is missing; try --help");
    return run(path != NULL ? path : CONFIG_DEFAULT_PATH, argc - 1, argv + 1);
}
