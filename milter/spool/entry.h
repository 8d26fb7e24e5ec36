/*
 * The format of a spool entry, which docs/formats.md describes: the mail, its envelope, a rule and
 * a status for each record, and a footer. Only a status is ever rewritten, in place, so progress
 * can be noted on a full disk.
 */
#ifndef SPOOL_ENTRY_H
#define SPOOL_ENTRY_H

#include "config/config.h"
#include "util/state.h"

enum {
    ENTRY_VERSION = 3, /* the one that is written; all are read */
    ENTRY_ID_LENGTH = 22,
    ENTRY_STATUS_SIZE = 256,
    ENTRY_ERROR_SIZE = 236
};

/* Upper-case hexadecimal that sorts by age. It is the name of the entry's file. */
typedef struct {
    char text[ENTRY_ID_LENGTH + 1];
} EntryId;

EntryId entry_id_new(void);
/* False unless `text` has the form of an id. */
bool entry_id_parse(const char *text, EntryId *id);

/* The values of both enumerations are stored. */
typedef enum {
    ENTRY_WAITING = 0,
    ENTRY_DELIVERED = 1,
    ENTRY_FAILED = 2,
} EntryState;

/* Why a record is made without parsing its mail. */
typedef enum {
    UNPARSED_NO = 0,
    UNPARSED_TOO_LARGE = 1,
    UNPARSED_REFUSED = 2,
    UNPARSED_FAULT = 3,
} Unparsed;

typedef struct {
    EntryState state;
    Unparsed unparsed;
    bool to_alternate;
    bool unreachable; /* the last error concerned the destination, not this record */
    uint32_t attempts;
    int64_t last_attempt; /* Unix time, or 0 */
    char error[ENTRY_ERROR_SIZE];
    bool without_msg; /* the archive has refused the record with a .msg as too large */
} EntryStatus;

/* The record for one destination. */
typedef struct {
    ConfigRule rule; /* as it was on receipt, without password or alternate */
    EntryStatus status;
} EntryRecord;

typedef struct {
    EntryId id;
    int fd;        /* read-only; the file starts with the mail. -1 for an entry in memory */
    GBytes *image; /* of an entry in memory: what its file would hold */
    uint32_t version;
    uint64_t file_size;
    uint64_t mail_size;
    uint32_t mail_checksum;
    MailscribeEnvelope *envelope;
    char *helo_name; /* ours on receipt; NULL before version 3 */
    uint32_t count;
    EntryRecord *records;
    GStringChunk *strings; /* holds those of the records */
} Entry;

/* Continues a CRC-32, which starts at 0. */
uint32_t entry_checksum(uint32_t checksum, const void *data, size_t size);

/* Appends all that follows the mail, with a waiting record for each ConfigRule in `rules`. */
bool entry_pack(GByteArray *out, uint64_t mail_size, uint32_t mail_checksum,
                const MailscribeEnvelope *envelope, const char *helo_name, const GPtrArray *rules,
                Unparsed unparsed, GError **error);

/* Reads all but the mail. Takes over `fd`, even on failure. The caller owns the result. */
Entry *entry_read(int fd, const EntryId *id, GError **error);
/* The same for an entry in memory, whose mail the caller vouches for. It keeps a reference. */
Entry *entry_parse(GBytes *image, const EntryId *id, GError **error);
void entry_free(Entry *entry);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Entry, entry_free)

/* Reads the mail through, and compares its checksum. */
bool entry_verify_mail(const Entry *entry, GError **error);
/* The mail, unverified. The caller owns the result. */
GBytes *entry_mail(const Entry *entry, GError **error);

/* Writes the status of one record through `fd`, a writable descriptor of the entry's file. */
bool entry_write_status(const Entry *entry, uint32_t index, int fd, GError **error);
bool entry_is_delivered(const Entry *entry);

/* Keeps as much of `text` as fits, made printable. */
void entry_status_set_error(EntryStatus *status, const char *text);

/* The copy of a journal rule that a spool entry keeps for each of its records. */

void entry_put_rule(GByteArray *out, const ConfigRule *rule);
/* Fails the cursor on bad data. The rule's strings belong to `strings`. */
void entry_get_rule(Cursor *in, uint32_t version, GStringChunk *strings, ConfigRule *rule);
/* Frees the rest of what that has read. */
void entry_clear_rule(ConfigRule *rule);
/* Without password or alternate. Its strings belong to `strings`, its locations to the caller. */
ConfigDestination entry_copy_destination(const ConfigDestination *destination,
                                         GStringChunk *strings);

#endif
