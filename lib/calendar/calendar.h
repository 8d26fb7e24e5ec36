/* Meetings, tasks, contacts and reports that exist only as properties, in standard forms. */
#ifndef CALENDAR_CALENDAR_H
#define CALENDAR_CALENDAR_H

#include "mapi/message.h"

/* The plain text of a message's body, or NULL. The caller frees the result. */
typedef char *(*CalendarBodyText)(const MapiMessage *message, void *context);

typedef struct {
    const char *content_type; /* static: text/calendar or text/vcard */
    const char *method;       /* static: the iCalendar METHOD; NULL for a vCard */
    const char *extension;    /* static: ics or vcf */
    char *text;               /* UTF-8 with CRLF line ends */
    GPtrArray *absorbed; /* borrowed MapiAttachment that `text` includes, so not to be attached */
    bool incomplete;     /* something was left out, and a warning says what */
} CalendarItem;

/* Whether the class is one that calendar_render takes. */
bool calendar_is_item(const MapiMessage *message);

/*
 * The organizer and attendees come from the message's parties, so the caller first puts in those
 * of the outer headers. Fails, saying why, rather than give wrong times. The caller owns the
 * result.
 */
CalendarItem *calendar_render(const MapiMessage *message, CalendarBodyText body_text, void *context,
                              GPtrArray *warnings, GError **error);
void calendar_item_free(CalendarItem *item);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(CalendarItem, calendar_item_free)

/*
 * Plain text, with LF line ends, for what Outlook shows above the body: receipts, delivery reports,
 * voting options and votes. NULL if there is nothing. The caller frees the result.
 */
char *calendar_notice(const MapiMessage *message);

/*
 * Invitations in iCalendar as Outlook's meeting messages (MS-OXCICAL).
 * The result depends on nothing but the arguments, and the work is bounded.
 */

typedef enum {
    CALENDAR_NOT_STORED,    /* the message is unchanged */
    CALENDAR_STORED_PARTLY, /* the calendar also has what the properties do not, such as files */
    CALENDAR_STORED,
} CalendarStored;

/*
 * Makes `message`, which has its mail's subject and people, the request, reply or cancellation in
 * `data`. Changed instances become hidden attachments. `text` gets what the event says in words, or
 * NULL, for the caller to free. `error` is set if an invitation is not stored, but not for a
 * calendar that is no invitation.
 */
CalendarStored calendar_store_invitation(GBytes *data, uint32_t codepage, MapiMessage *message,
                                         char **text, GError **error);

#endif
