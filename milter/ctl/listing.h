/*
 * A milter as Postfix's lists name it: a socket, or "{ socket, name=value, ... }". The caller owns
 * every result that is not const.
 */
#ifndef CTL_LISTING_H
#define CTL_LISTING_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    const char *queue;  /* Postfix's working directory, and the root of its chroot */
    const char *socket; /* ours, in libmilter's spelling */
} Rendezvous;

/* The socket, then each name and value. */
GStrv listing_words(const char *milter);
/* In libmilter's spelling; empty if there is none. */
char *listing_socket(const char *milter);
/* NULL unless `socket`, in libmilter's spelling, is a unix socket. */
const char *listing_unix_path(const char *socket);

/* Whether a Postfix process that opens `path` arrives at our unix socket. */
bool listing_leads_to_us(const Rendezvous *us, const char *path, bool chrooted);
/* Also true where it misses us but was plainly meant for us, so that the mistake can be named. */
bool listing_means_us(const Rendezvous *us, const char *milter);
/* How Postfix should name us. */
char *listing_of_us(const Rendezvous *us);

#endif
