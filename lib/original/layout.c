/* Works out a layout, in one pass and without holding the re-encoded text. See private.h. */
#include <string.h>

#include "original/private.h"
#include "util/base64.h"
#include "util/cursor.h"
#include "util/text.h"

enum {
    /* After a difference between two texts, so many bytes of one are looked for in the other. */
    ANCHOR_SIZE = 12,
    ANCHOR_RANGE = 256,
    ANCHOR_STRIDE = 2
};

typedef struct {
    size_t keep;
    size_t drop;
    const uint8_t *insert;
    size_t insert_size;
} Step;

typedef struct {
    GByteArray *out;
    size_t max_size;
    const uint8_t *text; /* what is still to be accounted for in the mail */
    size_t left;
    Step open;     /* still growing */
    Step repeated; /* complete, but held back to count its rounds */
    size_t rounds;
    bool drops;
} LayoutFinder;

static void write_repeated(LayoutFinder *finder)
{
    if (finder->rounds == 0)
        return;
    program_pack_number(finder->out, finder->rounds);
    program_pack_number(finder->out, finder->repeated.keep);
    program_pack_number(finder->out, finder->repeated.drop);
    program_pack_number(finder->out, finder->repeated.insert_size);
    pack_data(finder->out, finder->repeated.insert, finder->repeated.insert_size);
    finder->rounds = 0;
}

static bool same_step(const Step *a, const Step *b)
{
    return a->keep == b->keep && a->drop == b->drop && a->insert_size == b->insert_size &&
           (a->insert_size == 0 || memcmp(a->insert, b->insert, a->insert_size) == 0);
}

static void close_step(LayoutFinder *finder)
{
    if (!same_step(&finder->open, &finder->repeated))
        write_repeated(finder);
    finder->repeated = finder->open;
    finder->rounds++;
    finder->open = (Step){0};
}

static void keep(LayoutFinder *finder, size_t size)
{
    if (finder->open.drop > 0 || finder->open.insert_size > 0)
        close_step(finder);
    finder->open.keep += size;
    finder->text += size;
    finder->left -= size;
}

/* Puts the mail's next `inserted` bytes in place of `dropped` bytes of the coder's. */
static void replace(LayoutFinder *finder, size_t dropped, size_t inserted)
{
    if (finder->open.insert_size == 0)
        finder->open.insert = finder->text;
    finder->drops |= dropped > 0;
    finder->open.drop += dropped;
    finder->open.insert_size += inserted;
    finder->text += inserted;
    finder->left -= inserted;
}

static bool saves_space(const LayoutFinder *finder)
{
    return finder->out->len + finder->open.insert_size <= finder->max_size;
}

static size_t common_prefix(const uint8_t *a, const uint8_t *b, size_t size)
{
    size_t done = 0;

    while (size - done >= sizeof(uint64_t) && memcmp(a + done, b + done, sizeof(uint64_t)) == 0)
        done += sizeof(uint64_t);
    while (done < size && a[done] == b[done])
        done++;
    return done;
}

/*
 * Base64 and uuencode only ever add to the coder's text, and a change of line ends only takes CRs
 * away, so matching greedily finds the way back after each difference.
 */
static bool follow_chunk(const uint8_t *data, size_t size, void *context)
{
    LayoutFinder *finder = context;

    while (size > 0 && finder->left > 0 && saves_space(finder)) {
        size_t used = common_prefix(data, finder->text, MIN(size, finder->left));

        if (used > 0) {
            keep(finder, used);
        } else {
            used = *data == '\r';
            replace(finder, used, 1 - used);
        }
        data += used;
        size -= used;
    }
    replace(finder, size, 0);
    return saves_space(finder);
}

/* Finds the mail's next bytes, up to a line end, near the start of `data`. NULL if absent. */
static const uint8_t *find_anchor(const LayoutFinder *finder, const uint8_t *data, size_t size)
{
    size_t length = 1;

    while (length < MIN(finder->left, (size_t)ANCHOR_SIZE) && finder->text[length] != '\n')
        length++;
    const uint8_t *end = data + MIN(size, (size_t)ANCHOR_RANGE);
    size_t key = 0;

    /* Text in Latin-1 differs at each accent, and one look for that byte rules most anchors out. */
    while (key + 1 < length && finder->text[key] < 0x80)
        key++;
    if (memchr(data, finder->text[key], (size_t)(end - data)) == NULL)
        return NULL;
    return memmem(data, (size_t)(end - data), finder->text, length);
}

/* A property may have more than the mail's text as well as less, so both sides may skip ahead. */
static void follow_text(LayoutFinder *finder, const uint8_t *data, size_t size)
{
    while (size > 0 && finder->left > 0 && saves_space(finder)) {
        size_t used = common_prefix(data, finder->text, MIN(size, finder->left));

        if (used > 0) {
            keep(finder, used);
        } else {
            const uint8_t *found =
                *data == '\r' && *finder->text == '\n' ? data + 1 : find_anchor(finder, data, size);

            used = found != NULL ? (size_t)(found - data) : 0;
            replace(finder, used, found != NULL ? 0 : MIN(finder->left, (size_t)ANCHOR_STRIDE));
        }
        data += used;
        size -= used;
    }
    replace(finder, size, 0);
}

/* The byte for which the text starts with =XX, or -1. */
static int escape_at(const uint8_t *text, size_t size)
{
    if (size < CODING_ESCAPE_SIZE || text[0] != '=')
        return -1;
    return text_hex_pair((const char *)text + 1);
}

/* The size of the soft line break with which the text starts, or 0. */
static size_t soft_break_at(const uint8_t *text, size_t size)
{
    if (size < 2 || text[0] != '=')
        return 0;
    if (text[1] == '\n')
        return 2;
    return size > 2 && text[1] == '\r' && text[2] == '\n' ? 3 : 0;
}

/* Encoders differ in what they escape: each byte is taken as this one mostly wrote it. */
static void learn_escapes(Coding *coding, const uint8_t *text, size_t size)
{
    int64_t votes[UINT8_MAX + 1] = {0};

    for (size_t at = 0; at < size;) {
        const int escaped = escape_at(text + at, size - at);
        const size_t soft_break = soft_break_at(text + at, size - at);

        if (escaped >= 0) {
            votes[escaped]++;
            at += CODING_ESCAPE_SIZE;
        } else if (soft_break > 0) {
            at += soft_break;
        } else {
            votes[text[at++]]--;
        }
    }
    for (unsigned byte = 0; byte <= UINT8_MAX; byte++)
        coding->escaped[byte / 8] |= (uint8_t)((votes[byte] > 0) << byte % 8);
}

/* Accounts for the mail's next character or escape. Returns whether that stood for `byte`. */
static bool follow_escaped_byte(LayoutFinder *finder, const Coding *coding, uint8_t byte)
{
    const uint8_t *text = finder->text;
    const size_t ours = coding_escapes(coding, byte) ? CODING_ESCAPE_SIZE : 1;
    const size_t soft_break = soft_break_at(text, finder->left);
    size_t theirs = 0;

    if (finder->left > 0 && soft_break == 0)
        theirs = escape_at(text, finder->left) == byte ? CODING_ESCAPE_SIZE : text[0] == byte;
    if (theirs == 0 && finder->left > 0) {
        replace(finder, 0, MAX(soft_break, 1));
        return false;
    }
    if (theirs == ours && (ours == 1 || (!g_ascii_islower(text[1]) && !g_ascii_islower(text[2]))))
        keep(finder, ours);
    else
        replace(finder, ours, theirs);
    return true;
}

static void follow_escapes(LayoutFinder *finder, const Coding *coding, const uint8_t *data,
                           size_t size)
{
    for (size_t done = 0; done < size && saves_space(finder);) {
        const size_t most = MIN(size - done, finder->left);
        const uint8_t *text = finder->text;
        size_t plain = 0;

        while (plain < most && text[plain] == data[done + plain] && text[plain] != '=' &&
               !coding_escapes(coding, text[plain]))
            plain++;
        if (plain > 0)
            keep(finder, plain);
        done += plain > 0 ? plain : follow_escaped_byte(finder, coding, data[done]);
    }
}

static CodingKind coding_kind(DecodingKind kind, const uint8_t *text, size_t size)
{
    switch (kind) {
    case DECODING_BASE64:
        return CODING_BASE64;
    case DECODING_QUOTED_PRINTABLE:
        return CODING_ESCAPES;
    case DECODING_UUENCODE: {
        /* Some that write spaces still end with a line of one grave accent. */
        const uint8_t *grave = memchr(text, '`', size);

        return grave != NULL && grave > text && grave[-1] != '\n' ? CODING_UU_GRAVE
                                                                  : CODING_UU_SPACE;
    }
    default:
        return CODING_NONE;
    }
}

void layout_clear(Layout *layout)
{
    g_clear_pointer(&layout->steps, g_byte_array_unref);
}

static LayoutFinder start(Layout *layout, const Decoding *decoding)
{
    LayoutFinder finder = {.out = g_byte_array_new()};

    finder.text = g_bytes_get_data(decoding->encoded, &finder.left);
    finder.max_size = finder.left / 2;
    *layout = (Layout){.coding.kind = coding_kind(decoding->kind, finder.text, finder.left),
                       .steps = finder.out};
    return finder;
}

/* Inserts what is left of the mail's text. Returns whether the layout saves space. */
static bool finish(Layout *layout, LayoutFinder *finder)
{
    replace(finder, 0, finder->left);
    if (!saves_space(finder))
        return false;
    close_step(finder);
    write_repeated(finder);
    layout->drops = finder->drops;
    return true;
}

bool layout_find(Layout *layout, const Decoding *decoding)
{
    size_t size;
    const uint8_t *data = g_bytes_get_data(decoding->decoded, &size);
    LayoutFinder finder = start(layout, decoding);

    if (decoding->kind == DECODING_TEXT) {
        follow_text(&finder, data, size);
    } else if (layout->coding.kind == CODING_ESCAPES) {
        learn_escapes(&layout->coding, finder.text, finder.left);
        follow_escapes(&finder, &layout->coding, data, size);
    } else {
        Coder coder = {.coding = &layout->coding, .sink = follow_chunk, .context = &finder};

        if (coder_write(data, size, &coder))
            coder_finish(&coder);
    }
    return finish(layout, &finder);
}

bool layout_guess(Layout *layout, const Decoding *decoding)
{
    size_t size;
    const uint8_t *text = g_bytes_get_data(decoding->encoded, &size);
    const uint8_t *lf = memchr(text, '\n', size);

    if (decoding->kind != DECODING_BASE64 || lf == NULL || lf - text < 2)
        return false;
    const size_t newline = lf[-1] == '\r' ? 2 : 1;
    const size_t width = (size_t)(lf + 1 - text) - newline;
    const size_t characters = base64_encoded_size(g_bytes_get_size(decoding->decoded));
    const size_t full_lines = (characters - 1) / width;

    while (size > 0 && g_ascii_isspace(text[size - 1]))
        size--;
    if (size != characters + full_lines * newline)
        return false;
    LayoutFinder finder = start(layout, decoding);

    finder.repeated = (Step){.keep = width, .insert = text + width, .insert_size = newline};
    finder.rounds = full_lines;
    finder.text += full_lines * (width + newline);
    finder.left -= full_lines * (width + newline);
    keep(&finder, characters - full_lines * width);
    finder.max_size = SIZE_MAX;
    return finish(layout, &finder);
}
