/* Compares the people whom a query names with the addresses in a record. Letter case never counts.
 */
#ifndef SEARCH_PERSON_H
#define SEARCH_PERSON_H

#include <glib.h>
#include <stdbool.h>

/*
 * Appends to `people`, which frees with g_free, everyone in `text`: one person, or a list as mail
 * clients copy it ("Lee, Ann <ann@example.com>; bob@example.com"). False if there is nobody.
 */
bool person_parse_list(GPtrArray *people, const char *text);

/*
 * Whether `address`, which may be NULL, is that of one of the `people`. Someone who is named
 * without a +extension is found with any.
 */
bool person_is_among(const GPtrArray *people, const char *address);

#endif
