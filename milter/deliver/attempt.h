/* One delivery attempt: reads the entry, renders the record, sends it, and stores the result. */
#ifndef DELIVER_ATTEMPT_H
#define DELIVER_ATTEMPT_H

#include "deliver/deliver.h"
#include "deliver/queue.h"

/* What all attempts share. */
typedef struct {
    Spool *spool;
    WorkerPool *workers;
    const TokenKey *key;
    Sealer *sealer;
    int abandon; /* atomic; once set, attempts end soon and leave their records waiting */
} AttemptContext;

/* What a refusal would mean, by what the destination has lately done with other records. */
typedef enum {
    REFUSAL_OF_RECORD, /* it goes to the alternate, or is kept as failed */
    REFUSAL_IN_DOUBT,  /* it goes to the alternate, or is held */
    REFUSAL_OF_ALL,    /* it is held */
} RefusalScope;

typedef struct {
    bool tried; /* if not, the record is gone or belongs in another queue */
    SendResult result;
    uint32_t sender;      /* for Task.sender */
    bool held;            /* the record was refused, and still waits */
    bool failed;          /* the record is now kept as failed */
    char *next_key;       /* the queue that it moves to, or NULL; the caller frees it */
    uint32_t connections; /* of that queue */
    DeliverPause *pause;  /* what to show if the queue pauses, or NULL; the caller frees it */
} Attempt;

/* `key` is that of the task's queue. */
Attempt attempt_run(AttemptContext *shared, const Config *config, const char *key, const Task *task,
                    RefusalScope scope, TransportClient *client);

/* Sets an entry aside and reports it if `error` says that it is damaged. True if it is gone. */
bool attempt_set_aside(Spool *spool, const EntryId *id, const GError *error);

#endif
