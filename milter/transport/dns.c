/* See dns.h. The C library's resolver cannot be interrupted, so each query has its own thread. */
#include "transport/dns.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <resolv.h>
#include <string.h>

#include "config/destination-url.h"
#include "transport/transfer.h"
#include "util/cursor.h"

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

static bool read_name(Cursor *in, char name[NS_MAXDNAME])
{
    const int size = cursor_left(in) > 0 ? dn_expand(in->data, in->data + in->size,
                                                     in->data + in->offset, name, NS_MAXDNAME)
                                         : -1;

    in->failed |= size < 0;
    cursor_skip(in, (size_t)MAX(size, 0));
    return !in->failed;
}

static bool read_address(Cursor *in, ns_type type, char text[NS_MAXDNAME])
{
    const uint8_t *address = cursor_take(in, type == ns_t_a ? NS_INADDRSZ : NS_IN6ADDRSZ);

    return address != NULL &&
           inet_ntop(type == ns_t_a ? AF_INET : AF_INET6, address, text, NS_MAXDNAME) != NULL;
}

/* Records of other types, such as the CNAME that leads to the answer, are passed over. */
static void read_record(Cursor *in, ns_type wanted, GPtrArray *records)
{
    char value[NS_MAXDNAME];

    read_name(in, value);
    const uint16_t type = cursor_u16_be(in);

    cursor_skip(in, NS_INT16SZ + NS_INT32SZ); /* the class and the time to live */
    const uint16_t size = cursor_u16_be(in);
    Cursor data = *in;

    cursor_skip(in, size);
    if (in->failed || type != wanted)
        return;
    const uint16_t preference = type == ns_t_mx ? cursor_u16_be(&data) : 0;

    if (!(type == ns_t_mx ? read_name(&data, value) : read_address(&data, wanted, value)) ||
        data.offset != in->offset) {
        in->failed = true;
        return;
    }
    DnsRecord *record = g_malloc(sizeof *record + strlen(value) + 1);

    record->preference = preference;
    memcpy(record->value, value, strlen(value) + 1);
    g_ptr_array_add(records, record);
}

DnsStatus dns_read_response(const uint8_t *data, size_t size, ns_type type, GPtrArray *records)
{
    Cursor in = cursor_over_memory(data, size);
    char name[NS_MAXDNAME];

    cursor_skip(&in, 2 * NS_INT16SZ); /* the id and the flags, which the resolver has checked */
    uint16_t questions = cursor_u16_be(&in);
    uint16_t answers = cursor_u16_be(&in);

    cursor_seek(&in, NS_HFIXEDSZ);
    for (; questions > 0 && read_name(&in, name); questions--)
        cursor_skip(&in, NS_QFIXEDSZ);
    for (; answers > 0 && !in.failed; answers--)
        read_record(&in, type, records);
    return in.failed ? DNS_FAILED : DNS_ANSWERED;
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

DnsStatus dns_query(const char *name, ns_type type, const char *name_server, const int *abandon,
                    GPtrArray *records)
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
