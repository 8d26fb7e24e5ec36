/* One try at one record: reads its entry, makes the record, sends it, and notes the result. */
#ifndef DELIVER_ATTEMPT_H
#define DELIVER_ATTEMPT_H

#include "deliver/deliver.h"
#include "deliver/lane.h"

/* What all attempts share. */
typedef struct {
    Spool *spool;
    WorkerPool *workers;
    const TokenKey *key;
    int abandon; /* atomic; once set, attempts end soon and leave their records waiting */
} Means;

typedef struct {
    bool tried; /* if not, the record is gone or belongs in another lane */
    SendResult result;
    bool failed;          /* the record is now kept as failed */
    char *next_key;       /* the lane that it moves to, or NULL; the caller frees it */
    uint32_t connections; /* of that lane */
} Attempt;

/* `key` is that of the task's lane. `*smtp` is made when it is first needed. */
Attempt attempt_run(Means *means, const Config *config, const char *key, const Task *task,
                    SmtpClient **smtp);

/* Sets an entry aside and reports it if `error` says that it is damaged. True if it is gone. */
bool attempt_dispose(Spool *spool, const EntryId *id, const GError *error);

#endif
