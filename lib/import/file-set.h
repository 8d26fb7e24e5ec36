/* Recognises a file that is both in a mail and in its TNEF: by its name and its bytes. */
#ifndef IMPORT_FILE_SET_H
#define IMPORT_FILE_SET_H

#include <glib.h>

typedef GHashTable FileSet;

/* The caller owns the result. */
FileSet *file_set_new(void);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(FileSet, g_hash_table_unref)

/* Refers to `data`, and borrows `value`, which is not NULL. Names ignore case, and may be NULL. */
void file_set_add(FileSet *set, const char *name, GBytes *data, void *value);
/*
 * The value of that file, or NULL. Without `data`, any file of the name will do: mailers that
 * uuencode send each file by itself, and only its description in the TNEF.
 */
void *file_set_find(FileSet *set, const char *name, GBytes *data);

#endif
