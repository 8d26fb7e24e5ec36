/*
 * Reads RTF in one pass: keeps the stack of groups, and dispatches each control word to the table
 * of its family. The handlers that the families share are here too.
 */
#include "rtf/reader.h"

#include <string.h>

#include "charset/charset.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    INDEX_SIZE = 1024,  /* some three times the number of keywords, so that searches end soon */
    ORIGIN_TOKENS = 10, /* MS-OXRTFEX: \fromhtml or \fromtext must be among the first ten */
    LINK_CHUNK_SIZE = 1024
};

static const RtfKeyword *index_slots[INDEX_SIZE];

/* The slot that holds the word, or else the free one where it belongs. */
static const RtfKeyword **find_slot(const char *word)
{
    guint slot = g_str_hash(word) % INDEX_SIZE;

    while (index_slots[slot] != NULL && strcmp(index_slots[slot]->word, word) != 0)
        slot = (slot + 1) % INDEX_SIZE;
    return &index_slots[slot];
}

static void *build_index(void *unused G_GNUC_UNUSED)
{
    static const RtfKeyword *const tables[] = {
        rtf_text_keywords,  rtf_font_keywords,   rtf_layout_keywords, rtf_list_keywords,
        rtf_field_keywords, rtf_object_keywords, rtf_shape_keywords};

    for (size_t i = 0; i < G_N_ELEMENTS(tables); i++) {
        for (const RtfKeyword *keyword = tables[i]; keyword->word != NULL; keyword++) {
            const RtfKeyword **slot = find_slot(keyword->word);

            g_assert(*slot == NULL);
            *slot = keyword;
        }
    }
    return NULL;
}

/* The result is static, or NULL for a word that we do not know. */
static const RtfKeyword *find_keyword(const char *word)
{
    static GOnce once = G_ONCE_INIT;

    g_once(&once, build_index, NULL);
    return *find_slot(word);
}

void rtf_keyword_store(const RtfKeyword *keyword, void *structure, int32_t number)
{
    G_STRUCT_MEMBER(int32_t, structure, keyword->offset) =
        keyword->value == RTF_PARAMETER ? CLAMP(number, -RTF_MAX_LENGTH, RTF_MAX_LENGTH)
                                        : keyword->value;
}

RTF_HANDLER(rtf_set_in_group)
{
    rtf_keyword_store(keyword, reader->group, number);
}

RTF_HANDLER(rtf_set_in_reader)
{
    rtf_keyword_store(keyword, reader, number);
}

RTF_HANDLER(rtf_skip_group)
{
    /* At the top level, skipping the group would drop the rest of the document. */
    if (reader->groups->len > 1)
        rtf_token_skip_group(&reader->input);
}

RTF_HANDLER(rtf_enter_group)
{
}

RTF_HANDLER(rtf_enter_fallback)
{
    if (reader->skip_fallback)
        rtf_skip_group(reader, keyword, number);
    reader->skip_fallback = false;
}

RTF_HANDLER(rtf_set_destination)
{
    if (reader->groups->len > 1)
        reader->group->destination = (RtfDestination)keyword->value;
}

/* Consumes all up to and including the first brace, if this is RTF. */
static bool enter_document(Cursor *input)
{
    uint8_t byte;

    cursor_match(input, "\xEF\xBB\xBF", 3);
    do
        byte = cursor_u8(input);
    while (g_ascii_isspace(byte));
    Cursor ahead = *input;

    return byte == '{' && cursor_match(&ahead, "\\rtf", 4);
}

RtfOrigin rtf_origin(GBytes *rtf)
{
    Cursor input = cursor_over(rtf);
    RtfToken token;

    if (!enter_document(&input))
        return RTF_NATIVE;
    for (int i = 1; i < ORIGIN_TOKENS; i++) {
        rtf_token_next(&input, &token);
        if (token.kind == RTF_TOKEN_OPEN)
            continue;
        if (token.kind != RTF_TOKEN_WORD)
            break;
        if (strcmp(token.word, "fromtext") == 0)
            return RTF_FROM_TEXT;
        if (strcmp(token.word, "fromhtml") == 0 && (!token.has_number || token.number != 0))
            return RTF_FROM_HTML;
    }
    return RTF_NATIVE;
}

static void set_depth(RtfReader *reader, guint depth)
{
    g_array_set_size(reader->groups, depth);
    reader->group = &g_array_index(reader->groups, RtfGroup, depth - 1);
}

static void reader_init(RtfReader *reader)
{
    const uint32_t codepage = charset_ansi_codepage(reader->options->codepage);

    reader->groups = g_array_new(FALSE, FALSE, sizeof(RtfGroup));
    set_depth(reader, 1);
    *reader->group = (RtfGroup){.fallback_length = 1};
    reader->codepage = (int32_t)codepage;
    reader->undecoded = g_string_new(NULL);
    reader->decoded = g_string_new(NULL);
    reader->collected = g_string_new(NULL);
    reader->picture_words = g_string_new(NULL);
    reader->recovered = g_string_new(NULL);
    reader->binary = g_byte_array_new();
    reader->row.cells = g_array_new(FALSE, FALSE, sizeof(RtfCellFormat));
    reader->nested_row.cells = g_array_new(FALSE, FALSE, sizeof(RtfCellFormat));
    reader->lists = rtf_lists_new();
    reader->links = g_string_chunk_new(LINK_CHUNK_SIZE);
    rtf_fonts_init(reader);
    rtf_document_init(&reader->document, reader->input.size);
}

static void reader_clear(RtfReader *reader)
{
    g_array_unref(reader->groups);
    g_string_free(reader->undecoded, TRUE);
    g_string_free(reader->decoded, TRUE);
    g_string_free(reader->collected, TRUE);
    g_string_free(reader->picture_words, TRUE);
    if (reader->recovered != NULL)
        g_string_free(reader->recovered, TRUE);
    g_byte_array_unref(reader->binary);
    g_array_unref(reader->row.cells);
    g_array_unref(reader->nested_row.cells);
    rtf_lists_free(reader->lists);
    g_string_chunk_free(reader->links);
    rtf_fonts_clear(reader);
    rtf_document_clear(&reader->document);
}

static bool open_group(RtfReader *reader, GError **error)
{
    if (!limit_check(LIMIT_RTF_NESTING, reader->groups->len + 1, error))
        return false;
    set_depth(reader, reader->groups->len + 1);
    *reader->group = reader->group[-1];
    reader->group->on_close = NULL;
    return true;
}

static void close_group(RtfReader *reader)
{
    if (reader->group->on_close != NULL)
        reader->group->on_close(reader);
    set_depth(reader, reader->groups->len - 1);
}

/* A further closing brace means that the one which seemed to end the document was a stray. */
static bool more_groups_follow(const RtfReader *reader)
{
    const Cursor *input = &reader->input;

    for (size_t i = input->offset; i < input->size && input->data[i] != 0; i++) {
        if (input->data[i] == '}')
            return true;
    }
    return false;
}

static void read_word(RtfReader *reader, RtfToken *token)
{
    const bool optional = token->word[0] == '*';

    if (reader->fallback_left > 0) {
        reader->fallback_left--;
        return;
    }
    rtf_text_flush(reader);
    if (optional) {
        Cursor ahead = reader->input;

        rtf_token_next(&ahead, token);
        if (token->kind != RTF_TOKEN_WORD)
            return;
        reader->input = ahead;
    }
    const RtfKeyword *keyword = find_keyword(token->word);

    if (keyword != NULL)
        keyword->handle(reader, keyword, token->has_number ? token->number : 1);
    else if (optional && strcmp(token->word, "cs") != 0) /* \*\cs applies a style to text */
        rtf_skip_group(reader, NULL, 0);
}

/* Closes the groups that a truncated document leaves open, so that its last picture is kept. */
static void end_early(RtfReader *reader)
{
    report_warning(reader->warnings, "the RTF body ends early");
    rtf_text_flush(reader);
    while (reader->groups->len > 1)
        close_group(reader);
}

typedef enum {
    STEP_MORE,
    STEP_DONE,
    STEP_FAILED,
} Step;

static Step read_brace(RtfReader *reader, RtfTokenKind kind, GError **error)
{
    rtf_text_flush(reader);
    reader->fallback_left = 0;
    if (kind == RTF_TOKEN_OPEN)
        return open_group(reader, error) ? STEP_MORE : STEP_FAILED;
    if (reader->groups->len == 1)
        return more_groups_follow(reader) ? STEP_MORE : STEP_DONE;
    close_group(reader);
    return STEP_MORE;
}

static Step read_token(RtfReader *reader, GError **error)
{
    RtfToken token;

    rtf_token_next(&reader->input, &token);
    switch (token.kind) {
    case RTF_TOKEN_END:
        end_early(reader);
        return STEP_DONE;
    case RTF_TOKEN_OPEN:
    case RTF_TOKEN_CLOSE:
        return read_brace(reader, token.kind, error);
    case RTF_TOKEN_WORD:
        reader->at_placeholder = false;
        read_word(reader, &token);
        return STEP_MORE;
    default:
        rtf_text_read(reader, &token);
        return STEP_MORE;
    }
}

static uint64_t least_html_size(const RtfReader *reader)
{
    return reader->origin == RTF_FROM_HTML ? reader->recovered->len
                                           : rtf_document_least_size(&reader->document);
}

static bool read_tokens(RtfReader *reader, GError **error)
{
    const uint64_t max_size = limit_value(LIMIT_RTF_SIZE);
    uint64_t *room = reader->options->room;
    Step step = STEP_MORE;

    while (step == STEP_MORE) {
        step = read_token(reader, error);
        /* Styles make HTML many times larger than the RTF that asks for them. */
        const uint64_t size = rtf_document_size(&reader->document) + reader->recovered->len;

        if (step != STEP_FAILED && size > max_size)
            return limit_check(LIMIT_RTF_SIZE, size, error);
        if (step != STEP_FAILED && room != NULL && least_html_size(reader) > *room) {
            *room = 0;
            return report_error(error, MAILSCRIBE_ERROR_LIMIT,
                                "the RTF body is too large to be used");
        }
    }
    if (step == STEP_DONE && room != NULL)
        *room -= least_html_size(reader);
    return step == STEP_DONE;
}

static RtfBody *finish(RtfReader *reader)
{
    RtfBody *body = g_new0(RtfBody, 1);

    body->origin = reader->origin;
    rtf_text_put(reader, "");
    if (reader->origin == RTF_NATIVE) {
        rtf_layout_finish(reader);
        rtf_document_finish(&reader->document, &body->html, &body->text);
    } else if (reader->origin == RTF_FROM_HTML) {
        body->html = g_string_free(g_steal_pointer(&reader->recovered), FALSE);
    } else {
        body->text = text_with_newlines(reader->recovered->str, "\n");
    }
    return body;
}

RtfBody *rtf_render(GBytes *rtf, const RtfRenderOptions *options, GPtrArray *warnings,
                    GError **error)
{
    static const RtfRenderOptions no_options;
    RtfReader reader = {.input = cursor_over(rtf),
                        .options = options != NULL ? options : &no_options,
                        .warnings = warnings,
                        .origin = rtf_origin(rtf)};

    if (!limit_check(LIMIT_RTF_SIZE, g_bytes_get_size(rtf), error))
        return NULL;
    if (!enter_document(&reader.input)) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "the RTF body does not start with {\\rtf");
        return NULL;
    }
    reader_init(&reader);
    RtfBody *body = read_tokens(&reader, error) ? finish(&reader) : NULL;

    reader_clear(&reader);
    return body;
}

void rtf_body_free(RtfBody *body)
{
    if (body == NULL)
        return;
    g_free(body->html);
    g_free(body->text);
    g_free(body);
}
