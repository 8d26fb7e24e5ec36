"""Wherever a word stands in a mail, it is found or the mail is counted, in each form of archive."""

import base64
import binascii
import io
import json
from email.headerregistry import Address, Group
from email.message import EmailMessage
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText

import pytest
from finding import ENCRYPTED, mail, record, subjects, zipped
from harness import CLI, run
from PIL import Image

LONG = "Nothing of note is said in this text.\n" * 9
STOCK = "This is a multi-part message in MIME format.\n"


def multipart(subject, *parts, preamble=None, epilogue=None, **headers):
    message = MIMEMultipart(_subparts=parts or [MIMEText(LONG)])
    for name, value in ({"From": "ann@example.com", "To": "bob@example.com", "Subject": subject, "Message-ID": f"<{'1' * 60}@example.com>"} | headers).items():
        message[name] = value
    message.preamble, message.epilogue = preamble, epilogue
    return message


def part(kind, content, **headers):
    made = EmailMessage()
    made.set_content(content, *kind.split("/"), cte="base64")
    for name, value in headers.items():
        made[name.replace("_", "-")] = value
    return made


def raw(subject, kind, body):
    return f"From: ann@example.com\nSubject: {subject}\nMIME-Version: 1.0\nContent-Type: {kind}\n\n".encode() + body


def forwarded(word, encode):
    inner = bytes(multipart("inner", preamble=word))
    body = b"Content-Transfer-Encoding: base64\n\n" + base64.encodebytes(inner) if encode else b"\n" + inner
    return raw(word, "multipart/mixed; boundary=b", b"--b\nContent-Type: message/rfc822\n" + body + b"\n--b--\n")


def data_url(kind, data):
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def screenshot():
    out = io.BytesIO()
    Image.new("RGB", (900, 200)).save(out, "PNG")
    return out.getvalue()


def uuencoded(word):
    return b"begin 644 a.txt\n" + binascii.b2a_uu(word.encode(), backtick=True) + b"`\nend\n"


# Each mail has its word for a subject too, so the word is searched for with a suffix.
LOOSE = {
    "comment": lambda w: mail(w, html=f"<p>a<!-- see <b>{w[:3]}</b>{w[3:]}x -->b</p>"),
    "prose": lambda w: mail(w, html=f"<!-- if a<b then {w}x -->"),
    "preamble": lambda w: multipart(w, preamble=f"{STOCK}{w}x"),
    "dashes": lambda w: multipart(w, preamble=f"--{w}x--"),
    "epilogue": lambda w: multipart(w, epilogue=f"Content-Type: {w}x"),
    "nested": lambda w: multipart(w, multipart("inner", epilogue=f"{w}x")),
    "attached": lambda w: forwarded(f"{w}x", False).replace(f"Subject: {w}x".encode(), f"Subject: {w}".encode()),
    "encoded": lambda w: forwarded(f"{w}x", True).replace(f"Subject: {w}x".encode(), f"Subject: {w}".encode()),
    "keywords": lambda w: mail(w, LONG, Keywords=f"a, {w}x"),
    "comments": lambda w: mail(w, LONG, Comments=f"Büro {w}x"),
    "organization": lambda w: mail(w, LONG, Organization=f"{'Müller ' * 20}{w}x"),
    "topic": lambda w: mail(w, LONG, Thread_Topic=f"{w}x"),
    "former": lambda w: mail(w, LONG, X_Original_Subject=f"{w}x"),
    "flag": lambda w: mail(w, LONG, X_Message_Flag=f"{w}x"),
    "second": lambda w: mail(w, LONG).replace(b"\nContent-Type", f"\nSubject: {w}x\nContent-Type".encode()),
    "description": lambda w: multipart(w, MIMEText(LONG), part("text/csv", LONG.encode(), Content_Description=f"{w}x")),
    "footer": lambda w: bytes(multipart(w, MIMEText(LONG), part("text/csv", LONG.encode() * 9 + b"end"))).replace(b"ZW5k\n", f"ZW5k\n-- \n{w}x\n".encode()),
    "listed": lambda w: raw(w, "text/plain\nContent-Transfer-Encoding: base64", base64.encodebytes(LONG.encode()) + f"-- \n{w}x\n".encode()),
    "unencoded": lambda w: raw(w, "text/plain\nContent-Transfer-Encoding: base64", f"The {w}x is off.\n".encode()),
    "cdata": lambda w: mail(w, html=f"<p>a</p><![CDATA[{w}x]]>"),
    "group": lambda w: mail(w, LONG, Cc=Group(f"Büro {w}x", [Address(addr_spec="cy@example.com")])),
    "empty": lambda w: mail(w, LONG, To=f"{w}x:;"),
}
STRONG = {
    "tooltip": lambda w: mail(w, html=f'<abbr title="Data: {w}x">a</abbr>'),
    "meta": lambda w: mail(w, html=f'<meta name="description" content="{w}x"><p>a'),
    "shared": lambda w: mail(w, html=f'<a href="https://example.com/Plan%20{w}x.docx">a</a>'),
    "inline": lambda w: mail(w, html=f'<a href="{data_url("application/zip", zipped({"a": f"{w}x"}))}">a</a>'),
    "wrote": lambda w: mail(w, html=f"Cy <{w}x@example.com> wrote:"),
    "wordart": lambda w: mail(w, html=f'<v:textpath string="{w}x"/>'),
    "frame": lambda w: mail(w, html=f'<iframe srcdoc="&lt;p&gt;{w}x"></iframe>'),
    "hyphen": lambda w: mail(w, html=f"{w[:3]}&shy;{w[3:]}x"),
    "enriched": lambda w: raw(w, "text/enriched", f"<bold>{w[:3]}</bold>{w[3:]}x\n".encode()),
    "returned": lambda w: multipart(w, part("text/rfc822-headers", b"Subject: =?utf-8?b?%s?=\n" % base64.b64encode(f"{w}x".encode()))),
    "uufile": lambda w: mail(w, files={"a.uue": uuencoded(f"{w}x")}),
    "zipped": lambda w: mail(w, files={"a.zip": zipped({"a.eml": bytes(multipart("inner", MIMEText(f"{w}x", _charset="utf-8")))})}),
    "invitation": lambda w: raw(w, "text/calendar; method=REQUEST", (
        "BEGIN:VCALENDAR\nVERSION:2.0\nMETHOD:REQUEST\nBEGIN:VEVENT\nUID:1\nDTSTART:20260303T090000Z\nORGANIZER:mailto:ann@example.com\n"
        f"ATTACH;ENCODING=BASE64;VALUE=BINARY:{base64.b64encode(f'{w}x'.encode()).decode()}\nEND:VEVENT\nEND:VCALENDAR\n").encode()),
}
COUNTED = {
    "pasted": mail("pasted", html=f'<img src="{data_url("image/png", screenshot())}">'),
    "armour": mail("armour", html=f"<pre>{ENCRYPTED}</pre>"),
    "yenc": mail("yenc", "=ybegin line=128 size=3 name=a\nklm\n=yend size=3\n"),
    "binhex": mail("binhex", "(This file must be converted with BinHex 4.0)\n:!@%!:\n"),
    "source": mail("source", "It came back:\n\n" + part("text/plain", LONG.encode()).as_string()),
    "fragment": raw("fragment", 'message/partial; id="a"; number=2', base64.encodebytes(LONG.encode())),
    "opening": raw("opening", 'message/partial; id="a"; number=1', mail("inner")),
}
NOISE = [
    bytes(multipart("stock", preamble=STOCK, Received="from relay.example.com", To="undisclosed-recipients:;", **{"X-Mailer": "Postbote"})),
    mail("word", html='<meta name=Generator content="Postbote"><style><!-- p {font: normal} --></style><script>relay()</script>'
         f'<style>@font-face {{src: url({data_url("font/woff2", bytes(99))})}}</style>'
         "<!--[if gte mso 9]><xml><w:View>Normal</w:View></xml><![endif]--><!--StartFragment-->a"),
    mail("headers", f"Content-Transfer-Encoding: base64\nDKIM-Signature: b=\n {'A' * 70}\n\nThose were its headers."),
]


@pytest.fixture(scope="module", params=["msg", "rfc822", "plain"])
def archive(request, tmp_path_factory):
    root = tmp_path_factory.mktemp("archive")
    mails = [bytes(make(word)) for word, make in (LOOSE | STRONG).items()] + [*COUNTED.values(), *NOISE]
    mails.append(mail("eightbit", LONG, Organization="X").replace(b"utf-8", b"koi8-r").replace(b": X", ": договор".encode("koi8-r")))
    for number, each in enumerate(mails):
        (root / str(number)).write_bytes(each if request.param == "plain" else record(each, request.param))
    return root


def test_each_word_is_found(archive):
    assert [word for word in LOOSE | STRONG if subjects("--text", f'"{word}x"', archive) != [word]] == []
    assert subjects("--text", "договор", archive) == ["eightbit"]


def test_what_no_reader_shows_counts_as_a_header(archive):
    terms = " OR ".join(f'"{word}x"' for word in LOOSE | STRONG)
    found = json.loads(run(CLI, "search", "--json", "--hits", "--text", terms, archive).stdout)
    assert {each["subject"] for each in found if each["hits"][0]["field"] == "header"} == set(LOOSE)


def test_what_programs_write_is_not_found(archive):
    assert subjects("--text", "(format OR relay OR postbote OR undisclosed OR normal OR font OR startfragment) -preamblex", archive) == []


def test_what_cannot_be_read_is_counted(archive):
    assert subjects("--unsearched", archive) == sorted(COUNTED)


@pytest.mark.parametrize("form", ["msg", "tnef"])
def test_categories_in_outlook_files(tmp_path, form):
    item = run(CLI, "convert", "--to", form, input=mail("inner", Keywords="falcon")).stdout
    for encoding in "ascii", "utf-16-le":
        item = item.replace("Keywords:".encode(encoding), "X-Absent:".encode(encoding))
    (tmp_path / "mail").write_bytes(mail("outer", files={"a": item}))
    assert subjects("--text", "falcon", tmp_path) == ["outer"]
