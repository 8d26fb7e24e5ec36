/*
 * What search, export and index ask a worker about each message, and its answers. They travel as
 * dispatch.h says. Each reader fails the cursor on bad data.
 */
#ifndef CLI_EXAMINE_H
#define CLI_EXAMINE_H

#include "evidence/audit.h"
#include "export-form.h"
#include "index/tokens.h"

/* Call it first in main. */
void cli_serve_if_asked(int argc, char **argv);

typedef struct {
    const Query *query;
    bool details;    /* see Finding */
    ExportForm form; /* to make of a match, or EXPORT_NOTHING */
    GBytes *keys;    /* to verify a match with, as mailscribe_audit_new takes them; or NULL */
} Request;

typedef struct {
    Finding *finding; /* its match has no `msg`; all else is set only with a match */
    GBytes *exported; /* NULL, with a fault in the finding, if the form cannot be made */
    GPtrArray *warnings;
    Verdict verdict; /* as of audit_check_record; intact if there are no keys */
    char *detail;    /* of a verdict that is a finding */
} Reply;

void reply_clear(Reply *reply);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Reply, reply_clear)

/*
 * Of several readings of a message, the first that is sound counts, or else the first. The caller
 * owns the questions.
 */
GByteArray *examine_ask_match(const Request *request);
/* `reply` starts as {0}. */
void examine_get_match(Cursor *in, Reply *reply);

GByteArray *examine_ask_tokens(void);
/* As tokens_of_message. */
char *examine_get_tokens(Cursor *in, IndexEntry *entry);

#endif
