/* The table behind charset.h. */
#ifndef BASE_CODEPAGE_H
#define BASE_CODEPAGE_H

#include "base/charset.h"

enum {
    CODEPAGE_SHIFT_JIS = 932,
    CODEPAGE_ISO_2022_JP = 50220,
    CODEPAGE_MAX_ROWS = 80
};

typedef struct {
    uint32_t number;
    uint32_t ansi;
    const char *name;
    const char *decoder; /* iconv's name for the superset that real mail uses; NULL for our own */
    const char *aliases; /* each with a space on both sides, in lower case without punctuation */
} Codepage;

extern const Codepage codepages[];
extern const size_t codepage_count;

/* The row, static, or NULL. */
const Codepage *codepage_find(uint32_t number);

#endif
