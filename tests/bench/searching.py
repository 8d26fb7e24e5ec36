"""search and verify against grep, notmuch and sha256sum, and against themselves at ten times the records."""

import os
import shutil
from pathlib import Path

from harness import CLI, run, wait_for
from inputs import KB, MB, plain_mail
from measure import TOOL, by_turns, command, verdict
from milter import Milter
from peer import Peer

RECORDS = 10_000
PEOPLE = 100
PERSON = "person7@example.com"
SEARCHES = {"person": f"--person {PERSON}", "date": "--since 2026-03-07 --until 2026-03-07", "words": "--text absent"}


def fill(folder: Path) -> None:
    """Maildirs of records, of ten links to each record, and of the originals."""
    mail = plain_mail(10 * KB)
    envelopes = [(f"--rcpt=person{n}@example.com", f"--received=2026-03-{n % 28 + 1:02}T09:00:00Z") for n in range(PEOPLE)]
    records = [run(CLI, "journal", "--from=alice@example.com", *each, input=mail).stdout for each in envelopes]
    for name in ("records", "tenfold", "originals"):
        (folder / name / "new").mkdir(parents=True)
    for number in range(RECORDS):
        (folder / f"records/new/{number}").write_bytes(records[number % PEOPLE])
        # notmuch indexes each Message-ID only once.
        (folder / f"originals/new/{number}").write_bytes(mail.replace(b"<plain@", b"<%d@" % number))
        for copy in range(10):
            os.link(folder / f"records/new/{number}", folder / f"tenfold/new/{number}.{copy}")


def against_peers(folder: Path) -> None:
    scripts = {name: f"{TOOL} search {filters} records >out/found" for name, filters in SEARCHES.items()}
    scripts["grep"] = f"grep -rl {PERSON} records >out/found"
    times = by_turns(7, **{name: command(script, folder) for name, script in scripts.items()})
    for name in ("person", "date"):
        figures = f"mailscribe {times[name]:.3f} s, grep -rl {times['grep']:.3f} s"
        verdict(f"A search of {RECORDS:,} records by {name}", figures, times[name] / times["grep"], 2, at_most=True)
    if shutil.which("notmuch") is None:
        print("Skipped the search for words: notmuch is not installed.")
        return
    (folder / "notmuch.conf").write_text(f"[database]\npath={folder}/out\nmail_root={folder}/originals\n")
    indexing = command("notmuch --config=notmuch.conf new --quiet", folder)()
    figures = f"mailscribe {times['words']:.2f} s, notmuch new {indexing:.2f} s"
    verdict("The same for words", figures, times["words"] / indexing, 1, at_most=True)


def growth(folder: Path) -> None:
    for name, filters in (("person", SEARCHES["person"]), ("words", "--text quarterly")):
        scripts = {size: f"{TOOL} search {filters} {size} >out/found" for size in ("records", "tenfold")}
        times = by_turns(3, **{size: command(script, folder) for size, script in scripts.items()})
        peak = int(run("time", "--format=%M", CLI, "search", *filters.split(), folder / "tenfold").stderr.split()[-1])
        figures = f"{times['tenfold'] / times['records']:.1f} times the time"
        verdict(f"Megabytes for ten times the records, by {name}", figures, peak * 1024 / MB, 100, at_most=True)


def search(folder: Path) -> None:
    fill(folder)
    against_peers(folder)
    growth(folder)


def journal_more(milter: Milter, count: int) -> None:
    mail = plain_mail(10 * KB).replace(b"\n", b"\r\n")
    with Peer(milter.folder / "milter.sock") as peer:
        for number in range(count):
            peer.submit(mail)
            if number % 1000 == 999:
                wait_for(lambda: not any(milter.state.glob("spool/queue/*")), "the records")
                milter.ctl("seal")


def verify(folder: Path) -> None:
    script = f"{TOOL} verify --keys keys journal >out/report"
    with Milter(folder) as milter:
        journal_more(milter, RECORDS)
        (folder / "keys").write_bytes(milter.ctl("key").stdout)
        times = by_turns(5, ours=command(script, folder), peer=command("sha256sum journal/new/* >out/sums", folder))
        figures = f"mailscribe {times['ours']:.2f} s, sha256sum {times['peer']:.2f} s"
        verdict(f"Verifying {RECORDS:,} records", figures, times["ours"] / times["peer"], 2, at_most=True)
        journal_more(milter, 9 * RECORDS)
    seconds, peak = run("time", "--format=%e %M", CLI, "verify", "--keys", folder / "keys", milter.maildir).stderr.split()[-2:]
    figures = f"{float(seconds) / times['ours']:.1f} times the time"
    verdict("Megabytes for ten times the records", figures, int(peak) * 1024 / MB, 100, at_most=True)
