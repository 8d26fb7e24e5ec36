/*
 * Reads a stream into a message: cuts it into attributes, finds its code page, and salvages what it
 * can after damage. read-values.c reads what the attributes hold.
 */
#include <string.h>

#include "charset/charset.h"
#include "tnef/private.h"
#include "tnef/tnef.h"
#include "util/checksum.h"
#include "util/report.h"

enum {
    HEADER_SIZE = 9,
    FIRST_UNIQUE_ID = 0x8000,
    MAX_STRAY_SIZE = 8, /* line ends and padding that gateways add */
};

static bool is_level(uint8_t byte)
{
    return byte == TNEF_LEVEL_MESSAGE || byte == TNEF_LEVEL_ATTACHMENT;
}

/* The high half of an id gives a type, which some writers get wrong. Most ids do not need it. */
static const TnefAttribute *find_mistyped(uint32_t id)
{
    for (size_t i = 0; (uint16_t)id >= FIRST_UNIQUE_ID && i < TNEF_ATTRIBUTE_COUNT; i++) {
        if ((uint16_t)tnef_attributes[i].id == (uint16_t)id)
            return &tnef_attributes[i];
    }
    return NULL;
}

/* Advances only if a whole attribute follows. A known id excuses a wrong level. */
static bool take_whole(Cursor *stream, TnefFrame *frame)
{
    Cursor ahead = *stream;
    const uint8_t level = cursor_u8(&ahead);

    frame->state = TNEF_FRAME_WHOLE;
    frame->id = cursor_u32(&ahead);
    frame->attribute = tnef_attribute_find(frame->id);
    if (frame->attribute == NULL && is_level(level))
        frame->attribute = find_mistyped(frame->id);
    if (frame->attribute != NULL)
        frame->id = frame->attribute->id;
    frame->data = cursor_sub(&ahead, cursor_u32(&ahead));
    frame->checksum = cursor_u16(&ahead);
    if (ahead.failed || (frame->attribute == NULL && !is_level(level)))
        return false;
    *stream = ahead;
    return true;
}

/* The attribute whose level and id come next, or NULL. */
static const TnefAttribute *peek_attribute(Cursor stream)
{
    const uint8_t level = cursor_u8(&stream);
    const TnefAttribute *attribute =
        is_level(level) ? tnef_attribute_find(cursor_u32(&stream)) : NULL;

    return attribute != NULL && attribute->level == level ? attribute : NULL;
}

/*
 * Moves to the first run of known attributes that reaches the end of the stream, and returns
 * whether there is one. Other runs belong to streams nested in the damaged attribute. `seen` is set
 * if anything looked like an attribute.
 */
static bool find_sound_rest(Cursor *stream, bool *seen)
{
    Cursor scan = *stream;

    while (cursor_left(&scan) > 0) {
        const TnefAttribute *first = peek_attribute(scan);
        const Cursor start = scan;
        TnefFrame frame;

        *seen = *seen || first != NULL;
        while (peek_attribute(scan) != NULL && take_whole(&scan, &frame))
            continue;
        if (scan.offset == start.offset) {
            cursor_skip(&scan, 1);
        } else if (cursor_left(&scan) < HEADER_SIZE && first != NULL &&
                   first->id != TNEF_ATT_VERSION) {
            *stream = start;
            return true;
        }
    }
    return false;
}

/* Whether the stream ends within what began as a header. */
static bool is_cut_header(Cursor stream)
{
    return cursor_left(&stream) < HEADER_SIZE && is_level(cursor_u8(&stream));
}

static void take_damaged(Cursor *stream, TnefFrame *frame)
{
    Cursor rest = *stream;
    bool lost = is_cut_header(*stream);

    *frame = (TnefFrame){.state = TNEF_FRAME_LOST, .attribute = peek_attribute(*stream)};
    if (find_sound_rest(&rest, &lost)) {
        frame->data = cursor_sub(stream, rest.offset - stream->offset);
    } else if (frame->attribute != NULL && cursor_left(stream) >= HEADER_SIZE) {
        cursor_skip(stream, sizeof(uint8_t));
        frame->state = TNEF_FRAME_CUT;
        frame->id = cursor_u32(stream);
        const size_t declared = cursor_u32(stream);

        frame->data = cursor_sub(stream, MIN(declared, cursor_left(stream)));
        frame->data_complete = frame->data.size == declared;
        cursor_skip(stream, cursor_left(stream));
    } else {
        frame->state = lost ? TNEF_FRAME_LOST : TNEF_FRAME_TRAILING;
        frame->data = cursor_sub(stream, cursor_left(stream));
    }
}

bool tnef_frame_next(Cursor *stream, TnefFrame *frame)
{
    if (cursor_left(stream) == 0)
        return false;
    frame->data_complete = true;
    if (!take_whole(stream, frame))
        take_damaged(stream, frame);
    return true;
}

/* A row and its attributes, which wait until its properties are known. */
typedef struct {
    TnefRow row;
    Cursor held[TNEF_ATTRIBUTE_COUNT]; /* `data` is NULL for those not seen */
} OpenRow;

/* One stream: the input's own, or an embedded message's. */
typedef struct {
    TnefReader *reader;
    unsigned depth;
    MapiMessage *message;
    OpenRow message_row;
    MapiAttachment *attachment; /* the one being read, or NULL */
    OpenRow attachment_row;
    bool after_bad_checksum;
} Stream;

/* Where the code page of 8-bit text may come from besides the stream itself. */
typedef struct {
    uint32_t mime;
    uint32_t fallback;
} OuterCodepages;

static MapiMessage *read_stream(TnefReader *reader, GBytes *bytes, OuterCodepages outer,
                                unsigned depth, GError **error);

bool tnef_has_signature(GBytes *data)
{
    Cursor cursor = cursor_over(data);

    return cursor_u32(&cursor) == TNEF_SIGNATURE;
}

static uint32_t codepage_of_props(Cursor list)
{
    g_autoptr(MapiProps) props = mapi_props_new();
    TnefReader scratch = {0};
    TnefRow row = {.props = props};

    tnef_read_props(&scratch, &list, &row);
    g_clear_error(&scratch.failure);
    const int64_t own = mapi_get_int(props, PID_MESSAGE_CODEPAGE, CODEPAGE_UNKNOWN);
    const uint32_t internet =
        charset_ansi_codepage((uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, own));

    return internet != CODEPAGE_UNKNOWN ? internet : charset_ansi_codepage((uint32_t)own);
}

static bool is_8_bit_codepage(uint32_t codepage)
{
    return codepage == CODEPAGE_UTF8 ||
           (codepage != CODEPAGE_ASCII && charset_ansi_codepage(codepage) != CODEPAGE_UNKNOWN);
}

/* In the order of MS-OXTNEF 5.1.2. */
static uint32_t choose_codepage(Cursor attributes, OuterCodepages outer)
{
    Cursor list = cursor_over_memory(NULL, 0);
    TnefFrame frame;

    if (outer.mime != CODEPAGE_UTF8 && is_8_bit_codepage(outer.mime))
        return charset_ansi_codepage(outer.mime);
    while (tnef_frame_next(&attributes, &frame)) {
        if (frame.id == TNEF_ATT_MESSAGE_PROPS)
            list = frame.data;
        if (frame.id == TNEF_ATT_CODEPAGE) {
            const uint32_t declared = cursor_u32(&frame.data);

            if (is_8_bit_codepage(declared))
                return declared;
        }
    }
    const uint32_t implied = codepage_of_props(list);

    return implied != CODEPAGE_UNKNOWN ? implied : outer.fallback;
}

static Cursor *held_data(OpenRow *open, uint32_t id)
{
    return &open->held[tnef_attribute_find(id) - tnef_attributes];
}

static void apply_attributes(const Stream *stream, OpenRow *open)
{
    open->row.offset = tnef_find_offset(stream->message_row.held, stream->message->props);
    for (size_t i = 0; i < TNEF_ATTRIBUTE_COUNT; i++) {
        if (open->held[i].data != NULL)
            tnef_read_attribute(&tnef_attributes[i], open->held[i], stream->message, &open->row);
    }
}

/* A stream that cannot be read stays, as a file. */
static void read_embedded(Stream *stream, MapiAttachment *attachment)
{
    GBytes *bytes = mapi_get_binary(attachment->props, PID_ATTACH_DATA);
    const OuterCodepages outer = {.fallback = stream->message_row.row.codepage};
    g_autoptr(GError) error = NULL;

    if (bytes == NULL)
        return;
    attachment->embedded = read_stream(stream->reader, bytes, outer, stream->depth + 1, &error);
    if (attachment->embedded != NULL) {
        mapi_remove(attachment->props, PID_ATTACH_DATA);
    } else if (error != NULL) {
        report_warning(stream->reader->warnings, "TNEF: an attached message is unreadable: %s",
                       error->message);
        stream->reader->damaged = true;
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    }
}

/* A part of a file must not pass for the whole. */
static void mark_incomplete(MapiAttachment *attachment)
{
    const char *known = mapi_attachment_name(attachment);
    const char *name = known != NULL ? known : "attachment";
    const char *dot = strrchr(name, '.');
    g_autoptr(GString) marked = g_string_new(name);

    g_string_insert(marked, dot != NULL ? dot - name : -1, " (incomplete)");
    mapi_set_string(attachment->props, PID_ATTACH_LONG_FILENAME, marked->str);
}

static int32_t implied_method(const MapiAttachment *attachment)
{
    if (attachment->embedded != NULL)
        return MAPI_ATTACH_EMBEDDED;
    return mapi_get_object(attachment->props, PID_ATTACH_DATA) != NULL ? MAPI_ATTACH_OLE
                                                                       : MAPI_ATTACH_BY_VALUE;
}

static void close_attachment(Stream *stream)
{
    MapiAttachment *attachment = g_steal_pointer(&stream->attachment);
    const TnefRow *row = &stream->attachment_row.row;

    if (attachment == NULL)
        return;
    apply_attributes(stream, &stream->attachment_row);
    if (row->holds_message)
        read_embedded(stream, attachment);
    if (row->incomplete && attachment->embedded == NULL)
        mark_incomplete(attachment);
    if (mapi_find(attachment->props, PID_ATTACH_METHOD) == NULL)
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, implied_method(attachment));
}

static bool has_content(Stream *stream)
{
    return held_data(&stream->attachment_row, TNEF_ATT_DATA)->data != NULL ||
           mapi_find(stream->attachment->props, PID_ATTACH_DATA) != NULL;
}

/* attAttachRendData begins an attachment. Where it is missing, a second file or title does. */
static bool begins_attachment(Stream *stream, uint32_t id)
{
    if (stream->attachment == NULL || id == TNEF_ATT_RENDERING)
        return true;
    return (id == TNEF_ATT_DATA || id == TNEF_ATT_TITLE) &&
           held_data(&stream->attachment_row, id)->data != NULL && has_content(stream);
}

static OpenRow *row_for(Stream *stream, const TnefAttribute *attribute)
{
    TnefReader *reader = stream->reader;

    if (attribute->level == TNEF_LEVEL_MESSAGE)
        return &stream->message_row;
    if (begins_attachment(stream, attribute->id)) {
        close_attachment(stream);
        tnef_count(reader, LIMIT_ATTACHMENTS, &reader->attachments, 1);
        stream->attachment = mapi_message_add_attachment(stream->message);
        stream->attachment_row = (OpenRow){.row = {.props = stream->attachment->props,
                                                   .codepage = stream->message_row.row.codepage}};
    }
    return &stream->attachment_row;
}

static bool read_recipients(Stream *stream, Cursor *table)
{
    TnefReader *reader = stream->reader;

    for (uint32_t count = cursor_u32(table); count > 0; count--) {
        if (cursor_left(table) == 0 ||
            !tnef_count(reader, LIMIT_RECIPIENTS, &reader->recipients, 1))
            return false;
        TnefRow row = {.props = mapi_message_add_recipient(stream->message),
                       .codepage = stream->message_row.row.codepage};

        if (!tnef_read_props(reader, table, &row))
            return false;
    }
    return !table->failed;
}

/* Whether more than padding is left after a list, so that its count must be wrong. */
static bool has_leftover(Cursor list)
{
    while (cursor_left(&list) >= 2 * sizeof(uint32_t)) {
        if (cursor_u64(&list) != 0)
            return true;
    }
    return false;
}

static void read_attribute(Stream *stream, const TnefFrame *frame)
{
    TnefReader *reader = stream->reader;
    OpenRow *open = row_for(stream, frame->attribute);
    Cursor data = frame->data;
    bool sound = true;

    *held_data(open, frame->id) = data;
    if (frame->id == TNEF_ATT_DATA && !frame->data_complete)
        open->row.incomplete = true;
    if (data.size == 0)
        return;
    if (frame->id == TNEF_ATT_RECIPIENTS)
        sound = read_recipients(stream, &data) && !has_leftover(data);
    if (frame->id == TNEF_ATT_MESSAGE_PROPS || frame->id == TNEF_ATT_ATTACHMENT_PROPS)
        sound = tnef_read_props(reader, &data, &open->row) && !has_leftover(data);
    if (!sound && reader->failure == NULL && frame->state == TNEF_FRAME_WHOLE) {
        report_warning(reader->warnings, "TNEF: %s cannot be read beyond byte %zu of %zu",
                       frame->attribute->name, data.offset, data.size);
        reader->damaged = true;
    }
}

static void read_whole_frame(Stream *stream, const TnefFrame *frame)
{
    TnefReader *reader = stream->reader;

    stream->after_bad_checksum =
        checksum_sum16(frame->data.data, frame->data.size) != frame->checksum;
    if (frame->attribute == NULL) {
        report_warning(reader->warnings, "TNEF: unknown attribute 0x%08X of %zu bytes", frame->id,
                       frame->data.size);
        reader->damaged = reader->damaged || frame->data.size > 0;
        return;
    }
    /* Old writers got the checksum of a class wrong (MS-OXTNEF 2.3.5). */
    if (stream->after_bad_checksum && frame->attribute->form != TNEF_FORM_CLASS)
        report_warning(reader->warnings, "TNEF: bad checksum in %s", frame->attribute->name);
    read_attribute(stream, frame);
}

/* Half a name or date would mislead. */
static bool is_useful_in_part(const TnefAttribute *attribute)
{
    return attribute->form == TNEF_FORM_STRUCTURE || attribute->key == PID_ATTACH_DATA ||
           attribute->key == PID_BODY;
}

static void read_damaged_frame(Stream *stream, const TnefFrame *frame)
{
    TnefReader *reader = stream->reader;

    reader->damaged = true;
    if (frame->state == TNEF_FRAME_CUT) {
        report_warning(reader->warnings, "TNEF: the stream ends inside %s", frame->attribute->name);
        if (frame->data_complete || (frame->data.size > 0 && is_useful_in_part(frame->attribute)))
            read_attribute(stream, frame);
        return;
    }
    report_warning(reader->warnings, "TNEF: %zu bytes cannot be read", frame->data.size);
    /* The stretch may have begun another attachment, whose name must not go to this one. */
    if (stream->attachment != NULL && has_content(stream))
        close_attachment(stream);
}

static void read_frame(Stream *stream, const TnefFrame *frame)
{
    /* Bytes after a bad checksum may be the rest of an attribute whose length is wrong. */
    const bool stray = frame->state == TNEF_FRAME_TRAILING &&
                       (!stream->after_bad_checksum || frame->data.size <= MAX_STRAY_SIZE);

    if (frame->state == TNEF_FRAME_WHOLE)
        read_whole_frame(stream, frame);
    else if (stray)
        report_warning(stream->reader->warnings, "TNEF: stray bytes at the end (%zu)",
                       frame->data.size);
    else
        read_damaged_frame(stream, frame);
}

/* After damage, a row without content is the start of a lost attachment, not an empty file. */
static void drop_empty_attachments(MapiMessage *message)
{
    GPtrArray *attachments = message->attachments;
    guint kept = 0;

    for (guint i = 0; i < attachments->len; i++) {
        MapiAttachment *attachment = attachments->pdata[i];

        if (attachment->embedded == NULL && mapi_find(attachment->props, PID_ATTACH_DATA) == NULL &&
            mapi_get_int(attachment->props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_BY_VALUE)
            continue;
        attachments->pdata[i] = attachments->pdata[kept];
        attachments->pdata[kept++] = attachment;
    }
    g_ptr_array_set_size(attachments, (gint)kept);
}

/* A cut that falls between two attributes shows only in an attachment that was never finished. */
static void check_last_attachment(Stream *stream)
{
    if (stream->attachment == NULL || has_content(stream) ||
        held_data(&stream->attachment_row, TNEF_ATT_ATTACHMENT_PROPS)->data != NULL)
        return;
    report_warning(stream->reader->warnings, "TNEF: the last attachment has no content");
    stream->reader->damaged = true;
}

static bool is_empty(const MapiMessage *message)
{
    return mapi_props_count(message->props) == 0 && message->recipients->len == 0 &&
           message->attachments->len == 0;
}

static bool check_version(Stream *stream, GError **error)
{
    Cursor data = *held_data(&stream->message_row, TNEF_ATT_VERSION);
    const uint32_t version = cursor_u32(&data);

    if (data.failed || version == TNEF_VERSION)
        return true;
    return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "unknown TNEF version 0x%08X", version);
}

static bool finish_message(Stream *stream, GError **error)
{
    MapiMessage *message = stream->message;
    const uint32_t codepage = charset_ansi_codepage(stream->message_row.row.codepage);
    const bool versioned = held_data(&stream->message_row, TNEF_ATT_VERSION)->data != NULL;

    check_last_attachment(stream);
    close_attachment(stream);
    apply_attributes(stream, &stream->message_row);
    if (stream->reader->failure != NULL || !check_version(stream, error))
        return false;
    if (stream->reader->damaged)
        drop_empty_attachments(message);
    if (is_empty(message) && (stream->reader->damaged || !versioned))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                            "nothing can be read from the TNEF stream");
    /* Binary properties hold 8-bit text too, and whoever decodes that needs the code page. */
    if (codepage != CODEPAGE_UNKNOWN && codepage != tnef_implied_codepage(message->props) &&
        mapi_find(message->props, PID_MESSAGE_CODEPAGE) == NULL)
        mapi_set_int(message->props, PID_MESSAGE_CODEPAGE, (int32_t)codepage);
    return true;
}

/* On NULL, either `error` or the reader's failure is set. */
static MapiMessage *read_stream(TnefReader *reader, GBytes *bytes, OuterCodepages outer,
                                unsigned depth, GError **error)
{
    Cursor attributes = cursor_over(bytes);
    TnefFrame frame;

    if (reader->failure != NULL || !limit_check(LIMIT_EMBEDDING_DEPTH, depth, &reader->failure))
        return NULL;
    if (cursor_u32(&attributes) != TNEF_SIGNATURE) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "not a TNEF stream: the signature is missing");
        return NULL;
    }
    cursor_skip(&attributes, sizeof(uint16_t)); /* the legacy key */
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autofree Stream *stream = g_new0(Stream, 1);

    stream->reader = reader;
    stream->depth = depth;
    stream->message = message;
    stream->message_row.row.props = message->props;
    stream->message_row.row.codepage = choose_codepage(attributes, outer);
    while (tnef_frame_next(&attributes, &frame) &&
           tnef_count(reader, LIMIT_PROPERTIES, &reader->properties, 1))
        read_frame(stream, &frame);
    return finish_message(stream, error) ? g_steal_pointer(&message) : NULL;
}

MapiMessage *tnef_read(GBytes *stream, uint32_t mime_codepage, bool *damaged, GPtrArray *warnings,
                       GError **error)
{
    TnefReader reader = {.warnings = warnings};
    MapiMessage *message = NULL;

    if (limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(stream), error))
        message = read_stream(&reader, stream, (OuterCodepages){.mime = mime_codepage}, 0, error);
    if (reader.failure != NULL)
        g_propagate_error(error, reader.failure);
    if (damaged != NULL)
        *damaged = reader.damaged;
    return message;
}
