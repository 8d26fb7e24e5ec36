/* The worker's side of dispatch.h: it reads the files that it is lent. */
#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "dispatch.h"
#include "mailbox/stream.h"
#include "util/file.h"
#include "util/limit.h"

static void put_failure(GByteArray *reply, const GError *error)
{
    pack_u8(reply, error->code == MAILSCRIBE_ERROR_IO ? OUTCOME_UNREADABLE : OUTCOME_DAMAGED);
    encoding_put_text(reply, error->message);
}

/* The one message of a file. NULL without an error if it has several. The caller owns it. */
static GBytes *read_one(MailboxStream *stream, bool in_maildir, GError **error)
{
    g_autoptr(GBytes) content = NULL;

    mailbox_stream_read_one(stream, in_maildir, &content, error);
    return content != NULL ? mailscribe_undo_saving(content, NULL) : NULL;
}

/* As read_one. */
static GBytes *read_file(Cursor *request, int fd, bool *is_numbered, GError **error)
{
    g_autoptr(MailboxStream) stream = mailbox_stream_new_sized(fd, cursor_u64(request));
    const bool in_maildir = cursor_u8(request) != 0;
    GBytes *content = read_one(stream, in_maildir, error);

    *is_numbered = content != NULL && !in_maildir && mbox_has_from_line(content);
    return content;
}

/* The caller owns the result. */
static GBytes *read_span(Cursor *request, int fd, GError **error)
{
    const uint64_t offset = cursor_u64(request);
    GBytes *entry = file_read_span(fd, cursor_u32(request), offset);

    if (entry == NULL)
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s",
                     errno == EIO ? "it has shrunk, or its disk is failing" : g_strerror(errno));
    return entry;
}

static void put_answer(GByteArray *reply, GBytes *entry, DispatchAnswer answer, void *context)
{
    g_autoptr(GPtrArray) readings = mbox_read_message(entry);

    g_ptr_array_add(readings, NULL);
    const guint start = reply->len;

    pack_u32(reply, 0);
    answer((GBytes *const *)readings->pdata, reply, context);
    pack_u32_at(reply, start, reply->len - start - (guint)sizeof(uint32_t));
}

void dispatch_serve(Cursor *request, GByteArray *reply, DispatchAnswer answer, void *context)
{
    for (const int *fd = confined_files()->fds; cursor_left(request) > 0;) {
        const ItemKind kind = cursor_u8(request);
        g_autoptr(GError) error = NULL;
        bool is_numbered = false;
        g_autoptr(GBytes) entry = NULL;

        if (kind == ITEM_FILE)
            entry = read_file(request, *fd++, &is_numbered, &error);
        else if (kind == ITEM_SPAN)
            entry = read_span(request, *fd++, &error);
        else
            entry = cursor_counted(request);
        if (entry != NULL && limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(entry), &error)) {
            pack_u8(reply, OUTCOME_ANSWER);
            pack_u8(reply, is_numbered);
            put_answer(reply, entry, answer, context);
        } else if (error != NULL) {
            put_failure(reply, error);
        } else {
            pack_u8(reply, OUTCOME_MBOX);
        }
    }
}

static void put_entries(GByteArray *reply, GBytes *const *entries, size_t count, bool is_verbatim)
{
    pack_u8(reply, OUTCOME_ENTRIES);
    pack_u8(reply, mbox_has_from_line(entries[0]));
    pack_u8(reply, is_verbatim);
    for (size_t i = 0; i < count; i++) {
        if (is_verbatim)
            pack_u32(reply, (uint32_t)g_bytes_get_size(entries[i]));
        else
            pack_counted(reply, entries[i]);
    }
}

/* Workers block it for the daemon's sake, but one at a terminal must end with its command. */
static void allow_interrupt(void)
{
    sigset_t interrupt;

    sigemptyset(&interrupt);
    sigaddset(&interrupt, SIGINT);
    sigprocmask(SIG_UNBLOCK, &interrupt, NULL);
}

/* Appends the next entries, or the end. Returns whether to go on. */
static bool put_next_entries(GByteArray *reply, MailboxStream *stream)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GPtrArray) entries = mailbox_stream_read_entries(stream, &error);

    if (entries != NULL)
        put_entries(reply, (GBytes *const *)entries->pdata, entries->len,
                    mailbox_stream_is_verbatim(stream));
    else if (error != NULL)
        put_failure(reply, error);
    else
        pack_u8(reply, OUTCOME_END);
    return entries != NULL;
}

/* Likewise, at the start. A pipe may hold one message. */
static bool put_first_entries(GByteArray *reply, MailboxStream *stream, bool in_maildir)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GBytes) whole = read_one(stream, in_maildir, &error);

    if (error != NULL)
        put_failure(reply, error);
    else if (whole != NULL)
        put_entries(reply, &whole, 1, false);
    else
        return put_next_entries(reply, stream);
    return false;
}

/* A request that brings a file starts on that, and any other goes on. */
static void serve_splitting(Cursor *request, GByteArray *reply)
{
    static MailboxStream *stream;
    static int fd = -1;
    bool goes_on = false;

    if (cursor_left(request) > 0) {
        allow_interrupt();
        fd = confined_keep_file();
        stream = mailbox_stream_new_sized(fd, cursor_u64(request));
        goes_on = put_first_entries(reply, stream, cursor_u8(request) != 0);
    } else if (stream != NULL) {
        goes_on = put_next_entries(reply, stream);
    } else {
        pack_u8(reply, OUTCOME_END);
    }
    if (!goes_on && stream != NULL) {
        g_clear_pointer(&stream, mailbox_stream_free);
        close(fd);
    }
}

void dispatch_serve_if_asked(int argc, char **argv, ConfinedJob job)
{
    confined_offer_second(serve_splitting);
    confined_serve_if_asked(argc, argv, job);
}
