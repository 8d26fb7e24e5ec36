/* See s3-list.h. */
#include "transport/s3-list.h"

#include <string.h>

#include "transport/s3-request.h"

void s3_listing_clear(S3Listing *listing)
{
    g_free(listing->prefix);
    g_free(listing->key_marker);
    g_free(listing->version_marker);
}

static void version_free(void *item)
{
    S3Version *version = item;

    g_free(version->key);
    g_free(version->id);
    g_free(version->modified);
    g_free(version->etag);
    g_free(version);
}

/* NULL for a malformed key. Keys are asked for escaped, since XML cannot hold all characters. */
static char *read_key(const XmlElement *page, const char *text)
{
    g_autofree char *key = g_strdup(text);

    if (!g_str_equal(xml_text(page, "EncodingType"), "url"))
        return g_steal_pointer(&key);
    return g_uri_unescape_string(g_strdelimit(key, "+", ' '), NULL);
}

static bool add_version(GPtrArray *versions, const XmlElement *page, const XmlElement *element)
{
    S3Version *version = g_new0(S3Version, 1);

    g_ptr_array_add(versions, version);
    version->key = read_key(page, xml_text(element, "Key"));
    version->id = g_strdup(xml_text(element, "VersionId"));
    version->modified = g_strdup(xml_text(element, "LastModified"));
    version->etag = g_strdup(xml_text(element, "ETag"));
    version->is_latest = g_str_equal(element->name, "Contents") ||
                         g_str_equal(xml_text(element, "IsLatest"), "true");
    version->is_delete_marker = g_str_equal(element->name, "DeleteMarker");
    return version->key != NULL && version->key[0] != '\0' &&
           (version->is_delete_marker ||
            g_ascii_string_to_unsigned(xml_text(element, "Size"), 10, 0, G_MAXINT64, &version->size,
                                       NULL));
}

/* AWS escapes the marker as it does the keys, and Ceph does not. The page's last key tells which.
 */
static char *read_key_marker(const XmlElement *page, const GPtrArray *versions)
{
    const char *text = xml_text(page, "NextKeyMarker");
    const char *last = "";

    for (guint i = 0; i < versions->len; i++) {
        const S3Version *version = versions->pdata[i];

        if (strcmp(version->key, last) > 0)
            last = version->key;
    }
    return g_str_equal(text, last) ? g_strdup(text) : read_key(page, text);
}

/* False if the next page would be this one again, or if it is not said whether one follows. */
static bool advance(S3Listing *listing, const XmlElement *page, const GPtrArray *versions)
{
    const char *truncated = xml_text(page, "IsTruncated");

    listing->ended = g_str_equal(truncated, "false");
    if (!g_str_equal(truncated, "true"))
        return listing->ended;
    const char *version =
        xml_text(page, listing->without_versions ? "NextContinuationToken" : "NextVersionIdMarker");
    g_autofree char *key =
        listing->without_versions ? g_strdup("") : read_key_marker(page, versions);
    const char *position = listing->without_versions ? version : key;

    if (position == NULL || position[0] == '\0')
        return false;
    if (g_strcmp0(key, listing->key_marker) == 0 &&
        g_strcmp0(version, listing->version_marker) == 0)
        return false;
    g_free(listing->key_marker);
    g_free(listing->version_marker);
    listing->key_marker = g_steal_pointer(&key);
    listing->version_marker = g_strdup(version);
    return true;
}

GPtrArray *s3_read_page(const GString *xml, S3Listing *listing)
{
    static const char *const items[] = {"Version", "DeleteMarker", "Contents", NULL};
    g_autoptr(XmlElement) page =
        xml_parse(xml, listing->without_versions ? "ListBucketResult" : "ListVersionsResult");
    g_autoptr(GPtrArray) versions = g_ptr_array_new_with_free_func(version_free);

    if (page == NULL)
        return NULL;
    for (guint i = 0; i < page->children->len; i++) {
        const XmlElement *element = page->children->pdata[i];

        if (g_strv_contains(items, element->name) && !add_version(versions, page, element))
            return NULL;
    }
    return advance(listing, page, versions) ? g_steal_pointer(&versions) : NULL;
}

static void add_parameter(GString *query, const char *name, const char *value)
{
    if (value == NULL || value[0] == '\0')
        return;
    g_string_append_printf(query, "%s%s=", query->len > 0 ? "&" : "", name);
    g_string_append_uri_escaped(query, value, NULL, FALSE);
}

static S3Response *ask_for_page(S3Client *client, const ConfigDestination *destination,
                                const S3Listing *listing)
{
    g_autoptr(GString) query = g_string_new(NULL);

    if (listing->without_versions) {
        add_parameter(query, "continuation-token", listing->version_marker);
        add_parameter(query, "encoding-type", "url");
        add_parameter(query, "list-type", "2");
        add_parameter(query, "prefix", listing->prefix);
        add_parameter(query, "start-after", listing->key_marker);
    } else {
        add_parameter(query, "encoding-type", "url");
        add_parameter(query, "key-marker", listing->key_marker);
        add_parameter(query, "prefix", listing->prefix);
        add_parameter(query, "version-id-marker", listing->version_marker);
        g_string_append(query, "&versions=");
    }
    return s3_request(client, &(S3Request){.destination = destination, .query = query->str});
}

/* A 403 does not count: there the versions exist, and hidden ones would be missed in silence. */
static bool lacks_versions(const S3Response *response)
{
    g_autoptr(XmlElement) objects = NULL;

    if (response->status == HTTP_NOT_IMPLEMENTED || response->status == HTTP_METHOD_NOT_ALLOWED)
        return true;
    if (response->status == HTTP_BAD_REQUEST)
        return response->result == SEND_MISCONFIGURED;
    /* A server that ignores the parameter lists its objects. */
    objects = xml_parse(response->body, "ListBucketResult");
    return objects != NULL;
}

GPtrArray *s3_list_page(S3Client *client, const ConfigDestination *destination, S3Listing *listing,
                        SendResult *failure, GString *detail)
{
    g_autoptr(S3Response) response = ask_for_page(client, destination, listing);
    const bool on_first_page = listing->version_marker == NULL;

    if (on_first_page && !listing->without_versions && lacks_versions(response)) {
        listing->without_versions = true;
        s3_response_free(response);
        response = ask_for_page(client, destination, listing);
    }
    const bool answered = response->status == HTTP_OK;

    *failure = answered ? SEND_MISCONFIGURED : response->result;
    g_string_assign(detail, answered ? "the server's answer is not a listing" : response->reason);
    return answered ? s3_read_page(response->body, listing) : NULL;
}

typedef struct {
    RopeSink sink;
    void *context;
    uint64_t missing; /* bytes */
    bool too_long;
} Download;

static bool take_chunk(const uint8_t *data, size_t size, void *context)
{
    Download *download = context;

    download->too_long = size > download->missing;
    download->missing -= MIN(size, download->missing);
    return !download->too_long && download->sink(data, size, download->context);
}

S3Download s3_get_version(S3Client *client, const ConfigDestination *destination,
                          const S3Version *version, RopeSink sink, void *context, GString *detail)
{
    g_autoptr(GString) query = g_string_new(NULL);
    Download download = {.sink = sink, .context = context, .missing = version->size};

    add_parameter(query, "versionId", version->id);
    const S3Request request = {.destination = destination,
                               .key = version->key,
                               .query = query->str,
                               .download = take_chunk,
                               .context = &download};
    g_autoptr(S3Response) response = s3_request(client, &request);

    if (download.too_long || (response->status == HTTP_OK && download.missing > 0)) {
        g_string_assign(detail, "its size is not the one in the listing");
        return DOWNLOAD_FAILED;
    }
    g_string_assign(detail, response->reason);
    if (response->status == HTTP_OK)
        return DOWNLOAD_WHOLE;
    if (g_str_equal(response->code, S3_ARCHIVED))
        return DOWNLOAD_ARCHIVED;
    return response->result == SEND_UNREACHABLE ? DOWNLOAD_UNREACHABLE : DOWNLOAD_FAILED;
}
