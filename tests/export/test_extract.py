"""What extract finds in each kind of input, and conversion between all formats."""

import binascii
import os

import pytest
import winmail as w
from reading import bodies, converted, files

STREAM = w.tnef(
    {w.SUBJECT: "Figures"} | w.html('<p>Grüße</p><img src="cid:logo@example.com">'),
    [
        w.file("my logo.png", w.PNG) | {w.CONTENT_ID: "logo@example.com"},
        w.file("a.pdf", b"%PDF-"),
        w.message(w.tnef({w.SUBJECT: "Re: a/b", w.BODY: "Inner"})),
    ],
)
MAIL = w.mail(STREAM, "Grüße")
NAMES = {"body.txt", "body.html", "my logo.png", "a.pdf", "Re_ a_b.eml"}
JOURNAL = ("journal", "--from", "alice@example.com", "--rcpt", "bob@example.org", "--format")


@pytest.mark.parametrize(
    "source, command",
    [
        (STREAM, ()),
        (MAIL, ()),
        (STREAM, ("convert",)),
        (STREAM, ("convert", "--to", "msg")),
        (MAIL, (*JOURNAL, "msg")),
        (MAIL, (*JOURNAL, "rfc822")),
    ],
    ids=["tnef", "mail", "plain mail", "msg", "msg record", "rfc822 record"],
)
def test_extract(mailscribe, tmp_path, source, command):
    path, out = tmp_path / "input", tmp_path / "out"
    path.write_bytes(mailscribe(*command, input=source).stdout if command else source)
    out.mkdir()
    mailscribe("extract", "-C", out, path)
    assert set(os.listdir(out)) == NAMES | ({"envelope.txt"} if "journal" in command else set())
    assert (out / "a.pdf").read_bytes() == b"%PDF-"
    assert "Grüße" in (out / "body.txt").read_text("utf-8")
    assert 'Grüße</p><img src="my%20logo.png">' in (out / "body.html").read_text("utf-8")
    assert bodies(converted((out / "Re_ a_b.eml").read_bytes()))[0].strip() == "Inner"


@pytest.mark.parametrize("route", ["tnef msg", "msg tnef", "tnef tnef", "msg msg"])
@pytest.mark.parametrize("source", [STREAM, MAIL], ids=["tnef", "mail"])
def test_any_format_to_any_other(mailscribe, source, route):
    for step in route.split():
        source = mailscribe("convert", "--to", step, input=source).stdout
    mail = converted(source)
    assert files(mail) == [("my logo.png", w.PNG), ("a.pdf", b"%PDF-")]
    assert "Grüße" in bodies(mail, "html")[0]


def test_what_was_salvaged_is_extracted_once(mailscribe, tmp_path):
    cut = w.tnef(w.html("Hello Bob"), [w.file("a.pdf"), w.file("cut.bin", bytes(900))])[:-700]
    (tmp_path / "input").write_bytes(w.mail(cut))
    mailscribe("extract", "-C", tmp_path, tmp_path / "input")
    contents = [path.read_bytes() for path in tmp_path.iterdir()]
    assert (contents.count(b"data"), contents.count(cut)) == (1, 1)
    assert len(list(tmp_path.glob("body*.html"))) == 1


@pytest.mark.parametrize("ending", [b"\nend\n", b""])
def test_a_uuencoded_part_whose_trailing_spaces_were_trimmed(mailscribe, tmp_path, ending):
    data = (b"abc" + bytes(42)) * 3 + b"z\0\0"
    lines = b"".join(binascii.b2a_uu(data[at : at + 45]).rstrip() + b"\n" for at in range(0, len(data), 45))
    head = b"Content-Type: application/x-thing; name=a.bin\nContent-Transfer-Encoding: x-uuencode\n\n"
    mail = w.HEAD + head + b"begin 644 a.bin\n" + lines + ending
    mailscribe("extract", "-C", tmp_path, "-", input=mail)
    assert (tmp_path / "a.bin").read_bytes() == data
    assert mailscribe("original", input=mailscribe("convert", "--to=msg", input=mail).stdout).stdout == mail
