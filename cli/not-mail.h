/* Tells a PDF, a picture or another binary file from mail, however broken the mail is. */
#ifndef CLI_NOT_MAIL_H
#define CLI_NOT_MAIL_H

#include <glib.h>
#include <stdbool.h>

/* For input that is neither TNEF nor a .msg. In doubt it is mail, which a filter must pass on. */
bool is_not_mail(GBytes *input);

#endif
