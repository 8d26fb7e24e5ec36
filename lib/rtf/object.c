/*
 * Pictures, embedded objects, shapes and the places of attachments. Shapes are not drawn: their
 * words and pictures are kept, and so is the colour of the page.
 */
#include "html/html.h"
#include "rtf/reader.h"
#include "util/cursor.h"
#include "util/text.h"

typedef enum {
    PICTURE_FILE, /* PNG, JPEG or anything else that is complete as it stands */
    PICTURE_METAFILE,
    PICTURE_DIB,
    PICTURE_DEVICE_BITMAP,
} PictureKind;

enum {
    BMP_FILE_HEADER_SIZE = 14,
    DIB_CORE_HEADER_SIZE = 12,
    DIB_INFO_HEADER_SIZE = 40,
    DIB_BIT_FIELDS = 3
};

/* Puts a placement into the body and frees it. Returns false if it was empty. */
static bool insert(RtfReader *reader, RtfPlacement placement, int32_t width, int32_t height)
{
    g_autofree char *content_id = placement.content_id;
    g_autofree char *label = placement.label != NULL ? text_one_line(placement.label) : NULL;

    g_free(placement.label);
    if (!rtf_text_is_visible(reader))
        return false;
    if (content_id != NULL && reader->origin == RTF_NATIVE) {
        rtf_paragraph_add_image(&reader->document.paragraph, content_id, label, width, height,
                                &reader->group->text);
    } else if (content_id != NULL && reader->origin == RTF_FROM_HTML) {
        g_autofree char *address = g_uri_escape_string(content_id, "@$=+", FALSE);

        g_string_append_printf(reader->recovered, "<img src=\"cid:%s\">", address);
    } else if (label != NULL && reader->origin == RTF_FROM_HTML) {
        html_append_escaped(reader->recovered, label);
    } else if (label != NULL) {
        rtf_text_put(reader, label);
    }
    return content_id != NULL || label != NULL;
}

static RTF_HANDLER(on_attachment)
{
    const RtfRenderOptions *options = reader->options;
    const size_t index = reader->attachment_count++;
    const RtfPlacement placement = options->place_attachment != NULL && rtf_text_is_visible(reader)
                                       ? options->place_attachment(index, options->context)
                                       : (RtfPlacement){0};

    /* After a label the placeholder space is kept, to separate it from the next label. */
    reader->at_placeholder = placement.content_id != NULL || placement.label == NULL;
    insert(reader, placement, 0, 0);
}

/* Where the pixels of a DIB start, after its header, masks and palette. */
static uint32_t dib_pixel_offset(const GByteArray *dib)
{
    Cursor cursor = cursor_over_memory(dib->data, dib->len);
    const uint32_t header_size = cursor_u32(&cursor);
    const bool core = header_size == DIB_CORE_HEADER_SIZE;

    cursor_skip(&cursor, core ? 6 : 10);
    const unsigned bit_count = cursor_u16(&cursor);
    const bool masks = cursor_u32(&cursor) == DIB_BIT_FIELDS && header_size == DIB_INFO_HEADER_SIZE;

    cursor_skip(&cursor, 12);
    uint32_t colours = core ? 0 : cursor_u32(&cursor);

    if (colours == 0 && bit_count > 0 && bit_count <= 8)
        colours = 1U << bit_count;
    return header_size + (masks ? 12 : 0) + colours * (core ? 3 : 4);
}

static GByteArray *dib_to_bmp(const GByteArray *dib)
{
    GByteArray *bmp = g_byte_array_sized_new(BMP_FILE_HEADER_SIZE + dib->len);

    pack_data(bmp, "BM", 2);
    pack_u32(bmp, BMP_FILE_HEADER_SIZE + dib->len);
    pack_u32(bmp, 0);
    pack_u32(bmp, BMP_FILE_HEADER_SIZE + dib_pixel_offset(dib));
    pack_data(bmp, dib->data, dib->len);
    return bmp;
}

/* A \wbitmap is bare rows from the top down. It has no palette, so it gets a grey one. */
static GByteArray *device_bitmap_to_dib(const GByteArray *rows, const RtfPicture *picture)
{
    const guint row_size = (guint)MAX(picture->row_size, 2);
    const guint height = MIN((guint)MAX(picture->pixel_height, 0), rows->len / row_size);
    const guint bits = (guint)CLAMP(picture->bit_count, 1, 32);
    const guint width = MIN((guint)MAX(picture->pixel_width, 0), row_size * 8 / bits);
    const guint used = (width * bits + 7) / 8;
    const guint greys = bits <= 8 ? 1U << bits : 0;
    GByteArray *dib = g_byte_array_new();

    pack_u32(dib, DIB_INFO_HEADER_SIZE);
    pack_u32(dib, width);
    pack_u32(dib, -height);
    pack_u16(dib, 1);
    pack_u16(dib, (uint16_t)bits);
    pack_zeros(dib, DIB_INFO_HEADER_SIZE - dib->len);
    for (guint i = 0; i < greys; i++)
        pack_u32(dib, i * 0xFF / (greys - 1) * 0x010101);
    for (guint y = 0; y < height; y++) {
        pack_data(dib, rows->data + (size_t)y * row_size, used);
        pack_zeros(dib, -used % 4);
    }
    return dib;
}

static void replace_binary(RtfReader *reader, GByteArray *replacement)
{
    g_byte_array_unref(reader->binary);
    reader->binary = replacement;
}

static int64_t scaled(int64_t length, int32_t percent)
{
    return MAX(percent > 0 ? length * percent / 100 : length, 0);
}

/* Passes the collected data to the caller's place_object. */
static RtfPlacement place(RtfReader *reader, RtfObjectKind kind)
{
    g_autoptr(GBytes) data = g_byte_array_free_to_bytes(reader->binary);

    reader->binary = g_byte_array_new();
    /* The placement goes into the body, not into the group that held the data. */
    reader->group->destination = RTF_TO_BODY;
    if (g_bytes_get_size(data) == 0 || reader->options->place_object == NULL ||
        !rtf_text_is_visible(reader))
        return (RtfPlacement){0};
    return reader->options->place_object(kind, data, reader->options->context);
}

static bool insert_sized(RtfReader *reader, RtfPlacement placement)
{
    const RtfPicture *picture = &reader->picture;
    const int64_t width = scaled(picture->width, picture->width_percent);
    const int64_t height = scaled(picture->height, picture->height_percent);
    const int64_t longer = MAX(width, height);
    const int64_t longest = MAX(longer, RTF_MAX_LENGTH);

    return insert(reader, placement, (int32_t)(width * RTF_MAX_LENGTH / longest),
                  (int32_t)(height * RTF_MAX_LENGTH / longest));
}

/* The size is not clamped here, because a photograph may exceed the page until it is scaled. */
static RTF_HANDLER(on_size)
{
    G_STRUCT_MEMBER(int32_t, &reader->picture, keyword->offset) = number;
}

static void end_picture(RtfReader *reader)
{
    const int32_t kind = reader->picture.kind;

    if (reader->binary->len == 0 || (kind == PICTURE_METAFILE && reader->group->in_icon))
        return;
    if (kind == PICTURE_DEVICE_BITMAP)
        replace_binary(reader, device_bitmap_to_dib(reader->binary, &reader->picture));
    if (kind == PICTURE_DEVICE_BITMAP || kind == PICTURE_DIB)
        replace_binary(reader, dib_to_bmp(reader->binary));
    RtfPlacement placement = place(reader, RTF_OBJECT_PICTURE);
    const GString *words = reader->picture_words;

    /* The words of WordArt label its picture, or stand before the name of its attachment. */
    if (words->len > 0) {
        g_autofree char *name = placement.label;

        placement.label = g_strconcat(words->str, " ", name, NULL);
    }
    insert_sized(reader, placement);
    reader->skip_fallback = true;
}

static RTF_HANDLER(on_picture)
{
    const RtfDestination destination = reader->group->destination;

    reader->picture = (RtfPicture){0};
    g_string_truncate(reader->picture_words, 0);
    if (destination == RTF_TO_BODY || destination == RTF_TO_NOWHERE)
        rtf_text_collect(reader, RTF_TO_BINARY, end_picture);
    else
        rtf_skip_group(reader, keyword, number);
}

static RTF_HANDLER(on_object)
{
    reader->picture = (RtfPicture){0};
    reader->result_is_icon = false;
    reader->skip_fallback = false;
}

static void end_object_data(RtfReader *reader)
{
    const RtfPlacement placement = place(reader, RTF_OBJECT_OLE);

    reader->skip_fallback = placement.content_id != NULL;
    const bool inserted = insert_sized(reader, placement);

    reader->result_is_icon = inserted && !placement.needs_preview;
}

static RTF_HANDLER(on_object_data)
{
    rtf_text_collect(reader, RTF_TO_BINARY, end_object_data);
}

static RTF_HANDLER(on_preferred_picture)
{
    reader->skip_fallback = false;
}

static RTF_HANDLER(on_object_result)
{
    reader->group->in_icon = reader->result_is_icon;
    reader->result_is_icon = false;
    rtf_enter_fallback(reader, keyword, number);
}

#define PICTURE(word, field, value)                                                                \
    RTF_KEYWORD(word, rtf_set_in_reader, value, offsetof(RtfReader, picture.field))

const RtfKeyword rtf_object_keywords[] = {
    {"objattph", on_attachment, 0, 0},
    {"pict", on_picture, 0, 0},
    {"shppict", on_preferred_picture, 0, 0},
    {"nonshppict", rtf_enter_fallback, 0, 0},
    {"object", on_object, 0, 0},
    {"objdata", on_object_data, 0, 0},
    {"objclass", rtf_skip_group, 0, 0},
    {"objname", rtf_skip_group, 0, 0},
    {"result", on_object_result, 0, 0},
    PICTURE("wmetafile", kind, PICTURE_METAFILE),
    PICTURE("emfblip", kind, PICTURE_METAFILE),
    PICTURE("macpict", kind, PICTURE_METAFILE),
    PICTURE("pmmetafile", kind, PICTURE_METAFILE),
    PICTURE("dibitmap", kind, PICTURE_DIB),
    PICTURE("wbitmap", kind, PICTURE_DEVICE_BITMAP),
    PICTURE("wbmbitspixel", bit_count, RTF_PARAMETER),
    PICTURE("wbmwidthbytes", row_size, RTF_PARAMETER),
    PICTURE("picw", pixel_width, RTF_PARAMETER),
    PICTURE("pich", pixel_height, RTF_PARAMETER),
    {"picwgoal", on_size, 0, offsetof(RtfPicture, width)},
    {"pichgoal", on_size, 0, offsetof(RtfPicture, height)},
    PICTURE("picscalex", width_percent, RTF_PARAMETER),
    PICTURE("picscaley", height_percent, RTF_PARAMETER),
    {"objw", on_size, 0, offsetof(RtfPicture, width)},
    {"objh", on_size, 0, offsetof(RtfPicture, height)},
    PICTURE("objscalex", width_percent, RTF_PARAMETER),
    PICTURE("objscaley", height_percent, RTF_PARAMETER),
    {0},
};

static RTF_HANDLER(on_shape)
{
    /* A group of shapes has one fallback for all its members. */
    if (!reader->group->in_shape)
        reader->skip_fallback = false;
    reader->group->in_shape = reader->groups->len > 1;
    rtf_text_collect(reader, RTF_TO_NOWHERE, NULL);
}

static void begin_text_box(RtfReader *reader)
{
    rtf_layout_finish(reader);
    reader->group->outer_depth = rtf_layout_depth(reader->group);
    reader->group->paragraph = (RtfParagraphFormat){0};
    reader->group->destination = RTF_TO_BODY;
}

static void end_text_box(RtfReader *reader)
{
    rtf_layout_finish(reader);
    reader->skip_fallback = true;
}

static RTF_HANDLER(on_text_box)
{
    if (reader->groups->len == 1)
        return;
    begin_text_box(reader);
    rtf_text_collect(reader, RTF_TO_BODY, end_text_box);
}

static RTF_HANDLER(on_page_background)
{
    reader->group->in_background = reader->groups->len > 1;
}

static RTF_HANDLER(on_behind_text)
{
    reader->backdrop_dropped |= number != 0;
}

static RTF_HANDLER(on_picture_properties)
{
    reader->group->in_picture_properties = reader->groups->len > 1;
    rtf_set_destination(reader, keyword, number);
}

static void end_property_name(RtfReader *reader)
{
    static const char *const names[] = {[RTF_SHAPE_FILL_COLOUR] = "fillColor",
                                        [RTF_SHAPE_FILL_TYPE] = "fillType",
                                        [RTF_SHAPE_FILL_PICTURE] = "fillBlip",
                                        [RTF_SHAPE_BEHIND_TEXT] = "fBehindDocument",
                                        [RTF_SHAPE_WORD_ART] = "gtextUNICODE"};
    g_autofree char *name = text_one_line(reader->collected->str);

    g_string_truncate(reader->collected, 0);
    reader->property = RTF_SHAPE_OTHER;
    for (size_t i = RTF_SHAPE_OTHER + 1; i < G_N_ELEMENTS(names); i++) {
        if (text_equal(name, names[i]))
            reader->property = (RtfShapeProperty)i;
    }
}

static RTF_HANDLER(on_property_name)
{
    rtf_text_collect(reader, RTF_TO_COLLECTED, end_property_name);
}

static guint64 take_number(RtfReader *reader)
{
    const guint64 number = g_ascii_strtoull(reader->collected->str, NULL, 10);

    g_string_truncate(reader->collected, 0);
    return number;
}

static void end_page_colour(RtfReader *reader)
{
    const guint64 blue_green_red = take_number(reader);

    if (blue_green_red < 0xFFFFFF)
        reader->document.page.background =
            RTF_COLOUR_SET | (int32_t)(GUINT32_SWAP_LE_BE((uint32_t)blue_green_red) >> 8);
}

static void end_backdrop_flag(RtfReader *reader)
{
    reader->backdrop_dropped |= take_number(reader) != 0;
}

static void end_word_art(RtfReader *reader)
{
    g_autofree char *words = g_strdup(reader->collected->str);

    g_string_truncate(reader->collected, 0);
    if (reader->group->in_picture_properties) {
        g_string_assign(reader->picture_words, words);
    } else if (!text_is_blank(words)) {
        reader->group->text = reader->group[-1].text;
        begin_text_box(reader);
        rtf_text_put(reader, words);
        end_text_box(reader);
    }
}

static void read_page_property(RtfReader *reader)
{
    reader->backdrop_dropped |= reader->property == RTF_SHAPE_FILL_PICTURE;
    if (reader->property == RTF_SHAPE_FILL_COLOUR)
        rtf_text_collect(reader, RTF_TO_COLLECTED, end_page_colour);
    else if (reader->property == RTF_SHAPE_FILL_TYPE) /* 0 is a plain colour */
        rtf_text_collect(reader, RTF_TO_COLLECTED, end_backdrop_flag);
    else
        rtf_skip_group(reader, NULL, 0);
}

/* Any other value of a shape is read on, because it may be a picture. */
static RTF_HANDLER(on_property_value)
{
    if (reader->group->in_background) {
        read_page_property(reader);
    } else if (reader->property == RTF_SHAPE_WORD_ART && reader->groups->len > 1) {
        /* The value is in the document's code page, whatever the font around the shape. */
        reader->group->text.font = NULL;
        rtf_text_collect(reader, RTF_TO_COLLECTED, end_word_art);
    } else if (reader->group->in_picture_properties) {
        rtf_skip_group(reader, keyword, number);
    } else if (reader->property == RTF_SHAPE_BEHIND_TEXT) {
        rtf_text_collect(reader, RTF_TO_COLLECTED, end_backdrop_flag);
    }
}

const RtfKeyword rtf_shape_keywords[] = {
    {"shp", rtf_enter_group, 0, 0},
    {"shpgrp", rtf_enter_group, 0, 0},
    {"shpinst", on_shape, 0, 0},
    {"shptxt", on_text_box, 0, 0},
    {"shprslt", rtf_enter_fallback, 0, 0},
    {"shpfblwtxt", on_behind_text, 0, 0},
    {"do", on_shape, 0, 0},
    {"dptxbxtext", on_text_box, 0, 0},
    {"background", on_page_background, 0, 0},
    {"picprop", on_picture_properties, RTF_TO_NOWHERE, 0},
    {"sp", rtf_set_destination, RTF_TO_NOWHERE, 0},
    {"sn", on_property_name, 0, 0},
    {"sv", on_property_value, 0, 0},
    {0},
};
