/* What Postfix's configuration should be, and the edits that make it so. */
#ifndef SETUP_PLAN_H
#define SETUP_PLAN_H

#include "setup/edit.h"
#include "setup/survey.h"

/*
 * The value of smtpd_milters or non_smtpd_milters, as it is and as it should be. Lists have commas
 * and no spaces, so that they compare as strings and fit master.cf. The caller frees each result.
 */

/* What `service` has, or main.cf if that is NULL. */
char *milter_list_current(const Survey *survey, const PostfixService *service,
                          const char *parameter);
/* Whether the value is written in terms of another list, as in $smtpd_milters. */
bool milter_list_refers_to_list(const Survey *survey, const PostfixService *service,
                                const char *parameter);

/* Our entry as it stands, or else mended: with the socket, default action and protocol we need. */
char *milter_list_our_entry(const Survey *survey, const Ingress *ingress);
/* With us in our place if the ingress needs us, and without milters that are turned off there. */
char *milter_list_wanted(const Survey *survey, const Ingress *ingress, Direction direction);
/* `list` with the site's own $names for the milters that the ingress names that way. */
char *milter_list_with_variables(const Survey *survey, const Ingress *ingress, const char *list);

/* The value of a milter_NAME parameter that holds for our entry, whose braces may set NAME. */
char *milter_list_our_option(const Survey *survey, const Ingress *ingress, const char *name);

/*
 * The changes that put us in the right place on every ingress of a Postfix. They leave each other
 * milter running where it runs now, off where it is off, and with its own default action. Each list
 * of edits is complete in itself, so doctor can print it as a fix; setup makes them all.
 */

/* The service of master.cf for Postfix's own bounces. */
#define BOUNCE_CLEANUP "mailscribe-cleanup"
/* Starts the names of the parameters that hold our smtpd_milter_maps. */
#define MAPS_VARIABLE "mailscribe_milter_maps"

typedef struct {
    GPtrArray *lists;   /* edits of the milter lists, and of what turns milters on and off */
    GPtrArray *clients; /* edits that put us before the signer for mynetworks on a public port */
    /* If a chroot keeps Postfix from our socket, where that must be; there are then no edits. */
    char *new_socket;
} Plan;

/* The caller owns the result. */
Plan *plan_new(const Survey *survey);
void plan_free(Plan *plan);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Plan, plan_free)

/* The place for our socket that a chrooted Postfix reaches. The caller frees the result. */
char *plan_chroot_socket(const Survey *survey);
/* What an administrator must do for an ingress that no edit can mend, or NULL. A constant. */
const char *plan_manual_step(const Ingress *ingress);
/* Whether the ingress's smtpd_milter_maps is one that a plan made. */
bool plan_owns_milter_maps(const Survey *survey, const Ingress *ingress);
/* The parameter, such as header_checks, by which a bounce may be refused or held, or NULL. */
const char *plan_check_that_refuses(const Survey *survey, const Ingress *bounce);

#endif
