/* Copies of configuration files, beside them, from which a change can be undone. */
#ifndef SETUP_BACKUP_H
#define SETUP_BACKUP_H

#include <glib.h>
#include <stdbool.h>

/*
 * Copies `path` to PATH.before-mailscribe-N, with the first N that is free, and with the same owner
 * and mode. Returns that name, which the caller frees.
 */
char *backup_make(const char *path, GError **error);
bool backup_restore(const char *backup, const char *path, GError **error);
/* Gives `path`, or the file to which it links, new content at once, and keeps its owner and mode.
 */
bool backup_replace(const char *path, GBytes *content, GError **error);

#endif
