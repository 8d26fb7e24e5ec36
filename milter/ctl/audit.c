/*
 * mailscribe-ctl audit: has "mailscribe verify" check a rule's archive against the last good
 * report, and leaves the outcome for status. That program reads the mail, so this one, with the
 * key, need not.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "evidence/audit.h"
#include "seal/node-key.h"
#include "seal/state-file.h"
#include "util/utc.h"

/* Beside the configuration: the keys of other and earlier nodes that share the archive. */
#define TRUSTED_KEYS "trusted-keys"

/* A rule's files in STATE_DIR/audit. */
typedef struct {
    char *keys;
    char *good;     /* the last report without a finding */
    char *failed;   /* the last report, if it has one */
    char *accepted; /* a report whose findings are known */
} AuditFiles;

static void audit_files_clear(AuditFiles *files)
{
    g_free(files->keys);
    g_free(files->good);
    g_free(files->failed);
    g_free(files->accepted);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(AuditFiles, audit_files_clear)

static bool exists(const char *path)
{
    return g_file_test(path, G_FILE_TEST_EXISTS);
}

static bool write_keys(const Config *config, const char *path, GError **error)
{
    g_autoptr(NodeKey) key = node_key_read(config, error);
    g_autofree char *folder = g_path_get_dirname(config->path);
    g_autofree char *trusted = g_build_filename(folder, TRUSTED_KEYS, NULL);
    g_autofree char *others = NULL;
    size_t size = 0;

    if (key == NULL || (exists(trusted) && !g_file_get_contents(trusted, &others, &size, error)))
        return false;
    /* Those come first, so that an error names the line as it is in their file. */
    g_autoptr(GString) keys = g_string_new_len(others, (gssize)size);

    g_string_append_printf(keys, "\n%s", key->verifiers);
    return state_file_write(path, keys->str, keys->len, error);
}

/* Of borrowed strings. An alternate's Maildir is made only when a record needs it. */
static void add_maildirs(GPtrArray *folders, const ConfigRule *rule)
{
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR && (to == &rule->destination || exists(to->path)))
            g_ptr_array_add(folders, to->path);
    }
}

static void add_option(GPtrArray *command, const char *option, const char *path)
{
    if (exists(path))
        g_ptr_array_add(command, g_strconcat(option, "=", path, NULL));
}

/* Returns the exit status of verify, and sets `*output`, which the caller frees. */
static int run_verify(const AuditFiles *files, const GPtrArray *folders, char **output)
{
    g_autoptr(GPtrArray) command = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    int status = 0;

    g_ptr_array_add(command, g_strdup("mailscribe"));
    g_ptr_array_add(command, g_strdup("verify"));
    g_ptr_array_add(command, g_strdup("--json"));
    add_option(command, "--keys", files->keys);
    add_option(command, "--previous", files->good);
    add_option(command, "--accept", files->accepted);
    for (guint i = 0; i < folders->len; i++)
        g_ptr_array_add(command, g_canonicalize_filename(folders->pdata[i], NULL));
    g_ptr_array_add(command, NULL);
    if (!g_spawn_sync(NULL, (char **)command->pdata, NULL, G_SPAWN_SEARCH_PATH, NULL, NULL, output,
                      NULL, &status, &error))
        return terminal_fail(EX_UNAVAILABLE, "%s", error->message);
    if (!WIFEXITED(status))
        return terminal_fail(EX_SOFTWARE, "mailscribe verify was killed by signal %d",
                             WTERMSIG(status));
    return WEXITSTATUS(status);
}

/* Only a good report becomes the next audit's measure, or a loss would be found just once. */
static int keep_report(const AuditFiles *files, const char *output, AuditResult *result)
{
    g_autoptr(GBytes) text = g_bytes_new_static(output, strlen(output));
    g_autoptr(GError) error = NULL;
    json_auto_t *report = audit_report_parse(text, &error);
    const char *path = result->status == EX_OK ? files->good : files->failed;

    result->findings = json_array_size(json_object_get(report, "findings"));
    if (report == NULL || !state_file_write(path, output, strlen(output), &error))
        return terminal_fail(EX_IOERR, "cannot keep the report: %s", error->message);
    if (result->status != EX_OK)
        return terminal_fail(result->status, "the archive does NOT verify: %zu finding%s, in %s",
                             (size_t)result->findings, result->findings == 1 ? "" : "s", path);
    unlink(files->failed);
    terminal_print("There is no new finding. The report is %s.", path);
    return EX_OK;
}

static AuditResult audit(const Config *config, const AuditFiles *files, const GPtrArray *folders)
{
    AuditResult result = {.time = utc_now()};
    g_autoptr(GError) error = NULL;
    g_autofree char *output = NULL;

    if (!write_keys(config, files->keys, &error)) {
        result.status = terminal_fail(EX_CONFIG, "%s", error->message);
        return result;
    }
    result.status = run_verify(files, folders, &output);
    if (result.status == EX_OK || result.status == EX_DATAERR)
        result.status = keep_report(files, output, &result);
    return result;
}

static int audit_rule(const Config *config, const ConfigRule *rule, const GPtrArray *folders,
                      bool accept)
{
    g_auto(AuditFiles) files = {audit_result_path(config, rule->name, "keys"),
                                audit_result_path(config, rule->name, "json"),
                                audit_result_path(config, rule->name, "failed.json"),
                                audit_result_path(config, rule->name, "accepted.json")};
    g_autoptr(GError) error = NULL;
    /* This makes root the daemon's user, who must be able to read the result. */
    g_autoptr(Store) spool = entries_open(config, &error);

    if (spool == NULL)
        return entries_fail(NULL, error);
    if (accept && !exists(files.failed))
        return terminal_fail(EX_NOINPUT, "the last audit of %s left no findings to accept",
                             rule->name);
    if (accept && rename(files.failed, files.accepted) != 0) {
        report_errno(&error, errno, "cannot rename %s", files.failed);
        return entries_fail(NULL, error);
    }
    const AuditResult result = audit(config, &files, folders);

    return audit_result_write(config, rule->name, &result, &error) ? result.status
                                                                   : entries_fail(NULL, error);
}

int ctl_audit(Config *config, int argc, char **argv)
{
    gboolean accept = FALSE;
    const GOptionEntry options[] = {{"accept", 0, 0, G_OPTION_ARG_NONE, &accept,
                                     "Count the findings of the last audit as known", NULL},
                                    {0}};
    g_autoptr(GPtrArray) folders = g_ptr_array_new();

    argc = options_parse(&(Usage){.operands = "RULE [FOLDER]...", .tables = {{options, NULL}}},
                         argc, argv);
    if (argc < 2)
        return terminal_fail(EX_USAGE, "audit needs the name of a rule");
    const ConfigRule *rule = config_find_rule(config, argv[1]);

    if (rule == NULL)
        return terminal_fail(EX_USAGE, "%s has no [journal %s]", config->path, argv[1]);
    add_maildirs(folders, rule);
    for (int i = 2; i < argc; i++)
        g_ptr_array_add(folders, argv[i]);
    if (argc == 2 && rule->destination.transport != TRANSPORT_MAILDIR)
        return terminal_fail(EX_USAGE,
                             "[journal %s] delivers to %s; name a folder with a copy of that",
                             rule->name, rule->destination.url);
    return audit_rule(config, rule, folders, accept);
}
