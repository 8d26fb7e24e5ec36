/*
 * Puts headers to Postfix's header_checks, mime_header_checks and nested_header_checks, as
 * cleanup(8) would. Errors are of FILTER_ERROR. Safe from any thread.
 */
#ifndef FILTER_HEADER_CHECKS_H
#define FILTER_HEADER_CHECKS_H

#include <glib.h>
#include <stdbool.h>

/* The tables that apply to one mail. */
typedef struct HeaderChecks HeaderChecks;

/*
 * For mail that came to `port` of the instance in `folder`; to any port, if that is NULL. Sets
 * `checks`, which the caller owns, or leaves it if no table applies.
 */
bool header_checks_find(const char *folder, const char *port, HeaderChecks **checks,
                        GError **error);
void header_checks_free(HeaderChecks *checks);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(HeaderChecks, header_checks_free)

/* Fails if one of `headers`, which are PreviewHeader, would keep the mail from its recipient. */
bool header_checks_accept(const HeaderChecks *checks, const GPtrArray *headers, GError **error);

/* Whether this process can ask every table. */
bool header_checks_probe(const char *folder, GError **error);

#endif
