"""Records as an archiver reads them, and records as an auditor gets them back."""

import base64
import hashlib
import json
import random
import re
import zlib
from pathlib import Path
from email.message import EmailMessage
from pathlib import Path

import pytest
from harness import parse

FORMATS = ["msg", "rfc822", "both"]
MAIL = (
    b"From: ann@example.com\r\nTo: bob@example.com\r\nSubject: Figures\r\n"
    b"Message-ID: <1@example.com>\r\n\r\nThe sum is 100.\r\n"
)
# What SMTP cannot carry: mixed line ends, NUL, bare CR, long lines, and no last line end.
UNFIT = (
    b"From: ann@example.com\nTo: bob@example.com\r\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\n"
    b"Message-ID: <pinned@example.com>\nDate: Tue, 3 Mar 2026 10:00:00 +0100\n\n"
    b"a\0b\rc\n" + b"word " * 210 + b"\n" + b"x" * 1010
)
PINNED = Path(__file__).parent / "record-v1.eml"


@pytest.fixture
def journal(mailscribe):
    envelope = ["--from", "ann@example.com", "--rcpt", "bob@example.com", "--received", "1772528405"]
    return lambda mail, form, *more: mailscribe(
        "journal", *envelope, "--format", form, *more, input=mail
    ).stdout


def envelope_of(mailscribe, record):
    return json.loads(mailscribe("inspect", "--json", input=record).stdout)["journal"]


@pytest.mark.parametrize(
    "form, types",
    [
        ("msg", ["application/vnd.ms-outlook"]),
        ("rfc822", ["message/rfc822"]),
        ("both", ["message/rfc822", "application/vnd.ms-outlook"]),
    ],
)
@pytest.mark.parametrize("mail", [MAIL, UNFIT], ids=["fit", "unfit"])
def test_structure(journal, mailscribe, mail, form, types):
    record = journal(mail, form)
    outer = parse(record)
    lines, *originals = outer.iter_parts()
    assert not any(part.defects for part in outer.walk())
    assert b"\r\nX-MS-Journal-Report:\r\n" in record
    assert outer["X-Mailscribe-Original-SHA256"] == hashlib.sha256(mail).hexdigest()
    assert (lines["Content-Transfer-Encoding"], lines.get_content_charset()) == (
        ("7bit", "us-ascii") if mail is MAIL else ("quoted-printable", "utf-8")
    )
    assert f"Subject: {parse(mail)['Subject']}" in lines.get_content().splitlines()
    assert [part.get_content_type() for part in originals] == types
    if form != "msg":
        assert originals[0].get_content()["Subject"] == parse(mail)["Subject"]
    if form != "rfc822":
        assert mailscribe("original", input=originals[-1].get_content()).stdout == mail


def test_fit_mail_is_attached_as_it_is(journal):
    assert b"\r\nContent-Type: message/rfc822\r\n\r\n" + MAIL + b"\r\n--" in journal(MAIL, "rfc822")


def test_8bit_original_as_piler_needs_it(journal):
    """piler reads the original in the Envelope-Part's charset, and only up to the last header."""
    mail = MAIL.replace(b"\r\n\r\n", b"\r\nContent-Type: text/plain; charset=latin1\r\n\r\nGr\xfc\xdfe. ")
    record = journal(mail, "rfc822")
    assert parse(record).get_payload(0).get_content_charset() == "us-ascii"
    assert b"\r\nContent-Transfer-Encoding: 8bit\r\nContent-Type: message/rfc822\r\n\r\n" + mail in record


@pytest.mark.parametrize(
    "form, mail",
    [
        ("msg", "From: Zoë <zoe@example.com>\nTo: Jürgen <bob@example.com>\nSubject: Grüße\n\nGrüße\n"),
        ("msg", "From: zoë@bücher.example\nTo: jürgen@example.com\nCc: a@example.com, 用户@example.com\n\n"),
        ("msg", "From: a@example.com\nMessage-ID: <ü@example.com>\n\n"),
        ("rfc822", "From: =?utf-8?q?Zo=C3=AB?= <zoe@example.com>\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\n\n"),
        ("both", "From: =?utf-8?q?Zo=C3=AB?= <zoe@example.com>\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\n\n"),
    ],
)
def test_nothing_for_an_mta_to_downgrade(journal, form, mail):
    """A downgrade to 7 bits would break the record's signature."""
    record = journal(mail.encode(), form, "--label", "Prüfung", "--rcpt", "jürgen@example.com")
    assert record.isascii()
    assert "8bit" not in [part["Content-Transfer-Encoding"] for part in parse(record).walk()]
    assert "Label: Prüfung" in parse(record).get_payload(0).get_content().splitlines()


EIGHT_BIT = (
    "From: Zoë <zoe@example.com>\nTo: bob@example.com\nSubject: Grüße\nMIME-Version: 1.0\n"
    "Content-Type: multipart/mixed; boundary=b\nContent-Transfer-Encoding: 8bit\n\nPräambel\n"
    "--b\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n\nQuitten für Köln\n"
    "--b\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: quoted-printable\n\nh=C3=A4lb über\n"
    "--b\nContent-Type: text/html\nContent-Transfer-Encoding: 8BIT\n\n<p>Only the label</p>\n"
    '--b\nContent-Type: application/pdf\nContent-Disposition: attachment; filename="Maße.pdf"\n'
    "Content-Transfer-Encoding: binary\n\n%PDF\0\r1\n"
    "--b\nContent-Type: message/rfc822\nContent-Transfer-Encoding: 8bit\n\nSubject: Früher\n\nunlabelled: ß\n"
    "--b--\n"
).encode()


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_the_mail_beside_a_msg_is_a_seven_bit_copy(journal, mailscribe, newline):
    mail = EIGHT_BIT.replace(b"\n", newline)
    record = journal(mail, "both")
    copy = parse(record).get_payload(1).get_content()

    assert record.isascii() and not re.search(rb"(?i)encoding: (8bit|binary)", record)
    assert (copy["From"], copy["Subject"]) == ("Zoë <zoe@example.com>", "Grüße")
    assert [(part.get_filename(), part.get_payload(decode=True)) for part in copy.walk() if not part.is_multipart()] == [
        (None, "Quitten für Köln".encode()), (None, "hälb über".encode()), (None, b"<p>Only the label</p>"),
        ("Maße.pdf", b"%PDF\0\r1"), (None, "unlabelled: ß".encode())]
    result = mailscribe("original", input=record)
    assert (result.stdout, result.stderr) == (mail, b"")


def test_a_stored_record_with_a_seven_bit_copy(mailscribe):
    stored = Path(__file__).parent / "record-7bit.eml"
    result = mailscribe("original", stored)
    assert (result.stdout, result.stderr) == (EIGHT_BIT, b"")
    assert len(mailscribe("search", "--text", "Köln", stored).stdout.splitlines()) == 1


def test_a_copy_does_not_pass_for_the_original(journal, mailscribe):
    record = journal(EIGHT_BIT, "both")
    boundary = b"\r\n--" + parse(record).get_boundary().encode()
    parts = record.split(boundary)
    result = mailscribe("original", input=boundary.join(parts[:3] + parts[4:]), check=False)
    assert (result.returncode, result.stdout) == (65, b"")


@pytest.mark.parametrize("form", ["rfc822", "both"])
def test_a_long_line_of_addresses_stays_whole_in_seven_bits(journal, form):
    """piler cuts an address at a soft break."""
    address = "a" * 60 + "@" + "b" * 40 + ".example.com"
    record = journal(MAIL, form, "--label", "Prüfung " * 20, "--rcpt", address, "ü" * 400 + "@example.com")
    assert record.isascii() and f": {address}\r\n".encode() in record
    assert max(map(len, record.split(b"\r\n"))) <= 998
    assert f": {'ü' * 400}@example.com" in parse(record).get_payload(0).get_content()


@pytest.mark.parametrize("form", ["msg", "both"])
@pytest.mark.parametrize("count", [100, 900])
def test_msg_out_of_proportion_falls_back(journal, mailscribe, form, count):
    part = b"--b\r\nContent-Type: application/pdf; name=a.pdf\r\n\r\nx\r\n"
    mail = b"Content-Type: multipart/mixed; boundary=b\r\n\r\n" + part * count + b"--b--\r\n"
    record = journal(mail, form)
    assert ("out of proportion" in parse(record).get("X-Mailscribe-Fallback", "")) == (count == 900)
    assert (b"application/vnd.ms-outlook" in record) == (count == 100)
    assert len(record) < 400_000
    assert mailscribe("original", input=record).stdout == mail


@pytest.mark.parametrize(
    "author, sender, lines",
    [
        ("Ann Example ann@example.com", "r@example.com", ["Sender: r@example.com", "On-Behalf-Of: ann@example.com"]),
        ('"Example, Ann" ann@example.com', "<>", ["Sender: ann@example.com"]),
        ("MAILER-DAEMON", "r@example.com", ["Sender: r@example.com"]),
        ("MAILER-DAEMON", "<>", ["Sender: <>"]),
        ("Mail Delivery System <>", "<>", ["Sender: <>"]),
        ("Mail Delivery System <MAILER-DAEMON>", "<>", ["Sender: <>"]),
    ],
)
def test_sender_lines_hold_only_addresses(mailscribe, author, sender, lines):
    mail = f"From: {author}\n\n".encode()
    record = mailscribe("journal", "--from", sender, "--rcpt", "bob@example.com", input=mail).stdout
    found = parse(record).get_payload(0).get_content().splitlines()
    assert [line for line in found if line.startswith(("Sender", "On-Behalf-Of"))] == lines


def test_example_of_the_specification(mailscribe):
    mail = (
        b"From: sender@example.com\nTo: dl-to@example.com\nCc: user@example.com\n"
        b"Subject: Sample Message\nMessage-ID: <12345@example.com>\n\n"
    )
    arguments = """--from sender@ --local --received 2026-03-03T09:00:05Z
        --rcpt dl-to-member1@,dl-to-member2@ --expanded dl-to@ --rcpt fwd@ --forwarded user@
        --rcpt dl-bcc-member@ --expanded dl-bcc@ --rcpt fwd2@ --forwarded user2@"""
    record = mailscribe("journal", *arguments.replace("@", "@example.com").split(), input=mail)
    lines = next(parse(record.stdout).iter_parts()).get_content().replace("@example.com", "@")
    assert lines.splitlines() == [
        "Sender: sender@",
        "Subject: Sample Message",
        "Message-Id: <12345@>",
        "To: dl-to-member1@, Expanded: dl-to@",
        "To: dl-to-member2@, Expanded: dl-to@",
        "Cc: fwd@, Forwarded: user@",
        "Bcc: dl-bcc-member@, Expanded: dl-bcc@",
        "Bcc: fwd2@, Forwarded: user2@",
        "ReceivedUtc: 2026-03-03T09:00:05Z",
    ]


def test_blind_recipients_are_rows_of_the_msg(journal):
    record = journal(MAIL, "msg", "--local", "--rcpt", "hidden@example.com")
    assert "hidden@example.com".encode("utf-16le") in parse(record).get_payload(1).get_content()


def test_repairs_as_documented(journal):
    """The steps of docs/formats.md, without our code."""
    record = journal(UNFIT, "rfc822").replace(b"\r\n", b"\n")
    _, _, part, epilogue = record.split(b"\n--" + parse(record).get_boundary().encode())
    text = part.split(b"\n\n", 1)[1]
    usual, other = b"\r\n", b"\n"
    if parse(record)["X-Mailscribe-Original-Newline"] == "LF":
        usual, other = other, usual
    repairs = zlib.decompress(base64.b64decode(epilogue.split(b"X-Mailscribe-Repairs:")[1]))
    effects = {b"z": (1, b"\0"), b"r": (1, b"\r"), b"e": (1, other), b"f": (1, b""), b"s": (2, b"")}
    assert set(re.findall(rb"\D", repairs)) == set(effects)
    mail = b""
    for digits, letter in re.findall(rb"(\d*)(\D)", repairs):
        count, (dropped, written) = int(digits or 0), effects[letter]
        mail += text[:count].replace(b"\n", usual) + written
        text = text[count + dropped :]
    assert mail + text.replace(b"\n", usual) == UNFIT


def with_attachment(data, **options):
    mail = EmailMessage()
    mail["From"] = "ann@example.com"
    mail.set_content("Attached.")
    mail.add_attachment(data, "application", "octet-stream", filename="data.bin", **options)
    return mail.as_bytes()


@pytest.mark.parametrize("form", ["msg", "rfc822"])
@pytest.mark.parametrize("carrier", ["mime", "tnef"])
def test_size(journal, mailscribe, sample, tmp_path, carrier, form):
    data = random.Random(1).randbytes(2_000_000)
    (tmp_path / "data.bin").write_bytes(data)
    mail = sample("--attach", tmp_path / "data.bin") if carrier == "tnef" else with_attachment(data)
    record = journal(mail, form)
    assert len(data) < len(record) <= 1.15 * len(mail) + 65536
    assert mailscribe("original", input=record).stdout == mail


def test_size_of_unencoded_binary(journal, mailscribe):
    mail = MAIL + random.Random(2).randbytes(1_000_000) + bytes(1_000_000)
    record = journal(mail, "rfc822")
    assert len(record) <= 1.15 * len(mail)
    assert mailscribe("original", input=record).stdout == mail


def test_alteration_is_found(journal, mailscribe):
    other = MAIL.replace(b"100", b"900")
    digests = [hashlib.sha256(mail).hexdigest().encode() for mail in (other, MAIL)]
    for record in (
        journal(MAIL, "rfc822").replace(b"is 100", b"is 900"),
        journal(other, "msg").replace(*digests),
        journal(other, "both").replace(*digests),
        journal(UNFIT, "rfc822").split(b"X-Mailscribe-Repairs:")[0],
    ):
        result = mailscribe("original", input=record, check=False)
        assert (result.returncode, result.stdout) == (65, b"")
        assert b"altered" in result.stderr


def test_one_sound_original_of_two_is_enough(journal, mailscribe):
    result = mailscribe("original", input=journal(MAIL, "both").replace(b"is 100", b"is 900"))
    assert result.stdout == MAIL
    assert b"message/rfc822 does not match" in result.stderr


@pytest.mark.parametrize("form", FORMATS)
def test_stored_in_an_mbox_or_by_an_editor(journal, mailscribe, form):
    record = journal(UNFIT, form)
    for stored in (
        b"From MAILER-DAEMON Tue Mar  3 09:00:06 2026\n" + record.replace(b"\r\n", b"\n") + b"\n",
        b"\xef\xbb\xbf" + record + b"\r\nScanned by the gateway.\r\n",
    ):
        assert mailscribe("original", input=stored).stdout == UNFIT


def test_first_format_stays_readable(mailscribe):
    """Never regenerate the file: archives hold such records for decades."""
    record = PINNED.read_bytes()
    result = mailscribe("original", PINNED)
    assert (result.stdout, result.stderr) == (UNFIT, b"")
    envelope = envelope_of(mailscribe, record)
    assert envelope.pop("msg")["message"] is not None
    expected = {
        "sender": "desk@example.com",
        "on_behalf_of": "ann@example.com",
        "subject": "Grüße",
        "message_id": "<pinned@example.com>",
        "label": "Pinned",
        "mailbox": "desk@example.com",
        "sent": "2026-03-03T09:00:00Z",
        "received": "2026-03-03T09:00:05Z",
    }
    assert {name: envelope[name] for name in expected} == expected
    assert [tuple(row.values()) for row in envelope["recipients"]] == [
        ("To", "bob@example.com", None, None),
        ("Bcc", "cy@example.com", "Expanded", "list@example.com"),
    ]


def test_exchange_record(mailscribe, corpus):
    paths = sorted((corpus / "journal").glob("*.eml"))
    assert paths
    for path in paths:
        record = path.read_bytes()
        first, second = parse(record).iter_parts()
        lines = [line.split(": ", 1) for line in first.get_content().splitlines()]
        envelope = envelope_of(mailscribe, record)
        assert lines == [
            ["Sender", envelope["sender"]],
            ["Subject", envelope["subject"]],
            ["Message-Id", envelope["message_id"]],
            *([row["type"], row["address"]] for row in envelope["recipients"]),
        ]
        result = mailscribe("original", path)
        assert b"message/rfc822\n\n" + result.stdout + b"\n--" in record
        assert parse(result.stdout).items() == second.get_content().items()
        assert b"cannot be checked" in result.stderr


@pytest.mark.parametrize("name", ['Pat O"Neil', "Pat :-(", "Pat (Sales", "[Sales Pat"])
def test_an_unclosed_quote_in_a_name_makes_nobody_a_blind_copy(mailscribe, name):
    people = ["pat@example.com", "bob@example.com", "jo@example.com"]
    mail = f'From: a@example.com\nTo: {name} <{people[0]}>, {people[1]}, "Doe, Jo" <{people[2]}>\n\nHi\n'
    options = ["--local", "--from=a@example.com", "--rcpt=" + ",".join(people)]
    lines = parse(mailscribe("journal", *options, input=mail.encode()).stdout).get_payload(0).get_content()
    assert [line for line in lines.splitlines() if line.startswith(("To", "Bcc"))] == [f"To: {p}" for p in people]
