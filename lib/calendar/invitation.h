/*
 * Invitations in iCalendar as Outlook's meeting messages (MS-OXCICAL).
 * The result depends on nothing but the arguments, and the work is bounded.
 */
#ifndef CALENDAR_INVITATION_H
#define CALENDAR_INVITATION_H

#include "mapi/message.h"

typedef enum {
    INVITATION_NOT_STORED,    /* the message is unchanged */
    INVITATION_STORED_PARTLY, /* the calendar also has what the properties do not, such as files */
    INVITATION_STORED,
} InvitationResult;

/*
 * Makes `message`, which has its mail's subject and people, the request, reply or cancellation in
 * `data`. Changed instances become hidden attachments. `text` gets what the event says in words, or
 * NULL, for the caller to free. `error` is set if an invitation is not stored, but not for a
 * calendar that is no invitation.
 */
InvitationResult invitation_store(GBytes *data, uint32_t codepage, MapiMessage *message,
                                  char **text, GError **error);

#endif
