/*
 * Spares a search for addresses the parsing of most records. It knows one layout, that in which we
 * write a record with a .msg, and only compares bytes. It looks at the whole .msg, since the
 * record's own headers lack Bcc, Reply-To and the like.
 */
#ifndef SEARCH_SIEVE_H
#define SEARCH_SIEVE_H

#include "search/query.h"

typedef struct Sieve Sieve;

/* The caller owns the result. */
Sieve *sieve_new(const Query *query);
void sieve_free(Sieve *sieve);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Sieve, sieve_free)

/* True only for a whole record that fails a filter for people. Safe from any thread. */
bool sieve_rules_out(const Sieve *sieve, GBytes *message);

#endif
