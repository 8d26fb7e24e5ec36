"""The properties that Exchange gives received mail, read from our .msg by olefile."""

import datetime
import struct
import uuid

import pytest
import rebuild
import sizes
from harness import parse

COMMON = uuid.UUID("00062008-0000-0000-C000-000000000046")
TASK = uuid.UUID("00062003-0000-0000-C000-000000000046")
INTERNET_HEADERS = uuid.UUID("00020386-0000-0000-C000-000000000046")
HEAD = "From: Ann <ann@example.com>\nTo: Bob <bob@example.com>\nCc: cy@example.com\nSubject: Plan\n"
DATE = "Date: Mon, 2 Mar 2026 10:00:00 +0000\n"
PICTURE = "Content-Type: image/png\nContent-ID: <logo>\n\nPNG"
FILE = "Content-Type: application/pdf; name=a.pdf\n\nPDF"


def filetime(text):
    return (int(datetime.datetime.fromisoformat(text + "Z").timestamp()) + 11644473600) * 10**7


def text(owner, ident):
    return owner.data(ident, "s").decode()


def multipart(kind, *parts):
    return f"Content-Type: multipart/{kind}; boundary=b\n\n" + "".join(f"--b\n{part}\n" for part in parts) + "--b--\n"


def checked(file, mail):
    assert rebuild.rebuild(file) == mail
    return rebuild.MsgFile(file).message


@pytest.fixture
def write(mailscribe):
    """write(mail) is the message in the mail's .msg."""
    return lambda mail: checked(mailscribe("convert", "--to", "msg", input=mail.encode()).stdout, mail.encode())


@pytest.fixture
def journal(mailscribe):
    """journal(mail, *options) is the message in the .msg of the mail's record."""

    def run(mail, *options):
        record = mailscribe("journal", "--from", "ann@example.com", *options, input=mail.encode()).stdout
        return checked(parse(record).get_payload(1).get_content(), mail.encode())

    return run


def report(*recipients):
    groups = [
        f"Final-Recipient: rfc822; {name}@example.net\nAction: {action}\nStatus: {status}\n{more}"
        for name, action, status, more in recipients
    ]
    status = "\n".join(["Content-Type: message/delivery-status\n", "Reporting-MTA: dns; mx.example.com\n", *groups])
    return "From: MAILER-DAEMON@example.com\nTo: ann@example.com\n" + DATE + multipart("report", "\nSorry.", status)


def test_bounce_has_a_row_for_each_failure(write):
    """The values are those of MS-OXCMAIL 2.2.3.7.1.3."""
    message = write(
        report(
            ("di", "delayed", "4.4.1", ""),
            ("bob", "failed", "5.1.1", "Remote-MTA: dns; mx.example.net\nDiagnostic-Code: smtp; 550 no such\n user\n"),
            ("cy", "Failed", "5.2.2 (mailbox full)", ""),
            ("ed", "failed", "5.1.10", ""),
            ("flo", "delivered", "2.0.0", ""),
        )
    )
    assert text(message.storage, 0x001A) == "REPORT.IPM.Note.NDR"
    assert text(message.storage, 0x6820) == "dns; mx.example.com"
    assert [
        (text(row, 0x3003), *(row.scalar(ident, "i") for ident in (0x0C20, 0x0C05, 0x0C04)), text(row, 0x0C21))
        for row in message.recipients
    ] == [
        ("bob@example.net", 511, 35, 1, "mx.example.net"),
        ("cy@example.net", 522, 13, 0, ""),
        ("ed@example.net", 510, 0, 0, ""),
    ]
    assert text(message.recipients[0], 0x0C1B) == "<mx.example.net #5.1.1 smtp; 550 no such user>"


@pytest.mark.parametrize(
    "gravest, other, suffix",
    [
        ("delayed", "relayed", "Delayed.DR"),
        ("relayed", "expanded", "Relayed.DR"),
        ("expanded", "delivered", "Expanded.DR"),
        ("delivered", "unheard-of", "DR"),
    ],
)
def test_other_reports(journal, gravest, other, suffix):
    mail = report(("bob", other, "2.0.0", ""), ("cy", gravest, "4.4.7", ""))
    message = journal(mail, "--local", "--rcpt", "postmaster@example.com")
    assert text(message.storage, 0x001A) == f"REPORT.IPM.Note.{suffix}"
    assert [(text(row, 0x3003), row.scalar(0x0C20, "i")) for row in message.recipients] == [("cy@example.net", 447)]


def test_search_key_and_conversation_index(write):
    first, again, reply, other = (
        write(HEAD + DATE + ids + "\nHello\n").storage
        for ids in (
            "Message-ID: <1@example.com>\n",
            "Message-ID: <1@example.com>\n",
            "Message-ID: <3@example.com>\nReferences: <1@example.com> <2@example.com>\n",
            "Message-ID: <4@example.com>\n",
        )
    )
    keys = [each.value(0x300B, "b") for each in (first, again, reply, other)]
    assert keys[0] == keys[1] and len(set(keys)) == 3 and len(keys[0]) == 16
    index = first.value(0x0071, "b")
    assert index[:6] == b"\1" + filetime("2026-03-02T10:00:00").to_bytes(8, "big")[:5] and len(index) == 22
    assert reply.value(0x0071, "b")[6:] == index[6:] != other.value(0x0071, "b")[6:]


@pytest.mark.parametrize(
    "recipients, name, address, to_me, cc_me",
    [
        ("bob@example.com", "Bob", "bob@example.com", 1, 0),
        ("cy@example.com", "cy@example.com", "cy@example.com", 0, 1),
        ("di@example.com", "di@example.com", "di@example.com", 0, 0),
        ("bob@example.com,cy@example.com", "", "", 0, 0),
    ],
)
def test_received_by_the_only_mailbox(journal, recipients, name, address, to_me, cc_me):
    message = journal(HEAD + "\nHello\n", "--rcpt", recipients).storage
    for name_id, type_id, address_id in [(0x40, 0x75, 0x76), (0x44, 0x77, 0x78)]:
        assert [text(message, ident) for ident in (name_id, type_id, address_id)] == [name, name and "SMTP", address]
    assert (message.scalar(0x57, "f"), message.scalar(0x58, "f")) == (to_me, cc_me)


def test_keywords(write):
    message = write(HEAD + 'Keywords: Budget, "Q1"\nKeywords: =?utf-8?q?B=C3=BCro?=,\n Budget\n\n').storage
    name = f"__substg1.0_{message.file.named(rebuild.PUBLIC_STRINGS, 'Keywords'):04X}101F"
    values = [message.stream(f"{name}-{index:08X}").decode("utf-16le") for index in range(4)]
    assert values == ["Budget\0", "Q1\0", "Büro\0", ""]


def test_flag(write):
    """The properties are those of MS-OXCMAIL 2.2.3.2.16."""
    message = write(HEAD + "X-Message-Flag: Follow up\nReply-By: Fri, 6 Mar 2026 17:00:00 +0100\n\n").storage
    named = message.file.named
    assert (text(message, named(COMMON, 0x8530)), text(message, named(COMMON, 0x85A4))) == ("Follow up", "Plan")
    assert (message.scalar(0x1090, "i"), message.scalar(0x0E2B, "i")) == (2, 8)
    assert message.scalar(0x0030, "t") == filetime("2026-03-06T16:00:00")
    assert {(TASK, 0x8101), (TASK, 0x8102), (TASK, 0x811C)} <= set(message.file.names)
    assert write(HEAD + "\n").storage.scalar(0x1090, "i") == 0


def test_attachment_dates(write):
    dates = 'creation-date="Sun, 1 Feb 2026 09:00:00 +0100";\n modification-date="2 Feb 2026 09:00 GMT"'
    parts = [f"Content-Disposition: attachment; {each}\n{FILE}" for each in (dates, 'creation-date="soon"')]
    rows = write(HEAD + multipart("mixed", "\nHello", *parts)).attachments
    assert [(row.scalar(0x3007, "t"), row.scalar(0x3008, "t")) for row in rows] == [
        (filetime("2026-02-01T08:00:00"), filetime("2026-02-02T09:00:00")),
        (0, 0),
    ]


@pytest.mark.parametrize(
    "html, parts, expected",
    [("<img src=cid:logo>", [PICTURE], 1), ("<img src=cid:logo>", [PICTURE, FILE], 0), ("Hi", [PICTURE], 0), ("Hi", [], 0)],
)
def test_no_paper_clip_for_inline_pictures_alone(write, html, parts, expected):
    message = write(HEAD + multipart("related", f"Content-Type: text/html\n\n{html}", *parts)).storage
    assert message.scalar(message.file.named(COMMON, 0x8514), "f") == expected


@pytest.mark.parametrize(
    "author",
    [
        "Ann Example ann@example.com",
        '"Ann Example" ann@example.com',
        "ann@example.com Ann Example",
        "Ann Example [mailto:ann@example.com]",
        "Ann Example (ann@example.com)",
        "Ann Example <ann@example.com",
    ],
)
def test_author_without_brackets(write, author):
    message = write(f"From: {author}\n\n").storage
    assert (text(message, 0x0042), text(message, 0x0065)) == ("Ann Example", "ann@example.com")


@pytest.mark.parametrize(
    "label, encoding, words",
    [("", "iso-2022-jp", "会議は十時からです。"), ("; charset=hz-gb-2312", "hz", "会议十点开始。"), ("", "ascii", "~{;aRi~}")],
)
def test_7bit_character_sets(write, label, encoding, words):
    message = write(f"{HEAD}Content-Type: text/plain{label}\n\n{words.encode(encoding).decode()}")
    assert text(message.storage, 0x1000) == words


def test_storages_start_at_sector_0(write):
    """MS-CFB 2.6.1."""
    entries = write(HEAD + multipart("mixed", FILE)).storage.file.ole.direntries
    assert [entry.isectStart for entry in entries if entry and entry.entry_type == 1] == [0] * 4


def tnef_of(strings):
    """A TNEF stream with these string properties. A key that is text names an Internet header."""

    def counted(value):
        data = (value + "\0").encode("utf-16le")
        return struct.pack("<I", len(data)) + data + bytes(len(data) % 4)

    props = struct.pack("<I", len(strings))
    for key, value in strings.items():
        props += struct.pack("<HH", 0x1F, 0x8000 if isinstance(key, str) else key)
        if isinstance(key, str):
            props += INTERNET_HEADERS.bytes_le + struct.pack("<I", 1) + counted(key)
        props += struct.pack("<I", 1) + counted(value)
    return sizes.tnef() + sizes.attribute(1, 0x00069003, props)


@pytest.fixture(params=["tnef", "msg", "attached"])
def headers_of(request, mailscribe):
    """headers_of(strings) is the mail made of such an item, or of one that is attached to another."""

    def run(strings):
        item = tnef_of({0x001A: "IPM.Note", 0x1000: "Hello", **strings})
        if request.param == "msg":
            item = mailscribe("convert", "--to", "msg", input=item).stdout
        if request.param == "attached":
            value = bytes.fromhex("07030200 0000 0000 c000000000000046") + item
            props = struct.pack("<IHHIHHII", 2, 3, 0x3705, 5, 0xD, 0x3701, 1, len(value)) + value + bytes(-len(value) % 4)
            start = sizes.attribute(2, 0x00069002, b"\1\0" + b"\xff" * 4 + bytes(8))
            item = sizes.tnef() + start + sizes.attribute(2, 0x00069005, props)
        mail = parse(mailscribe("convert", input=item).stdout)
        attached = [part.get_content() for part in mail.walk() if part.get_content_type() == "message/rfc822"]
        return attached[0] if request.param == "attached" else mail

    return run


@pytest.mark.parametrize("source", [{"content-class": "rpmsg.message"}, {0x007D: "Content-Class: rpmsg.message\r\n\r\n"}])
def test_content_class_becomes_a_header(headers_of, source):
    assert headers_of(source).get_all("Content-Class") == ["rpmsg.message"]


@pytest.mark.parametrize("name", ["Unknown", "Unbekannt"])
def test_placeholder_is_no_sender(headers_of, name):
    assert headers_of({0x0C1A: name, 0x0C1E: "UNKNOWN", 0x0C1F: name})["From"] == headers_of({})["From"]


@pytest.mark.parametrize("creator, author", [("/o=example/cn=ann", "Ann <ann@example.com>"), ("/O=EXAMPLE/CN=BOB", "Ann:;")])
def test_sent_item_has_its_creators_address(headers_of, creator, author):
    sender = {0x0C1A: "Ann", 0x0C1E: "EX", 0x0C1F: "/O=EXAMPLE/CN=ANN"}
    assert headers_of({**sender, 0x4023: creator, 0x5D0A: "ann@example.com"})["From"] == author


# Subject, topic, ids, author, Reply-To, Cc, the time of sending, importance and sensitivity.
COMPARED = "0037s 0070s 0071b 1035s 1039s 1042s 0042s 0050s 0E03s 0039t 0017i 0036i"


def visible(message):
    """What a reader sees, apart from the body and the people's addresses, which may be X.500 names."""
    found = {}
    for field in COMPARED.split():
        ident, kind = int(field[:4], 16), field[4]
        found[field] = (message.storage.scalar if kind in "ti" else message.storage.data)(ident, kind)
    found["0039t"] //= 10**7
    found["recipients"] = sorted(row.scalar(0x0C15, "i") & 3 for row in message.recipients)
    if not text(message.storage, 0x001A).startswith("IPM.Note.SMIME"):
        found["files"] = sorted(row.value(0x3701, "b") for row in message.attachments)
    return found


def test_outlooks_own_files_come_back(mailscribe, corpus):
    """Each received file is made mail and then a .msg again. docs/formats.md lists the other differences."""
    compared = 0
    for path in sorted((corpus / "msg").glob("*.msg")):
        # Rewriting only turns 8-bit strings into Unicode.
        theirs = rebuild.MsgFile(mailscribe("convert", "--to", "msg", path).stdout).message
        if not theirs.storage.value(0x007D, "s"):
            continue
        mail = mailscribe("convert", path).stdout
        ours = visible(rebuild.MsgFile(mailscribe("convert", "--to", "msg", input=mail).stdout).message)
        expected = {name: value for name, value in visible(theirs).items() if value}
        assert {name: ours[name] for name in expected} == expected, path.name
        compared += 1
    assert compared > 0


@pytest.mark.parametrize("where", ["header", "envelope"])
@pytest.mark.parametrize("count", [200, 1000])
def test_too_many_recipients_are_found_out_before_the_msg_is_built(mailscribe, where, count):
    people = [f"p{index}@example.com" for index in range(count)]
    mail = ("Cc: " + ",\n ".join(people if where == "header" else people[:1]) + "\n\nHello\n").encode()
    recipients = ",".join(people if where == "envelope" else people[:1])
    record = mailscribe("journal", "--local", "--from=ann@example.com", "--rcpt", recipients, input=mail).stdout
    assert (b"so many recipients" in record) == (count == 1000)
    assert (b"application/vnd.ms-outlook" in record) == (count == 200)
    assert mailscribe("original", input=record).stdout == mail
