/* See transfer.h. It drives a multi handle, since curl_easy_perform can block for a second. */
#include "transport/transfer.h"

enum {
    MAX_TRIES = 5,
    /* Doubles with each try. Up to half of it is left out, so that clients do not retry in step. */
    FIRST_RETRY_MILLISECONDS = 200,
    /* A server that asks for a longer wait is left to the caller's own back-off. */
    MAX_RETRY_AFTER_SECONDS = 20
};

static void *start_curl(G_GNUC_UNUSED void *unused)
{
    return GINT_TO_POINTER(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
}

Transfer *transfer_new(const int *abandon)
{
    static GOnce started = G_ONCE_INIT;
    Transfer *transfer = g_new0(Transfer, 1);

    transfer->abandon = abandon;
    if (g_once(&started, start_curl, NULL) != NULL) {
        transfer->curl = curl_easy_init();
        transfer->multi = curl_multi_init();
    }
    return transfer;
}

void transfer_free(Transfer *transfer)
{
    if (transfer == NULL)
        return;
    curl_multi_remove_handle(transfer->multi, transfer->curl);
    curl_easy_cleanup(transfer->curl);
    curl_multi_cleanup(transfer->multi);
    g_free(transfer);
}

/* libcurl calls this from the few waits in which it blocks, such as that for QUIT's reply. */
static int is_abandoned(void *context, G_GNUC_UNUSED curl_off_t to_receive,
                        G_GNUC_UNUSED curl_off_t received, G_GNUC_UNUSED curl_off_t to_send,
                        G_GNUC_UNUSED curl_off_t sent)
{
    const Transfer *transfer = context;

    return g_atomic_int_get(transfer->abandon) != 0;
}

static bool set_verification(Transfer *transfer, const char *ca_file)
{
    if (ca_file != NULL) {
        /* Some TLS libraries have no folder of authorities to turn off. */
        (void)TRANSFER_SET(transfer, CURLOPT_CAPATH, NULL);
        if (!TRANSFER_SET(transfer, CURLOPT_CAINFO, ca_file))
            return false;
    }
    return TRANSFER_SET(transfer, CURLOPT_SSL_VERIFYPEER, 1L) &&
           TRANSFER_SET(transfer, CURLOPT_SSL_VERIFYHOST, 2L) &&
           TRANSFER_SET(transfer, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
}

void transfer_reset(Transfer *transfer)
{
    curl_multi_remove_handle(transfer->multi, transfer->curl);
    if (transfer->curl != NULL)
        curl_easy_reset(transfer->curl);
}

bool transfer_prepare(Transfer *transfer, const ConfigDestination *destination, const char *url)
{
    transfer->result = CURLE_FAILED_INIT;
    transfer->status = HTTP_NO_RESPONSE;
    transfer->retry_after = 0;
    if (transfer->curl == NULL || transfer->multi == NULL)
        return false;
    transfer_reset(transfer);
    transfer->error[0] = '\0';
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    /* Without this option, a time-out or a stop would wait for a slow name server. */
    (void)TRANSFER_SET(transfer, CURLOPT_QUICK_EXIT, 1L);
#endif
    /* An empty proxy overrides the environment's; a libcurl without proxies refuses it. */
    (void)TRANSFER_SET(transfer, CURLOPT_PROXY, "");
    return TRANSFER_SET(transfer, CURLOPT_URL, url) &&
           TRANSFER_SET(transfer, CURLOPT_NOSIGNAL, 1L) &&
           TRANSFER_SET(transfer, CURLOPT_CONNECTTIMEOUT, (long)destination->timeout) &&
           TRANSFER_SET(transfer, CURLOPT_ERRORBUFFER, transfer->error) &&
           TRANSFER_SET(transfer, CURLOPT_XFERINFOFUNCTION, is_abandoned) &&
           TRANSFER_SET(transfer, CURLOPT_XFERINFODATA, transfer) &&
           TRANSFER_SET(transfer, CURLOPT_NOPROGRESS, 0L) &&
           set_verification(transfer, destination->ca_file);
}

void transfer_start(Transfer *transfer)
{
    transfer->running = curl_multi_add_handle(transfer->multi, transfer->curl) == CURLM_OK;
}

bool transfer_advance(Transfer *transfer)
{
    int count = 0;

    if (!transfer->running)
        return false;
    if (g_atomic_int_get(transfer->abandon)) {
        transfer->result = CURLE_ABORTED_BY_CALLBACK;
    } else if (curl_multi_perform(transfer->multi, &count) == CURLM_OK) {
        const CURLMsg *message = curl_multi_info_read(transfer->multi, &count);

        if (message == NULL)
            return true;
        transfer->result = message->data.result;
        curl_easy_getinfo(transfer->curl, CURLINFO_RESPONSE_CODE, &transfer->status);
        curl_easy_getinfo(transfer->curl, CURLINFO_RETRY_AFTER, &transfer->retry_after);
    }
    transfer->running = false;
    return false;
}

void transfer_wait(Transfer *transfer)
{
    curl_multi_poll(transfer->multi, NULL, 0, ABANDON_POLL_MILLISECONDS, NULL);
}

bool transfer_finish(Transfer *transfer)
{
    while (transfer_advance(transfer))
        transfer_wait(transfer);
    return transfer->result == CURLE_OK;
}

static bool is_transient(const Transfer *transfer)
{
    switch (transfer->status) {
    case HTTP_TIMEOUT:
    case HTTP_TOO_MANY_REQUESTS:
    case HTTP_SERVER_ERROR:
    case HTTP_BAD_GATEWAY:
    case HTTP_UNAVAILABLE:
    case HTTP_GATEWAY_TIMEOUT:
        return true;
    default:
        break;
    }
    if (transfer->status > HTTP_OK)
        return false;
    /* The connection broke. libcurl replaces a kept one itself, but cannot rewind an upload. */
    return transfer->result == CURLE_SEND_ERROR || transfer->result == CURLE_RECV_ERROR ||
           transfer->result == CURLE_GOT_NOTHING || transfer->result == CURLE_PARTIAL_FILE ||
           transfer->result == CURLE_SEND_FAIL_REWIND;
}

bool transfer_await_retry(const Transfer *transfer, unsigned tries)
{
    if (tries >= MAX_TRIES || !is_transient(transfer) ||
        transfer->retry_after > MAX_RETRY_AFTER_SECONDS)
        return false;
    const int32_t longest = FIRST_RETRY_MILLISECONDS << (tries - 1);
    const int64_t back_off = g_random_int_range(longest / 2, longest) * G_TIME_SPAN_MILLISECOND;
    const int64_t due =
        g_get_monotonic_time() + MAX(back_off, transfer->retry_after * G_TIME_SPAN_SECOND);

    while (!g_atomic_int_get(transfer->abandon)) {
        if (g_get_monotonic_time() >= due)
            return true;
        g_usleep(ABANDON_POLL_MILLISECONDS * G_TIME_SPAN_MILLISECOND);
    }
    return false;
}

const char *transfer_error(const Transfer *transfer, CURLcode code)
{
    if (g_atomic_int_get(transfer->abandon))
        return INTERRUPTED_TEXT;
    return transfer->error[0] != '\0' ? transfer->error : curl_easy_strerror(code);
}

bool transfer_is_misconfigured(const Transfer *transfer)
{
    return transfer->result == CURLE_LOGIN_DENIED || transfer->result == CURLE_USE_SSL_FAILED ||
           transfer->result == CURLE_PEER_FAILED_VERIFICATION ||
           transfer->result == CURLE_SSL_CACERT_BADFILE;
}
