"""The main job and the ways of SMTP, through both real MTAs on both kinds of socket."""

import base64
import io
import os
import random
import re
import smtplib
import subprocess
from types import SimpleNamespace

import olefile
import msgfile
import pytest
from harness import parse, wait_for
from daemon_fixtures import *  # noqa: F403
from rig import (
    NOTE,
    attachments,
    envelope_lines,
    is_converted,
    plain,
    running_site,
    tagged,
    unique,
)

pytestmark = pytest.mark.root


@pytest.fixture(
    scope="module", params=["postfix-unix", "postfix-inet", "sendmail-unix", "sendmail-inet"]
)
def site(request):
    with running_site(request.param) as running:
        yield running


def original(mailscribe, site, tag):
    return mailscribe("original", input=site.daemon.record(tag)).stdout


def msg_of(record):
    (data,) = [data for name, data in attachments(record).items() if name.endswith(".msg")]
    return data


def streams(msg, name):
    """The streams of that name in a .msg, at any depth."""
    with olefile.OleFileIO(io.BytesIO(msg)) as ole:
        paths = [path for path in ole.listdir() if path[-1] == f"__substg1.0_{name}"]
        return [ole.openstream(path).read() for path in paths]


def texts(msg, name):
    return [data.decode("utf-16-le") for data in streams(msg, name + "001F")]


def test_mail_that_needs_too_many_header_changes_passes_as_it_came(site, winmail, tag):
    # Sendmail takes only 32 KB of headers.
    mail = b"X-Mailscribe-TNEF: x\r\n" * (10500 if site.is_postfix else 1000) + winmail
    assert site.relay(mail, tag) == mail
    assert 'tnef=limit reason="more than 100 headers would have to change' in site.daemon.last_line()
    site.daemon.record(tag)


def test_winmail_is_converted_and_journaled(site, winmail, tag, mailscribe):
    recipients = ["bob@example.com", "hidden@example.com"]
    delivered = site.relay(winmail, tag, "alice@example.com", recipients)

    report = b"%PDF-1.4\n" + bytes(n % 256 for n in range(9, 3000))
    assert attachments(delivered) == {"report.pdf": report, "Grüße.txt": NOTE}
    assert "<b>Hello Bob" in parse(delivered).get_body(["html"]).get_content()
    assert len(parse(delivered).get_all("X-Mailscribe-TNEF")) == 1
    for trace in (b"winmail.dat", b"ms-tnef", b"hidden"):
        assert trace not in site.sink.wait(1, tag.encode())[0].data

    record = site.daemon.record(tag)
    expected = {"Sender: alice@example.com", "To: bob@example.com", "Bcc: hidden@example.com"}
    assert expected <= set(envelope_lines(record))
    msg = msg_of(record)
    assert texts(msg, "0037") == ["Quarterly report"]
    assert "alice@example.com" in texts(msg, "0C1F")
    assert "bob@example.com" in texts(msg, "3003")
    assert "the quarterly report" in texts(msg, "1000")[0]
    assert b"<b>Hello Bob" in streams(msg, "10130102")[0]
    assert {"report.pdf", "Grüße.txt"} <= set(texts(msg, "3707"))
    assert {report, NOTE} <= set(streams(msg, "37010102"))
    assert original(mailscribe, site, tag) == winmail


def test_the_msg_passes_the_independent_checker(site, winmail, tag):
    site.mta.send(winmail)
    msgfile.check(msg_of(site.daemon.record(tag)), received=True)


def test_the_log_line_has_the_queue_id_and_no_subject(site, winmail, tag):
    with site.mta.connect() as client:
        client.ehlo()
        client.mail("alice@example.com")
        client.rcpt("bob@example.com")
        answer = client.data(winmail)[1].decode()
    found = re.fullmatch(
        r"\S+ (\w+): status=accepted from=<alice@example.com> nrcpt=1 size=(\d+)"
        r" tnef=converted attachments=2 journal=archive entry=\S+ delay=[\d.]+",
        site.daemon.last_line(),
    )
    assert found[1] in answer.split()
    assert int(found[2]) == len(winmail)
    site.daemon.record(tag)
    assert "Quarterly" not in site.daemon.log()


def test_other_mail_is_untouched_and_journaled_exactly(site, tag, mailscribe):
    headers = (
        b"X-Tight:no space\r\nX-Wide:   three  \r\nX-Tab:\ttab\r\n"
        b"X-Fold: one\r\n\ttwo\r\n  three\r\nX-Twice: 1\r\nx-twice: 2\r\nSubject: caf\xc3\xa9\r\n"
    )
    body = b".\r\n..dots\r\nFrom here\r\n\xff\xfe trailing \r\n" + b"a long body\r\n" * 12000
    mail = plain(tag, headers, body)
    assert site.relay(mail, tag) == mail
    assert "tnef=none" in site.daemon.last_line()
    assert original(mailscribe, site, tag) == mail


def test_an_unreadable_winmail_passes_as_it_came(site, winmail, tag, mailscribe):
    rubbish = base64.b64encode(b"\x78\x9f\x3e\x22\x01\x00" + b"\xff" * 40)
    mail = re.sub(rb"eJ8\+I[\w+/=\r\n]+", rubbish + b"\r\n\r\n", winmail)
    assert site.relay(mail, tag) == mail
    assert re.search(r'warning: .* tnef=unreadable reason="[^"]{10,}"', site.daemon.last_line())
    assert original(mailscribe, site, tag) == mail


def test_one_connection_carries_many_messages_and_resets(site, winmail_sample):
    first, second, third = unique(), unique(), unique()
    with site.mta.connect() as client:
        client.sendmail("alice@example.com", ["one@example.com"], tagged(winmail_sample, first))
        for abandon in (client.rset, client.ehlo):
            client.mail("mallory@example.com")
            client.rcpt("nobody@example.com")
            abandon()
        client.sendmail("carol@example.com", ["two@example.com"], plain(second))
        client.sendmail("alice@example.com", ["three@example.com"], tagged(winmail_sample, third))
    assert is_converted(site.delivered(first)) and is_converted(site.delivered(third))
    assert site.delivered(second) == plain(second)
    lines = envelope_lines(site.daemon.record(second))
    assert "Sender: carol@example.com" in lines
    assert [line for line in lines if line.startswith(("To:", "Bcc:"))] == ["Bcc: two@example.com"]


def test_a_dropped_client_leaves_nothing_behind(site, tag):
    client = site.mta.connect()
    client.ehlo()
    client.mail("alice@example.com")
    client.rcpt("bob@example.com")
    assert client.docmd("DATA")[0] == 354
    client.send(plain(tag, body=b"never finished\r\n" * 10000))
    client.close()
    after = unique()
    site.relay(plain(after), after)
    site.daemon.record(after)
    wait_for(lambda: site.daemon.status()["messages"]["in_progress"] == 0, "the abort")
    assert not site.daemon.records(tag.encode())


def test_null_sender_and_empty_body(site, tag, mailscribe):
    mail = plain(tag, body=b"")
    assert site.relay(mail, tag, "").rstrip() == mail.rstrip()
    assert " from=<> " in site.daemon.last_line()
    assert "Sender: alice@example.com" in envelope_lines(site.daemon.record(tag))
    assert original(mailscribe, site, tag) == mail


def test_duplicate_headers_are_all_replaced(site, sample, tag):
    """The whole mail is the winmail.dat, so its own Content headers must go."""
    kind = (
        b"Content-Type: application/ms-tnef\r\nX-Between: kept\r\n"
        b"Content-Transfer-Encoding: base64\r\nContent-Disposition: attachment\r\n"
    )
    headers = b"MIME-Version: 1.0\r\n" + kind + kind.lower() + kind
    delivered = site.relay(plain(tag, headers, base64.encodebytes(sample("--tnef"))), tag)
    head = parse(delivered)
    assert is_converted(delivered)
    assert [value.content_type for value in head.get_all("Content-Type")] == ["multipart/mixed"]
    assert "base64" not in head.get_all("Content-Transfer-Encoding", [])
    assert head.get_all("Content-Disposition") is None
    assert head.get_all("X-Between") == ["kept"] * 3


def test_a_large_body_is_replaced_in_many_pieces(site, sample, tag, tmp_path):
    content = random.Random(1).randbytes(300_000)
    (tmp_path / "large.bin").write_bytes(content)
    delivered = site.relay(tagged(sample("--attach", tmp_path / "large.bin"), tag), tag)
    assert attachments(delivered) == {"large.bin": content}


def test_mail_without_a_message_id_is_journaled(site, tag):
    site.mta.send(f"From: alice@example.com\nSubject: {tag}\n\nHello.\n".encode())
    message_id = parse(site.delivered(tag))["Message-ID"].strip()
    assert f"Message-Id: {message_id}" in envelope_lines(site.daemon.record(tag))


def submit_to_sendmail(mta, mail, sender, recipients):
    """Only Sendmail's SMTP server calls milters, and -bs runs it on standard input."""
    environment = os.environ | mta.env
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*mta.program(), "-bs", "-odi"], env=environment, **pipes) as server:
        with smtplib.SMTP(local_hostname="localhost") as client:
            client.sock = SimpleNamespace(sendall=server.stdin.write, close=server.stdin.close)
            client.file = server.stdout
            client.getreply()
            client.sendmail(sender, recipients, mail)


def test_local_submission(site, winmail, tag):
    sender, recipients = "alice@example.com", ["bob@example.com", "hidden@example.com"]
    if site.is_postfix:
        mail = winmail.replace(b"\r\n", b"\n")
        site.mta.tool("sendmail", "-i", "-f", sender, *recipients, input=mail)
    else:
        submit_to_sendmail(site.mta, winmail, sender, recipients)
    assert is_converted(site.delivered(tag))
    assert "Bcc: hidden@example.com" in envelope_lines(site.daemon.record(tag))


def test_a_spool_that_cannot_be_written_gives_451(site, winmail, tag):
    daemon = site.restart()
    (daemon.state / "spool/slots").rmdir()
    for mail in (winmail, plain(tag)):
        with pytest.raises(smtplib.SMTPDataError) as refusal:
            site.mta.send(mail)
        assert refusal.value.smtp_code == 451
        assert str(daemon.state).encode() not in refusal.value.smtp_error
        assert re.search(r'error: .* status=deferred .* reason="cannot write', daemon.last_line())
    status = daemon.ctl("status", check=False)
    assert status.returncode == 75 and b"the spool cannot store it" in status.stdout

    site.restart()
    assert is_converted(site.relay(winmail, tag))
