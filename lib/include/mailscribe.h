/*
 * libmailscribe converts between MIME, TNEF (winmail.dat) and Outlook .msg, and writes and reads
 * journal records (MS-XJRNL).
 *
 * It reads no configuration, opens no socket, logs nothing and never exits on bad input. A call
 * that fails sets a GError in the domain MAILSCRIBE_ERROR. Lesser trouble is appended to
 * `warnings`, a GPtrArray that frees with g_free, as printable one-line UTF-8 strings; pass NULL
 * to ignore it. Structures are allocated by the library and only ever grow at their end.
 */
#ifndef MAILSCRIBE_H
#define MAILSCRIBE_H

#include <mailscribe/convert.h>
#include <mailscribe/core.h>
#include <mailscribe/journal.h>

#endif
