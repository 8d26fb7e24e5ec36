/* GMime, loaded at its first use (util/lazy.h). Every function that we call is listed here. */
#ifndef MIME_GMIME_H
#define MIME_GMIME_H

#include <gmime/gmime.h>

#include "util/lazy.h"

#define g_mime_encoding_flush LAZY(lazy_gmime, g_mime_encoding_flush)
#define g_mime_encoding_init_encode LAZY(lazy_gmime, g_mime_encoding_init_encode)
#define g_mime_encoding_outlen LAZY(lazy_gmime, g_mime_encoding_outlen)
#define g_mime_utils_header_decode_date LAZY(lazy_gmime, g_mime_utils_header_decode_date)
#define internet_address_get_name LAZY(lazy_gmime, internet_address_get_name)
#define internet_address_list_get_address LAZY(lazy_gmime, internet_address_list_get_address)
#define internet_address_list_length LAZY(lazy_gmime, internet_address_list_length)
#define internet_address_list_parse LAZY(lazy_gmime, internet_address_list_parse)
#define internet_address_mailbox_get_addr LAZY(lazy_gmime, internet_address_mailbox_get_addr)
#define internet_address_mailbox_get_type LAZY(lazy_gmime, internet_address_mailbox_get_type)

#endif
