"""Records leave in batches, and each still gets the fate that it would have had alone."""

import re

import pytest
from archive import DROP, Archive, letter, queue, refusing, rule, status, wait_empty, wait_row
from harness import LOOPBACK, free_port, is_sanitized, wait_for
from rig import used_buffers
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root

COUNT = 12


def pile_up(milter, postfix, archive, mails):
    """The first record finds out the pace, and the others follow it as one batch."""
    archive.replies["EHLO"] = "421 Down"
    for mail in mails:
        postfix.send(mail)
    wait_row(milter)
    del archive.replies["EHLO"]
    milter.ctl("flush")


def numbers(deliveries):
    return sorted(int(re.search(rb"<(\d+)@letters", each.data)[1]) for each in deliveries)


@pytest.mark.parametrize("pipelining", [True, False])
@pytest.mark.parametrize("reply", ["451 Later", "550 No", DROP])
def test_a_failure_in_the_middle_costs_no_other_record(start, postfix, mailscribe, pipelining, reply):
    mails = [letter(number, b".\r\nLine %d\r\n" % number) for number in range(COUNT)]
    with Archive(pipelining) as archive:
        milter = start(rule(archive.url, connections=1))
        archive.replies["DATA"] = refusing(reply, b"<5@letters")
        pile_up(milter, postfix, archive, mails)
        archive.wait(COUNT - 1)
        wait_for(lambda: len(queue(milter)) == 1, "the others to leave")
        assert numbers(archive.deliveries) == [number for number in range(COUNT) if number != 5]
        assert sorted(mailscribe("original", input=each.data).stdout for each in archive.deliveries) == sorted(mails[:5] + mails[6:])
        assert milter.ctl("show", "--mail", queue(milter)[0]["id"]).stdout == mails[5]


def test_a_server_that_limits_its_sessions_gets_each_record_once(start, postfix, archive):
    milter = start(rule(archive.url, connections=1))
    archive.replies["MAIL"] = lambda _: "421 Enough" if len(archive.senders) % 4 == 0 else None
    pile_up(milter, postfix, archive, [letter(number) for number in range(COUNT)])
    wait_empty(milter)
    assert numbers(archive.offers) == list(range(COUNT))


@pytest.mark.skipif(is_sanitized(), reason="a sanitized worker has no cap on its memory")
def test_poison_costs_the_rest_of_its_batch_no_msg(start, postfix, archive):
    parts = b"--b\r\nContent-Type: application/pdf; name=a.pdf\r\n\r\nx\r\n" * 15000
    mails = [letter(number) for number in range(COUNT)]
    mails[5] = letter(5, parts + b"--b--\r\n", "Content-Type: multipart/mixed; boundary=b\r\n")
    milter = start(rule(archive.url, connections=1) + "[workers]\nmemory = 16M\n")
    pile_up(milter, postfix, archive, mails)
    wait_empty(milter)
    assert numbers(archive.deliveries) == list(range(COUNT))
    assert numbers(each for each in archive.deliveries if b"original.msg" not in each.data) == [5]


def test_nothing_is_rendered_until_the_destination_answers(start, postfix):
    port = free_port()
    milter = start(rule(f"smtp://{LOOPBACK}:{port}"))
    postfix.send(letter())
    wait_row(milter)
    assert not used_buffers(milter.process.pid)
    with Archive(port=port) as archive:
        milter.ctl("flush")
        archive.wait()
        assert used_buffers(milter.process.pid)


@pytest.mark.parametrize("settings", [{}, {"format": "msg", "label": "Other"}, {"people": "bob@example.com", "bcc": "covered"}])
def test_a_record_has_the_same_bytes_whether_or_not_its_msg_was_shared(start, postfix, archive, settings):
    with Archive() as second:
        milter = start(rule(archive.url) + rule(second.url, "second", "legal@example.com", **settings))
        postfix.send(letter("first"))
        wait_empty(milter)
        archive.replies["DATA"] = second.replies["DATA"] = "451 Later"
        postfix.send(letter("shared"), recipients=["bob@example.com", "hidden@example.com"])
        wait_for(lambda: [row["attempts"] for row in queue(milter)] == [1, 1], "both to be tried")
        archive.replies.clear()
        second.replies.clear()
        milter.ctl("flush")
        wait_empty(milter)
        for server in (archive, second):
            assert server.offers[1].data == server.offers[2].data
        assert not any(status(milter)["worker_faults"].values())
