/*
 * The XML of Office and OpenDocument files. All character data is text unless it is known not to
 * be, so an element that is new to us loses no words. Elements go by their local names.
 */
#include "document/private.h"

#include <expat.h>
#include <string.h>

#include "util/base64.h"
#include "util/text.h"

#define EXPAT(function) LAZY(lazy_expat, XML_##function)
#define OPEN_DOCUMENT "urn:oasis:names:tc:opendocument:"

LazyLibrary lazy_expat = {EXPAT_SONAME, "XML_ExpatVersion", NULL};

enum {
    MAX_NESTING = 1000,
    CHUNK_SIZE = 1 << 20,
    ROOT_WINDOW = 4096,
    DIGITS_SHOWN = 15 /* of a number in a cell */
};

typedef enum {
    ROLE_OTHER,     /* its own text, if it has any, is read after the paragraphs */
    ROLE_RUN,       /* its text joins that of its neighbours */
    ROLE_PARAGRAPH, /* it ends a line */
    ROLE_SPACE,
    ROLE_HYPHEN,
    ROLE_ASIDE, /* it interrupts a paragraph, and is read after it */
    ROLE_INSERTION,
    ROLE_DELETION,
    ROLE_MUTE,
    ROLE_CELL,
    ROLE_VALUE,
    ROLE_MARGIN, /* a sheet's header or footer */
    ROLE_FILE,   /* in base64 */
    ROLE_COUNT
} Role;

static const char *const office_roles[ROLE_COUNT] = {
    [ROLE_RUN] = "t delText",
    [ROLE_PARAGRAPH] = "p si is text Cell",
    [ROLE_SPACE] = "tab ptab br cr footnoteReference endnoteReference",
    [ROLE_HYPHEN] = "noBreakHyphen",
    [ROLE_ASIDE] = "drawing pict object rt rPh",
    [ROLE_INSERTION] = "ins moveTo",
    [ROLE_DELETION] = "del moveFrom",
    [ROLE_MUTE] = "posOffset align pctWidth pctHeight from to formatCode tableStyleId attrName "
                  "fldData Application AppVersion Template TotalTime Pages Words Characters Lines "
                  "CharactersWithSpaces Paragraphs DocSecurity ScaleCrop LinksUpToDate SharedDoc "
                  "HyperlinksChanged HeadingPairs TitlesOfParts PresentationFormat Slides Notes "
                  "HiddenSlides MMClips revision created modified lastPrinted",
    [ROLE_CELL] = "c",
    [ROLE_VALUE] = "v",
    [ROLE_MARGIN] = "oddHeader oddFooter evenHeader evenFooter firstHeader firstFooter",
    [ROLE_FILE] = "binData binaryData",
};

static const char *const open_document_roles[ROLE_COUNT] = {
    [ROLE_RUN] = "span a meta ruby ruby-base",
    [ROLE_PARAGRAPH] = "p h",
    [ROLE_SPACE] = "s tab line-break",
    [ROLE_ASIDE] = "note annotation ruby-text frame custom-shape",
    [ROLE_MUTE] = "settings generator editing-cycles editing-duration creation-date",
    [ROLE_FILE] = "binary-data",
};

/* Text in attributes, as element@attribute. */
static const char text_attributes[] =
    "sheet@name table@name page@name definedName@name tableColumn@name cacheField@name s@v n@v "
    "table-cell@value table-cell@date-value table-cell@string-value a@href fldSimple@instr "
    "textpath@string listEntry@val docVar@val listItem@displayText dataValidation@prompt "
    "dataValidation@error Glyphs@UnicodeString cmAuthor@name person@displayName Worksheet@Name "
    "comment@author ins@author del@author docPr@descr docPr@title cNvPr@descr cNvPr@title "
    "hyperlink@tooltip shape@alt";

typedef struct {
    GHashTable *office;
    GHashTable *open_document;
    GHashTable *attributes;
} Tables;

static void add_words(GHashTable *table, const char *words, Role role)
{
    g_auto(GStrv) list = g_strsplit(words != NULL ? words : "", " ", -1);

    for (char **word = list; *word != NULL; word++)
        g_hash_table_insert(table, g_strdup(*word), GINT_TO_POINTER(role));
}

static const Tables *tables(void)
{
    static Tables made;
    static gsize once;

    if (g_once_init_enter(&once)) {
        made.office = g_hash_table_new(g_str_hash, g_str_equal);
        made.open_document = g_hash_table_new(g_str_hash, g_str_equal);
        made.attributes = g_hash_table_new(g_str_hash, g_str_equal);
        for (Role role = 0; role < ROLE_COUNT; role++) {
            add_words(made.office, office_roles[role], role);
            add_words(made.open_document, open_document_roles[role], role);
        }
        add_words(made.attributes, text_attributes, ROLE_OTHER);
        g_once_init_leave(&once, 1);
    }
    return &made;
}

/* A flow of paragraphs: the part's own, or that of a note or text box inside it. */
typedef struct {
    GString *text;     /* with tracked changes accepted */
    GString *original; /* the current paragraph with them rejected */
    bool changed;      /* the current paragraph has a deletion */
    unsigned paragraphs;
} Story;

typedef struct {
    const Document *document;
    XML_Parser parser;
    GArray *stories;
    GString *asides;
    GString *pending; /* character data since the last tag */
    Role roles[MAX_NESTING];
    size_t depth;
    unsigned open[ROLE_COUNT]; /* how many elements of each role */
    bool is_open_document;
    bool in_shared_cell; /* its value is only an index into the shared strings */
    char *cell_style;    /* of a cell that holds a number; else NULL */
    Workbook *settings;  /* if set, it gets the elements, and there is no text */
    bool too_deep;
} Reader;

static Story *current_story(const Reader *reader)
{
    return &g_array_index(reader->stories, Story, reader->stories->len - 1);
}

static void append_text(Reader *reader, const char *text)
{
    Story *story = current_story(reader);
    const bool deleted = reader->open[ROLE_DELETION] > 0;

    story->changed |= deleted;
    if (!deleted)
        g_string_append(story->text, text);
    if (deleted || reader->open[ROLE_INSERTION] == 0)
        g_string_append(story->original, text);
}

static void append_aside(Reader *reader, const char *text)
{
    g_string_append(reader->asides, text);
    g_string_append_c(reader->asides, '\n');
}

static void end_paragraph(Reader *reader)
{
    Story *story = current_story(reader);

    if (story->changed)
        append_aside(reader, story->original->str);
    story->changed = false;
    g_string_truncate(story->original, 0);
    g_string_append_c(story->text, '\n');
}

static void begin_story(Reader *reader)
{
    const Story story = {.text = g_string_new(NULL), .original = g_string_new(NULL)};

    g_array_append_val(reader->stories, story);
}

/* The caller frees the story's text. */
static char *end_story(Reader *reader)
{
    end_paragraph(reader);
    const Story story = *current_story(reader);

    g_array_set_size(reader->stories, reader->stories->len - 1);
    g_string_free(story.original, TRUE);
    return g_string_free(story.text, FALSE);
}

/* Excel writes a control character as _x000D_. */
static void blank_escapes(char *text)
{
    for (char *at = text; (at = strstr(at, "_x00")) != NULL; at++) {
        const int code = text_hex_pair(at + strlen("_x00"));

        if (code >= 0 && code < ' ' && at[strlen("_x000D")] == '_')
            memset(at, ' ', strlen("_x000D_"));
    }
}

void document_blank_margin_codes(char *text)
{
    for (char *at = text; (at = strchr(at, '&')) != NULL;) {
        size_t length = 1 + g_ascii_isalpha(at[1]);

        if (at[1] == '"')
            length = 2 + strcspn(at + 2, "\"");
        else if (at[1] == 'K')
            length = strnlen(at, strlen("&KRRGGBB"));
        else if (g_ascii_isdigit(at[1]))
            length = 1 + strspn(at + 1, "0123456789");
        if (at[1] == '&')
            at++;
        else
            while (length-- > 1)
                *at++ = ' ';
        *at++ = ' ';
    }
}

/* The file has 1234.5599999999999 where the sheet shows 1234.56. */
static void append_value(Reader *reader, const char *value)
{
    char shown[G_ASCII_DTOSTR_BUF_SIZE];
    char *end;
    const double number = g_ascii_strtod(value, &end);

    if (*end == '\0' && reader->cell_style != NULL && reader->document->workbook != NULL) {
        g_autofree char *formatted = workbook_show(
            reader->document->workbook, g_ascii_strtoull(reader->cell_style, NULL, 10), number);

        if (formatted != NULL &&
            document_may_unpack(reader->document, strlen(formatted), reader->asides->len))
            append_aside(reader, formatted);
    }
    if (*end == '\0' && strlen(value) > DIGITS_SHOWN && strchr(value, '.') != NULL)
        value = g_ascii_formatd(shown, sizeof shown, "%.15g", number);
    append_text(reader, value);
    end_paragraph(reader);
}

static void place_pending(Reader *reader, Role role)
{
    char *text = reader->pending->str;
    /* OpenDocument mixes text with elements. Office has it only in the innermost. */
    const bool in_line = reader->is_open_document && current_story(reader)->paragraphs > 0;

    if (role == ROLE_FILE) {
        g_autoptr(GBytes) file = base64_decode(text, reader->pending->len);

        document_read_inner(reader->document, NULL, file);
    } else if (role == ROLE_RUN || in_line) {
        blank_escapes(text);
        append_text(reader, text);
    } else if (role == ROLE_VALUE) {
        if (!reader->in_shared_cell)
            append_value(reader, text);
    } else if (!text_is_blank(text)) {
        if (role == ROLE_MARGIN)
            document_blank_margin_codes(text);
        append_aside(reader, text);
    }
}

static void flush_pending(Reader *reader)
{
    if (reader->pending->len > 0 && reader->open[ROLE_MUTE] == 0)
        place_pending(reader, reader->roles[reader->depth]);
    g_string_truncate(reader->pending, 0);
}

static const char *local_name(const char *name)
{
    const char *colon = strchr(name, ':');

    return colon != NULL ? colon + 1 : name;
}

const char *document_xml_attribute(const char **attributes, const char *name)
{
    for (; *attributes != NULL; attributes += 2) {
        if (strcmp(local_name(*attributes), name) == 0)
            return attributes[1];
    }
    return NULL;
}

static void read_attributes(Reader *reader, const char *element, const char **attributes)
{
    char key[64];
    const size_t length = strlen(element);

    if (strcmp(element, "Relationship") == 0 &&
        document_xml_attribute(attributes, "TargetMode") != NULL &&
        document_xml_attribute(attributes, "Target") != NULL)
        append_aside(reader, document_xml_attribute(attributes, "Target"));
    if (length + 1 >= sizeof key)
        return;
    g_strlcpy(key, element, sizeof key);
    key[length] = '@';
    for (; *attributes != NULL; attributes += 2) {
        g_strlcpy(key + length + 1, local_name(*attributes), sizeof key - length - 1);
        if (g_hash_table_contains(tables()->attributes, key))
            append_aside(reader, attributes[1]);
    }
}

static bool declares_open_document(const char **attributes)
{
    for (; *attributes != NULL; attributes += 2) {
        if (g_str_has_prefix(attributes[1], OPEN_DOCUMENT))
            return true;
    }
    return false;
}

static Role role_of(const Reader *reader, const char *element)
{
    GHashTable *roles = reader->is_open_document ? tables()->open_document : tables()->office;

    return (Role)GPOINTER_TO_INT(g_hash_table_lookup(roles, element));
}

static void begin_cell(Reader *reader, const char **attributes)
{
    const char *type = document_xml_attribute(attributes, "t");
    const char *style = document_xml_attribute(attributes, "s");
    const bool is_number = type == NULL || strcmp(type, "n") == 0;

    reader->in_shared_cell = g_strcmp0(type, "s") == 0;
    g_free(reader->cell_style);
    reader->cell_style = is_number ? g_strdup(style != NULL ? style : "0") : NULL;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    Reader *reader = context;
    const char *element = local_name(name);

    flush_pending(reader);
    if (reader->depth == 0)
        reader->is_open_document = declares_open_document(attributes);
    if (reader->depth + 1 == MAX_NESTING) {
        reader->too_deep = true;
        EXPAT(StopParser)(reader->parser, XML_FALSE);
        return;
    }
    const Role role = role_of(reader, element);

    reader->roles[++reader->depth] = role;
    reader->open[role]++;
    read_attributes(reader, element, attributes);
    if (reader->settings != NULL)
        workbook_note_element(reader->settings, element, attributes);
    if (role == ROLE_ASIDE)
        begin_story(reader);
    else if (role == ROLE_PARAGRAPH)
        current_story(reader)->paragraphs++;
    else if (role == ROLE_SPACE || role == ROLE_HYPHEN)
        append_text(reader, role == ROLE_SPACE ? " " : "-");
    else if (role == ROLE_CELL)
        begin_cell(reader, attributes);
}

static void end_element(Reader *reader)
{
    flush_pending(reader);
    const Role role = reader->roles[reader->depth--];

    reader->open[role]--;
    if (role == ROLE_ASIDE) {
        g_autofree char *text = end_story(reader);

        append_aside(reader, text);
    } else if (role == ROLE_PARAGRAPH) {
        current_story(reader)->paragraphs--;
        end_paragraph(reader);
    }
}

static void on_end(void *context, const char *name G_GNUC_UNUSED)
{
    Reader *reader = context;

    if (!reader->too_deep)
        end_element(reader);
}

static void on_characters(void *context, const char *text, int size)
{
    g_string_append_len(((Reader *)context)->pending, text, size);
}

/* No office program writes a DTD, and its entities could multiply the text. */
static void on_entity_declarations(void *context, const char *name G_GNUC_UNUSED,
                                   const char *system_id G_GNUC_UNUSED,
                                   const char *public_id G_GNUC_UNUSED, int has_declarations)
{
    if (has_declarations)
        EXPAT(StopParser)(((Reader *)context)->parser, XML_FALSE);
}

static void parse(Reader *reader, GBytes *file)
{
    Cursor in = cursor_over(file);

    while (cursor_left(&in) > 0 && document_continues(reader->document)) {
        const size_t size = MIN(cursor_left(&in), (size_t)CHUNK_SIZE);
        const char *chunk = (const char *)cursor_take(&in, size);

        if (EXPAT(Parse)(reader->parser, chunk, (int)size, cursor_left(&in) == 0) !=
            XML_STATUS_OK) {
            document_gap(reader->document, reader->too_deep ? DOCUMENT_LIMIT : DOCUMENT_DAMAGED);
            return;
        }
    }
}

static void read_part(const Document *document, GBytes *file, Workbook *settings)
{
    g_autoptr(GArray) stories = g_array_new(FALSE, FALSE, sizeof(Story));
    g_autoptr(GString) asides = g_string_new(NULL);
    g_autoptr(GString) pending = g_string_new(NULL);
    Reader reader = {.document = document,
                     .parser = EXPAT(ParserCreate)(NULL),
                     .stories = stories,
                     .asides = asides,
                     .pending = pending,
                     .settings = settings};

    EXPAT(SetUserData)(reader.parser, &reader);
    EXPAT(SetElementHandler)(reader.parser, on_start, on_end);
    EXPAT(SetCharacterDataHandler)(reader.parser, on_characters);
    EXPAT(SetStartDoctypeDeclHandler)(reader.parser, on_entity_declarations);
    begin_story(&reader);
    parse(&reader, file);
    EXPAT(ParserFree)(reader.parser);
    while (reader.depth > 0)
        end_element(&reader);
    g_autofree char *text = g_strstrip(end_story(&reader));

    g_free(reader.cell_style);
    if (settings != NULL)
        return;
    document_put(document, text, strlen(text));
    document_put(document, asides->str, asides->len);
}

void document_read_xml(const Document *document, GBytes *file)
{
    read_part(document, file, NULL);
}

void document_read_settings(const Document *document, GBytes *part, Workbook *workbook)
{
    read_part(document, part, workbook);
}

bool document_is_office_xml(GBytes *file)
{
    static const char *const namespaces[] = {("=\"" OPEN_DOCUMENT),
                                             "=\"http://schemas.openxmlformats.org/",
                                             "=\"http://schemas.microsoft.com/office/",
                                             "=\"urn:schemas-microsoft-com:office:spreadsheet"};

    for (size_t i = 0; BYTES_HAVE_AT(file, 0, "<") && i < G_N_ELEMENTS(namespaces); i++) {
        if (bytes_contain(file, ROOT_WINDOW, namespaces[i]))
            return true;
    }
    return false;
}
