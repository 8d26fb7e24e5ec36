/* Takes files and pictures out of the wrappers that Outlook puts around them. */
#ifndef OLE_OLE_H
#define OLE_OLE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct OleFile {
    GBytes *data;
    char *name;              /* from the wrapper, not yet made safe, or NULL */
    const char *extension;   /* static, such as "docx", or NULL if only `name` tells */
    bool is_picture;         /* to be shown in place, and in a format that mail clients show */
    bool is_unknown;         /* an object that only the program which made it can open */
    struct OleFile *preview; /* the picture or metafile that stood for such an object, or NULL */
} OleFile;

void ole_file_free(OleFile *file);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(OleFile, ole_file_free)

static inline bool ole_needs_preview(const OleFile *file)
{
    return file->is_unknown && file->preview == NULL;
}

/*
 * The file or picture in an OLE object, given as a compound file or as an OLE 1.0 stream. An object
 * of an unknown kind comes back whole. `codepage` is the sender's, for a name without a Unicode
 * copy. Fails only past a limit. The caller owns the result.
 */
OleFile *ole_unwrap(GBytes *object, uint32_t codepage, GPtrArray *warnings, GError **error);

/*
 * A picture file for mail clients: a bitmap, or a metafile that only wraps one, becomes PNG.
 * Anything else comes back as it is. Fails only past a limit. The caller owns the result.
 */
OleFile *ole_picture(GBytes *picture, GPtrArray *warnings, GError **error);

/* The data fork and name, or NULL if `data` is not MacBinary. The caller owns the result. */
OleFile *ole_unwrap_macbinary(GBytes *data);

#endif
