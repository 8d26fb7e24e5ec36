/*
 * The value of smtpd_milters or non_smtpd_milters, as it is and as it should be. Lists have commas
 * and no spaces, so that they compare as strings and fit master.cf. The caller frees each result.
 */
#ifndef SETUP_MILTER_LIST_H
#define SETUP_MILTER_LIST_H

#include "setup/survey.h"

/* What `service` has, or main.cf if that is NULL. */
char *milter_list_current(const Survey *survey, const PostfixService *service,
                          const char *parameter);
/* Whether the value is written in terms of another list, as in $smtpd_milters. */
bool milter_list_refers_to_list(const Survey *survey, const PostfixService *service,
                                const char *parameter);

/* Our entry as it stands, or else mended: with the socket, default action and protocol we need. */
char *milter_list_our_entry(const Survey *survey, const Entrance *entrance);
/* With us in our place if the entrance needs us, and without milters that are turned off there. */
char *milter_list_wanted(const Survey *survey, const Entrance *entrance, Direction direction);
/* `list` with the site's own $names for the milters that the entrance names that way. */
char *milter_list_with_variables(const Survey *survey, const Entrance *entrance, const char *list);

/* The value of a milter_NAME parameter that holds for our entry, whose braces may set NAME. */
char *milter_list_our_option(const Survey *survey, const Entrance *entrance, const char *name);

#endif
