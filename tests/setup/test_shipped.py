"""The default configuration and the snippets, through the real MTAs."""

import smtplib

import pytest
from archive import wait_empty
from harness import free_port, parse
from mta import Postfix, Sendmail
from shipped import default_milter, doctor, envelope_lines, milter_beside, recipient_lines, set_up, snippet

pytestmark = pytest.mark.root

UNDELIVERABLE = "transport_maps = inline:{gone@example.com=error:gone}\n"


def letter(subject, to="bob@example.com"):
    return f"From: alice@example.com\nTo: {to}\nSubject: {subject}\n\nText\n".encode()


def submit_undeliverable(postfix):
    postfix.tool("sendmail", "-f", "alice@example.com", "gone@example.com", input=letter("local"))


def check_converted_and_journaled(mta, milter, sink, sample):
    mta.send(sample("--subject", "by-smtp"))
    types = [part.get_content_type() for part in parse(sink.wait(1, b"by-smtp")[0].data).walk()]
    assert "text/html" in types and "application/ms-tnef" not in types
    assert "Subject: by-smtp" in envelope_lines(milter.wait_records(1, b"by-smtp")[0])


def check_mail_waits(mta):
    with pytest.raises(smtplib.SMTPResponseException) as refusal:
        mta.send(letter("waits"))
    assert refusal.value.smtp_code // 100 == 4


@pytest.mark.parametrize("chroot", [True, False])
def test_postfix(folder, sink, sample, chroot):
    main = UNDELIVERABLE + snippet("postfix/main.cf")
    postfix = Postfix(folder / "postfix", None, sink.port, main, chroot=chroot)
    milter = milter_beside(postfix)
    set_up(milter, postfix, "--apply")  # for bounces
    with postfix:
        with milter:
            check_converted_and_journaled(postfix, milter, sink, sample)
            submit_undeliverable(postfix)
            records = {parse(record)["Subject"]: record for record in milter.wait_records(3)}
            assert recipient_lines(records["local"]) == ["Recipient: gone@example.com"]
            bounce = records["Undelivered Mail Returned to Sender"]
            assert recipient_lines(bounce) == ["To: alice@example.com"]
            status, said = doctor(milter, postfix)
            assert (status, said.splitlines()[-1]) == (0, "0 problems, 0 warnings."), said
        check_mail_waits(postfix)


def test_sendmail(folder, sink, sample):
    (folder / "run").mkdir(mode=0o755)
    settings = snippet("sendmail/mailscribe.m4").replace("/run/mailscribe", str(folder / "run"))
    with Sendmail(folder / "sendmail", None, sink.port, settings) as sendmail:
        with default_milter(folder, folder / "run") as milter:
            check_converted_and_journaled(sendmail, milter, sink, sample)
        check_mail_waits(sendmail)


def second_hop(folder, sink, virtual):
    port = str(free_port())
    main = snippet("second-hop/main.cf").replace("10027", port)
    master = snippet("second-hop/master.cf").replace("10027", port)
    (folder / "virtual").write_text(virtual)
    tables = f"virtual_alias_maps = texthash:{folder}/virtual\n"
    tables += UNDELIVERABLE
    return Postfix(folder / "postfix", None, sink.port, tables + main, master)


def test_second_hop(folder, sink):
    members = [f"m{number}@example.com" for number in range(120)]
    virtual = f"list@example.com {' '.join(members)}\nold@example.com new@example.net\n"
    virtual += "journal@example.com box@archive.example.com\n"
    postfix = second_hop(folder, sink, virtual)
    # This rule's records come back through Postfix, which also rewrites their recipient.
    back = f"[journal back]\ndeliver = smtp://127.0.0.1:{postfix.port}\n"
    back += "address = journal@example.com\n"
    milter = milter_beside(postfix, back + snippet("second-hop/mailscribe.conf"))
    set_up(milter, postfix, "--apply")  # for bounces
    with postfix, milter:
        recipients = ["list@example.com", "old@example.com"]
        postfix.send(letter("hop", "list@example.com"), recipients=recipients)
        assert sorted(recipient_lines(milter.wait_records(1, b"Subject: hop")[0])) == sorted(
            [f"To: {member}, Expanded: list@example.com" for member in members]
            + ["Recipient: new@example.net, Forwarded: old@example.com"]
        )
        with postfix.connect() as client, pytest.raises(smtplib.SMTPRecipientsRefused):
            client.sendmail("", "list@example.com", "", rcpt_options=["ORCPT=rfc822;false"])
        submit_undeliverable(postfix)
        returned = sink.wait(3, b"X-MS-Journal-Report:")
        assert {delivery.recipients[0] for delivery in returned} == {"box@archive.example.com"}
        wait_empty(milter)
        subjects = sorted(parse(record)["Subject"] for record in milter.records())
        assert subjects == ["Undelivered Mail Returned to Sender", "hop", "local"]
        status, said = doctor(milter, postfix)
        assert (status, said.splitlines()[-1]) == (0, "0 problems, 0 warnings."), said
