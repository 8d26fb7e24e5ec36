/*
 * The signed mail that we have converted, kept for some days in case it is redirected. Each is one
 * file in state_dir/originals, named by a random id. Safe from any thread.
 */
#ifndef FILTER_ORIGINALS_H
#define FILTER_ORIGINALS_H

#include "config/config.h"
#include "util/checksum.h"

enum {
    ORIGINAL_ID_LENGTH = 32 /* lower-case hexadecimal digits */
};

typedef struct {
    MailscribeEnvelope *envelope;
    GStrv edited;                   /* the names of the headers that the conversion changed */
    uint8_t converted[SHA256_SIZE]; /* of the body that it made */
    GBytes *mail;
} Original;

void original_free(Original *original);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Original, original_free)

/* The daemon's account of the room that they take. It starts as zeros. */
typedef struct {
    _Atomic uint64_t size;
} Originals;

/*
 * Returns the new id once the file is on stable storage; the caller frees it. No earlier original
 * gives way: past originals_max_size, or if the spool may need the room, it fails.
 */
char *originals_keep(Originals *originals, const Config *config, const Original *original,
                     GError **error);
/* G_FILE_ERROR_NOENT if `id` names none, or one that has expired. The caller owns the result. */
Original *originals_load(const Config *config, const char *id, GError **error);
void originals_remove(Originals *originals, const Config *config, const char *id);
/* Removes those that have expired, and measures the rest. */
bool originals_expire(Originals *originals, const Config *config, GError **error);

typedef bool (*OriginalTest)(GBytes *mail, const MailscribeEnvelope *envelope, void *context);

/* Removes those that pass the test, and those too damaged for it. The daemon need not be running.
 */
bool originals_erase(const Config *config, OriginalTest is_meant, void *context, bool dry_run,
                     uint32_t *count, GError **error);

#endif
