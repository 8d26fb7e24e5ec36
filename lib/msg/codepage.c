/* See codepage.h. */
#include "msg/codepage.h"

#include "base/charset.h"

enum {
    LANGUAGE_MASK = 0x3FF,
    LOCALE_MASK = 0xFFFF,
    MAX_LOCALES = 20
};

/* Whole locale ids, which come first, or bare languages. Any other locale is Western. */
static const struct {
    uint16_t codepage;
    uint16_t locales[MAX_LOCALES];
} scripts[] = {
    {950, {0x0404, 0x0C04, 0x1404, 0x7C04}},
    {1251, {0x0C1A, 0x1C1A, 0x201A, 0x281A, 0x301A, 0x082C, 0x0843}},
    {874, {0x1E}},
    {932, {0x11}},
    {936, {0x04}},
    {949, {0x12}},
    {1250, {0x05, 0x0E, 0x15, 0x18, 0x1A, 0x1B, 0x1C, 0x24, 0x42}},
    {1251, {0x02, 0x19, 0x22, 0x23, 0x28, 0x2F, 0x3F, 0x40, 0x44, 0x50, 0x6D, 0x85}},
    {1253, {0x08}},
    {1254, {0x1F, 0x2C, 0x43}},
    {1255, {0x0D}},
    {1256, {0x01, 0x20, 0x29, 0x80, 0x8C}},
    {1257, {0x25, 0x26, 0x27}},
    {1258, {0x2A}},
};

static uint32_t locale_codepage(uint32_t locale)
{
    for (size_t i = 0; i < G_N_ELEMENTS(scripts); i++) {
        for (const uint16_t *id = scripts[i].locales; *id != 0; id++) {
            if (*id == (locale & LOCALE_MASK) || *id == (locale & LANGUAGE_MASK))
                return scripts[i].codepage;
        }
    }
    return CODEPAGE_UNKNOWN;
}

uint32_t msg_find_codepage(const MsgSource *source)
{
    const uint32_t stated = msg_peek_int(source, PID_MESSAGE_CODEPAGE);
    const uint32_t candidates[] = {
        stated == CODEPAGE_UTF8 ? stated : charset_ansi_codepage(stated),
        locale_codepage(msg_peek_int(source, PID_MESSAGE_LOCALE_ID)),
        charset_ansi_codepage(msg_peek_int(source, PID_INTERNET_CODEPAGE)),
    };

    for (size_t i = 0; i < G_N_ELEMENTS(candidates); i++) {
        if (candidates[i] != CODEPAGE_UNKNOWN)
            return candidates[i];
    }
    return source->codepage;
}
