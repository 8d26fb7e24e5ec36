/*
 * The state of one rtf_render call, shared by the files that each interpret one family of control
 * words. Groups are an explicit stack, so nesting costs no recursion.
 */
#ifndef RTF_READER_H
#define RTF_READER_H

#include <stddef.h>

#include "rtf/document.h"
#include "rtf/rtf.h"
#include "rtf/token.h"

typedef struct RtfReader RtfReader;

/* Where the text of a group goes. */
typedef enum {
    RTF_TO_BODY,
    RTF_TO_HTML_TAG,
    RTF_TO_NOWHERE,
    RTF_TO_FONT_TABLE,
    RTF_TO_COLOUR_TABLE,
    RTF_TO_COLLECTED,  /* into `collected`, like the next two */
    RTF_TO_FIELD,      /* a field's instruction */
    RTF_TO_LEVEL_TEXT, /* a list level's pattern; see RTF_UNDECODED_BASE */
    RTF_TO_BINARY,     /* hexadecimal, into `binary` */
} RtfDestination;

/*
 * A list level names its font after its pattern, so bytes from 0x80 up are collected as private
 * characters from this base, and decoded later. Bytes below 0x20 get 1 added, to avoid NUL.
 */
enum {
    RTF_UNDECODED_BASE = 0x10FF00
};

/* Word may name an associated font (\af) for each of these scripts. */
typedef enum {
    RTF_SCRIPT_LATIN,
    RTF_SCRIPT_DOUBLE_BYTE,
    RTF_SCRIPT_RIGHT_TO_LEFT,
    RTF_SCRIPTS
} RtfScript;

/* A group inherits all of this but `on_close`. */
typedef struct {
    void (*on_close)(RtfReader *reader);
    RtfDestination destination;
    RtfTextFormat text;
    RtfParagraphFormat paragraph;
    const RtfFont *script_fonts[RTF_SCRIPTS];
    int32_t script;
    int32_t outer_depth;     /* the table depth of the enclosing text box */
    int32_t fallback_length; /* \ucN */
    int32_t suppressed;      /* \htmlrtf */
    bool in_footnote;        /* footnotes are rendered inside their paragraph */
    bool in_icon;            /* the \result of an object that needs no preview */
    bool in_nested_row;
    bool in_shape;
    bool in_picture_properties;
    bool in_background;
} RtfGroup;

typedef struct {
    int32_t kind;
    int32_t pixel_width;
    int32_t pixel_height;
    int32_t width;
    int32_t height;
    int32_t width_percent;
    int32_t height_percent;
    int32_t bit_count;
    int32_t row_size;
} RtfPicture;

typedef struct {
    RtfRowFormat format;
    GArray *cells; /* of RtfCellFormat */
} RtfRowDefinition;

/* A check box or a drop-down list. */
typedef struct {
    int32_t choice;
    int32_t default_choice;
    int32_t entries; /* of the drop-down list, read so far */
} RtfFormField;

/* The properties of a shape that are read. */
typedef enum {
    RTF_SHAPE_OTHER,
    RTF_SHAPE_FILL_COLOUR,
    RTF_SHAPE_FILL_TYPE,
    RTF_SHAPE_FILL_PICTURE,
    RTF_SHAPE_BEHIND_TEXT,
    RTF_SHAPE_WORD_ART,
} RtfShapeProperty;

typedef struct RtfLists RtfLists;

struct RtfReader {
    Cursor input;
    const RtfRenderOptions *options;
    GPtrArray *warnings;
    RtfOrigin origin;
    GArray *groups;
    RtfGroup *group; /* the innermost */

    /* text.c */
    int32_t codepage;
    GString *undecoded; /* gathered, because one character may span several tokens */
    GString *decoded;
    GString *collected;
    GByteArray *binary;
    int pending_digit; /* the first of a hexadecimal pair, or -1 */
    gunichar high_surrogate;
    size_t fallback_left;
    bool at_placeholder; /* the next space belongs to \objattph and is not text */

    /* font.c */
    GTree *fonts; /* RtfFont by number */
    const RtfFont *default_font;
    RtfFont *defined_font;
    GArray *colours; /* of int32_t */
    int32_t defined_colour;

    /* layout.c */
    RtfRowDefinition row;
    RtfRowDefinition nested_row;
    RtfCellFormat cell;
    bool border_of_cell;
    unsigned border_sides; /* a bit for each RtfSide that border words now describe */

    /* list.c, field.c and object.c */
    RtfLists *lists;
    GStringChunk *links;
    RtfFormField form;
    RtfPicture picture;
    size_t attachment_count;
    GString *picture_words;    /* of the WordArt that the picture being read draws */
    RtfShapeProperty property; /* whose value comes next */
    bool backdrop_dropped;     /* the text may stand on a picture or shape that is not rendered */
    bool result_is_icon;       /* the object was delivered in a form that needs no preview */
    bool skip_fallback;        /* the copy for older readers would repeat what was rendered */

    RtfDocument document; /* for native RTF */
    GString *recovered;   /* for encapsulated HTML and text */
};

typedef struct RtfKeyword RtfKeyword;

struct RtfKeyword {
    const char *word;
    /* `number` is the word's parameter, or 1 if it has none. */
    void (*handle)(RtfReader *reader, const RtfKeyword *keyword, int32_t number);
    int32_t value;
    size_t offset; /* of the field that is set */
};

/* clang-format off */
#define RTF_KEYWORD(word, handle, value, offset) {word, handle, value, offset}
/* clang-format on */

/* Defines a handler, which need not use every parameter. */
#define RTF_HANDLER(name)                                                                          \
    void name(RtfReader *reader G_GNUC_UNUSED, const RtfKeyword *keyword G_GNUC_UNUSED,            \
              int32_t number G_GNUC_UNUSED)

/* Each table ends in a row whose word is NULL. */
extern const RtfKeyword rtf_text_keywords[];
extern const RtfKeyword rtf_font_keywords[];
extern const RtfKeyword rtf_layout_keywords[];
extern const RtfKeyword rtf_list_keywords[];
extern const RtfKeyword rtf_field_keywords[];
extern const RtfKeyword rtf_object_keywords[];
extern const RtfKeyword rtf_shape_keywords[];

/* As a keyword's value: store the word's parameter, clamped to RTF_MAX_LENGTH. */
enum {
    RTF_PARAMETER = -1
};

/* render.c */
/* Stores the keyword's value in the int32_t at its offset in `structure`. */
void rtf_keyword_store(const RtfKeyword *keyword, void *structure, int32_t number);
RTF_HANDLER(rtf_set_in_group);
RTF_HANDLER(rtf_set_in_reader);
RTF_HANDLER(rtf_skip_group);
/* Reads an optional group, which would be skipped if its word were unknown. */
RTF_HANDLER(rtf_enter_group);
/* Skips the copy for older readers if `skip_fallback` is set, and clears that. */
RTF_HANDLER(rtf_enter_fallback);
/* The keyword's value is an RtfDestination. */
RTF_HANDLER(rtf_set_destination);

/* text.c */
void rtf_text_read(RtfReader *reader, const RtfToken *token);
/* Decodes and routes the pending bytes. Call it before the font or the destination changes. */
void rtf_text_flush(RtfReader *reader);
/* The code page of the bytes at this point, by their font and script. */
uint32_t rtf_text_codepage(const RtfReader *reader);
/* Sends UTF-8 to the group's destination. */
void rtf_text_put(RtfReader *reader, const char *text);
/* Whether text at this point appears in the body. */
bool rtf_text_is_visible(const RtfReader *reader);
/* Empties the destination's buffer and collects the group's content there, for `on_close`. */
void rtf_text_collect(RtfReader *reader, RtfDestination destination,
                      void (*on_close)(RtfReader *reader));

/* font.c */
void rtf_fonts_init(RtfReader *reader);
void rtf_fonts_clear(RtfReader *reader);
void rtf_fonts_read_text(RtfReader *reader, const char *text);
/* Compares the keys of a GTree. Trees are used because crafted numbers can slow a hash table. */
int rtf_compare_numbers(const void *a, const void *b, void *unused);
int32_t rtf_colour(const RtfReader *reader, int32_t index);
/* The font of that number, owned by the reader; NULL if there are too many fonts. */
RtfFont *rtf_font(RtfReader *reader, int32_t number);

/* layout.c. Ends the last paragraph, if it has content. */
void rtf_layout_finish(RtfReader *reader);
/* How many tables are around the paragraph. */
int32_t rtf_layout_depth(const RtfGroup *group);

/* list.c. The caller owns the result. */
RtfLists *rtf_lists_new(void);
void rtf_lists_free(RtfLists *lists);
/* The list item of the paragraph that ends here. Its marker is valid until the next call. */
RtfListItem rtf_lists_next_item(RtfLists *lists, const RtfParagraphFormat *format, bool empty);

#endif
