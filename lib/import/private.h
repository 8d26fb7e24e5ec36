/* What the files of this folder share while a mail is read. */
#ifndef IMPORT_PRIVATE_H
#define IMPORT_PRIVATE_H

#include "charset/charset.h"
#include "import/body.h"
#include "import/import.h"
#include "import/merge.h"
#include "mapi/message.h"

#define IMPORT_UNNAMED_MESSAGE "Attached message"

/* One input, with all that is embedded in it. */
typedef struct {
    DecodingLog *log;
    GPtrArray *warnings;
    GError *failure; /* the first limit passed; work stops soon after */
    int64_t received;
    size_t text_left;        /* bytes that may still become bodies */
    size_t encoded_left;     /* bytes of encoded attached mail that may still be opened */
    size_t invitations_left; /* that may still become meeting messages */
    size_t attachments;
    size_t recipients;
    size_t max_recipients; /* more would make a .msg too large; SIZE_MAX if there is no cap */
    bool content_only;     /* only bodies and files are wanted: see import_content */
} ImportJob;

/* One message. */
typedef struct {
    ImportJob *job;
    MapiMessage *message;
    unsigned depth;
    Merge *merge;   /* borrowed */
    bool text_only; /* inside signed content, whose files are in the signed attachment */
} Draft;

/* An inline text part: text/plain or text/html that is no attachment. */
typedef struct {
    const MimePart *part;
    GBytes *data; /* without its transfer encoding */
    bool is_html;
    CharsetGuess charset; /* for 8-bit text without a label */
} Piece;

/* What a mail client shows, in order, as arrays of Piece. */
typedef struct {
    GPtrArray *plain; /* if it prefers plain text */
    GPtrArray *rich;  /* if it prefers HTML */
} View;

/* walk.c: gathers the view, and attaches all else. Returns the pieces' owner, for the caller. */
GPtrArray *import_walk(Draft *draft, const MimePart *part, View *view);
void import_view_init(View *view);
void import_view_clear(View *view);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(View, import_view_clear)

/* import.c: `root` is a mail's top part. The caller owns the result, which is never NULL. */
MapiMessage *import_message(ImportJob *job, const MimePart *root, unsigned depth);

/* headers.c: all that the headers say, over whatever the message has. */
void import_headers(const Draft *draft, const MimePart *mail);

/* people.c */
/* Stops one row past `max_rows` for each header, which is enough for the caller to refuse it. */
void import_people(MapiMessage *message, const MimePart *mail, size_t max_rows);
void import_reply_to(MapiMessage *message, const MimePart *mail);
/* Fills in what Outlook needs of each party, and lists the recipients in the display names. */
void import_finish_people(MapiMessage *message);

/* text.c. Returned strings are the caller's to free. */
bool import_piece_is_unlabelled(const Piece *piece);
/* In UTF-8, and still HTML if it was. */
char *import_piece_text(const Piece *piece);
bool import_pieces_have_html(const GPtrArray *pieces);
char *import_pieces_as_text(const GPtrArray *pieces);
/* With `more_follows`, the last document is left open too. */
char *import_pieces_as_html(const GPtrArray *pieces, bool more_follows);
void import_set_text(MapiProps *props, const char *text);
/* `html` is UTF-8. */
void import_set_html(MapiProps *props, const char *html);
void import_set_body(const Draft *draft, const View *view);
/* Fills in a zeroed `body`. False if it is too large to be read. */
bool import_read_bounded_body(ImportJob *job, const MapiProps *props, Body *body);
/* Adds the forms of `body` that Outlook or a search engine needs, and that `props` lacks. */
void import_store_body(MapiProps *props, const Body *body);
/* Both steps, for a message that is not merged with any mail. */
void import_complete_body(ImportJob *job, MapiProps *props);
void import_remove_body(MapiProps *props);

/* attach.c */
/* The part's content, noted in the log. The caller owns the result. */
GBytes *import_decode(const Draft *draft, const MimePart *part);
void import_note_decoded(const Draft *draft, const MimePart *part, GBytes *decoded);
/* `name` may be NULL. Returns the new row, borrowed. */
MapiAttachment *import_attach_file(const Draft *draft, const char *name, const char *type,
                                   GBytes *data);
void import_attach_part(const Draft *draft, const MimePart *part, GBytes *data);
/* Takes over `embedded`. `name` may be NULL. */
void import_attach_message(const Draft *draft, const char *name, MapiMessage *embedded);
/* Marks the pictures that the message's HTML shows in place. */
void import_mark_inline(MapiMessage *message, const char *html);

/* tnef.c */
/* Returns false if the stream must be kept as a file, for what could not be read of it. */
bool import_tnef(Draft *draft, const MimePart *part, GBytes *stream);
/* Makes the draft's TNEF its message, with what the walk found beside that. */
void import_adopt_tnef(Draft *draft, const GPtrArray *pieces, const View *view);

/* class.c. Returns the part that holds the text for the body, borrowed, or NULL if none does. */
const MimePart *import_smime(Draft *draft, const MimePart *root);

/* class.c: gives a mail with an invitation its class and its meeting, after the headers. */
void import_invitation(const Draft *draft, const MimePart *root);

/* class.c: gives a delivery or read report its class and its findings. */
void import_report(const Draft *draft, const MimePart *root);
bool import_is_report_status(const MimePart *part);

/* people.c: what a delivery adds to the people of a message. */

/* Appends a row and returns it, borrowed. Either `name` or `address` may be NULL. */
MapiProps *import_add_recipient(MapiMessage *message, MapiRecipientType type, const char *name,
                                const char *address);

/* Adds a Bcc row for each of the `addresses` that no row has yet. */
void import_add_bcc(MapiMessage *message, const GPtrArray *addresses);

/* Names the mailbox that received the message. Does nothing unless `address` is a mailbox. */
void import_received_by(MapiMessage *message, const char *address);

#endif
