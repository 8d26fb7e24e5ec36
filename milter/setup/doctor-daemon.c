/* The checks of doctor for the daemon, its files and its rules. */
#include "setup/doctor.h"

#include "config/destination.h"
#include "daemon/client.h"
#include "policy/lists.h"
#include "policy/token.h"
#include "setup/access.h"
#include "util/quantity.h"

#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* The deepest existing folder of `path`, in which the daemon would create the rest. */
static char *nearest_existing(const char *path)
{
    char *folder = g_strdup(path);

    while (access(folder, F_OK) != 0 && (errno == ENOENT || errno == ENOTDIR)) {
        char *parent = g_path_get_dirname(folder);

        g_free(folder);
        folder = parent;
    }
    return folder;
}

static bool check_folder(Doctor *doctor, const char *user, const char *what, const char *path,
                         const char *consequence)
{
    g_autofree char *folder = nearest_existing(path);
    g_autofree char *as_folder = g_strconcat(folder, "/", NULL);
    g_autofree char *quoted = g_shell_quote(path);
    /* A folder that exists may be shared, as with an IMAP server, so no command takes it over. */
    g_autofree char *fix = g_str_equal(folder, path)
                               ? g_strdup_printf("let %s write there, or name another folder", user)
                               : g_strdup_printf("install -d -m 700 -o %s %s", user, quoted);
    int result = access_from(&(AccessContext){.user = user}, as_folder, W_OK | X_OK);

    if (result == ACCESS_UNKNOWN)
        doctor_say(doctor, FINDING_NOTE, "run doctor as root",
                   "Whether the user %s can write to the %s %s was not checked.", user, what, path);
    else if (result != 0)
        doctor_say(doctor, FINDING_PROBLEM, fix, "The user %s cannot write to the %s %s (%s): %s.",
                   user, what, path, g_strerror(result), consequence);
    else
        doctor_say(doctor, FINDING_OK, NULL, "The user %s can write to the %s %s.", user, what,
                   path);
    return result == 0;
}

static void check_spool(Doctor *doctor, const char *user)
{
    const Config *config = doctor->config;
    g_autofree char *spool = g_build_filename(config->state_dir, "spool", NULL);
    /* A daemon that starts as root makes state_dir before it changes to its user. */
    bool made_by_root = config->user != NULL && access(config->state_dir, F_OK) != 0;
    g_autofree char *folder = nearest_existing(spool);
    struct statvfs disk;

    if (!check_folder(doctor, made_by_root ? "root" : user, "spool", spool,
                      "all mail would be refused for now, with 451") ||
        statvfs(folder, &disk) != 0)
        return;

    uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;
    g_autofree char *minimum = quantity_format(QUANTITY_BYTES, config->spool_min_free);

    if (available < config->spool_min_free)
        doctor_say(doctor, FINDING_PROBLEM, "make room, or lower min_free under [spool]",
                   "The spool's disk has %" G_GUINT64_FORMAT "M free, less than min_free (%s): "
                   "mail would be refused for now, with 451.",
                   available >> 20, minimum);
}

static void check_readable(Doctor *doctor, const char *user, const char *path)
{
    int result = access_from(&(AccessContext){.user = user}, path, R_OK);

    if (result > 0)
        doctor_say(doctor, FINDING_PROBLEM, "give it the file with chown, chgrp or chmod",
                   "The user %s cannot read %s (%s).", user, path, g_strerror(result));
}

static void check_watched(Doctor *doctor, const char *user, const GPtrArray *files)
{
    for (guint i = 0; files != NULL && i < files->len; i++)
        check_readable(doctor, user, watched_path(files->pdata[i]));
}

static void check_lists(Doctor *doctor, const char *user)
{
    const Config *config = doctor->config;
    g_autoptr(GPtrArray) sets = lists_all(config);
    g_autoptr(GPtrArray) warnings = lists_warnings(config);

    check_watched(doctor, user, config->aliases);
    check_watched(doctor, user, config->virtuals);
    for (guint i = 0; i < sets->len; i++)
        check_watched(doctor, user, ((const AddressSet *)sets->pdata[i])->files);
    for (guint i = 0; i < warnings->len; i++)
        doctor_say(doctor, FINDING_WARNING, NULL, "%s.", (const char *)warnings->pdata[i]);
}

static void check_tables(Doctor *doctor, const char *user)
{
    g_auto(GStrv) failures = access_try_tables(user, doctor->config);

    if (failures == NULL)
        doctor_say(doctor, FINDING_NOTE, "run doctor as root",
                   "Whether the user %s can ask Postfix's tables was not checked.", user);
    else if (failures[0] == NULL && doctor->config->postfix_folder != NULL)
        doctor_say(doctor, FINDING_OK, NULL, "The user %s can ask Postfix's tables.", user);
    for (char **failure = failures; failures != NULL && *failure != NULL; failure++) {
        g_autofree char *fix = access_fix_for_table(user, *failure);

        doctor_say(doctor, FINDING_PROBLEM, fix, "Mail would be deferred, since the user %s %s.",
                   user, *failure);
    }
}

static void check_token_key(Doctor *doctor, const char *user)
{
    const Config *config = doctor->config;
    g_autoptr(GError) error = NULL;

    if (access(config->token_key_file, R_OK) != 0)
        return;

    g_autoptr(TokenKey) key = token_key_read(config->token_key_file, &error);

    if (key == NULL)
        doctor_say(doctor, FINDING_PROBLEM, NULL, "The daemon would not start: %s", error->message);
    check_readable(doctor, user, config->token_key_file);
}

static void check_exclusion(Doctor *doctor, const ConfigRule *rule)
{
    if (rule->exclude != NULL && rule->people == NULL && !config_knows_domains(doctor->config) &&
        doctor->config->alias_domains == NULL)
        doctor_say(doctor, FINDING_WARNING,
                   "set local_domains under [milter], or postfix under [expansion]",
                   "The rule %s cannot tell our people from outsiders, and so journals the mail "
                   "of those whom it excludes.",
                   rule->name);
}

static void check_secrets(Doctor *doctor, const char *user, const ConfigDestination *destination)
{
    const char *path = destination->password_file;
    struct stat status;

    if (destination->ca_file != NULL)
        check_readable(doctor, user, destination->ca_file);
    if (path == NULL)
        return;
    check_readable(doctor, user, path);

    g_autofree char *quoted = g_shell_quote(path);
    g_autofree char *fix = g_strdup_printf("chown %s %s && chmod 600 %s", user, quoted, quoted);

    if (stat(path, &status) == 0 && (status.st_mode & S_IROTH) != 0)
        doctor_say(doctor, FINDING_WARNING, fix, "Every user can read the password in %s.", path);
}

static void check_rules(Doctor *doctor, const char *user)
{
    const GPtrArray *rules = doctor->config->rules;
    g_autoptr(GHashTable) probed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    if (rules->len == 0)
        doctor_say(doctor, FINDING_NOTE, NULL, "There is no [journal] rule: nothing is journaled.");
    for (guint i = 0; i < rules->len; i++) {
        const ConfigRule *rule = rules->pdata[i];

        check_exclusion(doctor, rule);
        check_secrets(doctor, user, &rule->destination);
        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            if (to->transport == TRANSPORT_MAILDIR)
                check_folder(doctor, user, "Maildir", to->path,
                             "its records would wait in the spool");
            else if (g_hash_table_add(probed, destination_identity(to)))
                doctor_check_archive(doctor, to);
        }
    }
}

static void check_running(Doctor *doctor)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *status = ctl_request(doctor->config, "status", &error);

    if (status != NULL)
        doctor_say(doctor, FINDING_OK, NULL, "The daemon is running.");
    else if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_ACCES))
        doctor_say(doctor, FINDING_NOTE, "run doctor as root",
                   "Whether the daemon is running was not checked.");
    else
        doctor_say(doctor, FINDING_PROBLEM, "systemctl start mailscribe",
                   "The daemon is not running (%s): the MTA holds back all mail until it is.",
                   error->message);
}

void doctor_check_daemon(Doctor *doctor)
{
    const Config *config = doctor->config;
    g_autofree char *user = access_daemon_user(config);

    if (config->user != NULL && getpwnam(user) == NULL)
        doctor_say(doctor, FINDING_PROBLEM, "create it, or change user under [milter]",
                   "There is no user %s: the daemon would not start.", user);
    if (g_str_has_prefix(config->socket, "inet") && strchr(config->socket, '@') == NULL)
        doctor_say(doctor, FINDING_WARNING, "add @127.0.0.1 to socket",
                   "The socket %s is open on every interface: whoever reaches it can forge "
                   "records.",
                   config->socket);
    check_running(doctor);
    check_spool(doctor, user);
    check_lists(doctor, user);
    check_tables(doctor, user);
    check_token_key(doctor, user);
    check_rules(doctor, user);
}
