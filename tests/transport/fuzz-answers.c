/* Reads any bytes as the answer of a name server, and as an S3 listing. */
#include "support/fuzz.h"
#include "transport/mx.h"
#include "transport/s3.h"

void fuzz_seeds(GPtrArray *seeds)
{
    static const char mx[] = "\0\1\x81\x80\0\1\0\1\0\0\0\0\7example\3com\0\0\17\0\1"
                             "\xc0\14\0\17\0\1\0\0\0\1\0\7\0\12\2mx\xc0\14";
    static const char page[] =
        "<ListVersionsResult><EncodingType>url</EncodingType><IsTruncated>true</IsTruncated>"
        "<NextKeyMarker>a%2Fb</NextKeyMarker><Version><Key>a+b</Key><Size>4</Size></Version>"
        "<DeleteMarker><Key>c</Key></DeleteMarker></ListVersionsResult>";

    g_ptr_array_add(seeds, g_bytes_new_static(mx, sizeof mx - 1));
    g_ptr_array_add(seeds, g_bytes_new_static(page, sizeof page - 1));
}

void fuzz_one(GBytes *input)
{
    size_t size = 0;
    const void *data = g_bytes_get_data(input, &size);
    g_autoptr(GPtrArray) records = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) xml = g_string_new_len(data, (gssize)size);
    g_auto(S3Listing) listing = {0};
    g_autoptr(GPtrArray) versions = s3_read_page(xml, &listing);

    dns_read_response(data, size, ns_t_mx, records);
    dns_read_response(data, size, ns_t_aaaa, records);
    g_assert_true(versions == NULL || listing.ended || listing.key_marker != NULL);
}
