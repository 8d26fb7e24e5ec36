"""Modes, exemptions, signatures, limits and real mail, through Postfix."""

import base64
import email
import re

import dkim
import pytest
from harness import run
from milter import MAILDIR_RULE
from daemon_fixtures import *  # noqa: F403
from rig import (
    attachments,
    crlf,
    fields_and_body,
    is_converted,
    plain,
    running_site,
    unique,
    without_received,
)

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def site():
    # So that Postfix itself changes nothing in real mail.
    main = (
        "local_header_rewrite_clients =\nmessage_drop_headers =\nsmtp_line_length_limit = 0\n"
        "disable_mime_output_conversion = yes\nsmtp_connection_cache_on_demand = no\n"
    )
    with running_site("postfix-unix", main=main) as running:
        yield running


def use(site, settings):
    site.daemon.reload(settings + MAILDIR_RULE)


@pytest.mark.parametrize(
    "settings, logged",
    [
        ("[tnef]\nmode = off", "tnef=skipped reason="),
        ("[tnef]\nexempt_senders = alice@example.com", "tnef=skipped reason="),
        ("[tnef]\nexempt_recipients = bob@example.com", "tnef=skipped reason="),
        ("[tnef]\nmax_size = 2K", "tnef=too_large"),
        ("max_message_size = 2K", 'tnef=limit reason="the message is larger than max_message_size'),
    ],
)
def test_mail_that_is_not_converted_is_still_journaled(
    site, winmail, tag, mailscribe, settings, logged
):
    use(site, settings)
    assert site.relay(winmail, tag) == winmail
    assert logged in site.daemon.last_line()
    assert mailscribe("original", input=site.daemon.record(tag)).stdout == winmail


def test_an_exemption_leaves_other_people_alone(site, winmail, tag):
    use(site, "[tnef]\nexempt_senders = carol@example.com\nexempt_recipients = dave@example.com")
    assert is_converted(site.relay(winmail, tag))


def test_mode_add_keeps_winmail_and_converts_once(site, winmail, tag):
    use(site, "[tnef]\nmode = add")
    once = site.relay(winmail, tag)
    assert sorted(attachments(once)) == ["Grüße.txt", "report.pdf", "winmail.dat"]
    assert attachments(once)["winmail.dat"] == attachments(winmail)["winmail.dat"]
    site.mta.send(once)
    assert without_received(site.sink.wait(2, tag.encode())[1].data) == once


def test_conversion_needs_no_journal_rule(site, winmail, tag):
    site.daemon.reload("")
    assert is_converted(site.relay(winmail, tag))
    assert " journal=- " in site.daemon.last_line()
    assert not list(site.daemon.state.glob("spool/drafts/*"))


@pytest.fixture(scope="module")
def signer():
    """A function that signs mail, and one that verifies it."""
    key = run("openssl", "genrsa", "-traditional", "1024").stdout
    public = run("openssl", "rsa", "-pubout", "-outform", "DER", input=key).stdout
    record = b"v=DKIM1; k=rsa; p=" + base64.b64encode(public)
    strict = (b"simple", b"simple")
    return (
        lambda mail: dkim.sign(mail, b"one", b"example.org", key, canonicalize=strict) + mail,
        lambda mail: dkim.verify(mail, dnsfunc=lambda name, timeout=0: record),
    )


@pytest.mark.parametrize(
    "setting, recipient, converted",
    [
        ("local", "bob@example.com", True),
        ("local", "bob@example.net", False),
        ("always", "bob@example.net", True),
        ("never", "bob@example.com", False),
    ],
)
def test_dkim_still_verifies_in_the_record(
    site, winmail, tag, mailscribe, signer, setting, recipient, converted
):
    sign, verify = signer
    (site.folder / "aliases").touch()
    use(site, f"[expansion]\naliases = {site.folder}/aliases\n[tnef]\ndkim_signed = {setting}")
    delivered = site.relay(sign(winmail), tag, "alice@example.org", [recipient])
    assert is_converted(delivered) == converted
    assert verify(delivered) != converted
    assert ("tnef=converted" if converted else "tnef=signed") in site.daemon.last_line()
    assert verify(mailscribe("original", input=site.daemon.record(tag)).stdout)


def test_a_record_that_comes_back_through_the_mta_is_left_alone(site, winmail, tag):
    site.daemon.reload(
        f"[journal archive]\ndeliver = smtp://127.0.0.1:{site.mta.port}\n"
        "address = journal@archive.example.com\nformat = rfc822\n"
    )
    site.mta.send(winmail)
    (record,) = [d for d in site.sink.wait(2, tag.encode()) if d.recipients != ["bob@example.com"]]
    assert winmail in record.data
    assert re.search("tnef=skipped .* journal=- ", site.daemon.last_line())


def test_text_stays_text_in_the_log(site, tag):
    use(site, "log_subjects = yes")
    subject = b'Subject: a" status=deferred \x1b[2J\xff\r\n\tfolded\r\n'
    site.relay(plain(tag, subject), tag, '"x> tnef=forged"@example.com')
    line = site.daemon.last_line()
    assert r"from=<\x22x\x3e\x20tnef=forged\x22@example.com> " in line
    assert re.search(r' subject="a\\x22 status=deferred [ -~]+ folded"$', line)


def test_real_mail_comes_out_as_from_the_file_tool(site, corpus, mailscribe, monkeypatch):
    monkeypatch.setattr("aiosmtpd.smtp.SMTP.line_length_limit", 1 << 20)
    use(site, "[tnef]\ndkim_signed = always")
    sent = {}
    for path in sorted((corpus / "tnef-eml").iterdir()):
        tag = unique()
        # SMTP cannot carry an mbox From line, a BOM or bare carriage returns.
        text = re.sub(rb"\A(\xef\xbb\xbf)?(From .*\n)?", b"", path.read_bytes())
        mail = crlf(f"X-Tag: {tag}\n".encode() + re.sub(rb"\r(?!\n)", b" ", text).rstrip() + b"\n")
        site.mta.send(mail)
        sent[tag] = path.name, mail
    converted = 0
    for tag, (name, mail) in sent.items():
        expected = mailscribe("convert", input=mail).stdout
        assert fields_and_body(site.delivered(tag)) == fields_and_body(expected), name
        converted += "X-Mailscribe-TNEF" in email.message_from_bytes(expected)
    assert converted > len(sent) / 2
