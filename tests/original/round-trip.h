/* Takes mail through a .msg, for tests. Each function ends the test if something is lost. */
#ifndef ORIGINAL_ROUND_TRIP_H
#define ORIGINAL_ROUND_TRIP_H

#include "import/import.h"

enum {
    TRIP_RECEIVED = 1772445600 /* 2026-03-02 10:00:00 UTC */
};

/* The mail's .msg, after seeing it give the mail back; NULL past a limit. The caller owns it. */
GBytes *trip_file(GBytes *mail, const ImportDelivery *receipt);
/* What a reader finds in the .msg of the mail that `format` gives. The caller owns the result. */
MapiMessage *trip(const char *format, ...) G_GNUC_PRINTF(1, 2);

/* Borrowed. The row must exist. */
MapiAttachment *trip_attachment(const MapiMessage *message, guint index);
void expect_text(const MapiProps *props, const MapiKey *key, const char *expected);
void expect_binary(const MapiProps *props, const MapiKey *key, const char *expected);
void expect_file(const MapiMessage *message, guint index, const char *name, const char *content);

/* A MIME part with `message` as TNEF, less its last `cut` bytes. The caller frees the result. */
char *trip_tnef_part(const MapiMessage *message, size_t cut);

#endif
