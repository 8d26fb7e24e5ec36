/* Describes any input. There is one description, a JSON tree; the text is made from it. */
#ifndef INSPECT_INSPECT_H
#define INSPECT_INSPECT_H

#include <jansson.h>
#include <mailscribe/convert.h>

#include "mapi/message.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_t, json_decref)

/* The caller owns the result. */
json_t *inspect_message(const MapiMessage *message);

/* The description as indented lines that are safe on a terminal. The caller frees the result. */
char *inspect_as_text(const json_t *description);

#endif
