"""mailscribe inspect and journal. Scripts rely on the JSON fields that are pinned here."""

import binascii
import hashlib
import json
import os
import re

import harness
import pytest
from cli_support import PLAIN, put, too_deep

JOURNAL = ["journal", "--from", "alice@example.com"]


@pytest.fixture
def inspect(mailscribe):
    return lambda data: json.loads(mailscribe("inspect", "--json", input=data).stdout)


def test_mail_with_tnef(inspect, sample):
    top = inspect(sample())
    text, winmail = top["mime"]["parts"]
    (stream,) = winmail["tnef"]
    attachment = stream["message"]["attachments"][1]
    content = "Viele Grüße aus Köln!\r\n".encode()
    digest = {"size": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    assert [top[key] for key in ("format", "size", "journal", "warnings")] == ["mime", len(sample()), None, []]
    assert {"name": "To", "value": "Bob <bob@example.com>"} in top["mime"]["headers"]
    assert (text["type"], text["tnef"], winmail["filename"]) == ("text/plain", [], "winmail.dat")
    assert stream | {"warnings": []} == inspect(sample("--tnef"))
    assert attachment.items() >= ({"kind": "file", "name": "Grüße.txt"} | digest).items()
    assert attachment["properties"][-1]["value"] == digest | {"hex": content.hex()}
    assert stream["message"]["properties"][2] == {
        "name": "PidTagClientSubmitTime",
        "id": "0x0039",
        "set": None,
        "type": "time",
        "value": "2024-01-15T10:30:00Z",
    }


def fields_of(value):
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    for item in value if isinstance(value, list) else []:
        yield from fields_of(item)


def test_every_field_and_type_is_documented(mailscribe, inspect, sample):
    record = mailscribe(*JOURNAL, "--rcpt", "bob@example.com", input=PLAIN).stdout
    tops = [inspect(record), *(inspect(sample(f"--random={seed}")) for seed in range(1, 5))]
    manual = (harness.SOURCE / "man/mailscribe.1").read_text().split(".SH JSON")[1]
    documented = set(re.findall(r"\\fB(\w+)", manual))
    types = set(re.findall(r'"type": "([a-z0-9]+)"', json.dumps(tops)))
    assert set(fields_of(tops)) | types <= documented
    assert len(types) > 12


def test_uuencoded_and_unreadable_streams(inspect, sample):
    stream = sample("--tnef")
    lines = b"".join(binascii.b2a_uu(stream[at : at + 45]) for at in range(0, len(stream), 45))
    top = inspect(PLAIN + b"begin 600 WINMAIL.DAT\n" + lines + b"`\nend\n")
    assert top["mime"]["tnef"][0]["message"]["subject"] == "Quarterly report"
    top = inspect(b"Content-Type: application/ms-tnef\n\n" + stream[:12])
    (unreadable,) = top["mime"]["tnef"]
    assert unreadable["message"] is None and unreadable["error"] in top["warnings"]


def test_limit_is_named(mailscribe):
    result = mailscribe("inspect", input=too_deep(PLAIN), check=False)
    assert result.returncode == os.EX_DATAERR and b"mime_depth" in result.stderr


def test_text_is_safe_on_a_terminal(mailscribe, sample):
    mail = sample("--subject", "ü\x1b[2J\u202e\nforged")
    text = mailscribe("inspect", input=mail).stdout.decode()
    assert 'PidTagSubject (string): "ü\\x1b[2J\\u202e\\x0aforged"\n' in text
    assert "  Attachment (file, 3000 bytes): report.pdf\n" in text
    assert text.replace("\n", "").isprintable()
    assert mailscribe("inspect", "--json", input=mail).stdout.isascii()


def test_recipients_in_a_row_repeated_and_listed(mailscribe, inspect, tmp_path):
    mail = put(tmp_path / "1.host@example.com", PLAIN)
    row = ["--rcpt", "bob@example.com", "<c@example.com>", "--rcpt=d@example.com, e@example.com"]
    envelope = inspect(mailscribe(*JOURNAL, *row, "f@example.com", mail).stdout)["journal"]
    assert [r["address"].partition("@")[0] for r in envelope["recipients"]] == ["bob", *"cdef"]
    assert envelope["msg"]["message"]["subject"] == "Lunch"


def test_envelope_options(mailscribe, inspect):
    options = (
        "--rcpt bob@example.com --rcpt c@example.com --expanded all@example.com --label legal "
        "--rcpt d@example.com --forwarded old@example.com --login login@example.com "
        "--to journal@example.com --format rfc822 --queue-id 4Xq7 --client 192.0.2.1 --host mx.example.com"
    ).split()
    record = mailscribe(*JOURNAL, *options, "--received=2024-01-15T11:30:00+01:00", input=PLAIN).stdout
    envelope = inspect(record)["journal"]
    assert record == mailscribe(*JOURNAL, *options, "--received=1705314600", input=PLAIN).stdout
    assert all(fact in record for fact in (b"4Xq7", b"192.0.2.1", b"mx.example.com"))
    assert [envelope[key] for key in ("label", "mailbox", "msg")] == ["legal", "login@example.com", None]
    assert envelope["received"].startswith("2024-01-15T10:30:00")
    assert [list(recipient.values()) for recipient in envelope["recipients"]] == [
        ["To", "bob@example.com", None, None],
        ["Bcc", "c@example.com", "Expanded", "all@example.com"],
        ["Bcc", "d@example.com", "Forwarded", "old@example.com"],
    ]
    assert b"  Bcc: c@example.com, Expanded: all@example.com\n" in mailscribe("inspect", input=record).stdout


def test_journal_address_stands_in_for_a_missing_to(mailscribe):
    options = ["--rcpt=bob@example.com", "--to=journal@example.com"]
    record = mailscribe(*JOURNAL, *options, input=b"Subject: Hello\n\nall\n").stdout
    assert harness.parse(record)["To"] == "journal@example.com"


@pytest.mark.parametrize("form", ["msg", "rfc822", "both"])
def test_original_comes_back(mailscribe, sample, form):
    mail = sample("--crlf")
    record = mailscribe("journal", "--from=<>", "--rcpt=bob@example.com", "--format", form, input=mail)
    assert mailscribe("original", input=record.stdout).stdout == mail


def test_only_mail_is_journaled(mailscribe, sample):
    for data, words in [(b"", b"is empty"), (sample("--tnef"), b"is not mail")]:
        result = mailscribe(*JOURNAL, "--rcpt", "bob@example.com", input=data, check=False)
        assert result.returncode == os.EX_DATAERR and words in result.stderr
