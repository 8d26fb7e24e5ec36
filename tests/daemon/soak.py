"""Sends mail through Postfix while all that can fail does, then checks and verifies every record.

usage: unshare -m python3 soak.py MESSAGES   (as root; the mount needs its own namespace)
Prints its figures as JSON, and exits with 1 if a promise was broken.
"""

import contextlib
import itertools
import json
import logging
import random
import re
import signal
import smtplib
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))

from archive import DROP, Archive, entries, letter, rule  # noqa: E402
from harness import CLI, MAKE_SAMPLE, open_folder, run, wait_for  # noqa: E402
from milter import Milter  # noqa: E402
from minio import Minio, find_minio  # noqa: E402
from mta import Postfix  # noqa: E402
from sink import Sink  # noqa: E402

CLIENTS = 4
DISK_SIZE = "8m"
FULL = re.compile("disk is full|No space left")
TAG = re.compile(rb"<(\d+)@letters\.example\.com>")


class Clients:
    """Send numbered mail, a new number for every try, until they are stopped."""

    def __init__(self, postfix: Postfix) -> None:
        self.postfix = postfix
        self.numbers = itertools.count()
        self.accepted: list[int] = []
        self.refusals: list[int] = []
        self.stopped = False
        self.tnef = run(MAKE_SAMPLE, "--crlf", "--message-id", "<N@letters.example.com>").stdout
        self.threads = [threading.Thread(target=self.send) for _ in range(CLIENTS)]

    def mail(self, number: int) -> bytes:
        if number % 5 == 0:
            return self.tnef.replace(b"<N@", b"<%d@" % number)
        return letter(number, b".%70d\r\n" % number * (1500 if number % 17 == 0 else 30))

    def send(self) -> None:
        while not self.stopped:
            number = next(self.numbers)
            try:
                self.postfix.send(self.mail(number))
                self.accepted.append(number)
            except smtplib.SMTPResponseException as error:
                self.refusals.append(error.smtp_code)
                time.sleep(0.02)

    def wait(self, more: int) -> None:
        """Refusals count too: a backlog can fill the disk while the archive takes nothing."""
        goal = len(self.accepted) + len(self.refusals) + more
        wait_for(lambda: len(self.accepted) + len(self.refusals) >= goal, "the clients to get on")

    def wait_accepted(self) -> None:
        before = len(self.accepted)
        wait_for(lambda: len(self.accepted) > before, "mail to be accepted again")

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
        self.milter.stop(signal.SIGKILL)
        self.milter.start()
        self.counts["kills"] += 1
        self.counts["deepest_spool"] = max(self.counts["deepest_spool"], len(entries(self.milter)))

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

    def bad_replies(self, name: str, step: str, reply: str) -> None:
        def counted(_: object) -> str:
            self.counts[name] += 1
            return reply

        before = self.counts[name]
        self.archive.replies = {step: counted}
        self.milter.ctl("flush")
        self.pass_mail()
        wait_for(lambda: self.counts[name] > before, name)
        self.archive.replies = {}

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

    def round(self) -> None:
        for trouble in (
            self.outage,
            lambda: self.bad_replies("4xx", random.choice(["MAIL", "RCPT", "DATA"]), "451 Later"),
            lambda: self.bad_replies("5xx", random.choice(["RCPT", "DATA"]), "550 No"),
            lambda: self.bad_replies("drops", "DATA", DROP),
            self.full_disk,
        ):
            trouble()
            self.milter.ctl("requeue", "--all")
            self.clients.wait_accepted()
            self.milter.ctl("seal", check=False)
            self.pass_mail()
            self.kill()


def is_manifest(data: bytes) -> bool:
    return b"\r\nX-Mailscribe-Note: manifest\r\n" in data


def save(archive: Archive, folder: Path) -> Path:
    folder.mkdir()
    for number, delivery in enumerate(archive.deliveries):
        (folder / str(number)).write_bytes(delivery.data)
    return folder


def audit_bucket(milter: Milter, clients: Clients, folder: Path) -> dict[str, int]:
    milter.ctl("fetch", "bucket", "-C", folder)
    records = [path.read_bytes() for path in folder.glob("2*/**/*") if path.is_file()]
    stored = Counter(int(TAG.findall(record)[0]) for record in records)
    return {
        "bucket_records": len(records),
        "bucket_missing": len(set(clients.accepted) - stored.keys()),
        "bucket_duplicates": len(records) - len(stored),
        "bucket_findings": verify(milter, folder)["findings"],
    }


def verify(milter: Milter, folder: Path) -> dict[str, int]:
    result = run(CLI, "verify", "--json", "--keys=-", folder, input=milter.ctl("key").stdout, check=False)
    report: Any = json.loads(result.stdout)
    for finding in report["findings"]:
        print(finding, file=sys.stderr)
    manifests = sum(chain["manifests"] for chain in report["chains"])
    return {"findings": len(report["findings"]), "verified": report["counts"]["intact"], "manifests": manifests}


def audit(clients: Clients, archive: Archive, mailbox: Sink, most: int) -> dict[str, int]:
    """Takes the original out of at most `most` records, since that costs a process each."""

    def number_of(data: bytes) -> int:
        return int(TAG.findall(data)[0])

    accepted = set(clients.accepted)
    wait_for(lambda: accepted <= {number_of(one.data) for one in mailbox.deliveries}, "the mail")
    versions = defaultdict(set)
    for offer in archive.offers:
        if not is_manifest(offer.data):
            versions[number_of(offer.data)].add(offer.data)
    delivered = [one.data for one in archive.deliveries if not is_manifest(one.data)]
    records = {number_of(data): data for data in delivered}
    return {
        "accepted": len(accepted),
        "deferred": len(clients.refusals),
        "records": len(delivered),
        "duplicates": len(delivered) - len(records),
        "records_of_deferred_mail": len(records.keys() - accepted),
        "missing": len(accepted - records.keys()),
        "rejected": sum(code >= 500 for code in clients.refusals),
        "changed_between_tries": sum(len(seen) > 1 for seen in versions.values()),
        "wrong_originals": sum(
            run(CLI, "original", input=record).stdout != clients.mail(number)
            for number, record in random.sample(list(records.items()), min(most, len(records)))
        ),
    }


def soak(folder: Path, messages: int) -> dict[str, int]:
    with contextlib.ExitStack() as stack:
        archive, mailbox = Archive(), Sink()
        stack.enter_context(archive)
        stack.enter_context(mailbox)
        # With no floor, the disk fills to its last block.
        limits = "[spool]\nmin_free = 0\nretry_min = 1s\nretry_max = 2s\n"
        limits += "[evidence]\nseal_interval = 1s\n"
        program = find_minio()
        minio = stack.enter_context(Minio(program, folder / "minio")) if program else None
        if minio is not None:
            minio.make_bucket("journal")
            limits += minio.rule("journal", retain="1d")
        milter = Milter(folder / "milter", rule(archive.url, manifests="yes") + limits)
        milter.state.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={DISK_SIZE},mode=700", "spool", milter.state)
        stack.callback(run, "umount", "--lazy", milter.state)
        stack.enter_context(milter)
        clients = Clients(stack.enter_context(Postfix(folder / "mta", milter.socket, mailbox.port)))
        mayhem = Mayhem(milter, archive, clients, max(messages // 100, 4), minio)
        with clients.running():
            while len(clients.accepted) < messages:
                mayhem.round()

        def drained() -> bool:
            milter.ctl("requeue", "--all")
            milter.ctl("flush")
            return not entries(milter)

        wait_for(drained, "the spool to drain")
        damaged = len(list(milter.state.glob("spool/damaged/*")))
        figures = audit(clients, archive, mailbox, most=2 * messages)
        milter.ctl("seal")
        figures |= verify(milter, save(archive, folder / "archive"))
        if minio is not None:
            figures |= audit_bucket(milter, clients, folder / "fetched")
    return figures | {"damaged": damaged} | dict(mayhem.counts)


def main() -> int:
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)
    with open_folder() as folder:
        figures = soak(folder, int(sys.argv[1]))
    print(json.dumps(figures, indent=2))
    broken = ("missing", "rejected", "changed_between_tries", "wrong_originals", "damaged", "findings",
              "bucket_missing", "bucket_duplicates", "bucket_findings")
    return int(any(figures.get(name) for name in broken))


if __name__ == "__main__":
    sys.exit(main())
