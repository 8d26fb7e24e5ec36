/*
 * One attempt at a batch of records for one destination: connects, renders them, signs and sends
 * them, and stores the results.
 */
#ifndef DELIVER_ATTEMPT_H
#define DELIVER_ATTEMPT_H

#include "deliver/deliver.h"
#include "deliver/queue.h"
#include "deliver/render.h"

/* What all attempts share. */
typedef struct {
    Spool *spool;
    Renderer *renderer;
    Sealer *sealer;
    int abandon; /* atomic; once set, attempts end soon and leave their records waiting */
} AttemptContext;

/* What a refusal would mean, by what the destination has lately done with other records. */
typedef enum {
    REFUSAL_OF_RECORD, /* it goes to the alternate, or is kept as failed */
    REFUSAL_IN_DOUBT,  /* it goes to the alternate, or is held */
    REFUSAL_OF_ALL,    /* it is held */
} RefusalScope;

/* One record's part in it. The caller sets the first two members, and zeroes the rest. */
typedef struct {
    Task *task;
    RefusalScope scope;

    bool postponed; /* the batch ended before its turn */
    bool tried;     /* if neither, the record is gone or belongs in another queue */
    SendResult result;
    uint32_t sender;      /* for Task.sender */
    bool held;            /* the record was refused, and still waits */
    bool failed;          /* the record is now kept as failed */
    char *next_key;       /* the queue that it moves to, or NULL; the caller frees it */
    uint32_t connections; /* of that queue */
    DeliverPause *pause;  /* what to show if the queue pauses, or NULL; the caller frees it */
} Attempt;

/* `key` is that of the tasks' queue. The first is never postponed. */
void attempt_run(AttemptContext *shared, const Config *config, const char *key,
                 TransportClient *client, Attempt *attempts, size_t count);

/* Sets an entry aside and reports it if `error` says that it is damaged. True if it is gone. */
bool attempt_set_aside(Spool *spool, const EntryId *id, const GError *error);

#endif
