/* Meetings, tasks, contacts and reports that exist only as properties, in standard forms. */
#ifndef CALENDAR_PIM_H
#define CALENDAR_PIM_H

#include "mapi/message.h"

/* The plain text of a message's body, or NULL. The caller frees the result. */
typedef char *(*PimBodyText)(const MapiMessage *message, void *context);

typedef struct {
    const char *content_type; /* static: text/calendar or text/vcard */
    const char *method;       /* static: the iCalendar METHOD; NULL for a vCard */
    const char *extension;    /* static: ics or vcf */
    char *text;               /* UTF-8 with CRLF line ends */
    GPtrArray *absorbed;      /* borrowed MapiAttachment that `text` stands for: not files */
    bool incomplete;          /* something was left out, and a warning says what */
} PimItem;

/* Whether the class is one that pim_render takes. */
bool pim_is_item(const MapiMessage *message);

/*
 * The organizer and attendees come from the message's parties, so the caller first puts in those
 * of the outer headers. Fails, saying why, rather than give wrong times. The caller owns the
 * result.
 */
PimItem *pim_render(const MapiMessage *message, PimBodyText body_text, void *context,
                    GPtrArray *warnings, GError **error);
void pim_item_free(PimItem *item);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PimItem, pim_item_free)

/*
 * Plain text, with LF line ends, for what Outlook shows above the body: receipts, delivery reports,
 * voting options and votes. NULL if there is nothing. The caller frees the result.
 */
char *pim_notice(const MapiMessage *message);

#endif
