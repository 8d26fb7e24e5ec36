/*
 * Mail as HTML pages that open from disk. page.c parses the mail, and so belongs in a worker;
 * page-frame.c writes the rest of a page and the index, from what a search has found.
 *
 * Three things keep a hostile mail inert: its HTML is sanitized, each page has a
 * Content-Security-Policy, and no file has a name under which a browser or a desktop would run it.
 */
#ifndef EXPORT_PAGE_H
#define EXPORT_PAGE_H

#include "search/match.h"

#define PAGE_NAME "mail.html"
#define PAGE_INDEX_NAME "index.html"

typedef struct {
    char *name;
    GBytes *data;
} PageFile;

/* An empty array, which frees its PageFile. The caller owns it. */
GPtrArray *page_files_new(void);

/*
 * Appends the headers, the attachments and the body of `mail` to `html`. Returns the PageFile
 * that must lie beside the page, in an array that the caller owns. Fails only past a limit.
 */
GPtrArray *page_render_mail(GString *html, GBytes *mail, GPtrArray *warnings, GError **error);
/* Whether page_render_mail could have given a file that name. */
bool page_is_file_name(const char *name);

/* Appends one line of untrusted text, which may be NULL. */
void page_append_text(GString *html, const char *text);
/* Appends a row of a header's table, unless `text` is blank. */
void page_append_field(GString *html, const char *label, const char *text);

/* One mail of an export. All is borrowed. */
typedef struct {
    const Finding *finding;
    GTimeZone *zone;     /* may be NULL */
    const char *source;  /* its place in the archive */
    const char *verdict; /* on its signature, in words */
    bool is_suspect;     /* its signature does not hold */
} PageRecord;

/*
 * A page is its start, the envelope and what page_render_mail gives, in that order. It lies in a
 * folder that is named for its number, in six digits.
 */
void page_append_start(GString *html, guint number, guint count);
void page_append_envelope(GString *html, const PageRecord *record);

/* The index is its start, a row for each mail by its number from 1, and its end. */
void page_index_start(GString *html, const char *summary, const char *report);
/* The caller frees the result. */
char *page_index_cells(const PageRecord *record);
void page_index_row(GString *html, guint number, const char *cells);
void page_index_end(GString *html);

#endif
