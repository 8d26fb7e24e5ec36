/* What must hold of a worker's output before it goes to an MTA or an archive. */
#ifndef WORKER_CHECK_H
#define WORKER_CHECK_H

#include <mailscribe.h>

/* It is one well-formed header, and none that says who sent the mail, to whom or by what way. */
bool check_header_edit(const MailscribeHeaderEdit *edit);
/* It is made of lines that end in CRLF, so it cannot break out of an SMTP DATA command. */
bool check_record(GBytes *record);

#endif
