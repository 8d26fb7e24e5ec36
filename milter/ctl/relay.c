/* The commands that only pass a request to the daemon and print its reply. */
#include <stdio.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "daemon/client.h"

static int relay(const Config *config, const char *request, int argc, char **argv)
{
    g_autoptr(GError) error = NULL;

    if (!ctl_parse_options(NULL, NULL, &argc, &argv))
        return EX_USAGE;
    g_autofree char *reply = ctl_request(config, request, &error);

    if (reply == NULL)
        return ctl_request_failed(error);
    fputs(reply, stdout);
    return EX_OK;
}

int ctl_metrics(Config *config, int argc, char **argv)
{
    return relay(config, "metrics", argc, argv);
}

int ctl_reload(Config *config, int argc, char **argv)
{
    return relay(config, "reload", argc, argv);
}

int ctl_flush(Config *config, int argc, char **argv)
{
    return relay(config, "flush", argc, argv);
}
