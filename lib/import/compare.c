/*
 * See compare.h. The body is matched like a regular expression: where it allows several readings of
 * the text, the likeliest is followed and the others are kept for backtracking.
 */
#include "import/compare.h"

#include <string.h>

#include "html/html.h"
#include "util/text.h"

enum {
    /* Shorter runs of letters agree by chance. */
    MIN_RUN = 16,
    /* Bytes that a search may examine, for each byte of its input and beyond that. */
    WORK_PER_BYTE = 16,
    WORK_ALLOWANCE = 64 * 1024,
    /* A wrong reading fails within a few words, so only the latest choices are remembered. */
    MAX_PENDING = 64,
    VISITED_SLOTS = 1021,
    MAX_READINGS = 16, /* at one place */
    FIRST_EMOJI = 0x1F000
};

/* What the text has given of the target of the link at hand. */
typedef enum {
    TARGET_NONE,
    TARGET_IN_BRACKETS,
    TARGET_AS_WORDS, /* it may follow in brackets too */
} Target;

/* A place in both texts, and what was found on the way there. */
typedef struct {
    Letter text;
    Letter body;
    const char *link; /* the mark of the link that the place lies in, or NULL */
    Target target;
    guint rewrites; /* 1 + the index of the latest Rewrite, or 0 */
    size_t letters;
    bool text_lossy;
    bool body_lossy;
} Place;

typedef struct {
    HtmlSpan from;
    HtmlSpan to;
    guint previous; /* like Place.rewrites */
} Rewrite;

typedef struct {
    const CompareBody *body;
    LetterSource text_source;
    LetterSource body_source;
    size_t max_work;
    bool seeks_text; /* in the body, rather than the body in the text */
    GArray *rewrites;
    Place readings[MAX_READINGS]; /* of the place at hand, the likeliest first */
    size_t reading_count;
    Place pending[MAX_PENDING]; /* a ring, whose latest is before `pending_end` */
    size_t pending_end;
    size_t pending_count;
    const char *visited[VISITED_SLOTS][2];
} Search;

/* Adds a copy of `place`, for the caller to advance. */
static Place *add_reading(Search *search, const Place *place)
{
    g_assert(search->reading_count < MAX_READINGS);
    search->readings[search->reading_count] = *place;
    return &search->readings[search->reading_count++];
}

static void take_letter(Place *place)
{
    place->letters++;
    letter_next(&place->text);
    letter_next(&place->body);
}

/* Above and below the body's words, a text may be a banner or a footer. */
static bool is_amid_words(const Search *search, const Place *place)
{
    const char *last = search->body->last_word;

    return place->letters > 0 && last != NULL && place->body.at < last;
}

static void add_rewrite(Search *search, Place *place, HtmlSpan from, HtmlSpan to)
{
    const Rewrite rewrite = {from, to, place->rewrites};

    place->rewrites = g_array_append_val(search->rewrites, rewrite)->len;
}

/* At either end of a link, the text may give its target, which a relay may have rewritten. */
static void read_target(Search *search, const Place *place, const Note *note, const char *link)
{
    if (note->end == NULL || note->bracket == '\0')
        return;
    const HtmlSpan target = mark_value(link);
    const bool is_new = !note_adds_nothing(search->body, &place->text, note);
    const bool is_start = link == place->body.at;
    const Letter after = letter_after(&place->text, note->end);

    /* Square brackets there hold a picture, and a URL in a paragraph of its own is a footer's. */
    if (is_start && note->bracket != '<')
        return;
    const bool is_own_paragraph = (is_start ? after : place->text).line_ends > 1;
    const bool may_be_rewritten =
        url_is_web(note->inside) && !text_has_prefix(target.start, "mailto:");

    if (is_new && (!may_be_rewritten || (is_own_paragraph && !is_amid_words(search, place))))
        return;
    Place *next = add_reading(search, place);

    next->text = after;
    next->target = TARGET_IN_BRACKETS;
    if (is_new)
        add_rewrite(search, next, target, note->inside);
}

static void read_link_edge(Search *search, const Place *place, const Note *note)
{
    const bool is_start = place->body.c == HTML_MARK_LINK;
    const char *link = is_start ? place->body.at : place->link;

    if (link != NULL && place->target == TARGET_NONE)
        read_target(search, place, note, link);
    Place *next = add_reading(search, place);

    letter_next(&next->body);
    next->link = is_start ? link : NULL;
    next->target = is_start ? place->target : TARGET_NONE;
    if (link != NULL && place->target == TARGET_AS_WORDS)
        read_target(search, place, note, link);
}

static void read_picture(Search *search, const Place *place, const Note *note)
{
    const bool is_amid = is_amid_words(search, place);
    Place past = *place;

    past.body = letter_after(&place->body, mark_value(place->body.at).end);
    if (note->end != NULL && note->bracket != '\0' &&
        !(note->bracket == '<' && url_is_web(note->inside))) {
        const bool is_label = note->bracket == '<' && *note->end == '>';
        const bool has_words = note->inside.end - note->inside.start > 1;

        if (is_amid || is_label || !has_words ||
            note_adds_nothing(search->body, &place->text, note))
            add_reading(search, &past)->text = letter_after(&place->text, note->end);
    }
    add_reading(search, &past);
    if (is_amid)
        letter_next(&add_reading(search, place)->body);
}

/* At a list item, or at a bullet that Word has written as text. */
static void read_list_marker(Search *search, const Place *place)
{
    const char *end = letter_marker_end(&place->text);

    if (end == NULL || letter_follows_bullet(&place->text))
        return;
    Place *next = add_reading(search, place);

    next->text = letter_after(&place->text, end);
    letter_next(&next->body);
}

static void read_mark(Search *search, const Place *place, const Note *note)
{
    if (place->body.c == HTML_MARK_PICTURE) {
        read_picture(search, place, note);
    } else if (place->body.c == HTML_MARK_ITEM) {
        read_list_marker(search, place);
        letter_next(&add_reading(search, place)->body);
    } else {
        read_link_edge(search, place, note);
    }
}

/* The character's letters in ASCII, if it has any. The caller frees the result. */
static char *transliterate(gunichar c, const char *language)
{
    char utf8[8] = {0};
    gunichar base = c;

    if (g_unichar_isalpha(c) && text_equal(language, "C"))
        g_unichar_fully_decompose(c, FALSE, &base, 1);
    g_unichar_to_utf8(base, utf8);
    g_autofree char *plain = base == c && g_unichar_type(c) == G_UNICODE_OTHER_NUMBER
                                 ? g_utf8_normalize(utf8, -1, G_NORMALIZE_NFKC)
                                 : g_strdup(utf8);
    g_autofree char *ascii = g_str_to_ascii(plain, language);

    return letter_key(html_span(ascii));
}

static void add_substitute(Search *search, const Place *place, bool in_text, const Letter *rest)
{
    Place *next = add_reading(search, place);

    next->letters++;
    *(in_text ? &next->text : &next->body) = *rest;
    *(in_text ? &next->text_lossy : &next->body_lossy) = true;
    letter_next(in_text ? &next->body : &next->text);
}

/* Whether `poor`, followed by `rest`, is as much a word of its own as the symbol is. */
static bool is_placed_like(const Letter *poor, const Letter *rest, Letter symbol)
{
    const Letter before = symbol;

    letter_next(&symbol);
    return (poor->starts_word || before.at == before.done) && rest->c != before.c &&
           (rest->starts_word || (symbol.at == symbol.done && symbol.kind != LETTER_END));
}

/* What one side may have for a character of the other that its charset or font lacks. */
static void read_substitutes(Search *search, const Place *place, bool in_text)
{
    static const char *const languages[] = {"de", "C"}; /* "ue" and "u" for ü */
    const Letter *poor = in_text ? &place->text : &place->body;
    const Letter *rich = in_text ? &place->body : &place->text;
    const bool is_symbol = rich->kind == LETTER_SYMBOL;
    Letter second = *poor;
    bool is_spelled = false;

    if (rich->c < 0x80 || rich->kind == LETTER_LOST || poor->c == rich->c)
        return;
    letter_next(&second);
    if (poor->kind == LETTER_LOST && second.c != rich->c)
        add_substitute(search, place, in_text, &second);
    /* A symbol at the body's edge does not reach into a banner or a footer. */
    if (poor->kind != LETTER_ALNUM || (is_symbol && !is_amid_words(search, place) &&
                                       (poor->line_ends > 0) != (rich->line_ends > 0)))
        return;
    for (size_t i = 0; poor->c < 0x80 && i < G_N_ELEMENTS(languages); i++) {
        g_autofree char *ascii = transliterate(rich->c, languages[i]);
        Letter rest = *poor;
        const char *at = ascii;

        for (; *at != '\0' && rest.c == (gunichar)*at; at++)
            letter_next(&rest);
        if (at > ascii && *at == '\0')
            add_substitute(search, place, in_text, &rest);
        /* Windows' best fit has one character, as T for ™. */
        if (at > ascii && ascii[1] != '\0')
            add_substitute(search, place, in_text, &second);
        is_spelled |= *ascii != '\0';
    }
    if (is_spelled || !g_unichar_isalpha(poor->c))
        return;
    if (is_symbol ? is_placed_like(poor, &second, *rich)
                  : poor->c < 0x80 && g_unichar_get_script(rich->c) == G_UNICODE_SCRIPT_LATIN)
        add_substitute(search, place, in_text, &second);
}

static bool is_meaningful(gunichar symbol)
{
    return symbol >= FIRST_EMOJI || g_unichar_type(symbol) == G_UNICODE_CURRENCY_SYMBOL;
}

/* Fonts take one smiley or arrow from different blocks. Within one, as ✓ and ✗, they differ. */
static bool may_look_alike(gunichar a, gunichar b)
{
    return a >> 8 != b >> 8 && !(is_meaningful(a) && is_meaningful(b));
}

static void read_symbols(Search *search, const Place *place)
{
    const Letter *text = &place->text;
    const Letter *body = &place->body;
    const bool is_filler =
        text->kind == LETTER_SYMBOL && (g_unichar_type(text->c) == G_UNICODE_OTHER_PUNCTUATION ||
                                        g_unichar_type(text->c) == G_UNICODE_PRIVATE_USE);

    if (text->kind == LETTER_SYMBOL && body->kind == LETTER_SYMBOL &&
        may_look_alike(text->c, body->c))
        take_letter(add_reading(search, place));
    if (body->kind == LETTER_SYMBOL && body->line_ends > 0 && text->line_ends > 0 &&
        text->kind == LETTER_ALNUM)
        read_list_marker(search, place);
    if (body->kind == LETTER_SYMBOL || body->kind == LETTER_LOST) {
        Place *next = add_reading(search, place);

        next->text_lossy |= is_meaningful(body->c);
        letter_next(&next->body);
    }
    if (text->kind == LETTER_LOST || is_filler)
        letter_next(&add_reading(search, place)->text);
}

/* A relay leads a URL through a host of its own. Any other change is a change. */
static void read_rewritten_url(Search *search, const Place *place, const Note *note,
                               const Note *original)
{
    if (note->end == NULL || original->end == NULL || note->bracket != original->bracket ||
        !url_is_web(note->inside) || !url_is_web(original->inside) ||
        urls_share_host(note->inside, original->inside))
        return;
    Place *next = add_reading(search, place);

    next->letters++;
    next->text = letter_after(&place->text, note->end);
    next->body = letter_after(&place->body, original->end);
    if (place->link != NULL && place->target == TARGET_NONE)
        next->target = TARGET_AS_WORDS;
    add_rewrite(search, next, place->link != NULL ? mark_value(place->link) : original->inside,
                note->inside);
}

static bool follows_digit(const Letter *letter)
{
    return letter->done > letter->source->text && g_ascii_isdigit(letter->done[-1]) &&
           letter->line_ends == 0;
}

static bool letters_agree(const Letter *text, const Letter *body)
{
    if (text->c != body->c || text->kind != body->kind || text->kind == LETTER_END)
        return false;
    /* 1/2 is not 12. */
    return text->starts_word == body->starts_word || !g_ascii_isdigit(*text->at) ||
           !follows_digit(text) || !follows_digit(body);
}

/* A note in the body's own brackets, with no mark or further bracket inside. */
static bool is_plain_bracketed(const Note *note)
{
    return note->bracket != '\0' && note->end != NULL &&
           strcspn(note->inside.start, "]>" HTML_MARKS) >=
               (size_t)(note->inside.end - note->inside.start);
}

/* The text has a bullet such as "*" where the body spells out a marker of its own. */
static void read_bullet_for_marker(Search *search, const Place *place)
{
    const bool both_start_line = place->body.line_ends > 0 && place->text.line_ends > 0;

    if (!both_start_line || !letter_follows_bullet(&place->text) ||
        letter_follows_bullet(&place->body))
        return;
    const char *end = letter_marker_end(&place->body);

    if (end != NULL)
        add_reading(search, place)->body = letter_after(&place->body, end);
}

static void find_readings(Search *search, const Place *place)
{
    const Note note = letter_note(&place->text);
    const Note body_note = letter_note(&place->body);

    search->reading_count = 0;
    if (place->body.kind == LETTER_MARK) {
        read_mark(search, place, &note);
        return;
    }
    if (letters_agree(&place->text, &place->body)) {
        take_letter(add_reading(search, place));
    } else {
        read_substitutes(search, place, true);
        read_substitutes(search, place, false);
        read_symbols(search, place);
    }
    if (note_adds_nothing(search->body, &place->text, &note))
        add_reading(search, place)->text = letter_after(&place->text, note.end);
    if (is_plain_bracketed(&body_note) && note_adds_nothing(search->body, &place->body, &body_note))
        add_reading(search, place)->body = letter_after(&place->body, body_note.end);
    read_rewritten_url(search, place, &note, &body_note);
    read_bullet_for_marker(search, place);
}

/* Different readings soon meet again. Notes the place, and returns whether one has been here. */
static bool was_visited(Search *search, const Place *place)
{
    const size_t text = (size_t)(place->text.at - search->text_source.text);
    const size_t body = (size_t)(place->body.at - search->body_source.text);
    const char **slot = search->visited[(text * 31 + body * 3 + place->target) % VISITED_SLOTS];
    const bool was_here = slot[0] == place->text.at && slot[1] == place->body.at;

    slot[0] = place->text.at;
    slot[1] = place->body.at;
    return was_here;
}

/* Goes on by the likeliest reading, or else back to the latest one left. False if there is none. */
static bool advance(Search *search, Place *place)
{
    /* Within a word that agrees, there is no choice. */
    if (!place->text.starts_word && !place->body.starts_word && place->text.c == place->body.c) {
        take_letter(place);
        return true;
    }
    find_readings(search, place);
    if (search->reading_count > 1 && was_visited(search, place))
        search->reading_count = 0;
    while (search->reading_count > 1) {
        search->pending[search->pending_end++ % MAX_PENDING] =
            search->readings[--search->reading_count];
        search->pending_count = MIN(search->pending_count + 1, MAX_PENDING);
    }
    if (search->reading_count == 1) {
        *place = search->readings[0];
        return true;
    }
    if (search->pending_count == 0)
        return false;
    search->pending_count--;
    *place = search->pending[--search->pending_end % MAX_PENDING];
    return true;
}

static bool has_work_left(const Search *search)
{
    return search->text_source.work + search->body_source.work < search->max_work;
}

static Letter *sought(const Search *search, Place *place)
{
    return search->seeks_text ? &place->text : &place->body;
}

/* A text may add words anywhere, but lack only whole lines: else a "not" could go unseen. */
static bool can_resume(const Search *search, const Place *place)
{
    if (search->seeks_text)
        return place->body.line_ends > 0 || place->body.kind == LETTER_END;
    return place->text.starts_word;
}

/* The farthest place up to which whole words agree. */
static Place longest_run(Search *search, Place place)
{
    Place longest = place;

    search->pending_count = 0;
    do {
        if (!place.text.starts_word || !place.body.starts_word)
            continue;
        if (sought(search, &place)->kind == LETTER_END)
            return place;
        if (place.letters > longest.letters && can_resume(search, &place))
            longest = place;
    } while (has_work_left(search) && advance(search, &place));
    return longest;
}

/* Where the text's own lines end, given the place at which the match starts. */
static size_t end_of_above(const Letter *start, bool *splits_line)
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

/* Where they start again, given the place at which the match ends. */
static size_t start_of_below(const Search *search, Letter rest, bool *splits_line)
{
    for (Letter ahead = rest; ahead.kind != LETTER_END;) {
        const Note note = letter_note(&ahead);

        if (note_adds_nothing(search->body, &ahead, &note))
            ahead = letter_after(&ahead, note.end);
        else if (ahead.kind == LETTER_LOST)
            letter_next(&ahead);
        else
            break;
        if (ahead.line_ends > 0 || ahead.kind == LETTER_END)
            rest = ahead;
    }
    if (rest.kind == LETTER_END)
        return (size_t)(rest.at - rest.source->text);
    const char *line = memchr(rest.done, '\n', (size_t)(rest.at - rest.done));
    const char *start = line != NULL ? line + 1 : rest.at;

    *splits_line |= line == NULL;
    while (start > rest.done && !g_ascii_isspace(start[-1]))
        start--;
    return (size_t)(start - rest.source->text);
}

/* The URL without the line breaks and quotation margins within it. The caller frees the result. */
static char *unwrapped_url(HtmlSpan span)
{
    GString *url = g_string_new(text_has_prefix(span.start, "www.") ? "http://" : "");

    for (const char *at = span.start; at < span.end; at++) {
        if (!g_ascii_isspace(*at) && *at != '>')
            g_string_append_c(url, *at);
    }
    return g_string_free(url, FALSE);
}

static GHashTable *rewritten_urls(const Search *search, guint latest)
{
    GHashTable *urls =
        latest > 0 ? g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free) : NULL;

    while (latest > 0) {
        const Rewrite *each = &g_array_index(search->rewrites, Rewrite, latest - 1);

        g_hash_table_insert(
            urls, g_strndup(each->from.start, (size_t)(each->from.end - each->from.start)),
            unwrapped_url(each->to));
        latest = each->previous;
    }
    return urls;
}

/* Finds what is sought in runs of at least `min_run` letters, of which the last may be shorter. */
static CompareMatch find_runs(Search *search, size_t min_run)
{
    Place place = {.text = letter_first(&search->text_source),
                   .body = letter_first(&search->body_source)};
    Letter *searched = search->seeks_text ? &place.body : &place.text;
    CompareMatch match = {0};

    while (has_work_left(search)) {
        Place run = longest_run(search, place);

        match.found = sought(search, &run)->kind == LETTER_END;
        if (match.found || run.letters - place.letters >= min_run) {
            if (place.letters == 0)
                match.above = end_of_above(&place.text, &match.splits_line);
            match.interrupted = place.letters > 0;
            place = run;
        }
        if (match.found || searched->kind == LETTER_END)
            break;
        do {
            letter_next(searched);
            match.passed++;
        } while (!can_resume(search, &place));
    }
    if (!match.found)
        return (CompareMatch){0};
    match.below = start_of_below(search, place.text, &match.splits_line);
    match.letters = place.letters;
    match.text_lossy = place.text_lossy;
    match.body_lossy = place.body_lossy;
    match.rewritten = rewritten_urls(search, place.rewrites);
    return match;
}

static CompareMatch find_match(const char *text, const CompareBody *body, bool seeks_text,
                               size_t *work_left)
{
    static const size_t min_runs[] = {SIZE_MAX, MIN_RUN}; /* best in one piece */
    CompareMatch match = {0};

    for (size_t i = 0; i < G_N_ELEMENTS(min_runs) && !match.found && *work_left > 0; i++) {
        const size_t size = strlen(text) + (seeks_text ? strlen(body->outline) : strlen(text));
        g_autoptr(GArray) rewrites = g_array_new(FALSE, FALSE, sizeof(Rewrite));
        g_autofree Search *search = g_new0(Search, 1);

        search->body = body;
        search->text_source = (LetterSource){.text = text};
        search->body_source = (LetterSource){.text = body->outline, .has_marks = true};
        search->max_work = MIN(*work_left, size * WORK_PER_BYTE + WORK_ALLOWANCE);
        search->seeks_text = seeks_text;
        search->rewrites = rewrites;
        match = find_runs(search, min_runs[i]);
        *work_left -= MIN(search->text_source.work + search->body_source.work, *work_left);
    }
    return match;
}

void compare_match_clear(CompareMatch *match)
{
    g_clear_pointer(&match->rewritten, g_hash_table_unref);
}

CompareMatch compare_find_body(const char *text, const CompareBody *body, size_t *work_left)
{
    /* A body without letters, such as ":-)", can only be compared as it stands. */
    if (body->symbols != NULL && strstr(text, body->symbols) == NULL)
        return (CompareMatch){0};
    return find_match(text, body, false, work_left);
}

CompareMatch compare_find_text(const char *text, const CompareBody *body, size_t *work_left)
{
    return find_match(text, body, true, work_left);
}

bool compare_has(const char *text, const Body *body, size_t *work_left)
{
    g_autoptr(CompareBody) sought_body = compare_body_new(body, NULL);
    g_auto(CompareMatch) match = compare_find_body(text, sought_body, work_left);

    return match.found && !match.text_lossy && match.rewritten == NULL;
}
