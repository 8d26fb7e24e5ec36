/* The words that a Windows metafile draws (MS-WMF, MS-EMF). */
#include "document/private.h"

#include "charset/charset.h"

enum {
    /* A record of this size is a bitmap that is no logo. */
    LARGE_RECORD = 100000,

    EMF_COMMENT = 70,
    EMF_NARROW_TEXT = 83,
    EMF_TEXT = 84,
    EMF_NARROW_TEXTS = 96,
    EMF_TEXTS = 97,
    EMF_SMALL_TEXT = 108,
    EMF_GLYPH_NUMBERS = 0x10,
    EMF_PLUS_DUAL = 1,

    WMF_PLACEABLE_SIZE = 22,
    WMF_HEADER_SIZE = 18,
    WMF_SAVE = 0x1E,
    WMF_PALETTE = 0xF7,
    WMF_RESTORE = 0x127,
    WMF_SELECT = 0x12D,
    WMF_BITMAP_BRUSH = 0x142,
    WMF_DELETE = 0x1F0,
    WMF_PATTERN_BRUSH = 0x1F9,
    WMF_PEN = 0x2FA,
    WMF_FONT = 0x2FB,
    WMF_BRUSH = 0x2FC,
    WMF_TEXT = 0x521,
    WMF_REGION = 0x6FF,
    WMF_EXTENDED_TEXT = 0xA32,
    WMF_HAS_RECTANGLE = 6,
    WMF_CHARSET_OFFSET = 13,

    MAX_OBJECTS = 1024,
    MAX_SAVED = 64,
    /* In the table of objects, in place of a font's code page. */
    OBJECT_FREE = 0,
    OBJECT_NO_FONT = 1
};

typedef struct {
    GString *text;
    GString *western; /* the bytes of text whose font names no other script */
    bool has_unread_text;
    uint16_t codepage; /* of the selected font */
    uint16_t objects[MAX_OBJECTS];
    uint16_t saved[MAX_SAVED];
    size_t saves;
} Player;

static void append_line(Player *player, Cursor *in, size_t size, uint32_t codepage)
{
    const uint8_t *text = cursor_take(in, size);

    if (text == NULL)
        return;
    charset_decode_append(player->text, codepage, text, size);
    g_string_append_c(player->text, '\n');
    if (codepage == CODEPAGE_WESTERN)
        g_string_append_len(player->western, (const char *)text, (gssize)size);
}

/* Returns the record's size. */
static size_t read_emf_record(Cursor *in, Player *player)
{
    Cursor header = *in;
    const uint32_t type = cursor_u32(&header);
    const size_t size = cursor_u32(&header);
    Cursor record = cursor_sub(in, MAX(size, 2 * sizeof(uint32_t)));

    if (type == EMF_TEXT) {
        cursor_skip(&record, 44);
        const size_t count = cursor_u32(&record);
        const size_t offset = cursor_u32(&record);

        player->has_unread_text |= (cursor_u32(&record) & EMF_GLYPH_NUMBERS) != 0;
        cursor_seek(&record, offset);
        append_line(player, &record, 2 * count, CODEPAGE_UTF16LE);
    } else if (type == EMF_COMMENT) {
        /* EMF+ draws in comments. Its header says whether ordinary records repeat the drawing. */
        cursor_skip(&record, 12);
        if (cursor_match(&record, "EMF+\1\x40", 6))
            player->has_unread_text |= (cursor_u16(&record) & EMF_PLUS_DUAL) == 0;
    } else if (type == EMF_NARROW_TEXT || type == EMF_NARROW_TEXTS || type == EMF_TEXTS ||
               type == EMF_SMALL_TEXT) {
        player->has_unread_text = true;
    }
    return size;
}

static uint16_t font_codepage(Cursor font)
{
    cursor_skip(&font, WMF_CHARSET_OFFSET);
    const uint16_t codepage = charset_font_codepage(cursor_u8(&font));

    return codepage != CODEPAGE_UNKNOWN ? codepage : CODEPAGE_WESTERN;
}

/* A new object takes the first free number. */
static void create_object(Player *player, uint16_t object)
{
    size_t number = 0;

    while (number < MAX_OBJECTS && player->objects[number] != OBJECT_FREE)
        number++;
    if (number < MAX_OBJECTS)
        player->objects[number] = object;
    else
        player->has_unread_text |= object != OBJECT_NO_FONT && object != CODEPAGE_WESTERN;
}

static void follow_font(Player *player, uint16_t type, Cursor record)
{
    Cursor parameters = record;
    const uint16_t number = cursor_u16(&parameters);

    switch (type) {
    case WMF_FONT:
        create_object(player, font_codepage(record));
        break;
    case WMF_PALETTE:
    case WMF_BITMAP_BRUSH:
    case WMF_PATTERN_BRUSH:
    case WMF_PEN:
    case WMF_BRUSH:
    case WMF_REGION:
        create_object(player, OBJECT_NO_FONT);
        break;
    case WMF_SELECT:
        if (number < MAX_OBJECTS && player->objects[number] > OBJECT_NO_FONT)
            player->codepage = player->objects[number];
        break;
    case WMF_DELETE:
        if (number < MAX_OBJECTS)
            player->objects[number] = OBJECT_FREE;
        break;
    case WMF_SAVE:
        player->saved[player->saves++ % MAX_SAVED] = player->codepage;
        break;
    case WMF_RESTORE:
        if (player->saves > 0)
            player->codepage = player->saved[--player->saves % MAX_SAVED];
        break;
    default:
        break;
    }
}

/* Returns the record's size. */
static size_t read_wmf_record(Cursor *in, Player *player)
{
    const size_t size = 2 * (size_t)cursor_u32(in);
    Cursor record = cursor_sub(in, size - sizeof(uint32_t));
    const uint16_t type = cursor_u16(&record);

    if (type == WMF_TEXT || type == WMF_EXTENDED_TEXT) {
        cursor_skip(&record, type == WMF_TEXT ? 0 : 4);
        const size_t count = cursor_u16(&record);

        if (type == WMF_EXTENDED_TEXT && (cursor_u16(&record) & WMF_HAS_RECTANGLE) != 0)
            cursor_skip(&record, 8);
        append_line(player, &record, count, player->codepage);
    } else {
        follow_font(player, type, record);
    }
    return size;
}

void document_read_metafile(const Document *document, GBytes *file, bool enhanced)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GString) western = g_string_new(NULL);
    Player player = {.text = text, .western = western, .codepage = CODEPAGE_WESTERN};
    Cursor in = cursor_over(file);
    size_t largest = 0;

    if (!enhanced)
        cursor_skip(&in,
                    WMF_HEADER_SIZE + (BYTES_HAVE_AT(file, 0, "\xD7") ? WMF_PLACEABLE_SIZE : 0));
    while (cursor_left(&in) > 0) {
        const size_t size =
            enhanced ? read_emf_record(&in, &player) : read_wmf_record(&in, &player);

        largest = MAX(largest, size);
    }
    document_put(document, text->str, text->len);
    if (largest >= LARGE_RECORD)
        document_gap(document, DOCUMENT_SCANNED);
    /* A font may leave its script to the settings of the author's computer. */
    if (player.has_unread_text || document_is_in_unknown_charset(western->str, western->len))
        document_gap(document, DOCUMENT_UNKNOWN);
}
