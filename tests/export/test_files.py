"""Attachments, attached messages and S/MIME."""

import binascii
import struct
from datetime import datetime, timezone

import harness
import pytest
import winmail as w
from reading import bodies, children, convert, converted, files, is_fit_for_smtp, parts, shape

NOON = datetime(2024, 2, 29, 12, 0, 5, tzinfo=timezone.utc)
NAMES = {
    "plain name.txt": "plain name.txt",
    "../../etc/passwd": "passwd",
    "C:\\Users\\a\\report.doc": "report.doc",
    "Q1/Q2.pdf": "Q1_Q2.pdf",
    'a"b;\r\nBcc: x.txt': "a_b; Bcc_ x.txt",
    "invoice\u202efdp.exe": "invoicefdp.exe",
    "tool.exe. . ": "tool.exe",
    ".forward": "_.forward",
    "NUL.txt": "_NUL.txt",
    "=?utf-8?q?x?=.txt": "=_utf-8_q_x_=.txt",
    "100% 'sure' 😀.txt": "100% 'sure' 😀.txt",
    "long " * 30 + ".pdf": "long " * 30 + ".pdf",
    "語" * 200 + ".xlsx": "語" * 83 + ".xlsx",
}


def test_names_are_safe_and_otherwise_whole():
    output = convert(w.tnef({}, map(w.file, NAMES)))
    assert is_fit_for_smtp(output, width=80)
    assert [name for name, _ in files(harness.parse(output))] == list(NAMES.values())


def test_empty_equal_and_nameless_files():
    attachments = [w.file("a", b""), w.file("a", b"\r\n\0\n"), {w.DATA: w.PNG}, w.file("..", b"?")]
    assert files(converted(w.mail(w.tnef({}, attachments)))) == [
        ("a", b""),
        ("a", b"\r\n\0\n"),
        ("image003.png", w.PNG),
        ("attachment004.bin", b"?"),
    ]


def test_content_types_and_dates():
    cases = [
        (w.file("a.PDF") | {w.MODIFIED: NOON}, "application/pdf"),
        (w.file("a.txt", "Grüße".encode()), "text/plain"),
        (w.file("a.xls") | {w.MIME_TAG: "application/octet-stream"}, "application/vnd.ms-excel"),
        (w.file("a.bin") | {w.MIME_TAG: "Model/STL; x=1"}, "model/stl"),
        (w.file("a.gif") | {w.MIME_TAG: "text/html\r\nX: y"}, "image/gif"),
        ({w.DATA: b"Action: failed", w.MIME_TAG: "message/delivery-status"}, "text/plain"),
        (w.file("scan", b"%PDF-1.7"), "application/pdf"),
        (w.file("a.eml") | {w.MIME_TAG: "message/rfc822"}, "application/octet-stream"),
    ]
    found = children(converted(w.tnef({}, [attachment for attachment, _ in cases])))[1:]
    assert [part.get_content_type() for part in found] == [wanted for _, wanted in cases]
    date = found[0].get_param("modification-date", header="Content-Disposition")
    assert date == "Thu, 29 Feb 2024 12:00:05 +0000"
    assert found[1].get_content() == "Grüße"


def test_macbinary_gives_its_data_fork():
    header = bytearray(128)
    header[1:9], header[83:91] = b"\7mac.txt", struct.pack(">II", 4, 3)
    header[122:124] = b"\x81\x81"
    header[124:126] = struct.pack(">H", binascii.crc_hqx(header[:124], 0))
    wrapped = bytes(header) + b"fork".ljust(128, b"\0") + b"res".ljust(128, b"\0")
    flagged = {w.DATA: wrapped, w.ENCODING: bytes.fromhex("2a864886f714030b01")}
    mail = converted(w.tnef({}, [flagged, w.file("as-sent.bin", wrapped)]))
    assert files(mail) == [("mac.txt", b"fork"), ("as-sent.bin", wrapped)]


def test_a_reference_becomes_a_note():
    link = {w.METHOD: 7, w.NAME: "plan.docx", w.PATH: "https://files.example.com/plan.docx"}
    [(name, note)] = files(converted(w.tnef({}, [link])))
    assert name == "Link to plan.docx.txt" and b"\nhttps://files.example.com/plan.docx\r" in note


def test_embedded_messages_have_their_own_headers():
    props = {
        w.SUBJECT: "Grüße\r\nBcc: evil@example.com",
        w.SUBMIT_TIME: NOON,
        w.MESSAGE_ID: "<inner@example.com>",
        w.IMPORTANCE: 2,
        w.AUTHOR_NAME: "Müller, Jo",
        w.AUTHOR_TYPE: "EX",
        w.AUTHOR_ADDRESS: "/O=CORP/CN=JO",
        w.AUTHOR_SMTP: "jo@example.com",
    }
    rows = [
        {w.RECIPIENT_TYPE: 1, w.DISPLAY_NAME: 'A "B" C', w.SMTP_ADDRESS: "a b@bücher.example"},
        {w.RECIPIENT_TYPE: 2, w.DISPLAY_NAME: "Staff", w.ADDRESS_TYPE: "EX", w.ADDRESS: "/O=X"},
        {w.RECIPIENT_TYPE: 3, w.SMTP_ADDRESS: "secret@example.com"},
    ]
    deepest = w.tnef({w.SUBJECT: "Deep", w.BODY: "text"}, [w.file("a.pdf")])
    mail = converted(w.mail(w.tnef({}, [w.message(w.tnef(props, [w.message(deepest)], rows))])))
    assert shape(mail) == "mixed(plain rfc822(mixed(plain rfc822(mixed(plain pdf)))))"
    [inner] = children(children(mail)[1])
    [author], [to], [cc] = inner["From"].addresses, inner["To"].addresses, inner["Cc"].groups
    assert (author.display_name, author.addr_spec) == ("Müller, Jo", "jo@example.com")
    assert (to.display_name, to.username, to.domain) == ('A "B" C', "a b", "xn--bcher-kva.example")
    assert (cc.display_name, cc.addresses, inner["Bcc"]) == ("Staff", (), None)
    assert inner["Subject"] == "Grüße Bcc: evil@example.com"
    assert (inner["Date"].datetime, inner["Importance"]) == (NOON, "high")
    assert (inner["Message-ID"], mail["Subject"]) == ("<inner@example.com>", "Outer")


def test_the_authors_address_is_found_in_another_role():
    author = {w.AUTHOR_NAME: "Jo", w.AUTHOR_TYPE: "EX", w.AUTHOR_ADDRESS: "/O=CORP/CN=JO"}
    row = {w.ADDRESS_TYPE: "EX", w.ADDRESS: "/o=corp/cn=jo", w.SMTP_ADDRESS: "jo@example.com"}
    assert converted(w.tnef(author, recipients=[row]))["From"] == "Jo <jo@example.com>"


def test_an_internet_address_counts_even_if_its_type_is_ex():
    author = {w.AUTHOR_NAME: "Jo", w.AUTHOR_TYPE: "EX", w.AUTHOR_ADDRESS: "jo@example.com"}
    rows = [{w.ADDRESS_TYPE: "EX", w.ADDRESS: "al@example.com"},
            {w.ADDRESS_TYPE: "EX", w.ADDRESS: "old@example.com", w.SMTP_ADDRESS: "new@example.com"}]
    mail = converted(w.tnef(author, recipients=rows))
    assert (mail["From"], mail["To"]) == ("Jo <jo@example.com>", "al@example.com, new@example.com")


@pytest.mark.parametrize(
    "creator, found",
    [({0x3FF8: "Jo"}, True), ({0x3FF8: "Al"}, False), ({}, False), ({0x3FF8: "Jo", 0x4023: "/O=CORP/CN=JO2"}, False)],
)
def test_the_author_has_the_creators_address_only_if_they_are_one(creator, found):
    author = {w.AUTHOR_NAME: "Jo", w.AUTHOR_TYPE: "EX", w.AUTHOR_ADDRESS: "/O=CORP/CN=JO"}
    mail = converted(w.tnef(author | creator | {0x5D0A: "jo@example.com"}))
    assert [each.addr_spec for each in mail["From"].addresses] == ["jo@example.com"] * found


def test_transport_headers_are_kept_but_for_the_old_body():
    block = (
        "Microsoft Mail Internet Headers Version 2.0\r\nReceived: from a\r\n\tby b\r\n"
        "Received: from c\r\nFrom: Jö <jo@example.com>\r\nTo: Nobody\r\nSubject: As sent\r\n"
        "Date: never\r\nContent-Type: multipart/mixed; boundary=x\r\nMIME-Version: 1.0\r\n"
        "Content-Transfer-Encoding: binary\r\nList-Id: <l.example.com>\r\n\r\n--x\r\nX-Part: 1\r\n"
    )
    props = {w.TRANSPORT_HEADERS: block, w.SUBJECT: "Edited", w.SUBMIT_TIME: NOON, w.BODY: "b"}
    mail = converted(w.tnef(props, recipients=[{w.SMTP_ADDRESS: "to@example.com"}]))
    assert mail.get_all("Received") == ["from a by b", "from c"]
    assert (mail["From"], mail["To"]) == ("Jö <jo@example.com>", "to@example.com")
    assert (mail.get_all("Subject"), mail["Date"].datetime) == (["Edited"], NOON)
    assert (mail["List-Id"], mail["X-Part"], shape(mail)) == ("<l.example.com>", None, "plain")
    assert len(mail.get_all("MIME-Version")) == len(mail.get_all("Content-Transfer-Encoding")) == 1


def test_a_winmail_inside_a_winmail_is_opened():
    inner = w.tnef({w.BODY: "Inner words"}, [w.file("inner.pdf")])
    mail = converted(w.mail(w.tnef({}, [w.file("winmail.dat", inner), w.file("outer.pdf")])))
    assert [name for name, _ in files(mail)] == ["outer.pdf", "inner.pdf"]
    assert bodies(mail) == ["Hello Bob", "Inner words"]


def test_damage_inside_keeps_the_outer_winmail():
    inner = w.tnef({}, [w.file("whole.pdf"), w.file("cut.pdf", bytes(500))])[:-400]
    outer = w.tnef({}, [w.file("winmail.dat", inner)])
    mail = converted(w.mail(outer))
    assert files(mail)[0] == ("whole.pdf", b"data")
    assert [part.get_content() for part in parts(mail, "application/ms-tnef")] == [outer]


@pytest.fixture(scope="module")
def smime(tmp_path_factory):
    """smime(*arguments, input=...) runs `openssl smime` with a certificate at hand."""
    key = tmp_path_factory.mktemp("smime") / "key.pem"
    certificate = key.with_name("certificate.pem")
    request = "openssl req -x509 -nodes -subj /CN=a -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    harness.run(*request.split(), "-keyout", key, "-out", certificate)
    keys = {"-sign": ["-signer", certificate, "-inkey", key], "-verify": ["-CAfile", certificate]}

    def run(verb, *arguments, input):
        return harness.run("openssl", "smime", verb, *keys[verb], *arguments, input=input).stdout

    return run


SIGNED = b"Content-Type: text/plain\r\n\r\nHello Bob \r\n\r\n--\r\nFrom Alice\r\n"


@pytest.mark.parametrize(
    "wrap",
    [
        lambda stream: stream,
        lambda stream: w.mail(stream, ""),
        lambda stream: w.mail(stream, "Hello Bob").replace(b"\n", b"\r\n"),
        lambda stream: w.HEAD + w.encoded_part(stream),
    ],
)
def test_clear_signed_mail_verifies(smime, wrap):
    entity = {w.DATA: smime("-sign", "-crlfeol", input=SIGNED), w.MIME_TAG: "multipart/signed"}
    output = convert(wrap(w.tnef({w.CLASS: "IPM.Note.SMIME.MultipartSigned"}, [entity])))
    assert smime("-verify", input=output) == SIGNED


def test_opaque_signed_mail_verifies(smime):
    blob = smime("-sign", "-nodetach", "-outform", "DER", input=SIGNED)
    output = convert(w.mail(w.tnef({w.CLASS: "IPM.Note.SMIME"}, [w.file("smime.p7m", blob)]), ""))
    assert harness.parse(output).get_param("smime-type") == "signed-data"
    assert smime("-verify", input=output) == SIGNED


def test_text_beside_a_signed_entity_is_not_lost(smime):
    stream = w.tnef({w.CLASS: "IPM.Note.SMIME"}, [{w.DATA: smime("-sign", input=SIGNED)}])
    mail = converted(w.mail(stream, "Added by a gateway"))
    assert shape(mail).startswith("mixed(plain signed(plain ")


def test_a_signed_entity_cannot_end_the_multipart_around_it(smime):
    entity = smime("-sign", input=SIGNED + b"--outer--\r\n")
    stream = w.tnef({w.CLASS: "IPM.Note.SMIME"}, [w.file("smime.p7m", entity)])
    assert files(converted(w.mail(stream, "Other words"))) == [("smime.p7m", entity)]


def test_no_transport_header_tells_an_embedded_messages_blind_copies():
    names = ("Bcc", "Resent-Bcc", "X-MS-Exchange-Organization-BCC")
    block = "Keep: this\r\n" + "".join(f"{name}: hidden@example.com\r\n" for name in names)
    inner = w.tnef({w.TRANSPORT_HEADERS: block, w.BODY: "b"})
    output = convert(w.mail(w.tnef({}, [w.message(inner)])))
    assert b"Keep: this" in output and b"hidden" not in output
    assert convert(inner).count(b"hidden") == len(names)
