/* Chooses the reader and the writer that turn one format into another. */
#include <mailscribe/convert.h>

#include "charset/charset.h"
#include "export/blocked.h"
#include "export/headers.h"
#include "export/render.h"
#include "export/rewrite.h"
#include "import/import.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/report.h"

static Rope *file_to_mail(GBytes *input, const MailscribeConvertOptions *options,
                          GPtrArray *warnings, GError **error)
{
    g_autoptr(Blocklist) blocklist =
        blocklist_new(options != NULL ? options->blocked_types : NULL, error);

    if (blocklist == NULL)
        return NULL;
    const bool keep_tnef = options != NULL && options->keep_tnef;
    const bool is_tnef = tnef_has_signature(input);
    ContentJob job = {.warnings = warnings, .keeps_source = is_tnef};
    bool damaged = false;
    g_autoptr(MapiMessage) message =
        is_tnef ? content_read_tnef(&job, input, CODEPAGE_UNKNOWN, &damaged, error)
                : msg_read(input, warnings, error);
    g_autoptr(Content) content =
        message != NULL ? content_of_message(&job, message, NULL, damaged, error) : NULL;

    if (content == NULL)
        return NULL;
    g_autoptr(GPtrArray) headers = headers_of_message(message, HEADERS_WITH_BCC);
    const bool withheld = blocklist_withhold(blocklist, content);
    g_autofree char *blocked = blocklist_met(blocklist);
    Entity *kept = NULL;

    rewrite_warn_of_blocked(warnings, blocked);
    if (is_tnef) {
        rewrite_add_trace(headers, blocked, content->incomplete, keep_tnef,
                          content_count_files(content));
        if (content->incomplete)
            report_warning(warnings, "winmail.dat is kept for what was not converted");
        if (content->incomplete || keep_tnef || withheld)
            kept = render_kept_tnef(input, NULL);
    }
    return render_mail(render_with_headers(render_content(content, kept), headers));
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
    const bool from_mail = mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME;
    g_autoptr(GBytes) mail = mailscribe_undo_saving(input, NULL);

    if (to == MAILSCRIBE_FORMAT_MIME && from_mail)
        return rewrite_mail(input, mail, options, warnings, error);
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(input), error))
        return NULL;
    if (to == MAILSCRIBE_FORMAT_MIME)
        return file_to_mail(input, options, warnings, error);
    if (to == MAILSCRIBE_FORMAT_MSG && from_mail) {
        const ImportDelivery receipt = {.undated = g_get_real_time() / G_USEC_PER_SEC};

        return import_mail_as_msg(input, mail, &receipt, warnings, error);
    }
    g_autoptr(MapiMessage) message = import_input(mail, warnings, error);

    if (message == NULL)
        return NULL;
    return to == MAILSCRIBE_FORMAT_MSG ? msg_write(message, warnings, error)
                                       : tnef_write(message, error);
}
