/* Chooses the reader and the writer that turn one format into another. */
#ifndef EXPORT_CONVERT_H
#define EXPORT_CONVERT_H

#include <mailscribe/convert.h>

#include "util/rope.h"

/* Mail without TNEF stays as it is. `options` may be NULL. The caller owns the result. */
Rope *convert_input(GBytes *input, MailscribeFormat to, const MailscribeConvertOptions *options,
                    GPtrArray *warnings, GError **error);

#endif
