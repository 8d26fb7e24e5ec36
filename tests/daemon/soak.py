"""Sends mail through Postfix while all that can fail does, then checks and verifies every record.

usage: unshare -m python3 soak.py MESSAGES   (as root; the mounts need their own namespace)
Prints its progress on standard error and its figures as JSON, and exits with 1 if a promise was
broken. It keeps each record as a file under /tmp until the end, and a few bytes of it in memory.
"""

import array
import contextlib
import itertools
import json
import os
import random
import re
import signal
import socket
import sys
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))

from archive import DROP, entries, letter, rule  # noqa: E402
from harness import CLI, LOOPBACK, MAKE_SAMPLE, PATIENCE, free_port, open_folder, run, wait_for  # noqa: E402
from milter import Milter  # noqa: E402
from minio import Minio, find_minio  # noqa: E402
from mta import Postfix  # noqa: E402

CLIENTS = 8
LONGEST_PACE = 2000
MOST_IN_BUCKET = 5000  # MinIO takes several times as long for a record as all else together
MOST_ORIGINALS = 2000  # each costs a process
MOST_UNRELAYED = 2000
FILES_IN_FOLDER = 10000
AUDIT_SECONDS = 7200
FULL = re.compile("disk is full|No space left")
TAG = re.compile(rb"<(\d+)@letters\.example\.com>")


def number_of(data: bytes) -> int:
    found = TAG.search(data)
    assert found is not None
    return int(found[1])


class Tally:
    """A 32-bit value for each mail's number, at first 0."""

    def __init__(self) -> None:
        self.values = array.array("I")
        self.count = 0
        self.lock = threading.Lock()

    def __getitem__(self, number: int) -> int:
        return self.values[number] if number < len(self.values) else 0

    def __iter__(self) -> Iterator[int]:
        """The numbers that have a value."""
        return itertools.compress(itertools.count(), self.values)

    def set_default(self, number: int, value: int = 1) -> int:
        with self.lock:
            self.values.extend([0] * (number + 1 - len(self.values)))
            if self.values[number] == 0:
                self.values[number] = value
                self.count += 1
            return self.values[number]

    def lacking(self, wanted: "Tally") -> int:
        return sum(self[number] == 0 for number in wanted)


class Stream:
    """One end of an SMTP connection. What is put is sent before the next wait."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection, self.input, self.output = connection, bytearray(), bytearray()

    def until(self, end: bytes) -> bytes:
        searched = 0
        while (found := self.input.find(end, searched)) < 0:
            searched = max(len(self.input) - len(end), 0)
            if self.output:
                self.connection.sendall(self.output)
                self.output.clear()
            if not (more := self.connection.recv(1 << 16)):
                raise ConnectionError("closed")
            self.input += more
        taken = bytes(self.input[: found + len(end)])
        del self.input[: len(taken)]
        return taken

    def code(self) -> int:
        while (line := self.until(b"\r\n"))[3:4] == b"-":
            pass
        return int(line[:3])


class Server:
    """An SMTP server that notes which mail it has had. aiosmtpd would take longer than all the rest.

    `trouble` is a step (MAIL, RCPT, or DATA for its end), and the reply to it or DROP.
    """

    def __init__(self) -> None:
        self.port, self.taken = free_port(), Tally()
        self.trouble: tuple[bytes, str] | None = None
        self.troubled = 0
        self.sockets: set[socket.socket] = set()

    def start(self) -> None:
        listener = socket.create_server((LOOPBACK, self.port), backlog=128)
        self.acceptor = threading.Thread(target=self.accept, args=[listener], daemon=True)
        self.listener = listener
        self.acceptor.start()

    def stop(self) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.acceptor.join()
        for connection in list(self.sockets):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def accept(self, listener: socket.socket) -> None:
        with listener, contextlib.suppress(OSError):
            while True:
                connection = listener.accept()[0]
                self.sockets.add(connection)
                threading.Thread(target=self.serve, args=[connection], daemon=True).start()

    def answer(self, stream: Stream, step: bytes) -> bool:
        """Whether the answer was positive."""
        bad_step, reply = self.trouble or (b"", "")
        if step != bad_step:
            return True
        self.troubled += 1
        if reply == DROP:
            raise ConnectionError(DROP)
        stream.output += reply.encode() + b"\r\n"
        return False

    def serve(self, connection: socket.socket) -> None:
        stream = Stream(connection)
        passed: set[bytes] = set()
        stream.output += b"220 sink.example.com ESMTP\r\n"
        with connection, contextlib.suppress(OSError):
            while (step := stream.until(b"\r\n")[:4]) != b"QUIT":
                if step == b"EHLO":
                    stream.output += b"250-sink.example.com\r\n250-8BITMIME\r\n250 PIPELINING\r\n"
                elif step == b"DATA" and not {b"MAIL", b"RCPT"} <= passed:
                    stream.output += b"503 Not yet\r\n"
                elif step == b"DATA":
                    stream.output += b"354 Go on\r\n"
                    data = stream.until(b"\r\n.\r\n")[:-3].replace(b"\r\n.", b"\r\n")
                    passed.clear()
                    self.note_offer(data)
                    if self.answer(stream, step):
                        self.take(data)
                        stream.output += b"250 Kept\r\n"
                elif self.answer(stream, step):
                    passed.add(step)
                    stream.output += b"250 OK\r\n"
            connection.sendall(stream.output + b"221 Bye\r\n")
        self.sockets.discard(connection)

    def note_offer(self, data: bytes) -> None:
        pass

    def take(self, data: bytes) -> None:
        self.taken.set_default(number_of(data))


def is_manifest(data: bytes) -> bool:
    return b"\r\nX-Mailscribe-Note: manifest\r\n" in data


class Archive(Server):
    """Keeps each delivery in a file. `taken` has the serial number of each mail's first record."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.checksums = folder, Tally()
        self.serials, self.records = itertools.count(1), itertools.count()
        self.changed: set[int] = set()

    def path(self, serial: int) -> Path:
        return self.folder / f"{serial // FILES_IN_FOLDER}/{serial}"

    def note_offer(self, data: bytes) -> None:
        checksum = zlib.crc32(data) or 1
        if not is_manifest(data) and self.checksums.set_default(number_of(data), checksum) != checksum:
            self.changed.add(number_of(data))

    def take(self, data: bytes) -> None:
        serial = next(self.serials)
        path = self.path(serial)
        if not os.path.isdir(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        if not is_manifest(data):
            self.taken.set_default(number_of(data), serial)
            next(self.records)


class Clients:
    """Send numbered mail, a new number for every try, until they are stopped.

    Every `stride`th mail is for Carol too, whose mail is also kept in the bucket.
    """

    def __init__(self, postfix: Postfix, mailbox: Server, stride: int) -> None:
        self.postfix, self.mailbox, self.stride = postfix, mailbox, stride
        self.numbers = itertools.count()
        self.accepted = Tally()
        self.refusals: list[int] = []
        self.stopped = False
        self.tnef = run(MAKE_SAMPLE, "--crlf", "--message-id", "<N@letters.example.com>").stdout
        self.threads = [threading.Thread(target=self.send) for _ in range(CLIENTS)]

    def mail(self, number: int) -> bytes:
        if number % 5 == 0:
            return self.tnef.replace(b"<N@", b"<%d@" % number)
        lines = 30000 if number % 10007 == 10006 else 1500 if number % 97 == 3 else 30
        return letter(number, b".%70d\r\n" % number * lines)

    def send_one(self, stream: Stream, number: int) -> int:
        """The first code that is not positive, or else the last."""
        people = [b"bob", b"carol"] if number % self.stride == 0 else [b"bob"]
        stream.output += b"MAIL FROM:<alice@example.com>\r\n"
        stream.output += b"".join(b"RCPT TO:<%s@example.com>\r\n" % name for name in people) + b"DATA\r\n"
        for _ in range(len(people) + 2):
            if (code := stream.code()) >= 400:
                return code
        stream.output += self.mail(number).replace(b"\r\n.", b"\r\n..") + b".\r\n"
        return stream.code()

    def session(self, stream: Stream) -> int | None:
        """Gives the refusal that ended it. Postfix refuses for as long as a session has lost its milter."""
        if (code := stream.code()) < 400:
            stream.output += b"EHLO client.example.com\r\n"
            code = stream.code()
        while code < 400 and not self.stopped:
            if self.accepted.count - self.mailbox.taken.count > MOST_UNRELAYED:
                time.sleep(0.05)
            elif (code := self.send_one(stream, number := next(self.numbers))) < 400:
                self.accepted.set_default(number)
        return code if code >= 400 else None

    def send(self) -> None:
        while not self.stopped:
            try:
                with socket.create_connection((LOOPBACK, self.postfix.port), PATIENCE) as connection:
                    refusal = self.session(Stream(connection))
            except ConnectionError:
                refusal = 421  # as a client takes a lost connection
            if refusal is not None:
                self.refusals.append(refusal)
                time.sleep(0.02)

    def wait(self, more: int) -> None:
        """A refusal counts for many: a backlog can fill the disk while the archive takes nothing."""

        def progress() -> int:
            return self.accepted.count + len(self.refusals) * max(more // 100, 1)

        goal = progress() + more
        wait_for(lambda: progress() >= goal, "the clients to get on")

    def wait_accepted(self) -> None:
        before = self.accepted.count
        wait_for(lambda: self.accepted.count > before, "mail to be accepted again")

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        for thread in self.threads:
            thread.start()
        try:
            yield
        finally:
            self.stopped = True
            for thread in self.threads:
                thread.join()


class Mayhem:
    def __init__(self, milter: Milter, archive: Archive, clients: Clients, pace: int, minio: Minio | None) -> None:
        """Up to `pace` messages pass between one event and the next."""
        self.milter, self.archive, self.clients, self.pace = milter, archive, clients, pace
        self.minio = minio
        self.counts: Counter[str] = Counter()

    def pass_mail(self) -> None:
        self.clients.wait(random.randint(2, self.pace))

    def kill(self) -> None:
        assert self.milter.process is not None
        self.counts["crashes"] += self.milter.process.poll() is not None
        self.milter.stop(signal.SIGKILL)
        self.counts["deepest_spool"] = max(self.counts["deepest_spool"], len(entries(self.milter)))
        for folder in (self.milter.folder, self.clients.postfix.folder):
            os.truncate(folder / "log", 0)
        self.milter.start()
        self.counts["kills"] += 1

    def outage(self) -> None:
        self.archive.stop()
        if self.minio is not None:
            self.minio.stop()
        self.pass_mail()
        self.kill()
        self.archive.start()
        if self.minio is not None:
            self.minio.start()
        self.counts["outages"] += 1

    def bad_replies(self, name: str, step: bytes, reply: str) -> None:
        before = self.archive.troubled
        self.archive.trouble = (step, reply)
        self.milter.ctl("flush")
        self.pass_mail()
        wait_for(lambda: self.archive.troubled > before, name)
        self.archive.trouble = None
        self.counts[name] += self.archive.troubled - before

    def full_disk(self) -> None:
        """The filler takes all that deliveries free, until mail has been refused for it."""
        filler = self.milter.state / "filler"
        before = len(FULL.findall(self.milter.log()))

        def fill() -> bool:
            with contextlib.suppress(OSError), open(filler, "ab", buffering=0) as file:
                while file.write(bytes(1 << 20)):
                    pass
            return len(FULL.findall(self.milter.log())) >= before + CLIENTS

        wait_for(fill, "the disk to be full")
        self.kill()
        filler.unlink()
        self.counts["full_disks"] += 1

    def round(self, report: Callable[[], None]) -> None:
        for trouble in (
            self.outage,
            lambda: self.bad_replies("4xx", random.choice([b"MAIL", b"RCPT", b"DATA"]), "451 Later"),
            lambda: self.bad_replies("5xx", random.choice([b"RCPT", b"DATA"]), "550 No"),
            lambda: self.bad_replies("drops", b"DATA", DROP),
            self.full_disk,
        ):
            trouble()
            self.milter.ctl("requeue", "--all")
            self.milter.ctl("flush")
            self.clients.wait_accepted()
            self.milter.ctl("seal", check=False)
            # Long enough to catch up, so that the kill also meets mail in its first try.
            for _ in range(3):
                self.pass_mail()
            self.kill()
            report()


def audit_bucket(milter: Milter, clients: Clients, folder: Path) -> dict[str, int]:
    milter.ctl("fetch", "bucket", "-C", folder)
    stored = Counter(number_of(path.read_bytes()) for path in folder.glob("2*/**/*") if path.is_file())
    return {
        "bucket_records": stored.total(),
        "bucket_missing": sum(number % clients.stride == 0 and number not in stored for number in clients.accepted),
        "bucket_duplicates": stored.total() - len(stored),
        "bucket_findings": verify(milter, folder)["findings"],
    }


def verify(milter: Milter, folder: Path) -> dict[str, int]:
    keys = milter.ctl("key").stdout
    result = run(CLI, "verify", "--json", "--keys=-", folder, input=keys, check=False, timeout=AUDIT_SECONDS)
    report: Any = json.loads(result.stdout)
    for finding in report["findings"][:100]:
        print(finding, file=sys.stderr)
    manifests = sum(chain["manifests"] for chain in report["chains"])
    return {"findings": len(report["findings"]), "verified": report["counts"]["intact"], "manifests": manifests}


def audit(clients: Clients, archive: Archive, messages: int) -> dict[str, int]:
    accepted, journaled, records = clients.accepted, archive.taken, next(archive.records)
    wait_for(lambda: clients.mailbox.taken.lacking(accepted) == 0, "the mail")
    sample = random.sample(list(journaled), min(2 * messages, MOST_ORIGINALS, journaled.count))
    return {
        "accepted": accepted.count,
        "deferred": len(clients.refusals),
        "records": records,
        "duplicates": records - journaled.count,
        "records_of_deferred_mail": accepted.lacking(journaled),
        "missing": journaled.lacking(accepted),
        "rejected": sum(code >= 500 for code in clients.refusals),
        "changed_between_tries": len(archive.changed),
        "originals_compared": len(sample),
        "wrong_originals": sum(
            run(CLI, "original", archive.path(journaled[number])).stdout != clients.mail(number) for number in sample
        ),
    }


def mount_memory(stack: contextlib.ExitStack, folder: Path, options: str) -> None:
    folder.mkdir()
    run("mount", "-t", "tmpfs", "-o", options, "soak", folder)
    stack.callback(run, "umount", "--lazy", folder)


def soak(folder: Path, messages: int) -> dict[str, int]:
    start, pace = time.monotonic(), min(max(messages // 100, 4), LONGEST_PACE)

    def tell(text: str) -> None:
        print(f"{time.monotonic() - start:6.0f} s: {text}", file=sys.stderr, flush=True)

    with contextlib.ExitStack() as stack:
        archive, mailbox = Archive(folder / "archive"), Server()
        for server in (archive, mailbox):
            server.start()
        # With no floor, the disk fills to its last block.
        limits = "[spool]\nmin_free = 0\nretry_min = 1s\nretry_max = 2s\n"
        limits += "[evidence]\nseal_interval = 1s\n"
        program = find_minio()
        minio = stack.enter_context(Minio(program, folder / "minio")) if program else None
        if minio is not None:
            minio.make_bucket("journal")
            limits += minio.rule("journal", retain="1d", people="carol@example.com")
        milter = Milter(folder / "milter", rule(f"smtp://{LOOPBACK}:{archive.port}", manifests="yes") + limits)
        mount_memory(stack, milter.state, f"size={8000 + 50 * pace}k,mode=700")
        # Postfix is not on trial, so it need not wait for a disk.
        mount_memory(stack, folder / "mta", "mode=755")
        stack.enter_context(milter)
        postfix = stack.enter_context(Postfix(folder / "mta", milter.socket, mailbox.port))
        clients = Clients(postfix, mailbox, max(messages // MOST_IN_BUCKET, 1))
        mayhem = Mayhem(milter, archive, clients, pace, minio)

        def report() -> None:
            count = clients.accepted.count
            rate = count / (time.monotonic() - start)
            tell(f"{count} accepted, {rate:.0f}/s, {archive.taken.count} journaled, {mayhem.counts['kills']} kills")

        with clients.running():
            while clients.accepted.count < messages:
                mayhem.round(report)

        def drained() -> bool:
            milter.ctl("requeue", "--all")
            milter.ctl("flush")
            return not entries(milter)

        wait_for(drained, "the spool to drain")
        tell("comparing")
        damaged = len(list(milter.state.glob("spool/damaged/*")))
        figures = audit(clients, archive, messages)
        milter.ctl("seal")
        tell(f"verifying; so far {figures}")
        figures |= verify(milter, archive.folder)
        if minio is not None:
            figures |= audit_bucket(milter, clients, folder / "fetched")
    return figures | {"damaged": damaged, "seconds": round(time.monotonic() - start)} | dict(mayhem.counts)


def main() -> int:
    with open_folder() as folder:
        figures = soak(folder, int(sys.argv[1]))
    print(json.dumps(figures, indent=2))
    broken = ("missing", "rejected", "changed_between_tries", "wrong_originals", "damaged", "findings", "crashes",
              "bucket_missing", "bucket_duplicates", "bucket_findings")
    return int(any(figures.get(name) for name in broken))


if __name__ == "__main__":
    sys.exit(main())
