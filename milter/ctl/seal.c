/* mailscribe-ctl seal and key. The first has the next manifests made, and awaits their delivery. */
#include <stdio.h>
#include <string.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/control.h"
#include "evidence/audit.h"
#include "seal/chain.h"
#include "seal/node-key.h"
#include "util/textfile.h"

enum {
    MAX_WAIT_MICROSECONDS = 60 * G_USEC_PER_SEC,
    POLL_MICROSECONDS = 20 * 1000
};

static bool has_failed(const json_t *chain)
{
    return json_is_string(json_object_get(chain, "error"));
}

static bool is_sending(const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);

        if (entries_number(chain, "waiting") > 0 && !has_failed(chain))
            return true;
    }
    return false;
}

/* The status of the chains once each has sent or failed, or time is up. The caller owns it. */
static json_t *await_chains(const Config *config, GError **error)
{
    const int64_t deadline = g_get_monotonic_time() + MAX_WAIT_MICROSECONDS;

    for (;; g_usleep(POLL_MICROSECONDS)) {
        g_autofree char *reply = control_request(config, "status", error);
        json_auto_t *status = reply != NULL ? json_loads(reply, 0, NULL) : NULL;
        json_t *chains = json_object_get(status, "manifests");

        if (!is_sending(chains) || g_get_monotonic_time() > deadline)
            return json_incref(chains);
    }
}

static int report(const json_t *chains)
{
    int status = EX_OK;

    if (json_array_size(chains) == 0)
        terminal_print("No destination gets manifests; see \"manifests\" in mailscribe.conf(5).");
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const char *destination = entries_get(chain, "destination");

        if (entries_number(chain, "waiting") == 0)
            terminal_print("Manifest %" JSON_INTEGER_FORMAT " has reached %s.",
                           entries_number(chain, "delivered"), destination);
        else
            status = terminal_fail(
                EX_TEMPFAIL, "the manifest for %s is made, but waits: %s", destination,
                has_failed(chain) ? entries_get(chain, "error") : "it is being sent");
    }
    return status;
}

/* The node's one open chain in the report, borrowed, or NULL. Its closed ones go into `lines`. */
static const char *adopt_chains(GString *lines, const json_t *chains, const char *node)
{
    const char *open = NULL;
    size_t open_count = 0;

    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const char *word = entries_get(chain, "destination");

        if (strcmp(entries_get(chain, "node"), node) != 0)
            continue;
        if (!json_is_true(json_object_get(chain, "closed"))) {
            open = word;
            open_count++;
            continue;
        }
        g_autofree char *destination = g_uri_unescape_string(word, NULL);
        g_autofree char *line =
            statement_link_line(LINK_CONTINUES, destination != NULL ? destination : word,
                                (uint64_t)entries_number(chain, "last"));

        g_string_append(lines, line);
    }
    return open_count == 1 ? open : NULL;
}

/* Only a record whose signature the audit has checked has a fingerprint there. */
static size_t adopt_records(GString *lines, const json_t *unlisted)
{
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(unlisted); i++) {
        const json_t *record = json_array_get(unlisted, i);

        if (!json_is_string(json_object_get(record, "fingerprint")))
            continue;
        g_string_append_printf(lines, "record %s %s %s\n", entries_get(record, "received"),
                               entries_get(record, "fingerprint"),
                               entries_get(record, "message_id"));
        count++;
    }
    return count;
}

/* Leaves for the next manifest what an audit found in the archive, and in no manifest of ours. */
static int adopt(const Config *config, const char *path)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *text = textfile_read_text(path, &error);
    g_autoptr(GBytes) file = text != NULL ? g_bytes_new_static(text, strlen(text)) : NULL;
    json_auto_t *report = file != NULL ? audit_report_parse(file, &error) : NULL;

    if (report == NULL)
        return terminal_fail(EX_NOINPUT, "%s: %s", path, error->message);
    /* This makes root the daemon's user, who must own the file. */
    g_autoptr(Store) spool = entries_open(config, &error);
    g_autoptr(NodeKey) key = spool != NULL ? node_key_read(config, &error) : NULL;

    if (key == NULL)
        return entries_fail(NULL, error);
    g_autoptr(GString) lines = g_string_new(NULL);
    const char *word = adopt_chains(lines, json_object_get(report, "chains"), key->node);
    g_autofree char *destination = g_uri_unescape_string(word, NULL);
    const size_t count = adopt_records(lines, json_object_get(report, "unlisted"));

    if (destination == NULL)
        return terminal_fail(
            EX_DATAERR,
            "%s must have one open chain of %s; run 'mailscribe-ctl seal', and then "
            "verify one archive",
            path, key->node);
    if (!chain_adopt(config, destination, lines->str, &error))
        return entries_fail(NULL, error);
    terminal_print("The next manifest for %s adopts %zu record%s.", destination, count,
                   count == 1 ? "" : "s");
    return EX_OK;
}

int ctl_seal(Config *config, int argc, char **argv)
{
    g_autofree char *path = NULL;
    const GOptionEntry options[] = {
        {"adopt", 0, 0, G_OPTION_ARG_FILENAME, &path,
         "Also list the unlisted records in this output of verify --json", "REPORT"},
        {0}};
    g_autoptr(GError) error = NULL;

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);
    const int status = path != NULL ? adopt(config, path) : EX_OK;

    if (status != EX_OK)
        return status;
    g_free(control_request(config, "seal", &error));
    if (error != NULL && error->domain == CONTROL_REFUSED)
        return terminal_fail(EX_IOERR, "%s", error->message);
    json_auto_t *chains = error == NULL ? await_chains(config, &error) : NULL;

    return error != NULL ? control_request_failed(error) : report(chains);
}

/* mailscribe-ctl key: prints the public half of the node's signing key, or has it replaced. */

static void print_dns_record(const Config *config, const NodeKey *key)
{
    g_autofree char *selector = mailscribe_key_text(key->key, MAILSCRIBE_KEY_DNS_SELECTOR);
    g_autofree char *record = mailscribe_key_text(key->key, MAILSCRIBE_KEY_DNS_RECORD);

    fprintf(stderr, "The TXT record of %s._domainkey.%s:\n", selector, config->signing_domain);
    puts(record);
}

int ctl_key(Config *config, int argc, char **argv)
{
    gboolean dns = FALSE;
    gboolean rotate = FALSE;
    const GOptionEntry options[] = {
        {"dns", 0, 0, G_OPTION_ARG_NONE, &dns, "Print the TXT record for DKIM verifiers", NULL},
        {"rotate", 0, 0, G_OPTION_ARG_NONE, &rotate, "First have the daemon make a new key", NULL},
        {0}};
    g_autoptr(GError) error = NULL;

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);
    if (rotate)
        g_free(control_request(config, "rotate-key", &error));
    if (error != NULL)
        return control_request_failed(error);
    g_autoptr(NodeKey) key = node_key_read(config, &error);

    if (key == NULL)
        return entries_fail(NULL, error);
    if (dns)
        print_dns_record(config, key);
    else
        fputs(key->verifiers, stdout);
    return EX_OK;
}
