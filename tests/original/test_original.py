"""The exact original, through the file tool and the milter, checked by readers that are not ours."""

import base64
import hashlib
import os
import struct
import subprocess
from pathlib import Path

import dkim
import harness
import msgfile
import pytest
import rebuild
import sizes
from milter import Milter
from mta import Postfix

# The SHA-256 of the mail in each version's sample.
PINNED = {
    1: "ea48a85c434dcbd178ec2c783f687260af8d8c8bd9137ba1f7e48f8fa6a20dd2",
    2: "45fcc3ebc556a688705e943fd5c1fcd3be5e3d5e6f8ed44c986f1cbbf7c085cb",
}
SIZE = 400_000


def as_msg(mailscribe, mail):
    return mailscribe("convert", "--to", "msg", input=mail).stdout


def ole_winmail(storage):
    """A TNEF stream with one OLE attachment."""
    value = bytes.fromhex("0b000000 0000 0000 c000000000000046") + storage
    props = struct.pack("<IHHIHHII", 2, 3, 0x3705, 6, 0xD, 0x3701, 1, len(value)) + value
    start = sizes.attribute(2, 0x00069002, b"\2\0" + b"\xff" * 4 + bytes(8))
    return sizes.winmail(sizes.tnef() + start + sizes.attribute(2, 0x00069005, props))


def every_form(mailscribe):
    """A mail whose stored original has every instruction, coding and kind of address, and is compressed."""
    data = sizes.files(6 * 400, 400)
    attached = b"Content-Type: message/rfc822\r\n\r\n"
    return (
        sizes.mail(
            sizes.part(sizes.wrap(data[0], 73)),
            sizes.part(sizes.uuencode(data[1]), b"x-uuencode"),
            sizes.part(sizes.uuencode(data[2], backtick=False), b"x-uuencode"),
            sizes.part(sizes.quote(sizes.prose(1000), True), b"quoted-printable"),
            attached + sizes.HEAD + b"Content-Type: text/html\r\n\r\n" + sizes.prose(300),
            attached + sizes.signed(100).replace(b"\r\n", b"\n"),
            sizes.part(sizes.wrap(sizes.inner(300)), kind=b"message/rfc822"),
            ole_winmail(as_msg(mailscribe, b"Subject: Any compound file serves\r\n\r\n")),
        )
        + b"An epilogue.\r\n" * 1500
    )


@pytest.mark.parametrize("version", PINNED)
def test_every_version_opens_for_ever(mailscribe, version):
    """Each file is every_form as the first release with that version stored it. Never write one anew."""
    file = Path(__file__).with_name(f"version-{version}.msg").read_bytes()
    mail = mailscribe("original", input=file).stdout
    assert rebuild.MsgFile(file).stored_original()[0] == version
    assert hashlib.sha256(mail).hexdigest() == PINNED[version]
    assert rebuild.rebuild(file) == mail


def test_the_documented_format_is_the_one_written(mailscribe):
    mail = every_form(mailscribe)
    file = as_msg(mailscribe, mail)
    assert rebuild.MsgFile(file).stored_original()[0] == max(PINNED), "a new version needs a sample"
    assert rebuild.rebuild(file) == mail


def text_mail(kind, encoding, charset="utf-8"):
    """Long headers, and 11 KB of text."""
    hops = b"".join(b"Received: by %s.example.com\r\n\tid 1\r\n" % sizes.noise(24, n).hex().encode() for n in range(40))
    text = sizes.prose(11_000).decode()
    if kind == b"html":
        text = f'<html><head><meta charset="{charset}"></head><body>{text}</body></html>'
    encode = {b"8bit": bytes, b"base64": sizes.wrap, b"quoted-printable": lambda data: sizes.quote(data, True)}
    head = b"Content-Type: text/%s; charset=%s\r\nContent-Transfer-Encoding: %s\r\n\r\n"
    return hops + sizes.HEAD + head % (kind, charset.encode(), encoding) + encode[encoding](text.encode(charset))


@pytest.mark.parametrize("newline", [b"\r\n", b"\n"], ids=["CRLF", "LF"])
@pytest.mark.parametrize("encoding", [b"8bit", b"quoted-printable", b"base64"])
@pytest.mark.parametrize("kind", [b"plain", b"html"])
def test_headers_and_text_are_stored_once(mailscribe, kind, encoding, newline):
    """Compressed, the headers alone would take 1,200 bytes, and the text 5,000."""
    mail = text_mail(kind, encoding).replace(b"\r\n", newline)
    attached = sizes.mail(b"Content-Type: message/rfc822\r\n\r\n" + mail)
    for each in (mail, attached):
        file = as_msg(mailscribe, each)
        assert len(rebuild.MsgFile(file).stored_original()) < 1200
        assert rebuild.rebuild(file) == each


def test_size_of_a_text_mail(mailscribe):
    mail = sizes.HEAD + b"\r\n" + sizes.prose(10_600).replace("é".encode(), b"e")[:10_900]
    assert len(sizes.record(mail, "cy@example.com")) <= 47_000


def test_size_of_the_corpus(corpus):
    mails = [path.read_bytes() for path in (corpus / "mime").iterdir()]
    assert sum(len(sizes.record(mail, "cy@example.com")) for mail in mails) <= 3.35 * sum(map(len, mails))


def test_attachments_past_a_full_table(mailscribe):
    mail = sizes.mail(*[sizes.part(b"eA==")] * 2048, sizes.part(sizes.wrap(sizes.noise(50_000))))
    file = as_msg(mailscribe, mail)
    assert mailscribe("original", input=file).stdout == mail
    assert len(rebuild.MsgFile(file).stored_original()) < 10_000
    assert rebuild.rebuild(file) == mail


def test_mail_large_enough_for_a_second_thread(mailscribe, tmp_path):
    mail = sizes.mail(sizes.part(sizes.wrap(sizes.noise(9_000_000))))
    (tmp_path / "mail").write_bytes(mail)
    record = mailscribe("journal", "--from", "", "--rcpt", "bob@example.com", tmp_path / "mail").stdout
    assert hashlib.sha256(mail).hexdigest().encode() in record[:2000]
    assert rebuild.rebuild(base64.b64decode(record.split(b"\r\n\r\n")[-1].split(b"\r\n--")[0])) == mail


@pytest.mark.parametrize("shape", sizes.WITHIN_BOUND)
def test_size_of_the_record(mailscribe, shape):
    mail = sizes.WITHIN_BOUND[shape](SIZE)
    record = sizes.record(mail)
    assert len(record) <= 1.15 * len(mail) + 64 * 1024
    assert mailscribe("original", input=record).stdout == mail


@pytest.mark.parametrize("shape", sizes.BEYOND_BOUND)
def test_content_is_not_stored_again(mailscribe, shape):
    """Where the .msg itself makes the record larger, the stored original at least adds little."""
    mail = sizes.BEYOND_BOUND[shape](SIZE // 4).replace(b"\r\n", b"\n")
    file = as_msg(mailscribe, mail)
    assert len(rebuild.MsgFile(file).stored_original()) < len(mail) / 10
    assert rebuild.rebuild(file) == mail


def test_large_damaged_winmail_is_noted_and_not_repeated(mailscribe, tmp_path):
    data = sizes.noise(50_000)
    stream = sizes.tnef(data, b"The end is cut off.")[:-9]
    mail = sizes.mail(sizes.winmail(stream))
    whole, _, note = files_in(rebuild.MsgFile(as_msg(mailscribe, mail)).message)
    assert whole == data and b"is damaged" in note and b"mailscribe original" in note
    # Nothing but a .msg holds the original, so elsewhere the stream stays.
    mailscribe("extract", "-C", tmp_path, input=mail)
    assert stream in [path.read_bytes() for path in tmp_path.iterdir()]


def test_the_tool_says_which_fault(mailscribe, sample):
    file = as_msg(mailscribe, sizes.mail(sizes.part(sizes.wrap(b"One euro. " * 20))).replace(b"=file", b"=file.pdf"))
    faults = {
        b"holds no original": as_msg(mailscribe, sample("--tnef")),
        b"does not match": file.replace(b"One euro", b"Two euro"),
        b"its subject": file.replace("file.pdf".encode("utf-16le"), "file.exe".encode("utf-16le")),
    }
    for words, faulty in faults.items():
        result = mailscribe("original", input=faulty, check=False)
        assert (result.returncode, result.stdout) == (os.EX_DATAERR, b"")
        assert words in result.stderr


def test_corpus(mailscribe, corpus):
    folders = ("mime", "tnef-eml", "journal")
    mails = [path for folder in folders for path in sorted((corpus / folder).iterdir())]
    assert mails
    for path in mails:
        file = as_msg(mailscribe, path.read_bytes())
        assert mailscribe("original", input=file).stdout == path.read_bytes(), path.name
        assert rebuild.rebuild(file) == path.read_bytes(), path.name
        msgfile.check(file, received=True)


def files_in(message):
    for row in message.attachments:
        yield row.value(0x3701, "b")
        if row.scalar(0x3705, "i") == 5:
            yield from files_in(rebuild.embedded(row))


def test_corpus_files_are_those_that_python_finds(mailscribe, corpus):
    compared = 0
    for path in sorted((corpus / "mime").iterdir()):
        mail = harness.parse(path.read_bytes())
        if mail.get_content_type() == "multipart/signed":
            continue
        stored = set(files_in(rebuild.MsgFile(as_msg(mailscribe, path.read_bytes())).message))
        for part in mail.walk():
            if part.get_content_maintype() not in ("text", "multipart", "message"):
                assert part.get_payload(decode=True) in stored, (path.name, part.get_filename())
                compared += 1
    assert compared > 0


@pytest.fixture(scope="module")
def signed_mail(sample):
    """A DKIM-signed mail with TNEF, and a function that verifies a mail without DNS."""

    def openssl(*arguments, key=None):
        return subprocess.run(["openssl", *arguments], input=key, capture_output=True, check=True).stdout

    key = openssl("genrsa", "-traditional", "1024")
    public = base64.b64encode(openssl("rsa", "-pubout", "-outform", "DER", key=key))
    mail = sample().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
    signature = dkim.sign(mail, b"test", b"example.com", key, canonicalize=(b"simple", b"simple"))

    def verifies(candidate):
        return dkim.verify(candidate, dnsfunc=lambda *_, **__: b"v=DKIM1; k=rsa; p=" + public)

    return signature + mail, verifies


def test_dkim_survives(mailscribe, signed_mail):
    mail, verifies = signed_mail
    assert verifies(mailscribe("original", input=sizes.record(mail)).stdout)
    assert not verifies(mailscribe("convert", input=mail).stdout)


@pytest.mark.root
def test_dkim_survives_the_milter(mailscribe, signed_mail, folder, sink):
    mail, verifies = signed_mail
    with Milter(folder / "milter") as milter, Postfix(folder / "mta", milter.socket, sink.port) as mta:
        mta.send(mail)
        (record,) = milter.wait_records()
    assert b"application/vnd.ms-outlook" in record
    assert verifies(mailscribe("original", input=record).stdout)
