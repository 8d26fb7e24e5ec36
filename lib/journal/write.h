/* The steps of writing a record: a summary of the mail, the Envelope-Part, the outer headers. */
#ifndef JOURNAL_WRITE_H
#define JOURNAL_WRITE_H

#include <mailscribe/journal.h>

#include "mime/header.h"
#include "util/checksum.h"
#include "util/rope.h"

/*
 * mailscribe_journal for a caller that has the mail as SMTP carries it. The record describes `mail`
 * and holds `saved`, which differs only for a file that was re-encoded. The caller owns the result.
 */
Rope *journal_write(GBytes *saved, GBytes *mail, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *warnings, GError **error);
/*
 * mailscribe_journal for each of the MailscribeRecordOptions in `options`, with the same bytes, but
 * with one .msg for those that can share it. The caller owns the array of Rope.
 */
GPtrArray *journal_write_several(GBytes *mail, const MailscribeEnvelope *envelope,
                                 const GPtrArray *options, GError **error);

/* What a record says of its mail. The text is untrusted, but valid UTF-8 on one line. */
typedef struct {
    bool parsed;
    char *subject; /* empty if there is none; decoded only if `parsed` */
    char *message_id;
    bool is_resent; /* so To and Cc tell of an earlier journey */
    bool has_date;
    int64_t date;
    GPtrArray *from; /* these three hold MimeAddress, and may be empty */
    GPtrArray *to;
    GPtrArray *cc;
    uint8_t digest[SHA256_SIZE];
} JournalSummary;

/*
 * Reads the mail's headers if `parse`; else, or if they are past a limit, only searches them for
 * two lines. Supplies a Message-ID if there is none. The digest is that of `saved`. The caller owns
 * the result.
 */
JournalSummary *journal_summary_new(GBytes *saved, GBytes *mail, const MailscribeEnvelope *envelope,
                                    bool parse);
void journal_summary_free(JournalSummary *summary);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(JournalSummary, journal_summary_free)

/* The first mailbox in From, borrowed, or NULL if it has only names such as MAILER-DAEMON. */
const MimeAddress *journal_author(const JournalSummary *summary);
/* The envelope's host if it can stand after an "@", else a reserved name. Borrowed. */
const char *journal_domain(const MailscribeEnvelope *envelope);
/* 32 hexadecimal digits that depend on the mail, its receipt and `salt`. The caller frees them. */
char *journal_derive_id(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                        const char *salt);

/*
 * The Envelope-Part (MS-XJRNL 2.1), in UTF-8 with LF line ends. `bcc` gets the address of each Bcc
 * line once, borrowed from the envelope. The caller frees the result.
 */
char *journal_lines(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *bcc);

/*
 * The mail without its Bcc headers, and without the headers of delivery that name any of `hidden`.
 * The caller owns the result.
 */
GBytes *journal_conceal(const MimePart *head, GStrv hidden);

/*
 * The outer headers as MimeFields, without those that describe the body. `lines` is the
 * Envelope-Part, and `fallback` may be NULL. `epilogue` gets the fields that do not fit. The caller
 * owns the result.
 */
GPtrArray *journal_outer_headers(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                                 const MailscribeRecordOptions *options, const char *lines,
                                 const char *fallback, GPtrArray *epilogue);

/*
 * The mail with its 8-bit headers and parts encoded, none labelled 8bit or binary, and its missing
 * boundaries and blank lines supplied. NULL if that changes nothing, or if the mail is past a
 * limit. The caller owns the result.
 */
GBytes *journal_seven_bit_copy(GBytes *mail);

#endif
