"""mailscribe-ctl import against notmuch new, and against itself at ten times the mail."""

import itertools
import os
import random
import resource
import shutil
import statistics
import string
import textwrap
import time
from collections.abc import Callable
from email.message import EmailMessage
from pathlib import Path

from harness import CTL, run
from inputs import KB, MB
from measure import verdict
from milter import Milter
from unpack import library_path, unpack

MAILS = 3000
ROUNDS = 3
VOCABULARY = 30_000
PEOPLE = 200
PATIENCE = 3600


def write_mailbox(maildir: Path, count: int) -> None:
    """Office mail: words by Zipf's law, half of it also in HTML, and an attachment in one of ten."""
    chance = random.Random(count)
    words = ["".join(chance.choices(string.ascii_lowercase, k=chance.randint(2, 10))) for _ in range(VOCABULARY)]
    weights = list(itertools.accumulate(1 / rank for rank in range(1, VOCABULARY + 1)))
    for name in ("cur", "new", "tmp"):
        (maildir / name).mkdir(parents=True)
    for number in range(count):
        sender, recipient = (f"user{chance.randrange(PEOPLE)}@example.com" for _ in range(2))
        text = textwrap.fill(" ".join(chance.choices(words, cum_weights=weights, k=chance.randint(50, 800))))
        mail = EmailMessage()
        mail.set_content(text)
        if number % 2 == 0:
            mail.add_alternative(f"<html><body><p>{text}</p></body></html>", subtype="html")
        if number % 10 == 0:
            mail.add_attachment(chance.randbytes(100 * KB), "application", "pdf", filename="report.pdf")
        date = "Mon, 15 Jan 2024 10:30:00 +0000"
        headers = (
            f"Return-Path: <{sender}>\nDelivered-To: {recipient}\nReceived: from a.example.com by b.example.com; {date}\n"
            f"From: {sender}\nTo: {recipient}\nSubject: {text[:40]}\nDate: {date}\nMessage-ID: <{number}@example.com>\n"
        )
        (maildir / f"cur/{number}:2,S").write_bytes(headers.encode() + mail.as_bytes())


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and of the processor in all processes that have ended."""
    os.sync()
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    work()
    elapsed, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return elapsed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def import_afresh(folder: Path, mailbox: Path) -> tuple[float, float, float]:
    """The times, and the megabytes of the largest process. With the daemon stopped, its manifests count too."""
    shutil.rmtree(folder / "node", ignore_errors=True)
    node = Milter(folder / "node")
    node.start().stop()
    command = ("time", "--format=%M", "--output", folder / "peak", CTL, "-c", node.config, "import", "archive", mailbox)
    times = timed(lambda: run(*command, timeout=PATIENCE))
    if len(os.listdir(node.maildir / "new")) != len(os.listdir(mailbox / "cur")):
        raise RuntimeError("not every mail was imported")
    return *times, int((folder / "peak").read_text()) * 1024 / MB


def index_afresh(folder: Path, mailbox: Path) -> tuple[float, float]:
    shutil.rmtree(folder / "index", ignore_errors=True)
    (folder / "index").mkdir()
    (folder / "notmuch.conf").write_text(f"[database]\npath={folder}/index\nmail_root={mailbox}\n")
    notmuch = unpack("notmuch")
    command = [notmuch / "usr/bin/notmuch", f"--config={folder}/notmuch.conf", "new", "--quiet"]
    env = {"LD_LIBRARY_PATH": library_path(notmuch)}
    return timed(lambda: run(*command, env=env, timeout=PATIENCE))


def against_notmuch(folder: Path, mailbox: Path) -> None:
    rounds = [(import_afresh(folder, mailbox), index_afresh(folder, mailbox)) for _ in range(ROUNDS)]
    for column, kind in enumerate(("on the clock", "of processor time")):
        ours, theirs = (statistics.median(each[side][column] for each in rounds) for side in (0, 1))
        figures = f"mailscribe {ours:.2f} s, notmuch new {theirs:.2f} s"
        verdict(f"Importing {MAILS:,} mails: the rate against notmuch new, by seconds {kind}", figures, theirs / ours, 2)


def importing(folder: Path) -> None:
    write_mailbox(folder / "mail", MAILS)
    against_notmuch(folder, folder / "mail")
    write_mailbox(folder / "tenfold", 10 * MAILS)
    small, large = (import_afresh(folder, folder / name) for name in ("mail", "tenfold"))
    figures = f"{small[2]:.0f} MB and {large[2]:.0f} MB, in {large[0] / small[0]:.1f} times the time"
    verdict("Memory for importing ten times the mail", figures, large[2] / small[2], 1.25, at_most=True)
