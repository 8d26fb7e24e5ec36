/* See private.h. */
#include "tnef/private.h"

#include <string.h>

#include "charset/charset.h"
#include "util/text.h"

#define MESSAGE(id, name, form, key)                                                               \
    {                                                                                              \
        id, name, TNEF_LEVEL_MESSAGE, TNEF_FORM_##form, key                                        \
    }
#define ATTACHMENT(id, name, form, key)                                                            \
    {                                                                                              \
        id, name, TNEF_LEVEL_ATTACHMENT, TNEF_FORM_##form, key                                     \
    }

const TnefAttribute tnef_attributes[] = {
    MESSAGE(TNEF_ATT_VERSION, "attTnefVersion", STRUCTURE, NULL),
    MESSAGE(TNEF_ATT_CODEPAGE, "attOemCodepage", STRUCTURE, NULL),
    /* The class comes first, because the meaning of attOwner depends on it. */
    MESSAGE(0x00078008, "attMessageClass", CLASS, PID_MESSAGE_CLASS),
    MESSAGE(0x00070006, "attOriginalMessageClass", CLASS, PID_ORIGINAL_MESSAGE_CLASS),
    MESSAGE(0x00008000, "attFrom", SENDER, NULL),
    MESSAGE(0x00018004, "attSubject", STRING, PID_SUBJECT),
    MESSAGE(0x00038005, "attDateSent", DATE, PID_CLIENT_SUBMIT_TIME),
    MESSAGE(0x00038006, "attDateRecd", DATE, PID_MESSAGE_DELIVERY_TIME),
    MESSAGE(0x00038020, "attDateModified", DATE, PID_LAST_MODIFICATION_TIME),
    MESSAGE(0x00068007, "attMessageStatus", STATUS, PID_MESSAGE_FLAGS),
    MESSAGE(0x00018009, "attMessageID", HEX, PID_SEARCH_KEY),
    MESSAGE(0x0001800A, "attParentID", HEX, PID_PARENT_KEY),
    MESSAGE(0x0001800B, "attConversationID", HEX, PID_CONVERSATION_KEY),
    MESSAGE(0x0002800C, "attBody", STRING, PID_BODY),
    MESSAGE(0x0004800D, "attPriority", PRIORITY, PID_IMPORTANCE),
    MESSAGE(0x00060001, "attSentFor", SENT_FOR, NULL),
    MESSAGE(0x00060000, "attOwner", OWNER, NULL),
    MESSAGE(0x00060002, "attDelegate", BINARY, PID_RECEIVED_REPRESENTING_ENTRY_ID),
    MESSAGE(0x00030006, "attDateStart", DATE, PID_START_DATE),
    MESSAGE(0x00030007, "attDateEnd", DATE, PID_END_DATE),
    MESSAGE(0x00050008, "attAidOwner", INT32, PID_OWNER_APPOINTMENT_ID),
    MESSAGE(0x00040009, "attRequestRes", BOOLEAN, PID_RESPONSE_REQUESTED),
    MESSAGE(TNEF_ATT_RECIPIENTS, "attRecipTable", STRUCTURE, NULL),
    MESSAGE(TNEF_ATT_MESSAGE_PROPS, "attMsgProps", STRUCTURE, NULL),
    ATTACHMENT(TNEF_ATT_RENDERING, "attAttachRendData", RENDERING, NULL),
    ATTACHMENT(0x00038012, "attAttachCreateDate", DATE, PID_CREATION_TIME),
    ATTACHMENT(0x00038013, "attAttachModifyDate", DATE, PID_LAST_MODIFICATION_TIME),
    ATTACHMENT(TNEF_ATT_TITLE, "attAttachTitle", STRING, PID_ATTACH_LONG_FILENAME),
    ATTACHMENT(0x00069001, "attAttachTransportFilename", STRING, PID_ATTACH_TRANSPORT_NAME),
    ATTACHMENT(0x00068011, "attAttachMetaFile", BINARY, PID_ATTACH_RENDERING),
    ATTACHMENT(TNEF_ATT_DATA, "attAttachData", BINARY, PID_ATTACH_DATA),
    ATTACHMENT(TNEF_ATT_ATTACHMENT_PROPS, "attAttachment", STRUCTURE, NULL),
    /* The specification misprints two ids, and some writers follow it. We only read these. */
    MESSAGE(0x00070600, "attOriginalMessageClass", CLASS, PID_ORIGINAL_MESSAGE_CLASS),
    MESSAGE(0x00060200, "attDelegate", BINARY, PID_RECEIVED_REPRESENTING_ENTRY_ID),
};

const MapiGuid TNEF_IID_MESSAGE = {{0x07, 0x03, 0x02, 0, 0, 0, 0, 0, 0xC0, 0, 0, 0, 0, 0, 0, 0x46}};
const MapiGuid TNEF_IID_STORAGE = {{0x0B, 0, 0, 0, 0, 0, 0, 0, 0xC0, 0, 0, 0, 0, 0, 0, 0x46}};

static const struct {
    const char *legacy;
    const char *modern;
} classes[] = {
    {"IPM.Microsoft Mail.Note", "IPM.Note"},
    {"IPM.Microsoft Mail.Read Receipt", "Report.IPM.Note.IPNRN"},
    {"IPM.Microsoft Mail.Non-Delivery", "Report.IPM.Note.NDR"},
    {"IPM.Microsoft Schedule.MtgRespP", "IPM.Schedule.Meeting.Resp.Pos"},
    {"IPM.Microsoft Schedule.MtgRespN", "IPM.Schedule.Meeting.Resp.Neg"},
    {"IPM.Microsoft Schedule.MtgRespA", "IPM.Schedule.Meeting.Resp.Tent"},
    {"IPM.Microsoft Schedule.MtgReq", "IPM.Schedule.Meeting.Request"},
    {"IPM.Microsoft Schedule.MtgCncl", "IPM.Schedule.Meeting.Canceled"},
};

enum {
    STATUS_MODIFIED = 0x01 /* the one bit whose flag says the opposite */
};

static const struct {
    uint8_t status;
    uint8_t flag;
} status_bits[] = {{0x20, 0x01}, {STATUS_MODIFIED, 0x02}, {0x04, 0x04}, {0x02, 0x08}, {0x80, 0x10}};

const TnefAttribute *tnef_attribute_find(uint32_t id)
{
    for (size_t i = 0; i < TNEF_ATTRIBUTE_COUNT; i++) {
        if (tnef_attributes[i].id == id)
            return &tnef_attributes[i];
    }
    return NULL;
}

const char *tnef_class_from_legacy(const char *name)
{
    static const char prefix[] = "Microsoft Mail v3.0";
    const char *bare = name;

    if (text_has_prefix(bare, prefix)) {
        bare += strlen(prefix);
        bare += strspn(bare, " ");
    }
    for (size_t i = 0; i < G_N_ELEMENTS(classes); i++) {
        if (text_equal(bare, classes[i].legacy))
            return classes[i].modern;
    }
    return name;
}

const char *tnef_class_to_legacy(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(classes); i++) {
        if (text_equal(name, classes[i].modern))
            return classes[i].legacy;
    }
    return name;
}

int32_t tnef_status_to_flags(uint8_t status)
{
    int32_t flags = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(status_bits); i++) {
        if (((status ^ STATUS_MODIFIED) & status_bits[i].status) != 0)
            flags |= status_bits[i].flag;
    }
    return flags;
}

uint8_t tnef_status_from_flags(int64_t flags)
{
    uint8_t status = STATUS_MODIFIED;

    for (size_t i = 0; i < G_N_ELEMENTS(status_bits); i++) {
        if ((flags & status_bits[i].flag) != 0)
            status ^= status_bits[i].status;
    }
    return status;
}

MapiRole tnef_owner_role(const MapiMessage *message)
{
    return mapi_message_is(message, "IPM.Schedule.Meeting.Resp") ? MAPI_ROLE_RECEIVED_REPRESENTING
                                                                 : MAPI_ROLE_AUTHOR;
}

uint32_t tnef_implied_codepage(const MapiProps *props)
{
    static const MapiKey *const keys[] = {PID_MESSAGE_CODEPAGE, PID_INTERNET_CODEPAGE};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const uint32_t codepage =
            charset_ansi_codepage((uint32_t)mapi_get_int(props, keys[i], CODEPAGE_UNKNOWN));

        if (codepage != CODEPAGE_UNKNOWN)
            return codepage;
    }
    return CODEPAGE_WESTERN;
}
