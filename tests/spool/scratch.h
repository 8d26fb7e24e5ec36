/* A configuration and a spool in a temporary folder. */
#ifndef SPOOL_SCRATCH_H
#define SPOOL_SCRATCH_H

#include "spool/spool.h"

#define SCRATCH_MAIL                                                                               \
    "From: alice@example.com\r\nTo: staff@example.com\r\nSubject: Minutes\r\n"                     \
    "Date: Mon, 15 Jan 2024 10:30:00 +0000\r\nMessage-ID: <minutes@example.com>\r\n\r\n"           \
    "The meeting agreed on everything.\r\n"

typedef struct {
    char *folder;
    Config *config;
    Spool *spool;
} Scratch;

/* `settings` continues the [milter] section. Relative paths are inside the folder. */
void scratch_open(Scratch *scratch, const char *settings);
void scratch_close(Scratch *scratch);

/* Every field is set, always alike. The caller owns the result. */
MailscribeEnvelope *scratch_envelope(void);
/* A whole entry for SCRATCH_MAIL and two rules, always alike. The caller owns the result. */
GBytes *scratch_entry(void);
/* entry_read on these bytes. The caller owns the result. */
Entry *scratch_read(GBytes *bytes, GError **error);

/* Commits `mail` for every rule. */
EntryId scratch_commit(const Scratch *scratch, const char *mail);
/* The number of files in a folder, given relative to the scratch folder. */
unsigned scratch_count(const Scratch *scratch, const char *name);

#endif
