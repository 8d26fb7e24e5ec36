"""Slow work, draining and reloading, as the real MTAs see them."""

import os
import signal
import smtplib

import pytest
from harness import wait_for
from milter import MAILDIR_RULE
from rig import in_background, is_converted, plain, running_site, unique
from daemon_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root

MTA_TIMEOUT = 3


@pytest.fixture(scope="module", params=["postfix-unix", "sendmail-inet"])
def site(request):
    with running_site(request.param) as running:
        yield running


def begin_message(site):
    """A client in the middle of DATA, of which the milter has heard."""
    client = site.mta.connect()
    client.ehlo()
    client.mail("alice@example.com")
    client.rcpt("bob@example.com")
    assert client.docmd("DATA")[0] == 354
    wait_for(lambda: site.daemon.status()["messages"]["in_progress"] == 1, "the message to begin")
    return client


def test_progress_keeps_both_mtas_waiting(winmail, tag):
    """The worker's time runs out only after the MTA's would have."""

    def relay(kind, **options):
        with running_site(kind, **options) as site:
            site.restart(f"[workers]\ntimeout = {MTA_TIMEOUT + 1}\n" + MAILDIR_RULE).freeze_worker()
            assert site.relay(winmail, tag) == winmail
            assert 'tnef=fault reason="the worker ran out of time' in site.daemon.last_line()
            assert site.daemon.status()["worker_faults"]["timeout"] == 1
            site.daemon.record(tag)

    relays = [
        in_background(lambda: relay("postfix-inet", main=f"milter_content_timeout={MTA_TIMEOUT}")),
        in_background(lambda: relay("sendmail-unix", read_timeout=f"{MTA_TIMEOUT}s")),
    ]
    for relaying in relays:
        relaying.result()


def test_a_reload_drops_no_connection(site, winmail, tag):
    daemon = site.restart()
    with begin_message(site) as client:
        daemon.configure("[tnef]\nmode = off\n" + MAILDIR_RULE)
        os.kill(daemon.pid, signal.SIGHUP)
        daemon.wait_log("reloaded")
        client.send(winmail + b".\r\n")
        assert client.getreply()[0] == 250
        assert is_converted(site.delivered(tag))
        client.sendmail("alice@example.com", ["bob@example.com"], winmail)
        assert "tnef=skipped" in daemon.last_line()


def test_sigterm_lets_the_message_in_progress_finish(site, winmail, tag):
    daemon = site.restart()
    with begin_message(site) as client:
        os.kill(daemon.pid, signal.SIGTERM)
        daemon.wait_log("stopping; messages in progress: 1")
        other = unique()
        assert site.relay(plain(other), other) == plain(other)
        client.send(winmail + b".\r\n")
        assert client.getreply()[0] == 250
    assert is_converted(site.delivered(tag))
    daemon.wait_log("stopped")
    daemon.stop()
    # If the record was not delivered before the end, it is in the spool.
    daemon.start().wait_records(1, tag.encode())
