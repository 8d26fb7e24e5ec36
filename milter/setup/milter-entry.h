/*
 * A milter as Postfix's lists name it: a socket, or "{ socket, name=value, ... }". The caller owns
 * every result that is not const.
 */
#ifndef SETUP_MILTER_ENTRY_H
#define SETUP_MILTER_ENTRY_H

#include <glib.h>
#include <stdbool.h>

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

#endif
