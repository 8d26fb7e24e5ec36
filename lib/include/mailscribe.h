/*
 * libmailscribe converts between MIME, TNEF (winmail.dat) and Outlook .msg, and writes and reads
 * journal records (MS-XJRNL).
 *
 * It reads no configuration, opens no socket, logs nothing and never exits on bad input. A call
 * that fails sets a GError in the domain MAILSCRIBE_ERROR. Lesser trouble is appended to
 * `warnings`, a GPtrArray that frees with g_free, as printable one-line UTF-8 strings; pass NULL
 * to ignore it. Structures are allocated by the library and only ever grow at their end.
 *
 * No other pointer may be NULL unless a comment allows it, and every *_free takes NULL. A function
 * with a GError reports a bad argument as MAILSCRIBE_ERROR_ARGUMENT. One without logs a GLib
 * critical warning and returns at once, as GLib's own functions do.
 *
 * Threads: any function may run in several threads at a time.
 * They may share a GBytes and whatever they take as const, but each needs its own `warnings`, and
 * no thread may change or free what another is using.
 */
#ifndef MAILSCRIBE_H
#define MAILSCRIBE_H

#include <mailscribe/convert.h>
#include <mailscribe/core.h>
#include <mailscribe/evidence.h>
#include <mailscribe/journal.h>
#include <mailscribe/search.h>

#endif
