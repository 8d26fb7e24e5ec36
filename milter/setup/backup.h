/* Copies of configuration files, beside them, from which a change can be undone. */
#ifndef SETUP_BACKUP_H
#define SETUP_BACKUP_H

#include <glib.h>
#include <stdbool.h>

/* PATH.before-mailscribe-NUMBER, which the caller frees. Numbers start at 1. */
char *backup_name(const char *path, guint number);
guint backup_count(const char *path);
/*
 * Copies `path` to the next such name, with the same owner and mode, and says so. Returns that
 * name, which the caller frees.
 */
char *backup_make(const char *path, GError **error);
bool backup_restore(const char *backup, const char *path, GError **error);
/* Gives `path`, or the file to which it links, new content at once, and keeps its owner and mode.
 */
bool backup_replace(const char *path, GBytes *content, GError **error);

#endif
