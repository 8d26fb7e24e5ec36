/*
 * The character sets that we know, the names that mail gives them, their locales, and the tables of
 * the symbol fonts.
 */
#include "charset/codepage.h"

#include <string.h>
#include <uchar.h>

#include "charset/charset.h"
#include "util/text.h"

enum {
    MAX_NAME_LENGTH = 40,
    LANGUAGE_MASK = 0x3FF,
    LANGUAGE_ENGLISH = 0x09,
    LOCALE_MASK = 0xFFFF,
    MAX_LOCALES = 20,
    FIRST_CODE = 0x20,
    CODE_COUNT = 0x100 - FIRST_CODE
};

const Codepage codepages[] = {
    {65001, 0, "utf-8", NULL, " utf8 unicode11utf8 "},
    {20127, 1252, "us-ascii", NULL, " usascii ascii ansix341968 iso646us "},
    {1200, 0, "utf-16le", NULL, " utf16le utf16 unicode ucs2 "},
    {1201, 0, "utf-16be", NULL, " utf16be unicodefffe "},
    {12000, 0, "utf-32le", "UTF-32LE", " utf32le utf32 "},
    {12001, 0, "utf-32be", "UTF-32BE", " utf32be "},
    {65000, 0, "utf-7", "UTF-7", " utf7 unicode11utf7 "},
    {1250, 1250, "windows-1250", "CP1250", ""},
    {1251, 1251, "windows-1251", "CP1251", ""},
    {1252, 1252, "windows-1252", "CP1252", ""},
    {1253, 1253, "windows-1253", "CP1253", ""},
    {1254, 1254, "windows-1254", "CP1254", ""},
    {1255, 1255, "windows-1255", "CP1255", ""},
    {1256, 1256, "windows-1256", "CP1256", ""},
    {1257, 1257, "windows-1257", "CP1257", ""},
    {1258, 1258, "windows-1258", "CP1258", ""},
    {874, 874, "windows-874", "CP874", " tis620 iso885911 "},
    {932, 932, "shift_jis", "CP932", " shiftjis sjis xsjis windows31j mskanji csshiftjis "},
    {936, 936, "gbk", "CP936",
     " gbk gb2312 xgbk euccn gb231280 csgb2312 chinese isoir58 xeuccn cngb eucgb2312cn "},
    {949, 949, "ks_c_5601-1987", "CP949", " ksc56011987 ksc56011989 ksc5601 uhc "},
    {950, 950, "big5", "CP950", " big5 xxbig5 cnbig5 big5tw "},
    {951, 950, "big5-hkscs", "BIG5-HKSCS", " big5hkscs "},
    {1361, 949, "johab", "CP1361", " johab "},
    {28591, 1252, "iso-8859-1", "CP1252", " iso88591 latin1 l1 iso885911987 "},
    {28592, 1250, "iso-8859-2", "ISO-8859-2", " iso88592 latin2 "},
    {28593, 1254, "iso-8859-3", "ISO-8859-3", " iso88593 latin3 "},
    {28594, 1257, "iso-8859-4", "ISO-8859-4", " iso88594 latin4 "},
    {28595, 1251, "iso-8859-5", "ISO-8859-5", " iso88595 "},
    {28596, 1256, "iso-8859-6", "ISO-8859-6", " iso88596 iso88596i "},
    {28597, 1253, "iso-8859-7", "ISO-8859-7", " iso88597 "},
    {28598, 1255, "iso-8859-8", "ISO-8859-8", " iso88598 iso88598i "},
    {28599, 1254, "iso-8859-9", "CP1254", " iso88599 latin5 "},
    {28600, 1252, "iso-8859-10", "ISO-8859-10", " iso885910 "},
    {28603, 1257, "iso-8859-13", "ISO-8859-13", " iso885913 "},
    {28604, 1252, "iso-8859-14", "ISO-8859-14", " iso885914 "},
    {28605, 1252, "iso-8859-15", "ISO-8859-15", " iso885915 latin9 "},
    {28606, 1250, "iso-8859-16", "ISO-8859-16", " iso885916 "},
    {38598, 1255, "iso-8859-8-i", "ISO-8859-8", ""},
    {20866, 1251, "koi8-r", "KOI8-R", " koi8r koi8 "},
    {21866, 1251, "koi8-u", "KOI8-U", " koi8u "},
    {50220, 932, "iso-2022-jp", "ISO-2022-JP",
     " iso2022jp csiso2022jp iso2022jp1 iso2022jp2 iso2022jpms "},
    {50221, 932, "iso-2022-jp", "ISO-2022-JP", ""},
    {50222, 932, "iso-2022-jp", "ISO-2022-JP", ""},
    {50225, 949, "iso-2022-kr", "ISO-2022-KR", " iso2022kr "},
    {51932, 932, "euc-jp", "EUC-JP-MS", " eucjp xeucjp "},
    {20932, 932, "euc-jp", "EUC-JP-MS", ""},
    {51949, 949, "euc-kr", "CP949", " euckr "},
    {20936, 936, "gb2312", "CP936", ""},
    {51936, 936, "gb2312", "CP936", ""},
    {52936, 936, "hz-gb-2312", NULL, " hzgb2312 hz "},
    {54936, 936, "gb18030", "GB18030", " gb18030 "},
    {437, 1252, "ibm437", "CP437", ""},
    {737, 1253, "ibm737", "CP737", ""},
    {775, 1257, "ibm775", "CP775", ""},
    {850, 1252, "ibm850", "CP850", ""},
    {852, 1250, "ibm852", "CP852", ""},
    {855, 1251, "ibm855", "CP855", ""},
    {857, 1254, "ibm857", "CP857", ""},
    {862, 1255, "ibm862", "CP862", ""},
    {866, 1251, "ibm866", "CP866", ""},
    {10000, 1252, "macintosh", "MACINTOSH", " macintosh xmacroman macroman "},
    {10001, 932, "x-mac-japanese", "CP932", " xmacjapanese "},
    {10002, 950, "x-mac-chinesetrad", "CP950", " xmacchinesetrad "},
    {10003, 949, "x-mac-korean", "CP949", " xmackorean "},
    {10008, 936, "x-mac-chinesesimp", "CP936", " xmacchinesesimp "},
    {10007, 1251, "x-mac-cyrillic", "CP10007", " xmaccyrillic "},
    {10029, 1250, "x-mac-ce", "MAC-CENTRALEUROPE", " xmacce "},
};
const size_t codepage_count = G_N_ELEMENTS(codepages);
G_STATIC_ASSERT(G_N_ELEMENTS(codepages) <= CODEPAGE_MAX_ROWS);

const Codepage *codepage_find(uint32_t number)
{
    for (size_t i = 0; i < codepage_count; i++) {
        if (codepages[i].number == number)
            return &codepages[i];
    }
    return NULL;
}

/* Names that spell out the number, such as " windows1252 " and " cp850 ". */
static uint32_t numbered_codepage(const char *key)
{
    static const char *const prefixes[] = {" windows", " xwindows", " win", " cp",
                                           " xcp",     " ms",       " ibm"};

    for (size_t i = 0; i < G_N_ELEMENTS(prefixes); i++) {
        if (!g_str_has_prefix(key, prefixes[i]))
            continue;
        char *end;
        const guint64 number = g_ascii_strtoull(key + strlen(prefixes[i]), &end, 10);

        if (*end == ' ' && number <= UINT16_MAX && codepage_find((uint32_t)number) != NULL)
            return (uint32_t)number;
    }
    return CODEPAGE_UNKNOWN;
}

uint32_t charset_codepage(const char *name)
{
    char key[MAX_NAME_LENGTH + sizeof "  "] = " ";
    size_t length = 1;

    for (; name != NULL && *name != '\0' && length <= MAX_NAME_LENGTH; name++) {
        if (g_ascii_isalnum(*name))
            key[length++] = g_ascii_tolower(*name);
    }
    key[length] = ' ';
    for (size_t i = 0; i < codepage_count; i++) {
        if (strstr(codepages[i].aliases, key) != NULL)
            return codepages[i].number;
    }
    return numbered_codepage(key);
}

const char *charset_name(uint32_t codepage)
{
    const Codepage *row = codepage_find(codepage);

    return row != NULL ? row->name : NULL;
}

uint32_t charset_ansi_codepage(uint32_t codepage)
{
    const Codepage *row = codepage_find(codepage);

    return row != NULL ? row->ansi : CODEPAGE_UNKNOWN;
}

uint16_t charset_font_codepage(uint8_t charset)
{
    static const uint16_t by_charset[256] = {
        [0] = 1252,   [77] = 10000, [78] = 10001, [79] = 10003, [80] = 10008, [81] = 10002,
        [83] = 10005, [84] = 10004, [85] = 10006, [86] = 10081, [87] = 10021, [88] = 10029,
        [89] = 10007, [128] = 932,  [129] = 949,  [130] = 1361, [134] = 936,  [136] = 950,
        [161] = 1253, [162] = 1254, [163] = 1258, [177] = 1255, [178] = 1256, [179] = 1256,
        [180] = 1256, [181] = 1255, [186] = 1257, [204] = 1251, [222] = 874,  [238] = 1250,
        [254] = 437,  [255] = 850,
    };

    return by_charset[charset];
}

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

uint32_t codepage_of_locale(uint32_t locale)
{
    for (size_t i = 0; i < G_N_ELEMENTS(scripts); i++) {
        for (const uint16_t *id = scripts[i].locales; *id != 0; id++) {
            if (*id == (locale & LOCALE_MASK) || *id == (locale & LANGUAGE_MASK))
                return scripts[i].codepage;
        }
    }
    return locale != 0 ? CODEPAGE_WESTERN : CODEPAGE_UNKNOWN;
}

bool codepage_is_english(uint32_t locale)
{
    return (locale & LANGUAGE_MASK) == LANGUAGE_ENGLISH;
}

/* Symbol fonts. A character that is rare in fonts is replaced by a common look-alike. */

/* Sixteen codes a line. */
static const char32_t symbol[] = U" !∀#∃%&∋()∗+,−./"
                                 U"0123456789:;<=>?"
                                 U"≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟ"
                                 U"ΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_"
                                 U"‾αβχδεφγηιϕκλμνο"
                                 U"πθρστυϖωξψζ{|}∼ "
                                 U"                "
                                 U"                "
                                 U"€ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓"
                                 U"°±″≥×∝∂•÷≠≡≈…⏐⎯↵"
                                 U"ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉"
                                 U"∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓"
                                 U"◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪"
                                 U" ⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭ ";

static const char32_t wingdings[] = U" ✏✂✁👓🔔📖🕯☎✆✉✉📪📫📬📭"
                                    U"📁📂📄📄📄🗄⌛⌨🖱🖲💻🖴💾💾✇✍"
                                    U"✍✌👌👍👎☜☞☝☟✋☺😐☹💣☠⚐"
                                    U"⚑✈☼💧❄✝✞✝✠✡☪☯ॐ☸♈♉"
                                    U"♊♋♌♍♎♏♐♑♒♓&&●❍■□"
                                    U"□❑❒⬧⧫◆❖⬥⌧⌂⌘❀✿❝❞ "
                                    U"⓪①②③④⑤⑥⑦⑧⑨⑩⓿❶❷❸❹"
                                    U"❺❻❼❽❾❿❧❧❧❧❧❧❧❧·•"
                                    U"▪○○○◉◎❍▪◻✦✦★✶✴✹✵"
                                    U"⌖⌖⟡⌑?✪✰🕐🕑🕒🕓🕔🕕🕖🕗🕘"
                                    U"🕙🕚🕛↲↳↰↱↰↱↲↳❦❦❦❦❦"
                                    U"❦❦❦❦❦⌫⌦◄➢▲▼←➲↑↓←"
                                    U"→↑↓↖↗↙↘←➔↑↓↖↗↙↘⇦"
                                    U"⇨⇧⇩⬄⇳⬁⬀⬃⬂▭▫✗✓☒☑⊞";

G_STATIC_ASSERT(G_N_ELEMENTS(symbol) == CODE_COUNT + 1);
G_STATIC_ASSERT(G_N_ELEMENTS(wingdings) == CODE_COUNT + 1);

SymbolFont symbol_font_named(const char *name)
{
    if (text_equal(name, "Symbol"))
        return SYMBOL_FONT_SYMBOL;
    return text_equal(name, "Wingdings") ? SYMBOL_FONT_WINGDINGS : SYMBOL_FONT_NONE;
}

gunichar symbol_font_to_unicode(SymbolFont font, gunichar c)
{
    const gunichar index = c - SYMBOL_FONT_BASE - FIRST_CODE;

    if (index >= CODE_COUNT)
        return c;
    if (font == SYMBOL_FONT_SYMBOL)
        return symbol[index];
    return font == SYMBOL_FONT_WINGDINGS ? wingdings[index] : c;
}
