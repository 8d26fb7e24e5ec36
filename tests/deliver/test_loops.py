"""Records that come back through the MTA that the daemon serves, and mail that poses as one."""

import pytest
from archive import ADDRESS, letter, rule, status, wait_empty
from harness import LOOPBACK, parse
from milter import MAILDIR_RULE
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


def test_own_record_is_neither_journaled_nor_converted(start, postfix, mailbox, sample, mailscribe):
    mail = sample("--crlf", "--message-id", "<loop@example.com>")
    # The first entry fills this spool, which must not keep its record from getting out.
    settings = rule(f"smtp://{LOOPBACK}:{postfix.port}", format="rfc822")
    milter = start(settings + "[spool]\nmax_size = 1K\n")
    postfix.send(mail)
    arrived = {one.recipients[0]: one.data for one in mailbox.wait(2, b"<loop@example.com>")}
    wait_empty(milter)
    assert "X-Mailscribe-TNEF" in parse(arrived["bob@example.com"])
    assert b"X-Mailscribe-TNEF" not in arrived[ADDRESS]
    assert b"winmail.dat" in mailscribe("original", input=arrived[ADDRESS]).stdout
    messages = status(milter)["messages"]
    assert (messages["accepted"], messages["journaled"]) == (2, 1)


def test_no_forgery_escapes_the_journal(start, postfix):
    milter = start(MAILDIR_RULE)
    postfix.send(letter())
    (record,) = milter.wait_records()
    token = parse(record)["X-Mailscribe-Token"]
    wrong = token[:-1] + ("0" if token[-1] != "0" else "1")
    forgeries = [
        ("", [ADDRESS]),
        (f"X-Mailscribe-Token: {wrong}\r\n", [ADDRESS]),
        (f"X-Mailscribe-Token: {token}\r\n", ["mallory@example.org"]),
        (f"X-Mailscribe-Token: {token}\r\n", [ADDRESS, "mallory@example.org"]),
    ]
    for number, (header, recipients) in enumerate(forgeries):
        postfix.send(letter(number, headers=header + "X-MS-Journal-Report:\r\n"), "", recipients)
    postfix.send(record, "", ["mallory@example.org"])
    assert status(milter)["messages"]["journaled"] == len(forgeries) + 2
    milter.wait_records(len(forgeries) + 2)


def test_bounce_of_a_record_is_journaled_and_cannot_bounce_again(start, postfix, archive):
    first = rule(archive.url, "a", envelope_sender="a@example.com")
    start(first + rule(archive.url, "b", "other@example.net", envelope_sender="b@example.com"))
    for count, (sender, recipient, expected) in enumerate([
        ("", "A@example.com", ["<>", "<>"]),
        ("", "bob@example.com", ["a@example.com", "b@example.com"]),
        ("mallory@example.org", "a@example.com", ["a@example.com", "b@example.com"]),
    ]):
        postfix.send(letter(count), sender, [recipient])
        archive.wait(2 * count + 2)
        assert sorted(archive.senders[2 * count :]) == expected
