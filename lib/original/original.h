/*
 * The stored original: a named property whose program rebuilds the mail, byte for byte, from the
 * message's own texts and attachments. The manual specifies it; stored files depend on every
 * detail.
 */
#ifndef ORIGINAL_ORIGINAL_H
#define ORIGINAL_ORIGINAL_H

#include "mapi/message.h"
#include "util/checksum.h"

typedef enum {
    DECODING_LINE_ENDS, /* the same bytes, perhaps with CR added before LF */
    DECODING_TEXT,      /* the same text, perhaps with other line ends, charset or wrapping */
    DECODING_BASE64,
    DECODING_QUOTED_PRINTABLE,
    DECODING_UUENCODE,
} DecodingKind;

/*
 * What was decoded from what while a mail was read. It holds only hints: a wrong or missing one
 * costs space, never correctness.
 */
typedef struct DecodingLog DecodingLog;

/* The caller owns the result. */
DecodingLog *decoding_log_new(void);
void decoding_log_free(DecodingLog *log);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(DecodingLog, decoding_log_free)

/*
 * `encoded` is a slice of the mail, or of something decoded earlier. Both are referenced. A NULL
 * log notes nothing.
 */
void decoding_log_add(DecodingLog *log, DecodingKind kind, GBytes *encoded, GBytes *decoded);
/* Likewise for a slice that may have become the transport headers or a body of some message. */
void decoding_log_add_text(DecodingLog *log, GBytes *text);

/*
 * Stores `mail` in the finished `message`. Values that are slices of the mail or of anything in the
 * log are referred to, not stored again. The program has been run, and seen to give the mail,
 * before this returns. `digest` is the mail's. Fails only past a limit.
 */
bool original_store(MapiMessage *message, GBytes *mail, const uint8_t digest[SHA256_SIZE],
                    const DecodingLog *log, GError **error);

/*
 * The mail, verified against its digest, from a message that was read from `file_size` bytes.
 * The caller owns the result.
 */
GBytes *original_rebuild(const MapiMessage *message, uint64_t file_size, GError **error);

/*
 * The mail's headers and MIME structure, unverified, without most of the bodies and files that the
 * message holds. NULL if there is no sound original. The caller owns the result.
 */
GBytes *original_outline(const MapiMessage *message);
/*
 * Cheaper still: appends only the bytes of the mail that are stored as they stood. Boundaries and
 * all between them but the contents are among those. False if there is no sound original, or if
 * text stands among base64, which only the outline shows.
 */
bool original_append_literals(GString *out, const MapiMessage *message);

#endif
