/* Mail as editors and shells save it, in forms in which no mail travels. */
#ifndef MIME_SAVED_H
#define MIME_SAVED_H

#include <glib.h>

/*
 * `file` in UTF-8 if it is in UTF-16, and with LF if all its lines end in CR alone; else `file`
 * itself. `warnings` may be NULL. The caller owns the result.
 */
GBytes *mime_undo_saving(GBytes *file, GPtrArray *warnings);

#endif
