/* See smtp-safe.h. A repair is a count of bytes to pass over, left out if 0, and a letter. */
#include "journal/smtp-safe.h"

#include <string.h>
#include <zlib.h>

#include "journal/format.h"
#include "util/cursor.h"

enum {
    REPAIR_NUL = 'z',        /* this space was a NUL */
    REPAIR_CR = 'r',         /* this space was a CR */
    REPAIR_LINE_END = 'e',   /* this line end was of the other kind */
    REPAIR_FOLD = 'f',       /* this line end was not there */
    REPAIR_FOLD_SPACE = 's', /* nor was the space after it */
    FOLD_SEARCH = 200,       /* how far back a fold looks for white space */
    MAX_UTF8_TAIL = 3,
    MIN_SLICE = 4096 /* less is cheaper to copy */
};

typedef struct {
    const char *text;
    size_t length; /* without the line end */
    size_t newline_size;
} Line;

static bool next_line(Cursor *cursor, Line *line)
{
    const size_t left = cursor_left(cursor);

    if (left == 0)
        return false;
    const char *text = (const char *)cursor->data + cursor->offset;
    const char *end = memchr(text, '\n', left);
    const size_t size = end != NULL ? (size_t)(end - text) + 1 : left;
    const size_t newline_size = end == NULL ? 0 : end > text && end[-1] == '\r' ? 2 : 1;

    *line = (Line){text, size - newline_size, newline_size};
    cursor_skip(cursor, size);
    return true;
}

typedef struct {
    Rope *out;
    GString *repairs;
    size_t passed; /* since the last repair; a line end counts as one byte */
} Encoder;

static void add_repair(Encoder *encoder, char letter)
{
    if (encoder->passed > 0)
        g_string_append_printf(encoder->repairs, "%zu", encoder->passed);
    g_string_append_c(encoder->repairs, letter);
    encoder->passed = 0;
}

/* `length` is at most JOURNAL_MAX_LINE. */
static void put_text(Encoder *encoder, const char *text, size_t length)
{
    char clean[JOURNAL_MAX_LINE];

    for (size_t i = 0; i < length; i++) {
        clean[i] = text[i];
        if (text[i] == '\0' || text[i] == '\r') {
            add_repair(encoder, text[i] == '\0' ? REPAIR_NUL : REPAIR_CR);
            clean[i] = ' ';
        } else {
            encoder->passed++;
        }
    }
    rope_append(encoder->out, clean, length);
}

static bool is_space(char c)
{
    return c == ' ' || c == '\t';
}

/* Where to fold text that is longer than `room`: before white space, or between characters. */
static size_t fold_point(const char *text, size_t room)
{
    size_t at = room;

    while (at > room - FOLD_SEARCH && !is_space(text[at]))
        at--;
    if (is_space(text[at]))
        return at;
    for (at = room; at > room - MAX_UTF8_TAIL && ((uint8_t)text[at] & 0xC0) == 0x80;)
        at--;
    return at;
}

/* What follows a fold starts with white space, so it can be neither a header nor a boundary. */
static void put_folded(Encoder *encoder, const char *text, size_t length)
{
    for (size_t room = JOURNAL_MAX_LINE; length > room;) {
        const size_t count = fold_point(text, room);
        const bool at_space = is_space(text[count]);

        put_text(encoder, text, count);
        add_repair(encoder, at_space ? REPAIR_FOLD : REPAIR_FOLD_SPACE);
        rope_append_text(encoder->out, at_space ? "\r\n" : "\r\n ");
        room = JOURNAL_MAX_LINE - !at_space;
        text += count;
        length -= count;
    }
    put_text(encoder, text, length);
}

static void put_unchanged(Rope *out, GBytes *mail, size_t start, size_t end)
{
    if (end - start >= MIN_SLICE)
        rope_append_slice(out, mail, start, end - start);
    else if (end > start)
        rope_append(out, (const char *)g_bytes_get_data(mail, NULL) + start, end - start);
}

/* The caller owns the result. */
static GBytes *compress_repairs(const GString *repairs)
{
    uLongf size = compressBound(repairs->len);
    Bytef *packed = g_malloc(size);

    /* With compressBound of room, zlib fails only for lack of memory, which is fatal in GLib. */
    if (compress2(packed, &size, (const Bytef *)repairs->str, repairs->len, Z_BEST_SPEED) != Z_OK)
        g_error("out of memory");
    return g_bytes_new_take(packed, size);
}

Rope *smtp_safe_encode(GBytes *mail, SmtpRepairs *repairs)
{
    g_autoptr(GString) list = g_string_new(NULL);
    Encoder encoder = {rope_new(), list, 0};
    Cursor cursor = cursor_over(mail);
    const bool has_nul = memchr(cursor.data, '\0', cursor.size) != NULL;
    size_t written = 0;
    Line line;

    repairs->bare_lf = false;
    for (size_t start = 0; next_line(&cursor, &line); start = cursor.offset) {
        const bool fit = line.length <= JOURNAL_MAX_LINE &&
                         memchr(line.text, '\r', line.length) == NULL &&
                         (!has_nul || memchr(line.text, '\0', line.length) == NULL);

        repairs->bare_lf |= start == 0 && line.newline_size == 1;
        if (fit) {
            encoder.passed += line.length;
        } else {
            put_unchanged(encoder.out, mail, written, start);
            put_folded(&encoder, line.text, line.length);
            written = start + line.length;
        }
        if (line.newline_size == 1) {
            put_unchanged(encoder.out, mail, written, start + line.length);
            rope_append(encoder.out, "\r\n", 2);
            written = cursor.offset;
        }
        if (line.newline_size > 0 && (line.newline_size == 1) != repairs->bare_lf)
            add_repair(&encoder, REPAIR_LINE_END);
        else
            encoder.passed++;
    }
    put_unchanged(encoder.out, mail, written, cursor.size);
    repairs->list = list->len > 0 ? compress_repairs(list) : NULL;
    return encoder.out;
}

typedef struct {
    Cursor content;
    GString *out;
    bool bare_lf;
} Decoder;

static bool take_line_end(Cursor *content)
{
    return cursor_match(content, "\r\n", 2) || cursor_match(content, "\n", 1);
}

/* Returns how many of the `count` bytes were missing. */
static size_t pass_over(Decoder *decoder, size_t count)
{
    Cursor *content = &decoder->content;

    while (count > 0 && cursor_left(content) > 0) {
        if (take_line_end(content)) {
            g_string_append(decoder->out, decoder->bare_lf ? "\n" : "\r\n");
            count--;
            continue;
        }
        /* Search only `count` bytes and a possible LF, so that a long line takes linear time. */
        Cursor ahead = cursor_over_memory(content->data + content->offset,
                                          MIN(cursor_left(content) - 1, count) + 1);
        Line line = {0};

        next_line(&ahead, &line);
        const size_t length = MIN(line.length, count);

        g_string_append_len(decoder->out, line.text, (gssize)length);
        cursor_skip(content, length);
        count -= length;
    }
    return count;
}

static bool apply_repair(Decoder *decoder, uint8_t letter)
{
    switch (letter) {
    case REPAIR_NUL:
    case REPAIR_CR:
        g_string_append_c(decoder->out, letter == REPAIR_NUL ? '\0' : '\r');
        return cursor_match(&decoder->content, " ", 1);
    case REPAIR_LINE_END:
        g_string_append(decoder->out, decoder->bare_lf ? "\r\n" : "\n");
        return take_line_end(&decoder->content);
    case REPAIR_FOLD:
        return take_line_end(&decoder->content);
    case REPAIR_FOLD_SPACE:
        return take_line_end(&decoder->content) && cursor_match(&decoder->content, " ", 1);
    default:
        return false;
    }
}

static bool apply_repairs(Decoder *decoder, GBytes *compressed)
{
    /* The list is never longer than the content, since each character stands for a byte or more. */
    uLongf size = decoder->content.size;
    g_autofree Bytef *text = g_malloc(size + 1);
    const Cursor packed = cursor_over(compressed);
    size_t count = 0;

    if (uncompress(text, &size, packed.data, packed.size) != Z_OK)
        return false;
    for (Cursor list = cursor_over_memory(text, size); cursor_left(&list) > 0;) {
        const uint8_t c = cursor_u8(&list);

        if (g_ascii_isdigit(c) && count <= decoder->content.size)
            count = count * 10 + (size_t)(c - '0');
        else if (pass_over(decoder, count) == 0 && apply_repair(decoder, c))
            count = 0;
        else
            return false;
    }
    return true;
}

static bool all_lines_end_in(GBytes *content, size_t newline_size)
{
    Cursor cursor = cursor_over(content);
    Line line;

    while (next_line(&cursor, &line)) {
        if (line.newline_size != 0 && line.newline_size != newline_size)
            return false;
    }
    return true;
}

GBytes *smtp_safe_decode(GBytes *content, const SmtpRepairs *repairs)
{
    if (repairs->list == NULL && all_lines_end_in(content, repairs->bare_lf ? 1 : 2))
        return g_bytes_ref(content);
    g_autoptr(GString) out = g_string_sized_new(g_bytes_get_size(content));
    Decoder decoder = {cursor_over(content), out, repairs->bare_lf};

    if (repairs->list != NULL && !apply_repairs(&decoder, repairs->list))
        return NULL;
    pass_over(&decoder, SIZE_MAX);
    return g_string_free_to_bytes(g_steal_pointer(&out));
}
