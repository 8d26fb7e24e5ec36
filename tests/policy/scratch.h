/* Files for a test program, in a folder that is removed when it exits. */
#ifndef POLICY_SCRATCH_H
#define POLICY_SCRATCH_H

#include "config/config.h"

/* The caller frees the result. */
char *scratch_path(const char *name);
/* Writes in place, as an editor may. In `text`, {folder} stands for the folder. */
void scratch_write(const char *name, const char *text);
/* Loads `text` as the file test.conf, and must succeed. The caller owns the result. */
Config *scratch_config(const char *text);

#endif
