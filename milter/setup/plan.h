/*
 * The changes that put us in the right place on every entrance of a Postfix. They leave each other
 * milter running where it runs now, off where it is off, and with its own default action. Each list
 * of edits is complete in itself, so doctor can print it as a fix; setup makes them all.
 */
#ifndef SETUP_PLAN_H
#define SETUP_PLAN_H

#include "setup/postfix-edit.h"
#include "setup/survey.h"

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
/* What an administrator must do for an entrance that no edit can mend, or NULL. A constant. */
const char *plan_manual_step(const Entrance *entrance);
/* Whether the entrance's smtpd_milter_maps is one that a plan made. */
bool plan_owns_milter_maps(const Survey *survey, const Entrance *entrance);
/* The parameter, such as header_checks, by which a bounce may be refused or held, or NULL. */
const char *plan_check_that_refuses(const Survey *survey, const Entrance *bounce);

#endif
