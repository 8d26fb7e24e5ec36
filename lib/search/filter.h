/* The FILTER options, which search, export and erase share. */
#ifndef SEARCH_FILTER_H
#define SEARCH_FILTER_H

#include "search/query.h"

typedef struct {
    unsigned option; /* an index in filter_options */
    const char *value;
} Filter;

/* For a command's summary in its help. */
#define FILTER_SUMMARY "A record must pass each kind of filter that is given."

/* A table for options_parse. Its context is a GArray of Filter, whose values are part of argv. */
extern const GOptionEntry filter_options[];

/* The query for an array of Filter; NULL if a value is wrong. The caller owns the result. */
Query *filter_query(const GArray *filters, GError **error);

#endif
