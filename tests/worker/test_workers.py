"""What happens to mail when real workers are killed, stopped, starved or made to lie."""

import mmap
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import MILTER, free_port, is_sanitized, parse, wait_for
from milter import MAILDIR_RULE
from peer import Peer
from rig import descriptors, memory, plain, process_state, process_status, sabotaged, tagged, unique, used_buffers
from daemon_fixtures import *  # noqa: F403

pytestmark = pytest.mark.root
unsanitized = pytest.mark.skipif(is_sanitized(), reason="ASan needs more of everything")


def connect(daemon):
    return Peer(daemon.folder / "milter.sock")


def submit(daemon, mail):
    """The changes that the milter asked for, having accepted the mail."""
    with connect(daemon) as peer:
        assert peer.submit(mail) == b"c"
        return peer.changes


def hand_in(peer, mail):
    peer.begin()
    peer.content(mail)
    peer.end()


def faults(daemon):
    return {cause: count for cause, count in daemon.status()["worker_faults"].items() if count}


def test_a_worker_is_unprivileged_and_holds_nothing_of_the_daemons(start, folder):
    password = b"correct-horse-battery"
    (folder / "password").write_bytes(password)
    (folder / "password").chmod(0o600)
    rule = (
        "[journal remote]\ndeliver = smtp://127.0.0.1:{port}\naddress = journal@example.com\n"
        "username = scribe\npassword_file = {folder}/password\n"
    )
    daemon = start(rule.replace("{port}", str(free_port())), env={"SECRET": password.decode()})
    os.kill(daemon.idle_worker(), signal.SIGKILL)
    wait_for(lambda: not daemon.workers(), "the first worker to end")
    # This one is started with the spool, the key and a connection open in the daemon.
    with connect(daemon):
        worker = daemon.idle_worker()
    status = process_status(worker)
    assert "0" not in status["Uid"].split() + status["Gid"].split() + status["Groups"].split()
    assert (status["NoNewPrivs"], status["Seccomp"], int(status["CapPrm"], 16)) == ("1", "2", 0)
    assert password not in Path(f"/proc/{worker}/environ").read_bytes()
    held = descriptors(worker)
    assert len(held) == 4 and held[:2] == ["/dev/null"] * 2 and held[3].startswith("socket:")
    if not is_sanitized():
        assert held[2] == "/dev/null"
        assert password in writable_memory(daemon.pid)
        assert password not in writable_memory(worker)


def writable_memory(pid):
    regions = re.findall(r"^(\w+)-(\w+) rw", Path(f"/proc/{pid}/maps").read_text(), re.MULTILINE)
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as file:
        spans = ((int(low, 16), int(high, 16)) for low, high in regions)
        return b"".join(os.pread(file.fileno(), high - low, low) for low, high in spans)


def test_ordinary_mail_needs_no_worker(start, tag):
    daemon = start("")
    daemon.freeze_worker()
    assert submit(daemon, plain(tag)) == []
    assert "tnef=none" in daemon.last_line()


def test_a_crash_passes_the_mail_unconverted_and_journaled(start, winmail, tag, mailscribe):
    daemon = start()
    with sabotaged(daemon.idle_worker(), "sendmsg:error=EINTR:signal=KILL"):
        assert submit(daemon, winmail) == []
    assert 'tnef=fault reason="the worker died of signal 9' in daemon.last_line()
    assert faults(daemon) == {"crash": 1}
    assert mailscribe("original", input=daemon.record(tag)).stdout == winmail
    assert submit(daemon, winmail)


def test_a_worker_that_dies_before_it_takes_the_job_costs_no_conversion(start, winmail):
    daemon = start("")
    worker = daemon.freeze_worker()
    with connect(daemon) as peer:
        hand_in(peer, winmail)
        daemon.wait_job()
        os.kill(worker, signal.SIGKILL)
        assert peer.verdict() == b"c" and b"report.pdf" in peer.new_body()
    assert faults(daemon) == {}


def test_a_malformed_record_is_never_delivered(start, tag, mailscribe):
    daemon = start()
    with sabotaged(daemon.idle_worker(), "sendmsg:delay_enter=600s"):
        submit(daemon, plain(tag))
        daemon.wait_job()
        with used_buffers(daemon.pid)[0].open("r+b") as file, mmap.mmap(file.fileno(), 65536) as buffer:
            wait_for(lambda: buffer.find(b"X-MS-Journal-Report") > 0, "the record")
            at = buffer.find(b"X-MS-Journal-Report")
            buffer[at : at + 3] = b"\n.\n"
    record = daemon.record(tag)
    assert faults(daemon) == {"bad_reply": 1}
    assert parse(record)["X-MS-Journal-Report"] is not None
    assert mailscribe("original", input=record).stdout == plain(tag)


def test_a_workers_buffer_cannot_shrink(start, winmail):
    daemon = start("")
    assert submit(daemon, winmail)
    with pytest.raises(PermissionError):
        os.truncate(used_buffers(daemon.pid)[0], 0)


def test_a_result_that_outgrows_the_mapping_is_whole_and_ends_its_worker(start, tag, mailscribe):
    mail = plain(tag) + b"".join(b"%070d\r\n" % line for line in range(240_000))
    daemon = start(MAILDIR_RULE + "format = both\n")
    worker = daemon.idle_worker()
    submit(daemon, mail)
    record = daemon.record(tag)
    assert len(mail) < 32 << 20 < len(record) and mail in record
    assert mailscribe("original", input=record).stdout == mail
    assert worker not in daemon.workers() and faults(daemon) == {}


@unsanitized
def test_mail_that_exhausts_every_worker_is_journaled_unparsed(start, sample, tag, tmp_path):
    (tmp_path / "large.bin").write_bytes(bytes(3_000_000))
    mail = tagged(sample("--attach", tmp_path / "large.bin"), tag)
    daemon = start()
    kilobytes = int(process_status(daemon.idle_worker())["VmData"].split()[0])
    daemon.reload(f"[workers]\nmemory = {kilobytes + 1000}K\n" + MAILDIR_RULE)
    assert submit(daemon, mail) == []
    assert 'tnef=fault reason="the worker ran out of memory' in daemon.last_line()
    (record,) = daemon.wait_records()
    assert mail in record and b"message/rfc822" in record
    wait_for(lambda: daemon.status()["unparsed_records"] == 1, "the record to be counted")
    assert list(faults(daemon)) == ["memory"]


def test_a_render_that_runs_out_of_time_is_tried_again(start, tag, mailscribe):
    daemon = start("[workers]\ntimeout = 2s\n" + MAILDIR_RULE)
    worker = daemon.freeze_worker()
    submit(daemon, plain(tag))
    assert mailscribe("original", input=daemon.record(tag)).stdout == plain(tag)
    assert "timeout" in faults(daemon) and worker not in daemon.workers()


def test_large_mail_gets_its_msg_where_no_thread_can_be_started(start, sample, tag, tmp_path, mailscribe):
    (tmp_path / "large.bin").write_bytes(bytes(9_000_000))
    mail = tagged(sample("--attach", tmp_path / "large.bin"), tag)
    daemon = start("[tnef]\nmax_size = 20M\n" + MAILDIR_RULE)
    assert submit(daemon, mail)
    assert mailscribe("original", input=daemon.record(tag)).stdout == mail
    assert b"original.msg" in daemon.record(tag) and faults(daemon) == {}


def test_slow_rendering_holds_up_neither_conversions_nor_records(start, winmail, tag):
    daemon = start("[workers]\ncount = 1\ntimeout = 10m\n" + MAILDIR_RULE + "connections = 2")
    worker = daemon.freeze_worker()
    stuck = unique()
    submit(daemon, plain(stuck))
    daemon.wait_job()
    assert submit(daemon, winmail)
    daemon.record(tag)
    assert not daemon.records(stuck.encode())
    os.kill(worker, signal.SIGCONT)
    daemon.record(stuck)


def test_a_stuck_conversion_does_not_hold_up_the_next(start, winmail):
    daemon = start("[workers]\ncount = 1\ntimeout = 10m")
    worker = daemon.freeze_worker()
    with connect(daemon) as stuck:
        hand_in(stuck, winmail)
        daemon.wait_job()
        assert submit(daemon, winmail)
        os.kill(worker, signal.SIGCONT)
        assert stuck.verdict() == b"c" and stuck.new_body()
        assert (b"p", b"") in stuck.changes


def test_past_the_cap_on_concurrent_messages_mail_passes_and_is_journaled(start, winmail, tag):
    daemon = start("max_concurrent_messages = 1\n" + MAILDIR_RULE)
    worker = daemon.freeze_worker()
    with connect(daemon) as first:
        hand_in(first, winmail.replace(tag.encode(), b"first"))
        daemon.wait_job()
        assert submit(daemon, winmail) == []
        assert 'tnef=limit reason="max_concurrent_messages' in daemon.last_line()
        daemon.record(tag)
        os.kill(worker, signal.SIGCONT)
        assert first.verdict() == b"c" and first.new_body()


@unsanitized
def test_past_the_cap_on_recipients_mail_passes_and_is_journaled(start, winmail, tag):
    daemon = start()
    with connect(daemon) as peer:
        assert peer.submit(winmail, *(b"<%d@example.com>" % n for n in range(100_001))) == b"c"
        assert peer.changes == []
    assert re.search('nrcpt=100001 .* tnef=limit reason="[^"]*recipients', daemon.last_line())
    assert len(re.findall(rb"\n\w+: \d+@example.com", daemon.record(tag))) == 100_001


def test_workers_are_replaced_even_after_an_upgrade(start, folder, winmail):
    installed = Path(shutil.copy(MILTER, folder / "installed"))
    daemon = start("[workers]\njobs = 2", "sh", "-c", f'shift; exec {installed} "$@"', "sh")
    first = daemon.idle_worker()
    installed.unlink()
    installed.write_text("#!/bin/false\n")
    assert submit(daemon, winmail)
    assert submit(daemon, winmail)
    assert first not in daemon.workers()
    assert submit(daemon, winmail)
    assert faults(daemon) == {}


def test_workers_end_with_the_daemon(start):
    daemon = start("")
    worker = daemon.idle_worker()
    daemon.stop(signal.SIGKILL)
    wait_for(lambda: process_state(worker) == "Z", "the worker to end")


@unsanitized
def test_memory_when_idle(start, winmail, tag):
    daemon = start()
    submit(daemon, winmail)
    daemon.record(tag)
    assert sum(memory(pid) for pid in [daemon.pid, *daemon.workers()]) < 30_000_000


def system_service_calls():
    def members(name):
        if not name.startswith("@"):
            return {name}
        return set().union(*map(members, groups[name]))

    listing = subprocess.run(["systemd-analyze", "syscall-filter"], capture_output=True, text=True)
    blocks = re.findall(r"^(@\S+)\n((?: +.*\n)+)", listing.stdout, re.MULTILINE)
    groups = {name: re.findall(r"^ +([\w@-]+)$", body, re.MULTILINE) for name, body in blocks}
    return members("@system-service") - members("@privileged") - members("@resources")


@unsanitized
@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd's list of calls")
def test_all_works_in_a_sandbox_like_systemds(start, folder, winmail, tag):
    shutil.chown(folder, "nobody")
    wrapper = Path(__file__).with_name("confine.py")
    daemon = start(MAILDIR_RULE, sys.executable, str(wrapper), ",".join(system_service_calls()))
    assert process_status(daemon.pid)["Seccomp"] == "2"
    assert submit(daemon, winmail)
    assert b".msg" in daemon.record(tag)
    assert "reloaded" in daemon.reload(MAILDIR_RULE)
    assert faults(daemon) == {}
