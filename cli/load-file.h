/*
 * The load file of an export: one CSV row (RFC 4180) for each record, as review tools and
 * spreadsheets import it. No cell is taken for a formula or a number.
 */
#ifndef CLI_LOAD_FILE_H
#define CLI_LOAD_FILE_H

#include "finder.h"

/* The byte-order mark tells Excel that the file is UTF-8. */
#define LOAD_FILE_HEADER                                                                           \
    "\xEF\xBB\xBF"                                                                                 \
    "number,file,received,sender,on_behalf_of,to,cc,bcc,other_recipients,subject,message_id,"      \
    "label,source,sha256,login,sender_names,recipient_names,attachments,signature,imported,"       \
    "envelope_source\r\n"

/* The cells from `received` to `source`. `zone` may be NULL. The caller frees the result. */
char *load_file_first_cells(const MailboxMessage *message, const MailscribeMatch *match,
                            GTimeZone *zone);
/* Those after `sha256`. The caller frees the result. */
char *load_file_last_cells(const Finding *finding, const char *signature, GTimeZone *zone);

#endif
