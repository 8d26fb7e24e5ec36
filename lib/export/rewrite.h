/* Replaces the TNEF in a mail with MIME, and leaves every other byte as it is. */
#ifndef EXPORT_REWRITE_H
#define EXPORT_REWRITE_H

#include <mailscribe/convert.h>

#include "mime/compose.h"
#include "util/rope.h"

/* `mail` converted, or else `saved` as it is. Fails only past a limit. The caller owns the result.
 */
Rope *rewrite_mail(GBytes *saved, GBytes *mail, const MailscribeConvertOptions *options,
                   GPtrArray *warnings, GError **error);

/* Appends the header that says what a conversion did. `blocked` is blocklist_met's answer. */
void rewrite_add_trace(GPtrArray *fields, const char *blocked, bool incomplete, bool keep_tnef,
                       uint32_t attachments);
/* Puts that first among the warnings, unless `blocked` is NULL. */
void rewrite_warn_of_blocked(GPtrArray *warnings, const char *blocked);

#endif
