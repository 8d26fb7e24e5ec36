/* Asks Rspamd's HTTP interface about converted mail. Errors are of FILTER_ERROR. */
#ifndef FILTER_RSPAMD_H
#define FILTER_RSPAMD_H

#include "filter/filter.h"

/* Fails unless the configured Rspamd would deliver `rewrite`, which has a preview, unmarked. */
bool rspamd_accepts(const FilterMail *mail, const WorkerRewrite *rewrite,
                    const WorkerProgress *progress, GError **error);

/* Whether the worker or controller at `url` gives a verdict on a small mail. */
bool rspamd_probe(const char *url, GError **error);

#endif
