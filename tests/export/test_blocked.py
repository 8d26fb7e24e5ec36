"""Files of a blocked type stay inside winmail.dat, however they are wrapped or named."""

import base64
import binascii
import struct

import pytest
import winmail as w
from harness import CLI, parse, run

PROGRAM = b"MZ this stands for a program"
SHORT_NAME, EXTENSION = 0x3704, 0x3703
REPORT = w.file("report.pdf", b"%PDF-report")


def convert(mail, *options):
    return run(CLI, "convert", *options, input=mail).stdout


def names(mail):
    return [part.get_filename() for part in parse(mail).walk() if part.get_filename()]


def uuencoded(name, data):
    lines = b"".join(binascii.b2a_uu(data[at:at + 45], backtick=True) for at in range(0, len(data), 45))
    return f"begin 644 {name}\n{lines.decode()}`\nend\n"


def package(name):
    text = name.encode() + b"\0"
    body = b"\2\0" + text + text + struct.pack("<HHI", 0, 3, len(text)) + text + struct.pack("<I", len(PROGRAM)) + PROGRAM
    return {w.METHOD: 6, w.DISPLAY_NAME: "Picture", w.DATA: w.storage({"\1Ole10Native": struct.pack("<I", len(body)) + body})}


def macbinary(name):
    head = bytes([0, len(name)]) + name.encode().ljust(81, b"\0") + struct.pack(">I", len(PROGRAM))
    return {w.ENCODING: bytes.fromhex("2a864886f714030b01"), w.DATA: head.ljust(128, b"\0") + PROGRAM.ljust(128, b"\0")}


def eml(name):
    return w.HEAD + w.multipart(w.text_part("Hi"), w.encoded_part(PROGRAM, f'application/octet-stream; name="{name}"'), boundary="e")


def holding(name):
    return w.tnef({w.SUBJECT: "Inner", w.BODY: "Inner text"}, [w.file(name, PROGRAM)])


def secured(data):
    return w.message(w.tnef({w.CLASS: "IPM.Note.SMIME"}, [w.file("smime.p7m", data)]))


def opaque(mail):
    """Signed data as Outlook streams it: of indefinite length, and in pieces."""
    pieces = b"".join(b"\4" + bytes([len(mail[at:at + 7])]) + mail[at:at + 7] for at in range(0, len(mail), 7))
    return bytes.fromhex("308006092a864886f70d010702a08030800201013100308006092a864886f70d010701a0802480") + pieces + bytes(12)


WRAPPERS = {
    "plain": lambda name: w.file(name, PROGRAM),
    "attached message": lambda name: w.message(w.tnef({}, [w.message(holding(name))])),
    "nested winmail.dat": lambda name: w.file("winmail.dat", holding(name)),
    "TNEF called .msg": lambda name: w.file("note.msg", holding(name)),
    ".msg": lambda name: w.file("note.msg", convert(holding(name), "--to", "msg")),
    ".eml": lambda name: w.file("note.eml", eml(name)),
    "OLE package": package,
    "MacBinary": macbinary,
    "MacBinary, renamed": lambda name: {**macbinary(name), w.NAME: "notes.dat"},
    "uuencoded": lambda name: w.message(w.tnef({w.BODY: "See\n" + uuencoded(name, PROGRAM)})),
    "uuencoded WINMAIL.DAT": lambda name: w.message(w.tnef({w.BODY: "See\n" + uuencoded("WINMAIL.DAT", holding(name))})),
    "clear S/MIME": lambda name: secured(w.multipart(eml(name), w.text_part("x"), subtype="signed", boundary="s")),
    "opaque S/MIME": lambda name: secured(opaque(eml(name))),
    "short name": lambda name: {**w.file("notes.dat", PROGRAM), SHORT_NAME: name.upper()},
    "extension alone": lambda name: {w.DATA: PROGRAM, EXTENSION: name[-4:]},
}


def shows_program(mail):
    for part in parse(mail).walk():
        data = part.get_payload(decode=True) or b""
        forms = PROGRAM, base64.b64encode(PROGRAM), uuencoded("", PROGRAM).split("\n")[1].encode(), b"\4\7From: A"
        if part.get_filename() != "winmail.dat" and part.get_content_type() != "application/ms-tnef":
            if any(form in data for form in forms):
                return True
    return False


def assert_withheld(attachment, types="exe"):
    stream = w.tnef({w.BODY: "Hello Bob"}, [REPORT, attachment])
    once = convert(w.mail(stream), "--block")
    assert not shows_program(once) and "report.pdf" in names(once)
    assert stream in [part.get_payload(decode=True) for part in parse(once).walk()]
    assert parse(once)["X-Mailscribe-TNEF"].startswith("blocked; ")
    assert parse(once)["X-Mailscribe-TNEF"].endswith(f"; types={types}")
    assert convert(once, "--block") == once
    assert shows_program(convert(w.mail(stream)))


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_at_any_depth(wrapper):
    assert_withheld(WRAPPERS[wrapper]("invoice.exe"))
    harmless = w.mail(w.tnef({}, [WRAPPERS[wrapper]("invoice.doc")]))
    assert convert(harmless, "--block") == convert(harmless)


@pytest.mark.parametrize("name", [
    "A.EXE", "a.exe. . ", "a.pdf.exe", "a\u202efdp.exe", "a.e\u200dxe", "a.e\1xe", "a.exe\u00a0", "a.exe\r\n", ".exe",
    "a\uff0e\uff45xe", "a.exe::$DATA", "C:\\tmp\\a.exe", "a" * 400 + ".exe", "a.pdf" + " " * 300 + ".exe",
])
def test_in_any_disguise(name):
    assert_withheld(w.file(name, PROGRAM))


def test_by_type():
    assert_withheld({**w.file("a.pdf", PROGRAM), w.MIME_TAG: "Application/X-MSDownload"})
    assert_withheld({w.DATA: PROGRAM, w.MIME_TAG: "application/pkix-cert"}, "cer")
    assert "attachment001.zip" not in names(convert(w.mail(w.tnef({}, [{w.DATA: b"PK\3\4"}])), "--block=zip"))


@pytest.mark.parametrize("attachment", [
    {**w.file("notes.info"), SHORT_NAME: "NOTES~1.INF"},
    {**w.file("a.pdf"), w.DISPLAY_NAME: "From example.com"},
    w.file("example.com.pdf"),
    w.file("exe"),
    w.message(w.tnef({w.SUBJECT: "About example.com"})),
    {w.METHOD: 2, w.NAME: "setup.exe", w.PATH: "\\\\server\\setup.exe"},
])
def test_harmless_names_come_out(attachment):
    mail = w.mail(w.tnef({}, [attachment]))
    assert convert(mail, "--block") == convert(mail) != mail


@pytest.mark.parametrize("types, left", [
    ("default", "b.docm c.tar.gz d.png"), ("none", "a.exe a.py b.docm c.tar.gz d.png"),
    ("-py", "a.py b.docm c.tar.gz d.png"), ("default, *.DOCM,-.py", "a.py c.tar.gz d.png"),
    ("docm,-py,default", "a.py c.tar.gz d.png"), ("tar.gz image/png", "a.exe a.py b.docm"),
])
def test_lists(types, left):
    mail = w.mail(w.tnef({}, [w.file(name, name.encode()) for name in "a.exe a.py b.docm c.tar.gz d.png".split()]))
    assert names(convert(mail, f"--block={types}")) == left.split()


@pytest.mark.parametrize("options", [["--block=exe;js"], ["--block", "--to=msg"]])
def test_misuse_is_refused(options):
    done = run(CLI, "convert", *options, input=w.mail(holding("a.exe")), check=False)
    assert done.returncode == 64 and b"--block" in done.stderr and not done.stdout


@pytest.mark.parametrize("mail", [
    w.mail(w.tnef({w.BODY: "Hello Bob"}, [w.file("a.exe", PROGRAM)])),
    w.HEAD + w.encoded_part(w.tnef({}, [w.file("a.exe", PROGRAM)])),
    w.HEAD + b"\nHi\n" + (uuencoded("a.exe", PROGRAM) + uuencoded("WINMAIL.DAT", holding("b.txt"))).encode(),
], ids=["beside text", "alone", "before MIME"])
def test_with_nothing_to_add_the_trace_still_says_why(mail):
    once = convert(mail, "--block")
    assert once.replace(b"X-Mailscribe-TNEF: blocked; attachments=0; types=exe\n", b"") == mail != once
    assert convert(once, "--block") == once


def test_a_bare_winmail_dat():
    assert names(convert(holding("a.exe"), "--block")) == ["winmail.dat"]
