/* Restores the form that mail has in SMTP, after an editor or a shell has re-encoded the file. */
#ifndef MIME_WIRE_FORM_H
#define MIME_WIRE_FORM_H

#include <glib.h>

/*
 * `file` in UTF-8 if it is in UTF-16, and with LF if all its lines end in CR alone; else `file`
 * itself. `warnings` may be NULL. The caller owns the result.
 */
GBytes *mime_to_wire_form(GBytes *file, GPtrArray *warnings);

#endif
