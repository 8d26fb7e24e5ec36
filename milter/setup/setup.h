/* The commands of mailscribe-ctl that examine and connect the MTA. Each returns its status. */
#ifndef SETUP_SETUP_H
#define SETUP_SETUP_H

#include "config/config.h"
#include "util/terminal.h"

int ctl_doctor(Config *config, int argc, char **argv);
int ctl_setup(Config *config, int argc, char **argv);
/* setup --undo. `config_dir` is NULL for Postfix's default. */
int setup_undo(const Config *config, const char *config_dir, bool dry_run);

#endif
