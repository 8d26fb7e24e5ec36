/* Tells what a file is by its content. */
#ifndef OLE_FILE_H
#define OLE_FILE_H

#include "ole/ole.h"

/* A static extension such as "pdf", or NULL. A bitmap without its file header is "dib". */
const char *ole_extension(GBytes *data);
/* Whether that extension, which may be NULL, is a picture's. */
bool ole_is_picture_extension(const char *extension);
/* Takes a reference to `data`. The caller owns the result. */
OleFile *ole_file_new(GBytes *data, const char *extension);

#endif
