"""What the daemon's tests share: a milter with an MTA and a sink, and a look at its processes."""

import contextlib
import itertools
import json
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from harness import LOOPBACK, PATIENCE, free_port, open_folder, parse, wait_for
from milter import MAILDIR_RULE, Milter
from mta import Mta, Postfix, Sendmail
from sink import Sink

NOTE = "Viele Grüße aus Köln!\r\n".encode()
_serial = itertools.count()


def unique() -> str:
    """A word that no other message of this run holds."""
    return f"m{next(_serial)}x{os.getpid()}z"


def crlf(mail: bytes) -> bytes:
    return re.sub(rb"\r?\n", b"\r\n", mail)


def plain(tag: str, headers: bytes = b"", body: bytes = b"Hello.\r\n") -> bytes:
    """Complete, so that no MTA has a header to add but its Received."""
    start = (
        "From: alice@example.com\r\nTo: bob@example.com\r\n"
        f"Date: Mon, 15 Jan 2024 10:30:00 +0000\r\nMessage-ID: <{tag}@example.com>\r\n"
    )
    return start.encode() + headers + b"\r\n" + body


def tagged(mail: bytes, tag: str) -> bytes:
    """A generated sample with a Message-ID of its own."""
    old = b"Message-ID: <sample@example.com>"
    return crlf(mail.replace(old, f"Message-ID: <{tag}@example.com>".encode(), 1))


def without_received(mail: bytes) -> bytes:
    """Drops the one header that the MTA puts on top."""
    return re.sub(rb"\AReceived:.*\r\n(?:[ \t].*\r\n)*", b"", mail)


def fields_and_body(mail: bytes) -> tuple[list[bytes], bytes]:
    """For comparing: the MTA decides where a new header goes."""
    head, _, body = mail.partition(b"\r\n\r\n")
    return sorted(re.split(rb"\r\n(?![ \t])", head)), body.rstrip(b"\r\n")


def attachments(mail: bytes) -> dict[str, Any]:
    parts = (part for part in parse(mail).walk() if part.get_filename())
    return {str(part.get_filename()): part.get_payload(decode=True) for part in parts}


def is_converted(mail: bytes) -> bool:
    found = attachments(mail)
    return sorted(found) == ["Grüße.txt", "report.pdf"] and found["Grüße.txt"] == NOTE


def envelope_lines(record: bytes) -> list[str]:
    text = next(part for part in parse(record).walk() if part.get_content_type() == "text/plain")
    return list(text.get_content().splitlines())


def in_background(function: Any, *arguments: object) -> "Future[Any]":
    executor = ThreadPoolExecutor(1)
    future = executor.submit(function, *arguments)
    executor.shutdown(wait=False)
    return future


def process_status(pid: int) -> dict[str, str]:
    """Empty if there is no such process."""
    with contextlib.suppress(OSError):
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        return {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return {}


def process_state(pid: int) -> str:
    """The letter that ps shows; Z also for a process that is gone."""
    return process_status(pid).get("State", "Z")[0]


def descriptors(pid: int) -> list[str]:
    found = []
    for link in sorted(Path(f"/proc/{pid}/fd").iterdir(), key=lambda path: int(path.name)):
        with contextlib.suppress(FileNotFoundError):
            found.append(os.readlink(link))
    return found


def used_buffers(pid: int) -> list[Path]:
    """The memory files through which a daemon's workers have been given mail."""
    found = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            if "memfd:" in os.readlink(link) and link.stat().st_blocks > 0:
                found.append(link)
    return found


def memory(pid: int, field: str = "Pss") -> int:
    """In bytes; 0 if the process has ended."""
    with contextlib.suppress(OSError):
        text = Path(f"/proc/{pid}/smaps_rollup").read_text()
        if found := re.search(rf"^{field}: +(\d+)", text, re.MULTILINE):
            return int(found[1]) * 1024
    return 0


class Daemon(Milter):
    """A milter whose log, counters and workers can be looked at."""

    @property
    def pid(self) -> int:
        assert self.process is not None
        return self.process.pid

    def status(self) -> Any:
        return json.loads(self.ctl("status", "--json", check=False).stdout)

    def reload(self, settings: str) -> str:
        self.configure(settings)
        return self.ctl("reload").stdout.decode()

    def wait_log(self, text: str) -> None:
        wait_for(lambda: text in self.log(), f"{text!r} in the log")

    def message_lines(self) -> list[str]:
        return re.findall(r"^.*: status=(?:accepted|deferred) from=.*", self.log(), re.MULTILINE)

    def last_line(self) -> str:
        """A message is logged before the MTA is answered, so there is no need to wait."""
        return self.message_lines()[-1]

    def record(self, tag: str) -> bytes:
        (record,) = self.wait_records(1, tag.encode())
        return record

    def workers(self) -> list[int]:
        """Those that are alive and inside their sandbox."""
        pids = (int(name) for name in os.listdir("/proc") if name.isdigit())
        return [pid for pid in pids if self._is_worker(process_status(pid))]

    def _is_worker(self, status: dict[str, str]) -> bool:
        if status.get("PPid") != str(self.pid) or status["State"].startswith("Z"):
            return False
        return int(status["Seccomp_filters"]) > int(process_status(self.pid)["Seccomp_filters"])

    def idle_worker(self) -> int:
        """The only worker of a milter that has had no mail yet."""

        def asleep() -> list[int]:
            return [pid for pid in self.workers() if process_state(pid) == "S"]

        (pid,) = wait_for(asleep, "an idle worker")
        return pid

    def freeze_worker(self) -> int:
        pid = self.idle_worker()
        os.kill(pid, signal.SIGSTOP)
        wait_for(lambda: process_state(pid) == "T", "the worker to stop")
        return pid

    def wait_job(self) -> None:
        """Until a job has been given to a worker."""
        wait_for(lambda: used_buffers(self.pid), "a job")


@contextlib.contextmanager
def sabotaged(pid: int, injection: str) -> Iterator[None]:
    """Has strace tamper with one of a worker's system calls."""
    call = injection.partition(":")[0]
    command = ["strace", "-o/dev/null", f"-p{pid}", f"-etrace={call}", f"-einject={injection}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as tracer:
        try:
            assert tracer.stderr is not None and b"attached" in tracer.stderr.readline()
            yield
        finally:
            tracer.terminate()
            tracer.wait(PATIENCE)


class Site:
    """An MTA that relays to a sink through a milter, which can be replaced while the MTA stays."""

    def __init__(self, folder: Path, sink: Sink, kind: str, **options: Any) -> None:
        self.folder = folder
        self.sink = sink
        self.is_postfix = kind.startswith("postfix")
        inet = f"inet:{free_port()}@{LOOPBACK}"
        self.socket = inet if kind.endswith("inet") else f"unix:{folder}/milter.sock"
        self.daemon = Daemon(folder / "first", socket=self.socket)
        maker = Postfix if self.is_postfix else Sendmail
        self.mta: Mta = maker(folder / "mta", self.socket, sink.port, **options)

    def restart(self, settings: str = MAILDIR_RULE, *wrapper: str) -> Daemon:
        """A new milter, with an empty spool, log and Maildir."""
        self.daemon.stop()
        self.daemon = Daemon(self.folder / unique(), settings, self.socket)
        self.daemon.start(*wrapper)
        return self.daemon

    def delivered(self, tag: str) -> bytes:
        (delivery,) = self.sink.wait(1, tag.encode())
        return without_received(delivery.data)

    def relay(self, mail: bytes, tag: str, *envelope: Any) -> bytes:
        """Sends mail that holds `tag`, and returns it as it was delivered."""
        self.mta.send(mail, *envelope)
        return self.delivered(tag)


@contextlib.contextmanager
def running_site(kind: str, **options: Any) -> Iterator[Site]:
    """`kind` is postfix or sendmail, then -unix or -inet."""
    with open_folder() as folder, Sink() as sink:
        site = Site(folder, sink, kind, **options)
        try:
            site.restart()
            with site.mta:
                yield site
        finally:
            site.daemon.stop()
