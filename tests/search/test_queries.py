"""What search finds, what it says that it could not read, and what erase makes of a match."""

import csv
import io
import json
import os
import shutil
import subprocess
from pathlib import Path

import docx
import pytest
from finding import ENCRYPTED, UNKNOWN, mail, record, subjects, zipped
from harness import CLI, open_folder, run
from reportlab.pdfgen.canvas import Canvas


def pdf(*lines):
    canvas = Canvas(io.BytesIO())
    for number, line in enumerate(lines):
        canvas.drawString(20, 700 - 14 * number, line)
    return canvas.getpdfdata()


def word_file(text):
    document, out = docx.Document(), io.BytesIO()
    document.add_paragraph(text)
    document.save(out)
    return out.getvalue()


def opaque_signed(folder, text):
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=example.com",
        "-keyout", folder / "key", "-out", folder / "cert")
    signed = run("openssl", "smime", "-sign", "-nodetach", "-text", "-signer", folder / "cert", "-inkey", folder / "key", input=text)
    return b"From: ann@example.com\nSubject: smime\n" + signed.stdout


FLOWED = "From: ann@example.com\nSubject: flowed\nContent-Type: text/plain; charset=utf-8; format=flowed; delsp=yes\n\n采购合 \n同 unbro \nken\n"


@pytest.fixture(scope="module", params=["msg", "rfc822", "plain"])
def archive(request, tmp_path_factory):
    """The same mail as records of both kinds, and as it is."""
    root = tmp_path_factory.mktemp("archive")
    mails = [
        mail("accents", "Hélène, Łódź, Søren, STRASSE, Ἀθῆναι, ёлка, שָׁלוֹם, Nguyễn, Acme™, ﬁnance"),
        mail("asian", "先月の請求\n書を送ります。사장님께 ガス \u1107\u1169\u1100\u1169"),
        FLOWED.encode(),
        mail("quoted", "Agreed.\n\n> > We waive the late\n> > fee this once."),
        mail("link", html='<p>No <a href="https://example.com/terms">late</a> <img alt="seal">fee.</p>'),
        mail("hidden", html='<span style="display:none">Sell the shares</span>Lunch at <i hidden>ten</i> noon'),
        mail("names", From="Renate Okafor <ann@example.com>", Cc='"Müller, Jürgen" <jm@partner.example.com>', Resent_To="di@example.net", Reply_To="desk@example.net"),
        mail("vehicles", "A bike, the planning, a 401(k) or nothing."),
        mail("bike", "A car."),
        mail("wrapped", "Ein- und Ausgang: a buy-\n> out - soon", files={"a.pdf": pdf("We signed a non-", "compete and a guaran-", "tee in Vienna")}),
        mail("outlook", html='<title>Offer</title><!--[if mso]><xml>PixelsPerInch</xml><b>Wi</b>re<![endif]--><input value="Refund">'),
        mail("authors", From="ann@example.com,\t Ida Lovelace <ida@example.org>"),
        mail("documents", files={"order.pdf": pdf("Tax 55120/90817"), "books.zip": zipped({"draft.docx": word_file("The indemnity is capped.")})}),
        mail("forward", files={"old.eml": mail("inner topic", files={"brief.rtf": rb"{\rtf1\ansi Ihre K\'fcndigung}"})}),
        opaque_signed(tmp_path_factory.mktemp("keys"), b"The tender is withdrawn."),
    ]
    for number, each in enumerate(mails):
        (root / str(number)).write_bytes(each if request.param == "plain" else record(each, request.param))
    return root


TEXTS = {
    "Helene lodz soren straße αθηναι елка שלום nguyen finance": "accents",
    '"acme"': "accents",
    'buy-out "ein- und" "out - soon" "a non-compete and" "guarantee in"': "wrapped",
    "offer wire refund -pixels": "outlook",
    "partner.example.com": "names",
    "lovelace": "authors",
    "請求書 보고 사장": "asian",
    '"請求"': "asian",
    "사자 OR カス": "",
    "合同 unbroken": "flowed",
    '"late fee"': "link quoted",
    "„late  fee“ -waive": "link",
    "example.com/terms seal": "link",
    '"shares" "lunch at noon" ten': "hidden",
    "Okafor muller": "names",
    "jm@partner.example.com": "names",
    '"Ann"': "",
    "ann": "vehicles",
    "ann*": "",
    'plann* "the plan"* 401(k) or': "vehicles",
    "car OR planning": "bike vehicles",
    "subject:bike": "bike",
    "bike -subject:bike": "vehicles",
    "bike AND NOT (planning OR boat)": "bike",
    "car boat OR tender": "smime",
    "car (boat OR tender)": "",
    "55120/90817 indemnity": "documents",
    "file:(order.pdf draft.docx indemnity)": "documents",
    "file:bike OR file:tender": "",
    'Kündigung subject:"inner topic"': "forward",
}


def test_words(archive):
    assert {text: " ".join(subjects("--text", text, archive)) for text in TEXTS} == TEXTS


PEOPLE = {
    ("--person", "Renate Okafor"): "names",
    ("--from", "Okafor, Renate"): "names",
    ("--to", "Renate Okafor"): "",
    ("--to", "jurgen muller"): "names",
    ("--person", "okafor"): "names",
    ("--person", "Renate Oka"): "",
    ("--person", "Renate Müller"): "",
    ("--to", "jm@partner.example.com"): "names",
    ("--from", "@partner.example.com"): "",
    ("--to", "di@example.net"): "names",
    ("--person", "desk@example.net"): "names",
    ("--from", "desk@example.net"): "",
}


def test_people_in_headers(archive):
    assert {words: " ".join(subjects(*words, archive)) for words in PEOPLE} == PEOPLE


@pytest.mark.parametrize("text", ["", "a OR", "OR a", "a AND", "(a", "a)", "()", '"a', "-", "a - b", "subject:", "*", "*a", "a*b",
                                  "file:subject:a", "from:ann", "a NEAR b", "a w/5 b", "a | b", '"a b"~3', "\u200b", "(" * 5000])
def test_what_cannot_be_parsed_is_a_usage_error(mailscribe, tmp_path, text):
    result = mailscribe("search", "--text", text, tmp_path, check=False)
    assert result.returncode == os.EX_USAGE and result.stderr.startswith(b"mailscribe: in '")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_of_terms(archive, tmp_path, encoding):
    (tmp_path / "terms").write_bytes("Kündigung\r\n\r\n“late fee” waive\r\nabsent".encode(encoding))
    assert subjects("--text-file", tmp_path / "terms", archive) == ["forward", "quoted"]
    assert subjects("--text-file", tmp_path / "terms", "--text", "agreed", archive) == ["quoted"]


def test_each_hit_has_its_place_and_its_words_as_written(mailscribe, archive):
    shown = mailscribe("search", "--hits", "--text", "INDEMNITY OR helene", archive).stdout.decode()
    assert "\n\tbooks.zip/draft.docx, text: The [indemnity] is capped.\n" in shown and "\n\ttext: [Hélène], Łódź" in shown
    (found,) = json.loads(mailscribe("search", "--json", "--hits", "--text", '"late fee" waive -absent', archive).stdout)
    assert found["hits"][0] == {"file": None, "field": "text", "before": "Agreed. > > We waive the ", "words": "late > > fee", "after": " this once."}


def test_what_was_not_read_is_counted_and_can_be_selected(mailscribe, tmp_path):
    mails = {"locked": {"body": ENCRYPTED}, "odd": {"body": "merger", "files": {"a.bin": UNKNOWN}}, "clear": {}, "pdf": {"files": {"a.pdf": pdf("merger")}}}
    for name, parts in mails.items():
        (tmp_path / name).write_bytes(record(mail(name, **parts)))
    (tmp_path / "earlier").write_bytes(record(mail("earlier", ENCRYPTED), "msg", "2025-01-01T00:00:00Z"))
    filters = ["--since", "2026", "--text", "merger", tmp_path]

    assert mailscribe("search", *filters).stderr.decode().splitlines() == [
        "mailscribe: 2 of 5 records matched",
        "mailscribe: 2 records could not be searched in full (1 encrypted, 1 unknown file); --unsearched selects them",
    ]
    assert subjects("--unsearched", *filters) == ["locked", "odd"]
    assert b"\n\ta.bin, not searched: unknown file\n" in mailscribe("search", "--unsearched", "--hits", tmp_path).stdout
    mailscribe("index", tmp_path)
    without_programs = run(CLI, "search", "--text", "absent", tmp_path, env={"PATH": str(tmp_path)}).stderr
    assert b"1 missing program" in without_programs and b"pdftotext" in without_programs


def test_dates_in_a_zone(mailscribe, tmp_path):
    for name, received in {"eve": "2025-12-31T22:59:59Z", "new": "2025-12-31T23:30:00Z", "summer": "2026-03-29T22:00:00Z"}.items():
        (tmp_path / name).write_bytes(record(mail(name), "msg", received))
    berlin = ["--since", "2026", "--until", "2026-03-29", "--zone", "Europe/Berlin", tmp_path]
    assert [line.split(b"\t")[0] for line in mailscribe("search", *berlin).stdout.splitlines()] == [b"2026-01-01T00:30:00+01:00"]
    assert subjects("--zone=-05:00", "--until=2025", tmp_path) == ["eve", "new"]
    mailscribe("export", "--as=eml", "-C", tmp_path / ".git", *berlin)
    assert "2026-01-01T00:30:00+01:00" in (tmp_path / ".git/loadfile.csv").read_text()
    for wrong in ("Europe/Bonn", "UTC+1", "Mars", ""):
        assert mailscribe("search", "--zone", wrong, tmp_path, check=False).returncode == os.EX_USAGE


def test_plain_mail_by_its_delivery_headers(mailscribe, tmp_path):
    delivered = b"Return-Path: <list@example.org>\nDelivered-To: cy@example.com\nReceived: by mx.example.com; 2 Mar 2020 09:00:00 +0000\n"
    delivered += mail("old", Date="1 Jan 1999 00:00:00 +0000")
    (tmp_path / "mail").write_bytes(delivered)
    filters = ["--from=list@example.org", "--to=cy@example.com", "--since=2020", tmp_path / "mail"]
    line = f"2020-03-02T09:00:00Z\tlist@example.org\tbob@example.com,cy@example.com\told\t{tmp_path}/mail\n"
    assert mailscribe("search", *filters).stdout.decode() == line
    mailscribe("export", "--as=eml", "-C", tmp_path / "out", *filters)
    assert (tmp_path / "out/000001.eml").read_bytes() == delivered


@pytest.mark.parametrize("form", ["msg", "rfc822"])
def test_a_record_that_was_delivered_twice_is_exported_once(mailscribe, tmp_path, form):
    once = record(mail("twice"), form)
    other = record(mail("twice"), form, "2026-03-03T09:00:00Z", "--from=ann@example.com", "--rcpt=cy@example.com")
    (tmp_path / "in").mkdir()
    for name, content in {"1": once, "2": b"Received: again\n" + once.replace(b"\r\n", b"\n"), "3": other}.items():
        (tmp_path / "in" / name).write_bytes(content)
    mailscribe("export", "--as=eml", "-C", tmp_path / "out", tmp_path / "in")
    assert sorted(os.listdir(tmp_path / "out")) == ["000001.eml", "000002.eml", "SHA256SUMS", "loadfile.csv", "report.txt"]
    with open(tmp_path / "out/loadfile.csv", encoding="utf-8-sig") as file:
        assert sorted(Path(row["source"]).name for row in csv.DictReader(file)) == ["1", "3"]


@pytest.mark.skipif(os.geteuid() != 0, reason="all other tests run as such a user")
def test_a_user_who_is_not_root():
    with open_folder() as folder:
        tool = shutil.copy(CLI, folder)
        (folder / "archive").mkdir()
        (folder / "archive/1").write_bytes(record(mail(files={"a.pdf": pdf("merger")})))
        shutil.chown(folder / "archive", "nobody")
        for words, said in ((["index"], b"1 file read"), (["search", "--text=merger"], b"1 of 1 record")):
            assert said in run("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", tool, *words, folder / "archive").stderr


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_a_person_who_stands_only_inside_the_msg(tmp_path, newline):
    """Most records are ruled out by their bytes, which must lose none of these."""
    headers = ["Sender", "Reply_To", "Bcc", "Return_Path", "Resent_Cc", "Delivered_To", "Envelope_To"]
    mails = {name: mail(name, "x" * size, **{name: "Zoe.O_Hara+tag@Sub.Example.ORG"}) for size, name in enumerate(headers, 1)}
    mails["long"] = mail("long", Cc=", ".join([f"p{n}@example.com" for n in range(300)] + ["zoe.o_hara@sub.example.org"]))
    others = {"sharp": "From: a@example.com\nReply-To: straße@bücher.example\nSubject: sharp\n\nx\n".encode(), "none": mail("none")}
    for name, each in (mails | others).items():
        (tmp_path / name).write_bytes(record(each).replace(b"\r\n", b"\n").replace(b"\n", newline))
    for person in ("zoe.o_hara@sub.example.org", "ZOE.O_HARA", "@sub.example.org", ".example.org"):
        assert subjects("--person", person, tmp_path) == sorted(mails)
    for person in ("straße@bücher.example", "@xn--bcher-kva.example"):
        assert subjects("--person", person, tmp_path) == ["sharp"]
    assert b"0 of 10 records" in run(CLI, "search", "--person=nobody@example.net", tmp_path).stderr
    (tmp_path / "none").write_bytes((tmp_path / "none").read_bytes()[:-200])
    assert subprocess.run([CLI, "search", "--person=nobody@example.net", tmp_path], capture_output=True).returncode == os.EX_DATAERR
