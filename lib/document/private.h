/*
 * What the readers of this folder share. Each takes a file whose signature is its own, gives the
 * text to the sink, and hands the files inside back to document_read_inner.
 */
#ifndef DOCUMENT_PRIVATE_H
#define DOCUMENT_PRIVATE_H

#include "document/document.h"
#include "util/cursor.h"
#include "util/lazy.h"

/* What the cells of a workbook need of its other parts. */
typedef struct Workbook Workbook;

/* One file that is being read. */
typedef struct {
    const DocumentSink *sink;
    const char *path;
    bool *satisfied;          /* the sink wants no more */
    const Workbook *workbook; /* for the parts of one; else NULL */
} Document;

extern LazyLibrary lazy_expat;

/* Takes any bytes, and mends what is not UTF-8. */
void document_put(const Document *document, const char *text, size_t size);
void document_gap(const Document *document, DocumentGap cause);
/* False if the sink wants no more, or if the time is up, which is reported. */
bool document_continues(const Document *document);
/* Counts `size` more bytes of a file that has `total` with them. Reports if that passes a limit. */
bool document_may_unpack(const Document *document, size_t size, size_t total);
/* Counts one more file. Reports if that passes the limit. */
bool document_may_open(const Document *document);
/* Reads a file inside `outer`. Without a `name` it has the same path. */
void document_read_inner(const Document *outer, const char *name, GBytes *file);
/* Gives an outside program's text to the sink. The caller owns `*text`, which is never NULL. */
ConverterStatus document_convert(const Document *document, Converter converter, GBytes *file,
                                 GBytes **text);
/* The same, with any gap reported. */
void document_read_converted(const Document *document, Converter converter, GBytes *file);
/* Reports the gap that `status` means, if any. */
void document_report_status(const Document *document, ConverterStatus status);

/* Whether `text`, a string literal, stands in the bytes at `offset`. */
#define BYTES_HAVE_AT(bytes, offset, text) bytes_have_at(bytes, offset, text, sizeof(text) - 1)
bool bytes_have_at(GBytes *bytes, size_t offset, const char *text, size_t size);
/* Whether `text` occurs within the first `window` bytes. */
bool bytes_contain(GBytes *bytes, size_t window, const char *text);

/* As much of a zlib stream as can be had. Reports if that is not all. The caller owns the result.
 */
GBytes *document_inflate(const Document *document, GBytes *stream);
void document_preload_archives(void);
bool document_is_large_picture(uint32_t width, uint32_t height);
/* Reports a large PNG or JPEG file that lies somewhere in `data`. */
void document_find_pictures(const Document *document, GBytes *data);
/* Appends the rest of `in`, which is UTF-16 or has only the low byte of each unit. */
void document_append_units(GString *out, Cursor in, bool wide);
/* Whether text without a label, which is read as UTF-8 or as Western, seems to be neither. */
bool document_is_in_unknown_charset(const char *data, size_t size);
/* In a sheet's header or footer, codes such as &C and &"Arial,Bold" adjoin the words. */
void document_blank_margin_codes(char *text);
/* Whether the root element is in a namespace of Microsoft Office or OpenDocument. */
bool document_is_office_xml(GBytes *file);

/* The value of the attribute with that local name, borrowed; or NULL. */
const char *document_xml_attribute(const char **attributes, const char *name);

/* The caller owns the result. */
Workbook *workbook_new(void);
void workbook_free(Workbook *workbook);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Workbook, workbook_free)
void workbook_add_format(Workbook *workbook, int number, const char *code);
/* Styles are numbered in the order in which they are added. */
void workbook_add_style(Workbook *workbook, int format);
void workbook_count_from_1904(Workbook *workbook);
/* Takes each element of xl/workbook.xml and xl/styles.xml. */
void workbook_note_element(Workbook *workbook, const char *element, const char **attributes);
/*
 * The ways in which a cell of that `style` shows the value, one on each line.
 * NULL if it shows the plain number. The caller frees the result.
 */
char *workbook_show(const Workbook *workbook, uint64_t style, double value);
/* Gives the part to workbook_note_element, and no text to the sink. */
void document_read_settings(const Document *document, GBytes *part, Workbook *workbook);

void document_read_pdf(const Document *document, GBytes *file);
void document_read_rtf(const Document *document, GBytes *file);
void document_read_xml(const Document *document, GBytes *file);
void document_read_compound(const Document *document, GBytes *file);
/* `stream` is the file's Workbook or, before Unicode, its Book. */
void document_read_xls(const Document *document, GBytes *file, GBytes *stream, bool is_unicode);
void document_read_metafile(const Document *document, GBytes *file, bool enhanced);
/* All the text, hidden or not, then comments and attributes, and the files in data: URLs. */
void document_read_markup(const Document *document, const char *markup);
/* iCalendar or vCard. */
void document_read_card(const Document *document, const char *text);
/* Gives the text as JSON's escapes make it, if it has any. */
void document_read_escapes(const Document *document, const char *text);
/* An OLE object, as a compound file or an OLE 1.0 stream. */
void document_read_object(const Document *document, GBytes *object);
/* `name`, `type` and `codepage` are as for document_text. */
void document_read_text(const Document *document, GBytes *file, const char *name, const char *type,
                        uint32_t codepage);

/* These return false, having done nothing, for a file that is not of their kind. */
bool document_read_archive(const Document *document, GBytes *file);
bool document_read_cms(const Document *document, GBytes *file);
bool document_read_picture(const Document *document, GBytes *file);

#endif
