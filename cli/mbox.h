/* An mbox as a command's input: its messages, and a converted copy of it. */
#ifndef CLI_MBOX_H
#define CLI_MBOX_H

#include "conversion.h"
#include "output.h"

/*
 * The messages of the input as slices, each from its From line up to the next. Input that is no
 * mbox is one slice. The caller owns the array of GBytes.
 */
GPtrArray *mbox_split(const Input *input);

/* Writes the converted `messages` of mbox_split, in their order. */
int mbox_convert(Conversion *conversion, const Input *input, const GPtrArray *messages,
                 const Output *output);

#endif
