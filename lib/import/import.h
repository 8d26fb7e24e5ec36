/*
 * Any input into the model, and mail into a .msg that can give it back. Mail is read as a message
 * store takes delivery of it: TNEF is merged in, and attached mail becomes embedded messages. Any
 * bytes are taken as mail.
 */
#ifndef IMPORT_IMPORT_H
#define IMPORT_IMPORT_H

#include <mailscribe/convert.h>

#include "mapi/message.h"
#include "mime/part.h"
#include "original/original.h"
#include "util/checksum.h"
#include "util/rope.h"

/*
 * `received` is the Unix time of receipt, or 0 to go by the headers. Attachments are slices of
 * `mail` or of what is noted in `log`, which may be NULL. Only with a log, from which the exact
 * mail can be stored, do meeting properties replace an invitation's calendar. Fails only past a
 * limit. The caller owns the result.
 */
MapiMessage *import_mail(GBytes *mail, int64_t received, DecodingLog *log, GPtrArray *warnings,
                         GError **error);

/*
 * As import_mail, for a caller that wants only bodies and files: what adds nothing to those may be
 * missing. The caller owns the result.
 */
MapiMessage *import_content(GBytes *mail, GPtrArray *warnings, GError **error);

/* The MIME tag of an embedded message that was a winmail.dat, and so is no mail of its own. */
#define IMPORT_TNEF_TYPE "application/ms-tnef"
bool import_is_nested_tnef(const MapiAttachment *attachment);

/* Mail (with its TNEF merged in), TNEF or .msg, told by content. The caller owns the result. */
MapiMessage *import_input(GBytes *input, GPtrArray *warnings, GError **error);

/*
 * Gives a message read from TNEF the author, sender, recipients, subject, date and Message-ID of
 * the mail around it, whose headers are more to be trusted (MS-OXTNEF 5.2).
 */
void import_outer_headers(MapiMessage *message, const MimePart *mail);

/*
 * If TNEF came under the `name` or `type` of an Outlook message file, a message to which `message`
 * is attached; else `message` itself. Takes over `message`. The caller owns the result.
 */
MapiMessage *import_wrap_if_named_msg(MapiMessage *message, const char *name, const char *type);

typedef struct {
    int64_t received;       /* Unix time; 0 to go by the headers */
    int64_t undated;        /* Unix time, for when neither that nor the headers tell one */
    const char *message_id; /* for mail that has none, or NULL */
    const GPtrArray *bcc;   /* addresses to add as Bcc rows, or NULL */
    const char *mailbox;    /* that received the mail, if it is the only one, or NULL */
    const uint8_t *digest;  /* SHA-256 of the mail, if the caller has it already, or NULL */
    uint64_t max_size; /* unless 0, mail whose recipients alone would take more fails at once */
} ImportDelivery;

/*
 * A .msg of delivered `mail` that holds `saved` as its exact original. The two differ only where
 * mailscribe_undo_saving changed a file. The caller owns the result.
 */
Rope *import_mail_as_msg(GBytes *saved, GBytes *mail, const ImportDelivery *delivery,
                         GPtrArray *warnings, GError **error);

/* The mail that import_mail_as_msg put into `msg_file`, verified. The caller owns the result. */
Rope *import_original(GBytes *msg_file, GPtrArray *warnings, GError **error);

#endif
