/* Any input into the model, and mail into a .msg that can give it back. */
#ifndef IMPORT_LOAD_H
#define IMPORT_LOAD_H

#include <mailscribe/convert.h>

#include "mapi/message.h"
#include "mime/part.h"
#include "util/checksum.h"
#include "util/rope.h"

/* The MIME tag of an embedded message that was a winmail.dat, and so is no mail of its own. */
#define LOAD_TNEF_TYPE "application/ms-tnef"
bool load_is_nested_tnef(const MapiAttachment *attachment);

/* Mail (with its TNEF merged in), TNEF or .msg, told by content. The caller owns the result. */
MapiMessage *load_message(GBytes *input, GPtrArray *warnings, GError **error);

/*
 * Gives a message read from TNEF the author, sender, recipients, subject, date and Message-ID of
 * the mail around it, whose headers are more to be trusted (MS-OXTNEF 5.2).
 */
void load_outer_headers(MapiMessage *message, const MimePart *mail);

/*
 * If TNEF came under the `name` or `type` of an Outlook message file, a message to which `message`
 * is attached; else `message` itself. Takes over `message`. The caller owns the result.
 */
MapiMessage *load_as_labelled(MapiMessage *message, const char *name, const char *type);

typedef struct {
    int64_t received;       /* Unix time; 0 to go by the headers */
    int64_t undated;        /* Unix time, for when neither that nor the headers tell one */
    const char *message_id; /* for mail that has none, or NULL */
    const GPtrArray *bcc;   /* addresses to add as Bcc rows, or NULL */
    const char *mailbox;    /* that received the mail, if it is the only one, or NULL */
    Digest *digest;         /* of the mail, if the caller has it already, or NULL */
} LoadReceipt;

/*
 * A .msg of delivered `mail` that holds `saved` as its exact original. The two differ only where
 * mailscribe_undo_saving changed a file. The caller owns the result.
 */
Rope *load_mail_as_msg(GBytes *saved, GBytes *mail, const LoadReceipt *receipt, GPtrArray *warnings,
                       GError **error);

/* The mail that load_mail_as_msg put into `msg_file`, verified. The caller owns the result. */
Rope *load_original(GBytes *msg_file, GPtrArray *warnings, GError **error);

#endif
