"""search and index on large archives, against version 0.2 and notmuch.

MAILSCRIBE_ARCHIVES names a folder in which the archives are kept for the next run, and
MAILSCRIBE_RECORDS their sizes. With a folder in tmpfs, the scans too are from memory.
"""

import os
import resource
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from corpus import PERSON, RARE_WORD, fill
from harness import CLI
from inputs import MB
from measure import verdict
from previous import previous_build
from unpack import library_path, unpack

TARGET_RECORDS = 200_000  # at which the index has its targets
BLOCK = 512  # as getrusage counts


class Cost(NamedTuple):
    wall: float
    processor: float
    from_disk: float
    output: bytes

    def __str__(self) -> str:
        return f"{self.wall:.2f} s ({self.processor:.2f} s of processor, {self.from_disk / MB:.0f} MB from disk)"


def cost(rounds: int, *command: object, env: dict[str, str] | None = None) -> Cost:
    """The medians. Processor time includes that of the workers, but not of the programs that read documents."""
    runs = []
    for _ in range(rounds):
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        output = subprocess.run([str(word) for word in command], check=True, capture_output=True, env=env).stdout
        wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        runs.append((wall, used, (after.ru_inblock - before.ru_inblock) * BLOCK))
    medians = [statistics.median(column) for column in zip(*runs)]
    return Cost(medians[0], medians[1], medians[2], output)


def compare(work: str, ours: Cost, name: str, theirs: Cost, target: float) -> None:
    figures = f"mailscribe {ours}, {name} {theirs}; {theirs.processor / ours.processor:.2f} by processor time"
    if target:
        verdict(f"{work}: times as fast", figures, theirs.wall / ours.wall, target)
    else:
        print(f"{work}\n    {figures}, {theirs.wall / ours.wall:.2f} by the clock", flush=True)


def peak_bytes(process: int) -> int:
    """Of a process and all that it has started. Shared pages count in each of them."""
    with suppress(OSError, IndexError):
        own = int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children"))
        return own + sum(peak_bytes(int(child)) for child in children.split())
    return 0


def memory(work: str, *arguments: object) -> None:
    peak = 0
    with subprocess.Popen([CLI, *map(str, arguments), "-q", "-j2"], stdout=subprocess.DEVNULL) as tool:
        while tool.poll() is None:
            peak = max(peak, peak_bytes(tool.pid))
            time.sleep(0.02)
    if tool.returncode != 0:
        raise subprocess.CalledProcessError(tool.returncode, tool.args)
    verdict(f"Megabytes {work}", "with two workers", peak / MB, 200, at_most=True)


def warm(folder: Path) -> None:
    for path in folder.glob("*/new/*"):
        path.read_bytes()


def scan(folder: Path, *command: object) -> Cost:
    """From the disk, since a page cache that holds a part of the archive favours whoever comes second."""
    os.sync()
    for path in folder.glob("*/new/*"):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return cost(1, *command, folder)


def size(folder: Path, pattern: str) -> int:
    return sum(path.stat().st_size for path in folder.glob(pattern))


def archives(scratch: Path) -> Iterator[tuple[int, Path]]:
    for count in map(int, os.environ.get("MAILSCRIBE_RECORDS", f"20000 {TARGET_RECORDS}").split()):
        folder = Path(os.environ.get("MAILSCRIBE_ARCHIVES", scratch)) / str(count)
        fill(folder, count)
        for name in ("records", "plain"):
            cost(1, CLI, "index", "--remove", folder / name)
        print(f"== {count:,} records")
        yield count, folder


def finding(scratch: Path) -> None:
    previous = previous_build() / "cli/mailscribe"
    for count, folder in archives(scratch):
        records, plain = folder / "records", folder / "plain"
        start = time.perf_counter()
        memory("to make the index, documents included", "index", records)
        print(f"    in {time.perf_counter() - start:.0f} s; it has {size(records, '*/mailscribe-index/*') / MB:.0f} MB")
        for name, filters, target in (("A rare word", ["--text", RARE_WORD], 100), ("A person", ["--person", PERSON], 10)):
            ours, theirs = cost(7, CLI, "search", *filters, records), scan(records, previous, "search", *filters)
            assert ours.output == theirs.output != b""
            compare(f"{name}, with the index", ours, "version 0.2", theirs, target if count >= TARGET_RECORDS else 0)
        compare("A person, without an index", scan(records, CLI, "search", "--no-index", *filters), "version 0.2", theirs, 0)
        print(f"A word, with documents and without an index\n    {scan(records, CLI, 'search', '--no-index', '--text', RARE_WORD)}")
        memory("for a search with the index", "search", "--text", RARE_WORD, records)
        ours, theirs = (scan(plain, tool, "search", "--text", RARE_WORD) for tool in (CLI, previous))
        assert ours.output == theirs.output
        compare("A word, without an index or documents", ours, "version 0.2", theirs, 2)
        memory("for a word that all mail has", "search", "--text", "the", plain)


def indexing(scratch: Path) -> None:
    notmuch = unpack("notmuch")
    for _, folder in archives(scratch):
        database = scratch / "notmuch"
        database.mkdir()
        (scratch / "config").write_text(f"[database]\npath={database}\nmail_root={folder}/originals\n")
        env = os.environ | {"NOTMUCH_CONFIG": str(scratch / "config"), "LD_LIBRARY_PATH": library_path(notmuch)}
        warm(folder / "plain")
        warm(folder / "originals")
        ours = cost(1, CLI, "index", folder / "plain")
        compare("Making the index, without documents", ours, "notmuch new", cost(1, notmuch / "usr/bin/notmuch", "new", env=env), 2)
        cost(1, notmuch / "usr/bin/notmuch", "compact", env=env)
        our_size, their_size = size(folder / "plain", "*/mailscribe-index/*"), size(database, "**/*.glass")
        figures = f"mailscribe {our_size / MB:.0f} MB, notmuch {their_size / MB:.0f} MB when compacted"
        verdict("Its size", figures, our_size / their_size, 1 / 3, at_most=True)
        print(f"An update with nothing new\n    {cost(3, CLI, 'index', folder / 'plain')}")
        shutil.rmtree(database)
