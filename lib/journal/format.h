/* The headers of a record that both writer and reader know. Stored records depend on them. */
#ifndef JOURNAL_FORMAT_H
#define JOURNAL_FORMAT_H

#include <mailscribe/journal.h>

#define JOURNAL_MARKER_HEADER "X-MS-Journal-Report"
#define JOURNAL_VERSION_HEADER "X-Mailscribe-Record"
#define JOURNAL_QUEUE_ID_HEADER "X-Mailscribe-Queue-Id"
#define JOURNAL_CLIENT_HEADER "X-Mailscribe-Client-Address"
#define JOURNAL_HOST_HEADER "X-Mailscribe-Host"
#define JOURNAL_DIGEST_HEADER "X-Mailscribe-Original-SHA256"
#define JOURNAL_NEWLINE_HEADER "X-Mailscribe-Original-Newline"
/*
 * Names for which MS-XJRNL has no line, percent-encoded and separated by commas. White space means
 * nothing in them. Where they would make the headers too large, these fields open the epilogue.
 */
#define JOURNAL_LOGIN_HEADER "X-Mailscribe-Login"
#define JOURNAL_SENDER_NAMES_HEADER "X-Mailscribe-Sender-Names"
#define JOURNAL_RECIPIENT_NAMES_HEADER "X-Mailscribe-Recipient-Names"

#define JOURNAL_VERSION "1"
/* A record with such names. A signature of version 1 may not rule out that they were added later.
 */
#define JOURNAL_VERSION_WITH_NAMES "2"
/* A record of earlier mail. It may have names too, and only it has the next two headers. */
#define JOURNAL_VERSION_IMPORTED "3"
#define JOURNAL_IMPORTED_HEADER "X-Mailscribe-Imported"
#define JOURNAL_SOURCE_HEADER "X-Mailscribe-Envelope-Source"
#define JOURNAL_SOURCE_REPORT "journal-report"
#define JOURNAL_SOURCE_DELIVERY "delivery-headers"
#define JOURNAL_SOURCE_PARTLY_INFERRED "partly-inferred"
#define JOURNAL_SOURCE_INFERRED "inferred"
/* The Message-ID of such a record starts so, and no other's. Manifests thereby tell them apart. */
#define JOURNAL_IMPORT_ID_PREFIX "import-"
/* In a message/rfc822 part's Content-Disposition: it is re-encoded, and only the .msg is exact. */
#define JOURNAL_COPY_PARAMETER "x-mailscribe-copy"
/* In the same header of an imported record's last part: the file that the mail was taken out of. */
#define JOURNAL_FOUND_PARAMETER "x-mailscribe-found"
#define JOURNAL_NEWLINE_LF "LF"
/* The line in the epilogue after which the repairs of smtp-safe.h follow, in base64. */
#define JOURNAL_REPAIRS_LINE "X-Mailscribe-Repairs:"

enum {
    JOURNAL_MAX_LINE = 998 /* SMTP's limit, without the line end */
};

#endif
