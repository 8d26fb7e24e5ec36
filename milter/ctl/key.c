/* mailscribe-ctl key: prints the public half of the node's signing key, or has it replaced. */
#include <stdio.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/client.h"
#include "seal/node-key.h"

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

    if (!ctl_parse_options(options, NULL, &argc, &argv))
        return EX_USAGE;
    if (rotate)
        g_free(ctl_request(config, "rotate-key", &error));
    if (error != NULL)
        return ctl_request_failed(error);
    g_autoptr(NodeKey) key = node_key_read(config, &error);

    if (key == NULL)
        return entries_fail(NULL, error);
    if (dns)
        print_dns_record(config, key);
    else
        fputs(key->verifiers, stdout);
    return EX_OK;
}
