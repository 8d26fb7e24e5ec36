/*
 * The ways by which mail enters one Postfix, the milters that it meets on each, and where we are
 * needed so that each message meets us exactly once. doctor and setup both judge from this.
 */
#ifndef SETUP_SURVEY_H
#define SETUP_SURVEY_H

#include <glib.h>
#include <stdbool.h>

#include "config/config.h"
#include "postfix/postconf.h"
#include "setup/milters.h"

/* An ingress is one of those ways: a service of master.cf that puts mail into the queue. */
typedef enum {
    INGRESS_SMTP,
    INGRESS_PICKUP, /* the sendmail command */
    INGRESS_BOUNCE, /* Postfix's own notices; surveyed only if there is a journal rule */
} IngressKind;

typedef struct {
    IngressKind kind;
    const PostfixService *service;
    const PostfixService *caller; /* the one that talks to milters: smtpd itself, or cleanup */
    const char *parameter;        /* that lists its milters */
    char *mail;                   /* for people: what comes this way */
    Direction direction;
    char *ours;            /* our entry in the list, or NULL */
    GArray *others;        /* of OtherMilter */
    bool milters_disabled; /* by no_milters, or for bounces by internal_mail_filter_classes */
    bool proxied;          /* by smtpd_proxy_filter, which shows milters no content */
    bool filtered;    /* its mail goes to a content filter, and comes in again by another way */
    bool reinjection; /* that other way */
    bool needs_us;
} Ingress;

typedef struct {
    const Config *config;
    Postconf *postconf;
    Postconf *as_written;
    char *config_dir; /* of main.cf; absolute */
    OurSocket us;
    /* Postfix has the default action "shutdown", which makes an SMTP client connect anew. */
    bool has_shutdown;
    GArray *ingresses; /* of Ingress */
    bool after_filter; /* we are needed after the content filter, and not before it */
} Survey;

/*
 * `config_dir` is NULL for Postfix's default. `socket` is ours, and like `config` must outlive the
 * result, which the caller owns.
 */
Survey *survey_new(const Config *config, const char *socket, const char *config_dir,
                   GError **error);
void survey_free(Survey *survey);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Survey, survey_free)

/* Borrowed. NULL past the last. */
const Ingress *survey_ingress(const Survey *survey, guint index);
/* The service of master.cf with this name and the type unix, borrowed, or NULL. */
const PostfixService *survey_find_service(const Survey *survey, const char *name);
bool ingress_calls_us(const Ingress *ingress);
/* Whether the mail of this ingress meets us on the other side of a content filter. */
bool survey_other_pass_calls_us(const Survey *survey, const Ingress *ingress);
/* Whether any ingress gets to our socket. */
bool survey_reaches_us(const Survey *survey);
/* The milter entry of an Rspamd that judges mail before us, borrowed, or NULL. */
const char *survey_rspamd_before_us(const Survey *survey);
/* Whether master(8) runs, by the lock that it holds. */
bool survey_postfix_runs(const Survey *survey);
/*
 * A Survey of each other instance of Postfix that calls the daemon, or whose tables the daemon
 * reads. The caller owns the result.
 */
GPtrArray *survey_other_instances(const Survey *survey);

#endif
