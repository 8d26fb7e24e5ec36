/* Our side of the milter protocol. See private.h. */
#include <netdb.h>
#include <netinet/in.h>
#include <stdatomic.h>

#include "daemon/private.h"
#include "util/log.h"

#define ACTIONS (SMFIF_ADDHDRS | SMFIF_CHGHDRS | SMFIF_CHGBODY)
#define UNWANTED_STEPS (SMFIP_NODATA | SMFIP_NOEOH | SMFIP_NOUNKNOWN)
#define UNANSWERED_STEPS                                                                           \
    (SMFIP_NR_CONN | SMFIP_NR_HELO | SMFIP_NR_MAIL | SMFIP_NR_RCPT | SMFIP_NR_HDR | SMFIP_NR_BODY)

typedef struct {
    Mta mta;
    unsigned long protocol; /* the SMFIP_ flags in force */
    bool known_mta;         /* Postfix or Sendmail */
    char *client_address;
    char *helo;
    Transaction *transaction;
} Connection;

static Service *the_service;
static bool over_tcp;
/*
 * Leaving steps unanswered saves round trips. Over TCP it spares Sendmail a delayed acknowledgement
 * for each step, but costs Postfix one for each message. The MTA names itself only after the
 * negotiation, so the last connection stands for the next; a wrong guess costs nothing but time.
 */
static atomic_bool last_was_sendmail;

static Connection *connection_of(SMFICTX *context)
{
    Connection *connection = smfi_getpriv(context);

    if (connection == NULL) {
        connection = g_new0(Connection, 1);
        connection->mta.context = context;
        smfi_setpriv(context, connection);
    }
    return connection;
}

static sfsistat go_on(const Connection *connection, unsigned long step)
{
    return (connection->protocol & step) != 0 ? SMFIS_NOREPLY : SMFIS_CONTINUE;
}

/* We name the macros that we read, so that no setting of the MTA can keep them from us. */
static bool ask_for_macros(SMFICTX *context)
{
    static const char at_mail[] = "i {auth_authen} {mail_addr} {client_name} {daemon_port}";

    return smfi_setsymlist(context, SMFIM_ENVFROM, (char *)at_mail) == MI_SUCCESS &&
           smfi_setsymlist(context, SMFIM_ENVRCPT, (char *)"{rcpt_addr}") == MI_SUCCESS;
}

static sfsistat on_negotiate(SMFICTX *context, unsigned long offered_actions,
                             unsigned long offered_protocol, G_GNUC_UNUSED unsigned long offered2,
                             G_GNUC_UNUSED unsigned long offered3, unsigned long *actions,
                             unsigned long *protocol, unsigned long *wanted2,
                             unsigned long *wanted3)
{
    Connection *connection = connection_of(context);
    unsigned long wanted = UNWANTED_STEPS | SMFIP_HDR_LEADSPC;

    if ((offered_actions & ACTIONS) != ACTIONS) {
        log_error("refusing an MTA that does not let a milter %s; use Postfix or Sendmail",
                  (offered_actions & SMFIF_CHGBODY) == 0 ? "replace the body" : "change headers");
        return SMFIS_REJECT;
    }
    if (!over_tcp || last_was_sendmail)
        wanted |= UNANSWERED_STEPS;
    connection->protocol = wanted & offered_protocol;
    connection->mta.exact_headers = (connection->protocol & SMFIP_HDR_LEADSPC) != 0;
    *protocol = connection->protocol;
    *actions = ACTIONS;
    if ((offered_actions & SMFIF_SETSYMLIST) != 0 && ask_for_macros(context))
        *actions |= SMFIF_SETSYMLIST;
    *wanted2 = *wanted3 = 0;
    return SMFIS_CONTINUE;
}

/* NULL for what is not an IP address. The caller frees the result. */
static char *address_text(const struct sockaddr *address)
{
    char text[NI_MAXHOST];

    if (address == NULL || (address->sa_family != AF_INET && address->sa_family != AF_INET6))
        return NULL;
    const socklen_t size =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);

    if (getnameinfo(address, size, text, sizeof text, NULL, 0, NI_NUMERICHOST) != 0)
        return NULL;
    return g_strdup(text);
}

static sfsistat on_connect(SMFICTX *context, G_GNUC_UNUSED char *host, struct sockaddr *address)
{
    Connection *connection = connection_of(context);
    /* By default Postfix sends its name and version in this macro, and Sendmail nothing. */
    const char *version = mta_macro(&connection->mta, "v");

    last_was_sendmail = version == NULL || g_ascii_isdigit(*version);
    connection->known_mta = version != NULL || mta_macro(&connection->mta, "_") != NULL;
    g_free(connection->client_address);
    connection->client_address = address_text(address);
    return go_on(connection, SMFIP_NR_CONN);
}

static sfsistat on_helo(SMFICTX *context, char *name)
{
    Connection *connection = connection_of(context);

    g_free(connection->helo);
    connection->helo = g_strdup(name);
    return go_on(connection, SMFIP_NR_HELO);
}

/* Postfix may abort twice, and neither MTA aborts after the end of a message. */
static sfsistat on_abort(SMFICTX *context)
{
    g_clear_pointer(&connection_of(context)->transaction, transaction_free);
    return SMFIS_CONTINUE;
}

static sfsistat on_end_of_message(SMFICTX *context)
{
    Connection *connection = connection_of(context);

    if (connection->transaction == NULL) {
        log_error("deferring a message for which the MTA has named no sender");
        return SMFIS_TEMPFAIL;
    }
    const sfsistat answer = finish_message(&connection->mta, connection->transaction);

    on_abort(context);
    return answer;
}

static sfsistat on_mail(SMFICTX *context, char **arguments)
{
    Connection *connection = connection_of(context);
    const PolicyInput mail = {.sender = arguments[0],
                              .mail_addr = mta_macro(&connection->mta, "{mail_addr}"),
                              .login = mta_macro(&connection->mta, "{auth_authen}"),
                              .client_address = connection->client_address};

    on_abort(context);
    connection->transaction = transaction_new(the_service, &mail);
    connection->transaction->known_mta = connection->known_mta;
    connection->transaction->helo = g_strdup(connection->helo);
    connection->transaction->client_name = g_strdup(mta_macro(&connection->mta, "{client_name}"));
    connection->transaction->server_port = g_strdup(mta_macro(&connection->mta, "{daemon_port}"));
    /* A message that is turned away hears of it at the first step that has an answer. */
    if (!connection->transaction->admitted && (connection->protocol & SMFIP_NR_MAIL) == 0)
        return on_end_of_message(context);
    return go_on(connection, SMFIP_NR_MAIL);
}

static sfsistat on_recipient(SMFICTX *context, char **arguments)
{
    const Connection *connection = connection_of(context);

    if (connection->transaction != NULL && arguments[0] != NULL)
        transaction_add_recipient(connection->transaction, arguments,
                                  mta_macro(&connection->mta, "{rcpt_addr}"));
    return go_on(connection, SMFIP_NR_RCPT);
}

static sfsistat on_header(SMFICTX *context, char *name, char *value)
{
    const Connection *connection = connection_of(context);

    if (connection->transaction != NULL)
        transaction_add_header(connection->transaction, name,
                               connection->mta.exact_headers ? ":" : ": ", value);
    return go_on(connection, SMFIP_NR_HDR);
}

static sfsistat on_body(SMFICTX *context, unsigned char *data, size_t size)
{
    const Connection *connection = connection_of(context);

    if (connection->transaction != NULL)
        transaction_add_body(connection->transaction, data, size);
    return go_on(connection, SMFIP_NR_BODY);
}

static sfsistat on_close(SMFICTX *context)
{
    Connection *connection = connection_of(context);

    on_abort(context);
    smfi_setpriv(context, NULL);
    g_free(connection->client_address);
    g_free(connection->helo);
    g_free(connection);
    return SMFIS_CONTINUE;
}

bool callbacks_register(Service *service)
{
    const struct smfiDesc filter = {
        .xxfi_name = (char *)"mailscribe",
        .xxfi_version = SMFI_VERSION,
        .xxfi_flags = ACTIONS,
        .xxfi_negotiate = on_negotiate,
        .xxfi_connect = on_connect,
        .xxfi_helo = on_helo,
        .xxfi_envfrom = on_mail,
        .xxfi_envrcpt = on_recipient,
        .xxfi_header = on_header,
        .xxfi_body = on_body,
        .xxfi_eom = on_end_of_message,
        .xxfi_abort = on_abort,
        .xxfi_close = on_close,
    };

    the_service = service;
    return smfi_register(filter) == MI_SUCCESS;
}

void callbacks_expect_tcp(void)
{
    over_tcp = true;
}
