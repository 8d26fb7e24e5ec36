/*
 * What prune, erase and doctor need to know of one file of a Maildir. They hold keys and passwords,
 * so the file is unpacked and parsed by a confined worker, and they get only these facts.
 */
#ifndef RETENTION_EXAMINE_H
#define RETENTION_EXAMINE_H

#include "search/query.h"
#include "worker/confined.h"

/* All members are borrowed. */
typedef struct {
    const Query *query;    /* NULL passes all */
    const char *verifiers; /* the node's public keys; if NULL, no signature or manifest is read */
} Question;

typedef enum {
    RECORD_PASSES,
    RECORD_PASSES_LOOSELY, /* see Finding */
    RECORD_UNSEARCHED,     /* the text that could be read does not pass; nothing else is set */
} RecordVerdict;

/* A record that passes the filters, or might. It owns its strings. */
typedef struct {
    RecordVerdict verdict;
    char *path;        /* for the caller to set */
    char *notice_line; /* NULL without `verifiers` */
    uint64_t id;       /* a digest of its own Message-ID */
    bool is_signed;
    int64_t time;
    int64_t aged_from; /* see dates_check */
    GStrv names;       /* everybody whom it names, or NULL */
    char *sender;
    char *subject;
    char *message_id;       /* of the mail */
    uint32_t other_parties; /* than the people in the filters, or without any, than the sender */
} Record;

void record_free(Record *record);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Record, record_free)

typedef struct {
    uint64_t id; /* as in Record */
    int64_t time;
    bool is_imported; /* its time is that of its mail, and not the node's clock */
} Listed;

/* The times in a manifest, whoever has signed it. */
typedef struct {
    char *chain;
    char *name;
    GStrv follows; /* the names of the manifests of other chains that it cites, or NULL */
    uint64_t number;
    int64_t since;
    int64_t time;
    GArray *listed;
    int64_t reached; /* for dates_check: the latest credible time of it and all before it */
} Manifest;

void manifest_free(Manifest *manifest);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Manifest, manifest_free)

/* Call it first in main. */
void examine_serve_if_asked(int argc, char **argv);

/*
 * Sets `*record` or `*manifest`, which the caller then owns, or neither. Fails for a record that
 * is altered or damaged, and as confined_run does.
 */
bool examine(Confined *workers, const Question *question, GBytes *file, Record **record,
             Manifest **manifest, GError **error);
/*
 * The record that `mail` would get under that label, if it would pass the filters. NULL otherwise,
 * with `error` if that cannot be told. The caller owns the result.
 */
Record *examine_mail(Confined *workers, const Question *question, GBytes *mail,
                     const MailscribeEnvelope *envelope, const char *label, GError **error);

#endif
