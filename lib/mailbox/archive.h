/* The earlier name of mailbox.h, until its callers are renamed. */
#include "mailbox/list.h"
