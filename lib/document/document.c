/* See document.h. Tells a file's kind, and keeps the accounts of the limits. */
#include "document/private.h"

#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    PROBE_SIZE = 1024,
    /* One byte in nine of random data is a control character. Text has a stray one at most. */
    BYTES_PER_STRAY = 64
};

bool bytes_have_at(GBytes *bytes, size_t offset, const char *text, size_t size)
{
    Cursor cursor = cursor_over(bytes);

    cursor_skip(&cursor, offset);
    return cursor_match(&cursor, text, size);
}

bool bytes_contain(GBytes *bytes, size_t window, const char *text)
{
    size_t size;
    const void *data = g_bytes_get_data(bytes, &size);

    return size > 0 && memmem(data, MIN(size, window), text, strlen(text)) != NULL;
}

void document_put(const Document *document, const char *text, size_t size)
{
    if (size == 0 || *document->satisfied)
        return;
    g_autofree char *valid = g_utf8_make_valid(text, (gssize)size);

    *document->satisfied = !document->sink->text(document->path, valid, document->sink->context);
}

void document_gap(const Document *document, DocumentGap cause)
{
    if (!*document->satisfied)
        document->sink->gap(document->path, cause, document->sink->context);
}

static bool within_limit(const Document *document, bool within)
{
    if (!within)
        document_gap(document, DOCUMENT_LIMIT);
    return within;
}

bool document_continues(const Document *document)
{
    return !*document->satisfied &&
           within_limit(document, g_get_monotonic_time() < document->sink->budget->deadline);
}

bool document_may_unpack(const Document *document, size_t size, size_t total)
{
    DocumentBudget *budget = document->sink->budget;

    budget->unpacked += size;
    return within_limit(document, total <= limit_value(LIMIT_DOCUMENT_SIZE) &&
                                      budget->unpacked <= limit_value(LIMIT_UNPACKED_SIZE)) &&
           document_continues(document);
}

bool document_may_open(const Document *document)
{
    DocumentBudget *budget = document->sink->budget;

    budget->files++;
    return within_limit(document, budget->files <= limit_value(LIMIT_DOCUMENT_FILES)) &&
           document_continues(document);
}

ConverterStatus document_convert(const Document *document, Converter converter, GBytes *file,
                                 GBytes **text)
{
    const ConverterRun run = document->sink->convert;

    *text = NULL;
    const ConverterStatus status = run != NULL ? run(converter, file, text) : CONVERTER_MISSING;

    if (*text == NULL)
        *text = g_bytes_new_static("", 0);
    const size_t size = g_bytes_get_size(*text);

    if (document_may_unpack(document, size, size))
        document_put(document, g_bytes_get_data(*text, NULL), size);
    return status;
}

void document_report_status(const Document *document, ConverterStatus status)
{
    static const DocumentGap causes[] = {[CONVERTER_MISSING] = DOCUMENT_NO_PROGRAM,
                                         [CONVERTER_FAILED] = DOCUMENT_DAMAGED,
                                         [CONVERTER_STOPPED] = DOCUMENT_LIMIT};

    if (status != CONVERTER_DONE)
        document_gap(document, causes[status]);
}

static bool is_stray(gunichar c)
{
    return c < ' ' && !g_ascii_isspace((char)c) && c != '\033' && c != '\032';
}

static bool looks_like_text(GBytes *file)
{
    const uint8_t *data = g_bytes_get_data(file, NULL);
    const size_t size = MIN(g_bytes_get_size(file), (size_t)PROBE_SIZE);
    size_t strays = 0;

    for (size_t i = 0; i < size; i++)
        strays += is_stray(data[i]);
    return strays <= size / BYTES_PER_STRAY;
}

/* Many binary files start as UTF-16 does, but soon have a small number where it has a letter. */
static bool looks_like_wide_text(GBytes *file)
{
    const void *data = g_bytes_get_data(file, NULL);
    const size_t size = MIN(g_bytes_get_size(file), (size_t)PROBE_SIZE);

    if (!charset_is_wide(data, size))
        return false;
    g_autofree char *text = charset_decode_file(data, size);
    g_autoptr(GBytes) decoded = g_bytes_new_static(text, strlen(text));

    return looks_like_text(decoded);
}

/* Readers accept a PDF with something before its signature, such as a server's headers. */
static bool is_late_pdf(GBytes *file)
{
    return bytes_contain(file, PROBE_SIZE, "%PDF-") && bytes_contain(file, SIZE_MAX, "startxref");
}

static bool is_openpgp(const char *name)
{
    const char *extension = name != NULL ? strrchr(name, '.') : NULL;

    return text_equal(extension, ".gpg") || text_equal(extension, ".pgp");
}

/* Files without a signature at their start. */
static void read_unmarked(const Document *document, GBytes *file, const char *name,
                          const char *type, uint32_t codepage)
{
    const bool is_text = looks_like_text(file);

    if (!is_text && document_read_archive(document, file))
        return;
    if (is_late_pdf(file)) {
        document_read_pdf(document, file);
        if (!is_text)
            return;
    }
    if (is_text || looks_like_wide_text(file)) {
        document_read_text(document, file, name, type, codepage);
        return;
    }
    /* The words of a damaged text file can still be found. */
    if (text_has_prefix(type, "text/"))
        document_read_text(document, file, name, type, codepage);
    document_gap(document, is_openpgp(name) ? DOCUMENT_ENCRYPTED : DOCUMENT_UNKNOWN);
}

static void read_file(const Document *document, GBytes *file, const char *name, const char *type,
                      uint32_t codepage)
{
    const DocumentSink *sink = document->sink;

    if (g_bytes_get_size(file) == 0 || !document_continues(document) ||
        !within_limit(document, sink->budget->depth < limit_value(LIMIT_DOCUMENT_DEPTH)))
        return;
    sink->budget->depth++;
    if (BYTES_HAVE_AT(file, 0, "%PDF-"))
        document_read_pdf(document, file);
    else if (BYTES_HAVE_AT(file, 0, "{\\rtf"))
        document_read_rtf(document, file);
    else if (BYTES_HAVE_AT(file, 0, "\x78\x9F\x3E\x22")) /* TNEF */
        sink->mail(document->path, file, sink->context);
    else if (cfb_has_signature(file))
        document_read_compound(document, file);
    else if (!document_read_picture(document, file) && !document_read_cms(document, file))
        read_unmarked(document, file, name, type, codepage);
    sink->budget->depth--;
}

void document_read_inner(const Document *outer, const char *name, GBytes *file)
{
    const char *separator = name != NULL && *outer->path != '\0' ? "/" : "";
    g_autofree char *path = g_strconcat(outer->path, separator, name, NULL);
    const Document inner = {outer->sink, path, outer->satisfied, NULL};

    read_file(&inner, file, name, NULL, CODEPAGE_UNKNOWN);
}

void document_text(GBytes *file, const char *name, const char *mime_type, uint32_t codepage,
                   const DocumentSink *sink)
{
    bool satisfied = false;
    const Document document = {sink, name != NULL ? name : "", &satisfied, NULL};

    if (sink->budget->deadline == 0)
        sink->budget->deadline =
            g_get_monotonic_time() + (int64_t)limit_value(LIMIT_DOCUMENT_SECONDS) * G_USEC_PER_SEC;
    read_file(&document, file, name, mime_type, codepage);
}

void document_preload(void)
{
    lazy_load(&lazy_expat);
    document_preload_archives();
}
