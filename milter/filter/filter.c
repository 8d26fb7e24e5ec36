/* See filter.h. */
#include "filter/filter.h"

#include "filter/header-checks.h"
#include "filter/rspamd.h"

GQuark filter_error_quark(void)
{
    return g_quark_from_static_string("mailscribe-filter-error");
}

WorkerRewrite *filter_rewrite(WorkerPool *pool, const FilterMail *mail,
                              const MailscribeConvertOptions *options,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error)
{
    static const char *const default_types[] = {"default", NULL};
    const Config *config = mail->config;
    MailscribeConvertOptions blocking = *options;
    g_autoptr(HeaderChecks) checks = NULL;

    blocking.blocked_types = default_types;
    if (config->blocked_types != NULL && config->blocked_types[0] != NULL)
        blocking.blocked_types = (const char *const *)config->blocked_types;
    if (config->postfix_folder != NULL &&
        !header_checks_find(config->postfix_folder, mail->server_port, &checks, error))
        return NULL;
    const bool previewed = checks != NULL || config->rspamd_url != NULL;
    g_autoptr(WorkerRewrite) rewrite =
        worker_rewrite(pool, &mail->content, &blocking, previewed, progress, warnings, error);

    if (rewrite == NULL || rewrite->body == NULL)
        return g_steal_pointer(&rewrite);
    if (checks != NULL && !header_checks_accept(checks, rewrite->preview.new_headers, error))
        return NULL;
    if (config->rspamd_url != NULL && !rspamd_accepts(mail, rewrite, progress, error))
        return NULL;
    return g_steal_pointer(&rewrite);
}
