/* The promises that hold for the record of any bytes, for tests and fuzzing. */
#ifndef SUPPORT_RECORD_CHECK_H
#define SUPPORT_RECORD_CHECK_H

#include <mailscribe.h>

/* A record for one recipient. The caller owns the result. */
GBytes *record_of(GBytes *mail, MailscribeRecordFormat format);

/* That record is fit for SMTP, and gives `mail` back, also once a Maildir has stored it. */
void assert_record_sound(GBytes *mail, MailscribeRecordFormat format);

#endif
