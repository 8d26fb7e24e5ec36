"""Delivery by SMTP: real Postfix in front of the daemon, and aiosmtpd as the archive."""

import re
import shutil
import socket
import time
from pathlib import Path

import pytest
from aiosmtpd.smtp import AuthResult
from archive import ADDRESS, DROP, HANG, Archive, certify, entries, letter, queue, rule, status
from archive import refusing, wait_empty, wait_row
from harness import LOOPBACK, PATIENCE, free_port, parse, run, wait_for
from mta import Postfix
from sink import Sink
from spool_fixtures import *  # noqa: F403
from unpack import library_path, unpack

pytestmark = pytest.mark.root

PASSWORD = "p@ss word:%41"


@pytest.mark.parametrize("pipelining", [True, False])
def test_record_arrives_unchanged(start, postfix, mailscribe, pipelining):
    mail = letter(body=".\r\n..\r\n.Grüße\r\n".encode())
    with Archive(pipelining, data_size_limit=1000000) as archive:
        # Nothing listens at the proxy, so a record that went by it would not arrive.
        proxy = f"socks5://{LOOPBACK}:{free_port()}"
        settings = rule(archive.url, format="rfc822", envelope_sender="reports@example.com")
        milter = start(settings, env={"all_proxy": proxy, "smtp_proxy": proxy, "no_proxy": ""})
        postfix.send(mail)
        (record,) = archive.wait()
        wait_empty(milter)
    assert (record.sender, record.recipients) == ("reports@example.com", [ADDRESS])
    assert archive.offers[0].options == [f"SIZE={len(record.data)}", "BODY=8BITMIME"]
    assert mailscribe("original", input=record.data).stdout == mail
    queue_id, entry = re.search(r"(\w+): status=accepted .* entry=(\w+)", milter.log()).groups()
    line = f"{queue_id}: entry={entry} rule=archive destination={archive.url} to=<{ADDRESS}> "
    assert re.search(re.escape(line) + r"attempt=1 .*status=delivered \(250 Kept\)", milter.log())
    assert "Letter" not in milter.log()


def test_an_address_that_is_not_ascii_goes_with_smtputf8(start, postfix):
    address = "prüfer@archive.example.com"
    with Archive(enable_SMTPUTF8=True) as archive:
        start(rule(archive.url, address=address))
        postfix.send(letter())
        (record,) = archive.wait()
    assert record.recipients == [address] and "SMTPUTF8" in archive.offers[0].options


def test_without_smtputf8_a_domain_goes_in_punycode_and_a_local_part_waits(start, postfix):
    with Archive(enable_SMTPUTF8=False) as archive:
        milter = start(rule(archive.url, address="prüfer@bücher.example"))
        postfix.send(letter())
        assert "SMTPUTF8" in wait_row(milter)["error"] and not archive.senders
        milter.configure(rule(archive.url, address="journal@bücher.example", envelope_sender="scribe@köln.example"))
        milter.ctl("reload")
        (record,) = archive.wait()
    assert (record.sender, record.recipients) == ("scribe@xn--kln-sna.example", ["journal@xn--bcher-kva.example"])


def test_a_short_host_name_passes_a_strict_postfix(start, postfix, folder):
    strict = "smtpd_helo_required = yes\nsmtpd_helo_restrictions = reject_invalid_helo_hostname, reject_non_fqdn_helo_hostname"
    with Sink() as sink, Postfix(folder / "strict", None, sink.port, strict) as relay:
        milter = start("hostname = node\n" + rule(f"smtp://{LOOPBACK}:{relay.port}", manifests="yes"))
        postfix.send(letter())
        wait_empty(milter)
        milter.ctl("seal")
        delivered = sink.wait(3)
        assert b"takes mail for" in milter.ctl("doctor", "--no-postfix", check=False).stdout
    assert all(mail.data.startswith(b"Received: from node.example.com ") for mail in delivered)
    record = next(parse(mail.data) for mail in delivered if b"Letter one" in mail.data)
    assert record["Sender"] == "mailscribe@node.example.com" and record["Message-ID"].endswith("@node.example.com>")
    assert milter.ctl("key").stdout.startswith(b"node/")


def test_server_that_knows_only_helo(start, postfix):
    class Old(Archive):
        async def handle_HELO(self, server, session, envelope, name):
            session.host_name = name
            return "250 Hello"

    with Old() as archive:
        archive.replies["EHLO"] = "500 What?"
        start(rule(archive.url))
        postfix.send(letter())
        archive.wait()
    assert archive.offers[0].options == []


def test_connection_is_reused_and_replaced(start, postfix, archive):
    milter = start(rule(archive.url, connections=1))
    for number, farewell in enumerate([None, None, b"421 Idle too long\r\n", None, b""]):
        if farewell is not None:
            archive.hang_up(farewell)
        postfix.send(letter(number))
        wait_empty(milter)
    peers = [offer.peer for offer in archive.offers]
    assert peers[0] == peers[1] != peers[2] == peers[3] != peers[4]
    assert archive.senders == ["<>"] * 5
    assert "BODY=8BITMIME" not in archive.offers[0].options
    assert "deferred" not in milter.log()


def test_connections_are_parallel_up_to_the_setting(start, postfix, archive):
    archive.replies["DATA"] = HANG
    milter = start(rule(archive.url, connections=3))
    for number in range(7):
        postfix.send(letter(number))
    wait_for(lambda: len(archive.offers) >= 3, "three connections at once")
    archive.replies.clear()
    wait_empty(milter)
    assert len(archive.deliveries) == 7
    assert len({offer.peer for offer in archive.offers}) == 3


def test_every_passing_failure_keeps_the_record(start, postfix, archive):
    failures = [
        ("MAIL", "451 Busy", "451 Busy, at MAIL FROM"),
        ("MAIL", "421 Closing", "421 Closing"),
        ("MAIL", "530 Log in first", "530 Log in first"),
        ("MAIL", "Nonsense", "not SMTP"),
        ("MAIL", "451-Endless\r\n" * 2000 + "451 End", "too long"),
        ("RCPT", "450-Grey\r\n450 listed \x1b[2J", "450 Grey listed"),
        ("RCPT", DROP, "at RCPT TO"),
        ("DATA", "452 Full", "452 Full, at the end of the data"),
        ("DATA", "354 Go on", "354 Go on"),
        ("DATA", DROP, "at the end of the data"),
    ]
    milter = start(rule(archive.url))
    for number, (step, reply, error) in enumerate(failures, 1):
        archive.replies = {step: reply}
        postfix.send(letter()) if number == 1 else milter.ctl("flush")
        assert error in wait_row(milter, attempts=number)["error"]
        assert b"\x1b" not in milter.ctl("queue").stdout + milter.log().encode()
    archive.replies.clear()
    milter.ctl("flush")
    wait_empty(milter)
    assert [offer.data for offer in archive.offers] == [archive.deliveries[0].data] * 4


def test_silent_server_times_out_and_is_retried_unasked(start, postfix, archive):
    archive.replies["RCPT"] = HANG
    milter = start(rule(archive.url, timeout="1s"), retry="1s")
    postfix.send(letter())
    wait_for(lambda: "silent for 1 s" in milter.log(), "the time-out")
    archive.replies.clear()
    wait_empty(milter)


def test_reply_to_the_final_dot_may_take_longer_than_the_timeout(start, postfix, archive):
    archive.replies["DATA"] = HANG
    milter = start(rule(archive.url, timeout="1s"), retry="1s")
    postfix.send(letter())
    wait_for(lambda: archive.offers, "the record")
    time.sleep(2.5)
    archive.replies.clear()
    wait_empty(milter)
    assert len(archive.offers) == 1 and "deferred" not in milter.log()


@pytest.mark.parametrize("hangs_up", [True, False])
def test_refusal_in_the_middle_of_the_data_is_read(start, postfix, hangs_up):
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        milter = start(rule(f"smtp://{LOOPBACK}:{server.getsockname()[1]}", format="both", timeout="1h"))
        postfix.send(letter(body=b"%078d\r\n" % 0 * 80000))
        with server.accept()[0] as client, client.makefile("rb") as commands:
            for reply in (b"220 Ready", b"250 Hello", b"250 OK", b"250 OK", b"354 Go on"):
                client.sendall(reply + b"\r\n")
                commands.readline()
            client.sendall(b"554 5.7.1 Seen enough\r\n")
            if hangs_up:
                commands.close()
                client.close()
            assert wait_row(milter)["error"] == "554 5.7.1 Seen enough, in the middle of the data"


def test_refusal_of_our_settings_pauses_until_it_is_mended(start, postfix, archive):
    refusals = [
        ("EHLO", "504 5.5.2 Need a fully-qualified name"),
        ("MAIL", "553 5.7.1 Sender rejected"),
        ("RCPT", "504 5.5.2 Helo command rejected"),
        ("RCPT", "554 5.7.1 Relay access denied"),
        ("RCPT", "550 5.1.1 No such user"),
        ("RCPT", "552 Mailbox full"),
    ]
    milter = start(rule(archive.url, connections=1))
    for number, (step, reply) in enumerate(refusals):
        archive.hang_up()
        archive.replies = {step: reply}
        postfix.send(letter(1))
        postfix.send(letter(2))
        wait_for(lambda: reply in " ".join(status(milter)["problems"]), reply)
        assert milter.ctl("status", check=False).returncode == 75
        assert re.search(rb"destination_misconfigured{.*} 1", milter.ctl("metrics").stdout)
        assert [row["state"] for row in queue(milter)] == ["waiting"] * 2
        assert milter.log().count("status=deferred") == number + 1
        archive.replies.clear()
        milter.ctl("flush")
        wait_empty(milter)
    assert len(archive.deliveries) == 2 * len(refusals) and not status(milter)["problems"]


@pytest.mark.parametrize("limit", ["SIZE", "552"])
def test_record_that_is_too_large_goes_without_its_msg(start, postfix, mailscribe, limit):
    mail = letter(body=b"%078d\r\n" % 0 * 300)
    with Archive(data_size_limit=40000 if limit == "SIZE" else 0) as archive:
        archive.replies["DATA"] = lambda envelope: "552 Too large" if len(envelope.content) > 40000 else "451 Later"
        milter = start(rule(archive.url, format="both"))
        postfix.send(mail)
        assert "451 Later" in wait_row(milter)["error"]
        milter.stop()
        archive.replies.clear()
        milter.start()
        wait_empty(milter)
    *refused, deferred, delivered = (offer.data for offer in archive.offers)
    assert len(refused) == (limit == "552") and deferred == delivered
    assert "larger than the archive takes" in parse(delivered)["X-Mailscribe-Fallback"]
    assert mailscribe("original", input=delivered).stdout == mail


@pytest.mark.parametrize("step, reply", [("DATA", "552 5.7.0 Content"), ("RCPT", "552 Mailbox full")])
def test_not_every_552_is_about_size(start, postfix, archive, step, reply):
    archive.replies[step] = reply
    milter = start(rule(archive.url, format="both"))
    postfix.send(letter())
    wait_row(milter)
    assert len(archive.senders) == 1 and "message/rfc822" not in milter.log()


def test_refused_record_is_kept_until_requeued(start, postfix, archive, mailbox):
    archive.replies["DATA"] = refusing("550 5.7.1 Go away", b"<refused@")
    milter = start(rule(archive.url))
    postfix.send(letter("refused"))
    wait_row(milter)
    postfix.send(letter())
    row = wait_row(milter, "failed")
    assert row["error"].startswith("550 5.7.1 Go away")
    archive.replies.clear()
    milter.stop()
    milter.start().ctl("flush")
    wait_for(lambda: status(milter)["spool"]["failed"] == 1, "the failure to be counted")
    assert len(archive.senders) == 3 and "refused for good" in status(milter)["problems"][0]

    assert milter.ctl("requeue", row["id"]).stdout == b"Requeued 1 failed record.\n"
    wait_empty(milter)
    assert len(archive.deliveries) == 2
    wait_for(lambda: status(milter)["spool"]["failed"] == 0, "the count to fall")
    assert [mail.recipients for mail in mailbox.wait(1, b"<refused@")] == [["bob@example.com"]]


def test_refused_record_goes_to_the_alternate(start, postfix, archive):
    archive.replies["DATA"] = "552 Too large"
    milter = start(rule(archive.url, alternate="maildir:{folder}/journal"))
    postfix.send(letter())
    wait_empty(milter)
    assert milter.records() == [archive.offers[0].data]


def test_alternate_that_refuses_too(start, postfix, archive):
    archive.replies["DATA"] = lambda envelope: f"550 Not for {envelope.rcpt_tos[0]}"
    milter = start(rule(archive.url, alternate_address="spare@archive.example.com"))
    postfix.send(letter())
    row = wait_row(milter, attempts=2)
    assert row["alternate"] and "Not for spare@" in row["error"]
    archive.replies.clear()
    milter.ctl("flush")
    assert archive.wait()[0].recipients == ["spare@archive.example.com"]
    assert len({parse(offer.data)["Message-ID"] for offer in archive.offers}) == 1


def test_dead_destinations_delay_no_other_and_no_stop(start, postfix, archive):
    archive.replies["DATA"] = HANG
    with socket.create_server((LOOPBACK, 0)) as mute:
        refusing = f"smtp://{LOOPBACK}:{free_port()}"
        milter = start(
            rule(refusing, "refusing", connections=2)
            + rule(f"smtp://{LOOPBACK}:{mute.getsockname()[1]}", "mute", timeout="1h")
            + rule(archive.url, "hanging", timeout="1h")
            + rule("maildir:{folder}/journal")
        )
        for number in range(12):
            postfix.send(letter(number))
        milter.wait_records(12)
        wait_row(milter)
        milter.stop()
    assert milter.log().count("rule=refusing") <= 2
    rows = queue(milter)
    assert len(rows) == 36 and {row["state"] for row in rows} == {"waiting"}
    assert all("connect" in row["error"] for row in rows if row["rule"] == "refusing")


def test_one_stubborn_record_holds_up_no_other(start, postfix, archive):
    archive.replies["DATA"] = lambda envelope: DROP if b"<bad@" in envelope.content else None
    milter = start(rule(archive.url, connections=1))
    for tag in ("bad", 1, 2):
        postfix.send(letter(tag))
    archive.wait(2)
    wait_for(lambda: len(entries(milter)) == 1, "the others to leave the spool")


@pytest.fixture
def login(folder):
    """The keys of a rule that trusts ca.pem and logs in."""
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "password").chmod(0o600)
    return {
        "ca_file": folder / "ca.pem",
        "username": "scribe@example.com",
        "password_file": folder / "password",
    }


class Guard:
    """An authenticator for aiosmtpd."""

    def __init__(self, password=PASSWORD):
        self.password = password
        self.logins = []

    def __call__(self, server, session, envelope, mechanism, data):
        self.logins.append((data.login.decode(), data.password.decode()))
        return AuthResult(success=data.password.decode() == self.password, handled=False)


@pytest.mark.parametrize("scheme, option", [("smtp", "tls_context"), ("smtps", "ssl_context")])
def test_tls_and_login(start, postfix, folder, login, scheme, option):
    guard = Guard()
    options = {option: certify(folder / "ca.pem"), "authenticator": guard}
    large = letter("large", b"0123456789abcdef" * 4 + (b"x" * 70 + b"\r\n") * 15000)
    with Archive(auth_require_tls=False, **options) as archive:
        milter = start(rule(f"{scheme}://{LOOPBACK}:{archive.port}", connections=1, **login))
        postfix.send(large)
        postfix.send(letter())
        wait_empty(milter)
    assert [offer.secure for offer in archive.offers] == [True, True]
    assert guard.logins == [("scribe@example.com", PASSWORD)]


@pytest.mark.parametrize("excluded", [[], ["PLAIN"]])
def test_login_passes_over_mechanisms_that_cannot_work(start, postfix, folder, login, excluded):
    class Exchange(Archive):
        async def auth_GSSAPI(self, server, arguments):
            return AuthResult(success=False, handled=False)

        auth_CRAM__MD5 = auth_NTLM = auth_GSSAPI

    def refuse_plain(server, session, envelope, mechanism, data):
        if mechanism == "PLAIN":
            return AuthResult(success=False, handled=False, message="534 5.7.9 Too weak")
        return AuthResult(success=data.password.decode() == PASSWORD, handled=False)

    options = {"tls_context": certify(folder / "ca.pem"), "auth_exclude_mechanism": excluded}
    with Exchange(authenticator=refuse_plain, auth_required=True, **options) as archive:
        milter = start(rule(archive.url, **login))
        postfix.send(letter())
        archive.wait()
    assert "deferred" not in milter.log()


@pytest.mark.parametrize("offer", ["AUTH=LOGIN", "auth login plain", "Auth=Plain"])
def test_extensions_in_any_spelling(start, postfix, folder, login, offer):
    guard = Guard()
    with Archive(tls_context=certify(folder / "ca.pem"), authenticator=guard, auth_required=True) as archive:
        archive.extensions = lambda lines: [f"250-{offer}" if "AUTH" in line else line.lower() for line in lines]
        start(rule(archive.url, **login))
        postfix.send(letter())
        archive.wait()
    assert archive.offers[0].secure and len(guard.logins) == 1


@pytest.mark.parametrize(
    "fault, error",
    [
        ("no STARTTLS", "STARTTLS"),
        ("unknown authority", "certificate"),
        ("another host", "subject name"),
        ("no AUTH", "does not offer AUTH"),
        ("wrong password", "535"),
    ],
)
def test_nothing_is_sent_less_safely_than_asked(start, postfix, folder, login, fault, error):
    class Plain(Archive):
        async def handle_EHLO(self, server, session, envelope, name, lines):
            lines = [line for line in lines if fault != "no AUTH" or "AUTH" not in line]
            return await super().handle_EHLO(server, session, envelope, name, lines)

    context = certify(folder / "ca.pem", "192.0.2.1" if fault == "another host" else LOOPBACK)
    if fault == "unknown authority":
        context = certify(folder / "other.pem")
    guard = Guard("another")
    context = None if fault == "no STARTTLS" else context
    with Plain(tls_context=context, authenticator=guard, auth_require_tls=False) as archive:
        milter = start(rule(archive.url, **login))
        postfix.send(letter())
        assert error in wait_row(milter)["error"]
    assert archive.senders == []
    assert len(guard.logins) == (fault == "wrong password")
    assert PASSWORD.encode() not in entries(milter)[0].read_bytes() + milter.log().encode()


@pytest.mark.peer
@pytest.mark.parametrize("mechanism", ["PLAIN", "LOGIN", "CRAM-MD5", "DIGEST-MD5", "NTLM"])
def test_each_mechanism_logs_in_to_cyrus_sasl(start, postfix, folder, login, mechanism):
    root = unpack("sasl2-bin", "libsasl2-modules")
    (plugins,) = root.glob("usr/lib/*/sasl2")
    (system_plugins,) = Path("/usr/lib").glob("*/sasl2")
    (folder / "sasl").mkdir()
    for plugin in [*system_plugins.glob("*sasldb*"), *plugins.iterdir()]:
        shutil.copy(plugin, folder / "sasl")
    (folder / "sasl/smtpd.conf").write_text(f"pwcheck_method: auxprop\nmech_list: {mechanism}\nsasldb_path: {folder}/sasl/db\n")
    add_user = [root / "usr/sbin/saslpasswd2", "-p", "-c", "-f", folder / "sasl/db", "-u", "example.com", "scribe"]

    def set_password(password):
        run(*add_user, input=password.encode(), env={"LD_LIBRARY_PATH": library_path(root)})
        (folder / "sasl/db").chmod(0o644)

    certify(folder / "ca.pem")
    main = f"""
smtpd_tls_security_level = encrypt
smtpd_tls_cert_file = {folder}/ca.pem
smtpd_tls_key_file = {folder}/ca.key
smtpd_sasl_auth_enable = yes
smtpd_sasl_local_domain = example.com
smtpd_relay_restrictions = permit_sasl_authenticated, reject
cyrus_sasl_config_path = {folder}/sasl
import_environment = MAIL_CONFIG LD_LIBRARY_PATH SASL_PATH={folder}/sasl
"""
    set_password("another")
    sink = Sink()
    relay = Postfix(folder / "relay", None, sink.port, main, "tlsmgr unix - - n 1000? 1 tlsmgr")
    # Debian's Postfix looks here, whatever cyrus_sasl_config_path says.
    (relay.conf / "sasl").symlink_to(folder / "sasl")
    with sink, relay:
        milter = start(rule(f"smtp://{LOOPBACK}:{relay.port}", **login | {"username": "scribe"}))
        postfix.send(letter())
        assert "535" in wait_row(milter)["error"]
        set_password(PASSWORD)
        milter.ctl("flush")
        sink.wait()
        wait_for(lambda: f"sasl_method={mechanism}," in relay.log(), "the login")
        assert relay.log().count(f"SASL {mechanism} authentication failed") == 1


def test_starttls_required_without_a_login(start, postfix, archive):
    milter = start(rule(archive.url, starttls="required"))
    postfix.send(letter())
    assert "STARTTLS" in wait_row(milter)["error"]
    assert archive.senders == []


def test_login_of_a_removed_rule_is_not_skipped(start, postfix, folder, login):
    with Archive(tls_context=certify(folder / "ca.pem"), authenticator=Guard("other")) as archive:
        milter = start(rule(archive.url, **login))
        postfix.send(letter())
        wait_row(milter)
        milter.configure("")
        milter.ctl("reload")
        assert "the rule is gone" in wait_row(milter, attempts=2)["error"]
        assert archive.senders == []
