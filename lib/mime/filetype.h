/* File names and content types, from built-in tables: no database is opened. */
#ifndef MIME_FILETYPE_H
#define MIME_FILETYPE_H

#include <glib.h>

/*
 * `name` as one path component that Unix and Windows take and that shows as what it is, or NULL if
 * nothing is left of it. The caller frees the result.
 */
char *filetype_safe_name(const char *name);

/*
 * The type to send a file under in base64: what its sender `declared` if that says anything, else
 * what its name or its first bytes tell. `declared` and `name` may be NULL. The caller frees it.
 */
char *filetype_choose(const char *declared, const char *name, GBytes *data);

/* The extension that a file's first bytes imply, such as "pdf"; static, or NULL. */
const char *filetype_sniff(GBytes *data);

/* The usual extension of a type, static; "txt" or "bin" if we know none. */
const char *filetype_extension(const char *type);

#endif
