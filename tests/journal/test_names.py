"""Recipients that headers name badly, and names for which the Envelope-Part has no line."""

import json
from pathlib import Path

import pytest
from harness import parse
from shipped import recipient_lines

SAMPLE = Path(__file__).parent / "record-v2.eml"
ADDRESSES = [f"member{number:02}@example.com" for number in range(100)]


def journal(mailscribe, headers, *recipients):
    mail = headers + b"\nFrom: ann@example.com\n\nText\n"
    return mailscribe("journal", "--local", "--from=ann@example.com", "--rcpt", *recipients, input=mail).stdout


def in_msg(mailscribe, record):
    msg = parse(record).get_payload(1).get_content()
    return json.loads(mailscribe("inspect", "--json", input=msg).stdout)["message"]


@pytest.mark.parametrize("width, mark", [(998, ""), (990, ""), (989, "!")], ids=["postfix", "old postfix", "sendmail"])
@pytest.mark.parametrize("shift", range(0, 22, 5))
def test_an_address_that_a_relay_broke(mailscribe, width, mark, shift):
    line, lines = f"Cc: {'x' * shift}y@example.com, " + ", ".join(ADDRESSES), []
    while len(line) > width:
        lines.append(line[:width] + mark)
        line = " " + line[width:]
    record = journal(mailscribe, "\n".join([*lines, line]).encode(), *ADDRESSES)
    assert recipient_lines(record) == [f"Cc: {address}" for address in ADDRESSES]
    assert [row["type"] for row in in_msg(mailscribe, record)["recipients"]] == ["cc"] * 101


def test_a_quoted_name_in_raw_iso_2022_jp(mailscribe):
    name = "Cy (山田)".encode("iso-2022-jp").replace(b"(", b"\\(").replace(b")", b"\\)")
    record = journal(mailscribe, b'Cc: "%s" <cy@example.com>,\n Dee <dee@example.com>' % name, "cy@example.com", "dee@example.com")
    assert recipient_lines(record) == ["Cc: cy@example.com", "Cc: dee@example.com"]
    assert [row["name"] for row in in_msg(mailscribe, record)["recipients"]] == ["Cy (山田)", "Dee"]


def test_mailmans_name_for_gb2312(mailscribe):
    record = journal(mailscribe, b"Subject: =?eucgb2312_cn?q?=BB=E1=D2=E9?=", "bob@example.com")
    assert parse(record)["Subject"] == "会议"


@pytest.mark.parametrize("header, kind", [
    (b"To: cy@example.com", "Bcc"), (b"To: undisclosed-recipients:;", "Bcc"), (b"Subject: no To", "Bcc"),
    (b'To: "\x1b$B;3ED" <bob@example.com>', "Recipient"), (b"Cc: Bob Roe", "Recipient"), (b"To: bob", "Recipient"),
    (b"Resent-To: bob@example.com\nTo: cy@example.com", "Recipient"), (b"Resent-From: cy@example.com", "Recipient"),
])
def test_bcc_only_if_to_and_cc_could_be_read(mailscribe, header, kind):
    record = journal(mailscribe, header, "bob@example.com")
    assert recipient_lines(record) == [f"{kind}: bob@example.com"]
    assert any(row["type"] == "bcc" for row in in_msg(mailscribe, record)["recipients"]) == (kind == "Bcc")


@pytest.mark.parametrize("person", ["CORP\\ann.lee", "ann.lee", "desk@example.com", "bob@example.com"])
def test_version_2_is_read(mailscribe, person):
    (found,) = json.loads(mailscribe("search", "--json", "--person", person, SAMPLE).stdout)
    assert (found["login"], found["sender_names"], found["recipient_names"]) == (
        "CORP\\ann.lee", ["ann.lee@example.com", "desk@example.com"], ["bob@example.com"])
    assert mailscribe("search", SAMPLE).stdout.endswith(
        b"\tlogin=CORP\\ann.lee sender=ann.lee@example.com,desk@example.com via=bob@example.com\n")


def test_search_shows_nothing_that_a_relay_can_change_or_add(mailscribe, tmp_path):
    record = journal(mailscribe, b"To: bob@example.com\nCc: cy@example.com\nSubject: Lunch", "bob@example.com")
    (tmp_path / "record").write_bytes(record)
    before = mailscribe("search", "--json", tmp_path / "record").stdout
    headers, body = record.split(b"\r\n\r\n", 1)
    added = b"".join(b"X-Mailscribe-%s: eve@example.com\r\n" % name for name in (b"Login", b"Sender-Names", b"Recipient-Names"))
    (tmp_path / "record").write_bytes(added + headers.replace(b"example.com", b"example.net") + b"\r\n\r\n" + body)
    assert mailscribe("search", "--json", tmp_path / "record").stdout == before
    assert mailscribe("search", "--person", "eve; example.net", tmp_path / "record").stdout == b""
