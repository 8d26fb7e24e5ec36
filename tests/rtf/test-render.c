/* Native RTF as HTML and as text. */
#include <mailscribe.h>
#include <string.h>

#include "rtf/rtf.h"
#include "rtf/samples.h"
#include "util/checksum.h"
#include "util/limit.h"

#define HEADER                                                                                     \
    "{\\rtf1\\ansi{\\fonttbl{\\f0;}{\\f1\\fswiss\\fcharset0 Arial;}{\\f2\\fcharset2 Symbol;}"      \
    "{\\f3\\fcharset2 Wingdings;}{\\f4\\fcharset2 Webdings;}}"                                     \
    "{\\colortbl;\\red255\\green0\\blue0;\\red0\\green0\\blue128;\\red255\\green255\\blue255;}"
#define FONT(charset) "{\\fonttbl{\\f9\\fcharset" #charset " X;}}\\f9 "
#define LINK(instruction, words) "{\\field{\\*\\fldinst " instruction "}{\\fldrslt " words "}}"
#define PROPERTY(name, value) "{\\sp{\\sn " #name "}{\\sv " value "}}"
#define SHAPE(content) "{\\shp{\\*\\shpinst" content "}}"
#define PAGE(properties) "{\\*\\background" SHAPE(properties) "}"
/* In a Chinese document, with \f9 as its default font. */
#define CHINESE "\\ansicpg936" FONT(134)
#define ONE_LEVEL(level)                                                                           \
    "{\\*\\listtable{\\list{\\listlevel" level                                                     \
    "}\\listid1}}{\\*\\listoverridetable{\\listoverride\\listid1\\ls1}}\\ls1 "
#define LISTS                                                                                      \
    "{\\*\\listtable{\\list{\\listlevel\\levelnfc1\\levelstartat4{\\leveltext\\'02\\'00.;}}"       \
    "{\\listlevel\\levelnfc4{\\leveltext\\'04\\'00-\\'01);}}{\\listlevel\\levelnfc23"              \
    "{\\leveltext\\'01\\u-3929 ?;}\\f3}\\listid-5}}{\\*\\listoverridetable{\\listoverride"         \
    "\\listid-5\\ls1}}"

/* In `html`, ' stands for ", and line feeds and the markup that never varies are left out. */
typedef struct {
    const char *rtf;
    const char *text; /* NULL if it is not compared, and likewise below */
    const char *html;
} Case;

static RtfPlacement place_attachment(size_t index, void *context G_GNUC_UNUSED)
{
    if (index == 0)
        return (RtfPlacement){.content_id = g_strdup("a\"b@example.com")};
    return (RtfPlacement){.label = index == 1 ? g_strdup("<a\n.txt>") : NULL};
}

/* Shows the data in hexadecimal: as an image, or as a label if it starts with "f". */
static RtfPlacement place_object(RtfObjectKind kind, GBytes *data, void *context G_GNUC_UNUSED)
{
    char *hex = checksum_hex(g_bytes_get_data(data, NULL), g_bytes_get_size(data));

    if (*hex == 'f')
        return (RtfPlacement){.label = hex,
                              .needs_preview = kind == RTF_OBJECT_OLE && hex[1] == '0'};
    return (RtfPlacement){.content_id = hex};
}

static RtfBody *render(const char *text, GPtrArray *warnings, GError **error)
{
    static const RtfRenderOptions options = {place_attachment, place_object, NULL, 1250, NULL};
    g_autoptr(GBytes) rtf = g_bytes_new(text, strlen(text));

    return rtf_render(rtf, &options, warnings, error);
}

static char *abridged(const char *html)
{
    static const char *const constant[] = {"</body>\n</html>",
                                           "\n",
                                           "font-size:12pt;",
                                           "font-size:12pt",
                                           " style=\"\"",
                                           " style=\"margin:0;padding:0\"",
                                           " valign=\"top\"",
                                           " cellspacing=\"0\" cellpadding=\"0\"",
                                           " style=\"border-collapse:collapse\"",
                                           "display:inline-block;",
                                           ";text-indent:0"};
    GString *rest = g_string_new(strchr(strstr(html, "<body"), '>') + 1);

    for (size_t i = 0; i < G_N_ELEMENTS(constant); i++)
        g_string_replace(rest, constant[i], "", 0);
    return g_strdelimit(g_string_free(rest, FALSE), "\"", '\'');
}

static void test_cases(const void *cases)
{
    for (const Case *next = cases; next->rtf != NULL; next++) {
        g_autofree char *rtf = g_strconcat(HEADER, next->rtf, "}", NULL);
        g_autoptr(RtfBody) body = render(rtf, NULL, NULL);
        g_autofree char *html = abridged(body->html);

        if (next->text != NULL)
            g_assert_cmpstr(body->text, ==, next->text);
        if (next->html != NULL)
            g_assert_cmpstr(html, ==, next->html);
    }
}

static const Case characters[] = {
    {"", "", ""},
    {"a\\\\\\{\\}\r\nb\\~\\emdash\\rquote c\\_\\'00\\'07", "a\\{}b\u00A0—’c‑\n", NULL},
    {"\\'b9\\f1\\'b9", "ą¹\n", NULL},
    {"\\ansicpg1251 \\'e4\\ansicpg1200 \\'e4", "дд\n", NULL},
    {"\\ansicpg65001\\f1 \\'e2\\'82\\'ac", "€\n", NULL},
    {FONT(128) "\\'93\\'fa\\'96\\{\\'95\r\n\\\\\\'83e\\'b1", "日本表テｱ\n", NULL},
    {FONT(129) "\\'c7\\'d1\\'b1\\'db", "한글\n", NULL},
    {FONT(134) "\\'d6\\'d0\\'ce\\'c4", "中文\n", NULL},
    {FONT(136) "\\'a4\\'a4\\'a4\\'e5", "中文\n", NULL},
    {FONT(222) "\\'e4\\'b7\\'c2", "ไทย\n", NULL},
    {FONT(177) "\\rtlpar\\qr\\'f9\\'ec\\'e5\\'ed\\rtlmark", "שלום\u200F\n",
     "<div dir='rtl' style='font-family:'X';text-align:right'>שלום\u200F</div>"},
    {FONT(178) "\\f0\\rtlpar\\ri200\\rtlch\\af9\\'d3\\'e1\\'c7\\'e3", "سلام\n",
     "<div dir='rtl' style='margin-right:10pt'>سلام</div>"},
    {FONT(128) "\\f1\\dbch\\af9\\'82\\'a0\\loch\\'e9", "あé\n", NULL},
    {"{\\fonttbl\\f8\\cpg1253 A;\\f9 Arial Cyr;}\\f8\\'e1\\f9\\'e1", "αб\n", NULL},
    {"\\u8364?a{\\uc2\\u26085\\'93\\'fab}\\u233\\tab c{\\uc0\\u233 d}{\\u233}e", "€a日bécédée\n",
     NULL},
    {"\\u-10179?\\u-8704?\\u55357?\\u56832?\\u-10179?a\\u-8704?\\u0?", "😀😀\uFFFDa\uFFFD\n", NULL},
    {"{\\upr{?}{\\*\\ud{\\u8364?}}}", "€\n", NULL},
    {"a\\bin3 }{\\b{\\*\\unknown\\bin1 }}c", "abc\n", NULL},
    {"{\\f2 a\\'b7\\u-3913?}{\\f3 J\\'fc}", "α••☺✓\n", "<div>α••☺✓</div>"},
    {"a{\\v b\\par}{\\deleted c}{\\header d}{\\info{\\title e}}{\\*\\new f}{\\new g}", "ag\n",
     NULL},
    {"a{\\footnote\\pard b\\par c}d", "a [b c]d\n", NULL},
    {"a}b\\par", "ab\n", NULL},
    {"a\\pmartabqr b\\pindtabqc c", "a\tb\tc\n", NULL},
    {0},
};

static const Case formatting[] = {
    {"<b>&amp;\"", "<b>&amp;\"\n", "<div>&lt;b&gt;&amp;amp;'</div>"},
    {"{\\fonttbl{\\f9 a\"'</x>\\\\:(b)&;}}\\f9 a", NULL, "<div style='font-family:'axb';'>a</div>"},
    {"\\b a\\i b\\b0 c\\plain d{\\ul e\\ulnone\\strike f}{\\super g\\sub h}", "abcdefgh\n",
     "<div><b>a</b><b><i>b</i></b><i>c</i>d<u>e</u><s>f</s><sup>g</sup><sub>h</sub></div>"},
    {"\\f1\\fs21 a{\\lang1033 b}\\fs40\\cf1\\highlight2 c\\plain\\fs21\\cf9\\caps d", NULL,
     "<div style='font-family:'Arial',sans-serif;font-size:10.5pt'>ab<span style='font-size:20pt;"
     "color:#ff0000;background-color:#000080'>c</span><span style='text-transform:uppercase'>d"
     "</span></div>"},
    {" a   b\\line\\par\\par", " a   b\n\n\n",
     "<div>&nbsp;a &nbsp; b<br><br></div><div><br></div>"},
    {"a\\qc\\sb100\\li205\\fi60\\par b\\pard\\li-500\\qj\\par", "a\nb\n",
     "<div style='text-align:center;margin-top:5pt;margin-left:10.25pt;text-indent:3pt'>a</div>"
     "<div style='text-align:justify'>b</div>"},
    {"\\fi-1000\\li1000\\tx3000 To:\\tab a\\tab b\\tab c", "To:\ta\tb\tc\n",
     "<div style='margin-left:50pt;text-indent:-50pt'><span style='min-width:50pt'>To:&nbsp;</span>"
     "<span style='min-width:100pt'>a&nbsp;</span>b<span style='white-space:pre'>\t</span>c</div>"},
    {"\\brdrt\\brdrs\\brdrw20\\brdrcf1\\cbpat2 a", NULL,
     "<div style='border-top:1pt solid #ff0000;background-color:#000080;color:#ffffff'>a</div>"},
    {"{\\*\\background{\\shp{\\*\\shpinst{\\sp{\\sn fillColor}{\\sv 65535}}{\\sp{\\sn b}{\\sv "
     "1}}}}}a",
     "a\n", "<div style='padding:6pt;background-color:#ffff00;color:#000000'><div>a</div></div>"},
    {0},
};

static const Case links[] = {
    {LINK("HYPERLINK \"https://example.com/?a=1&b=<\\\\\"\\u233?\" \\\\l \"top\"", "a\\b b") "c",
     "ab <https://example.com/?a=1&b=%3C%22%C3%A9#top>c\n",
     "<div><a href='https://example.com/?a=1&amp;b=%3C%22%C3%A9#top'>a<b>b</b></a>c</div>"},
    {LINK("{hyperlink \\\\o \"tip\" }{www.example.com/}", "\\plain www.example.com"),
     "www.example.com\n", "<div><a href='http://www.example.com/'>www.example.com</a></div>"},
    {LINK("HYPERLINK mailto:" LINK("REF x", "a@example.com"), "a\\par b"), NULL,
     "<div><a href='mailto:a@example.com'>a</a></div><div><a "
     "href='mailto:a@example.com'>b</a></div>"},
    {LINK("HYPERLINK \" JavaScript:x\"", "a") LINK("HYPERLINK \"data:text/html,x\"", "b")
         LINK("HYPERLINK \\\\l x", "c") LINK("INCLUDEPICTURE \"http://example.com/\"", "d"),
     "abcd\n", "<div>abcd</div>"},
    {LINK("HYPERLINK \"file://host/a b&c\"", "\\b a") "b", "a <file://host/a b&c>b\n",
     "<div><b>a</b> &lt;file://host/a b&amp;c&gt;b</div>"},
    {LINK("HYPERLINK \"\\\\\\\\\\\\\\\\host\\\\\\\\x\"", "a")
         LINK("HYPERLINK \"\\\\\\\\host\\\\x\"", "b"),
     "a <\\\\host\\x>b <\\\\host\\x>\n", NULL},
    {LINK("HYPERLINK plan.doc \\\\l top", "a") LINK("HYPERLINK \"file:///C:/a%20b\"", "C:/a b"),
     "a <plan.doc#top>C:/a b\n", NULL},
    {LINK("\\'0cHYPERLINK\\'0c\\u12?http://example.com/\f", "a"), "a <http://example.com/>\n",
     NULL},
    {LINK("SYMBOL 174 \\\\f \"Symbol\" \\\\s 10", "\\f2\\'ae") "a", "→a\n", NULL},
    {0},
};

static const Case fields_without_result[] = {
    {FONT(128) LINK("EQ \\\\* jc2 \\\\o\\\\ad(\\\\s\\\\up 9({\\'82\\'d0}),\\u26085?)", "") "a",
     "日(ひ)a\n", NULL},
    {LINK("EQ \\\\o(\\\\s\\\\up 9(b);a)", "") LINK("EQ \\\\f(1,2)", ""), "a(b)\\f(1,2)\n", NULL},
    {LINK("EQ \\\\o(\\\\s\\\\up 9(b),", ""), "\\o(\\s\\up 9(b),\n", NULL},
    {LINK(" MACROBUTTON  NoMacro <Your name> ", ""), NULL, "<div>&lt;Your name&gt;</div>"},
    {LINK("FORMCHECKBOX {\\*\\formfield{\\ffres25{\\*\\ffname a}\\ffdefres1}}", "")
         LINK("FORMCHECKBOX {\\*\\formfield{\\ffres0\\ffdefres1}}", ""),
     "☒☐\n", NULL},
    {LINK("FORMDROPDOWN{\\*\\formfield{\\ffres1{\\*\\ffl a}{\\*\\ffl b c}{\\*\\ffl d}}}", "b c"),
     "b c\n", NULL},
    {LINK("FORMDROPDOWN{\\*\\formfield{\\ffdefres1{\\*\\ffl a}{\\*\\ffl b}}}", ""), "b\n", NULL},
    {LINK("FORMTEXT {\\*\\formfield{\\*\\ffdeftext a}}", "b") "{\\*\\ffl c}", "b\n", NULL},
    {"{\\v" LINK("MACROBUTTON a b", "") "}c", "c\n", NULL},
    {0},
};

static const Case lists[] = {
    {"{\\pntext\\f2\\'b7\\tab}{\\*\\pn\\pnlvlblt}\\li720 a\\par{\\listtext o\\tab}\\li1440 b\\par"
     "\\li720 c\\par\\pard d",
     "• a\n  o b\n• c\nd\n",
     "<ul type='disc'><li style='margin-left:36pt'>a<ul type='circle'><li style='margin-left:36pt'>"
     "b</li></ul></li><li style='margin-left:36pt'>c</li></ul><div>d</div>"},
    {"{\\listtext 3.\\tab}a\\par{\\listtext 4.\\tab}b", "3. a\n4. b\n",
     "<ol type='1'><li value='3' style='margin-left:18pt'>a</li><li style='margin-left:18pt'>b</li>"
     "</ol>"},
    {"{\\*\\pn\\pnlvlbody\\pnlcltr\\pnstart2{\\pntxtb(}{\\pntxta)}}a\\par b\\par\\pard c",
     "(b) a\n(c) b\nc\n", NULL},
    {LISTS "\\ls1 a\\par\\ilvl1 b\\par c\\par\\ilvl0 d\\par\\ilvl1 e\\par\\ilvl2 f",
     "IV. a\n  IV-a) b\n  IV-b) c\nV. d\n  V-a) e\n▪ f\n", NULL},
    {LISTS "\\ls1{\\listtext IV.\\tab}a", NULL,
     "<ol type='I'><li value='4' style='margin-left:18pt'>a</li></ol>"},
    {"\\fi-360\\li360{\\listtext <1>\\tab}a", "<1> a\n",
     "<div style='margin-left:18pt;text-indent:-18pt'><span style='min-width:18pt'>&lt;1&gt;&nbsp;"
     "</span>a</div>"},
    {"{\\listtext\\f3\\'d8\\tab}a\\par{\\listtext\\f4 4\\tab}b", "➢ a\n• b\n", NULL},
    {"{\\*\\pn\\pnlvlbody\\ls2047\\pndec}\\ls2047 a", "a\n", NULL},
    {CHINESE ONE_LEVEL("\\levelnfc23{\\leveltext\\'01\\'96;}\\f1") "a", "– a\n", NULL},
    {CHINESE ONE_LEVEL("\\levelnfc23{\\leveltext\\'01\\'96;}\\hich\\af1\\dbch\\af9") "a", "– a\n",
     NULL},
    {CHINESE ONE_LEVEL("\\levelnfc23{\\leveltext\\'01\\'d8;}\\f3") "a", "➢ a\n", NULL},
    {CHINESE ONE_LEVEL("\\levelnfc23{\\leveltext\\'01\\'a1\\'f4;}") "a", "◆ a\n", NULL},
    {CHINESE ONE_LEVEL("{\\leveltext\\'03\\'b5\\'da\\'00\\u31456?;}\\f1") "a", "第1章 a\n", NULL},
    {FONT(204) "\\f1" ONE_LEVEL("{\\leveltext\\'02\\'b9\\'00;}\\f9") "a", "№1 a\n", NULL},
    {FONT(128) "{\\*\\pn\\pnlvlblt{\\pntxtb\\'b7}\\pnf1}a", "· a\n", NULL},
    {CHINESE "{\\pntext\\'96\\tab}{\\*\\pn\\pnlvlblt\\pnf1{\\pntxtb\\'96}}a", "– a\n", NULL},
    {0},
};

static const Case tables[] = {
    {"a\\par\\trowd\\trgaph100\\trbrdrt\\brdrs\\clbrdrb\\brdrdb\\brdrw10\\clshdng2000\\clvertalc"
     "\\cellx1000\\intbl b\\par c\\cell\\row\\pard d",
     "a\nb\nc\nd\n",
     "<div>a</div><table><tr><td valign='middle' style='width:40pt;padding-left:5pt;padding-right:"
     "5pt;border-bottom:2.25pt double;background-color:#cccccc;color:#000000'><div>b</div><div>c"
     "</div></td></tr></table><div>d</div>"},
    {"\\intbl a\\cell\\trowd\\cellx400\\row b\\cell c\\cell\\trowd\\cellx100\\cellx400\\row",
     "a\nb\tc\n",
     "<table><tr><td colspan='2' style='width:20pt'><div>a</div></td></tr><tr><td "
     "style='width:5pt'>"
     "<div>b</div></td><td style='width:15pt'><div>c</div></td></tr></table>"},
    {"\\trowd\\clmgf\\clvmgf\\cellx100\\clmrg\\cellx200\\intbl a\\cell\\cell\\row"
     "\\trowd\\clvmrg\\cellx200\\cell\\row b\\cell\\row",
     NULL,
     "<table><tr><td colspan='2' rowspan='2' style='width:10pt'><div>a</div></td></tr><tr></tr><tr>"
     "<td colspan='2' style='width:10pt'><div>b</div></td></tr></table>"},
    {"\\trowd\\cellx400\\intbl\\itap2 a\\nestcell{\\*\\nesttableprops\\trowd\\cellx100\\nestrow}"
     "{\\nonesttables\\par}\\itap1\\cell\\row",
     "a\n",
     "<table><tr><td style='width:20pt'><table><tr><td style='width:5pt'><div>a</div></td></tr>"
     "</table></td></tr></table>"},
    {"\\intbl a\\cell b\\cell\\row c\\par", "a\tb\nc\n",
     "<table><tr><td><div>a</div></td><td><div>b</div></td></tr></table><div>c</div>"},
    {"\\intbl a{\\shp{\\*\\shpinst{\\shptxt\\pard b\\par}}{\\shprslt b}}c\\cell\\row", NULL,
     "<table><tr><td><div>a</div><div>b</div><div>c</div></td></tr></table>"},
    {"\\itap999 a\\nestcell\\nestrow\\row\\row\\pard b\\cell", "a\nb\n", NULL},
    {0},
};

static const Case objects[] = {
    {"\\objattph\\'20a\\objattph  b\\objattph\\'20c", "a<a .txt> bc\n",
     "<div><img src='cid:a%22b@example.com' alt=''>a&lt;a .txt&gt; bc</div>"},
    {"{\\v\\objattph\\'20}\\objattph", "<a .txt>\n", NULL},
    {"{\\*\\shppict{\\pict{\\*\\picprop ab}\\pngblip\\picwgoal300\\pichgoal600\\picscalex50 0\r\n1 "
     "aB}}{\\nonshppict{\\pict\\wmetafile8 02}}{\\nonshppict{\\pict\\jpegblip\\bin2 }{}}",
     NULL,
     "<div><img src='cid:01ab' alt='' width='10' height='40'><img src='cid:7d7b' alt=''></div>"},
    {"{\\pict\\picwgoal60000\\pichgoal45000\\picscalex10\\picscaley10 01}"
     "{\\pict\\picwgoal2000000000\\pichgoal500000000\\picscalex900\\picscaley900 02}",
     NULL,
     "<div><img src='cid:01' alt='' width='400' height='300'>"
     "<img src='cid:02' alt='' width='2112' height='528'></div>"},
    {"\\intbl{\\pict 01} \\row", NULL,
     "<table><tr><td><div><img src='cid:01' alt=''> </div></td></tr></table>"},
    {"{\\pict\\dibitmap0 0c0000000100010001000100 000000ffffff 80000000}", NULL,
     "<div><img src='cid:424d240000000000000020000000"
     "0c0000000100010001000100000000ffffff80000000' "
     "alt=''></div>"},
    {"{\\pict\\wbitmap0\\picw8\\pich9\\wbmbitspixel1\\wbmwidthbytes2 a500}", NULL,
     "<div><img src='cid:424d42000000000000003e000000"
     "2800000008000000ffffffff01000100"
     "000000000000000000000000000000000000000000000000"
     "00000000ffffff00a5000000' alt=''></div>"},
    {"{\\object{\\*\\objclass P}{\\*\\objdata 01}{\\result{\\pict\\pngblip 02}}}", NULL,
     "<div><img src='cid:01' alt=''></div>"},
    {"{\\object{\\*\\objdata ff}{\\result{\\pict\\wmetafile8 02}{\\pict\\pngblip 03}a}}", NULL,
     "<div>ff<img src='cid:03' alt=''>a</div>"},
    {"{\\object{\\*\\objdata f0}{\\result{\\pict\\wmetafile8 f2}}}", "f0f2\n", NULL},
    {"{\\object{\\result{\\pict\\wmetafile8 02}}}{\\v{\\pict 03}}", NULL,
     "<div><img src='cid:02' alt=''></div>"},
    {"{\\shp{\\*\\shpinst{\\sp{\\sn pib}{\\sv{\\pict 01}}}}{\\shprslt{\\pict 02}}}", NULL,
     "<div><img src='cid:01' alt=''></div>"},
    {0},
};

static const Case shapes[] = {
    {PAGE(PROPERTY(fillBlip, "{\\pict 01}")) "\\cf3 a\\cf1 b\\cf3\\highlight2 c", NULL,
     "<div>a<span style='color:#ff0000'>b</span><span "
     "style='color:#ffffff;background-color:#000080'>c</span></div>"},
    {PAGE(PROPERTY(fillType, "7") PROPERTY(fillColor, "0")) "\\cf2 a\\cf3 b", NULL,
     "<div style='padding:6pt;background-color:#000000;color:#ffffff'><div>a<span "
     "style='color:#ffffff'>b</span></div></div>"},
    {"{\\shp{\\*\\shpinst\\shpfblwtxt1}}\\cf3 a", NULL, "<div>a</div>"},
    {SHAPE(PROPERTY(fBehindDocument, "1")) "\\cf3 a", NULL, "<div>a</div>"},
    {SHAPE("{\\shptxt\\cf3 a}") "\\cf3 b", NULL,
     "<div>a</div><div><span style='color:#ffffff'>b</span></div>"},
    {"a" SHAPE(PROPERTY(gtextUNICODE, "b\\'b9\\u26085?\\par c") PROPERTY(gtextFont, "X")) "d",
     "a\nbą日\nc\nd\n", NULL},
    {"{\\shpgrp{\\*\\shpinst" SHAPE(PROPERTY(gtextUNICODE, "a")) SHAPE("{\\shptxt b}")
         SHAPE("") "}{\\shprslt ab}}",
     "a\nb\n", NULL},
    {"{\\pict{\\*\\picprop" PROPERTY(gtextUNICODE, "a")
         PROPERTY(fillBlip, "{\\pict 01}") "}02}{\\pict 03}",
     "a\n", "<div><img src='cid:02' alt='a'><img src='cid:03' alt=''></div>"},
    {"{\\pict{\\*\\picprop" PROPERTY(gtextUNICODE, "a") "}\\wmetafile8 f2}", "a f2\n", NULL},
    {"{\\v" SHAPE(PROPERTY(gtextUNICODE, "a")) "}b", "b\n", NULL},
    {0},
};

static void test_document(void)
{
    g_autoptr(RtfBody) body = render("\xEF\xBB\xBF\r\n{\\rtf1 a}\r\n", NULL, NULL);
    g_autoptr(RtfBody) word = render(sample_word_rtf, NULL, NULL);

    g_assert_cmpstr(body->html, ==,
                    "<!DOCTYPE html>\n<html>\n<head>\n<meta charset=\"utf-8\">\n</head>\n"
                    "<body style=\"tab-size:36pt\">\n<div style=\"font-size:12pt\">a</div>\n"
                    "</body>\n</html>\n");
    g_assert_cmpstr(
        word->text, ==,
        "Report\nPlain, italic, marked, x2, 日本, 😀 ☺ and a link <https://example.com/>. "
        "[A note]\nFrom:\tAnn\n1. One\n  a. Inner\n    ➢ Arrow\n2. Two\n• Dot\nשלום!\n"
        "Heading\nTall\ta\tb\n\t12.50\n\nBox\n→€\n");
}

static void test_bad_input(void)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(RtfBody) cut = render("{\\rtf1{\\b a\\", warnings, NULL);
    g_autoptr(GError) error = NULL;

    g_assert_cmpstr(cut->text, ==, "a\n");
    g_assert_cmpstr(warnings->pdata[0], ==, "the RTF body ends early");
    g_assert_null(render("<html>", NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_FORMAT);
}

static char *repeated(const char *start, const char *piece, uint64_t count)
{
    GString *rtf = g_string_new(start);

    while (count-- > 0)
        g_string_append(rtf, piece);
    return g_string_free(rtf, FALSE);
}

static void assert_refused(char *taken, const char *limit)
{
    g_autofree char *rtf = taken;
    g_autoptr(GError) error = NULL;

    g_assert_null(render(rtf, NULL, &error));
    g_assert_true(limit_is_error(error));
    g_assert_nonnull(strstr(error->message, limit));
}

static void test_limits(void)
{
    g_autofree char *deepest = repeated("{\\rtf1", "{a", limit_value(LIMIT_RTF_NESTING) - 1);
    g_autoptr(RtfBody) body = render(deepest, NULL, NULL);

    g_assert_cmpuint(strlen(body->text), ==, limit_value(LIMIT_RTF_NESTING));
    assert_refused(g_strconcat(deepest, "{", NULL), "rtf_nesting");
    assert_refused(repeated("{\\rtf1", "\\cell", 1000000), "rtf_size");
}

static void test_repeated_link_stays_linear(void)
{
    g_autofree char *url = repeated("{\\rtf1{\\field{\\*\\fldinst HYPERLINK http://", "a", 10000);
    g_autofree char *lines = repeated("}", "b\\par ", 10000);
    g_autofree char *rtf = g_strconcat(url, lines, NULL);
    g_autoptr(RtfBody) body = render(rtf, NULL, NULL);

    g_assert_cmpuint(strlen(body->html), <, 50 * strlen(rtf));
    g_assert_true(g_str_has_suffix(body->text, "\nb\nb\n"));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_data_func("/rtf/render/characters", characters, test_cases);
    g_test_add_data_func("/rtf/render/formatting", formatting, test_cases);
    g_test_add_data_func("/rtf/render/links", links, test_cases);
    g_test_add_data_func("/rtf/render/fields-without-result", fields_without_result, test_cases);
    g_test_add_data_func("/rtf/render/lists", lists, test_cases);
    g_test_add_data_func("/rtf/render/tables", tables, test_cases);
    g_test_add_data_func("/rtf/render/objects", objects, test_cases);
    g_test_add_data_func("/rtf/render/shapes", shapes, test_cases);
    g_test_add_func("/rtf/render/document", test_document);
    g_test_add_func("/rtf/render/bad-input", test_bad_input);
    g_test_add_func("/rtf/render/limits", test_limits);
    g_test_add_func("/rtf/render/repeated-link-stays-linear", test_repeated_link_stays_linear);
    return g_test_run();
}
