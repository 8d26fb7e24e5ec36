/*
 * The text of a file of any kind, told by its content: PDF, Office and OpenDocument files, RTF,
 * HTML, text, signed data, and archives of these. Whatever may hold words and was not read in full
 * is reported with its cause. Nothing here opens a file or starts a process.
 */
#ifndef DOCUMENT_DOCUMENT_H
#define DOCUMENT_DOCUMENT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Why something was not read in full. */
typedef enum {
    DOCUMENT_ENCRYPTED,
    DOCUMENT_SCANNED,
    DOCUMENT_UNKNOWN,
    DOCUMENT_DAMAGED,
    DOCUMENT_NO_PROGRAM,
    DOCUMENT_LIMIT,
} DocumentGap;

/* The formats that an outside program turns into UTF-8 text. */
typedef enum {
    CONVERTER_PDF,
    CONVERTER_DOC,
    CONVERTER_XLS,
    CONVERTER_PDF_LINES, /* as they are set, with the hyphens at their ends */
} Converter;

typedef enum {
    CONVERTER_DONE,
    CONVERTER_MISSING, /* not installed, or it cannot be confined */
    CONVERTER_FAILED,  /* it refused the file, or crashed */
    CONVERTER_STOPPED, /* at the limit on time or on output */
} ConverterStatus;

/* Sets `*text`, which the caller owns, to what the program wrote, even if it then failed. */
typedef ConverterStatus (*ConverterRun)(Converter converter, GBytes *file, GBytes **text);

/* What the files of one mail have used up of the limits. It starts as zeros. */
typedef struct {
    uint64_t unpacked;
    uint64_t files;
    int64_t deadline;
    uint32_t depth;
} DocumentBudget;

/*
 * `path` names the file and those around it, as in "a.zip/b.docx". All arguments are borrowed, and
 * all strings are valid UTF-8. `mail` may call document_text again, with the same budget.
 */
typedef struct {
    /* No word runs from one piece into the next. Returns false if no more is wanted. */
    bool (*text)(const char *path, const char *text, void *context);
    /* The name of a file inside another. */
    void (*name)(const char *path, const char *name, void *context);
    /* A mail or MIME entity, an mbox, a .msg or a winmail.dat. */
    void (*mail)(const char *path, GBytes *mail, void *context);
    void (*gap)(const char *path, DocumentGap cause, void *context);
    void *context;
    ConverterRun convert; /* NULL if there are no programs */
    DocumentBudget *budget;
} DocumentSink;

/*
 * `name` starts every path. It and `mime_type`, either of which may be NULL, only tell kinds of
 * text apart. `codepage` is the label of the file's MIME part, or CODEPAGE_UNKNOWN.
 */
void document_text(GBytes *file, const char *name, const char *mime_type, uint32_t codepage,
                   const DocumentSink *sink);

/* What may stand in any text, and hides words. */
typedef struct {
    bool encrypted;
    bool uuencoded; /* perhaps */
    bool foreign;   /* yEnc, BinHex, or base64 outside MIME */
} DocumentBlocks;

/* It is for the sink to ask this of the text that it gets. */
DocumentBlocks document_find_blocks(const char *text);

/* Loads the libraries, for a process that is about to lose access to files. */
void document_preload(void);

#endif
