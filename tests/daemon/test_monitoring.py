"""Status, metrics, the alert rules, and the manual pages that list them."""

import json
import re
import shutil
import socket
import stat

import pytest
from archive import DROP, HANG, Archive, rule, wait_row
from clock import Clock
from harness import SOURCE, free_port, run, wait_for
from milter import MAILDIR_RULE
from peer import Peer
from rig import Daemon, plain
from unpack import unpack
from daemon_fixtures import *  # noqa: F403

ALERTS = SOURCE / "conf/prometheus-alerts.yml"
ONE_DEFERRED = "records wait for another try: 1; 'mailscribe-ctl queue' says why"


@pytest.fixture(scope="module")
def promtool():
    """Debian's package would start a server, so it is unpacked rather than installed."""
    program = shutil.which("promtool") or unpack("prometheus") / "usr/bin/promtool"
    return lambda *arguments, **options: run(program, *arguments, **options)


def samples(text):
    lines = (line.rpartition(" ") for line in text.decode().splitlines() if line[0] != "#")
    return {name.removeprefix("mailscribe_"): float(value) for name, _, value in lines}


@pytest.fixture
def busy(start, folder, winmail):
    """A daemon that has converted one mail and passed another, with one archive that is down."""
    down = f"[journal down]\ndeliver = smtp://127.0.0.1:{free_port()}\naddress = a@example.com\n"
    odd = MAILDIR_RULE.replace("journal\n", 'jour"n\\al\n')
    daemon = start("metrics_file = {folder}/mailscribe.prom\n" + odd + down)
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(winmail) == peer.submit(plain("other")) == b"c"

    def settled():
        status = daemon.status()
        tried = [(one["delivered"], one["deferred"] > 0) for one in status["destinations"]]
        return tried == [(2, False), (0, True)] and status["spool"]["waiting"] == 2

    wait_for(settled, "the first attempts")
    return daemon


def test_metrics(busy, promtool, folder):
    text = busy.ctl("metrics").stdout
    promtool("check", "metrics", input=text)
    expected = {
        'messages_total{status="accepted"}': 2,
        'messages_total{status="deferred"}': 0,
        "messages_journaled_total": 2,
        'conversions_total{result="converted"}': 1,
        'conversions_total{result="none"}': 1,
        'conversions_total{result="fault"}': 0,
        rf'records_total{{destination="maildir:{folder}/jour\"n\\al",result="delivered"}}': 2,
        'spool_records{state="waiting"}': 2,
        'worker_faults_total{cause="crash"}': 0,
        'message_duration_seconds_bucket{le="60"}': 2,
        "message_duration_seconds_count": 2,
    }
    assert {name: samples(text)[name] for name in expected} == expected
    assert samples(text)["message_duration_seconds_sum"] > 0

    families = set(re.findall(r"^# TYPE (\w+)", text.decode(), re.MULTILINE))
    manual = (SOURCE / "man/mailscribe-milter.8").read_text()
    assert set(re.findall(r"^\\fB(mailscribe_\w+)", manual, re.MULTILINE)) == families
    watched = re.findall(r"\bmailscribe_\w+", ALERTS.read_text())
    assert {name.removesuffix("_bucket") for name in watched} <= families

    busy.stop()
    file = folder / "mailscribe.prom"
    assert samples(file.read_bytes()).keys() == samples(text).keys()
    assert samples(file.read_bytes())["messages_journaled_total"] == 2
    assert stat.S_IMODE(file.stat().st_mode) == 0o644
    assert list(folder.glob("*.prom*")) == [file]


def test_status(busy):
    status = busy.status()
    assert status["messages"] == {"in_progress": 0, "accepted": 2, "deferred": 0, "journaled": 2}
    assert (status["state"], status["pid"], status["problems"]) == ("running", busy.pid, [])
    text = busy.ctl("status").stdout.decode()
    assert "none 1, converted 1" in text and "waiting 2, failed 0" in text
    assert "All is well" not in text and f"Warning:       {status['warnings'][0]}\n" in text

    wait_for(lambda: busy.ctl("status", "--max-age", 0, check=False).returncode == 75, "an alarm")
    assert b"has been waiting" in busy.ctl("status", "--max-age=0", check=False).stdout
    assert samples(busy.ctl("metrics").stdout)["spool_oldest_age_seconds"] >= 1


def warnings_of(daemon):
    """They must keep status from claiming health, and page nobody."""
    result = daemon.ctl("status")
    warnings = re.findall(r"^Warning: +(.*)", result.stdout.decode(), re.MULTILINE)
    assert (b"All is well" in result.stdout) == (warnings == [])
    return warnings


def submit(daemon, subject):
    with Peer(daemon.folder / "milter.sock") as peer:
        assert peer.submit(plain(subject)) == b"c"


@pytest.mark.parametrize("step, reply", [("EHLO", "421 Down"), ("DATA", "452 Full"), ("DATA", DROP)])
def test_a_failed_try_is_a_warning_until_its_record_is_delivered(start, step, reply):
    with Archive() as archive:
        archive.replies[step] = reply
        daemon = start(rule(archive.url))
        submit(daemon, "first")
        assert wait_for(lambda: warnings_of(daemon), "a warning") == [ONE_DEFERRED]

        archive.replies[step] = HANG
        daemon.stop()
        daemon.start()
        assert warnings_of(daemon) == [ONE_DEFERRED] and daemon.status()["spool"]["deferred"] == 1
        archive.replies.clear()
        wait_for(lambda: not warnings_of(daemon), "the delivery")
        assert archive.deliveries


def test_another_delivery_does_not_hide_a_deferred_record(start):
    with Archive() as archive:
        archive.replies["DATA"] = lambda envelope: "451 Later" if b"first" in envelope.content else None
        daemon = start(rule(archive.url))
        submit(daemon, "first")
        wait_row(daemon)
        submit(daemon, "second")
        wait_for(lambda: archive.deliveries and daemon.status()["spool"]["waiting"] == 1, "the second record")
        assert warnings_of(daemon) == [ONE_DEFERRED]


def test_an_archive_that_hangs_is_a_warning_before_any_try_has_failed(folder):
    clock = Clock(folder)
    with Archive() as archive:
        archive.replies["EHLO"] = HANG
        daemon = Daemon(folder, rule(archive.url, manifests="yes"))
        daemon.env = clock.env
        with daemon:
            submit(daemon, "first")
            assert warnings_of(daemon) == []
            clock.set(90)
            (warning,) = warnings_of(daemon)
            assert warning.startswith("a record has been waiting for ")
            clock.set(7300)
            assert "no manifest has reached" in daemon.status()["warnings"][0]
            archive.replies.clear()


def test_a_manifest_that_cannot_be_sent_is_a_warning(start):
    daemon = start(rule(f"smtp://127.0.0.1:{free_port()}", manifests="yes"))
    (warning,) = wait_for(lambda: warnings_of(daemon), "a warning")
    assert "cannot send number 1" in warning


def test_a_daemon_that_is_down(folder):
    daemon = Daemon(folder)
    for command in ("status", "metrics", "reload"):
        result = daemon.ctl(command, check=False)
        assert result.returncode == 69 and b"cannot reach the daemon" in result.stderr
        assert daemon.ctl(command, "stray", check=False).returncode == 64
    assert json.loads(daemon.ctl("status", "--json", check=False).stdout)["state"] == "unreachable"
    assert daemon.ctl("status", "--max-age=-1", check=False).returncode == 64


@pytest.mark.root
@pytest.mark.parametrize("holds, place, limit, fill", [
    ("spool", "state", "size=20m", "head -c 15m /dev/zero >$0/ballast"),
    ("Maildir", "journal", "size=20m", "head -c 19m /dev/zero >$0/ballast"),
    ("Maildir", "journal", "size=20m,nr_inodes=400", "cd $0 && touch $(seq 365)"),
])
def test_a_full_disk_is_seen_coming(folder, holds, place, limit, fill):
    disk = folder / place
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", limit, "none", disk)
    try:
        with Daemon(folder, MAILDIR_RULE + "[spool]\nmin_free = 4M\n") as daemon:
            assert b"All is well" in daemon.ctl("status").stdout
            run("sh", "-c", fill, disk)
            result = daemon.ctl("status", check=False)
            assert result.returncode == 75 and f"the disk of the {holds} {disk}".encode() in result.stdout
            low = [name for name, value in samples(daemon.ctl("metrics").stdout).items() if "disk_low" in name and value]
            assert len(low) == 1 and str(disk) in low[0]
            with Peer(folder / "milter.sock") as peer:
                assert peer.submit(plain("still taken")) == b"c"
            daemon.wait_records()
    finally:
        run("umount", "--lazy", disk)


def test_trouble_with_monitoring_does_not_stop_the_daemon(start):
    daemon = start("metrics_file = {folder}/missing/mailscribe.prom")
    for request in (b"nonsense\n", b"\xff" * 64, b"\n"):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(daemon.state / "control"))
            client.sendall(request)
            assert client.makefile("rb").read() == b"error\nunknown request"
    daemon.ctl("reload")
    daemon.ctl("status")
    assert daemon.log().count("warning: metrics_file: cannot write") == 1


def test_alert_rules(promtool):
    promtool("check", "rules", "--lint-fatal", ALERTS)
    promtool("test", "rules", SOURCE / "tests/daemon/alerts-test.yml")
