/*
 * Makes the records of spool entries, several in one exchange with a worker. Every attempt on one
 * route gives the same bytes. Mail that a worker refuses, or dies of repeatedly, is marked in its
 * entry and never parsed again.
 *
 * The first destination to ask for a mail's record has it made for the mail's other destinations
 * too, if they are answering, since the .msg is most of the work. Safe from any thread.
 */
#ifndef DELIVER_RENDER_H
#define DELIVER_RENDER_H

#include "policy/token.h"
#include "spool/spool.h"
#include "util/rope.h"
#include "worker/pool.h"

typedef struct Renderer Renderer;

/* The arguments must outlive the result, which the caller owns. */
Renderer *renderer_new(Spool *spool, WorkerPool *workers, const TokenKey *key, const int *abandon);
void renderer_free(Renderer *renderer);

/* Tells whether the destination with this destination_identity answered when it was last tried. */
void renderer_set_answering(Renderer *renderer, const char *identity, bool answering);
/* Drops the records that other destinations have not come for. Call it every second. */
void renderer_tidy(Renderer *renderer);

typedef struct {
    Entry *entry;
    uint32_t index;
    const char *address; /* of the journal */
    /* One of these is set afterwards, and the caller owns it. A failure is temporary. */
    Rope *record;
    GError *error;
} Rendering;

void renderer_run(Renderer *renderer, const Config *config, Rendering *const *renderings,
                  size_t count);

/* The record's part of its Message-ID. The caller frees the result. */
char *render_id(const Entry *entry, uint32_t index);
/* Logs that the entry's record has no .msg. */
void render_log_fallback(const Entry *entry, const char *reason);

#endif
