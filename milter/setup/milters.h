/* The milters in an MTA's list: how Postfix names each, and where we belong among them. */
#ifndef SETUP_MILTERS_H
#define SETUP_MILTERS_H

#include <glib.h>
#include <stdbool.h>

/*
 * A milter as Postfix's lists name it: a socket, or "{ socket, name=value, ... }". The caller owns
 * every result that is not const.
 */

typedef struct {
    const char *queue;  /* Postfix's working directory, and the root of its chroot */
    const char *socket; /* ours, in libmilter's spelling */
} OurSocket;

/* The socket, then each name and value. */
GStrv milter_entry_words(const char *milter);
/* The same entry without spaces. */
char *milter_entry_compact(const char *milter);
/* In libmilter's spelling; empty if there is none. */
char *milter_entry_socket(const char *milter);
/* NULL unless `socket`, in libmilter's spelling, is a unix socket. */
const char *milter_entry_unix_path(const char *socket);

/* Whether a Postfix process that opens `path` arrives at our unix socket. */
bool milter_entry_leads_to_us(const OurSocket *us, const char *path, bool chrooted);
/* Also true for a wrong path that was plainly meant as ours, which is a mistake to report. */
bool milter_entry_means_us(const OurSocket *us, const char *milter);
/* Whether Postfix gets to us with an entry that means us. */
bool milter_entry_reaches_us(const OurSocket *us, const char *milter, bool chrooted);
/* How Postfix should name us. */
char *milter_entry_for_us(const OurSocket *us);

/*
 * Our place among an MTA's other milters. Converting a winmail.dat breaks a DKIM signature, so a
 * milter must verify before us and sign after us. All others belong before us, because the MTA does
 * not tell us when a later milter refuses mail that we have journaled.
 */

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
