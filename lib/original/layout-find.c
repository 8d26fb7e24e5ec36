/* Works out a layout, in one pass and without holding the re-encoded text. See layout.h. */
#include <string.h>

#include "base/pack.h"
#include "base/text.h"
#include "original/format.h"
#include "original/layout.h"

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
} Finder;

static void write_repeated(Finder *finder)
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

static void close_step(Finder *finder)
{
    if (!same_step(&finder->open, &finder->repeated))
        write_repeated(finder);
    finder->repeated = finder->open;
    finder->rounds++;
    finder->open = (Step){0};
}

static void keep(Finder *finder, size_t size)
{
    if (finder->open.drop > 0 || finder->open.insert_size > 0)
        close_step(finder);
    finder->open.keep += size;
    finder->text += size;
    finder->left -= size;
}

/* Puts the mail's next `inserted` bytes in place of `dropped` bytes of the coder's. */
static void replace(Finder *finder, size_t dropped, size_t inserted)
{
    if (finder->open.insert_size == 0)
        finder->open.insert = finder->text;
    finder->open.drop += dropped;
    finder->open.insert_size += inserted;
    finder->text += inserted;
    finder->left -= inserted;
}

static bool worthwhile(const Finder *finder)
{
    return finder->out->len <= finder->max_size;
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

/* Whether the open step, a line and its end, comes again whole, with more of `data` after it. */
static bool comes_again(const Finder *finder, const uint8_t *data, size_t size)
{
    const Step *step = &finder->open;

    if (step->keep == 0 || step->drop > 0 || step->insert_size == 0 || size <= step->keep ||
        finder->left <= step->keep + step->insert_size)
        return false;
    const uint8_t *end = finder->text + step->keep;

    for (size_t i = 0; i < step->insert_size; i++) {
        if (end[i] != step->insert[i])
            return false;
    }
    return end[step->insert_size] == data[step->keep] &&
           memcmp(data, finder->text, step->keep) == 0;
}

/* The fast path for lines of equal length. Returns the bytes of `data` that they account for. */
static size_t follow_lines(Finder *finder, const uint8_t *data, size_t size)
{
    const Step line = finder->open;
    size_t count = 0;

    while (comes_again(finder, data + count * line.keep, size - count * line.keep)) {
        finder->text += line.keep + line.insert_size;
        finder->left -= line.keep + line.insert_size;
        count++;
    }
    if (count > 0) {
        close_step(finder);
        finder->rounds += count;
    }
    return count * line.keep;
}

/*
 * Base64 and uuencode only ever add to the coder's text, and a change of line ends only takes CRs
 * away, so matching greedily finds the way back after each difference.
 */
static bool follow_chunk(const uint8_t *data, size_t size, void *context)
{
    Finder *finder = context;

    while (size > 0 && finder->left > 0 && worthwhile(finder)) {
        size_t used = common_prefix(data, finder->text, MIN(size, finder->left));

        if (used > 0) {
            keep(finder, used);
        } else {
            used = *data == '\r';
            replace(finder, used, 1 - used);
            used += follow_lines(finder, data + used, size - used);
        }
        data += used;
        size -= used;
    }
    replace(finder, size, 0);
    return worthwhile(finder);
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
static bool follow_escaped_byte(Finder *finder, const Coding *coding, uint8_t byte)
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

static CodingKind coding_kind(DecodingKind encoding, const uint8_t *text, size_t size)
{
    switch (encoding) {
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

GByteArray *layout_find(DecodingKind encoding, GBytes *encoded, GBytes *decoded, Coding *coding)
{
    g_autoptr(GByteArray) out = g_byte_array_new();
    size_t size;
    const uint8_t *data = g_bytes_get_data(decoded, &size);
    Finder finder = {.out = out, .max_size = g_bytes_get_size(encoded) / 2};

    finder.text = g_bytes_get_data(encoded, &finder.left);
    *coding = (Coding){.kind = coding_kind(encoding, finder.text, finder.left)};
    if (coding->kind == CODING_ESCAPES) {
        learn_escapes(coding, finder.text, finder.left);
        for (size_t done = 0; done < size && worthwhile(&finder);)
            done += follow_escaped_byte(&finder, coding, data[done]);
    } else {
        Coder coder = {.coding = coding, .sink = follow_chunk, .context = &finder};

        if (coder_write(data, size, &coder))
            coder_finish(&coder);
    }
    if (!worthwhile(&finder))
        return NULL;
    replace(&finder, 0, finder.left);
    close_step(&finder);
    write_repeated(&finder);
    return worthwhile(&finder) ? g_steal_pointer(&out) : NULL;
}
