/* One envelope from all the copies of an earlier mail, and what a rule makes of it. */
#ifndef INGEST_ENVELOPE_H
#define INGEST_ENVELOPE_H

#include "config/config.h"
#include "ingest/copy.h"

/* Gathers the copies of one mail, in a fixed order. */
typedef struct Merged Merged;

/* The caller owns the result. */
Merged *merged_new(void);
void merged_add(Merged *merged, const Copy *copy);
void merged_free(Merged *merged);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Merged, merged_free)

typedef struct {
    bool matches;
    int64_t passed_host;          /* see Copy */
    MailscribeEnvelope *envelope; /* without a host; its time is 0 if nothing dates the mail */
    const char *source;           /* a word of journal/format.h */
    GStrv withheld;               /* or NULL */
    /* The address_keys of the recipients whom the record names, */
    GPtrArray *named;
    /* and of those among them whom another copy of the mail might not. Borrowed from `named`. */
    GPtrArray *particular;
} EarlierMail;

/* Fails if a look-up fails. `mail` starts as {0}, and the caller clears it. */
bool merged_judge(const Merged *merged, const Config *config, const ConfigRule *rule,
                  EarlierMail *mail, GError **error);
void earlier_mail_clear(EarlierMail *mail);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(EarlierMail, earlier_mail_clear)

#endif
