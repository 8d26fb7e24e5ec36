/* See stamp.h. */
#include "seal/stamp.h"

#include <nettle/asn1.h>
#include <string.h>

#include "util/checksum.h"

enum {
    STATUS_GRANTED_WITH_CHANGES = 1
};

GBytes *stamp_query(GBytes *data)
{
    /* In DER: version 1 and a SHA-256 imprint; then the wish for the authority's certificate. */
    static const uint8_t start[] = {0x30, 0x39, 0x02, 0x01, 0x01, 0x30, 0x31, 0x30,
                                    0x0d, 0x06, 0x09, 0x60, 0x86, 0x48, 0x01, 0x65,
                                    0x03, 0x04, 0x02, 0x01, 0x05, 0x00, 0x04, 0x20};
    static const uint8_t end[] = {0x01, 0x01, 0xff};
    uint8_t query[sizeof start + SHA256_SIZE + sizeof end];

    memcpy(query, start, sizeof start);
    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), query + sizeof start);
    memcpy(query + sizeof start + SHA256_SIZE, end, sizeof end);
    return g_bytes_new(query, sizeof query);
}

bool stamp_is_granted(GBytes *reply, GBytes *data)
{
    size_t size = 0;
    const uint8_t *der = g_bytes_get_data(reply, &size);
    struct asn1_der_iterator response;
    struct asn1_der_iterator status;
    uint8_t digest[SHA256_SIZE];
    uint32_t code = 0;

    checksum_sha256(g_bytes_get_data(data, NULL), g_bytes_get_size(data), digest);
    return asn1_der_iterator_first(&response, size, der) == ASN1_ITERATOR_CONSTRUCTED &&
           asn1_der_decode_constructed_last(&response) == ASN1_ITERATOR_CONSTRUCTED &&
           asn1_der_decode_constructed(&response, &status) == ASN1_ITERATOR_PRIMITIVE &&
           status.type == ASN1_INTEGER && asn1_der_get_uint32(&status, &code) &&
           code <= STATUS_GRANTED_WITH_CHANGES &&
           asn1_der_iterator_next(&response) == ASN1_ITERATOR_CONSTRUCTED &&
           memmem(response.data, response.length, digest, sizeof digest) != NULL;
}
