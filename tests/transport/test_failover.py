"""Lists of servers and MX look-ups. Every name comes from a DNS server of the test's own."""

import pytest
from archive import ADDRESS, Archive, certify, letter, rule, status, wait_empty, wait_row
from harness import LOOPBACK, free_port, wait_for
from name_server import SERVFAIL, NameServer
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root


def test_servers_are_tried_in_order_with_a_return_to_the_first(start, postfix, archive):
    first = Archive()
    milter = start(rule(f"{first.url}, {archive.url}", connections=1))
    postfix.send(letter())
    archive.wait()
    assert "deferred" not in milter.log()
    report = milter.ctl("doctor", "--no-postfix", check=False).stdout.decode()
    assert f"{first.url} does not answer" in report and f"{archive.url} takes mail" in report

    def first_is_used():
        postfix.send(letter())
        wait_empty(milter)
        return first.deliveries

    with first:
        wait_for(first_is_used, "the return to the first server")


@pytest.mark.parametrize(
    "step, reply, passed_on",
    [("RCPT", "451 Later", 1), ("DATA", "452 Full", 1), ("RCPT", "554 No relaying", 1), ("DATA", "554 Virus", 0)],
)
def test_only_a_verdict_on_the_record_ends_the_list(start, postfix, archive, step, reply, passed_on):
    archive.replies[step] = reply
    with Archive() as second:
        milter = start(rule(f"{archive.url}, {second.url}"))
        postfix.send(letter())
        wait_empty(milter) if passed_on else wait_row(milter)
    assert len(second.deliveries) == passed_on


@pytest.fixture
def dns():
    with NameServer() as server:
        yield server


def test_mx_hosts_are_tried_by_preference(start, postfix, dns):
    port = free_port()
    dns.zone["archive.example.com"] = [(30, "c.example.com"), (10, "a.example.com"), (20, "b.example.com"), (5, "gone.example.com")]
    dns.zone |= {"a.example.com": ["127.0.0.2"], "b.example.com": [LOOPBACK], "c.example.com": ["127.0.0.3"]}
    with Archive(port=port) as second, Archive(port=port, host="127.0.0.3") as third:
        milter = start(rule(f"mx://archive.example.com:{port}", name_server=dns.address))
        postfix.send(letter(1))
        wait_empty(milter)
        second.replies["RCPT"] = "451 Later"
        postfix.send(letter(2))
        wait_empty(milter)
    assert [mail.recipients for mail in second.deliveries + third.deliveries] == [[ADDRESS]] * 2
    assert b"<1@" in second.deliveries[0].data and b"<2@" in third.deliveries[0].data
    assert "b.example.com[127.0.0.1]: 250" in milter.log()


def test_a_backup_is_not_looked_up_while_the_first_host_answers(start, postfix, archive, dns):
    dns.zone |= {"archive.example.com": [(10, "a.example.com"), (20, "dead.example.com")], "a.example.com": [LOOPBACK]}
    start(rule(f"mx://archive.example.com:{archive.port}", name_server=dns.address))
    postfix.send(letter())
    archive.wait()
    assert dns.asked == ["archive.example.com", "a.example.com"]


def test_record_waits_until_the_dns_has_an_answer(start, postfix, archive, dns):
    troubles = [
        (None, "does not exist", True),
        (SERVFAIL, "look-up failed", False),
        ([(0, "")], "null MX", True),
        ([(10, "gone.example.com")], "no mail server with an address", True),
    ]
    milter = start(rule(f"mx://archive.example.com:{archive.port}", name_server=dns.address))
    for number, (answer, error, misconfigured) in enumerate(troubles, 1):
        if answer is not None:
            dns.zone["archive.example.com"] = answer
        postfix.send(letter()) if number == 1 else milter.ctl("flush")
        assert error in wait_row(milter, attempts=number)["error"]
        paused = wait_for(lambda: [to for to in status(milter)["destinations"] if error in (to["paused"] or "")], error)
        assert paused[0]["misconfigured"] == misconfigured
    # A domain without MX records is its own server.
    dns.zone["archive.example.com"] = [LOOPBACK]
    milter.ctl("flush")
    archive.wait()


def test_certificate_must_name_the_mx_host(start, postfix, folder, dns):
    dns.zone |= {"archive.example.com": [(10, "other.example.com")]}
    dns.zone |= {"other.example.com": [LOOPBACK], "mx.example.com": [LOOPBACK]}
    with Archive(tls_context=certify(folder / "ca.pem", "mx.example.com")) as archive:
        keys = {"name_server": dns.address, "starttls": "required", "ca_file": folder / "ca.pem"}
        milter = start(rule(f"mx://archive.example.com:{archive.port}", **keys))
        postfix.send(letter())
        assert "other.example.com" in wait_row(milter)["error"] and not archive.senders
        dns.zone["archive.example.com"] = [(10, "mx.example.com")]
        milter.ctl("flush")
        wait_empty(milter)
    assert archive.offers[0].secure
