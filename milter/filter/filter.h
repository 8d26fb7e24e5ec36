/*
 * Conversion that the site's filters agree to. They ran before us and saw only winmail.dat, so what
 * comes out of it is put to them again. Safe from any thread.
 */
#ifndef FILTER_FILTER_H
#define FILTER_FILTER_H

#include "worker/pool.h"

#define FILTER_ERROR (filter_error_quark())
GQuark filter_error_quark(void);

typedef enum {
    FILTER_ERROR_OBJECTS,     /* a filter would stop or mark the converted mail */
    FILTER_ERROR_UNAVAILABLE, /* a filter could not be asked */
} FilterError;

/* Everything is borrowed, and any string may be NULL. */
typedef struct {
    const Config *config;
    WorkerMail content;
    const char *sender;          /* as in MAIL FROM */
    const GPtrArray *recipients; /* as in RCPT TO */
    const char *login;
    const char *client_address;
    const char *client_name;
    const char *helo;
    const char *server_port; /* Postfix says 0 for mail from sendmail(1) */
} FilterMail;

/*
 * worker_rewrite, with the configured blocked types, Postfix's header checks and Rspamd. After a
 * failure the mail is to pass as it came. The caller owns the result.
 */
WorkerRewrite *filter_rewrite(WorkerPool *pool, const FilterMail *mail,
                              const MailscribeConvertOptions *options,
                              const WorkerProgress *progress, GPtrArray *warnings, GError **error);

/* Asks Rspamd's HTTP interface about converted mail. Errors are of FILTER_ERROR. */

/* Fails unless the configured Rspamd would deliver `rewrite`, which has a preview, unmarked. */
bool rspamd_accepts(const FilterMail *mail, const WorkerRewrite *rewrite,
                    const WorkerProgress *progress, GError **error);

/* Whether the worker or controller at `url` gives a verdict on a small mail. */
bool rspamd_probe(const char *url, GError **error);

#endif
