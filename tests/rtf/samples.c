/* See samples.h. */
#include "rtf/samples.h"

#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "util/cursor.h"

enum {
    SOURCE_COPY = 0x00CC0020
};

const char sample_word_rtf[] =
    "{\\rtf1\\ansi\\ansicpg1252\\uc1\\deff0{\\fonttbl{\\f0\\fswiss\\fcharset0{\\*\\panose "
    "02}Arial;}"
    "{\\f1\\fcharset2 Symbol;}{\\f2\\fcharset2 Wingdings;}{\\f3\\fcharset128 MS Gothic;}"
    "{\\f4\\fcharset177 Arial (Hebrew);}}{\\colortbl;\\red192\\green0\\blue0;\\red255\\green255"
    "\\blue0;\\red31\\green56\\blue100;}{\\stylesheet{\\s0 Normal;}}{\\*\\listtable{\\list"
    "{\\listlevel\\levelnfc0\\levelstartat1{\\leveltext\\'02\\'00.;}{\\levelnumbers\\'01;}}"
    "{\\listlevel\\levelnfc4\\levelstartat1{\\leveltext\\'02\\'01.;}}{\\listlevel\\levelnfc23"
    "{\\leveltext\\'01\\u-3880 ?;}\\f2}\\listid7}}{\\*\\listoverridetable{\\listoverride\\listid7"
    "\\ls1}}{\\info{\\author Ann}}\\pard\\plain\\qc\\sa120\\brdrb\\brdrs\\brdrw20\\b\\fs32\\cf1 "
    "Report\\par\\pard\\plain\\fs20 Plain, {\\i italic}, {\\highlight2 marked}, x{\\super 2}, "
    "{\\f3\\'93\\'fa\\'96\\'7b}, \\u-10179?\\u-8704? {\\f2 J}{\\v hidden} and "
    "{\\field{\\*\\fldinst "
    "HYPERLINK \"https://example.com/\"}{\\fldrslt\\ul a link}}.{\\footnote\\pard A note}\\par"
    "\\pard\\fi-1440\\li1440 From:\\tab Ann\\par\\pard\\fi-360\\li720\\ls1 One\\par\\ilvl1\\li1440 "
    "Inner\\par\\ilvl2\\li2160 Arrow\\par\\ilvl0\\li720{\\listtext 2.\\tab}Two\\par\\pard"
    "{\\pntext\\f1\\'b7\\tab}{\\*\\pn\\pnlvlblt\\pnf1{\\pntxtb\\'b7}}\\fi-360\\li720 Dot\\par"
    "\\pard\\rtlpar\\qr{\\f4\\rtlch\\'f9\\'ec\\'e5\\'ed!}\\par\\pard\\trowd\\trgaph100\\clcbpat3"
    "\\cellx6000\\intbl Heading\\cell\\row\\trowd\\trgaph100\\clvmgf\\clbrdrb\\brdrs\\clshdng1500"
    "\\cellx2000\\clbrdrb\\brdrdot\\cellx6000\\pard\\intbl Tall\\cell\\pard\\intbl\\itap2 a"
    "\\nestcell b\\nestcell{\\*\\nesttableprops\\trowd\\clcbpat2\\cellx1000\\cellx2000\\nestrow}"
    "{\\nonesttables\\par}\\pard\\intbl\\cell\\row\\trowd\\trgaph100\\clvmrg\\clbrdrb\\brdrs"
    "\\cellx2000\\clbrdrb\\brdrdb\\cellx6000\\pard\\intbl\\cell\\qr 12.50\\cell\\row\\pard"
    "{\\*\\shppict{\\pict\\dibitmap0\\picwgoal600\\pichgoal300 0c00000002000100010018000000ff00ff00"
    "0000}}{\\nonshppict{\\pict\\wmetafile8 0100}}{\\pict\\wbitmap0\\picw8\\pich1\\wbmwidthbytes2 "
    "\\bin2 ab}{\\object\\objemb{\\*\\objdata 0105}{\\result text}}\\objattph\\'20{\\shp"
    "{\\*\\shpinst{\\sp{\\sn a}{\\sv 1}}{\\shptxt Box\\par}}{\\shprslt Box}}{\\field{\\*\\fldinst "
    "SYMBOL 174 \\\\f Symbol}{\\fldrslt}}{\\upr{?}{\\*\\ud{\\u8364?}}}\\par}";

const char sample_html_rtf[] =
    "{\\rtf1\\ansi\\ansicpg1251\\fromhtml1 \\deff0{\\fonttbl\r\n{\\f0\\fswiss Arial;}\r\n"
    "{\\f1\\fswiss\\fcharset161 "
    "Arial;}}\r\n{\\colortbl\\red0\\green0\\blue0;}\r\n\\uc1\\pard\\plain"
    "{\\*\\htmltag19 <html>}{\\*\\htmltag241 <style>p \\{x:y\\}\\par\\tab </style>}"
    "{\\*\\mhtmltag84 <img src=\"x\">}{\\*\\htmltag84 <img alt=\"\\'e4\" src=\"cid:a\">}"
    "\\htmlrtf {\\f1\\b\\htmlrtf0 \\'e1{\\*\\htmltag84 &lt;\\'e4}\\htmlrtf <}\\htmlrtf0 \\'e4"
    "\\htmlrtf\\par{\\pict\\pngblip 00}\\htmlrtf0{\\pntext 1.}\\u8364?\\lquote\\_\\par"
    "{\\*\\htmltag27 </html>}}";

const SampleBitmap sample_square = {
    .width = 2, .height = 2, .bits = 24, .pixels = "ff0000 ffffff 0000 0000ff 00ff00 0000"};

static GBytes *done(GByteArray *out)
{
    return g_byte_array_free_to_bytes(out);
}

static void pack_with_size(GByteArray *out, const void *data, size_t size)
{
    pack_u32(out, (uint32_t)size);
    pack_data(out, data, size);
}

static void pad_to(GByteArray *out, size_t multiple)
{
    pack_zeros(out, (multiple - out->len % multiple) % multiple);
}

/* Returns where the pixels start. */
static uint32_t pack_dib(GByteArray *out, const SampleBitmap *bitmap)
{
    static const uint32_t palette[] = {0x000000, 0xFF0000, 0x00FF00, 0x0000FF};
    const uint32_t size = bitmap->header_size != 0 ? bitmap->header_size : 40;
    const uint32_t colours = bitmap->bits > 8 || bitmap->bits == 0 ? 0 : bitmap->bits == 1 ? 2 : 4;
    const bool core = size == 12;
    const guint start = out->len;

    pack_u32(out, size);
    pack_uint(out, (uint32_t)bitmap->width, core ? 2 : 4);
    pack_uint(out, (uint32_t)bitmap->height, core ? 2 : 4);
    pack_u16(out, 1);
    pack_u16(out, bitmap->bits);
    if (!core) {
        pack_u32(out, bitmap->encoding);
        pack_zeros(out, 12);
        pack_u64(out, colours);
    }
    for (size_t i = 0; bitmap->encoding == 3 && i < (size > 40 ? 4 : 3); i++)
        pack_u32(out, bitmap->masks[i]);
    pack_zeros(out, size - MIN(size, out->len - start));
    for (uint32_t i = 0; i < colours; i++)
        pack_uint(out, palette[i], core ? 3 : 4);
    const uint32_t offset = out->len;

    for (const char *next = bitmap->pixels; *next != '\0'; next += *next == ' ' ? 1 : 2) {
        if (*next != ' ')
            pack_u8(out,
                    (uint8_t)(g_ascii_xdigit_value(next[0]) * 16 + g_ascii_xdigit_value(next[1])));
    }
    return offset;
}

GBytes *sample_dib(const SampleBitmap *bitmap)
{
    GByteArray *out = g_byte_array_new();

    pack_dib(out, bitmap);
    return done(out);
}

GBytes *sample_bmp(const SampleBitmap *bitmap)
{
    GByteArray *out = g_byte_array_new();

    pack_data(out, "BM", 2);
    pack_zeros(out, 12);
    pack_u32_at(out, 10, pack_dib(out, bitmap));
    pack_u32_at(out, 2, out->len);
    return done(out);
}

GBytes *sample_wmf(const SampleBitmap *bitmap, uint16_t copy, uint16_t other, bool placeable)
{
    GByteArray *out = g_byte_array_new();

    if (placeable) {
        pack_u32(out, 0x9AC6CDD7);
        pack_zeros(out, 18);
    }
    pack_data(out, "\1\0\t\0\0\3", 6);
    pack_zeros(out, 12);
    pack_u32(out, 5);
    pack_uint(out, other, 6);
    const guint start = out->len;

    pack_u32(out, 0);
    pack_u16(out, copy);
    pack_u32(out, SOURCE_COPY);
    pack_zeros(out, copy == 0x0940 ? 12 : copy == 0x0D33 ? 14 : copy == 0x0B41 ? 16 : 18);
    pack_dib(out, bitmap);
    pack_u32_at(out, start, (out->len - start) / 2);
    pack_uint(out, 3, 6);
    return done(out);
}

GBytes *sample_layered_wmf(const SampleLayer *layers)
{
    GByteArray *out = g_byte_array_new();

    pack_data(out, "\1\0\t\0\0\3", 6);
    pack_zeros(out, 12);
    for (; layers->bitmap != NULL; layers++) {
        const guint start = out->len;

        pack_u32(out, 0);
        pack_u16(out, 0x0B41);
        pack_u32(out, layers->operation);
        pack_zeros(out, 14);
        pack_u16(out, layers->left);
        pack_dib(out, layers->bitmap);
        pack_u32_at(out, start, (out->len - start) / 2);
    }
    pack_uint(out, 3, 6);
    return done(out);
}

GBytes *sample_emf(const SampleBitmap *bitmap, uint32_t copy, uint32_t other)
{
    const bool blit = copy < 80;
    GByteArray *out = g_byte_array_new();

    pack_u32(out, 1);
    pack_u32(out, 88);
    pack_zeros(out, 32);
    pack_data(out, " EMF\0\0\1\0", 8);
    pack_zeros(out, 40);
    pack_u32(out, other);
    pack_u64(out, 12);
    const guint start = out->len;
    const guint sizes = start + (blit ? 84 : 48);

    pack_u32(out, copy);
    pack_zeros(out, 104);
    const guint info = out->len;
    const guint pixels = pack_dib(out, bitmap);

    pack_u32_at(out, start + 4, out->len - start);
    pack_u32_at(out, start + (blit ? 40 : 68), SOURCE_COPY);
    pack_u32_at(out, sizes, info - start);
    pack_u32_at(out, sizes + 4, pixels - info);
    pack_u32_at(out, sizes + 8, pixels - start);
    pack_u32_at(out, sizes + 12, out->len - pixels);
    pack_u32(out, 14);
    pack_u64(out, 12);
    return done(out);
}

static void pack_wide(GByteArray *out, const char *text)
{
    g_autoptr(GBytes) wide = charset_encode(CODEPAGE_UTF16LE, text);

    pack_u32(out, (uint32_t)g_bytes_get_size(wide) / 2);
    pack_bytes(out, wide);
}

GBytes *sample_package(const char *label, const char *path, const char *wide_label, GBytes *file)
{
    GByteArray *out = g_byte_array_new();

    pack_u16(out, 2);
    pack_data(out, label, strlen(label) + 1);
    pack_data(out, "C:\\icons.dll", sizeof "C:\\icons.dll");
    pack_u32(out, 3 << 16);
    pack_with_size(out, path, strlen(path) + 1);
    pack_counted(out, file);
    if (wide_label != NULL) {
        pack_wide(out, path);
        pack_wide(out, wide_label);
    }
    pack_u16(out, 0);
    return done(out);
}

GBytes *sample_counted(GBytes *data)
{
    GByteArray *out = g_byte_array_new();

    pack_counted(out, data);
    return done(out);
}

GBytes *sample_preview(GBytes *picture)
{
    GByteArray *out = g_byte_array_new();

    pack_u32(out, 0xFFFFFFFF);
    pack_u32(out, 3);
    pack_u32(out, 4);
    pack_zeros(out, 24);
    pack_counted(out, picture);
    return done(out);
}

GBytes *sample_zip(const char *member, ...)
{
    GByteArray *out = g_byte_array_new();
    va_list members;

    pack_data(out, "PK\3\4", 4);
    va_start(members, member);
    for (; member != NULL; member = va_arg(members, const char *)) {
        pack_data(out, "PK\1\2", 4);
        pack_zeros(out, 24);
        pack_u16(out, (uint16_t)strlen(member));
        pack_zeros(out, 16);
        pack_data(out, member, strlen(member));
    }
    va_end(members);
    pack_data(out, "PK\5\6", 4);
    pack_zeros(out, 12);
    pack_uint(out, 4, 6);
    return done(out);
}

GBytes *sample_storage(const char *name, ...)
{
    g_autoptr(CfbNode) root = cfb_new();
    va_list streams;

    va_start(streams, name);
    for (; name != NULL; name = va_arg(streams, const char *))
        cfb_add_stream(root, name, va_arg(streams, GBytes *));
    va_end(streams);
    g_autoptr(Rope) file = cfb_write(root, NULL);

    return rope_flatten(file);
}

static void pack_ole1_header(GByteArray *out, uint32_t format, const char *class_name)
{
    pack_u32(out, 0x501);
    pack_u32(out, format);
    pack_with_size(out, class_name, strlen(class_name) + 1);
}

GBytes *sample_ole1(const char *class_name, GBytes *native)
{
    GByteArray *out = g_byte_array_new();

    pack_ole1_header(out, 2, class_name);
    pack_u64(out, 0);
    pack_counted(out, native);
    return done(out);
}

GBytes *sample_ole1_metafile(GBytes *wmf, bool linked)
{
    GByteArray *out = g_byte_array_new();

    if (linked) {
        pack_ole1_header(out, 1, "PBrush");
        pack_with_size(out, "C:\\a.bmp", sizeof "C:\\a.bmp");
        pack_zeros(out, 16);
    }
    pack_ole1_header(out, 5, "METAFILEPICT");
    pack_u64(out, 0);
    pack_u32(out, (uint32_t)g_bytes_get_size(wmf) + 8);
    pack_u64(out, 8);
    pack_bytes(out, wmf);
    return done(out);
}

GBytes *sample_macbinary(const char *name, const char *data_fork, const char *resource_fork)
{
    GByteArray *out = g_byte_array_new();

    pack_u8(out, 0);
    pack_u8(out, (uint8_t)strlen(name));
    pack_data(out, name, strlen(name));
    pad_to(out, 83);
    pack_u32(out, GUINT32_SWAP_LE_BE((uint32_t)strlen(data_fork)));
    pack_u32(out, GUINT32_SWAP_LE_BE((uint32_t)strlen(resource_fork)));
    pad_to(out, 128);
    pack_data(out, data_fork, strlen(data_fork));
    pad_to(out, 128);
    pack_data(out, resource_fork, strlen(resource_fork));
    pad_to(out, 128);
    return done(out);
}
