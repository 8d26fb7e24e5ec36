"""Whether a refusal is about one record or about all is judged by what happens to the others."""

import pytest
from archive import letter, queue, refusing, rule, status, wait_empty, wait_row
from harness import wait_for
from spool_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root

REPLIES = ["554 5.2.252 SendAsDenied", "550 5.7.26 Unauthenticated", "550 5.4.5 Daily limit", "550 5.7.60 No", "552 5.3.4 No", "599 ?"]


def paused(milter):
    return [to["paused"] for to in status(milter)["destinations"] if to["paused"]]


@pytest.mark.parametrize("reply", REPLIES)
def test_refusal_of_every_record_pauses(start, postfix, archive, reply):
    archive.replies["DATA"] = reply
    milter = start(rule(archive.url, connections=1, format="rfc822"))
    for number in range(6):
        postfix.send(letter(number), f"sender{number}@example.com")
    wait_for(lambda: reply in " ".join(status(milter)["problems"]), "the pause")
    assert len(archive.offers) == 3 and [row["state"] for row in queue(milter)] == ["waiting"] * 6
    archive.replies.clear()
    milter.ctl("flush")
    wait_empty(milter)
    assert len(archive.deliveries) == 6 and not status(milter)["problems"]


@pytest.mark.parametrize("records, senders", [(1, 1), (8, 1), (8, 8)])
def test_records_drain_by_themselves_even_after_a_restart(start, postfix, archive, records, senders):
    archive.replies["DATA"] = REPLIES[0]
    milter = start(rule(archive.url), retry="1s")
    for number in range(records):
        postfix.send(letter(number), f"sender{number % senders}@example.com")
    wait_row(milter, attempts=2)
    milter.stop()
    milter.start()
    wait_row(milter, attempts=3)
    archive.replies.clear()
    wait_empty(milter)
    assert len(archive.deliveries) == records


def test_a_site_with_one_sender_sees_the_refusal(start, postfix, archive):
    archive.replies["DATA"] = REPLIES[0]
    milter = start(rule(archive.url))
    postfix.send(letter())
    wait_for(lambda: REPLIES[0] in " ".join(status(milter)["problems"]), "the problem")
    shown = milter.ctl("status", check=False)
    assert shown.returncode == 75 and REPLIES[0].encode() in shown.stdout and not paused(milter)
    archive.replies.clear()
    milter.ctl("flush")
    wait_empty(milter)
    wait_for(lambda: not status(milter)["problems"], "the problem to end")


@pytest.mark.parametrize("reply", [REPLIES[0], "451 4.7.1 Later"])
def test_one_sender_pauses_nobody(start, postfix, archive, reply):
    archive.replies["DATA"] = refusing(reply, b"Letter bad")
    milter = start(rule(archive.url))
    for number in range(8):
        postfix.send(letter(f"bad{number}"), "mallory@example.net")
    wait_for(lambda: milter.log().count(reply) == 8, "all refusals")
    assert not paused(milter)
    # Each delivery has five held records tried again.
    for number, failed in enumerate([5, 8] if reply[0] == "5" else [0, 0], 1):
        postfix.send(letter(number))
        archive.wait(number)
        wait_for(lambda: [row["state"] for row in queue(milter)].count("failed") == failed, "the verdicts")


def test_the_alternate_takes_only_what_is_refused_before_the_pause(start, postfix, archive):
    archive.replies["DATA"] = REPLIES[0]
    milter = start(rule(archive.url, connections=1, alternate="maildir:{folder}/journal"))
    for number in range(6):
        postfix.send(letter(number), f"sender{number}@example.com")
    wait_for(lambda: paused(milter), "the pause")
    milter.ctl("flush")
    wait_for(lambda: "; held" in milter.log(), "another try")
    archive.replies.clear()
    milter.ctl("flush")
    wait_empty(milter)
    assert (len(milter.records()), len(archive.deliveries)) == (3, 3)
