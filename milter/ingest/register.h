/*
 * Which mail has been imported into one archive, and the copies that the present run has met. Both
 * are SQLite files in STATE_DIR/import, so that memory does not grow with the mail. The first is
 * kept, and holds only digests and times. Safe from any thread.
 *
 * After a failure every call does nothing, and register_check tells why.
 */
#ifndef INGEST_REGISTER_H
#define INGEST_REGISTER_H

#include "ingest/envelope.h"

typedef struct Register Register;

/* Fails with STATE_ERROR_LOCKED while another import has it. The caller owns the result. */
Register *register_open(const Config *config, const ConfigDestination *destination, GError **error);
void register_free(Register *book);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Register, register_free)
bool register_check(Register *book, GError **error);

/* The present run. A digest tells a copy by its bytes. */

/* Notes the imported records that a manifest or notice in the archive names. */
void register_add_statement(Register *book, const Copy *statement);
void register_add_copy(Register *book, const Copy *copy, GBytes *packed,
                       const uint8_t digest[SHA256_SIZE], const char *location);
/*
 * One copy of each mail is to become its record. If this is it, for the first time, adds all the
 * copies to `merged`, sets `identity` and returns true.
 */
bool register_claim(Register *book, const uint8_t digest[SHA256_SIZE], Merged *merged,
                    uint8_t identity[SHA256_SIZE]);
/* Where the next mail was seen that nothing has claimed, or NULL. The caller frees the result. */
char *register_next_unclaimed(Register *book);

/* What is kept. */

typedef enum {
    STANDING_NEW,
    STANDING_BEGUN, /* an earlier run may have stored it */
    STANDING_STORED,
    STANDING_REMOVED, /* by prune or erase */
} Standing;

/* What makes a record the same on every try. */
typedef struct {
    char id[80];
    int64_t received;
    int64_t imported;
} Enrolment;

/*
 * A mail that has a record needs another only for a recipient whom none names. If one is to be
 * made, fills in `enrolment`, and notes that it is begun.
 */
Standing register_begin(Register *book, const uint8_t identity[SHA256_SIZE],
                        const EarlierMail *mail, Enrolment *enrolment);
/* The record is stored. `line` is for a manifest, or NULL. */
void register_finish(Register *book, const uint8_t identity[SHA256_SIZE], const EarlierMail *mail,
                     const Enrolment *enrolment, const char *line);

/* Appends the lines that no chain has yet, and returns a mark for register_drop_lines. */
int64_t register_read_lines(Register *book, GString *lines);
void register_drop_lines(Register *book, int64_t mark);

#endif
