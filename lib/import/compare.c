/* See compare.h. */
#include "import/compare.h"

#include <string.h>

#include "import/letters.h"

enum {
    /* Shorter runs of letters agree by chance. */
    MIN_RUN = 16,
    /* Bytes that a search may examine, for each byte of the outer text and beyond that. */
    WORK_PER_BYTE = 16,
    WORK_ALLOWANCE = 16 * 1024
};

/* A place in both texts, and what was found on the way there. */
typedef struct {
    Letters outer;
    Letters inner;
    size_t letters;
    bool allows_loss; /* in the outer text */
    bool outer_lossy;
    bool inner_lossy;
} Run;

static void take_letter(Run *run)
{
    run->letters++;
    letters_next(&run->outer);
    letters_next(&run->inner);
}

/* The other text may have the same words without their being a note or a marker there. */
static void pass_optional(Letters *own, Letters *other)
{
    Letters ahead = *own;
    Letters other_ahead = *other;

    while (ahead.at < own->optional && ahead.letter == other_ahead.letter) {
        letters_next(&ahead);
        letters_next(&other_ahead);
    }
    if (ahead.at < own->optional || !other_ahead.starts_word) {
        letters_skip_optional(own);
        return;
    }
    *own = ahead;
    *other = other_ahead;
}

/* Whether a mailer would write the letter of `poor` where its charset lacks `letter`. */
static bool is_substitute(const Letters *poor, gunichar letter)
{
    gunichar base;

    if (letter < 0x80)
        return false;
    if (poor->letter == LETTER_LOST) {
        Letters next = *poor;

        /* The lost character may have been a quotation mark before the letter. */
        letters_next(&next);
        return next.letter != letter;
    }
    if (poor->letter < 'a' || poor->letter > 'z' ||
        g_unichar_get_script(letter) != G_UNICODE_SCRIPT_LATIN)
        return false;
    g_unichar_fully_decompose(letter, FALSE, &base, 1);
    return base == poor->letter || base == letter;
}

/* Two numbers must agree, since they may be more than the markers of a list. */
static bool pass_optionals(Run *run)
{
    Letters *outer = &run->outer;
    Letters *inner = &run->inner;

    if (outer->optional == NULL && inner->optional == NULL)
        return false;
    if (outer->optional == NULL) {
        pass_optional(inner, outer);
    } else if (inner->optional == NULL) {
        pass_optional(outer, inner);
    } else if (outer->is_marker && inner->is_marker && g_ascii_isdigit(*outer->at) &&
               g_ascii_isdigit(*inner->at)) {
        return false;
    } else if (outer->optional[-1] == '>' && inner->optional[-1] == ']') {
        /* Word puts a link's target before the description of its picture. */
        letters_skip_optional(outer);
    } else {
        letters_skip_optional(outer);
        letters_skip_optional(inner);
    }
    return true;
}

/* False where the texts differ. */
static bool step(Run *run)
{
    if (pass_optionals(run))
        return true;
    if (run->outer.letter == run->inner.letter) {
        take_letter(run);
    } else if (run->allows_loss && is_substitute(&run->outer, run->inner.letter)) {
        run->outer_lossy = true;
        take_letter(run);
    } else if (is_substitute(&run->inner, run->outer.letter)) {
        run->inner_lossy = true;
        take_letter(run);
    } else if (run->outer.letter == LETTER_LOST) {
        letters_next(&run->outer);
    } else if (run->inner.letter == LETTER_LOST) {
        letters_next(&run->inner);
    } else {
        return false;
    }
    return true;
}

/* Goes on to the last place up to which whole words agree. */
static Run longest_run(Run run)
{
    Run longest = run;

    while (run.inner.letter != 0 && step(&run)) {
        if (run.outer.starts_word && run.inner.starts_word)
            longest = run;
    }
    return longest;
}

/* Where the outer text's own lines end, given the place at which the match starts. */
static size_t end_of_above(const Letters *start, bool *splits_line)
{
    const char *text = start->source->text;
    const char *done = start->done;

    if (done == text)
        return 0;
    const char *end = memrchr(done, '\n', (size_t)(start->at - done));

    *splits_line |= end == NULL;
    for (; end == NULL; done++)
        end = done == start->at || g_ascii_isspace(*done) ? done : NULL;
    return (size_t)(end - text);
}

static size_t start_of_below(Letters rest, bool *splits_line)
{
    while (rest.letter == LETTER_LOST || (rest.optional != NULL && !rest.is_marker)) {
        if (rest.optional != NULL)
            letters_skip_optional(&rest);
        else
            letters_next(&rest);
    }
    if (rest.letter == 0)
        return (size_t)(rest.at - rest.source->text);
    const char *line = memchr(rest.done, '\n', (size_t)(rest.at - rest.done));
    const char *start = line != NULL ? line + 1 : rest.at;

    *splits_line |= line == NULL;
    while (start > rest.done && !g_ascii_isspace(start[-1]))
        start--;
    return (size_t)(start - rest.source->text);
}

/* Finds the inner text in runs of at least `min_run` letters, of which the last may be shorter. */
static TextMatch search(const CompareText *outer, const CompareText *inner, size_t min_run,
                        bool allows_loss, size_t *work_left)
{
    const size_t max_work = MIN(*work_left, strlen(outer->text) * WORK_PER_BYTE + WORK_ALLOWANCE);
    TextMatch match = {0};
    size_t work = 0;
    Run place = {.outer = letters_of(outer, &work),
                 .inner = letters_of(inner, &work),
                 .allows_loss = allows_loss};

    while (work < max_work) {
        const Run run = longest_run(place);

        match.found = run.inner.letter == 0;
        if (match.found || run.letters - place.letters >= min_run) {
            if (place.letters == 0)
                match.above = end_of_above(&place.outer, &match.splits_line);
            match.interrupted = place.letters > 0;
            place = run;
        }
        if (match.found || place.outer.letter == 0)
            break;
        do {
            letters_next(&place.outer);
            match.passed++;
        } while (!place.outer.starts_word);
    }
    if (match.found)
        match.below = start_of_below(place.outer, &match.splits_line);
    match.letters = place.letters;
    match.outer_lossy = place.outer_lossy;
    match.inner_lossy = place.inner_lossy;
    *work_left -= MIN(work, *work_left);
    return match;
}

/* A text without letters, such as a smiley, can only be compared as it stands. */
static bool lacks_signs(const CompareText *outer, const CompareText *inner)
{
    size_t work = 0;

    if (letters_of(inner, &work).letter != 0)
        return false;
    g_autofree char *signs = g_strstrip(g_strdup(inner->text));

    return memmem(outer->text, strlen(outer->text), signs, strlen(signs)) == NULL;
}

static TextMatch find(const CompareText *outer, const CompareText *inner, bool allows_loss,
                      size_t *work_left)
{
    if (*work_left == 0)
        return (TextMatch){0};
    const TextMatch whole = search(outer, inner, SIZE_MAX, allows_loss, work_left);

    if (!whole.found)
        return search(outer, inner, MIN_RUN, allows_loss, work_left);
    return whole.letters == 0 && lacks_signs(outer, inner) ? (TextMatch){0} : whole;
}

TextMatch compare_find(const CompareText *outer, const CompareText *inner, size_t *work_left)
{
    return find(outer, inner, true, work_left);
}

bool compare_has(const CompareText *outer, const CompareText *inner, size_t *work_left)
{
    return find(outer, inner, false, work_left).found;
}
