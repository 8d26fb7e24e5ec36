/*
 * Looks for words in all the text of a mail: its subject, bodies, file names and text attachments,
 * and the same inside TNEF, .msg files and attached mail. Every format is first converted to MIME,
 * so that one walk serves them all.
 */
#include "search/words.h"

#include <mailscribe/convert.h>
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "mime/filetype.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/rope.h"
#include "util/text.h"

enum {
    /* A file of no known type counts as text if this many of its first bytes could be text. */
    TEXT_PROBE_SIZE = 1024
};

typedef struct {
    GPtrArray *missing;
    unsigned depth;
    size_t parts;
    GError *error; /* the first one */
} Walk;

static void search_input(Walk *walk, GBytes *input);

/* NULL once an error is known, since a GError may be set only once. */
static GError **first_error(Walk *walk)
{
    return walk->error == NULL ? &walk->error : NULL;
}

/* Takes over `text`, which may be NULL. */
static void search_text(Walk *walk, char *text)
{
    words_strike_found(walk->missing, text);
    g_free(text);
}

static bool looks_like_text(GBytes *content)
{
    size_t size;
    const char *data = g_bytes_get_data(content, &size);

    if (size >= 2 && (memcmp(data, "\xFF\xFE", 2) == 0 || memcmp(data, "\xFE\xFF", 2) == 0))
        return true;
    for (size_t i = 0; i < MIN(size, (size_t)TEXT_PROBE_SIZE); i++) {
        if (g_ascii_iscntrl(data[i]) && !g_ascii_isspace(data[i]) && data[i] != '\033')
            return false;
    }
    return size > 0;
}

/* The caller frees the result. */
static char *read_html(const MimePart *part, GBytes *content)
{
    size_t size;
    const void *data = g_bytes_get_data(content, &size);
    g_autofree char *html = html_decode(data, size, part->codepage, CODEPAGE_UNKNOWN);

    return html_to_text(html);
}

/* iCalendar and vCard fold their lines in the middle of words. The caller frees the result. */
static char *read_unfolded(const MimePart *part)
{
    g_autofree char *text = mime_part_text(part);
    g_autofree char *lines = text_with_newlines(text, "\n");
    GString *out = g_string_sized_new(strlen(lines));

    for (const char *c = lines; *c != '\0'; c++) {
        if (c[0] == '\n' && (c[1] == ' ' || c[1] == '\t'))
            c++;
        else
            g_string_append_c(out, *c);
    }
    return g_string_free(out, FALSE);
}

static bool is_mail(const MimePart *part, const char *name)
{
    const char *extension = name != NULL ? strrchr(name, '.') : NULL;

    return text_equal(part->type, "message/rfc822") || text_equal(part->type, "message/global") ||
           text_equal(extension, ".eml");
}

static void search_leaf(Walk *walk, const MimePart *part, const char *name)
{
    g_autoptr(GBytes) content = mime_part_decode(part);
    g_autofree char *type = filetype_choose(part->type, name, content);
    const char *extension = name != NULL ? strrchr(name, '.') : NULL;
    const MailscribeFormat format = mailscribe_detect(content);

    /* Word and Excel files are compound files, as a .msg is. */
    if (format == MAILSCRIBE_FORMAT_TNEF || is_mail(part, name) ||
        (format == MAILSCRIBE_FORMAT_MSG &&
         (text_equal(extension, ".msg") || text_equal(type, "application/vnd.ms-outlook"))))
        search_input(walk, content);
    else if (text_equal(type, "text/html"))
        search_text(walk, read_html(part, content));
    else if (text_equal(type, "text/calendar") || g_str_has_suffix(type, "vcard"))
        search_text(walk, read_unfolded(part));
    else if (text_has_prefix(type, "text/") ||
             (!text_equal(type, "application/pdf") && looks_like_text(content)))
        search_text(walk, mime_part_text(part));
}

/* The scanner bounds the depth of this recursion. */
static void search_part(Walk *walk, const MimePart *part)
{
    if (walk->missing->len == 0 || !limit_check(LIMIT_MIME_PARTS, ++walk->parts, first_error(walk)))
        return;
    g_autofree char *name = mime_header_filename(part);

    search_text(walk, mime_header_text(part, "Subject"));
    words_strike_found(walk->missing, name);
    if (part->kind == MIME_PART_LEAF)
        search_leaf(walk, part, name);
    for (guint i = 0; i < part->children->len; i++)
        search_part(walk, part->children->pdata[i]);
}

/* Mail that cannot be converted is searched as it is. The caller owns the result. */
static GBytes *as_mail(Walk *walk, GBytes *input)
{
    g_autoptr(Rope) mail =
        mailscribe_convert(input, MAILSCRIBE_FORMAT_MIME, NULL, NULL, first_error(walk));

    if (mail != NULL)
        return rope_flatten(mail);
    return mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME ? g_bytes_ref(input) : NULL;
}

static void search_input(Walk *walk, GBytes *input)
{
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, walk->depth + 1, first_error(walk)))
        return;
    g_autoptr(GBytes) mail = as_mail(walk, input);
    g_autoptr(MimePart) root = mail != NULL ? mime_scan(mail, first_error(walk)) : NULL;

    walk->depth++;
    if (root != NULL)
        search_part(walk, root);
    else if (mail != NULL)
        search_text(walk, charset_decode(CODEPAGE_UNKNOWN, g_bytes_get_data(mail, NULL),
                                         g_bytes_get_size(mail)));
    walk->depth--;
}

bool words_strike_found_in_mail(GPtrArray *missing, GBytes *input, GError **error)
{
    Walk walk = {.missing = missing};

    search_input(&walk, input);
    if (missing->len == 0)
        g_clear_error(&walk.error);
    if (walk.error == NULL)
        return true;
    g_propagate_prefixed_error(error, walk.error, "not all of the mail could be searched: ");
    return false;
}
