/*
 * Makes signed records of earlier mail, and stores them at a rule's destination. The mailboxes are
 * read twice: first for what each copy of a mail says of its envelope, and then for the one copy
 * that goes into the record. It prints progress, and each mail that it cannot take.
 */
#ifndef INGEST_INGEST_H
#define INGEST_INGEST_H

#include "ingest/register.h"
#include "policy/token.h"
#include "seal/node-key.h"

typedef enum {
    TALLY_IMPORTED,
    TALLY_INFERRED, /* this and the next count some of those imported */
    TALLY_EXPIRED,
    TALLY_COPIES,
    TALLY_STORED_BEFORE,
    TALLY_REMOVED,
    TALLY_JOURNALED,
    TALLY_OWN,
    TALLY_UNMATCHED,
    TALLY_FAILED,
    TALLY_COUNT
} Tally;

/* All is borrowed. */
typedef struct {
    const Config *config;
    const ConfigRule *rule;
    const NodeKey *key;
    const TokenKey *token_key;
    Feed *feed;
    Register *book;
    bool keeps_lines; /* for a manifest */
    /* Mail that has passed this host since that Unix time is left out. */
    int64_t journaled_since;
    /* Called twice a second, in the caller's thread. Any status but EX_OK ends the run. */
    int (*tick)(void *context);
    void *context;
} Ingest;

/* Returns the status of the gravest failure, from sysexits.h. */
int ingest_run(const Ingest *ingest, uint64_t tallies[TALLY_COUNT]);

#endif
