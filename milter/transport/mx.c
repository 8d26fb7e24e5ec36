/* See mx.h. */
#include "transport/mx.h"

#include <string.h>

#include "transport/dns.h"

enum {
    /* These bound the time that one delivery can take, whatever the DNS says. */
    MAX_MX_HOSTS = 5,
    MAX_ADDRESSES_OF_A_TYPE = 2
};

typedef struct {
    const Location *domain;
    const char *name_server;
    const int *abandon;
    GPtrArray *servers; /* of Location */
    bool dns_failed;
} Search;

static void shuffle(GPtrArray *records)
{
    for (guint left = records->len; left > 1; left--) {
        const guint chosen = (guint)g_random_int_range(0, (gint32)left);
        void *record = records->pdata[chosen];

        records->pdata[chosen] = records->pdata[left - 1];
        records->pdata[left - 1] = record;
    }
}

static int by_preference(const void *a, const void *b)
{
    return (*(const DnsRecord *const *)a)->preference - (*(const DnsRecord *const *)b)->preference;
}

static void add_addresses(Search *search, const char *host)
{
    static const ns_type types[] = {ns_t_a, ns_t_aaaa};

    /* The name goes into a URL. */
    if (host[0] == '\0' ||
        host[strspn(host, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS ".-_")] != '\0')
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(types); i++) {
        g_autoptr(GPtrArray) records = g_ptr_array_new_with_free_func(g_free);

        if (dns_query(host, types[i], search->name_server, search->abandon, records) == DNS_FAILED)
            search->dns_failed = true;
        shuffle(records);
        for (guint n = 0; n < MIN(records->len, MAX_ADDRESSES_OF_A_TYPE); n++) {
            const Location server = {.transport = TRANSPORT_SMTP,
                                     .host = g_ascii_strdown(host, -1),
                                     .port = search->domain->port,
                                     .ip = g_strdup(((DnsRecord *)records->pdata[n])->value)};

            g_ptr_array_add(search->servers, g_memdup2(&server, sizeof server));
        }
    }
}

/* Why the domain has no server, or NULL if it has. */
static const char *find_servers(Search *search, const char *name)
{
    g_autoptr(GPtrArray) records = g_ptr_array_new_with_free_func(g_free);
    const DnsStatus status =
        dns_query(name, ns_t_mx, search->name_server, search->abandon, records);

    search->dns_failed = status == DNS_FAILED;
    if (status != DNS_ANSWERED)
        return search->dns_failed ? "the MX look-up failed" : "the domain does not exist";
    if (records->len == 1 && ((const DnsRecord *)records->pdata[0])->value[0] == '\0')
        return "the domain takes no mail: it has a null MX";
    /* A domain without MX records is its own mail server. */
    if (records->len == 0)
        add_addresses(search, name);
    /* The sort is stable, so hosts of equal preference share the load. */
    shuffle(records);
    g_ptr_array_sort(records, by_preference);
    for (guint i = 0; i < MIN(records->len, MAX_MX_HOSTS); i++)
        add_addresses(search, ((const DnsRecord *)records->pdata[i])->value);
    if (search->servers->len > 0)
        return NULL;
    return search->dns_failed ? "the look-up of its mail servers' addresses failed"
                              : "the domain has no mail server with an address";
}

GPtrArray *mx_look_up(const Location *domain, const char *name_server, const int *abandon,
                      SendResult *failure, GString *detail)
{
    g_autoptr(GPtrArray) servers = g_ptr_array_new_with_free_func(location_free);
    g_autofree char *ascii = g_hostname_to_ascii(domain->host);
    Search search = {domain, name_server, abandon, servers, false};
    const char *trouble = find_servers(&search, ascii != NULL ? ascii : domain->host);

    if (trouble == NULL)
        return g_steal_pointer(&servers);
    g_string_assign(detail, trouble);
    *failure = search.dns_failed ? SEND_UNREACHABLE : SEND_MISCONFIGURED;
    return NULL;
}
