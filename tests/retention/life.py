"""A server's life in random order, beside a model of which records must exist.

usage: python3 life.py SECONDS [FIRST_SEED]
Lives one seed after the other for that long. Prints each failure with the shortest history that
still fails, and then exits with 1. If MAILSCRIBE_EARLIER names the daemon of an earlier release,
that one begins each life.

After every step, no record that should stay is gone. At every audit an honest history verifies, and
a copy of the archive from which something was removed by hand does not.
"""

import json
import os
import random
import re
import shutil
import signal
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))

from archive import letter, wait_empty  # noqa: E402
from clock import DAY, YEAR, Clock  # noqa: E402
from harness import CLI, MILTER, open_folder, run  # noqa: E402
from node import Node, attachments, verdicts  # noqa: E402
from peer import Peer  # noqa: E402

RETAIN = 400 * DAY
PEOPLE = ["ann@example.com", "bob@example.com", "cfo@example.com", "dan@example.org"]
# What can happen whatever the clock says, and what an administrator does while it is right.
ROUTINE = {"mail": 8, "seal": 2, "reload": 1, "restart": 1, "kill": 2, "rotate": 1, "move": 1, "suspend": 1}
DELIBERATE = {"wait": 4, "wrong_clock": 2, "back_up": 2, "restore": 2, "lose_state": 0.5}
DELIBERATE |= {"hold": 2, "prune": 3, "erase": 2, "audit": 4}

Step = tuple[str, int]  # with a seed of its own, so that it does the same when others are dropped


@dataclass
class Mail:
    person: str
    received: float  # by the true time
    is_datable: bool = False  # it was listed before any clock was ahead, which may prolong its stay


def history(seed: int, length: int) -> list[Step]:
    chance, weights = random.Random(seed), ROUTINE | DELIBERATE
    names = chance.choices(list(weights), list(weights.values()), k=length)
    return [(name, chance.randrange(10**6)) for name in names] + [("audit", seed)]


def records_in(maildir: Path) -> dict[int, list[Path]]:
    found: dict[int, list[Path]] = {}
    for path in sorted(maildir.glob("new/*")):
        (number,) = re.findall(rb"^Subject: Letter (\d+)", path.read_bytes(), re.M)[:1]
        found.setdefault(int(number), []).append(path)
    return found


class Life:
    def __init__(self, folder: Path) -> None:
        self.folder, self.clock, self.node = folder, Clock(folder), Node(folder / "node")
        self.node.env = self.clock.env
        self.chance = random.Random(0)
        self.elapsed = 0  # how far the true time is ahead of this machine's
        self.was_ahead = False
        self.sent = 0
        self.records: dict[int, Mail] = {}  # those that must exist
        self.erased: set[int] = set()
        self.held: set[str] = set()
        self.backup: dict[int, Mail] | None = None
        self.keys: dict[bytes, None] = {}  # the auditor keeps every key, and the last report
        self.report: Path | None = None
        self.known: list[str] = []
        self.tally: Counter[str] = Counter()

    def live(self, steps: list[Step]) -> None:
        self.configure()
        try:
            if earlier := os.environ.get("MAILSCRIBE_EARLIER"):
                self.node.program = Path(earlier)
                self.node.start()
                self.mail()
                self.node.stop()
                self.node.program = MILTER
            self.node.start()
            self.seal()
            for name, seed in steps:
                self.chance.seed(seed)
                getattr(self, name)()
                present = records_in(self.node.maildir)
                assert not self.records.keys() - present, f"{name} destroyed a record"
                assert not present.keys() - self.records, f"{name} left a record that should be gone"
                self.tally[name] += 1
        finally:
            self.node.stop(signal.SIGKILL)

    def now(self) -> float:
        return time.time() + self.elapsed

    def configure(self) -> None:
        hold = f"legal_hold = {', '.join(sorted(self.held))}\n" if self.held else ""
        self.node.configure(f"[journal archive]\ndeliver = maildir:{self.node.maildir}\nretain = {RETAIN // DAY}d\n{hold}")

    def submit(self) -> None:
        with Peer(self.node.folder / "milter.sock") as peer:
            for _ in range(self.chance.randint(1, 3)):
                self.sent += 1
                mail = self.records[self.sent] = Mail(self.chance.choice(PEOPLE), self.now())
                assert peer.submit(letter(self.sent), f"<{mail.person}>".encode()) == b"c"

    def mail(self) -> None:
        self.submit()
        wait_empty(self.node)

    def seal(self) -> None:
        self.node.ctl("seal")
        for mail in self.records.values():
            mail.is_datable |= not self.was_ahead
        self.keys |= dict.fromkeys(self.node.keys().splitlines(keepends=True))

    def reload(self) -> None:
        self.configure()
        self.node.ctl("reload")

    def restart(self) -> None:
        self.node.stop()
        self.node.start()

    def kill(self) -> None:
        self.submit()
        self.node.stop(signal.SIGKILL)
        wait_empty(self.node.start())

    def rotate(self) -> None:
        self.keys |= dict.fromkeys(self.node.ctl("key", "--rotate").stdout.splitlines(keepends=True))

    def move(self) -> None:
        stopped = self.chance.random() < 0.5
        if stopped:
            self.node.stop()
        else:
            self.seal()
        self.node.maildir = self.node.maildir.rename(self.node.folder / f"journal{time.monotonic_ns()}")
        self.configure()
        if stopped:
            self.node.start()
        else:
            self.node.ctl("reload")

    def suspend(self) -> None:
        """The rule is out of the configuration for one reload."""
        self.node.configure("")
        self.node.ctl("reload")
        self.reload()
        self.seal()

    def wait(self) -> None:
        """Two manifests stand for the hourly ones in between."""
        self.seal()
        self.elapsed += self.chance.choice([1, 30, 150, 300, 500]) * DAY + 3600
        self.clock.set(self.elapsed)
        self.seal()

    def wrong_clock(self) -> None:
        error = self.chance.choice([-10 * YEAR, -2 * YEAR, -3 * DAY, 3 * DAY, 10 * YEAR])
        self.was_ahead |= error > 0
        self.clock.set(self.elapsed + error)
        for name in self.chance.choices(list(ROUTINE), list(ROUTINE.values()), k=self.chance.randint(1, 4)):
            getattr(self, name)()
        self.clock.set(self.elapsed)
        self.seal()

    def back_up(self) -> None:
        self.node.stop()
        shutil.rmtree(self.folder / "backup", ignore_errors=True)
        shutil.copytree(self.node.state, self.folder / "backup/state", ignore=shutil.ignore_patterns("control"))
        shutil.copytree(self.node.maildir, self.folder / "backup/archive")
        self.backup = dict(self.records)
        self.node.start()

    def restore(self) -> None:
        """Of the state, the archive or both. The auditor must notice exactly if records were affected."""
        if self.backup is None:
            return
        parts = self.chance.choice([["state"], ["archive"], ["state", "archive"]])
        if "archive" in parts:
            self.audit()
        self.node.stop(self.chance.choice([signal.SIGTERM, signal.SIGKILL]))
        for part in parts:
            place = self.node.state if part == "state" else self.node.maildir
            shutil.rmtree(place)
            shutil.copytree(self.folder / "backup" / part, place)
        self.node.start()
        self.adopt()
        if "archive" not in parts:
            return
        lost, back = self.records.keys() - self.backup, self.backup.keys() & self.erased
        found = verdicts(self.verify(self.node.maildir, f"--previous={self.report}", *self.known))
        assert found or not lost, "a restore lost records unnoticed"
        assert "reappeared" in found or not back, "a restore brought back erased records unnoticed"
        # Those that are back are erased again, with the holds lifted, and the loss is accepted.
        self.records = {number: mail for number, mail in self.backup.items() if number not in back}
        held, self.held = self.held, set()
        self.configure()
        for number in back:
            again = [f"--message-id={number}@letters.example.com", "--override-retention", "--trust-clock"]
            self.node.ctl("erase", "archive", "--reason=case", *again)
        self.held = held
        self.configure()
        self.report = self.save(self.verify(self.node.maildir, f"--previous={self.report}", *self.known))
        self.known = [f"--accept={self.report}"]

    def lose_state(self) -> None:
        """The server goes on as a new node, and the auditor retires the old one."""
        self.seal()
        self.mail()
        self.node.stop(signal.SIGKILL)
        key = self.node.keys().splitlines(keepends=True)[0]
        chains = self.verify(self.node.maildir)["chains"]
        (head,) = (chain["head"] for chain in chains if key.startswith(chain["node"].encode()) and not chain["closed"])
        del self.keys[key]
        self.keys[key.strip() + f" retired={head}\n".encode()] = None
        shutil.rmtree(self.node.state)
        self.backup = None
        self.node.start()
        self.adopt()

    def adopt(self) -> None:
        self.seal()
        self.node.ctl("seal", "--adopt", self.save(self.verify(self.node.maildir)))

    def hold(self) -> None:
        self.held ^= {self.chance.choice(PEOPLE)}
        self.reload()

    def forget(self, may_go: set[int], must_go: set[int]) -> set[int]:
        gone = (may_go - records_in(self.node.maildir).keys()) | must_go
        for number in gone:
            del self.records[number]
        self.tally["records removed"] += len(gone)
        return gone

    def expired(self, numbers: set[int]) -> tuple[set[int], set[int]]:
        """Those that may go, and those that must."""
        ages = {number: self.now() - self.records[number].received for number in numbers}
        may_go = {number for number in numbers if ages[number] > RETAIN - 60}
        return may_go, {number for number in may_go if ages[number] > RETAIN + DAY and self.records[number].is_datable}

    def prune(self) -> None:
        self.seal()
        self.node.ctl("prune", "archive", "--delete", "--trust-clock")
        self.forget(*self.expired({number for number, mail in self.records.items() if mail.person not in self.held}))

    def erase(self) -> None:
        person, override = self.chance.choice(PEOPLE), self.chance.random() < 0.6
        hers = {number for number, mail in self.records.items() if mail.person == person}
        free = set() if person in self.held else hers
        arguments = ["erase", "archive", f"--person={person}", "--reason=case", "--trust-clock"]
        arguments += ["--override-retention"] * override
        status = self.node.ctl(*arguments, check=False).returncode
        gone = self.forget(free, free) if override else self.forget(*self.expired(free))
        assert status == (0 if gone == hers else os.EX_NOPERM), f"erase exited with {status}"
        self.erased |= gone

    def verify(self, maildir: Path, *options: str) -> dict[str, Any]:
        arguments = ["verify", "--json", "--keys=-", *options, maildir]
        result = run(CLI, *arguments, input=b"".join(self.keys), env=self.clock.env, check=False)
        assert result.returncode in (0, os.EX_DATAERR), result.stderr
        return dict(json.loads(result.stdout))

    def save(self, report: dict[str, Any]) -> Path:
        path = self.folder / f"report{time.monotonic_ns()}"
        path.write_text(json.dumps(report))
        return path

    def audit(self) -> None:
        self.seal()
        previous = [f"--previous={self.report}"] if self.report else []
        report = self.verify(self.node.maildir, *previous, *self.known)
        assert report["intact"], f"an honest history has {sorted(set(verdicts(report)))}\n{report['findings']}"
        self.report = self.save(report)
        if self.records:
            self.remove_by_hand()

    def remove_by_hand(self) -> None:
        """From a copy: a record alone, with its manifest, or with all that came before or after."""
        copy = self.folder / "copy"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.node.maildir, copy, copy_function=os.link)
        assert self.verify(copy, *self.known)["intact"], "an untouched copy has findings"
        files = records_in(copy)
        paths = sorted(copy.glob(".Manifests/new/*.manifest-*"), key=lambda path: path.stat().st_mtime_ns)
        texts = [attachments(path.read_bytes())["manifest.txt"] for path in paths]
        place = {}
        for number, (path, *_) in files.items():
            (identifier,) = re.findall(rb"^Message-ID:\s+(\S+)", path.read_bytes(), re.M | re.I)[:1]
            place[number] = next(index for index, text in enumerate(texts) if identifier in text)

        victim = self.chance.choice(sorted(files))
        way = self.chance.choice(["alone", "with its manifest", "with all before", "with all after"])
        at = place[victim]
        span = {"alone": range(0), "with its manifest": range(at, at + 1), "with all before": range(at + 1)}.get(
            way, range(at, len(paths))
        )
        for number in {victim} | {number for number in files if place[number] in span}:
            for path in files[number]:
                path.unlink()
        for index in span:
            paths[index].unlink()
        assert not self.verify(copy, f"--previous={self.report}", *self.known)["intact"], f"removal {way} passes --previous"
        # Without an earlier report, the loss of the newest manifests shows only when they are overdue.
        report = self.verify(copy, *self.known)
        if report["intact"]:
            whole = {chain["head"] for chain in self.verify(self.node.maildir)["chains"]}
            cut = [chain for chain in report["chains"] if chain["head"] not in whole]
            self.clock.set(self.elapsed + 2 * 3600 + 60)
            details = [finding["detail"] for finding in self.verify(copy, *self.known)["findings"]]
            self.clock.set(self.elapsed)
            ends = [f"of {chain['node']} for {chain['destination']} stops" for chain in cut]
            found = all(any(end in detail for detail in details) for end in ends)
            assert found and (cut or details and len(paths) - 1 in span), f"removal {way} is not found"
        self.tally["removals by hand"] += 1


def failure_of(steps: list[Step], tally: Counter[str]) -> str | None:
    with open_folder() as folder:
        life = Life(folder)
        try:
            life.live(steps)
        except (AssertionError, RuntimeError, TimeoutError) as error:
            del steps[sum(life.tally[name] for name in ROUTINE | DELIBERATE) + 1 :]
            return str(error)
        finally:
            tally += life.tally
    return None


def reduced(steps: list[Step], failure: str) -> list[Step]:
    """Drops ever shorter stretches, as long as the failure's first line stays the same."""
    size = len(steps) // 2
    while size > 0:
        for start in reversed(range(0, len(steps) - 1, size)):
            shorter = steps[:start] + steps[min(start + size, len(steps) - 1) :]
            if (failure_of(shorter, Counter()) or "").partition("\n")[0] == failure.partition("\n")[0]:
                steps = shorter
        size //= 2
    return steps


def main(seconds: float, seed: int) -> int:
    end, tally = time.monotonic() + seconds, Counter[str]()
    while time.monotonic() < end:
        steps = history(seed, 60)
        if failure := failure_of(steps, tally):
            print(f"seed {seed}: {failure[:800]}", flush=True)
            print(f"  {reduced(steps, failure)}", flush=True)
            tally["failures"] += 1
        tally["lives"] += 1
        seed += 1
    print(json.dumps(tally, sort_keys=True))
    return 1 if tally["failures"] else 0


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0))
