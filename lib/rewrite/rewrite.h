/* The work behind mailscribe_rewrite, for mailscribe_convert. */
#ifndef REWRITE_REWRITE_H
#define REWRITE_REWRITE_H

#include "base/rope.h"
#include "mime/compose.h"

/* The whole mail, converted or as it came. Fails only past a limit. The caller owns the result. */
Rope *rewrite_mail(GBytes *file, const MailscribeConvertOptions *options, GPtrArray *warnings,
                   GError **error);

/* Appends the header that says what a conversion did. */
void rewrite_add_trace(GPtrArray *fields, bool incomplete, bool keep_tnef, uint32_t attachments);

#endif
