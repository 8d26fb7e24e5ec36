/* The checks of mailscribe-ctl doctor, and how they report. */
#ifndef CTL_DOCTOR_H
#define CTL_DOCTOR_H

#include "config/config.h"
#include "util/postconf.h"

typedef enum {
    FINDING_OK,
    FINDING_NOTE,    /* something that was not checked, or is worth knowing */
    FINDING_WARNING, /* may be meant, but has a price */
    FINDING_PROBLEM, /* mail or records would be lost, damaged or held up */
    FINDING_KINDS
} Finding;

typedef struct {
    const Config *config;
    GHashTable *said; /* so that nothing is said twice */
    guint counts[FINDING_KINDS];
} Doctor;

/* Prints a finding, and `fix` below it unless that is NULL. */
void doctor_say(Doctor *doctor, Finding finding, const char *fix, const char *format, ...)
    G_GNUC_PRINTF(4, 5);

/* The daemon, its files, its spool and its archives. */
void doctor_check_daemon(Doctor *doctor);
/* One destination other than a Maildir. */
void doctor_check_archive(Doctor *doctor, const ConfigDestination *destination);
/* Whether each way into Postfix leads to our socket, and what happens when we fail. */
void doctor_check_milters(Doctor *doctor, const Postconf *postconf);
/* Where our settings have to agree with Postfix's. */
void doctor_check_agreement(Doctor *doctor, const Postconf *postconf);

#endif
