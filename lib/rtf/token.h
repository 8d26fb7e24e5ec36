/* Splits RTF into tokens. Any bytes are accepted; bare line ends and NULs are left out. */
#ifndef RTF_TOKEN_H
#define RTF_TOKEN_H

#include "util/cursor.h"

enum {
    RTF_MAX_WORD_LENGTH = 32
};

typedef enum {
    RTF_TOKEN_END,
    RTF_TOKEN_OPEN,
    RTF_TOKEN_CLOSE,
    RTF_TOKEN_WORD,   /* a control word or a control symbol */
    RTF_TOKEN_TEXT,   /* literal bytes */
    RTF_TOKEN_BYTE,   /* \'hh */
    RTF_TOKEN_BINARY, /* the data of \binN */
} RtfTokenKind;

typedef struct {
    RtfTokenKind kind;
    char word[RTF_MAX_WORD_LENGTH + 1];
    bool has_number;
    int32_t number;      /* a word's parameter, saturated, or the value of a byte */
    const uint8_t *data; /* text or binary data, borrowed from the input */
    size_t size;
} RtfToken;

void rtf_token_next(Cursor *input, RtfToken *token);
/* Advances to the brace that closes the current group, and leaves that unread. */
void rtf_token_skip_group(Cursor *input);

#endif
