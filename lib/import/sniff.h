/* Recognises TNEF by its first bytes, in every transfer encoding, without parsing anything. */
#ifndef IMPORT_SNIFF_H
#define IMPORT_SNIFF_H

#include <glib.h>
#include <stdbool.h>

bool sniff_is_tnef(GBytes *data);
/* Whether `text` starts with the signature: as it is, in base64 or in quoted-printable. */
bool sniff_stream_start(const char *text, size_t size);

#endif
