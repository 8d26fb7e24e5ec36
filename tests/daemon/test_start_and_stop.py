"""Starting, reloading and stopping, and the protocols of systemd."""

import grp
import os
import pwd
import re
import signal
import socket
import stat
import subprocess

import pytest
from harness import CTL, LOOPBACK, MILTER, PATIENCE, free_port, run, wait_for
from milter import MAILDIR_RULE
from peer import ALL_FLAGS, LEADING_SPACE, UNANSWERED, Peer
from rig import Daemon, envelope_lines, plain, process_status, tagged
from daemon_fixtures import *  # noqa: F403


def fails(daemon, *arguments):
    result = run(MILTER, "-c", daemon.config, *arguments, check=False)
    return result.returncode, result.stderr.decode()


def mode(path):
    return stat.S_IMODE(path.lstat().st_mode)


def test_options(folder):
    assert b"--config" in run(MILTER, "--help").stdout
    assert re.fullmatch(rb"mailscribe-milter \d+\.\d+\.\d+\n", run(MILTER, "--version").stdout)
    for wrong in ("--nonsense", "-c", "stray"):
        assert run(MILTER, wrong, check=False).returncode == 64
    assert run(MILTER, "-c", folder / "missing", check=False).returncode == 78


def test_checking_the_configuration_changes_nothing(folder):
    daemon = Daemon(folder)
    assert fails(daemon, "-n") == (0, "")
    assert list(folder.iterdir()) == [daemon.config]
    for settings, said in (
        ("[tnef]\nmode = sideways", f"{daemon.config}:7"),
        ("user = no-such-user", 'no user called "no-such-user"'),
        ("socket_group = no-such-group", 'no group called "no-such-group"'),
    ):
        daemon.configure(settings)
        status, error = fails(daemon, "-n")
        assert status == 78 and said in error


def test_a_stale_socket_is_replaced_and_a_live_one_is_not(start, folder, tag):
    path = folder / "milter.sock"
    daemon = start()
    daemon.stop(signal.SIGKILL)
    assert path.is_socket()
    daemon.start()
    status, error = fails(daemon)
    assert status == 69 and "Address already in use" in error
    with Peer(path) as peer:
        assert peer.submit(plain(tag)) == b"c"
    daemon.stop()
    assert not path.exists() and not (daemon.state / "control").exists()

    path.write_text("precious")
    assert fails(daemon)[0] == 69
    assert path.read_text() == "precious"


def test_a_second_daemon_leaves_the_first_alone(start, folder):
    first = start()
    second = Daemon(folder, socket=f"unix:{folder}/second.sock")
    assert fails(second)[0] == 73
    assert not (folder / "second.sock").exists()
    assert first.status()["pid"] == first.pid


def test_a_port_in_use(folder):
    with socket.create_server((LOOPBACK, free_port())) as taken:
        status, error = fails(Daemon(folder, socket=f"inet:{taken.getsockname()[1]}@{LOOPBACK}"))
    assert status == 69 and "Address already in use" in error


@pytest.mark.root
def test_user_groups_and_modes(folder, tag):
    account = pwd.getpwnam("daemon")
    daemon = Daemon(folder, socket=f"unix:{folder}/run/milter.sock")
    daemon.state = folder / "var" / ("deep" * 30) / "state"
    daemon.maildir = daemon.state / "journal"
    rule = MAILDIR_RULE.replace("{folder}", str(daemon.state))
    daemon.configure("user = daemon\nsocket_group = mail\n" + rule)
    daemon.config.write_text(daemon.config.read_text().replace("socket_mode = 0666\n", ""))
    with daemon, Peer(folder / "run/milter.sock") as peer:
        assert peer.submit(plain(tag)) == b"c"
        daemon.record(tag)
        groups = {str(group) for group in os.getgrouplist("daemon", account.pw_gid)}
        for pid in (daemon.pid, *daemon.workers()):
            assert set(process_status(pid)["Uid"].split()) == {str(account.pw_uid)}
            assert set(process_status(pid)["Groups"].split()) == groups
        listener = folder / "run/milter.sock"
        assert (mode(listener), listener.stat().st_gid) == (0o660, grp.getgrnam("mail").gr_gid)
        for path in (daemon.state, *daemon.state.rglob("*")):
            assert (mode(path) & 0o077, path.lstat().st_uid) == (0, account.pw_uid), path
        assert daemon.status()["state"] == "running"


def test_reloading(start, folder, winmail):
    daemon = start("")
    with Peer(folder / "milter.sock") as peer:
        daemon.configure("[tnef]\nmode = off")
        os.kill(daemon.pid, signal.SIGUSR1)
        daemon.wait_log("reloaded")
        assert peer.submit(winmail) == b"c" and not peer.changes

        good = folder / "good.conf"
        good.write_text(daemon.config.read_text())
        daemon.configure("[tnef]\nmode = replace\nmax_size = plenty")
        refusal = run(CTL, "-c", good, "reload", check=False)
        assert refusal.returncode == 78 and f"{daemon.config}:8".encode() in refusal.stderr
        assert "error: keeping the old configuration" in daemon.log()
        assert peer.submit(winmail) == b"c" and not peer.changes
        status = run(CTL, "-c", good, "status", check=False)
        assert status.returncode == 75 and b"the last reload failed" in status.stdout

        daemon.socket = f"unix:{folder}/other.sock"
        said = daemon.reload("user = nobody")
        assert said.endswith("; a restart is needed to change socket, user\n")
        assert peer.submit(winmail) == b"c" and peer.changes
        assert daemon.status()["problems"] == []


def test_a_reload_warns_of_rules_that_are_gone(start):
    daemon = start(MAILDIR_RULE + MAILDIR_RULE.replace("archive]", "legal]"))
    daemon.reload(MAILDIR_RULE.replace("archive]", "Archive]"))
    daemon.reload(MAILDIR_RULE)
    daemon.reload("")
    assert re.findall(r"warning: (\[journal .*)", daemon.log()) == [
        "[journal legal] is gone from the configuration",
        "[journal archive] is gone from the configuration, and no new mail is journaled",
    ]


def test_a_burst_of_signals_never_reaches_libmilter(start, folder, tag):
    daemon = start("")
    for _ in range(5000):
        os.kill(daemon.pid, signal.SIGHUP)
    daemon.wait_log("reloaded")
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(plain(tag)) == b"c"
    assert daemon.status()["state"] == "running"


def test_a_signal_to_the_whole_group_drains(start, folder, winmail):
    daemon = start("", "setsid")
    worker = daemon.freeze_worker()
    with Peer(folder / "milter.sock") as peer:
        peer.begin()
        peer.content(winmail)
        peer.end()
        daemon.wait_job()
        os.killpg(daemon.pid, signal.SIGINT)
        wait_for(lambda: daemon.status()["state"] == "stopping", "the drain")
        assert worker in daemon.workers()
        os.kill(worker, signal.SIGCONT)
        assert peer.verdict() == b"c" and peer.new_body()
    assert daemon.process.wait(PATIENCE) == 0
    assert not process_status(worker)


@pytest.mark.parametrize("timeout, signals", [("1s", 1), ("10m", 2)])
def test_a_drain_that_is_cut_short_changes_nothing(start, folder, winmail, timeout, signals):
    daemon = start(f"drain_timeout = {timeout}\n" + MAILDIR_RULE)
    daemon.freeze_worker()
    with Peer(folder / "milter.sock") as stuck, Peer(folder / "milter.sock") as silent:
        silent.begin()
        silent.content(winmail * 20)
        stuck.begin()
        stuck.content(winmail)
        stuck.end()
        daemon.wait_job()
        for _ in range(signals):
            os.kill(daemon.pid, signal.SIGTERM)
            daemon.wait_log("stopping")
        assert stuck.verdict() == b"421", daemon.log()
        assert {command for command, _ in stuck.changes} <= {b"p"}
        assert daemon.process.wait(PATIENCE) == 0
    assert 'reason="the daemon is stopping" journal=-' in daemon.last_line()


def test_a_stalled_client_does_not_make_a_stop_defer_other_mail(start, folder):
    daemon = start("drain_timeout = 10m\n" + MAILDIR_RULE)
    with Peer(folder / "milter.sock") as stalled, Peer(folder / "milter.sock") as late:
        stalled.begin()
        wait_for(lambda: daemon.status()["messages"]["in_progress"], "the stalled message")
        os.kill(daemon.pid, signal.SIGTERM)
        daemon.wait_log("stopping")
        with Peer(folder / "milter.sock") as other:
            assert other.submit(plain("other")) == b"c"
        daemon.record("other")
        # Only the messages from before the signal are waited for.
        late.begin()
        wait_for(lambda: daemon.status()["messages"]["in_progress"] == 2, "the late message")
        assert stalled.complete(plain("stalled")) == b"c"
        assert daemon.process.wait(PATIENCE) == 0
    assert "messages that the MTA will defer: 1" in daemon.log()


@pytest.mark.root
@pytest.mark.parametrize("container", [
    ["setpriv", "--bounding-set=-setuid,-setgid"], ["unshare", "--user", "--map-root-user"],
], ids=["without capabilities", "without other users"])
def test_a_containers_root_keeps_the_sandbox(start, folder, winmail, container):
    if run(*container, "true", check=False).returncode != 0:
        pytest.skip(f"{container[0]} is not permitted here")
    daemon = start(MAILDIR_RULE, *container)
    worker = process_status(daemon.idle_worker())
    assert (int(worker["CapPrm"], 16), worker["NoNewPrivs"], worker["Seccomp"]) == (0, "1", "2")
    with Peer(folder / "milter.sock") as peer:
        assert peer.submit(winmail) == b"c" and peer.new_body()
    daemon.stop()
    daemon.configure("user = daemon")
    refusal = run(*container, MILTER, "-c", daemon.config, check=False)
    assert refusal.returncode != 0 and (b"CAP_SETUID" in refusal.stderr or b"set the owner" in refusal.stderr)


def test_a_change_that_fails_is_never_accepted(start, folder, sample, tag, tmp_path):
    (tmp_path / "large.bin").write_bytes(bytes(2_000_000))
    daemon = start()
    with Peer(folder / "milter.sock") as peer:
        peer.begin()
        peer.content(tagged(sample("--attach", tmp_path / "large.bin"), tag))
        peer.end()
        while peer.receive()[0] != b"b":
            continue
    daemon.wait_log("status=deferred")
    assert 'reason="cannot give the new body to the MTA' in daemon.last_line()
    # The record was safe before the first change was asked for.
    daemon.record(tag)


def test_an_mta_that_offers_no_extensions(start, folder, winmail, tag, mailscribe):
    daemon = start()
    with Peer(folder / "milter.sock", offered=0x3F) as peer:
        assert peer.begin(login=b"boss@example.com") == b"c"
        assert peer.complete(winmail, b"<bob@example.com>\0NOTIFY=NEVER") == b"c"
        added = [data.split(b"\0")[1] for command, data in peer.changes if command == b"h"]
    assert added and not any(value.startswith(b" ") for value in added)
    assert mailscribe("original", input=daemon.record(tag)).stdout == winmail
    assert any("Mailbox: boss@example.com" in line for line in envelope_lines(daemon.record(tag)))


def test_steps_go_unanswered_where_that_is_faster(start, folder):
    port = free_port()
    unanswered = sum(UNANSWERED.values())
    daemon = start("", socket=f"inet:{port}@{LOOPBACK}")

    def flags_for(name):
        for _ in range(2):
            with Peer(port, ALL_FLAGS, name) as peer:
                assert peer.submit(plain("any")) == b"c"
        return peer.flags & (unanswered | LEADING_SPACE)

    assert flags_for(b"Postfix 3.7.11") == LEADING_SPACE
    assert flags_for(b"") == LEADING_SPACE | unanswered
    daemon.stop()
    start("")
    with Peer(folder / "milter.sock", ALL_FLAGS, b"Postfix 3.7.11") as peer:
        assert peer.flags & unanswered == unanswered


def test_notification(start, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(PATIENCE)

        def hear(watchdog=False):
            while ((said := manager.recv(4096).decode()) == "WATCHDOG=1") != watchdog:
                assert not watchdog, said
            return said

        daemon = start("", env={"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "150000"})
        assert hear().startswith("READY=1\n")
        for _ in range(3):
            hear(watchdog=True)
        os.kill(daemon.pid, signal.SIGHUP)
        assert re.fullmatch(r"RELOADING=1\nMONOTONIC_USEC=\d+", hear())
        assert hear().startswith("READY=1\n")
        os.kill(daemon.pid, signal.SIGTERM)
        assert hear().startswith("STOPPING=1\n")


@pytest.mark.parametrize("family", [socket.AF_UNIX, socket.AF_INET], ids=["unix", "inet"])
def test_activation(folder, winmail, family):
    address = folder / "activated.sock" if family == socket.AF_UNIX else free_port()
    daemon = Daemon(folder, "")
    with socket.socket(family) as listener, open(folder / "log", "wb") as log:
        listener.bind(str(address) if family == socket.AF_UNIX else (LOOPBACK, address))
        listener.listen()
        log_id = f"{os.fstat(log.fileno()).st_dev}:{os.fstat(log.fileno()).st_ino}"
        # The second start finds the socket as the first one left it.
        for _ in range(2):
            daemon.process = subprocess.Popen(
                ["sh", "-c", 'LISTEN_PID=$$ exec "$@" 3<&0 <&-', "sh", MILTER, "-c", daemon.config],
                stdin=listener,
                stderr=log,
                env=os.environ | {"LISTEN_FDS": "1", "JOURNAL_STREAM": log_id},
            )
            try:
                with Peer(address) as peer:
                    assert peer.submit(winmail) == b"c" and peer.new_body()
                assert not (folder / "milter.sock").exists()
            finally:
                daemon.stop()
        if family == socket.AF_INET:
            assert listener.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert daemon.last_line().startswith("<6>QUEUE1: status=accepted")
