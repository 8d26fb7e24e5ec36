/* Conversion, extraction and inspection. Include <mailscribe.h>, not this file. */
#ifndef MAILSCRIBE_CONVERT_H
#define MAILSCRIBE_CONVERT_H

#include <mailscribe/core.h>

G_BEGIN_DECLS

typedef enum {
    MAILSCRIBE_FORMAT_MIME,
    MAILSCRIBE_FORMAT_TNEF,
    MAILSCRIBE_FORMAT_MSG,
} MailscribeFormat;

/* Tells the format by content. What is neither TNEF nor a compound file counts as mail. */
MailscribeFormat mailscribe_detect(GBytes *input);

/*
 * Mail that was saved as UTF-16, or with lines that all end in CR, as it would travel, with a
 * warning; else `input` itself. A record or a .msg is made from the file as it was saved, so that
 * it can give that back. The caller owns the result.
 */
GBytes *mailscribe_undo_saving(GBytes *input, GPtrArray *warnings);

typedef struct {
    bool keep_tnef;        /* leave winmail.dat beside what came out of it */
    bool skip_dkim_signed; /* leave mail that has a DKIM signature as it is */
    uint64_t max_size;     /* leave mail as it is that would grow past this; 0 for no cap */
    /*
     * The types of file that stay inside winmail.dat when mail is written; borrowed, and ended by
     * NULL. An item is an extension, a MIME type, "default" for those that Outlook blocks, "none",
     * or an exception such as "-py". A list that is empty, or begins with an exception, starts from
     * the default. NULL blocks nothing.
     */
    const char *const *blocked_types;
} MailscribeConvertOptions;

/* The defaults, for which NULL also stands. The caller frees the result with g_free. */
MailscribeConvertOptions *mailscribe_convert_options_new(void);

/* Any format to any other. Mail without TNEF stays as it is. The caller owns the result. */
MailscribeOutput *mailscribe_convert(GBytes *input, MailscribeFormat to,
                                     const MailscribeConvertOptions *options, GPtrArray *warnings,
                                     GError **error);

/*
 * False if the mail certainly holds no TNEF that would be converted. It only searches for byte
 * strings, so a process that must not parse MIME may call it.
 */
bool mailscribe_may_hold_tnef(const void *mail, size_t size);

typedef enum {
    MAILSCRIBE_OUTCOME_NO_TNEF,    /* unchanged: there is nothing to convert */
    MAILSCRIBE_OUTCOME_CONVERTED,  /* changed */
    MAILSCRIBE_OUTCOME_SALVAGED,   /* changed, and winmail.dat is kept for what was not converted */
    MAILSCRIBE_OUTCOME_UNREADABLE, /* unchanged: nothing could be read from the TNEF */
    MAILSCRIBE_OUTCOME_SIGNED,     /* unchanged: converting would break a signature */
    MAILSCRIBE_OUTCOME_TOO_LARGE,  /* unchanged: the result would pass max_size */
    MAILSCRIBE_OUTCOME_BLOCKED,    /* changed, and winmail.dat is kept for files of blocked_types */
} MailscribeOutcome;

/* Removes every top-level header called `name`, then adds one with `value` unless that is NULL. */
typedef struct {
    char *name;
    char *value; /* ASCII without the leading space, folded with LF and white space */
} MailscribeHeaderEdit;

/* The changes that turn mail with TNEF into plain MIME, in the form that an MTA takes them. */
typedef struct {
    MailscribeOutcome outcome;
    GPtrArray *header_edits; /* of MailscribeHeaderEdit; empty if unchanged */
    MailscribeOutput *body;  /* all that follows the blank line; NULL if unchanged */
    uint32_t attachments;    /* how many came out of the TNEF */
} MailscribeRewrite;

/*
 * Fails only past a limit, or for a bad item in blocked_types; the warnings say why mail is
 * unchanged. The caller owns the result.
 */
MailscribeRewrite *mailscribe_rewrite(GBytes *mail, const MailscribeConvertOptions *options,
                                      GPtrArray *warnings, GError **error);
void mailscribe_rewrite_free(MailscribeRewrite *rewrite);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeRewrite, mailscribe_rewrite_free)

typedef struct {
    char *name; /* one safe path component in UTF-8; names may repeat */
    MailscribeOutput *content;
    int64_t modified; /* Unix time, or 0 if unknown */
} MailscribeFile;

/* The bodies and attachments of any input. The caller owns the array of MailscribeFile. */
GPtrArray *mailscribe_extract(GBytes *input, GPtrArray *warnings, GError **error);

typedef enum {
    MAILSCRIBE_INSPECT_TEXT,
    MAILSCRIBE_INSPECT_JSON,
} MailscribeInspectStyle;

/* The structure, properties and journal envelope of any input. The caller frees the result. */
char *mailscribe_inspect(GBytes *input, MailscribeInspectStyle style, GPtrArray *warnings,
                         GError **error);

G_END_DECLS

#endif
