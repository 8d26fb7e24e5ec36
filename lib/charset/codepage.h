/* The tables and helpers behind charset.h. */
#ifndef CHARSET_CODEPAGE_H
#define CHARSET_CODEPAGE_H

#include "charset/charset.h"

enum {
    CODEPAGE_SHIFT_JIS = 932,
    CODEPAGE_GBK = 936,
    CODEPAGE_BIG5 = 950,
    CODEPAGE_ISO_2022_JP = 50220,
    CODEPAGE_ISO_2022_KR = 50225,
    CODEPAGE_HZ = 52936,
    CODEPAGE_GB18030 = 54936,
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
/* The ANSI code page of a Windows locale id, or CODEPAGE_UNKNOWN for 0. */
uint32_t codepage_of_locale(uint32_t locale);
bool codepage_is_english(uint32_t locale);
/* Whether the bytes are valid UTF-8, in which NULs are allowed. */
bool codepage_is_utf8(const void *data, size_t size);

static inline bool codepage_is_double_byte(uint32_t ansi)
{
    return ansi >= CODEPAGE_SHIFT_JIS && ansi <= CODEPAGE_BIG5;
}

#endif
