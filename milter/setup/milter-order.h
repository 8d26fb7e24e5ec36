/*
 * Our place among an MTA's other milters. Converting a winmail.dat breaks a DKIM signature, so a
 * milter must verify before us and sign after us. All others belong before us, because the MTA does
 * not tell us when a later milter refuses mail that we have journaled.
 */
#ifndef SETUP_MILTER_ORDER_H
#define SETUP_MILTER_ORDER_H

#include <glib.h>
#include <stdbool.h>

typedef enum {
    DIRECTION_INCOMING, /* from anyone: signatures are verified */
    DIRECTION_OUTGOING, /* only from the site's own users: mail is signed */
} Direction;

typedef enum {
    MILTER_OTHER,
    MILTER_DKIM,   /* verifies, signs or both, as it is set up */
    MILTER_RSPAMD, /* always verifies, and may sign */
} MilterKind;

typedef struct {
    char *name; /* as the MTA's list has it */
    MilterKind kind;
    bool before_us; /* true if the list lacks us */
} OtherMilter;

/* The names and numbers of the ports for DIRECTION_OUTGOING, ending in NULL. */
extern const char *const submission_ports[];

/* An empty array of OtherMilter. The caller owns it. */
GArray *milter_order_new(void);
/*
 * Tells the kind from `name`, from the usual ports, or from the local process that listens on
 * `socket`, which is in libmilter's spelling.
 */
void milter_order_add(GArray *others, const char *name, const char *socket, bool before_us);
bool milter_belongs_before_us(const GArray *others, guint index, Direction direction);

#endif
