/* mbox files: finding the messages, and writing a converted copy. */
#ifndef CLI_MBOX_H
#define CLI_MBOX_H

#include "archive.h"
#include "output.h"

/*
 * The messages of the input as slices, each from its From line up to the next. Input that is no
 * mbox is one slice. The caller owns the array of GBytes.
 */
GPtrArray *mbox_split(const Input *input);

/*
 * The trimmed value of the header `name` (given with its colon), borrowed, or NULL. `size` is that
 * of the message, and becomes that of the value.
 */
const char *mbox_find_header(const char *message, size_t *size, const char *name);

/* The size of a message's headers with the blank line after them, or `size` if that is missing. */
size_t mbox_header_size(const char *message, size_t size);

/* Writes the converted `messages` of mbox_split, in their order. */
int mbox_convert(Archive *archive, const Input *input, const GPtrArray *messages,
                 const Output *output);

#endif
