/* Shapes are not drawn. Their words and pictures are kept, and so is the colour of the page. */
#include "rtf/reader.h"

#include "util/text.h"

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
