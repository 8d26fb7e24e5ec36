/*
 * PDF. An outside program gives the text of the pages. What it passes over in silence is looked for
 * here, without following references: attached files, notes, and the pictures of scanned pages.
 */
#include "document/private.h"

#include <string.h>

#include "charset/charset.h"
#include "util/text.h"

enum {
    /* A scanned page may have a stamp, a page number or a line from the scanner as text. */
    STAMP_LETTERS = 100,
    PAGE_WIDTH = 590, /* of A4 or Letter at 72 dpi */
    TRAILER_WINDOW = 2048,
    DICTIONARY_WINDOW = 4096
};

typedef struct {
    const char *start;
    const char *end;
} Span;

static Span span_of(GBytes *bytes)
{
    size_t size;
    const char *data = g_bytes_get_data(bytes, &size);

    return size > 0 ? (Span){data, data + size} : (Span){NULL, NULL};
}

static const char *find(Span span, const char *text)
{
    return span.start < span.end
               ? memmem(span.start, (size_t)(span.end - span.start), text, strlen(text))
               : NULL;
}

/* What follows the first whole `name` and the spaces after it, or NULL. */
static const char *after_name(Span span, const char *name)
{
    while ((span.start = find(span, name)) != NULL) {
        span.start += strlen(name);
        if (span.start < span.end && g_ascii_isalnum(*span.start))
            continue;
        while (span.start < span.end && g_ascii_isspace(*span.start))
            span.start++;
        break;
    }
    return span.start;
}

static bool has_name(Span span, const char *name)
{
    return after_name(span, name) != NULL;
}

static uint32_t number_after(Span span, const char *name)
{
    const char *at = after_name(span, name);
    uint32_t number = 0;

    for (; at != NULL && at < span.end && g_ascii_isdigit(*at); at++)
        number = number * 10 + (uint32_t)(*at - '0');
    return number;
}

/* After a backslash. */
static void read_escape(Span *in, GString *out)
{
    static const char letters[] = "n\nr\rt\tb\bf\f";
    unsigned octal = 0;
    int digits = 0;

    for (; digits < 3 && in->start < in->end && *in->start >= '0' && *in->start <= '7'; digits++)
        octal = octal * 8 + (unsigned)(*in->start++ - '0');
    if (digits > 0) {
        g_string_append_c(out, (char)octal);
    } else if (in->start < in->end) {
        const char c = *in->start++;
        const char *letter = g_ascii_isalpha(c) ? strchr(letters, c) : NULL;

        if (c != '\r' && c != '\n')
            g_string_append_c(out, letter != NULL ? letter[1] : c);
    }
}

/* The bytes of the string that starts `in`, if one does. */
static void read_string(Span *in, GString *out)
{
    const char opening = in->start < in->end ? *in->start++ : '\0';

    for (; opening == '<' && in->end - in->start >= 2 && text_hex_pair(in->start) >= 0;
         in->start += 2)
        g_string_append_c(out, (char)text_hex_pair(in->start));
    for (size_t depth = opening == '('; depth > 0 && in->start < in->end;) {
        const char c = *in->start++;

        depth += c == '(';
        depth -= c == ')';
        if (c == '\\')
            read_escape(in, out);
        else if (depth > 0)
            g_string_append_c(out, c);
    }
}

/* The strings under `key`. Those of a signature are binary. */
static void read_strings(const Document *document, Span objects, const char *key)
{
    g_autoptr(GString) string = g_string_new(NULL);

    while ((objects.start = after_name(objects, key)) != NULL) {
        read_string(&objects, g_string_truncate(string, 0));
        if (g_str_has_prefix(string->str, "\xFE\xFF") || strlen(string->str) == string->len) {
            g_autofree char *text =
                charset_decode_lenient(CODEPAGE_WESTERN, string->str, string->len);

            document_put(document, text, strlen(text));
        }
    }
}

static bool has_string(Span objects, const char *key)
{
    while ((objects.start = after_name(objects, key)) != NULL) {
        if (objects.start < objects.end && (*objects.start == '(' || *objects.start == '<'))
            return true;
    }
    return false;
}

/*
 * Comments, the values and tooltips of form fields, properties, bookmarks, links and the names of
 * files. Even where the pages need no password, these are encrypted.
 */
static void read_notes(const Document *document, Span objects, bool encrypted)
{
    static const char *const keys[] = {"/Contents", "/V",        "/TU",  "/Title", "/Author",
                                       "/Subject",  "/Keywords", "/Alt", "/URI",   "/UF"};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        if (!encrypted)
            read_strings(document, objects, keys[i]);
        else if (has_string(objects, keys[i]))
            document_gap(document, DOCUMENT_ENCRYPTED);
    }
}

typedef struct {
    Span dictionary;
    Span data;
} Stream;

typedef struct {
    const Document *document;
    GBytes *file;
    GArray *drawings; /* of Stream: those that may be the content of a page */
    bool encrypted;   /* perhaps without a password, so that the pages can be read */
    bool has_page_picture;
    bool has_other_picture; /* that is no logo */
    bool has_xfa;           /* a form whose content is not on the pages */
    bool names_attachment;
    bool found_attachment;
} Pdf;

/* NULL if that takes a key or another filter than Flate. The caller owns the result. */
static GBytes *decode_stream(const Pdf *pdf, Span dictionary, Span data)
{
    const size_t offset = (size_t)(data.start - span_of(pdf->file).start);
    g_autoptr(GBytes) stored =
        g_bytes_new_from_bytes(pdf->file, offset, (size_t)(data.end - data.start));

    if (pdf->encrypted)
        return NULL;
    if (!has_name(dictionary, "/Filter"))
        return g_steal_pointer(&stored);
    if (!has_name(dictionary, "/FlateDecode") || has_name(dictionary, "/ASCII85Decode"))
        return NULL;
    return document_inflate(pdf->document, stored);
}

static void read_objects(Pdf *pdf, Span objects)
{
    pdf->names_attachment |= has_name(objects, "/EF");
    pdf->has_xfa |= has_name(objects, "/XFA");
    read_notes(pdf->document, objects, pdf->encrypted);
}

static void note_picture(Pdf *pdf, uint32_t width, uint32_t height)
{
    const double shape = (double)height / MAX(width, 1);

    if (width >= PAGE_WIDTH && shape > 1.25 && shape < 1.45)
        pdf->has_page_picture = true;
    else
        pdf->has_other_picture |= document_is_large_picture(width, height);
}

static void read_stream(Pdf *pdf, Span dictionary, Span data)
{
    const bool is_file = has_name(dictionary, "/EmbeddedFile");

    if (has_name(dictionary, "/Image"))
        note_picture(pdf, number_after(dictionary, "/Width"), number_after(dictionary, "/Height"));
    else if (!is_file && !has_name(dictionary, "/Length1") && !has_name(dictionary, "/XRef"))
        g_array_append_vals(pdf->drawings, &(Stream){dictionary, data}, 1);
    if (!(is_file || has_name(dictionary, "/ObjStm")) || !document_may_open(pdf->document))
        return;
    g_autoptr(GBytes) content = decode_stream(pdf, dictionary, data);

    if (content != NULL && is_file)
        document_read_inner(pdf->document, NULL, content);
    else if (content != NULL)
        read_objects(pdf, span_of(content));
    else
        document_gap(pdf->document, pdf->encrypted ? DOCUMENT_ENCRYPTED : DOCUMENT_UNKNOWN);
    pdf->found_attachment |= is_file;
}

/* From the start of the last object in `before`. */
static Span last_dictionary(Span before)
{
    if (before.end - before.start > DICTIONARY_WINDOW)
        before.start = before.end - DICTIONARY_WINDOW;
    for (const char *next; (next = find(before, " obj")) != NULL;)
        before.start = next + 1;
    return before;
}

static void read_body(Pdf *pdf)
{
    Span rest = span_of(pdf->file);
    const char *objects = rest.start;

    for (const char *keyword; (keyword = find(rest, "stream")) != NULL;) {
        rest.start = keyword + strlen("stream");
        const char *before = keyword;

        /* The word may also stand in a note. */
        while (before > objects && g_ascii_isspace(before[-1]))
            before--;
        if (before == objects || before[-1] != '>')
            continue;
        rest.start += rest.start < rest.end && *rest.start == '\r';
        rest.start += rest.start < rest.end && *rest.start == '\n';
        const char *end = find(rest, "endstream");

        if (end == NULL || !document_continues(pdf->document))
            break;
        read_objects(pdf, (Span){objects, keyword});
        read_stream(pdf, last_dictionary((Span){objects, keyword}), (Span){rest.start, end});
        objects = rest.start = end + strlen("endstream");
    }
    read_objects(pdf, (Span){objects, rest.end});
}

/* A scanner that has recognised the words lays them over the picture, in an invisible mode. */
static bool has_invisible_text(const Pdf *pdf)
{
    for (guint i = 0; i < pdf->drawings->len && document_continues(pdf->document); i++) {
        const Stream *stream = &g_array_index(pdf->drawings, Stream, i);
        g_autoptr(GBytes) content = decode_stream(pdf, stream->dictionary, stream->data);

        if (content != NULL && find(span_of(content), "3 Tr") != NULL)
            return true;
    }
    return false;
}

/* A form feed ends each page. Every character beyond ASCII counts as a letter. */
static size_t letters_on_emptiest_page(Span text)
{
    size_t fewest = SIZE_MAX;
    size_t letters = 0;

    for (; text.start < text.end; text.start++) {
        letters += g_ascii_isalnum(*text.start) || (uint8_t)*text.start >= 0xC0;
        if (*text.start == '\f') {
            fewest = MIN(fewest, letters);
            letters = 0;
        }
    }
    return fewest;
}

static bool is_cut(Span file)
{
    while (file.start < file.end && file.end[-1] == '\0')
        file.end--;
    if (file.end - file.start > TRAILER_WINDOW)
        file.start = file.end - TRAILER_WINDOW;
    return find(file, "%%EOF") == NULL;
}

static const char *end_of_line(Span text)
{
    while (text.start < text.end && *text.start != '\n')
        text.start++;
    return text.start;
}

/*
 * In reading order, pdftotext drops the hyphen at the end of a line, also that of "non-compete",
 * and leaves no trace. So the lines around each one are given again, as they are set.
 */
static void read_hyphenated_lines(const Document *document, GBytes *file)
{
    g_autoptr(GBytes) text = NULL;
    g_autoptr(GString) lines = g_string_new(NULL);
    bool continues = false;

    document_report_status(document, document->sink->convert(CONVERTER_PDF_LINES, file, &text));
    if (text == NULL)
        return;
    for (Span rest = span_of(text); rest.start < rest.end;) {
        const char *end = end_of_line(rest);
        const bool is_hyphenated = end > rest.start && end[-1] == '-';

        if (is_hyphenated || continues) {
            g_string_append_len(lines, rest.start, end - rest.start);
            g_string_append(lines, is_hyphenated ? "\n" : " |\n");
        }
        continues = is_hyphenated;
        rest.start = end + (end < rest.end);
    }
    if (document_may_unpack(document, lines->len, lines->len))
        document_put(document, lines->str, lines->len);
}

void document_read_pdf(const Document *document, GBytes *file)
{
    g_autoptr(GBytes) text = NULL;
    const ConverterStatus status = document_convert(document, CONVERTER_PDF, file, &text);
    g_autoptr(GArray) drawings = g_array_new(FALSE, FALSE, sizeof(Stream));
    Pdf pdf = {document, file, drawings, .encrypted = has_name(span_of(file), "/Encrypt")};

    if (status == CONVERTER_FAILED && pdf.encrypted && g_bytes_get_size(text) == 0) {
        document_gap(document, DOCUMENT_ENCRYPTED);
        return;
    }
    document_report_status(document, status);
    if (status == CONVERTER_DONE && is_cut(span_of(file)))
        document_gap(document, DOCUMENT_DAMAGED);
    if (status == CONVERTER_DONE && document_continues(document))
        read_hyphenated_lines(document, file);
    read_body(&pdf);
    if (pdf.has_xfa || (pdf.names_attachment && !pdf.found_attachment))
        document_gap(document, DOCUMENT_UNKNOWN);
    if (pdf.has_other_picture ||
        letters_on_emptiest_page(span_of(text)) < (pdf.has_page_picture ? STAMP_LETTERS : 1) ||
        (pdf.has_page_picture && !has_invisible_text(&pdf)))
        document_gap(document, DOCUMENT_SCANNED);
}
