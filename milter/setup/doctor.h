/* The checks of mailscribe-ctl doctor, and how they report. */
#ifndef SETUP_DOCTOR_H
#define SETUP_DOCTOR_H

#include "setup/survey.h"

typedef enum {
    SEVERITY_OK,
    SEVERITY_NOTE,
    SEVERITY_UNCHECKED,
    SEVERITY_WARNING, /* may be meant, but has a price */
    SEVERITY_PROBLEM, /* mail or records would be lost, damaged or held up */
    SEVERITY_COUNT
} Severity;

typedef struct {
    const Config *config;
    GHashTable *said; /* the findings and commands so far, so that none is printed twice */
    guint counts[SEVERITY_COUNT];
    /* If set, nothing is printed, and this collects the problems and what could not be checked. */
    GString *obstacles;
} Doctor;

/*
 * Prints a finding, and `fix` below it unless that is NULL. A fix is advice, or commands on a line
 * each, which must be safe to paste.
 */
void doctor_say(Doctor *doctor, Severity severity, const char *fix, const char *format, ...)
    G_GNUC_PRINTF(4, 5);

/* Advice to ask Postfix, in place of our `key` unless that is NULL. The caller frees it. */
char *doctor_fix_with_postfix(const Doctor *doctor, const Postconf *postconf, const char *key);

/* The daemon, its files, its spool and its archives. */
void doctor_check_daemon(Doctor *doctor);
/*
 * The part of that without which the daemon would defer mail, tried from outside it. False if one
 * of Postfix's tables fails.
 */
bool doctor_check_intake(Doctor *doctor);
/* Has the running daemon try Postfix's tables, with the rights and the view that it really has. */
void doctor_check_daemons_tables(Doctor *doctor);
/* Whether the process that calls the milters of `ingress` can reach `socket`, as libmilter has it.
 */
bool doctor_check_socket(Doctor *doctor, const Survey *survey, const Ingress *ingress,
                         const char *socket);
/* One destination other than a Maildir. */
void doctor_check_archive(Doctor *doctor, const ConfigDestination *destination);
/* Whether each way into Postfix leads to our socket, and what happens when we fail. */
void doctor_check_milters(Doctor *doctor, const Survey *survey);
/* The mail and recipients that Postfix keeps from us even so. */
void doctor_check_holes(Doctor *doctor, const Survey *survey);
/* Where our settings have to agree with Postfix's. */
void doctor_check_agreement(Doctor *doctor, const Survey *survey);
/* Signed mail, and the forwarding that no milter sees. `survey` is NULL for Sendmail. */
void doctor_check_signed(Doctor *doctor, const Survey *survey);
/* The sendmail.cf at `path`. */
void doctor_check_sendmail(Doctor *doctor, const char *path);
/* Our place among `others`, of OtherMilter, for what `mail` describes. */
void doctor_check_order(Doctor *doctor, const char *mail, const GArray *others, Direction direction,
                        const char *fix);

#endif
