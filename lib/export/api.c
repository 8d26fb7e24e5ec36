/* See <mailscribe/convert.h>. */
#include <mailscribe/convert.h>

#include "export/convert.h"
#include "export/extract.h"
#include "export/rewrite.h"
#include "import/load.h"
#include "import/sniff.h"
#include "inspect/inspect.h"
#include "mime/part.h"
#include "util/guard.h"

MailscribeFormat mailscribe_detect(GBytes *input)
{
    g_return_val_if_fail(input != NULL, MAILSCRIBE_FORMAT_MIME);
    return load_detect(input);
}

GBytes *mailscribe_undo_saving(GBytes *input, GPtrArray *warnings)
{
    g_return_val_if_fail(input != NULL, NULL);
    return load_detect(input) == MAILSCRIBE_FORMAT_MIME ? mime_to_wire_form(input, warnings)
                                                        : g_bytes_ref(input);
}

MailscribeConvertOptions *mailscribe_convert_options_new(void)
{
    return g_new0(MailscribeConvertOptions, 1);
}

MailscribeOutput *mailscribe_convert(GBytes *input, MailscribeFormat to,
                                     const MailscribeConvertOptions *options, GPtrArray *warnings,
                                     GError **error)
{
    if (!GUARD(input != NULL, error) || !GUARD(to <= MAILSCRIBE_FORMAT_MSG, error))
        return NULL;
    return convert_input(input, to, options, warnings, error);
}

bool mailscribe_may_hold_tnef(const void *mail, size_t size)
{
    g_return_val_if_fail(mail != NULL || size == 0, false);
    return sniff_may_hold_tnef(mail, size);
}

MailscribeRewrite *mailscribe_rewrite(GBytes *mail, const MailscribeConvertOptions *options,
                                      GPtrArray *warnings, GError **error)
{
    return GUARD(mail != NULL, error) ? rewrite_new(mail, options, warnings, error) : NULL;
}

void mailscribe_rewrite_free(MailscribeRewrite *rewrite)
{
    rewrite_free(rewrite);
}

GPtrArray *mailscribe_extract(GBytes *input, GPtrArray *warnings, GError **error)
{
    return GUARD(input != NULL, error) ? extract_files(input, warnings, error) : NULL;
}

char *mailscribe_inspect(GBytes *input, MailscribeInspectStyle style, GPtrArray *warnings,
                         GError **error)
{
    if (!GUARD(input != NULL, error) || !GUARD(style <= MAILSCRIBE_INSPECT_JSON, error))
        return NULL;
    return inspect_input(input, style, warnings, error);
}
