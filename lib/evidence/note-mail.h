/* The mail that carries a note to an archive, with its RFC 3161 stamp if it has one. */
#ifndef EVIDENCE_NOTE_MAIL_H
#define EVIDENCE_NOTE_MAIL_H

#include "evidence/note.h"

/* Not yet signed. `stamp`, `to` and `token` may be NULL. The caller owns the result. */
Rope *note_mail_write(const Note *note, GBytes *stamp, const char *to, const char *token);

bool note_mail_is_marked(GBytes *mail);
/* The note in such a mail, or NULL, and whether a stamp of it is attached. The caller owns it. */
GBytes *note_mail_read(GBytes *mail, bool *stamped);

#endif
