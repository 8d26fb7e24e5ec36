/*
 * The end of a message: convert it, commit the original, and only then change it. Trouble with the
 * conversion lets the mail pass as it came. Trouble with the record or with a change tempfails it.
 */
#ifndef DAEMON_FINISH_H
#define DAEMON_FINISH_H

#include "daemon/transaction.h"

/* Returns the answer for the MTA, having logged and counted the message. */
sfsistat finish_message(const Mta *mta, Transaction *transaction);

#endif
