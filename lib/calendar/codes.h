/* The values of meetings' properties (MS-OXOCAL 2.2), for both directions. */
#ifndef CALENDAR_CODES_H
#define CALENDAR_CODES_H

enum {
    BUSY_FREE = 0,
    BUSY_TENTATIVE = 1,
    BUSY_BUSY = 2
};

/* X-MICROSOFT-CDO-BUSYSTATUS, by PidLidBusyStatus. */
static const char *const busy_status_names[] = {"FREE", "TENTATIVE", "BUSY", "OOF",
                                                "WORKINGELSEWHERE"};

/* PidLidAppointmentStateFlags */
enum {
    STATE_MEETING = 0x01,
    STATE_RECEIVED = 0x02,
    STATE_CANCELLED = 0x04
};

/* PidLidResponseStatus and PidTagRecipientTrackStatus */
typedef enum {
    RESPONSE_NONE = 0,
    RESPONSE_TENTATIVE = 2,
    RESPONSE_ACCEPTED = 3,
    RESPONSE_DECLINED = 4,
    RESPONSE_AWAITED = 5,
} Response;

/* PidTagRecipientFlags */
enum {
    RECIPIENT_SENDABLE = 0x01,
    RECIPIENT_ORGANIZER = 0x02,
    RECIPIENT_REMOVED = 0x20
};

enum {
    SENSITIVITY_PERSONAL = 1,
    SENSITIVITY_PRIVATE = 2,
    SENSITIVITY_CONFIDENTIAL = 3
};

/* PidTagImportance, and iCalendar's PRIORITY */
enum {
    IMPORTANCE_LOW = 0,
    IMPORTANCE_HIGH = 2,
    PRIORITY_HIGHEST = 1,
    PRIORITY_LOWEST = 9
};

/* The fields of PidLidStartRecurrenceTime. */
enum {
    PACKED_HOUR_SHIFT = 12,
    PACKED_MINUTE_SHIFT = 6,
    PACKED_FIELD_MASK = 0x3F
};

enum {
    ATTACHMENT_IS_EXCEPTION = 0x02, /* in PidTagAttachmentFlags */
    /* Outlook asks for the recipient's default reminder with a value far above this. */
    MAX_REMINDER_MINUTES = 366 * 24 * 60
};

#endif
