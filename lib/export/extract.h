/* The bodies and attachments of any input, as files. Of a journal record, those of its original. */
#ifndef EXPORT_EXTRACT_H
#define EXPORT_EXTRACT_H

#include <mailscribe/convert.h>

/* The caller owns the array of MailscribeFile. */
GPtrArray *extract_files(GBytes *input, GPtrArray *warnings, GError **error);

#endif
