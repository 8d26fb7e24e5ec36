/*
 * What the daemon and a worker say to each other. Both run the same binary, so the format has no
 * version. The daemon trusts nothing in a reply.
 *
 *   buffer    an empty frame that brings the worker's buffer, before its sandbox closes
 *   greeting  text: NULL, or why the worker could not start
 *   request   u8 JobKind, u32 seconds, u64 bytes used of the buffer, u64 size of all the mail; then
 *             for each mail its u64 size and the arguments of that kind
 *   reply     text: NULL, or why the library refused; the warnings; u64 bytes used of the buffer;
 *             for a rewrite, its edits and perhaps its preview; for each record, its u64 size
 *
 * The mails are at the start of the job's mail file, which is the buffer unless the mail has a file
 * of its own. The worker appends the new body or the records to the buffer.
 */
#ifndef WORKER_WIRE_H
#define WORKER_WIRE_H

#include <mailscribe.h>

#include "util/state.h"
#include "worker/pool.h"

#define WORKER_OPTION "--worker"

enum {
    WORKER_CHANNEL_FD = 3,
    WORKER_EXIT_MEMORY = 100,
    WIRE_MAX_REPLY = 1024 * 1024,
    WIRE_MAPPED_SIZE = 32 * 1024 * 1024
};

typedef enum {
    JOB_REWRITE,
    JOB_RENDER,
    JOB_KIND_COUNT
} JobKind;

/* The places in a request's JobFiles. */
enum {
    JOB_BUFFER_FILE,
    JOB_MAIL_FILE
};

/*
 * A memory file that cannot shrink. Both sides map its first WIRE_MAPPED_SIZE bytes, whose pages
 * serve job after job. What goes beyond is written to the file, and that job is the worker's last.
 */
typedef struct {
    int fd;
    uint8_t *mapped;
    uint64_t used;
} WireBuffer;

/* Both set errno on failure. The second is a RopeSink. */
bool wire_buffer_map(WireBuffer *buffer);
bool wire_buffer_append(const uint8_t *data, size_t size, void *buffer);

/* Each reader fails the cursor on bad data. The caller owns what a reader returns. */
void wire_put_warnings(GByteArray *out, const GPtrArray *warnings);
/* Appends them, made printable, unless `warnings` is NULL. */
void wire_get_warnings(Cursor *in, GPtrArray *warnings);

void wire_put_convert_options(GByteArray *out, const MailscribeConvertOptions *options);
/* The result borrows `blocked_types`, which the caller owns too. */
MailscribeConvertOptions *wire_get_convert_options(Cursor *in, GStrv *blocked_types);

void wire_put_record_options(GByteArray *out, const MailscribeRecordOptions *options);
MailscribeRecordOptions *wire_get_record_options(Cursor *in);

/* All of a rewrite but its body. The reader also refuses edits that are not fit for an MTA. */
void wire_put_rewrite(GByteArray *out, const MailscribeRewrite *rewrite);
WorkerRewrite *wire_get_rewrite(Cursor *in);

bool wire_outcome_changes_mail(MailscribeOutcome outcome);

/* The first `size` bytes of a file that does not shrink, or NULL and errno. The caller owns it. */
GBytes *wire_load(int fd, uint64_t size);

/* What must hold of a worker's output before it goes to an MTA or an archive. */

/* True for one well-formed header that is not a sender, recipient, trace or signature header. */
bool wire_check_header_edit(const MailscribeHeaderEdit *edit);
/* True if every line ends in CRLF, so that the record cannot end SMTP's DATA early. */
bool wire_check_record(GBytes *record);

#endif
