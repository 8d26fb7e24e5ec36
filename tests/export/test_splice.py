"""Finding TNEF in mail, and leaving the rest of the mail alone."""

import base64
import binascii
import quopri

import pytest
import winmail as w
from harness import parse
from reading import bodies, convert, converted, files, parts, shape

PDF = ("a.pdf", bytes(range(256)) * 3)
STREAM = w.tnef(w.html("<b>Hello Bob</b>"), [w.file(*PDF)])
FILES_ONLY = w.tnef({}, [w.file(*PDF)])
TEXT = w.text_part("Hello Bob")
TRANSPORT_NAME = 0x370C
TREE = "mixed(alternative(plain html) pdf)"


def uuencode(name, data):
    lines = (binascii.b2a_uu(data[i : i + 45]).rstrip(b" \n") for i in range(0, len(data), 45))
    return b"\n".join([b"begin 600 " + name, *lines, b"", b"end\n"])


def part(content_type, encoding, body):
    head = f"Content-Type: {content_type}\nContent-Transfer-Encoding: {encoding}\n\n"
    return head.encode() + body


def broken_into_threes(data):
    text = base64.b64encode(data)
    return b"\n".join(text[i : i + 3] for i in range(0, len(text), 3))


FORMS = [
    w.encoded_part(STREAM, "Application/MS-TNEF"),
    w.encoded_part(STREAM, "application/vnd.ms-tnef"),
    w.encoded_part(STREAM, "application/octet-stream"),
    w.encoded_part(STREAM, 'application/x-odd; name="WinMail.DAT"'),
    w.encoded_part(STREAM, 'video/mpeg; name="winmail (1).dat"'),
    part("application/octet-stream", "binary", STREAM),
    part("application/octet-stream", "base64", b"\n " + broken_into_threes(STREAM)),
    part("application/octet-stream", "quoted-printable", binascii.b2a_qp(STREAM, istext=False)),
    part("application/octet-stream", "x-uuencode", uuencode(b"x.dat", STREAM)),
]


@pytest.mark.parametrize("form", FORMS, ids=range(len(FORMS)))
def test_every_form_as_a_part_and_as_the_whole_body(form):
    for source in (w.HEAD + w.multipart(TEXT, form), w.HEAD + form):
        mail = converted(source)
        assert (shape(mail), files(mail)) == (TREE, [PDF])
        assert mail.get_all("X-Mailscribe-TNEF") == ["converted; attachments=1"]
        assert mail["Content-Transfer-Encoding"] is None


@pytest.mark.parametrize(
    "body",
    [
        w.multipart(TEXT, w.encoded_part(b"not TNEF", "application/ms-tnef; name=winmail.dat")),
        w.multipart(TEXT, w.encoded_part(STREAM, "application/pdf; name=evidence.pdf")),
        w.multipart(TEXT, w.encoded_part(w.SIGNATURE + b"\1")),
        w.multipart(w.multipart(TEXT, FORMS[0], boundary="in"), TEXT, subtype="signed"),
        w.multipart(TEXT, FORMS[0], subtype="encrypted"),
        b"\n-----BEGIN PGP SIGNED MESSAGE-----\n\n" + uuencode(b"WINMAIL.DAT", STREAM),
        b"\nText\n" + uuencode(b"WINMAIL.DAT", b"not TNEF"),
        b"\nText\n" + uuencode(b"WINMAIL.DAT", w.SIGNATURE),
    ],
    ids=range(8),
)
def test_what_must_not_be_converted_passes_byte_for_byte(body):
    assert convert(w.HEAD + body) == w.HEAD + body


MIXED = w.multipart(TEXT, FORMS[0])


@pytest.mark.parametrize(
    "body",
    [
        b"no header\n" + MIXED,
        (b"\nno header\n" + MIXED).replace(b"\n", b"\r\n"),
        w.multipart(TEXT, FORMS[2].replace(b"\n", b"\nno header\n", 1)),
        MIXED.replace(b'"outer"', b"'outer'"),
    ],
    ids=["in the mail's headers", "as Postfix passes that on", "in a part's headers", "single quotes"],
)
def test_tnef_in_broken_mime_passes_with_a_warning(mailscribe, body):
    result = mailscribe("convert", input=w.HEAD + body)
    assert result.stdout == w.HEAD + body
    assert b"left as it is" in result.stderr


def test_apostrophes_belong_to_a_boundary(mailscribe):
    source = w.HEAD + w.multipart(b"\nText\n\nMore", FORMS[0], boundary="'b'").replace(b'"', b"")
    result = mailscribe("convert", input=source)
    assert (files(parse(result.stdout.replace(b"='b'", b"=\"'b'\""))), result.stderr) == ([PDF], b"")


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_every_other_byte_stays(newline):
    before = (
        b"From a@example.com Mon Jan 15 10:30:00 2024\nsubject :\t8-bit \xe9\n  folded \n"
        b"Content-Type: multipart/mixed;\n\tboundary=outer\n@TRACE@\nPreamble\n\n--outer \t\n"
        b"no headers \xff\n--outer\n--outer\nContent-Type: multipart/mixed; boundary=in\n\n--in\n"
    ).replace(b"\n", newline)
    after = b"\n--in--\nInner end\n--outer\nX: y\n\nLast\n--outer--  \nEnd".replace(b"\n", newline)
    winmail = w.encoded_part(FILES_ONLY).replace(b"\n", newline)
    output = convert(before.replace(b"@TRACE@", b"") + winmail + after)
    trace = b"X-Mailscribe-TNEF: converted; attachments=1" + newline
    assert output.startswith(before.replace(b"@TRACE@", trace)) and output.endswith(after)
    assert output.count(b"\n") == output.count(newline)
    assert output.count(b"\r") == (output.count(b"\n") if newline == b"\r\n" else 0)


def test_a_part_that_adds_nothing_goes_with_its_boundary():
    output = convert(w.HEAD + w.multipart(TEXT, w.encoded_part(w.tnef()), TEXT))
    assert output.split(b"\n\n", 1)[1] == w.multipart(TEXT, TEXT).split(b"\n\n", 1)[1]


@pytest.mark.parametrize("content_type", ["text/plain", "application/ms-tn\1ef"])
def test_tnef_that_passes_for_text_does_not_count_as_showing_its_body(content_type):
    stream = w.tnef({w.BODY: "The only copy of this letter."})
    mail = converted(w.HEAD + w.multipart(TEXT, w.encoded_part(stream, content_type)))
    assert [text.strip() for text in bodies(mail)] == ["Hello Bob", "The only copy of this letter."]


def test_several_in_one_mail():
    second = w.tnef({w.BODY: "Second letter"}, [w.file("b.pdf")])
    mail = converted(w.HEAD + w.multipart(TEXT, FORMS[0], w.encoded_part(second)))
    assert shape(mail) == "mixed(alternative(plain html) pdf plain pdf)"
    assert mail.get_all("X-Mailscribe-TNEF") == ["converted; attachments=2"]


def test_tnef_as_an_alternative_does_not_hide_the_text():
    mail = converted(w.HEAD + w.multipart(TEXT, w.encoded_part(FILES_ONLY), subtype="alternative"))
    assert shape(mail) == "alternative(plain mixed(plain pdf))"
    assert bodies(mail)[1].strip() == "Hello Bob"


@pytest.mark.parametrize("inner", [w.mail(STREAM), w.HEAD + FORMS[0]], ids=["part", "whole"])
def test_attached_messages(inner):
    attached = b"Content-Type: message/rfc822\n\n"
    mail = converted(w.HEAD + w.multipart(TEXT, attached + w.HEAD + attached + inner, boundary="b"))
    assert shape(mail) == f"mixed(plain rfc822(rfc822({TREE})))"
    assert sum("X-Mailscribe-TNEF" in part for part in mail.walk()) == 1


@pytest.mark.parametrize(
    "encoding, encode", [("base64", base64.encodebytes), ("quoted-printable", quopri.encodestring)]
)
def test_encoded_attached_messages(encoding, encode):
    attached = part("message/rfc822", encoding, encode(w.mail(STREAM)))
    output = convert(w.HEAD + w.multipart(TEXT, attached, boundary="b"))
    inner = output.split(b"Content-Transfer-Encoding: base64\n\n")[1].split(b"--b--")[0]
    assert files(parse(base64.b64decode(inner))) == [PDF]


OWN_FILE = uuencode(b"A.PDF", b"own")
UUENCODED = b"Hello Bob\n" + OWN_FILE + uuencode(b"WINMAIL.DAT", STREAM) + b"Bye\n"


@pytest.mark.parametrize(
    "source",
    [
        b"Subject: Old\n\n" + UUENCODED,
        w.HEAD + w.multipart(w.encoded_part(UUENCODED, "text/plain")),
        w.HEAD + b"Content-Transfer-Encoding \t: base64\n\n" + base64.encodebytes(UUENCODED),
        w.HEAD + part("text/plain", "quoted-printable", quopri.encodestring(UUENCODED)),
    ],
    ids=["no MIME", "base64", "blanks before the colon", "quoted-printable"],
)
def test_uuencoded_winmail(source):
    mail = converted(source)
    assert shape(mail) == "mixed(alternative(plain html) pdf pdf)"
    assert (bodies(mail), files(mail)) == (["Hello Bob\nBye\n"], [("A.PDF", b"own"), PDF])
    assert mail["MIME-Version"] == "1.0"


def test_text_beside_uuencoded_winmail_keeps_a_charset_that_we_do_not_know():
    mail = converted(w.HEAD + part("text/plain; charset=viscii", "8bit", b"Vi\xaet\n" + uuencode(b"W.DAT", FILES_ONLY)))
    (text,) = parts(mail, "text/plain")
    assert (text.get_content_charset(), text.get_payload(decode=True)) == ("viscii", b"Vi\xaet\n")


@pytest.mark.parametrize("description", [{w.NAME: "a.pdf"}, {w.NAME: "A long name.pdf", TRANSPORT_NAME: "A.PDF"}])
def test_a_file_sent_beside_its_description_is_not_doubled(description):
    source = b"Subject: Old\n\nText\n" + OWN_FILE + uuencode(b"WINMAIL.DAT", w.tnef({}, [description]))
    assert files(converted(source)) == [("A.PDF", b"own")]
    by_way_of_msg = converted(convert(source, "--to", "msg"))
    assert [data for _, data in files(by_way_of_msg)] == [b"own"]


def test_uuencoded_winmail_inside_a_body():
    text = "Forwarded:\n" + uuencode(b"WINMAIL.DAT", FILES_ONLY).decode()
    assert files(converted(w.tnef({w.BODY: text}))) == [PDF]


@pytest.mark.parametrize("wrap", [w.mail, lambda s: w.HEAD + w.encoded_part(s), lambda s: s])
def test_damaged_tnef_is_salvaged_and_kept(wrap):
    cut = w.tnef(w.html("Hello Bob"), [w.file(*PDF), w.file("cut.bin", bytes(900))])[:-700]
    mail = converted(wrap(cut))
    assert files(mail)[0] == PDF and bodies(mail, "html")
    assert [part.get_content() for part in parts(mail, "application/ms-tnef")] == [cut]
    assert mail["X-Mailscribe-TNEF"].startswith("salvaged")


def test_an_unreadable_rtf_body_keeps_the_tnef():
    mail = converted(w.mail(w.tnef({w.RTF: b"no header of compressed RTF"}, [w.file(*PDF)])))
    assert shape(mail) == "mixed(plain pdf ms-tnef)"


def test_a_forged_trace_header_stops_nothing():
    forged = b"X-Mailscribe-TNEF: added; attachments=1\nx-mailscribe-tnef: salvaged\n"
    mail = converted(forged + b"Content-Length: 5\n" + w.mail(STREAM))
    assert (shape(mail), mail["Content-Length"]) == (TREE, None)
    assert mail.get_all("X-Mailscribe-TNEF") == ["converted; attachments=1"]


def test_mail_past_a_limit_passes_on_request(mailscribe):
    source = (w.HEAD + b"Content-Type: message/rfc822\n\n") * 40 + w.mail(STREAM)
    result = mailscribe("convert", "--pass-through", input=source)
    assert result.stdout == source and b"embedding_depth" in result.stderr


def test_mail_saved_as_utf16_converts_like_any_other():
    assert convert(w.mail(STREAM).decode().encode("utf-16")) == convert(w.mail(STREAM))
    plain = (w.HEAD + TEXT).decode().encode("utf-16")
    assert convert(plain) == plain
