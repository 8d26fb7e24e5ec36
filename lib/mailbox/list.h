/* The earlier names of mailbox.h, until their callers are renamed. */
#include "mailbox/mailbox.h"

#define ArchiveFile MailboxFile
#define ArchiveMessage MailboxMessage
#define archive_list mailbox_list
#define archive_file_key mailbox_file_key
#define archive_read(paths, options, function, data, error)                                        \
    mailbox_read(paths,                                                                            \
                 &(MailboxReader){.visit = (function), .context = (data), .parallel = *(options)}, \
                 error)
