"""The file tool against its previous release, cp, tnef, ytnef and base64, and against itself at ten times the size."""

import random
import shlex
from collections.abc import Callable
from pathlib import Path

from harness import CLI, parse, run
from inputs import KB, MB, plain_mail, prose, tnef_mail
from measure import TOOL, by_turns, command, verdict
from outlook import BODY, PUBLIC, Item, tnef
from previous import VERSION, previous_tool

JOURNAL = "journal --from alice@example.com --rcpt bob@example.com"


def timed(folder: Path, rounds: int, scripts: dict[str, str]) -> tuple[dict[str, float], str]:
    """The median seconds of each script, as numbers and as text."""
    times = by_turns(rounds, **{name: command(text, folder) for name, text in scripts.items()})
    return times, ", ".join(f"{name} {seconds * 1000:.1f} ms" for name, seconds in times.items())


def compare(work: str, folder: Path, ours: str, target: float, rounds: int, **peers: str) -> None:
    times, figures = timed(folder, rounds, {"mailscribe": f"{TOOL} {ours}"} | peers)
    verdict(work, figures, min(times[name] for name in peers) / times["mailscribe"], target)


def start(folder: Path) -> None:
    """A hundred runs for each shell, whose own start would hide the difference."""
    mails = {"a 1 KB mail": b"From: alice@example.com\nSubject: Hello\n\n" + prose(KB).encode(), "a small winmail.dat": tnef_mail()}
    for what, mail in mails.items():
        (folder / "mail").write_bytes(mail)
        loop = "for run in $(seq 100); do {} convert <mail >out/mail; done"
        times = by_turns(9, ours=command(loop.format(TOOL), folder), previous=command(loop.format(previous_tool()), folder))
        figures = f"mailscribe {times['ours'] * 10:.2f} ms, version {VERSION} {times['previous'] * 10:.2f} ms"
        verdict(f"One run of the filter on {what}", figures, times["ours"] / times["previous"], 1, at_most=True)


def extract(folder: Path) -> None:
    (folder / "big.tnef").write_bytes(tnef_mail(20 * MB, options=("--tnef",)))
    scripts = {"mailscribe": f"{TOOL} extract -C out big.tnef", "cp": "cp big.tnef out"}
    scripts |= {"tnef": "tnef -C out big.tnef", "ytnef": "ytnef -f out big.tnef"}
    times, figures = timed(folder, 15, scripts)
    verdict("Extracting a 20 MB attachment, against cp", figures, times["mailscribe"] / times["cp"], 1.5, at_most=True)


def large(folder: Path) -> None:
    mail = tnef_mail(20 * MB)
    (folder / "big.eml").write_bytes(mail)
    (folder / "big.b64").write_text(list(parse(mail).walk())[-1].get_payload())
    peer = "base64 -d big.b64 | base64 >out/mail"
    for goal, ours, target in (("MIME", "convert", 2), ("a record", JOURNAL, 1)):
        work = f"A 20 MB winmail.dat to {goal}"
        compare(work, folder, f"{ours} <big.eml >out/mail", target, 15, base64=peer)


def maildir(folder: Path) -> None:
    """Up to four attachments of 1 KB to 300 KB each, spread evenly on a logarithmic scale."""
    for name in ("in/cur", "in/new", "in/tmp", "streams"):
        (folder / name).mkdir(parents=True)
    choice = random.Random(1)
    for kind in range(100):
        sizes = [int(KB * 300 ** choice.random()) for _ in range(kind % 5)]
        mail, stream = tnef_mail(*sizes), tnef_mail(*sizes, options=("--tnef",))
        for copy in range(20):
            (folder / f"in/cur/{kind}.{copy}:2,S").write_bytes(mail)
            (folder / f"streams/{kind}.{copy}").write_bytes(stream)
    peer = 'for stream in streams/*; do ytnef -f out "$stream"; done'
    compare("A Maildir of 2,000 TNEF mails", folder, "convert -o out/new in", 5, 5, ytnef=peer)


def many_parts(count: int) -> bytes:
    part = "--b\nContent-Type: application/pdf; name=%d.pdf\n\n" + prose(200) + "\n"
    parts = "".join(part % index for index in range(count))
    return f"Content-Type: multipart/mixed; boundary=b\n\n{parts}--b--\n".encode()


def many_recipients(count: int) -> bytes:
    people = ",\n ".join(f"Person {index} <p{index}@example.com>" for index in range(count))
    return f"To: {people}\n\nHello\n".encode()


def many_properties(count: int) -> bytes:
    return tnef(Item({BODY: "Hello", **{(PUBLIC, f"name {n}"): f"value {n}" for n in range(count)}}))


def cost(path: Path, target: str) -> tuple[float, float]:
    """The median seconds, and the peak megabytes, of one conversion."""
    words = [str(CLI), "convert", "--to", target, str(path)]
    script = f"{shlex.join(words)} >out/result"
    peak = run("time", "--format=%M", *words).stderr.split()[-1]
    return by_turns(5, only=command(script, path.parent))["only"], int(peak) * 1024 / MB


def scaling(folder: Path) -> None:
    kinds: list[tuple[str, Callable[[int], bytes], int, str]] = [
        ("bytes of TNEF to MIME", tnef_mail, 10 * MB, "mime"),
        ("bytes of mail to .msg", plain_mail, 10 * MB, "msg"),
        ("parts to .msg", many_parts, 1500, "msg"),
        ("recipients to .msg", many_recipients, 2000, "msg"),
        ("properties to .msg", many_properties, 3000, "msg"),
    ]
    print("Ten times the input")
    for what, make, size, target in kinds:
        costs = []
        for amount in (size, 10 * size):
            (folder / "input").write_bytes(make(amount))
            costs.append(cost(folder / "input", target))
        (time1, memory1), (time10, memory10) = costs
        print(
            f"    {size:,} {what}: {time1 * 1000:.0f} ms, {memory1:.0f} MB;"
            f" then {time10 / time1:.1f} times the time, {memory10 / memory1:.1f} times the memory",
            flush=True,
        )
