/*
 * The commands of mailscribe-ctl, each a row of the table in main.c. `argv[0]` is the command's
 * name. A command prints its own errors and returns the exit status, from sysexits.h.
 */
#ifndef CTL_COMMANDS_H
#define CTL_COMMANDS_H

#include "config/config.h"
#include "util/options.h"

int ctl_status(Config *config, int argc, char **argv);
int ctl_metrics(Config *config, int argc, char **argv);
int ctl_reload(Config *config, int argc, char **argv);
int ctl_queue(Config *config, int argc, char **argv);
int ctl_flush(Config *config, int argc, char **argv);
int ctl_show(Config *config, int argc, char **argv);
int ctl_fetch(Config *config, int argc, char **argv);
int ctl_import(Config *config, int argc, char **argv);
int ctl_requeue(Config *config, int argc, char **argv);
int ctl_explain(Config *config, int argc, char **argv);
int ctl_key(Config *config, int argc, char **argv);
int ctl_seal(Config *config, int argc, char **argv);
int ctl_audit(Config *config, int argc, char **argv);
int ctl_prune(Config *config, int argc, char **argv);
int ctl_erase(Config *config, int argc, char **argv);

#endif
