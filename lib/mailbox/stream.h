/*
 * One file of mail: a single message, or an mbox. It may be compressed with gzip, bzip2, xz or
 * zstd. It is read from start to end, so it may be a pipe, and an mbox of any size takes the memory
 * of a few megabytes of its messages. A message may have the size of the limit message_size.
 */
#ifndef MAILBOX_STREAM_H
#define MAILBOX_STREAM_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct MailboxStream MailboxStream;

/* The caller owns the result, and keeps `fd` open or `file` alive. A later read reports errors. */
MailboxStream *mailbox_stream_new(int fd);
/* For a sandbox, in which a file cannot be examined. `size` is 0 unless it is a regular one. */
MailboxStream *mailbox_stream_new_sized(int fd, uint64_t size);
MailboxStream *mailbox_stream_new_for_bytes(GBytes *file);
void mailbox_stream_free(MailboxStream *stream);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailboxStream, mailbox_stream_free)

bool mailbox_stream_is_compressed(const MailboxStream *stream);
/* Whether what it has given so far can be read again from the file, at the same offsets. */
bool mailbox_stream_is_verbatim(const MailboxStream *stream);
/* Before any read: if a compressed file holds no mail, the stream gives it as it is stored. */
void mailbox_stream_keep_binary(MailboxStream *stream);

/*
 * Sets `file` to all of the content, which the caller owns, if that is one message with or without
 * a From line. Sets it to NULL if it is an mbox of several. Where one message is `expected`, as
 * from an MTA or in a Maildir, nothing is quoted: From lines inside its multipart do not split it.
 */
bool mailbox_stream_read_one(MailboxStream *stream, bool expected, GBytes **file, GError **error);

/*
 * The next entries of such an mbox, each from its From line up to the next. NULL at the end, or at
 * an error. The caller owns the array of GBytes.
 */
GPtrArray *mailbox_stream_read_entries(MailboxStream *stream, GError **error);

/* Calls `progress`, which may be NULL, with the bytes read and the file's size, if it has one. */
void mailbox_stream_show_progress(const MailboxStream *stream,
                                  void (*progress)(size_t done, size_t total));

/* The content of a Maildir's file. Fails for an mbox of several. The caller owns the result. */
GBytes *mailbox_unpack(GBytes *file, GError **error);

/*
 * Whether the content is a PDF, a picture or the like, and no mail, winmail.dat or .msg. In doubt
 * it is mail, which a filter must pass on however broken it is.
 */
bool mailbox_is_binary(GBytes *content);

#endif
