/*
 * What search and export have in common: their options, the search of the archives, and the order
 * of the results. A record that is damaged or unreadable is named, and the search goes on.
 * Plain mail counts as a record. Manifests and notices are passed over.
 */
#ifndef CLI_FINDER_H
#define CLI_FINDER_H

#include <stdatomic.h>

#include "cli.h"
#include "dispatch.h"
#include "examine.h"
#include "index/index.h"
#include "search/filter.h"

/* What a command keeps of one matching record. It is one allocation, since there may be millions.
 */
typedef struct {
    int64_t received;
    size_t number; /* within an mbox, or 0 */
    size_t serial; /* from 1, in the order in which the threads found the records */
    char text[];
} Found;

typedef struct Finder Finder;

/*
 * Called for each matching record, from any thread. Returns the text to keep, which the finder
 * frees; or NULL to keep nothing.
 */
typedef char *(*FinderTake)(Finder *finder, const Place *place, const Reply *reply, size_t serial);

struct Finder {
    FinderTake take;
    void *context;   /* the command's */
    Request request; /* the command sets all but the query */
    MailscribeQuery *query;
    GPtrArray *paths; /* borrowed strings */
    ParallelOptions parallel;
    gboolean ignores_index;
    IndexSearch *index; /* these two only within finder_run */
    Dispatch *dispatch;
    GMutex lock;        /* for `found` and `remarks` */
    GPtrArray *remarks; /* if the command sets it, gets a line on each record that fell short */
    GPtrArray *found;   /* of Found; after finder_run the oldest comes first */
    atomic_size_t records;
    atomic_size_t matches;
    atomic_size_t damaged;
    atomic_size_t unreadable;
    atomic_size_t unsearched;         /* records that passed all filters but the text */
    atomic_size_t causes[GAP_CAUSES]; /* of those; one may have several */
    atomic_int failure;               /* the status that ended the run, or EX_OK */
};

void finder_init(Finder *finder, FinderTake take, void *context);
void finder_clear(Finder *finder);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Finder, finder_clear)

/* Reads the command's own `options`, the filters and the archives. Exits at a mistake. */
void finder_parse(Finder *finder, const GOptionEntry *options, const char *operands,
                  const char *summary, int argc, char **argv);

/* Returns EX_OK if it reached the end, whatever it met on the way. */
int finder_run(Finder *finder);
/* Adds a line to `remarks`, if there are any. Safe from any thread. */
void finder_remark(Finder *finder, const char *location, const char *text);
/* Such as "2 encrypted, 1 scanned". The caller frees the result. */
char *finder_causes(const Finder *finder);
void finder_stop(Finder *finder, int status);
/* Prints the counts, with `verb` for the matches, and returns the status of a run that reached its
 * end. */
int finder_summarize(const Finder *finder, const char *verb);

#endif
