/* mailscribe-ctl seal: has the next manifests made now, and waits until they are delivered. */
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/entries.h"
#include "daemon/client.h"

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
        g_autofree char *reply = ctl_request(config, "status", error);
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
        ctl_print("No destination gets manifests; see \"manifests\" in mailscribe.conf(5).");
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const char *destination = entries_get(chain, "destination");

        if (entries_number(chain, "waiting") == 0)
            ctl_print("Manifest %" JSON_INTEGER_FORMAT " has reached %s.",
                      entries_number(chain, "delivered"), destination);
        else
            status =
                ctl_fail(EX_TEMPFAIL, "the manifest for %s is made, but waits: %s", destination,
                         has_failed(chain) ? entries_get(chain, "error") : "it is being sent");
    }
    return status;
}

int ctl_seal(Config *config, int argc, char **argv)
{
    g_autoptr(GError) error = NULL;

    if (!ctl_parse_options(NULL, NULL, &argc, &argv))
        return EX_USAGE;
    g_free(ctl_request(config, "seal", &error));
    if (error != NULL && error->domain == CTL_REFUSED)
        return ctl_fail(EX_IOERR, "%s", error->message);
    json_auto_t *chains = error == NULL ? await_chains(config, &error) : NULL;

    return error != NULL ? ctl_request_failed(error) : report(chains);
}
