/* What must hold of a worker's output before it goes to an MTA or an archive. */
#ifndef WORKER_CHECK_H
#define WORKER_CHECK_H

#include <mailscribe.h>

/* True for one well-formed header that is not a sender, recipient, trace or signature header. */
bool check_header_edit(const MailscribeHeaderEdit *edit);
/* True if every line ends in CRLF, so that the record cannot end SMTP's DATA early. */
bool check_record(GBytes *record);

#endif
