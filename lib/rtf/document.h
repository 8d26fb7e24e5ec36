/*
 * Lays out native RTF as HTML and as text. RTF has no markup for where a table starts or ends:
 * each paragraph states how deep in tables it is, and the tables follow from that. Whatever the
 * order of calls, every element is closed and no content is dropped.
 */
#ifndef RTF_DOCUMENT_H
#define RTF_DOCUMENT_H

#include "rtf/paragraph.h"

typedef struct {
    RtfItemKind kind;
    int32_t indent;
    int32_t next_number;
} RtfOpenList;

/* A sequence of finished paragraphs, lists and tables: the body, or one table cell. */
typedef struct {
    GString *html;
    GString *text;
    RtfOpenList lists[RTF_LIST_LEVELS]; /* outermost first, each with its last item still open */
    size_t list_depth;
} RtfFlow;

/*
 * A table is buffered until its end, because a row's format may follow its cells, and because the
 * columns are derived from the cell edges of all rows.
 */
typedef struct RtfTable RtfTable;

typedef struct {
    RtfParagraph paragraph;
    RtfBox page;
    RtfFlow flows[RTF_MAX_TABLE_DEPTH + 1]; /* the body, then the current cell at each depth */
    RtfTable *tables[RTF_MAX_TABLE_DEPTH];  /* the table that is open in each flow, or NULL */
    int32_t depth;                          /* no deeper flow is in use */
    uint64_t size;                          /* of the HTML, without the current paragraph */
} RtfDocument;

void rtf_document_init(RtfDocument *document, size_t rtf_size);
void rtf_document_clear(RtfDocument *document);

/* A depth is 0 in the body and at most RTF_MAX_TABLE_DEPTH. That of a cell or row is positive. */
void rtf_document_end_paragraph(RtfDocument *document, int32_t depth, const RtfTextFormat *mark,
                                const RtfParagraphFormat *format, const RtfListItem *item);
void rtf_document_end_cell(RtfDocument *document, int32_t depth);
void rtf_document_end_row(RtfDocument *document, int32_t depth, const RtfRowFormat *format,
                          const GArray *cells);

/* About how many bytes the result has so far. */
uint64_t rtf_document_size(const RtfDocument *document);
/* The caller frees both strings, and must still clear the document. */
void rtf_document_finish(RtfDocument *document, char **html, char **text);

#endif
