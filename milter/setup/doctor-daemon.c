/* The checks of doctor for the daemon, its files, its rules and its archives. */
#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "config/destination.h"
#include "daemon/control.h"
#include "daemon/health.h"
#include "filter/filter.h"
#include "policy/people.h"
#include "policy/token.h"
#include "retention/custody.h"
#include "setup/access.h"
#include "setup/doctor.h"
#include "transport/s3.h"
#include "transport/smtp.h"
#include "util/quantity.h"
#include "util/utc.h"

/* The checks of doctor for an archive on the network. None of them stores anything there. */

enum {
    PROBE_SECONDS = 15
};

static const int never_abandon = 0;

/* Each server is tried alone, so that a dead backup shows before it is needed. */
static void check_server(Doctor *doctor, const ConfigDestination *server)
{
    SmtpClient client = {.abandon = &never_abandon};
    g_autoptr(GString) detail = g_string_new(NULL);
    const Outgoing envelope = {.destination = server,
                               .sender =
                                   server->envelope_sender != NULL ? server->envelope_sender : "",
                               .address = server->address,
                               .helo_name = doctor->config->helo_name};
    const SendResult result = smtp_send(&client, &envelope, detail);

    smtp_disconnect(&client);
    if (result == SEND_DELIVERED)
        doctor_say(doctor, SEVERITY_OK, NULL, "The archive %s takes mail for %s.", server->url,
                   server->address);
    else if (client.answered)
        doctor_say(doctor, SEVERITY_PROBLEM, "check address, envelope_sender and helo_name",
                   "The archive %s refuses mail for %s (%s): its records would stay in the spool.",
                   server->url, server->address, detail->str);
    else
        doctor_say(doctor, SEVERITY_PROBLEM,
                   "see that it runs, and check deliver, starttls, ca_file and the login",
                   "The archive %s does not answer as it should (%s): its records would wait in "
                   "the spool.",
                   server->url, detail->str);
}

static void check_servers(Doctor *doctor, const ConfigDestination *destination)
{
    for (guint i = 0; i < destination->locations->len; i++) {
        Location *location = destination->locations->pdata[i];
        g_autofree char *url = location_url(location);
        g_autoptr(GPtrArray) alone = g_ptr_array_new();
        ConfigDestination server = *destination;

        g_ptr_array_add(alone, location);
        server.url = url;
        server.locations = alone;
        server.transport = location->transport;
        check_server(doctor, &server);
    }
}

/* False if the bucket cannot lock. */
static bool check_lock(Doctor *doctor, S3Client *client, const ConfigDestination *bucket)
{
    g_autoptr(GString) detail = g_string_new(NULL);
    SendResult failure;
    const BucketLock lock = s3_ask_lock(client, bucket, &failure, detail);

    if (lock == BUCKET_LOCKS)
        doctor_say(doctor, SEVERITY_OK, NULL, "The bucket of %s can lock objects.", bucket->url);
    else if (lock == BUCKET_CANNOT_LOCK)
        doctor_say(doctor, SEVERITY_PROBLEM, "use a bucket with Object Lock, or remove retain",
                   "The bucket of %s cannot lock objects: its records would wait in the spool.",
                   bucket->url);
    else
        doctor_say(doctor, SEVERITY_WARNING, "allow the keys s3:GetBucketObjectLockConfiguration",
                   "Whether the bucket of %s can lock objects is not known (%s).", bucket->url,
                   detail->str);
    return lock != BUCKET_CANNOT_LOCK;
}

static void check_put(Doctor *doctor, S3Client *client, const ConfigDestination *bucket)
{
    g_autoptr(Rope) content = rope_new();
    g_autoptr(GString) detail = g_string_new(NULL);
    const Outgoing probe = {.destination = bucket,
                            .hostname = doctor->config->hostname,
                            .id = "doctor",
                            .time = utc_now(),
                            .content = content};

    rope_printf(content, "Subject: A test by mailscribe-ctl doctor\r\n\r\n");
    const bool allowed = s3_probe_put(client, &probe, detail) == SEND_DELIVERED;

    if (allowed && detail->len == 0)
        doctor_say(doctor, SEVERITY_OK, NULL, "The keys may store records in %s.", bucket->url);
    else if (allowed)
        doctor_say(
            doctor, SEVERITY_WARNING, "delete that object",
            "The server of %s ignores Content-MD5: it would not notice a damaged upload, and "
            "it has stored this test as %s.",
            bucket->url, detail->str);
    else
        doctor_say(doctor, SEVERITY_PROBLEM,
                   retention_is_set(&bucket->retention)
                       ? "allow the keys s3:PutObject and s3:PutObjectRetention"
                       : "allow the keys s3:PutObject",
                   "The archive %s refuses to store records (%s): they would wait in the spool.",
                   bucket->url, detail->str);
}

static void check_bucket(Doctor *doctor, const ConfigDestination *bucket)
{
    S3Client client = {.abandon = &never_abandon};
    g_auto(S3Listing) listing = {.prefix = s3_key(bucket, S3_MANIFESTS)};
    g_autoptr(GString) detail = g_string_new(NULL);
    SendResult failure;
    g_autoptr(GPtrArray) page = s3_list_page(&client, bucket, &listing, &failure, detail);
    const bool keys_known = page != NULL || strstr(detail->str, "AccessDenied") != NULL;

    if (page != NULL)
        doctor_say(doctor, SEVERITY_OK, NULL, "The archive %s accepts the keys.", bucket->url);
    else if (keys_known)
        doctor_say(doctor, SEVERITY_WARNING,
                   "allow the keys s3:ListBucket and s3:ListBucketVersions",
                   "The keys may not list %s, so fetch would fail.", bucket->url);
    else
        doctor_say(doctor, SEVERITY_PROBLEM,
                   "see that the bucket exists, and check endpoint, region, ca_file and the keys",
                   "The archive %s does not answer as it should (%s): its records would wait in "
                   "the spool.",
                   bucket->url, detail->str);
    bool usable = keys_known;

    if (usable && retention_is_set(&bucket->retention))
        usable = check_lock(doctor, &client, bucket);
    if (usable)
        check_put(doctor, &client, bucket);
    s3_disconnect(&client);
}

void doctor_check_archive(Doctor *doctor, const ConfigDestination *destination)
{
    ConfigDestination impatient = *destination;

    impatient.timeout = MIN(impatient.timeout, PROBE_SECONDS);
    if (impatient.transport == TRANSPORT_S3)
        check_bucket(doctor, &impatient);
    else
        check_servers(doctor, &impatient);
}

/* The checks of doctor for the daemon, its files and its rules. */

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
        doctor_say(doctor, SEVERITY_UNCHECKED, "run this as root",
                   "Whether the user %s can write to the %s %s was not checked.", user, what, path);
    else if (result != 0)
        doctor_say(doctor, SEVERITY_PROBLEM, fix, "The user %s cannot write to the %s %s (%s): %s.",
                   user, what, path, g_strerror(result), consequence);
    else
        doctor_say(doctor, SEVERITY_OK, NULL, "The user %s can write to the %s %s.", user, what,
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
        doctor_say(doctor, SEVERITY_PROBLEM, "make room, or lower min_free under [spool]",
                   "The spool's disk has %" G_GUINT64_FORMAT "M free, less than min_free (%s): "
                   "mail would be refused for now, with 451.",
                   available >> 20, minimum);
}

static void check_readable(Doctor *doctor, const char *user, const char *path)
{
    int result = access_from(&(AccessContext){.user = user}, path, R_OK);

    if (result > 0)
        doctor_say(doctor, SEVERITY_PROBLEM, "give it the file with chown, chgrp or chmod",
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
    g_autoptr(GPtrArray) sets = people_all_sets(config);
    g_autoptr(GPtrArray) warnings = people_warnings(config);

    check_watched(doctor, user, config->aliases);
    check_watched(doctor, user, config->virtuals);
    for (guint i = 0; i < sets->len; i++)
        check_watched(doctor, user, ((const AddressSet *)sets->pdata[i])->files);
    for (guint i = 0; i < warnings->len; i++)
        doctor_say(doctor, SEVERITY_WARNING, NULL, "%s.", (const char *)warnings->pdata[i]);
}

/* False if the user cannot ask them. */
static bool check_tables(Doctor *doctor, const char *user)
{
    g_auto(GStrv) failures = access_try_tables(user, doctor->config);

    if (failures == NULL)
        doctor_say(doctor, SEVERITY_UNCHECKED, "run this as root",
                   "Whether the user %s can ask Postfix's tables was not checked.", user);
    for (char **failure = failures; failures != NULL && *failure != NULL; failure++) {
        g_autofree char *fix = access_fix_for_table(user, *failure);

        doctor_say(doctor, SEVERITY_PROBLEM, fix, "Mail would be deferred, since the user %s %s.",
                   user, *failure);
    }
    return failures == NULL || failures[0] == NULL;
}

void doctor_check_daemons_tables(Doctor *doctor)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *failure = control_request(doctor->config, "try-tables", &error);

    if (failure == NULL)
        doctor_say(doctor, SEVERITY_UNCHECKED, "restart the daemon",
                   "Whether the daemon can ask Postfix's tables was not checked (%s).",
                   error->message);
    else if (failure[0] != '\0')
        doctor_say(doctor, SEVERITY_PROBLEM,
                   "restart the daemon if its groups have changed; its unit hides /home, /root and "
                   "/tmp from it",
                   "Mail would be deferred, since the running daemon %s.", failure);
    else if (doctor->config->postfix_folder != NULL)
        doctor_say(doctor, SEVERITY_OK, NULL, "The daemon can ask Postfix's tables.");
}

/* Mail that a filter cannot judge passes as it came. */
static void check_filters(Doctor *doctor, const char *user)
{
    const Config *config = doctor->config;
    g_auto(GStrv) failures =
        config->postfix_folder != NULL ? access_try_header_checks(user, config) : NULL;
    g_autoptr(GError) error = NULL;

    if (failures != NULL && failures[0] != NULL) {
        g_autofree char *fix = access_fix_for_table(user, failures[0]);

        doctor_say(doctor, SEVERITY_PROBLEM, fix,
                   "No winmail.dat is converted, since the user %s cannot ask Postfix's header "
                   "checks (%s).",
                   user, failures[0]);
    }
    if (config->rspamd_url == NULL)
        return;
    if (rspamd_probe(config->rspamd_url, &error))
        doctor_say(doctor, SEVERITY_OK, NULL, "Rspamd judges converted content at %s.",
                   config->rspamd_url);
    else
        doctor_say(doctor, SEVERITY_PROBLEM, "see that it runs, and check rspamd under [tnef]",
                   "No winmail.dat is converted, since Rspamd does not answer (%s).",
                   error->message);
}

static void check_hold(Doctor *doctor, const ConfigRule *rule)
{
    g_autoptr(GError) error = NULL;
    uint64_t held = 0;
    uint64_t read = 0;
    bool complete = false;
    g_autoptr(GPtrArray) unused = hold_count(doctor->config, rule, &held, &read, &complete, &error);

    if (unused == NULL) {
        doctor_say(doctor, SEVERITY_PROBLEM, NULL, "prune and erase would refuse the rule %s: %s.",
                   rule->name, error->message);
        return;
    }
    doctor_say(doctor, SEVERITY_OK, NULL,
               "The legal_hold of the rule %s covers %" G_GUINT64_FORMAT " of %s%" G_GUINT64_FORMAT
               " records.",
               rule->name, held, complete ? "" : "the first ", read);
    for (guint i = 0; i < unused->len; i++)
        doctor_say(doctor, SEVERITY_WARNING, "check its spelling",
                   "%s in the legal_hold of the rule %s covers no record.",
                   (const char *)unused->pdata[i], rule->name);
}

static void check_token_key(Doctor *doctor, const char *user)
{
    const Config *config = doctor->config;
    g_autoptr(GError) error = NULL;

    if (access(config->token_key_file, R_OK) != 0)
        return;

    g_autoptr(TokenKey) key = token_key_read(config->token_key_file, &error);

    if (key == NULL)
        doctor_say(doctor, SEVERITY_PROBLEM, NULL, "The daemon would not start: %s",
                   error->message);
    check_readable(doctor, user, config->token_key_file);
}

static void check_exclusion(Doctor *doctor, const ConfigRule *rule)
{
    if (rule->exclude != NULL && rule->people == NULL && !config_knows_domains(doctor->config) &&
        doctor->config->alias_domains == NULL)
        doctor_say(doctor, SEVERITY_WARNING,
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
        doctor_say(doctor, SEVERITY_WARNING, fix, "Every user can read the password in %s.", path);
}

static bool is_among_problems(const json_t *status, const char *text)
{
    const json_t *problems = json_object_get(status, "problems");

    for (size_t i = 0; i < json_array_size(problems); i++)
        if (strstr(json_string_value(json_array_get(problems, i)), text) != NULL)
            return true;
    return false;
}

/* What the daemon says of a Maildir counts: its sandbox may deny what its user could do. */
static void check_maildir(Doctor *doctor, const char *user, const char *path, const json_t *status)
{
    g_autofree char *folder = nearest_existing(path);

    if (!is_among_problems(status, path) ||
        access_from(&(AccessContext){.user = user}, folder, W_OK | X_OK) != 0)
        check_folder(doctor, user, "Maildir", path, "its records would wait in the spool");
}

static void check_rules(Doctor *doctor, const char *user, const json_t *status)
{
    const GPtrArray *rules = doctor->config->rules;
    g_autoptr(GHashTable) probed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    if (rules->len == 0)
        doctor_say(doctor, SEVERITY_NOTE, NULL,
                   "There is no [journal] rule: nothing is journaled.");
    for (guint i = 0; i < rules->len; i++) {
        const ConfigRule *rule = rules->pdata[i];

        check_exclusion(doctor, rule);
        if (rule->legal_hold != NULL)
            check_hold(doctor, rule);
        check_secrets(doctor, user, &rule->destination);
        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            if (to->transport == TRANSPORT_MAILDIR)
                check_maildir(doctor, user, to->path, status);
            else if (g_hash_table_add(probed, destination_identity(to)))
                doctor_check_archive(doctor, to);
        }
    }
}

static void repeat_status(Doctor *doctor, const json_t *status)
{
    const json_t *problems = json_object_get(status, "problems");
    const json_t *destinations = json_object_get(status, "destinations");
    const bool records_wait = health_number(json_object_get(status, "spool"), "deferred") > 0;

    for (size_t i = 0; i < json_array_size(problems); i++) {
        const char *line = json_string_value(json_array_get(problems, i));
        const bool read_only = strstr(line, g_strerror(EROFS)) != NULL;

        doctor_say(
            doctor, SEVERITY_PROBLEM,
            read_only
                ? "add it to ReadWritePaths with systemctl edit mailscribe, and restart the daemon"
                : NULL,
            "The daemon reports that %s.", line);
    }
    for (size_t i = 0; i < json_array_size(destinations); i++) {
        const json_t *destination = json_array_get(destinations, i);
        const char *url = health_text(destination, "url");
        const char *reason = health_text(destination, "paused");

        if (reason[0] != '\0' && !is_among_problems(status, reason))
            doctor_say(
                doctor, SEVERITY_PROBLEM, "once it is mended, mailscribe-ctl flush tries at once",
                "The daemon has paused %s (%s): its records wait in the spool.", url, reason);
        else if (reason[0] == '\0' && records_wait && health_number(destination, "deferred") > 0)
            doctor_say(doctor, SEVERITY_WARNING,
                       "mailscribe-ctl queue lists them, and the log says why",
                       "%s has deferred records, and some still wait in the spool.", url);
    }
}

/* The daemon's status, which the caller owns, or NULL. */
static json_t *check_running(Doctor *doctor)
{
    g_autoptr(GError) error = NULL;
    json_t *status = health_ask(doctor->config, HEALTH_MAX_AGE, &error);

    if (status != NULL)
        doctor_say(doctor, SEVERITY_OK, NULL, "The daemon is running.");
    else if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_ACCES))
        doctor_say(doctor, SEVERITY_UNCHECKED, "run this as root",
                   "Whether the daemon is running was not checked.");
    else
        doctor_say(doctor, SEVERITY_PROBLEM, "systemctl start mailscribe",
                   "The daemon is not running (%s): the MTA holds back all mail until it is.",
                   error->message);
    return status;
}

bool doctor_check_intake(Doctor *doctor)
{
    g_autofree char *user = access_daemon_user(doctor->config);

    if (doctor->config->user != NULL && getpwnam(user) == NULL)
        doctor_say(doctor, SEVERITY_PROBLEM, "create it, or change user under [milter]",
                   "There is no user %s: the daemon would not start.", user);
    check_spool(doctor, user);
    check_lists(doctor, user);
    check_token_key(doctor, user);
    return check_tables(doctor, user);
}

void doctor_check_daemon(Doctor *doctor)
{
    const Config *config = doctor->config;
    g_autofree char *user = access_daemon_user(config);
    json_auto_t *status = check_running(doctor);

    repeat_status(doctor, status);
    if (g_str_has_prefix(config->socket, "inet") && strchr(config->socket, '@') == NULL)
        doctor_say(doctor, SEVERITY_WARNING, "add @127.0.0.1 to socket",
                   "The socket %s is open on every interface: whoever reaches it can forge "
                   "records.",
                   config->socket);

    const bool tables_answer = doctor_check_intake(doctor);

    if (tables_answer && status != NULL)
        doctor_check_daemons_tables(doctor);
    if (config->tnef_mode != TNEF_MODE_OFF)
        check_filters(doctor, user);
    check_rules(doctor, user, status);
}
