/*
 * Every bound on untrusted input, each far above what real mail brings. docs/security.md lists
 * them under these names. A count applies to one input as a whole, embedded messages included.
 */
#ifndef UTIL_LIMIT_H
#define UTIL_LIMIT_H

#include <mailscribe/core.h>

#define LIMITS(X)                                                                                  \
    X(MESSAGE_SIZE, "message_size", 1U << 30)                                                      \
    X(MIME_DEPTH, "mime_depth", 100)                                                               \
    X(MIME_PARTS, "mime_parts", 50000)                                                             \
    X(MIME_HEADERS, "mime_headers", 500000)                                                        \
    X(EMBEDDING_DEPTH, "embedding_depth", 32)                                                      \
    X(TNEF_STREAMS, "tnef_streams", 500)                                                           \
    X(ATTACHMENTS, "attachments", 20000)                                                           \
    X(RECIPIENTS, "recipients", 100000)                                                            \
    X(PROPERTIES, "properties", 2000000)                                                           \
    X(STORAGE_DEPTH, "storage_depth", 128)                                                         \
    X(STORAGE_ENTRIES, "storage_entries", 200000)                                                  \
    X(RTF_SIZE, "rtf_size", 256U << 20)                                                            \
    X(RTF_NESTING, "rtf_nesting", 2000)                                                            \
    X(CALENDAR_SIZE, "calendar_size", 32U << 20)                                                   \
    X(PICTURE_PIXELS, "picture_pixels", 64U << 20)                                                 \
    X(DOCUMENT_DEPTH, "document_depth", 16)                                                        \
    X(DOCUMENT_FILES, "document_files", 20000)                                                     \
    X(DOCUMENT_SIZE, "document_size", 128U << 20)                                                  \
    X(UNPACKED_SIZE, "unpacked_size", 512U << 20)                                                  \
    X(DOCUMENT_SECONDS, "document_seconds", 60)                                                    \
    X(CONVERTER_SECONDS, "converter_seconds", 30)                                                  \
    X(CONVERTER_MEMORY, "converter_memory", 1U << 30)                                              \
    X(QUERY_DEPTH, "query_depth", 32)                                                              \
    X(SEARCH_MEMORY, "search_memory", 4ULL << 30)                                                  \
    X(SEARCH_SECONDS, "search_seconds", 600)

#define LIMIT_ENUMERATOR(symbol, name, value) LIMIT_##symbol,
typedef enum {
    LIMITS(LIMIT_ENUMERATOR)
} Limit;

uint64_t limit_value(Limit limit);

/* True if `amount` is within the limit. Otherwise sets MAILSCRIBE_ERROR_LIMIT, naming it. */
bool limit_check(Limit limit, uint64_t amount, GError **error);

bool limit_is_error(const GError *error);

#endif
