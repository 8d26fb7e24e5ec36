"""search, index and export read mail only in their workers, and outlive them."""

import gzip
import lzma
import os
import re
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from finding import mail, mbox, record, subjects
from harness import CLI, NO_LEAK_CHECK, PATIENCE, run, wait_for


@pytest.mark.parametrize("command", [["search", "--person=cy@example.com"], ["index"], ["export", "--as=eml", "-Cout"]])
def test_the_command_reads_no_byte_of_the_mail(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    one = record(mail(Cc="cy@example.com"))
    files = {"plain": one, "gzip": gzip.compress(one), "box": mbox(one, one), "xz": lzma.compress(mbox(one, one))}
    (tmp_path / "archive").mkdir()
    for name, content in files.items():
        (tmp_path / "archive" / name).write_bytes(content)
    calls = "trace=read,pread64,mmap,execve"
    run("strace", "-ff", "-y", "-o", "trace", "-e", calls, CLI, *command, "archive", env=os.environ | NO_LEAK_CHECK)
    read = {True: set(), False: set()}
    for trace in map(Path.read_text, tmp_path.glob("trace.*")):
        read["--worker" in trace] |= set(re.findall(r"/archive/(\w+)>", trace))
    assert read == {True: set(files), False: set()}


def workers(tool):
    return [int(pid) for pid in Path(f"/proc/{tool.pid}/task/{tool.pid}/children").read_text().split()]


def kill(worker):
    status = Path(f"/proc/{worker}/status")
    wait_for(lambda: "Seccomp:\t2" in status.read_text(), "the sandbox")
    assert "CapEff:\t0000000000000000" in status.read_text()
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: not status.exists() or "State:\tZ" in status.read_text(), "the worker's end")


@contextmanager
def held_up(folder, before):
    """A search that has taken so many records, and waits at a pipe. One more record follows that."""
    one = record(mail("file"))
    names = [*map(str, range(before)), "pipe", "last"]
    os.mkfifo(folder / "pipe")
    for name in set(names) - {"pipe"}:
        (folder / name).write_bytes(one)
    # A suite that runs in the background of a shell ignores interrupts.
    command = ["env", "--default-signal=INT", CLI, "search", "-j1", "--text=hello", *names]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as tool:
        with open(folder / "pipe", "wb") as pipe:
            wait_for(lambda: len(workers(tool)) == 2, "the worker that reads the pipe")
            yield tool, pipe


def outcome(tool, pipe, content=b""):
    pipe.write(content)
    pipe.close()
    found, complaints = tool.communicate(timeout=PATIENCE)
    return tool.returncode, len(set(found.splitlines())), complaints


def test_a_crash_costs_one_record(tmp_path):
    with held_up(tmp_path, 1) as (tool, pipe):
        kill(workers(tool)[0])
        status, found, complaints = outcome(tool, pipe, mbox(*[mail()] * 3))
    assert (status, found) == (os.EX_DATAERR, 4) and b"pipe, message 1: the worker" in complaints


def test_a_crash_within_a_batch_loses_none_of_its_records(tmp_path):
    with held_up(tmp_path, 100) as (tool, pipe):
        kill(workers(tool)[0])
        assert outcome(tool, pipe, mbox(*[mail()] * 3))[:2] == (0, 104)


def test_a_crash_while_a_file_is_unpacked_costs_that_file(tmp_path):
    with held_up(tmp_path, 1) as (tool, pipe):
        kill(workers(tool)[1])
        status, found, complaints = outcome(tool, pipe)
    assert (status, found) == (os.EX_DATAERR, 2) and b"pipe: " in complaints


def test_an_interrupt_ends_the_worker_that_waits_for_input(tmp_path):
    with held_up(tmp_path, 1) as (tool, _):
        status = Path(f"/proc/{workers(tool)[1]}/status")
        os.killpg(tool.pid, signal.SIGINT)
        wait_for(lambda: not status.exists() or "State:\tZ" in status.read_text(), "the worker's end")


def test_batches_fit_a_low_limit_on_open_files(tmp_path):
    for number in range(600):
        (tmp_path / str(number)).write_bytes(mail())
    assert b"600 of 600" in run("prlimit", "--nofile=32", CLI, "search", "-j4", "--text=hello", tmp_path).stderr


def test_an_mbox_of_many_chunks_is_numbered_alike_however_it_is_stored(tmp_path):
    content = mbox(*(mail(str(number), f"{'filler ' * 900}{'quince' * (number % 97 == 0)}") for number in range(1, 700)))
    (tmp_path / "plain").write_bytes(content)
    (tmp_path / "packed").write_bytes(gzip.compress(content, 1))
    (tmp_path / "wide").write_bytes(content.decode().encode("utf-16"))
    for name in (*tmp_path.iterdir(), "-"):
        found = run(CLI, "search", "--text=quince", name, input=content if name == "-" else b"").stdout
        assert re.findall(rb"\t(\d+)\t.*, message (\d+)", found) == [(b"%d" % number,) * 2 for number in range(97, 700, 97)]
    assert len(subjects(tmp_path)) == 3 * 699
