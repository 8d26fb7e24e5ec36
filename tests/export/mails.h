/* Seeded random mail with TNEF in every shape, and the properties that conversion must have. */
#ifndef EXPORT_MAILS_H
#define EXPORT_MAILS_H

#include <mailscribe.h>

/* The caller owns the result of both. */
GBytes *mails_random(uint32_t seed);
/* Mail past a limit comes back as it is. */
GBytes *mails_convert(GBytes *mail, const MailscribeConvertOptions *options);

/* Ends the program unless converting `mail` twice equals converting it once. */
void mails_assert_stable(GBytes *mail, bool keep_tnef);

#endif
