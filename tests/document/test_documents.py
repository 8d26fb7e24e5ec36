"""The text of files that other programs wrote, read in the workers' sandbox."""

import base64
import bz2
import ctypes
import gzip
import io
import json
import lzma
import quopri
import random
import socket
import struct
import tarfile
import zipfile
from collections import namedtuple
from datetime import datetime

import docx
import openpyxl
import pytest
import xlwt
from docx.oxml import parse_xml
from harness import BUILD, CLI, LOOPBACK, open_folder, run
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from openpyxl.worksheet.datavalidation import DataValidation
from PIL import Image
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase import cidfonts, pdfmetrics
from reportlab.pdfgen.canvas import Canvas

READER = BUILD / "tests/document/test-document"
SCRIPTS = ["Kündigung", "договор", "σύμβαση", "請求書", "계약서", "عقد", "חוזה"]
SENTENCE = " ".join(SCRIPTS)
W = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'

Found = namedtuple("Found", "text paths names mails gaps")


@pytest.fixture
def read(tmp_path):
    def read(data, programs="/usr/bin", seconds=60):
        (tmp_path / "input").write_bytes(data)
        output = run(READER, "--read", tmp_path / "input", seconds, env={"PATH": str(programs)}).stdout
        calls = [line.split("\t", 2) for line in output.decode().split("\n")[:-1]]
        values = {kind: [value for k, _, value in calls if k == kind] for kind in ("text", "name", "mail", "gap")}
        text = " | ".join(" ".join(piece.split()) for piece in values["text"])
        paths = {path for kind, path, _ in calls if kind == "text"}
        return Found(f" {text} ", paths, values["name"], values["mail"], set(values["gap"]))

    return read


def assert_read(found, *phrases):
    """Each is there as whole words, and nothing was left unread."""
    assert [phrase for phrase in phrases if f" {phrase} " not in found.text] == []
    assert found.gaps == set()


def saved(save):
    out = io.BytesIO()
    save(out)
    return out.getvalue()


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


def picture(width, height, kind="PNG"):
    return saved(lambda out: Image.new("RGB", (width, height), "white").save(out, kind))


def word_file(*paragraphs, image=None):
    document = docx.Document()
    document.add_paragraph(SENTENCE)
    document.core_properties.title = "Titelwört"
    document.sections[0].header.paragraphs[0].text = "headword"
    document.sections[0].footer.paragraphs[0].text = "footword"
    for xml in paragraphs:
        document.element.body.insert(0, parse_xml(f"<w:p {W}>{xml}</w:p>"))
    if image:
        document.add_picture(io.BytesIO(image))
    return saved(document.save)


def workbook():
    book = openpyxl.Workbook()
    book.active.title = "sheetword"
    book.active.append([SENTENCE, 1234.56, 5512090817, 0.1 + 0.7])
    book.active["A1"].comment = openpyxl.comments.Comment("commentword", "Ann")
    book.active.oddHeader.center.text = "headword"
    return saved(book.save)


def pdf(*pages, note=None, invisible=False):
    """A page is its text, or that and a picture."""
    out = io.BytesIO()
    canvas = Canvas(out)
    pdfmetrics.registerFont(cidfonts.UnicodeCIDFont("HeiseiMin-W3"))
    for page in pages:
        text, image = page if isinstance(page, tuple) else (page, None)
        canvas.setFont("Helvetica" if max(text, default="") < "Ā" else "HeiseiMin-W3", 6)
        canvas.drawString(20, 700, text, mode=3 if invisible else None)
        if image:
            canvas.drawImage(ImageReader(io.BytesIO(image)), 0, 0, 500, 600)
        if note:
            canvas.textAnnotation(note)
        canvas.showPage()
    canvas.save()
    return out.getvalue()


def qpdf(folder, data, *options):
    (folder / "in.pdf").write_bytes(data)
    return run("qpdf", folder / "in.pdf", *options, "-").stdout


def test_word(read):
    found = read(
        word_file(
            "<w:r><w:t>indem</w:t></w:r><w:proofErr/><w:r><w:rPr><w:b/></w:rPr><w:t>nity</w:t><w:tab/><w:t>x</w:t></w:r>",
            "<w:r><w:t>pay</w:t></w:r><w:del><w:r><w:delText>ment</w:delText></w:r></w:del>"
            "<w:ins><w:r><w:t>off</w:t></w:r></w:ins>",
            '<w:r><w:t xml:space="preserve">late </w:t><w:pict><w:p><w:r><w:t>boxword</w:t></w:r></w:p></w:pict>'
            "<w:instrText>PAGE</w:instrText><w:t>fee</w:t></w:r>",
        )
    )
    assert_read(found, SENTENCE, "headword", "footword", "indemnity x", "payment", "payoff", "late fee", "boxword")
    assert found.names == [] and "Microsoft" not in found.text


def test_excel(read):
    assert_read(read(workbook()), SENTENCE, "sheetword", "1234.56 5512090817 0.8", "commentword", "headword")


def test_a_file_embedded_in_a_document(read):
    with zipfile.ZipFile(io.BytesIO(word_file())) as package:
        members = {name: package.read(name) for name in package.namelist()}
    found = read(zipped(members | {"word/embeddings/a.xlsx": workbook()}))
    assert_read(found, "sheetword")
    assert "file/word/embeddings/a.xlsx" in found.paths


def test_pdf(read):
    assert_read(read(pdf("55120/90817 Kündigung", "請求書")), "55120/90817 Kündigung", "請求書")
    assert_read(read(b"\r\n" + pdf("late")), "late")


@pytest.mark.parametrize("streams", ["disable", "generate"])
def test_notes_and_files_in_a_pdf(read, tmp_path, streams):
    (tmp_path / "a.xlsx").write_bytes(workbook())
    options = [f"--object-streams={streams}", "--add-attachment", tmp_path / "a.xlsx", "--"]
    assert_read(read(qpdf(tmp_path, pdf("page", note="a (bad) договор"), *options)), "a (bad) договор", "sheetword")


def test_an_encrypted_pdf(read, tmp_path):
    assert read(qpdf(tmp_path, pdf("merger"), "--encrypt", "user", "owner", "256", "--")).gaps == {"encrypted"}
    for streams in "disable", "generate":
        found = read(qpdf(tmp_path, pdf("merger", note="why"), f"--object-streams={streams}", "--encrypt", "", "owner", "256", "--extract=n", "--"))
        assert " merger " in found.text and found.gaps == {"encrypted"}
    bare = qpdf(tmp_path, pdf("merger"), "--object-streams=disable").replace(b"/Title", b"/Tytle").replace(b"/Author", b"/Authyr")
    bare = bare.replace(b"/Subject", b"/Subjyct").replace(b"/Keywords", b"/Keywyrds")
    assert_read(read(qpdf(tmp_path, bare, "--encrypt", "", "owner", "256", "--")), "merger")


def test_scanned_pages(read, tmp_path):
    scan = picture(1240, 1754, "JPEG")
    assert read(pdf("cover", ("", scan))).gaps == {"scanned"}
    assert read(pdf(("Scanned with an app", scan))).gaps == {"scanned"}
    assert read(pdf(("an exhibit under a long heading " * 9, scan))).gaps == {"scanned"}
    assert_read(read(qpdf(tmp_path, pdf(("recognised " * 12, scan), invisible=True))), "recognised")
    assert_read(read(pdf(("invoice", picture(200, 80)))), "invoice")
    assert read(pdf(("see below " * 20, picture(900, 200)))).gaps == {"scanned"}


def test_properties_bookmarks_and_links_of_a_pdf(read):
    canvas = Canvas(io.BytesIO())
    canvas.drawString(20, 700, "page")
    canvas.setTitle("договор")
    canvas.setKeywords("falcon")
    canvas.drawString(-300, 2000, "outside")
    canvas.acroForm.textfield(tooltip="advice")
    canvas.bookmarkPage("a")
    canvas.addOutlineEntry("chapter", "a")
    canvas.linkURL("https://example.com/deal", (0, 0, 9, 9))
    data = canvas.getpdfdata()
    assert_read(read(data), "договор", "falcon", "outside", "advice", "chapter", "https://example.com/deal")
    assert read(data.replace(b"/PageMode", b"/XFA     ")).gaps == {"unknown"}


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "BMP", "WEBP"])
def test_a_picture_is_counted_unless_it_is_as_small_as_a_logo(read, kind):
    for size in (1, 1), (64, 64), (200, 80), (400, 120), (200, 200), (600, 4):
        assert read(picture(*size, kind)).gaps == set(), size
    for size in (900, 200), (700, 24), (200, 480), (595, 842):
        assert read(picture(*size, kind)).gaps == {"scanned"}, size


def test_a_scan_in_a_document_or_a_fax(read):
    assert read(word_file(image=picture(1240, 1754))).gaps == {"scanned"}
    assert read(word_file(image=picture(200, 80))).gaps == set()
    assert read(picture(1728, 200, "TIFF")).gaps == {"scanned"}


def test_rtf(read):
    rtf = rb"{\rtf1\ansi{\header headword}K\'fcndigung late {\*\annotation remark}{\deleted old}fee {\v veiled}}"
    assert_read(read(rtf), "Kündigung late fee", "headword", "remark", "old", "veiled")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("form", ["a {}", "<html><p hidden>{}</p>", "BEGIN:VCARD\r\nNOTE:\\n{}"])
def test_text_as_people_save_it(read, encoding, form):
    assert_read(read(form.format(SENTENCE).encode(encoding)), SENTENCE)


def test_escapes_in_json(read):
    assert_read(read(json.dumps({"a": f"x\n{SENTENCE}\t𠮷田 and/or \\u0041 "}).encode()), SENTENCE, "𠮷田 and/or \\u0041")


def test_comments_and_inline_files_in_html(read):
    sheet = base64.b64encode(workbook()).decode()
    found = read(f'<html><!-- old <td title=tip>price --><a href="data:;base64,{sheet}">a</a>'.encode())
    assert_read(found, "old price", "tip", "sheetword")


@pytest.mark.parametrize("charset", ["utf-8", "koi8-r"])
def test_encoded_values_in_cards(read, charset):
    note = quopri.encodestring((" договор" * 9 + " .").encode(charset)).decode()
    card = f"BEGIN:VCARD\nNOTE;CHARSET={charset};ENCODING=QUOTED-PRINTABLE:{note}\nX-ALT-DESC;FMTTYPE=text/html:caf&eacute\\;\n"
    assert_read(read(card.encode()), " ".join(["договор"] * 9), "café")
    scan = base64.encodebytes(picture(900, 200)).decode().replace("\n", "\n ")
    assert read(f"{card}PHOTO;ENCODING=b:{scan}".encode()).gaps == {"scanned"}


def wmf(*records):
    body = b"".join(struct.pack("<IH", 3 + len(data) // 2, kind) + data for kind, data in (*records, (0, b"")))
    return struct.pack("<3HIHIH", 1, 9, 0x300, 9 + len(body) // 2, 3, 99, 0) + body


def test_each_font_of_a_metafile_has_its_script(read):
    def font(charset):
        return 0x2FB, bytes(13) + bytes([charset]) + bytes(36)

    def text(word, encoding):
        data = word.encode(encoding)
        return 0x521, struct.pack("<H", len(data)) + data + bytes(4 + len(data) % 2)

    pen, save, restore = (0x2FA, bytes(10)), (0x1E, b""), (0x127, b"\xff\xff")
    first, second, delete_first = (0x12D, b"\0\0"), (0x12D, b"\1\0"), (0x1F0, b"\0\0")
    drawing = wmf(pen, font(204), second, first, text("договор", "cp1251"), delete_first, font(128), save, first,
                  text("請求書", "sjis"), restore, text("счёт", "cp1251"))
    assert_read(read(drawing), "договор 請求書 счёт")
    assert read(wmf(font(1), first, text("договор", "cp1251"))).gaps == {"unknown"}


def test_text_in_a_code_page_that_nothing_names(read):
    assert_read(read("Kündigung à Genève".encode("cp1252")), "Kündigung")
    for text, encoding in ("1; договор", "cp1251"), ("1; 請求書", "sjis"):
        assert read(text.encode(encoding)).gaps == {"unknown"}


def test_markup_in_the_encoding_that_it_declares(read):
    assert_read(read("<html><meta charset=koi8-r><td>до<b>говор</b><td>caf&eacute;".encode("koi8-r")), "договор café")
    assert_read(read('<?xml version="1.0" encoding="Shift_JIS"?><a> 請求書 caf&#233;</a>'.encode("sjis")), "請求書 café")


def test_nested_archives(read):
    mail = "Message-ID: <a@example.com>\n\nbody"
    found = read(zipped({"Verträge/請求書.zip": zipped({"a.docx": word_file(), "b": pdf("harbourage"), "c": mail})}))
    assert_read(found, SENTENCE, "harbourage")
    assert found.names == ["Verträge/請求書.zip", "a.docx", "b", "c"]
    assert found.paths == {"file/Verträge/請求書.zip/a.docx", "file/Verträge/請求書.zip/b"}
    assert found.mails == [mail.replace("\n", " ")]


@pytest.mark.parametrize("form", ["msg", "tnef"])
def test_outlook_files_are_mail(read, form):
    found = read(zipped({"a": run(CLI, "convert", "--to", form, input=b"From: ann@example.com\n\nbody\n").stdout}))
    assert (len(found.mails), found.gaps) == (1, set())


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(read, tmp_path, compress):
    (tmp_path / "a.txt").write_text(SENTENCE)
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(tmp_path / "a.txt", "a.txt")
    assert_read(read(compress(SENTENCE.encode())), SENTENCE)
    assert_read(read(compress((tmp_path / "a.tar").read_bytes())), SENTENCE)


@pytest.mark.parametrize(
    "command, suffix, locks",
    [("zip -j", "zip", ["-Pa"]), ("7z a", "zip", ["-pa", "-mem=AES256"]), ("7z a", "7z", ["-pa"]), ("7z a", "7z", ["-pa", "-mhe"])],
)
def test_archives_with_and_without_a_password(read, tmp_path, command, suffix, locks):
    (tmp_path / "a.txt").write_text(SENTENCE * 9 + " merger")
    run(*command.split(), tmp_path / f"open.{suffix}", tmp_path / "a.txt")
    run(*command.split(), *locks, tmp_path / f"locked.{suffix}", tmp_path / "a.txt")
    assert_read(read((tmp_path / f"open.{suffix}").read_bytes()), "merger")
    assert read((tmp_path / f"locked.{suffix}").read_bytes()).gaps == {"encrypted"}


@pytest.mark.parametrize("kept", [0.3, 0.6, 0.98])
def test_a_truncated_file_is_damaged(read, kept):
    words = " ".join(map(str, range(3000))).encode()
    for whole in word_file(), pdf("a"), zipped({"a": words}), gzip.compress(words), b"{\\rtf1 " + words + b"}":
        assert "damaged" in read(whole[: int(len(whole) * kept)]).gaps, whole[:8]


def test_a_damaged_start_of_a_compressed_file(read):
    assert read(gzip.compress(b"")[:10] + b"\xff" * 20).gaps == {"damaged"}


def test_an_unknown_file(read):
    for data in random.Random(1).randbytes(5000), bytes(2000) + b"word", gzip.compress(bytes(2000) + b"word"), b"\1\0\2\0" * 99:
        assert read(data).gaps == {"unknown"}


def test_limits(read):
    nested = b"word"
    for _ in range(20):
        nested = zipped({"a": nested})
    assert read(nested).gaps == {"limit"}
    assert read(gzip.compress(b"a" * (1 << 20)) * 4000).gaps == {"limit"}
    assert read(zipped({str(number): "" for number in range(20001)})).gaps == {"limit"}
    found = read(zipped({"bomb": bytes(129 << 20), "after": "word"}))
    assert (found.gaps, found.text) == ({"limit"}, " word ")


def test_entities_are_not_expanded(read):
    found = read(f'<!DOCTYPE d [<!ENTITY a "word">]><w:t {W}>&a;</w:t>'.encode())
    assert (found.gaps, found.text.strip()) == ({"damaged"}, "")


def test_smime(read, tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    run(*"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=example.com".split(), "-keyout", key, "-out", certificate)

    def cms(data, *options):
        return read(run("openssl", "cms", "-binary", "-outform", "DER", *options, input=data).stdout)

    sign = ["-sign", "-signer", certificate, "-inkey", key]
    entity = "Content-Type: text/plain\n\n" + "tender " * 2000
    for form in [], ["-stream"]:
        assert cms(entity.encode(), *sign, "-nodetach", *form).mails == [entity.replace("\n", " ")]
    assert_read(cms(pdf("tender"), *sign, "-nodetach"), "tender")
    assert cms(b"detached", *sign) == Found("  ", set(), [], [], set())
    for cipher in "-aes256", "-aes-256-gcm":
        assert cms(b"merger", "-encrypt", cipher, certificate).gaps == {"encrypted"}


@pytest.fixture
def programs():
    with open_folder() as folder:
        yield folder


def with_script(read, folder, script, seconds=60):
    (folder / "pdftotext").write_text(f"#!/bin/bash\n{script}\n")
    (folder / "pdftotext").chmod(0o755)
    return read(b"%PDF-1.4\n%%EOF", folder, seconds)


def test_a_program_that_is_missing_fails_or_hangs(read, programs):
    assert read(pdf("a"), programs).gaps == {"no program"}
    assert with_script(read, programs, "echo part; exit 1")[::4] == (" part ", {"damaged"})
    assert with_script(read, programs, "f() { f; }; f").gaps == {"damaged"}
    assert with_script(read, programs, "while :; do :; done", seconds=1).gaps == {"limit"}


def test_a_program_cannot_write_or_connect(read, programs):
    (programs / "open").mkdir()
    (programs / "open").chmod(0o777)
    with socket.create_server((LOOPBACK, 0)) as server:
        targets = f"{programs}/open/new /dev/tcp/{LOOPBACK}/{server.getsockname()[1]}"
        found = with_script(read, programs, f"for to in {targets}; do command exec 5>$to || echo refused; done")
    assert found.text == " refused refused "
    assert list((programs / "open").iterdir()) == []


def test_a_program_cannot_read_the_archive(read, programs):
    landlock_create_ruleset, ask_version = 444, 1
    if ctypes.CDLL(None).syscall(landlock_create_ruleset, None, 0, ask_version) < 1:
        pytest.skip("this kernel has no Landlock")
    (programs / "record").write_text("secret\n")
    (programs / "record").chmod(0o644)
    script = f"for file in {programs}/record /usr/bin/ldd; do command exec 5<$file && echo read || echo refused; done"
    assert with_script(read, programs, script).text == " refused read "


def flat_document(kind, body):
    prefixes = {"office": "office", "text": "text", "draw": "drawing", "presentation": "presentation"}
    spaces = " ".join(f'xmlns:{p}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for p, name in prefixes.items())
    return (
        f'<?xml version="1.0"?><office:document {spaces} office:mimetype="application/vnd.oasis.opendocument.{kind}">'
        f"<office:body><office:{kind}>{body}</office:{kind}></office:body></office:document>"
    ).encode()


BOX = "<draw:frame {}><draw:text-box><text:p>{}</text:p></draw:text-box></draw:frame>"
LETTER = flat_document(
    "text",
    f"<text:p>{SENTENCE}</text:p><text:p>indem<text:span>nity</text:span> "
    '<text:note text:note-class="footnote"><text:note-body><text:p>noteword</text:p></text:note-body></text:note> '
    f"<office:annotation><text:p>commentword</text:p></office:annotation> {BOX.format('', 'boxword')}</text:p>",
)
SLIDES = flat_document(
    "presentation",
    f"<draw:page>{BOX.format('', SENTENCE)}<presentation:notes>"
    + BOX.format('presentation:class="notes"', "noteword")
    + "</presentation:notes></draw:page>",
)
ORIGINALS = {
    "fodt": (lambda: LETTER, ["indemnity", "noteword", "commentword", "boxword"]),
    "docx": (word_file, ["headword", "footword", "Titelwört"]),
    "xlsx": (workbook, ["sheetword", "1234.56", "5512090817", "commentword", "headword"]),
    "fodp": (lambda: SLIDES, ["noteword"]),
}


@pytest.fixture
def libreoffice(tmp_path, tmp_path_factory):
    def convert(data, source, target):
        (tmp_path / f"a.{source}").write_bytes(data)
        profile = f"-env:UserInstallation=file://{tmp_path_factory.getbasetemp()}/libreoffice"
        run("soffice", profile, "--headless", "--convert-to", target, "--outdir", tmp_path, tmp_path / f"a.{source}")
        return (tmp_path / f"a.{target}").read_bytes()

    return convert


def test_open_document_with_a_password(read):
    manifest = '<manifest:file-entry manifest:full-path="content.xml"><manifest:encryption-data/></manifest:file-entry>'
    assert read(zipped({"content.xml": bytes(range(256)), "META-INF/manifest.xml": manifest})).gaps == {"encrypted"}


def test_flat_open_document(read):
    assert_read(read(LETTER), SENTENCE, *ORIGINALS["fodt"][1])


@pytest.mark.peer
@pytest.mark.parametrize(
    "conversion",
    "fodt-odt fodt-docx fodt-doc fodt-rtf docx-odt docx-doc docx-rtf xlsx-ods xlsx-xls fodp-odp fodp-pptx fodp-ppt".split(),
)
def test_what_libreoffice_writes(read, libreoffice, conversion):
    source, target = conversion.split("-")
    make, words = ORIGINALS[source]
    found = read(libreoffice(make(), source, target))
    assert_read(found._replace(text=found.text.replace("[", " ").replace("]", " ")), *SCRIPTS, *words)


@pytest.mark.peer
def test_links_and_choices_of_an_xls(read, libreoffice):
    book = openpyxl.Workbook()
    for row, target in enumerate(["https://example.com/falcon", "merger.docx"], 1):
        book.active.cell(row, 1, "see").hyperlink = target
    choices = DataValidation(type="list", formula1='"quince,медлар"', prompt="advice", error="complaint", sqref="B1")
    book.active.add_data_validation(choices)
    found = read(libreoffice(saved(book.save), "xlsx", "xls"))
    assert_read(found, "https://example.com/falcon", "quince", "медлар", "advice", "complaint")
    assert "merger.docx " in found.text


LOCKER = """
import java.io.*;
import org.apache.poi.hssf.record.crypto.Biff8EncryptionKey;
import org.apache.poi.poifs.crypt.*;
import org.apache.poi.poifs.filesystem.POIFSFileSystem;

class Lock {
    public static void main(String[] folder) throws Exception {
        var storage = new POIFSFileSystem();
        var encryptor = new EncryptionInfo(EncryptionMode.standard).getEncryptor();
        encryptor.confirmPassword("a");
        try (var out = encryptor.getDataStream(storage)) {
            new FileInputStream(folder[0] + "/a.docx").transferTo(out);
        }
        storage.writeFilesystem(new FileOutputStream(folder[0] + "/locked.docx"));
        var word = new org.apache.poi.hwpf.HWPFDocument(new FileInputStream(folder[0] + "/a.doc"));
        var slides = new org.apache.poi.hslf.usermodel.HSLFSlideShow();
        Biff8EncryptionKey.setCurrentUserPassword("a");
        word.write(new File(folder[0] + "/locked.doc"));
        slides.write(new FileOutputStream(folder[0] + "/locked.ppt"));
        new org.apache.poi.hssf.usermodel.HSSFWorkbook().write(new File(folder[0] + "/locked.xls"));
    }
}
"""


@pytest.mark.peer
def test_office_files_with_a_password(read, libreoffice, tmp_path):
    libreoffice(word_file(), "docx", "doc")
    (tmp_path / "Lock.java").write_text(LOCKER)
    libraries = "poi", "poi-scratchpad", "commons-codec", "commons-math3", "commons-collections4"
    jars = ":".join(f"/usr/share/java/{name}.jar" for name in libraries)
    run("java", "-cp", jars, tmp_path / "Lock.java", tmp_path)
    for kind in "docx", "doc", "xls", "ppt":
        assert read((tmp_path / f"locked.{kind}").read_bytes()).gaps == {"encrypted"}, kind


@pytest.mark.peer
def test_a_word_file_without_a_table_stream_goes_to_catdoc(read, libreoffice):
    early = libreoffice(word_file(), "docx", "doc").replace("1Table".encode("utf-16-le"), "2Table".encode("utf-16-le"))
    assert_read(read(early), SENTENCE)
    assert read(early, "/nonexistent").gaps == {"no program"}


@pytest.mark.peer
@pytest.mark.parametrize("target", ["doc", "rtf", "odt"])
def test_a_scan_in_other_formats(read, libreoffice, target):
    assert read(libreoffice(word_file(image=picture(1240, 1754, "JPEG")), "docx", target)).gaps == {"scanned"}


@pytest.mark.peer
@pytest.mark.parametrize("target", ["emf", "wmf"])
def test_the_words_of_a_metafile(read, libreoffice, target):
    width = 'xmlns:svg="urn:oasis:names:tc:opendocument:xmlns:svg-compatible:1.0" svg:width="20cm"'
    slide = flat_document("presentation", f"<draw:page>{BOX.format(width, 'Kündigung')}</draw:page>")
    assert_read(read(libreoffice(slide, "fodp", target)), "Kündigung")


@pytest.mark.peer
@pytest.mark.parametrize("target", ["odt", "docx", "doc"])
def test_an_embedded_workbook(read, libreoffice, target):
    sheet = base64.b64encode(libreoffice(workbook(), "xlsx", "xls")).decode()
    frame = f"<draw:frame><draw:object-ole><office:binary-data>{sheet}</office:binary-data></draw:object-ole></draw:frame>"
    assert " 5512090817 " in read(libreoffice(flat_document("text", f"<text:p>{frame}</text:p>"), "fodt", target)).text


def xlsx_of(cells, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for column, (value, code, *_) in enumerate(cells, 1):
        book.active.cell(1, column, value).number_format = code
    return saved(book.save)


def xls_of(cells, epoch):
    book = xlwt.Workbook()
    book.dates_1904 = epoch == CALENDAR_MAC_1904
    sheet = book.add_sheet("a")
    for column, (value, code, *_) in enumerate(cells):
        sheet.write(0, column, value, xlwt.easyxf(num_format_str=code.replace("mm-dd-yy", "M/D/YY")))
    return saved(book.save)


@pytest.mark.parametrize("write", [xlsx_of, xls_of])
@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_cells_as_they_are_shown(read, write, epoch):
    day = datetime(2026, 3, 14, 15, 4, 5)
    cells = [
        (day, "mm-dd-yy", "3/14/2026", "14.03.2026", "14/03/2026", "2026-03-14"),
        (day, '[$-409]dddd\\,\\ mmmm d", "yyyy;@', "Saturday, March 14, 2026"),
        (day, "d-mmm-yy h:mm:ss AM/PM", "14-Mar-26 3:04:05 PM"),
        (1234567.5, "#,##0.00", "1,234,567.50", "1.234.567,50", "1 234 567,50", "1234567.5"),
        (-9876.545, '_("$"* #,##0.00_);[Red]_("$"* \\(#,##0.00\\)', "$(9,876.55)"),
        (-4200, "#,##0\\ [$€-407]", "-4.200 €"),
        (0.125, "0.0%", "12.5%"),
        (78051120, "000-00-0000", "078-05-1120"),
        (2500000, '0.0#,,"M"', "2.5M"),
        (4111111111111111, "0", "4111111111111111"),
        (4012888888881880, "General", "4012888888881880"),
        (1e300, "yyyy"),
        (1e300, "0.00"),
    ]
    assert_read(read(write(cells, epoch)), *(shown for cell in cells for shown in cell[2:]))
