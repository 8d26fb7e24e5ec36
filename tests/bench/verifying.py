"""verify against sha256sum, and against itself at ten times the records."""

from pathlib import Path

from harness import CLI, run, wait_for
from inputs import KB, MB, plain_mail
from measure import TOOL, by_turns, command, verdict
from milter import Milter
from peer import Peer

RECORDS = 10_000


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
