/* Maildirs: listing one, and writing a converted copy. The source is only ever read. */
#ifndef CLI_MAILDIR_H
#define CLI_MAILDIR_H

#include "conversion.h"

typedef struct {
    char *path; /* relative to the root */
    bool is_message;
} MaildirFile;

/* What is to be copied. The listing owns its arrays. */
typedef struct {
    GPtrArray *folders; /* of relative paths, parents first */
    GPtrArray *links;   /* of relative paths: symbolic links to anything but a file */
    GArray *files;      /* of MaildirFile */
    bool has_mail_folder;
    size_t unread; /* what had to be left out; each has been reported */
} MaildirListing;

/* Lists the tree under the open folder `root`, whose `name` is for messages. */
void maildir_list(MaildirListing *listing, int root, const char *name);
void maildir_listing_clear(MaildirListing *listing);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(MaildirListing, maildir_listing_clear)

/* `target` must be new or empty, and outside `source`. Reports a failure and returns its status. */
int maildir_convert(Conversion *conversion, const char *source, const char *target);

#endif
