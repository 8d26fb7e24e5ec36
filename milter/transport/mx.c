/* See mx.h. */
#include "transport/mx.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <resolv.h>
#include <string.h>

#include "transport/transfer.h"

enum {
    /* These bound the time that one delivery can take, whatever the DNS says. */
    MAX_MX_HOSTS = 5,
    MAX_ADDRESSES_OF_A_TYPE = 2
};

static const ns_type address_types[] = {ns_t_a, ns_t_aaaa};

struct MxSearch {
    const char *name_server;
    const int *abandon;
    GPtrArray *hosts;     /* of DnsRecord, by preference */
    guint queries;        /* for addresses so far: one for each type of each host */
    GPtrArray *addresses; /* of DnsRecord: the untried answers to the last query */
    Location server;
    const char *trouble; /* with the MX records, or NULL */
    bool dns_failed;
};

/* Shared, by reference count, with the thread, which may outlive an abandoned query. */
typedef struct {
    char name[NS_MAXDNAME];
    ns_type type;
    struct sockaddr_in server; /* zeroed for the system's */
    GAsyncQueue *done;
    int size; /* of the response, or -1 */
    int failure;
    uint8_t response[NS_MAXMSG];
} Query;

static DnsRecord *record_new(uint16_t preference, const char *value)
{
    DnsRecord *record = g_malloc(sizeof *record + strlen(value) + 1);

    record->preference = preference;
    memcpy(record->value, value, strlen(value) + 1);
    return record;
}

/* False if the record's data is malformed. */
static bool add_record(const ns_msg *message, const ns_rr *answer, GPtrArray *records)
{
    const uint8_t *data = ns_rr_rdata(*answer);
    const int size = ns_rr_rdlen(*answer);
    const bool is_ipv4 = ns_rr_type(*answer) == ns_t_a;
    uint16_t preference = 0;
    char value[NS_MAXDNAME];

    if (ns_rr_type(*answer) == ns_t_mx) {
        if (size <= NS_INT16SZ ||
            dn_expand(ns_msg_base(*message), ns_msg_end(*message), data + NS_INT16SZ, value,
                      sizeof value) != size - NS_INT16SZ)
            return false;
        preference = (uint16_t)ns_get16(data);
    } else if (size == (is_ipv4 ? NS_INADDRSZ : NS_IN6ADDRSZ)) {
        inet_ntop(is_ipv4 ? AF_INET : AF_INET6, data, value, sizeof value);
    } else {
        return false;
    }
    g_ptr_array_add(records, record_new(preference, value));
    return true;
}

DnsStatus dns_read_response(const uint8_t *data, size_t size, ns_type type, GPtrArray *records)
{
    ns_msg message;

    if (size < NS_HFIXEDSZ || size > NS_MAXMSG || ns_initparse(data, (int)size, &message) != 0)
        return DNS_FAILED;
    for (int i = 0; i < ns_msg_count(message, ns_s_an); i++) {
        ns_rr answer;

        if (ns_parserr(&message, ns_s_an, i, &answer) != 0)
            return DNS_FAILED;
        /* Records of other types, such as the CNAME that leads to the answer, are passed over. */
        if (ns_rr_type(answer) == type && !add_record(&message, &answer, records))
            return DNS_FAILED;
    }
    return DNS_ANSWERED;
}

static void clear_query(void *item)
{
    const Query *query = item;

    g_async_queue_unref(query->done);
}

static void *resolve(void *context)
{
    Query *query = context;
    struct __res_state resolver = {0};

    if (res_ninit(&resolver) == 0) {
        const int system_servers = resolver.nscount;

        if (query->server.sin_family == AF_INET) {
            resolver.nsaddr_list[0] = query->server;
            resolver.nscount = 1;
        }
        query->size = res_nquery(&resolver, query->name, ns_c_in, (int)query->type, query->response,
                                 sizeof query->response);
        query->failure = resolver.res_h_errno;
        /* res_nclose frees the IPv6 servers of resolv.conf only up to this count. */
        resolver.nscount = system_servers;
        res_nclose(&resolver);
    }
    g_async_queue_push(query->done, query);
    g_atomic_rc_box_release_full(query, clear_query);
    return NULL;
}

/* True once the query's thread has its result. */
static bool run_query(Query *query, const int *abandon)
{
    GThread *thread = g_thread_try_new("dns", resolve, g_atomic_rc_box_acquire(query), NULL);

    if (thread == NULL) {
        g_atomic_rc_box_release(query);
        return false;
    }
    while (g_async_queue_timeout_pop(query->done, ABANDON_POLL_MILLISECONDS * 1000) == NULL) {
        if (g_atomic_int_get(abandon)) {
            g_thread_unref(thread);
            return false;
        }
    }
    g_thread_join(thread);
    return true;
}

static DnsStatus read_result(const Query *query, GPtrArray *records)
{
    if (query->size >= 0)
        return dns_read_response(query->response, MIN((size_t)query->size, sizeof query->response),
                                 query->type, records);
    if (query->failure == NO_DATA)
        return DNS_ANSWERED;
    return query->failure == HOST_NOT_FOUND ? DNS_NO_DOMAIN : DNS_FAILED;
}

/* The C library's resolver cannot be interrupted, so each query has its own thread. */
static DnsStatus dns_query(const char *name, ns_type type, const char *name_server,
                           const int *abandon, GPtrArray *records)
{
    Query *query = g_atomic_rc_box_new0(Query);

    g_strlcpy(query->name, name, sizeof query->name);
    query->type = type;
    query->done = g_async_queue_new();
    query->size = -1;
    const bool ran = !g_atomic_int_get(abandon) &&
                     (name_server == NULL || name_server_parse(name_server, &query->server)) &&
                     run_query(query, abandon);
    const DnsStatus status = ran ? read_result(query, records) : DNS_FAILED;

    g_atomic_rc_box_release_full(query, clear_query);
    return status;
}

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

static void look_up_hosts(MxSearch *search, const char *domain)
{
    GPtrArray *hosts = search->hosts;
    const DnsStatus status =
        dns_query(domain, ns_t_mx, search->name_server, search->abandon, hosts);

    search->dns_failed = status == DNS_FAILED;
    if (status != DNS_ANSWERED)
        search->trouble =
            search->dns_failed ? "the MX look-up failed" : "the domain does not exist";
    else if (hosts->len == 1 && ((const DnsRecord *)hosts->pdata[0])->value[0] == '\0')
        search->trouble = "the domain takes no mail: it has a null MX";
    else if (hosts->len == 0) /* A domain without MX records is its own mail server. */
        g_ptr_array_add(hosts, record_new(0, domain));
    /* The sort is stable, so hosts of equal preference share the load. */
    shuffle(hosts);
    g_ptr_array_sort(hosts, by_preference);
    g_ptr_array_set_size(hosts, search->trouble != NULL ? 0 : (gint)MIN(hosts->len, MAX_MX_HOSTS));
}

MxSearch *mx_search_new(const Location *domain, const char *name_server, const int *abandon)
{
    MxSearch *search = g_new0(MxSearch, 1);
    g_autofree char *ascii = g_hostname_to_ascii(domain->host);

    *search = (MxSearch){.name_server = name_server,
                         .abandon = abandon,
                         .hosts = g_ptr_array_new_with_free_func(g_free),
                         .addresses = g_ptr_array_new_with_free_func(g_free),
                         .server = {.transport = TRANSPORT_SMTP, .port = domain->port}};
    look_up_hosts(search, ascii != NULL ? ascii : domain->host);
    return search;
}

void mx_search_free(MxSearch *search)
{
    g_ptr_array_unref(search->hosts);
    g_ptr_array_unref(search->addresses);
    g_free(search->server.host);
    g_free(search->server.ip);
    g_free(search);
}

static void look_up_addresses(MxSearch *search, const char *host, ns_type type)
{
    GPtrArray *addresses = search->addresses;

    /* The name goes into a URL. */
    if (host[0] == '\0' ||
        host[strspn(host, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS ".-_")] != '\0')
        return;
    if (dns_query(host, type, search->name_server, search->abandon, addresses) == DNS_FAILED)
        search->dns_failed = true;
    shuffle(addresses);
    g_ptr_array_set_size(addresses, (gint)MIN(addresses->len, MAX_ADDRESSES_OF_A_TYPE));
    g_free(search->server.host);
    search->server.host = g_ascii_strdown(host, -1);
}

const Location *mx_search_next(MxSearch *search)
{
    const guint types = G_N_ELEMENTS(address_types);

    for (; search->addresses->len == 0; search->queries++) {
        if (search->queries == search->hosts->len * types)
            return NULL;
        const DnsRecord *host = search->hosts->pdata[search->queries / types];

        look_up_addresses(search, host->value, address_types[search->queries % types]);
    }
    g_autofree DnsRecord *address = g_ptr_array_steal_index(search->addresses, 0);

    g_free(search->server.ip);
    search->server.ip = g_strdup(address->value);
    return &search->server;
}

SendResult mx_search_failure(const MxSearch *search, GString *detail)
{
    const char *no_address = search->dns_failed
                                 ? "the look-up of its mail servers' addresses failed"
                                 : "the domain has no mail server with an address";

    g_string_assign(detail, search->trouble != NULL ? search->trouble : no_address);
    return search->dns_failed ? SEND_UNREACHABLE : SEND_MISCONFIGURED;
}
