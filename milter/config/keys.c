/* See keys.h. A new key also goes into conf/mailscribe.conf and man/mailscribe.conf.5. */
#include "config/keys.h"

#include <string.h>

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define MAX_SIZE (MIB * MIB * KIB)
#define HOUR 3600
#define WEEK (7 * 24 * HOUR)
#define YEAR (365 * 24 * HOUR)

#define GLOBAL(in, key, kind, field)                                                               \
    .section = (in), .name = (key), .type = VALUE_##kind, .offset = offsetof(Config, field)
#define RULE(key, kind, field)                                                                     \
    .section = JOURNAL_SECTION, .name = (key), .type = VALUE_##kind,                               \
    .offset = offsetof(RuleDraft, field)

enum {
    MAX_COMPARED_BYTES = 40
};

static const char *const tnef_modes[] = {"replace", "add", "off", NULL};
static const char *const dkim_choices[] = {"local", "always", "never", NULL};
static const char *const formats[] = {"msg", "rfc822", "both", NULL};
static const char *const scopes[] = {"all", "internal", "external", NULL};
static const char *const bcc_choices[] = {"all", "covered", NULL};
static const char *const starttls_choices[] = {"auto", "required", "off", NULL};
static const char *const manifests_choices[] = {"auto", "yes", "no", NULL};
static const char *const starts[] = {"receipt", "year_end", NULL};
static const char *const lock_modes[] = {"compliance", "governance", NULL};
static const char *const folder_choices[] = {"none", "daily", "monthly", NULL};
static const char *const compressions[] = {"none", "gzip", NULL};

const Key config_keys[] = {
    {GLOBAL("milter", "socket", SOCKET, socket)},
    {GLOBAL("milter", "socket_mode", MODE, socket_mode), "0660"},
    {GLOBAL("milter", "socket_group", TEXT, socket_group)},
    {GLOBAL("milter", "user", TEXT, user)},
    {GLOBAL("milter", "state_dir", PATH, state_dir), "/var/lib/mailscribe"},
    {GLOBAL("milter", "hostname", HOST, hostname)},
    {GLOBAL("milter", "helo_name", HOST, helo_name)},
    {GLOBAL("milter", "local_domains", DOMAINS, local_domains)},
    {GLOBAL("milter", "internal_clients", NETWORKS, internal_clients), "127.0.0.0/8, ::1"},
    {GLOBAL("milter", "max_concurrent_messages", COUNT, max_concurrent_messages), "500", 1, 100000},
    {GLOBAL("milter", "max_message_size", SIZE, max_message_size), "150M", 1, (KIB * MIB)},
    {GLOBAL("milter", "drain_timeout", DURATION, drain_timeout), "60s", 0, HOUR},
    {GLOBAL("milter", "log_subjects", BOOLEAN, log_subjects), "no"},
    {GLOBAL("milter", "metrics_file", PATH, metrics_file)},
    {GLOBAL("milter", "token_key_file", PATH, token_key_file)},

    {GLOBAL("workers", "count", COUNT, workers), NULL, 1, 256},
    {GLOBAL("workers", "timeout", DURATION, worker_timeout), "30s", 1, HOUR},
    {GLOBAL("workers", "memory", SIZE, worker_memory), "2G", MIB, MAX_SIZE},
    {GLOBAL("workers", "jobs", COUNT, worker_jobs), "1000", 1, 1000000000},

    {GLOBAL("spool", "max_size", SIZE, spool_max_size), "10G", 1, MAX_SIZE},
    {GLOBAL("spool", "min_free", SIZE, spool_min_free), "256M", 0, MAX_SIZE},
    {GLOBAL("spool", "retry_min", DURATION, retry_min), "30s", 1, WEEK},
    {GLOBAL("spool", "retry_max", DURATION, retry_max), "15m", 1, WEEK},

    {GLOBAL("tnef", "mode", CHOICE, tnef_mode), "replace", .choices = tnef_modes},
    /* 100K below Postfix's default message_size_limit, which also counts the envelope. */
    {GLOBAL("tnef", "max_size", SIZE, max_converted_size), "9900K", 1, MAX_SIZE},
    {GLOBAL("tnef", "dkim_signed", CHOICE, dkim_signed), "local", .choices = dkim_choices},
    {GLOBAL("tnef", "exempt_senders", PEOPLE, exempt_senders)},
    {GLOBAL("tnef", "exempt_recipients", PEOPLE, exempt_recipients)},
    {GLOBAL("tnef", "blocked_types", WORDS, blocked_types)},
    {GLOBAL("tnef", "rspamd", HTTP_URL, rspamd_url)},
    /* Longer than the five days for which Postfix keeps mail in its queue. */
    {GLOBAL("tnef", "keep_originals", DURATION, originals_lifetime), "7d", 1, YEAR},
    {GLOBAL("tnef", "originals_max_size", SIZE, originals_max_size), "2G", 1, MAX_SIZE},

    {GLOBAL("expansion", "postfix", PATH, postfix_folder)},
    {GLOBAL("expansion", "aliases", ALIAS_FILES, aliases)},
    {GLOBAL("expansion", "virtual", VIRTUAL_FILES, virtuals)},
    {GLOBAL("expansion", "alias_domains", DOMAINS, alias_domains)},
    {GLOBAL("expansion", "origin", HOST, origin)},
    {GLOBAL("expansion", "recipient_delimiter", DELIMITERS, recipient_delimiter), "+"},
    {GLOBAL("expansion", "trust_orcpt", BOOLEAN, trust_orcpt), "no"},

    {GLOBAL("evidence", "sign", BOOLEAN, sign), "yes"},
    {GLOBAL("evidence", "signing_domain", HOST, signing_domain), "mailscribe.invalid"},
    {GLOBAL("evidence", "seal_interval", DURATION, seal_interval), "5m", 1, HOUR},
    {GLOBAL("evidence", "timestamp_url", HTTP_URL, timestamp_url)},

    {RULE("deliver", URL, rule.destination.url)},
    {RULE("address", ADDRESS, rule.destination.address)},
    {RULE("format", CHOICE, rule.format), .choices = formats},
    {RULE("scope", CHOICE, rule.scope), "all", .choices = scopes},
    {RULE("people", PEOPLE, rule.people)},
    {RULE("exclude", PEOPLE, rule.exclude)},
    {RULE("bcc", CHOICE, rule.bcc), "all", .choices = bcc_choices},
    {RULE("legal_hold", PEOPLE, rule.legal_hold)},
    {RULE("manifests", CHOICE, rule.destination.manifests), "auto", .choices = manifests_choices},
    {RULE("label", TEXT, rule.label)},
    {RULE("from", MAILBOX, rule.from)},
    {RULE("envelope_sender", ADDRESS, rule.destination.envelope_sender)},
    {RULE("starttls", CHOICE, rule.destination.starttls), "auto", .choices = starttls_choices},
    {RULE("ca_file", PATH, rule.destination.ca_file)},
    {RULE("username", TEXT, rule.destination.username)},
    {RULE("password_file", PATH, rule.destination.password_file)},
    {RULE("connections", COUNT, rule.destination.connections), "4", 1, 64},
    {RULE("timeout", DURATION, rule.destination.timeout), "2m", 1, HOUR},
    {RULE("name_server", TEXT, rule.destination.name_server)},
    {RULE("endpoint", TEXT, rule.destination.endpoint)},
    {RULE("region", HOST, rule.destination.region), "us-east-1"},
    {RULE("retain", RETENTION, rule.destination.retention)},
    {RULE("retain_from", CHOICE, rule.destination.retention.from), "receipt", .choices = starts},
    {RULE("group", GROUP, rule.destination.group)},
    {RULE("lock", CHOICE, rule.destination.lock), "compliance", .choices = lock_modes},
    {RULE("folders", CHOICE, rule.destination.folders), "none", .choices = folder_choices},
    {RULE("compress", CHOICE, rule.destination.compress), "none", .choices = compressions},
    {RULE("alternate", URL, alternate.url)},
    {RULE("alternate_address", ADDRESS, alternate.address)},
    {0},
};

const Key *keys_find(const char *section, const char *name)
{
    for (const Key *key = config_keys; key->name != NULL; key++)
        if (g_str_equal(key->section, section) && g_str_equal(key->name, name))
            return key;
    return NULL;
}

/* The number of insertions, deletions, changes and swaps of neighbours between two words. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t rows = strnlen(a, MAX_COMPARED_BYTES);
    size_t columns = strnlen(b, MAX_COMPARED_BYTES);
    size_t cost[MAX_COMPARED_BYTES + 1][MAX_COMPARED_BYTES + 1] = {{0}};

    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;

            best = MIN(best, cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

/* Ranks a suggestion: typing errors come first, then substrings. SIZE_MAX if it is neither. */
static size_t unlikeness(const char *typed, const char *known)
{
    size_t distance = edit_distance(typed, known);

    if (distance <= MAX(strlen(known) / 3, 1))
        return distance;
    if (strlen(typed) >= 3 && (strstr(known, typed) != NULL || strstr(typed, known) != NULL))
        return MAX_COMPARED_BYTES + distance;
    return SIZE_MAX;
}

const char *keys_nearest_section(const char *name)
{
    const char *nearest = NULL;
    size_t best = SIZE_MAX;

    for (const Key *key = config_keys; key->name != NULL; key++) {
        size_t score = unlikeness(name, key->section);

        if (score < best) {
            best = score;
            nearest = key->section;
        }
    }
    return nearest;
}

const Key *keys_nearest(const char *section, const char *name)
{
    const Key *nearest = NULL;
    size_t best = SIZE_MAX;

    for (const Key *key = config_keys; key->name != NULL; key++) {
        size_t score = unlikeness(name, key->name);

        if (score == SIZE_MAX)
            continue;
        if (g_strcmp0(key->section, section) != 0)
            score += score < MAX_COMPARED_BYTES ? 2 : MAX_COMPARED_BYTES;
        if (score < best) {
            best = score;
            nearest = key;
        }
    }
    return nearest;
}
