/* Takes the input as a file of any kind. In place of an outside program, a file is its own text. */
#include <string.h>

#include "cfb/cfb.h"
#include "charset/charset.h"
#include "document/document.h"
#include "support/fuzz.h"
#include "util/limit.h"

#define LITERAL(text) g_bytes_new_static(text, sizeof(text) - 1)

static GBytes *compound(const char *name, GBytes *taken)
{
    g_autoptr(GBytes) stream = taken;
    g_autoptr(CfbNode) root = cfb_new();

    cfb_add_stream(root, name, stream);
    cfb_add_stream(root, "0Table", stream);
    cfb_add_stream(cfb_add_storage(root, "MBD1"), "Package", stream);
    g_autoptr(Rope) file = cfb_write(root, NULL);

    return rope_flatten(file);
}

void fuzz_seeds(GPtrArray *seeds)
{
    GBytes *const made[] = {
        LITERAL("%PDF-1.7\n1 0 obj<</Contents(a\\050\\n(b))/V<FEFF0041>/EF 2 0 R>>\n2 0 obj"
                "<</Type/EmbeddedFile/Subtype/Image/Width 900/Height 900>>stream\nab\nendstream\n"
                "3 0 obj<</ObjStm/Filter/FlateDecode>>stream\nx\x9CK\4\0\0b\0bendstream\f%%EOF"),
        LITERAL("{\\rtf1{\\header a}{\\*\\annotation b}\\v c\\v0{\\deleted d}}"),
        LITERAL("<d xmlns=\"http://schemas.openxmlformats.org/\"><p><ins><t>a_x000D_</t></ins><del>"
                "<delText>b</delText></del><drawing><p/></drawing></p><c t='n'><v>1.5</v></c>"
                "<oddHeader>&amp;\"A\"&amp;K00&amp;12x</oddHeader><binData>YQ==</binData></d>"),
        LITERAL(
            "<d xmlns=\"urn:oasis:names:tc:opendocument:\"><p>a<s/><note><p>b</p></note></p></d>"),
        LITERAL("<html><title>a</title><a href=b>c&amp;</a>"),
        LITERAL("<?xml version='1.0' encoding='koi8-r'?><a>&#233;</a>"),
        LITERAL("BEGIN:VCARD\r\nNOTE:a\\\r\n nb\r\n"),
        LITERAL("BEGIN:VCARD\nA;CHARSET=sjis;QUOTED-PRINTABLE:=41=\nb\nB;BASE64:YQ==\n"),
        LITERAL("[\"\\ud842\\udfb7\\n\"]"),
        LITERAL(
            "<html><!--[if a]><xml>b</xml><![endif]--><!--<a alt=%41>--><a href=data:;base64,YQ>"),
        compound("Book",
                 LITERAL("\x1E\4\4\0\1\0\1y\xE0\0\4\0\0\0\1\0\x7E\2\x0A\0\0\0\0\0\0\0\6\1\0\0")),
        LITERAL("From a\nTo: b\n c\nMessage-ID: <d>\n\n"),
        LITERAL("\x30\x80\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x07\x02\xA0\x80\x30\x80\2\1\1\x31\0"
                "\x30\x80\6\1\1\xA0\x80\x24\x80\4\2ab\0\0\0\0\0\0"),
        LITERAL("PK\3\4\n\0\0\0\0\0\0\0\0\0C\xBE\xB7\xE8\1\0\0\0\1\0\0\0\1\0\0\0na"),
        LITERAL("\x1F\x8B\x08\0\0\0\0\0\0\3K\4\0C\xBE\xB7\xE8\1\0\0\0"),
        LITERAL("\xFF\xD8\xFF\xC0\0\x08\x08\4\0\4\0\0"),
        LITERAL("\1\0\t\0\0\3\0\0\0\0\0\0\0\0\0\0\0\0\5\0\0\0\x21\5\2\0ab"),
        compound("WordDocument", LITERAL("\2\x10\0\0\0\0\0\0\0\1\0\0\0\0\0\0\0\0\x40\0\0")),
        compound("Workbook", LITERAL("\x85\0\x09\0\0\0\0\0\0\0\1\0a\x3C\0\2\0\0b")),
        compound("PowerPoint Document", LITERAL("\x0F\0\0\0\0\0\0\0\0\0\xA8\x0F\1\0\0\0a")),
    };

    for (size_t i = 0; i < G_N_ELEMENTS(made); i++)
        g_ptr_array_add(seeds, made[i]);
}

static void check_strings(const char *path, const char *text, void *context G_GNUC_UNUSED)
{
    g_assert_true(g_utf8_validate(path, -1, NULL) && g_utf8_validate(text, -1, NULL));
}

static bool on_text(const char *path, const char *text, void *context)
{
    check_strings(path, text, context);
    return true;
}

static void on_mail(const char *path, GBytes *mail, void *context)
{
    check_strings(path, "", context);
    g_assert_nonnull(mail);
}

static void on_gap(const char *path, DocumentGap cause, void *context)
{
    check_strings(path, "", context);
    g_assert_cmpuint(cause, <=, DOCUMENT_LIMIT);
}

static ConverterStatus echo(Converter converter G_GNUC_UNUSED, GBytes *file, GBytes **text)
{
    *text = g_bytes_ref(file);
    return CONVERTER_DONE;
}

void fuzz_one(GBytes *input)
{
    /* A megabyte is left, so that a bomb takes no longer than other inputs. */
    DocumentBudget budget = {.unpacked = limit_value(LIMIT_UNPACKED_SIZE) - (1U << 20)};
    const DocumentSink sink = {on_text, check_strings, on_mail, on_gap, NULL, echo, &budget};

    document_text(input, NULL, NULL, CODEPAGE_UNKNOWN, &sink);
    g_assert_cmpuint(budget.depth, ==, 0);
}
