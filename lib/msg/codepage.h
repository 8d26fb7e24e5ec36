/* The code page of the 8-bit strings in an ANSI file, which the format does not record. */
#ifndef MSG_CODEPAGE_H
#define MSG_CODEPAGE_H

#include "msg/values.h"

/* By what the message says of itself; else `source->codepage`, that of the message around it. */
uint32_t msg_find_codepage(const MsgSource *source);

#endif
