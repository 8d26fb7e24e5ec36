/*
 * Mail into the model, as a message store takes delivery of it: TNEF is merged in, and attached
 * mail becomes embedded messages. docs/mapping.md has the rules. Any bytes are taken as mail.
 */
#ifndef IMPORT_IMPORT_H
#define IMPORT_IMPORT_H

#include "mime/part.h"
#include "original/original.h"

/*
 * `received` is the Unix time of receipt, or 0 to go by the headers. Attachments are slices of
 * `mail` or of what is noted in `log`, which may be NULL. Only with a log, from which the exact
 * mail can be stored, do meeting properties replace an invitation's calendar. Fails only past a
 * limit. The caller owns the result.
 */
MapiMessage *import_mail(GBytes *mail, int64_t received, DecodingLog *log, GPtrArray *warnings,
                         GError **error);

/* Author, sender, recipients, subject, date and Message-ID, each only if the mail has it. */
void import_outer_headers(MapiMessage *message, const MimePart *mail);

#endif
