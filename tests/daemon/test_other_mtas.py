"""An MTA that cannot be served rightly is refused with a log line, and nothing is journaled."""

import pytest
from daemon_fixtures import *  # noqa: F403
from peer import ALL_ACTIONS, Peer
from rig import plain

CHANGE_BODY, CHANGE_HEADERS = 0x02, 0x10


def with_headers_in_body(mail):
    """What Stalwart makes a milter see."""
    return mail.partition(b"\r\n\r\n")[0] + b"\r\n\r\n" + mail


@pytest.mark.parametrize(
    "missing, words", [(CHANGE_BODY, "replace the body"), (CHANGE_HEADERS, "change headers")]
)
def test_an_mta_that_allows_too_few_changes(start, folder, tag, missing, words):
    daemon = start()
    with pytest.raises(ConnectionError):
        Peer(folder / "milter.sock", actions=ALL_ACTIONS & ~missing)
    daemon.wait_log(f"refusing an MTA that does not let a milter {words}")


@pytest.mark.parametrize(
    "headers, body",
    [
        (b"", b"Hello.\r\n"),
        (b"", b""),
        (b"Subject: one\r\n\ttwo\r\n", b"Hello.\r\n"),
        (b"X-Filler: %s\r\n" % (b"x" * 900) * 100, b"Hello.\r\n"),
    ],
    ids=["plain", "empty", "folded", "headers-past-one-chunk"],
)
def test_an_mta_that_sends_the_whole_mail_as_the_body(start, folder, tag, headers, body):
    daemon = start()
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(with_headers_in_body(plain(tag, headers, body))) == b"451"
    assert "sends the headers again" in daemon.last_line()
    assert " journal=- " in daemon.last_line()


def test_even_if_it_has_emptied_a_value(start, folder, tag):
    daemon = start()
    mail = with_headers_in_body(plain(tag, b"Subject: Gr\xfc\xdfe\r\n"))
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(mail.replace(b" Gr\xfc\xdfe", b"", 1)) == b"451"
    assert "sends the headers again" in daemon.last_line()


@pytest.mark.parametrize(
    "name, mail",
    [
        (b"Postfix 3.7.11", with_headers_in_body(plain("quoted"))),
        (b"", plain("quoted", body=b"From: carol@example.com\r\n")),
        (b"", plain("quoted", body=b"From: carol@example.com\r\nTo: me\r\n\r\nHello.\r\n")),
        (b"", plain("quoted", body=plain("another"))),
    ],
    ids=["postfix", "one-line", "other-headers", "other-values"],
)
def test_a_body_may_quote_headers(start, folder, mailscribe, name, mail):
    daemon = start()
    with Peer(folder / "milter.sock", name=name) as peer:
        assert peer.submit(mail) == b"c"
    assert mailscribe("original", input=daemon.record("quoted")).stdout == mail
