/* A milter that is sent all that ours is sent, and does nothing with it: a peer for benchmarks. */
#include <glib.h>
#include <libmilter/mfapi.h>
#include <stdlib.h>
#include <sys/stat.h>

static sfsistat negotiate(G_GNUC_UNUSED SMFICTX *context, G_GNUC_UNUSED unsigned long offered0,
                          unsigned long offered_protocol, G_GNUC_UNUSED unsigned long offered2,
                          G_GNUC_UNUSED unsigned long offered3, unsigned long *actions,
                          unsigned long *protocol, unsigned long *wanted2, unsigned long *wanted3)
{
    *protocol = offered_protocol &
                (SMFIP_NOHELO | SMFIP_NODATA | SMFIP_NOEOH | SMFIP_NOUNKNOWN | SMFIP_NR_CONN |
                 SMFIP_NR_MAIL | SMFIP_NR_RCPT | SMFIP_NR_HDR | SMFIP_NR_BODY);
    *actions = *wanted2 = *wanted3 = 0;
    return SMFIS_CONTINUE;
}

static sfsistat on_connect(G_GNUC_UNUSED SMFICTX *context, G_GNUC_UNUSED char *host,
                           G_GNUC_UNUSED struct sockaddr *address)
{
    return SMFIS_NOREPLY;
}

static sfsistat on_address(G_GNUC_UNUSED SMFICTX *context, G_GNUC_UNUSED char **arguments)
{
    return SMFIS_NOREPLY;
}

static sfsistat on_header(G_GNUC_UNUSED SMFICTX *context, G_GNUC_UNUSED char *name,
                          G_GNUC_UNUSED char *value)
{
    return SMFIS_NOREPLY;
}

static sfsistat on_body(G_GNUC_UNUSED SMFICTX *context, G_GNUC_UNUSED unsigned char *data,
                        G_GNUC_UNUSED size_t size)
{
    return SMFIS_NOREPLY;
}

int main(int argc, char **argv)
{
    const struct smfiDesc filter = {
        .xxfi_name = (char *)"idle",
        .xxfi_version = SMFI_VERSION,
        .xxfi_negotiate = negotiate,
        .xxfi_connect = on_connect,
        .xxfi_envfrom = on_address,
        .xxfi_envrcpt = on_address,
        .xxfi_header = on_header,
        .xxfi_body = on_body,
    };

    umask(0);
    if (argc != 2 || smfi_setconn(argv[1]) != MI_SUCCESS || smfi_register(filter) != MI_SUCCESS)
        return EXIT_FAILURE;
    return smfi_main() == MI_SUCCESS ? EXIT_SUCCESS : EXIT_FAILURE;
}
